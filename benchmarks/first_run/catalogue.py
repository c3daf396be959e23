"""Real cohorts as a user would first run them, with their own gaps or with 40% masked."""

import io
import subprocess
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cohorts.catalogue import COHORTS, Cohort

Case = tuple[pd.DataFrame, dict[str, Any]]


def r_output(code: str) -> str:
    command = ["Rscript", "-e", code]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _r_table(name: str, steps: str = "") -> pd.DataFrame:
    """``steps`` may change the table, which is called ``d``."""
    package, table = name.split("::")
    load = f'suppressMessages(library({package})); try(data("{table}"), TRUE); d = {table}'
    text = r_output(f"{load}; {steps or 'd = d'}; write.csv(d, row.names = FALSE)")
    return pd.read_csv(io.StringIO(text)).rename(columns=lambda name: name.replace(".", "_"))


def _own(name: str, steps: str, outcome: str, confounders: str, **roles: str) -> Callable[[], Case]:
    """With its own gaps. The steps make the treatment, ``z``."""

    def load() -> Case:
        data = _r_table(name, steps)[["z", outcome, *confounders.split(), *roles.values()]]
        return data, dict(treatment="z", outcome=outcome, confounders=confounders.split(), **roles)

    return load


def _masked(cohort: Cohort) -> Callable[[], Case]:
    def load() -> Case:
        data = cohort.mask(cohort.table(Path()), 0)
        return data, {"treatment": "z", "outcome": "y", "confounders": list(data.columns[2:])}

    return load


def _masked_r(name: str, steps: str, *roles: str) -> Callable[[], Case]:
    return _masked(Cohort(lambda _: _r_table(name, steps), "z", *roles, further=True))


def _anes(_: Path) -> pd.DataFrame:
    data = pd.read_csv(str(resources.files("statsmodels") / "datasets/anes96/anes96.csv"), sep="\t")
    return data.rename(columns=lambda name: name.strip("'")).eval("z = 1 * (TVnews > 3)")


def households() -> Case:
    """Simulated: 500 people who live alone, and 50 pairs."""
    rng, rows = np.random.default_rng(7), 600
    x, b = rng.normal(size=rows), rng.binomial(1, 0.4, rows)
    z = rng.binomial(1, 1 / (1 + np.exp(0.3 - 0.6 * x - 0.5 * b)))
    data = pd.DataFrame({"z": z, "y": z + x + rng.normal(size=rows), "x": x, "b": b})
    data["home"] = np.append(np.arange(500), 500 + np.arange(50).repeat(2))
    data["x"] = data["x"].where(rng.random(rows) > 0.3)
    return data, {"treatment": "z", "outcome": "y", "confounders": ["x", "b"], "cluster": "home"}


_NAFLD = """d = d[!is.na(d$case.id), ]; d$z = 1 * (d$id == d$case.id)
hdl = nafld2[nafld2$test == "hdl" & nafld2$days > -730 & nafld2$days <= 0, ]
hdl = hdl[order(-hdl$days), ]; d$hdl = hdl$value[match(d$id, hdl$id)]
before = nafld3[nafld3$days <= 0, ]
for (name in c("diabetes", "htn")) d[[name]] = 1 * d$id %in% before$id[before$event == name]"""

TUNED = {
    "boys": _own("mice::boys", 'd$z = 1 * (d$reg == "city")', "wgt", "age hgt hc gen phb tv"),
    "star": _own(
        "AER::STAR",
        'd = d[d$stark %in% c("small", "regular"), ]; d$z = 1 * (d$stark == "small");'
        "d$birth = as.numeric(d$birth)",
        "readk",
        "gender ethnicity birth lunchk schoolk experiencek degreek tethnicityk",
        cluster="schoolidk",
    ),
    "nafld": _own(
        "survival::nafld1",
        _NAFLD,
        "status",
        "age male bmi diabetes htn hdl",
        time="futime",
        cluster="case_id",
    ),
    "colon": _own(
        "survival::colon",
        "d = d[d$etype == 2, ]; d$z = d$obstruct",
        "status",
        "age sex nodes differ extent surg",
        time="time",
    ),
    "pbc": _own(
        "survival::pbc",
        "d$z = d$hepato; d$died = 1 * (d$status == 2)",
        "died",
        "age sex edema bili chol albumin copper platelet protime stage",
        time="time",
    ),
    "lung": _own(
        "survival::lung",
        "d$z = d$sex - 1; d$died = d$status - 1",
        "died",
        "age ph_ecog ph_karno pat_karno meal_cal wt_loss",
        time="time",
    ),
    "pima": _own(
        "mlbench::PimaIndiansDiabetes2",
        'd$z = 1 * (d$pregnant > 3); d$y = 1 * (d$diabetes == "pos")',
        "y",
        "glucose pressure triceps insulin mass pedigree age",
    ),
    "brandsma": _own(
        "mice::brandsma", "d$z = d$min", "lpo", "iqv iqp sex ses lpr apr", cluster="sch"
    ),
    "selfreport": _own("mice::selfreport", 'd$z = 1 * (d$sex == "Male")', "br", "age hm wm edu"),
    "nhefs": _masked(COHORTS["nhefs"]),
    "cattaneo": _masked(COHORTS["cattaneo"]),
    "lalonde": _masked_r(
        "MatchIt::lalonde", "d$z = d$treat", "re78", "re74 re75 married", "age educ race nodegree"
    ),
    "rotterdam": _masked(COHORTS["rotterdam"]),
    "households": households,
}
"""The sampler's moves and constants were chosen on these."""

HELD_OUT = {
    "chile": _own(
        "carData::Chile",
        'd$z = 1 * (d$statusquo > 0); d$y = 1 * (d$vote == "Y")',
        "y",
        "region sex age education income",
    ),
    "credit": _own(
        "modeldata::credit_data",
        'd$z = 1 * (d$Records == "yes"); d$y = 1 * (d$Status == "bad")',
        "y",
        "Seniority Home Age Marital Job Income Assets Debt",
    ),
    "mgus2": _own(
        "survival::mgus2",
        'd$z = 1 * (d$sex == "M")',
        "death",
        "age hgb creat mspike",
        time="futime",
    ),
    "flchain": _own(
        "survival::flchain",
        "d = d[d$futime > 0, ]; d$z = 1 * (d$flc.grp >= 8)",
        "death",
        "age sex creatinine mgus",
        time="futime",
    ),
    "students": _own(
        "MASS::survey", 'd$z = 1 * (d$Exer == "Freq")', "Pulse", "Sex Wr_Hnd Smoke Height Age"
    ),
    "schools": _own(
        "AER::MASchools",
        "d$z = 1 * (d$stratio < 17)",
        "score8",
        "exptot scratio special lunch income salary english",
    ),
    "junior": _own(
        "jomo::JSPmiss",
        'd$z = 1 * (d$behaviour == "upper")',
        "english",
        "sex fluent ravens",
        cluster="school",
    ),
    "gss": _own(
        "AER::GSS7402",
        'd$z = 1 * (d$lowincome16 == "yes")',
        "education",
        "age siblings agefirstbirth ethnicity city16 immigrant",
    ),
    "gbsg": _masked(COHORTS["gbsg"]),
    "fair": _masked(COHORTS["fair"]),
    "birthwt": _masked_r("MASS::birthwt", "d$z = d$smoke", "bwt", "lwt ui", "age race ht"),
    "anes": _masked(Cohort(_anes, "z", "vote", "income educ selfLR", "age popul")),
}
"""These had no part in choosing them."""

CASES = TUNED | HELD_OUT
