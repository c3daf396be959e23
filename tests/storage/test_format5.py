"""A file saved in format 5 must open, whole and with the same meaning, in every release."""

import json

import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.priors import stated
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER, observations

FILE = FOLDER / "format5.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    then, old = json.loads((FOLDER / "format5.json").read_text()), bp.load(FILE)
    now = observations(old, ["x1", "beds"])
    for table in ("summary", "last_completed"):
        pd.testing.assert_frame_equal(
            pd.DataFrame(now.pop(table)), pd.DataFrame(then.pop(table)), rtol=1e-9
        )
    assert now == then
    assert analysis_of(old).imputations.model.specification.outcome_prior is not None


def test_a_release_with_another_prior_for_the_outcome_refuses(monkeypatch):
    other = bp.Prior("Normal", mu=0, sigma=bp.Prior("LogNormal", mu=0, sigma=1))
    monkeypatch.setattr(stated, "_RISK_FACTORS", other)
    with pytest.raises(bp.InputError, match="does not match the saved draws"):
        bp.load(FILE)
