"""Whether an outcome's estimate is as unbiased when it is secondary as when it is primary.

    python -m benchmarks.outcomes [--replicates 90]

Six outcomes share a frailty, and death mostly follows recurrence. A strong confounder is about 45%
missing. Each cohort is imputed with all the outcomes, and with each alone. An outcome is "left out"
in the imputations that had only the first, on which the confounder has little effect.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp

OUTCOMES = {
    "nausea": {},
    "recurrence": {"time": "rtime"},
    "death": {"time": "dtime"},
    "admissions": {"person_time": "dtime"},
    "disabled": {},
    "score": {},
}
RUN = {"draws": 10, "chains": 2, "cores": 1, "progressbar": False, "max_time": 0}
HORIZON = 3


def cohort(seed, n=800):
    """The full data, and the same with gaps in ``x1`` and in the outcome ``score``."""
    rng = np.random.default_rng([seed, 0])
    x2, frailty = rng.standard_normal((2, n))
    x1 = rng.normal(0.4 * x2, 0.9)
    z = 1 * (rng.random(n) < expit(0.8 * x1 + 0.3 * x2))
    risk = 0.8 * x1 + 0.2 * x2 + 0.6 * frailty
    recurs, dies, later = rng.standard_exponential((3, n))
    recurs /= 0.2 * np.exp(risk - 0.5 * z)
    dies /= 0.03 * np.exp(0.5 * x1 + 0.5 * x2)
    dies = np.where(dies < recurs, dies, recurs + later / (0.5 * np.exp(0.5 * risk)))
    dtime = np.minimum(dies, rng.uniform(2, 8, n))
    score = risk - 0.4 * z + 0.3 * z * x1 + rng.normal(0, 0.7, n)
    full = pd.DataFrame({"x1": x1, "x2": x2, "z": z, "dtime": dtime, "score": score}).assign(
        nausea=1 * (rng.random(n) < expit(0.2 * x1 + 0.3 * frailty + 0.5 * z - 1)),
        rtime=np.minimum(recurs, dtime),
        recurrence=1 * (recurs < dtime),
        death=1 * (dies == dtime),
        admissions=rng.poisson(0.5 * dtime * np.exp(0.6 * risk - 0.3 * z)),
        disabled=1 * (score + rng.normal(0, 0.3, n) > 0.5),
    )
    gaps = rng.random((2, n)) < expit(np.array([[-0.5], [-1.7]]) + 0.6 * z + 0.4 * x2)
    return full, full.assign(x1=full.x1.mask(gaps[0]), score=full.score.mask(gaps[1]))


def study(data, name, **options):
    return bp.Study(data, "z", name, ["x1", "x2"], **OUTCOMES[name], **options)


def imputed(study, seed):
    return bp.ImputationModel(study).sample(random_seed=seed, **RUN)


def effect(imputations, name):
    """The risk difference, the rate difference or the mean difference."""
    horizon = HORIZON if "time" in OUTCOMES[name] else None
    table = bp.estimate(imputations, outcome=name, horizon=horizon).summary().loc["MIte"]
    own = next(measure for measure in ("RD", "IRD", "MD") if measure in table.index)
    return table.loc[own, ["estimate", "se", "lower", "upper"]].to_dict()


def replicate(seed):
    full, data = cohort(seed)
    first, *others = OUTCOMES
    secondary = {name: bp.Outcome(name, **OUTCOMES[name]) for name in others}
    together = imputed(study(data, first, secondary=secondary), seed)
    alone = {name: imputed(study(data, name), seed) for name in OUTCOMES}
    frames = [alone[first].completed(k).assign(score=full.score) for k in range(len(together))]
    for name in OUTCOMES:
        ways = {
            "full": imputed(study(full, name), seed),
            "together": together,
            "alone": alone[name],
        }
        if name != first:
            ways["left out"] = bp.Imputations.from_frames(
                study(data.assign(score=full.score), name), frames
            )
        for way, imputations in ways.items():
            yield {"outcome": name, "way": way, "seed": seed, **effect(imputations, name)}


def summary(rows, truth):
    """Bias is against the full-data estimate, in its mean standard error."""

    def with_error(x):
        return f"{x.mean():.3f} ({x.sem():.3f})"

    for name, own in rows.groupby("outcome", sort=False):
        wide = own.pivot(index="seed", columns="way")
        errors = wide.estimate.sub(wide.estimate.full, axis=0) / wide.se.full.mean()
        covered = (wide.lower <= truth[name]) & (truth[name] <= wide.upper)
        yield (
            {"outcome": name}
            | {f"bias {way}": with_error(errors[way]) for way in errors if way != "full"}
            | {"together - alone": with_error(errors.together - errors.alone)}
            | {f"rmse {way}": (errors[way] ** 2).mean() ** 0.5 for way in ("together", "alone")}
            | {f"coverage {way}": covered[way].mean() for way in covered}
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=90)
    count, rows = parser.parse_args().replicates, []
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    large = cohort(2**31, 400_000)[0]
    truth = {name: effect(imputed(study(large, name), 0), name)["estimate"] for name in OUTCOMES}
    for seed in range(count):
        rows += replicate(seed)
        if (seed + 1) % 10 == 0 or seed + 1 == count:
            table = pd.DataFrame(summary(pd.DataFrame(rows), truth)).set_index("outcome")
            print(f"{seed + 1} replicates, {time.process_time():.0f} s", flush=True)
            print(table.T.to_string(float_format="{:.3f}".format), flush=True)


if __name__ == "__main__":
    main()
