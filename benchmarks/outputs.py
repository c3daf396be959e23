"""Write down all that a spread of seeded analyses print, to compare two versions of the package.

Run it once with each version installed, on one machine, and compare the folders:

    python benchmarks/outputs.py before
    python benchmarks/outputs.py after
    diff -r before after

It uses the public API only. Numbers have ten digits, and pictures are given by their checksums.
"""

import hashlib
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_psmi as bp

SAMPLING = {"draws": 10, "chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
LABELS = {"age": "Age (years)", "sex": ("Sex", {0: "Male", 1: "Female"}), "months": "Months"}
CONFOUNDERS = ["sex", "age", "race", "income", "wt71", "cholesterol", "exercise"]
STUDIES: dict[str, dict[str, Any]] = {
    "binary": {"outcome": "death"},
    "complete": {"outcome": "death", "confounders": "sex + bs(age, df=4) + C(exercise) * race"},
    "continuous": {"outcome": "wt82_71"},
    "rate": {"outcome": "death", "person_time": "months"},
    "survival": {"outcome": "death", "time": "months"},
    "competing": {"outcome": "cause", "time": "followed", "event": "heart", "censored": "alive"},
    "survey": {"outcome": "death", "cluster": "site", "strata": "region", "sampling_weights": "w"},
}
OPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "treated": {"estimand": "ATT", "truncate": 0.98, "variance": "fixed"},
    "overlap": {"estimand": "ATO", "augment": True, "ci_prob": 0.9},
    "entropy": {"weighting": "entropy", "estimand": "ATC"},
    "cbps": {"weighting": "cbps", "augment": True},
    "paper": {"variance": "paper"},
    "censoring": {"censoring": "age + sex", "horizon": 60},
}


def cohort() -> pd.DataFrame:
    """NHEFS, with made-up causes of death, losses to follow-up and a sampling design."""
    data, rng = bp.datasets.nhefs(follow_up=True), np.random.default_rng(1)
    rows = len(data)
    lost, site = rng.exponential(300 * np.exp(-(data.age - 44) / 25)), rng.integers(40, size=rows)
    cause = np.where(data.death == 1, rng.choice(["heart", "other"], rows), "alive")
    return data.assign(
        followed=np.minimum(data.months, lost),
        cause=np.where(lost < data.months, "alive", cause),
        site=site,
        region=site % 4,
        w=rng.lognormal(0, 0.4, rows),
        band=np.digitize(data.age, [35, 50, 70]),
    )


def outputs(result: bp.Result) -> Iterator[object]:
    yield from (result, result._repr_html_(), result.notes, result.warnings, result.summary())
    yield from (result.score_coefficients(), bp.balance(result), bp.table_one(result))
    further: dict[str, Any] = {"subgroups": [], "regressions": []}
    for by, score in (("sex", "within"), ("band", "pooled")):
        groups = bp.subgroups(result, by, score)
        yield from (groups, groups.summary(), groups.interaction(), groups.balance())
        further["subgroups"].append(groups)
    try:
        fit = bp.regress(result, "qsmk * sex + age")
    except bp.InputError as error:
        yield error
    else:
        yield from (fit, fit.summary())
        further["regressions"].append(fit)
    for shown in ({}, {"labels": LABELS, "min_count": 30}):
        with tempfile.TemporaryDirectory() as folder:
            bp.report(result, path := Path(folder, "report.html"), **further, **shown)
            page = path.read_text(encoding="utf-8")
        page = re.sub(r"(?s)<svg.*?</svg>|base64,[^\"]+", _checksum, page)
        yield page.replace("><", ">\n<")


def _checksum(picture: re.Match[str]) -> str:
    return hashlib.sha256(picture[0].encode()).hexdigest()


def _text(output: object) -> str:
    return output.to_csv(float_format="%.10g") if isinstance(output, pd.DataFrame) else str(output)


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", bp.AnalysisWarning)
    folder.mkdir(parents=True, exist_ok=True)
    data = cohort()
    for name, roles in STUDIES.items():
        study = bp.Study(data, "qsmk", **{"confounders": CONFOUNDERS} | roles)
        imputations = bp.ImputationModel(study).sample(**SAMPLING)
        for variant, options in OPTIONS.items():
            try:
                texts = list(map(_text, outputs(bp.estimate(imputations, **options))))
            except bp.InputError as error:
                texts = [f"Refused: {error}"]
            (folder / f"{name}-{variant}.txt").write_text("\n\n".join(texts), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
