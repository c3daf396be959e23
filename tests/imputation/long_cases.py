"""Small imputation models of long data, which between them have every kind of history and cell."""

import warnings

import numpy as np
import pandas as pd

import bayes_psmi as bp


def long_cohort(people=60, periods=5, share=0.25, course="free", seed=0):
    """With unequal follow-up. Gaps are in every column but the keys and the status."""
    rng = np.random.default_rng(seed)
    base, x, a, parts = rng.normal(size=people), rng.normal(size=people), np.zeros(people), []
    present = np.ones(people, bool)
    for t in range(periods):
        x = 0.6 * x + 0.3 * base - 0.4 * a + rng.normal(0, 0.7, people)
        new = 1.0 * (rng.random(people) < 1 / (1 + np.exp(0.8 - 0.5 * x - 1.5 * a)))
        kept = {"free": new, "starts": np.maximum(a, new), "stops": a * new, "fixed": a}[course]
        a = kept if t else 1.0 * (rng.random(people) < 0.5)
        status = rng.choice(3, people, p=[0.86, 0.09, 0.05])
        columns = {
            "id": np.arange(people),
            "t": t,
            "base": base,
            "x": x,
            "lab": np.exp(0.5 * x + rng.normal(0, 0.5, people)),
            "flag": 1.0 * (x + rng.normal(size=people) > 0),
            "grade": np.array(["a", "b", "c"])[
                np.digitize(x + rng.normal(size=people), [-0.5, 0.5])
            ],
            "visits": 1.0 * rng.poisson(np.exp(0.3 * x + 1.5)),
            "amount": np.exp(x + rng.normal(size=people)) * (rng.random(people) < 0.6),
            "a": a,
            "status": status,
            "y": x + base + rng.normal(size=people) if t == periods - 1 else np.nan,
        }
        parts.append(pd.DataFrame(columns)[present])
        present &= (status == 0) & (rng.random(people) > 0.04)
    data = pd.concat(parts).sort_values(["id", "t"], ignore_index=True)
    for name in ("x", "lab", "flag", "grade", "visits", "amount", "a", "y"):
        data[name] = data[name].mask(rng.random(len(data)) < share)
    for name in ("base", "a") if course == "fixed" else ("base",):
        data[name] = data[name].mask((rng.random(people) < share)[data["id"]])
    return data


def long_model(formula, outcome="status", families=None, flexible=True, study=None, **cohort):
    roles = {"time": "t", "event": 1} if outcome == "status" else {}
    with warnings.catch_warnings(action="ignore"):
        treatment = bp.TimeVarying("a", "id", "t")
        own = bp.Study(long_cohort(**cohort), treatment, outcome, formula, **roles, **study or {})
        return bp.ImputationModel(own, families=families, flexible=flexible)


LONG_CASES = {
    "lags": {"formula": "base + x + flag + lag(x, 2) + lag(a) + I(x**2)"},
    "sums": {"formula": "cumsum(log(lab)) + first(x) + lag(cumsum(flag)) + lag(base):x"},
    "final": {"formula": "base + x + grade + lag(lab) + lag(grade)", "outcome": "y", "people": 90},
    "families": {
        "formula": "visits + amount + lab + x",
        "families": {
            "visits": "negative_binomial",
            "amount": "two_part",
            "lab": "lognormal",
            "x": "empirical",
        },
    },
    "bounds": {
        "formula": "x + lab",
        "families": {"x": "normal", "lab": "normal"},
        # The first only limits the cells, and the second truncates the family.
        "study": {"bounds": {"x": (-6, 6), "lab": (0, 50)}, "auxiliary": ["flag"]},
    },
    **{x: {"formula": "x + base", "course": x} for x in ("starts", "stops", "fixed")},
}
