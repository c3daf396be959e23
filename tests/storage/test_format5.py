"""A file saved in format 5 must open, whole and with the same meaning, in every release."""

import bayes_psmi as bp
from bayes_psmi.imputation.priors import stated
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER
from tests.storage.released import assert_as_saved

FILE = FOLDER / "format5.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    old = assert_as_saved(FILE, ["x1", "beds"])
    assert analysis_of(old).imputations.model.specification.outcome_prior is not None


def test_a_release_with_another_prior_for_the_outcome_keeps_the_files_own(monkeypatch):
    other = bp.Prior("Normal", mu=0, sigma=bp.Prior("LogNormal", mu=0, sigma=1))
    own = analysis_of(bp.load(FILE)).imputations.model.specification.outcome_prior
    monkeypatch.setattr(stated, "_RISK_FACTORS", other)
    assert analysis_of(bp.load(FILE)).imputations.model.specification.outcome_prior == own != other
