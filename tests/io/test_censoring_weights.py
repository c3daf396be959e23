"""The exported censoring weights give the result's own risks and restricted means."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import ROLES, estimate_on, fixed_frames, follow_up_cohort


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("entry", "start"), [(None, None), ("entry", 1)])
@pytest.mark.parametrize("step", [None, 0.5])
def test_weighted_means_of_the_export_are_the_estimates(tmp_path, entry, start, step):
    data = follow_up_cohort(step=step)
    data = data.assign(entry=np.minimum(np.arange(400) % 3, data.time), time=data.time + 0.5)
    data.loc[::9, "x1"] = np.nan
    roles = ROLES | {"outcome": "cause", "time": "time", "event": 1, "entry": entry}
    result = estimate_on(data, fixed_frames(data), roles, horizon=4, start=start, censoring="x1")
    long = pd.read_csv(bp.export(result, tmp_path / "long.csv"))
    np.testing.assert_allclose(long["entry"][:400], data["entry"])
    long = long[long[".imp"] > 0].assign(w=lambda d: d.weight * d.censoring_weight)
    assert not long.w[(long.cause == 0) & (long.time < 4)].any()
    event = long.w * (long.cause == 1) * (long.time <= 4)
    sums = long.assign(risk=event, lost=event * (4 - long.time)).groupby(["z", ".imp"]).sum()
    np.testing.assert_allclose(sums.w, sums.weight)
    risk, lost = sums.risk / sums.w, sums.lost / sums.w
    for measure, found in {"mu1": risk[1], "mu0": risk[0], "RMTL": lost[1] - lost[0]}.items():
        np.testing.assert_allclose(found, result.draws["estimate"].sel(measure=measure)[0])
