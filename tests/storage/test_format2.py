"""A file saved in format 2 must open, whole and with the same meaning, in every release."""

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.imputation.families import empirical
from bayes_psmi.imputation.model import curves
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER
from tests.storage.released import assert_as_saved

FILE = FOLDER / "format2.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    assert_as_saved(FILE)


def test_it_keeps_its_options_and_gives_its_effects_when_analysed_again():
    old = bp.load(FILE)
    model = analysis_of(old).imputations.model
    assert old.study.bounds == {"sinh_arcsinh": (-500, None)}
    assert old.study.applies == {"softplus": "bernoulli == 'smoker'"}
    assert old.study.detection_limits == ("lognormal",)
    assert (model.specification.flexible, model.additions.derived) == ("additive", ("odds",))
    assert model.specification.priors.curves.parameters["sigma"] == bp.Prior(
        "HalfStudentT", nu=3, sigma=0.2
    )
    np.testing.assert_allclose(
        bp.estimate(old.imputations).draws["estimate"], old.draws["estimate"], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [(curves, "_KNOT_QUANTILES", (0.1, 0.4, 0.6, 0.9)), (empirical, "_KNOT_SPACING", 0.3)],
)
def test_a_release_that_would_read_the_draws_otherwise_refuses(monkeypatch, owner, name, changed):
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(bp.InputError, match="does not match the saved draws"):
        bp.load(FILE)
