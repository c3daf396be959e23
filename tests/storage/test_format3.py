"""A file saved in format 3 must open, whole and with the same meaning, in every release."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.families import hazard
from bayes_psmi.imputation.model import context, products
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER
from tests.storage.released import assert_as_saved

FILE = FOLDER / "format3.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    assert_as_saved(FILE, ["x1", "beds"])


def test_it_keeps_its_options_and_gives_its_effects_when_analysed_again():
    old = bp.load(FILE)
    study, options = old.study, analysis_of(old).options
    assert (study.time, study.event, study.censored) == ("time", 1, 0)
    assert (study.cluster, study.strata, study.sampling_weights) == ("site", "region", "weight")
    assert (old.horizon, options.censoring, options.weighting) == (4, "x1 + years", "cbps")
    model = analysis_of(old).imputations.model.specification
    assert model.unshrunken
    assert not replace(model).shrunken_terms
    again = bp.estimate(old.imputations, **options.arguments)
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(again.draws[name], old.draws[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [
        (hazard, "_EVENTS_PER_PIECE", 10),
        (products, "_MOST_VARIABLES", 2),
        (context, "_CLUSTERS_PER_STRATUM", 50),
    ],
)
def test_a_release_that_would_read_the_draws_otherwise_refuses(monkeypatch, owner, name, changed):
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(bp.InputError, match="does not match the saved draws"):
        bp.load(FILE)
