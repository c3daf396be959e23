"""A file saved in format 1 must open, whole and with the same meaning, in every release."""

import json
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.estimation.options import Options
from bayes_psmi.formula import splines
from bayes_psmi.imputation.families import normal, ordinal
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model import family_choice, predictors
from bayes_psmi.imputation.model.specification import Specification
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.sampler.settings import Settings
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.io.saved.saving import load
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import analysis_of
from bayes_psmi.study.data import StudyData
from tests.storage.make_fixture import FOLDER, observations
from tests.storage.samples import FAMILIES, odd_columns

FILE = FOLDER / "format1.nc"


@pytest.fixture(scope="module")
def old():
    return load(FILE)


def test_it_shows_what_it_showed_before_it_was_saved(old):
    then, now = json.loads((FOLDER / "format1.json").read_text()), observations(old)
    pd.testing.assert_frame_equal(
        pd.DataFrame(now.pop("summary")), pd.DataFrame(then.pop("summary")), rtol=1e-9
    )
    assert now == then


def test_its_table_keeps_every_dtype_and_label(old):
    expected = odd_columns(120)
    found = old.study.data[expected.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_column_type=False)
    assert old.study.data.index.name == "patient"
    assert old.study.data.index[-1] == "p119"


def test_it_keeps_what_was_asked_for_and_what_was_used(old):
    specification = analysis_of(old).imputations.model.specification
    assert (old.study.treated, old.study.control, old.study.event) == ("Ärztin", "usual/care", 1)
    assert analysis_of(old).options == Options("ATT", "sandwich", 0.99, 0.9)
    assert analysis_of(old).imputations.model.settings == Settings(25, 2, 40, 1, "auto", 2**70)
    assert specification.priors.coefficients == bp.Prior("StudentT", nu=4, sigma=1)
    assert specification.priors.terms == {("y", "lognormal"): bp.Prior("Normal", mu=0.1, sigma=0.3)}
    assert set(specification.families) == {"lognormal", "softplus", "negative_binomial"}
    assert [specification.structure.families[name] for name in FAMILIES] == FAMILIES


def test_its_imputations_give_the_saved_effects_when_analysed_again(old):
    again = bp.estimate(old.imputations, estimand="ATT", truncate=0.99, ci_prob=0.9)
    for name in ("estimate", "variance", "coefficient"):
        np.testing.assert_allclose(again.draws[name], old.draws[name], rtol=1e-6, atol=1e-9)


def test_it_opens_without_pymc_and_without_warning_again(old):
    assert old.warnings
    script = (
        "import sys, warnings, bayes_psmi as bp; from bayes_psmi import load;"
        "warnings.simplefilter('error', bp.AnalysisWarning);"
        "repr(load(sys.argv[1])); sys.exit('pymc' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, FILE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_it_keeps_its_families_if_a_release_would_choose_others(monkeypatch):
    monkeypatch.setattr(family_choice, "parametric_family", lambda *_, **__: "nominal")
    assert analysis_of(load(FILE)).imputations.model.structure.families["ordinal"] == "ordinal"


def _uncentred_cutpoints(self):
    return np.tri(self.levels - 1, self.levels - 2, -1)


def _treatment_not_centred(self, linear, arm):
    return linear[:1] + arm * linear[1:] if self.by_arm else linear


@pytest.mark.parametrize(
    ("owner", "name", "changed", "place"),
    [
        (predictors, "_rescaled", lambda design, _: design, "model/predictors/.*/scale"),
        (predictors, "_rescaled", lambda d, _: replace(d, centre=0 * d.centre), "/centre"),
        (splines, "_interior", lambda *_: np.array([0.3]), r"study/score/columns/ns\(age"),
        (normal, "_KNEES", (0.33,), "coding"),
        (ordinal.Ordinal, "_to_cutpoints", property(_uncentred_cutpoints), "ordinal/log_lik"),
        (ordinal.Ordinal, "scale_name", "steps", r"variables was \['ordinal_gaps'\]"),
        (Submodel, "linear_predictor", _treatment_not_centred, "y/log_lik"),
    ],
)
def test_a_release_that_would_read_the_draws_otherwise_refuses(
    monkeypatch, owner, name, changed, place
):
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(bp.InputError, match=f"does not match the saved draws: .*{place}"):
        load(FILE)


@pytest.mark.parametrize(
    ("kind", "saved"),
    [
        # The weights that are kept in memory are fitted again after loading.
        (Analysis, "imputations draws table options notes versions kept"),
        (ImputedData, "study idata source notes"),
        (SampledModel, "specification settings additions max_time"),
        (
            StudyData,
            "treatment outcome confounders formula auxiliary kind columns design conditions "
            "bounds detection_limits sampling table notes exposure by_domain secondary "
            "eligibility selecting label parent",
        ),
        (
            bp.Priors,
            "coefficients interactions intercepts scales curves spreads shapes products clusters "
            "incomplete terms",
        ),
        (Specification, "study priors families include_outcome flexible"),
        (Settings, "draws chains tune thin sampler random_seed"),
        (
            Options,
            "estimand variance truncate ci_prob weighting augment horizon censoring start ties "
            "outcome set_aside treatment workers",
        ),
    ],
)
def test_no_field_is_added_without_a_place_in_the_file(kind, saved):
    assert {field.name for field in fields(kind)} == set(saved.split()), "See io/saved/record.py."


def test_a_spline_whose_df_was_overruled_by_its_knots_still_opens(tmp_path):
    with splines.as_saved():
        result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", "ns(age, df=5, knots=[55])")
    assert load(bp.save(result, tmp_path / "r.nc")).study.terms == result.study.terms
