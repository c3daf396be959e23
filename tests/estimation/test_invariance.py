"""What must not change the estimate, and what must flip it."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, mixed_cohort, paper_cohort

FORMULA = "ns(age, df=3) + normal + I(normal**2) + nominal + bernoulli + lognormal:ordinal"
MIXED = {"treatment": "z", "outcome": "y", "confounders": FORMULA}


def cohort(seed):
    data = mixed_cohort(500, seed, missing=["normal", "nominal", "bernoulli"], share=0.15)
    return data, fixed_frames(data, seed=seed)


def changed(seed, change, roles=MIXED):
    data, frames = cohort(seed)
    before = estimate_on(data, frames, MIXED).summary()
    return before, estimate_on(change(data), [change(frame) for frame in frames], roles).summary()


@pytest.mark.parametrize("seed", range(3))
def test_row_order_column_order_and_units_change_nothing(seed):
    def change(frame):
        frame = frame.sample(frac=1, random_state=seed).iloc[:, ::-1]
        return frame.assign(age=12 * frame.age - 7, normal=1e6 * frame.normal + 3e6)

    reversed_terms = MIXED | {"confounders": " + ".join(FORMULA.split(" + ")[::-1])}
    pd.testing.assert_frame_equal(*changed(seed, change, reversed_terms), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_swapping_the_arms_flips_the_effect(seed):
    before, after = (t.unstack() for t in changed(seed, lambda f: f, MIXED | {"treated": 0}))
    np.testing.assert_allclose(after.estimate.RD, -before.estimate.RD, rtol=1e-8)
    np.testing.assert_allclose(after.lower.OR, 1 / before.upper.OR, rtol=1e-6)
    np.testing.assert_allclose(after.estimate.mu1, before.estimate.mu0, rtol=1e-8)


@pytest.mark.slow
def test_sampled_estimates_keep_those_invariances_within_monte_carlo_error():
    data, options = paper_cohort(), QUICK | {"draws": 100}
    other = data.sample(frac=1, random_state=1).assign(
        x1=lambda f: 1e12 + 1e4 * f.x1, x3=lambda f: 1 - f.x3
    )
    a = bp.analyze(data, **ROLES, **options).summary().loc["MIte", "RD"]
    b = (
        bp.analyze(other, "z", "y", ["x3", "x2", "x1"], treated=0, **options)
        .summary()
        .loc["MIte", "RD"]
    )
    assert abs(a.estimate + b.estimate) < 4 * np.hypot(a.mcse, b.mcse) < 0.25 * a.se
    assert a.se == pytest.approx(b.se, rel=0.05)
