"""The hand-written models in ``models/``."""

import numpy as np
import pytest
from pytensor.compile.mode import Mode

import bayes_psmi as bp
from models import leyrat, sites
from tests.cohorts import ROLES

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore")]
SHORT = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}


def test_the_hand_written_model_has_the_built_models_density():
    data = leyrat.simulate(300, seed=1)
    # The built model takes the column with fewer gaps first, and the hand-written one takes x1.
    data.loc[data.x1.isna(), "x3"] = np.nan
    ours, theirs = (
        bp.ImputationModel(bp.Study(data, **ROLES), flexible=False).pymc,
        leyrat.build(data),
    )
    rng, mean, sd = np.random.default_rng(0), data.x1.mean(), data.x1.std(ddof=0)
    built, written = (m.compile_logp(mode=Mode("py", optimizer=None)) for m in (ours, theirs))
    for _ in range(3):
        point = {name: rng.normal(size=value.shape) for name, value in ours.initial_point().items()}
        x1, x3 = point.pop("x1_latent"), 1 * (point.pop("x3_latent") > 0)
        a = built(point | {"x1_latent": x1, "x3_latent": x3})
        b = written(point | {"x1_unobserved": mean + sd * x1, "x3_unobserved": x3})
        # One density is of x1 in its own units, and the other of x1 standardised.
        assert a == pytest.approx(b + len(data) * np.log(sd), abs=1e-6)


@pytest.mark.usefixtures("interpreted")
def test_the_papers_model_plugs_in():
    result = leyrat.main(n=80, draws=8, tune=12, nuts={"max_treedepth": 3}, **SHORT)
    cells = result.imputations.idata["posterior"]["x3_unobserved"]
    assert set(np.unique(cells)) == {0, 1}
    assert "y_coef[1]" in result.diagnostics().index
    assert np.isfinite(result.summary().se["MIte"]).all()


def test_the_site_model_finds_the_true_effect():
    result = sites.main(draws=50, tune=150, target_accept=0.8, **SHORT)
    table = result.summary().xs("MD", level="measure")
    assert abs(table.estimate["MIte"] + 2) < 3 * table.se["MIte"] < table.estimate["crude"] + 2
