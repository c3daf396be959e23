"""Real, complete cohorts, and the rule that hides part of their main confounders."""

import io
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_psmi as bp

MISSING = 0.4
MOST_ROWS = 3000
"""The further cohorts are sampled down to this, which keeps the study to minutes."""


@dataclass(frozen=True)
class Cohort:
    """Columns are listed as words. The first of ``complete`` helps to decide what is hidden."""

    load: Callable[[Path], pd.DataFrame]
    treatment: str
    outcome: str
    masked: str
    complete: str
    estimand: str = "ATE"
    categories: str = ""
    further: bool = False

    def table(self, folder: Path) -> pd.DataFrame:
        """The complete rows, with the treatment called z and the outcome y."""
        names = [self.treatment, self.outcome, *self.masked.split(), *self.complete.split()]
        data = self.load(folder)[names].dropna().set_axis(["z", "y", *names[2:]], axis=1)
        if self.further and len(data) > MOST_ROWS:
            data = data.iloc[np.random.default_rng(0).permutation(len(data))[:MOST_ROWS]]
        text = [*data.select_dtypes(exclude="number"), *self.categories.split()]
        data[text] = data[text].astype(str).astype("category")
        return data.reset_index(drop=True)

    def mask(self, data: pd.DataFrame, seed: int) -> pd.DataFrame:
        """Gaps at random given the ranks of the treatment, the outcome and one confounder."""
        ranks = data[["z", "y", self.complete.split()[0]]].rank()
        shift = ((ranks - ranks.mean()) / ranks.std()).to_numpy() @ [0.5, -0.4, 0.5]
        chance, rng = expit(np.log(MISSING / (1 - MISSING)) + shift), np.random.default_rng(seed)
        masked = data.copy()
        for name in self.masked.split():
            masked[name] = data[name].where(rng.random(len(data)) >= chance)
        return masked


def _file(name: str, **derived: str) -> Callable[[Path], pd.DataFrame]:
    return lambda folder: _with(pd.read_csv(folder / f"{name}.csv"), derived)


def _statsmodels(path: str, **derived: str) -> Callable[[Path], pd.DataFrame]:
    return lambda _: _with(pd.read_csv(str(resources.files("statsmodels") / path)), derived)


def r_output(code: str) -> str:
    command = ["Rscript", "-e", code]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def r_table(name: str, steps: str = "d = d") -> pd.DataFrame:
    """``package::table``, after some ``steps`` that may change it under the name ``d``."""
    package, table = name.split("::")
    load = f'suppressMessages(library({package})); try(data("{table}"), TRUE); d = {table}'
    return pd.read_csv(io.StringIO(r_output(f"{load}; {steps}; write.csv(d, row.names = FALSE)")))


def _r(name: str, steps: str = "d = d", **derived: str) -> Callable[[Path], pd.DataFrame]:
    return lambda _: _with(r_table(name, steps), derived)


def _anes(_: Path) -> pd.DataFrame:
    data = pd.read_csv(str(resources.files("statsmodels") / "datasets/anes96/anes96.csv"), sep="\t")
    return _with(data.rename(columns=lambda name: name.strip("'")), {"watches": "TVnews > 3"})


def _with(data: pd.DataFrame, derived: dict[str, str]) -> pd.DataFrame:
    return data.assign(**{name: 1 * data.eval(rule) for name, rule in derived.items()})


_NHANES = "female race education smoked100 alcohol12"
COHORTS = {
    "nhefs": Cohort(
        lambda _: bp.datasets.nhefs(),
        "qsmk",
        "wt82_71",
        "age wt71 smokeintensity",
        "smokeyrs sex race education exercise active",
    ),
    "cattaneo": Cohort(
        _statsmodels("treatment/tests/results/cataneo2.csv"),
        "mbsmoke_",
        "bweight",
        "mage medu mmarried_",
        "fage fbaby_ mrace prenatal1_",
    ),
    "lalonde": Cohort(
        _file("lalonde"), "treat", "re78", "re74 re75 married", "age educ race nodegree", "ATT"
    ),
    "ncds": Cohort(
        _file("ncds"),
        "Dany",
        "wage",
        "qmab2 qvab2 paed_u sib_u",
        "qmab white maemp qvab maed_u agepa agema",
    ),
    "rotterdam": Cohort(
        _r("survival::rotterdam"),
        "hormon",
        "death",
        "nodes pgr size",
        "age meno grade er chemo",
        "ATT",
    ),
    "rhc": Cohort(
        _file("rhc", rhc="swang1 == 'RHC'", died="dth30 == 'Yes'"),
        "rhc",
        "died",
        "aps1 surv2md1 meanbp1 pafi1 crea1",
        "age sex cat1 ca scoma1 hrt1 resp1 paco21 dnr1 card resp",
    ),
    "nhanes_sbp": Cohort(
        _file("nhanes_2009_2012"), "active", "sbp", "age poverty", _NHANES, further=True
    ),
    "nhanes_death": Cohort(
        _file("nhanes_mortality"),
        "smoker",
        "death",
        "age bmi",
        "female race education diabetes chf cancer stroke",
        further=True,
    ),
    "brandsma": Cohort(
        _file("brandsma_schools"), "repeated", "lpo", "iqv ses", "iqp sex min", "ATT", further=True
    ),
    "flchain": Cohort(
        _r("survival::flchain", high="`flc.grp` >= 8"),
        "high",
        "death",
        "age creatinine",
        "mgus sex",
        further=True,
    ),
    "gbsg": Cohort(
        _r("survival::gbsg"),
        "hormon",
        "status",
        "nodes pgr size",
        "age meno grade er",
        further=True,
    ),
    "randhie": Cohort(
        _statsmodels("datasets/randhie/randhie.csv"),
        "idp",
        "mdvis",
        "disea lpi",
        "physlm hlthg hlthf hlthp",
        further=True,
    ),
    "fair": Cohort(
        _statsmodels("datasets/fair/fair.csv", parent="children > 0"),
        "parent",
        "affairs",
        "yrs_married rate_marriage",
        "age religious educ",
        "ATO",
        further=True,
    ),
    "boston": Cohort(
        _r("MASS::Boston", old="age > 80"),
        "old",
        "medv",
        "lstat crim rm",
        "ptratio tax chas",
        "ATO",
        further=True,
    ),
}
"""The default priors were chosen on these."""


def _held_out(load: Callable[[Path], pd.DataFrame], roles: str) -> Cohort:
    """``roles`` has the treatment, the outcome, the masked and the complete columns."""
    treatment, outcome, masked, complete = roles.split("; ")
    return Cohort(load, treatment, outcome, masked, complete, further=True)


HELD_OUT = {
    "birthwt": _held_out(_r("MASS::birthwt"), "smoke; bwt; lwt ui; age race ht"),
    "anes": _held_out(_anes, "watches; vote; income educ selfLR; age popul"),
    "colon": _held_out(
        _r("survival::colon", "d = d[d$etype == 2, ]"), "obstruct; status; age nodes; extent sex"
    ),
    "mgus2": _held_out(_r("survival::mgus2", male="sex == 'M'"), "male; death; age hgb; creat"),
    "nwtco": _held_out(
        _r("survival::nwtco", bad="histol == 2"), "bad; rel; age stage; study instit"
    ),
    "pima": _held_out(
        _r("MASS::Pima.te", many="npreg > 3", diabetic="type == 'Yes'"),
        "many; diabetic; age glu; bmi bp ped",
    ),
    "mroz": _held_out(
        _r("carData::Mroz", college="wc == 'yes'", works="lfp == 'yes'"),
        "college; works; inc lwg; age k5 hc",
    ),
    "slid": _held_out(
        _r("carData::SLID", male="sex == 'Male'"), "male; wages; age; education language"
    ),
    "cps": _held_out(
        _r("AER::CPS1985", member="union == 'yes'"),
        "member; wage; education experience; gender married",
    ),
    "hmda": _held_out(
        _r("AER::HMDA", black="afam == 'yes'", denied="deny == 'yes'"),
        "black; denied; pirat lvrat chist; unemp phist single",
    ),
    "visits": _held_out(
        _r("AER::DoctorVisits", insured="private == 'yes'"),
        "insured; visits; income illness; age gender health",
    ),
}
"""These had no part in choosing them."""
