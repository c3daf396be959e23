"""The simulated cohorts of a treatment that varies over time, and their true effects."""

from functools import cache

import numpy as np

import bayes_psmi as bp
from bayes_psmi.datasets.clinic_visits import MEASURED, masked, simulated

PEOPLE, VISITS = 1500, 4
CASES = {"score": ("score", 0.0), "event": ("event", 0.0), "unchanged": ("score", 0.45)}
"""Each one's outcome, and the chance that a measurement stays as it was and so goes unrecorded."""
CONFOUNDERS = "age + marker + pressure + symptoms + lag(treated) + I(visit == 0)"
CENSORING = "marker + treated"
POLICIES = {
    "never": lambda visit, marker, before: 0,
    "always": lambda visit, marker, before: 1,
    "rule": lambda visit, marker, before: np.maximum(marker > 0.5, before),
}
STRATEGIES = {"never": 0, "always": 1, "rule": "marker > 0.5 or lag(treated) == 1"}
TREATMENT = bp.TimeVarying("treated", "id", "visit", STRATEGIES)


def roles(outcome):
    return {"treatment": TREATMENT, "outcome": outcome, "confounders": CONFOUNDERS} | (
        {"time": "visit"} if outcome == "event" else {}
    )


def cohort(case, replicate, people=PEOPLE, visits=VISITS):
    """The full data, and those that are observed."""
    (outcome, unchanged), rng = (
        CASES[case],
        np.random.default_rng([list(CASES).index(case), replicate]),
    )
    full = simulated(people, visits, outcome, rng, unchanged=unchanged)
    if not unchanged:
        return full, masked(full, outcome, rng)
    names = list(MEASURED)
    return full, full.mask(
        (full.groupby("id")[names].diff() == 0).reindex(columns=full.columns, fill_value=False)
    )


@cache
def truth(case, people=2_000_000):
    """Each strategy is run on the same people, with the same random numbers."""
    (outcome, unchanged), means = CASES[case], {}
    for name, policy in POLICIES.items():
        data = simulated(people, VISITS, outcome, np.random.default_rng(0), policy, unchanged)
        means[name] = data[outcome].sum() / people
    return {f"{name} vs never": means[name] - means["never"] for name in list(means)[1:]}
