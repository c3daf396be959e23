"""Real cohorts as a user would first run them, with their own gaps or with 40% masked."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.cohorts.catalogue import COHORTS, Cohort, r_table
from benchmarks.cohorts.catalogue import HELD_OUT as UNMASKED

Case = tuple[pd.DataFrame, dict[str, Any]]


def _own(name: str, steps: str, outcome: str, confounders: str, **roles: str) -> Callable[[], Case]:
    """With its own gaps. The steps make the treatment, ``z``."""

    def load() -> Case:
        data = r_table(name, steps).rename(columns=lambda name: name.replace(".", "_"))
        data = data[["z", outcome, *confounders.split(), *roles.values()]]
        return data, dict(treatment="z", outcome=outcome, confounders=confounders.split(), **roles)

    return load


def _masked(cohort: Cohort) -> Callable[[], Case]:
    def load() -> Case:
        data = cohort.mask(cohort.table(Path()), 0)
        return data, {"treatment": "z", "outcome": "y", "confounders": list(data.columns[2:])}

    return load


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
    "lalonde": _masked(replace(COHORTS["lalonde"], load=lambda _: r_table("MatchIt::lalonde"))),
    "rotterdam": _masked(COHORTS["rotterdam"]),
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
    "birthwt": _masked(UNMASKED["birthwt"]),
    "anes": _masked(UNMASKED["anes"]),
}
"""These had no part in choosing them."""

CASES = TUNED | HELD_OUT
