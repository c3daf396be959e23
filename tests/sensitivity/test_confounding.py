import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.sensitivity.confounding import e_value
from tests.cohorts import follow_up_cohort
from tests.reporting.reading import Content


def trial(treated_events, control_events, **options):
    """Two arms of 200 in which ``w`` is balanced exactly, so that the weights are equal."""
    y = np.concatenate([np.arange(200) < treated_events, np.arange(200) < control_events])
    data = pd.DataFrame({"z": np.repeat([1, 0], 200), "y": y, "w": np.arange(400) % 2})
    return bp.analyze(data, "z", "y", ["w"], **options)


@pytest.mark.parametrize("treated", [1, 0])
def test_a_risk_ratio_of_3_9_or_its_inverse_gives_7_26(treated):
    result = trial(78, 20, treated=treated)
    found, row = e_value(result), result.summary().loc["MIte", "RR"]
    assert found.estimate == pytest.approx(7.26, abs=0.005)
    assert "7.26" in found.verdict
    # A confounder of that strength has the bounding factor e^2 / (2e - 1).
    nearer = row["lower"] if treated else 1 / row["upper"]
    assert found.limit**2 / (2 * found.limit - 1) == pytest.approx(nearer)
    assert found.summary()["e_value"].tolist() == [found.estimate, found.limit]


def test_the_limit_of_an_interval_that_includes_the_null_gives_1():
    found = e_value(trial(24, 20))
    assert found.limit == 1
    assert found.estimate == pytest.approx(1.2 + np.sqrt(0.24))


def test_a_mean_difference_is_converted_through_the_sd(fit, cohort):
    data = cohort(300)
    result = fit(data.assign(y=-1000 * data["y"]))
    variances, sizes = data.groupby("z")["y"].var(), data.groupby("z").size()
    sd = 1000 * np.sqrt(np.average(variances, weights=sizes - 1))
    expected = np.exp(0.91 * result.summary().loc["MIte"].loc["MD", ["estimate", "upper"]] / sd)
    found = e_value(result)
    np.testing.assert_allclose(found.summary()["risk_ratio"], expected)
    assert "approximate" in found.verdict


def test_an_arm_without_events_is_refused():
    with pytest.raises(bp.InputError, match="no events"):
        e_value(trial(30, 0))


@pytest.mark.filterwarnings("ignore")
def test_the_sd_is_that_of_the_population_that_the_sampling_weights_stand_for():
    data = follow_up_cohort().assign(copies=np.arange(400) % 4)
    data["years"] += data.z + 9 * (data.copies == 0) + data.x1 * (data.copies == 3)
    weighted = bp.analyze(data, "z", "years", ["x1"], sampling_weights="copies")
    copied = bp.analyze(data.loc[data.index.repeat(data.copies)], "z", "years", ["x1"])
    ratios = [np.log(e_value(each).summary().iloc[0, 0]) for each in (weighted, copied)]
    assert ratios[0] / ratios[1] == pytest.approx(np.sqrt((298 / 300) / (598 / 600)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("end", [0.5, 8])
def test_a_hazard_ratio_is_converted_unless_the_event_is_rare(end):
    data = follow_up_cohort(2000)
    data = data.assign(status=data.status * (data.time < end), time=data.time.clip(upper=end))
    data.loc[0, ["time", "status"]] = 9, 1  # The last row at risk takes the curve to 1.
    result = bp.analyze(data, "z", "status", ["x1"], time="time", horizon=0.4)
    found, ratio = e_value(result, measure="HR"), result.summary().loc["MIte", "HR"]
    expected = ratio[["estimate", "upper"]].to_numpy()
    if end == 8:
        expected = (1 - 0.5 ** np.sqrt(expected)) / (1 - 0.5 ** np.sqrt(1 / expected))
    np.testing.assert_allclose(found.summary()["risk_ratio"], expected)
    words = "square-root conversion" if end == 8 else "taken as a risk ratio"
    assert words in found.notes[-1]
    assert words in Content(result, [found, e_value(result)]).sentences
    with pytest.raises(bp.InputError, match="measure"):
        e_value(trial(24, 20), measure="HR")
