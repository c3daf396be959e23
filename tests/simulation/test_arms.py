"""A scenario of the user's own may have several arms."""

import numpy as np
import pytest

import bayes_psmi as bp
from tests.treatments.cohorts import TERMS, arms_cohort


def generate(rng):
    full = arms_cohort(seed=int(rng.integers(1000)))[["arm", "y", *TERMS]]
    return full, full.assign(x1=full["x1"].mask(rng.random(len(full)) < 0.2))


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
def test_the_truth_is_given_for_a_measure_of_one_contrast():
    roles, seen = {"treatment": bp.Arms("arm"), "outcome": "y", "confounders": TERMS}, []

    def recording(rng):
        seen.append(pair := generate(rng))
        return pair

    truth = {"RR: C vs A": 1.0, "RD: B vs A": 0.0}
    scenario = bp.simulation.CustomScenario("a", generate=recording, truth=truth, analysis=roles)
    results = bp.simulation.run(scenario, replicates=1, cores=1, balance=True, progressbar=False)
    found = results.sel(measure="RR: C vs A", approach="full")
    expected = bp.analyze(seen[-1][0], **roles).summary().loc["MIte", "C vs A", "RR"]
    assert found["estimate"].item() == pytest.approx(np.log(expected["estimate"]))
    assert found["truth"].item() == 0
    assert bp.simulation.performance(results)["used"].eq(1).all()
