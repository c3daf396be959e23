"""A file saved in format 4 must open, whole and with the same meaning, in every release."""

from dataclasses import replace

import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.model import shrunken
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER
from tests.storage.released import assert_as_saved

FILE = FOLDER / "format4.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    old = assert_as_saved(FILE, ["x1", "beds"])
    assert analysis_of(old).imputations.model.specification.shrunken_terms == ["beds", "x1"]


def test_the_treatment_and_the_outcome_keep_their_one_prior_when_imputed_again():
    again = replace(analysis_of(bp.load(FILE)).imputations.model.specification)
    priors = [group.prior for group in again.structure.groups if group.name.endswith("_coef_sd")]
    assert len(priors) > 1
    assert set(priors) == {bp.Prior("HalfNormal", sigma=2.5)}


@pytest.mark.parametrize(("name", "changed"), [("_LEAST_GAPS", 0.9), ("_MOST_COLUMNS", 1)])
def test_a_release_that_would_shrink_other_terms_refuses(monkeypatch, name, changed):
    monkeypatch.setattr(shrunken, name, changed)
    with pytest.raises(bp.InputError, match="does not match the saved draws"):
        bp.load(FILE)
