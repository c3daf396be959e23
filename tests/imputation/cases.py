"""Small models that between them hold every family, kind of term and fast prior."""

import numpy as np
import pandas as pd

import bayes_psmi as bp
from bayes_psmi.imputation.families import FAMILIES
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.cohorts import (
    below_limit,
    entered_late,
    mixed_cohort,
    smoking_cohort,
    with_gaps,
    with_lost_sites,
)
from tests.treatments.cohorts import arms_cohort

CASES = {
    "families": {
        "confounders": ["age", *FAMILIES],
        "missing": list(FAMILIES),
        "outcome": "y",
    },
    "terms": {
        "confounders": "age + normal + I(normal**2) + log(lognormal) + sqrt(softplus) + C(ordinal)"
        " + normal:lognormal + I(normal > 0.5) + nominal:age",
        "missing": ["normal", "lognormal", "softplus", "ordinal", "nominal"],
        "outcome": "level",
    },
    "splines": {
        "confounders": "bs(normal, df=4) + ns(lognormal, df=2) + poly(negative_binomial, 2)"
        " + log1p(two_part) + cr(age, df=3)",
        "missing": ["normal", "lognormal", "negative_binomial", "two_part"],
        "outcome": "y",
    },
    "roles": {
        "confounders": ["age", "normal"],
        "auxiliary": ["nominal", "ordinal", "negative_binomial", "two_part"],
        "missing": ["normal", "z", "y", "ordinal", "two_part"],
        "outcome": "y",
    },
    "priors": {
        "confounders": ["age", "normal", "nominal"],
        "missing": ["normal", "nominal", "level"],
        "outcome": "level",
        "priors": bp.Priors(
            coefficients=bp.Prior("StudentT", nu=3, mu=0.1, sigma=0.7),
            interactions=bp.Prior("Laplace", mu=0, b=0.4),
            intercepts=bp.Prior("Cauchy", alpha=0.5, beta=2),
            scales=bp.Prior("HalfCauchy", beta=1),
            terms={
                ("level", "age"): bp.Prior("Normal", mu=0.02, sigma=0.01),
                ("level", "z"): bp.Prior("Normal", mu=2, sigma=0.3),
                ("level", "z:nominal"): bp.Prior("Laplace", mu=0, b=1),
                ("nominal", "age"): bp.Prior("Cauchy", alpha=0, beta=0.05),
            },
        ),
    },
    "two-part outcome": {
        "confounders": ["age", "ordinal"],
        "missing": ["ordinal", "two_part", "z"],
        "outcome": "two_part",
        "priors": bp.Priors(scales=bp.Prior("Exponential", lam=2)),
    },
    "flexible outcome": {
        "confounders": ["age", "empirical", "ordinal"],
        "missing": ["empirical", "ordinal", "sinh_arcsinh"],
        "outcome": "sinh_arcsinh",
        "priors": bp.Priors(
            coefficients=bp.Prior("Normal", mu=0.1, sigma=bp.Prior("Exponential", lam=1)),
            curves=bp.Prior("Laplace", mu=0, b=0.2),
            shapes=bp.Prior("StudentT", nu=4, sigma=0.3),
        ),
    },
    "rigid": {
        "confounders": ["age", "lognormal", "bernoulli"],
        "missing": ["lognormal", "bernoulli"],
        "outcome": "level",
        "flexible": False,
        "priors": bp.Priors(scales=bp.Prior("LogNormal", mu=-0.3, sigma=0.7)),
    },
    "no outcome": {
        "confounders": ["age", "normal"],
        "missing": ["normal"],
        "outcome": "y",
        "include_outcome": False,
        "priors": bp.Priors(scales=bp.Prior("HalfStudentT", nu=4, sigma=0.5)),
    },
}


def build(confounders, missing, outcome, auxiliary=(), n=150, share=0.25, **options):
    """The model of a case. Columns of the cohort are named after their families."""
    data = mixed_cohort(n, missing=missing, share=share)
    study = bp.Study(data, "z", outcome, confounders, auxiliary=auxiliary)
    used = {*study.confounders, *auxiliary, outcome} & {*missing, *auxiliary} & set(FAMILIES)
    return bp.ImputationModel(study, families={name: name for name in used}, **options)


def with_sites(missing, outcome, n=90, **options):
    """Of six sites, the first never measured the ``missing`` columns, nor did the second.

    With 90 rows or more, that has one observed value.
    """
    data = mixed_cohort(n, missing=missing, share=0.05).assign(site=np.resize(list("abcdef"), n))
    data[missing] = data[missing].mask(data.site.isin(["a", "b"]))
    if n >= 90:
        data.loc[1, missing] = mixed_cohort(n).loc[1, missing]
    study = bp.Study(data, "z", outcome, ["age", "site", *(x for x in missing if x != outcome)])
    families = {name: name for name in (*missing, outcome) if name in FAMILIES}
    return bp.ImputationModel(study, families=families, **options)


def with_known_limits(n=150, confounders=("age", "crp", "smoker", "cigs", "brand")):
    """A model with bounds, detection limits, and columns whose gate has gaps."""
    data = with_gaps(
        smoking_cohort(n), "smoker cigs brand", "age", "crp", "smoker", "cigs", share=0.12
    )
    data = data.assign(crp=below_limit(data.crp, 3), brand=data.brand.mask(data.smoker.isna()))
    data["age"] = data.age.clip(lower=-1.5)
    options = {
        "bounds": {"age": (-1.5, None)} if "age" in confounders else {},
        "detection_limits": [name for name in confounders if name == "crp"],
        "applies": {name: "smoker == 1" for name in confounders if name in ("cigs", "brand")},
    }
    return bp.ImputationModel(
        bp.Study(data, "z", "y", list(confounders), **options),
        families={"age": "normal"} if "age" in confounders else {},
    )


_ARMS = bp.Arms("arm", reference="B")
DESIGNS = {
    "survival": ("status", "x1 + x2", {"time": "time"}),
    "competing": ("cause", "x1 + x3", {"time": "time", "event": 1, "auxiliary": ["level"]}),
    "entry": ("cause", "x1 + x3", {"time": "time", "event": 1, "entry": "entry"}),
    "rate": ("visits", "x1 + x2", {"person_time": "years", "auxiliary": ["level"]}),
    "clusters": ("level", "x1 + x3 + beds + urban + x2 + beds:x2", {"cluster": "site"}),
    "survey": (
        "status",
        "x1 + band + beds",
        {"time": "time", "cluster": "site", "strata": "region", "sampling_weights": "weight"},
    ),
    "treated sites": ("level", "x1 + x2 + beds", {"cluster": "site"}),
    "outcomes": (
        "visits",
        "x1 + x3",
        {"person_time": "years", "secondary": {"A": "beds", "B": "urban", "C": "level"}},
    ),
    "multi-state": (
        "cause",
        "x1",
        {
            "time": "time",
            "event": 1,
            "entry": "entry",
            "cluster": "site",
            "secondary": {"Relapse": bp.Outcome("relapse", time="onset"), "Band": "x3"},
        },
    ),
    "arms": ("level", "x1 + x3", {"treatment": _ARMS, "auxiliary": ["visits"]}),
    "arms, survival": (
        "cause",
        "x1 + x3",
        {"treatment": _ARMS, "time": "time", "event": 1, "entry": "entry", "cluster": "site"},
    ),
    "arms of sites": ("y", "x1 + beds", {"treatment": bp.Arms("policy"), "cluster": "site"}),
    "dose": (
        "level",
        "x1 + x3",
        {"treatment": bp.Dose("dose", "ns(dose, df=2)"), "secondary": {"A": "y"}},
    ),
    "dose, survival": (
        "status",
        "x1 + x3",
        {"treatment": bp.Dose("dose", "log(dose)"), "time": "time", "cluster": "site"},
    ),
}


def with_design(name, n=200, confounders=None, **options):
    """A model with follow-up or a sampling design. ``beds`` and ``urban`` lack whole sites."""
    outcome, terms, roles = DESIGNS[name]
    data = entered_late(arms_cohort(n, clusters=n // 10), None)
    data["band"] = pd.cut(data.x2, [-9, -0.4, 0.4, 9], labels=["b", "a", "c"]).astype(str)
    share = np.random.default_rng(1).uniform(0.1, 1.8, n)
    data["onset"] = data.time.where(share > 1, data.entry + share * (data.time - data.entry))
    data["relapse"] = 1 * (share <= 1)
    if name == "treated sites":
        data["z"] = (data.site // 4 % 2).mask(data.site == 2)
    data = with_gaps(
        with_lost_sites(data, "beds", "urban", "x1"), "x1", "x3", "band", "visits", share=0.15
    )
    data = with_gaps(data, "arm", "dose", share=0.2).assign(
        policy=(data.site % 3).mask(data.site.isin([2, 7]))
    )
    roles = {"treatment": "z", "outcome": outcome, "confounders": confounders or terms} | roles
    return bp.ImputationModel(bp.Study(data, **roles), **options)


def tuned(model, sweeps=12):
    """A chain after a short warm-up."""
    rng = np.random.default_rng(0)
    chain = Chain(dispersed_state(model._specification.structure, rng), sweeps, rng)
    for _ in range(sweeps):
        chain.tune()
    return chain


def move_of(block, kind):
    """A block's move of just that kind, or None if it has none."""
    return next((move for move in block.moves if type(move) is kind), None)
