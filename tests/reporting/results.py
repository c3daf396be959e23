"""Results that the tests of plots and reports share, each made once."""

from functools import cache

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, estimate_on, fixed_frames, mixed_cohort, paper_cohort

MARKUP = "<script>alert(1)</script>"
MATHS = r"$\frac{$ cost"
LONG = "Systolic blood pressure at the first visit, seated, mean of three readings " * 3


@cache
def sampled():
    return bp.analyze(paper_cohort(300), **ROLES, **QUICK)


@cache
def without_gaps():
    return bp.analyze(paper_cohort(300, gaps=False, binary=False), **ROLES)


@cache
def from_frames():
    data = paper_cohort(300)
    return estimate_on(data, fixed_frames(data, m=8), estimand="ATT")


@cache
def hostile():
    """Awkward labels everywhere, an incomplete treatment and a continuous outcome."""
    data = mixed_cohort(missing=["normal", "nominal", "z"])
    data["z"] = data.z.map({1: "_new $a$", 0: "{{ 7 * 7 }}"})
    data["nominal"] = data.nominal.map({"red": MARKUP, "blue": "_blue", "green": "a\x1b[31mb"})
    data = data.rename(columns={"normal": LONG, "nominal": MATHS, "z": "<i>arm</i>"})
    roles = {"treatment": "<i>arm</i>", "outcome": "level", "treated": "_new $a$"}
    roles["confounders"] = ["age", LONG, MATHS]
    return estimate_on(data, fixed_frames(data, m=8), roles)
