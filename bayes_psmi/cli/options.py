"""The one table of an analysis's options. Flags, TOML keys, help and messages all read it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayes_psmi.cli import forms
from bayes_psmi.messages import mention, refusal

Settings = Mapping[str, Any]
"""Each option's value as plain data, as in a TOML file. It is None if not given."""


@dataclass(frozen=True)
class Option:
    """``name`` is the TOML key and, where there is one, the library's argument."""

    name: str
    form: forms.Form
    metavar: str | None
    help: str
    default: Any = None
    required: bool = False

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def checked(self, value: Any) -> Any:
        """Refuse a value of the wrong type."""
        if not forms.fits(value, self.form.stored, option := mention(self.name)):
            raise refusal("{x} takes {y.wording:text}; not {z!r}.", x=option, y=self.form, z=value)
        return value


def _column(name: str, text: str, *, required: bool = False) -> Option:
    return Option(name, forms.COLUMN, "COLUMN", text, required=required)


def _columns(name: str, text: str) -> Option:
    return Option(name, forms.COLUMNS, "COLUMNS", text)


def _level(name: str, text: str) -> Option:
    return Option(name, forms.LEVEL, "LEVEL", text)


def _name(name: str, text: str, default: str | None = None) -> Option:
    return Option(name, forms.TEXT, "NAME", text, default)


def _whole(name: str, text: str, default: int | None = None) -> Option:
    return Option(name, forms.WHOLE, "N", text, default)


def _switch(name: str, text: str, default: bool = False) -> Option:
    return Option(name, forms.SWITCH, None, text, default)


def _path(name: str, text: str) -> Option:
    return Option(name, forms.PATH, "PATH", text)


DATA = Option(
    "data",
    forms.PATH,
    "FILE",
    "A CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet file.",
    required=True,
)
ROLES = (
    _column("treatment", "The treatment, with two levels.", required=True),
    _column("outcome", "The outcome: binary, continuous, a status or a count.", required=True),
    Option(
        "confounders",
        forms.TERMS,
        "TERMS",
        'A list, "sex,age", or a formula, "sex + ns(age, df=3)".',
        required=True,
    ),
    _columns(
        "auxiliary", "Columns that inform the imputations, but are not in the propensity score."
    ),
    _level("treated", "The level that counts as treated."),
    _level("event", "The level that counts as the event."),
)
FOLLOW_UP = (
    _column("time", "Times to the event or to censoring. --outcome is the status."),
    Option(
        "censored",
        forms.SOME_LEVELS,
        "LEVEL",
        "The status that means censored, by default 0. Repeat it for several.",
    ),
    _column("entry", "Times at which rows came under observation, on the scale of --time."),
    Option("start", forms.NUMBER, "TIME", "The time from which risks are counted."),
    Option(
        "horizon",
        forms.NUMBER,
        "TIME",
        "The time at which risks and restricted means are estimated.",
    ),
    _name("ties", "How a hazard ratio treats tied times: breslow or efron.", "breslow"),
    Option("censoring", forms.TERMS, "TERMS", "What censoring depends on: a list or a formula."),
    Option(
        "person_time",
        forms.COLUMN_OR_NUMBER,
        "COLUMN",
        "The follow-up over which --outcome counts events, or one number for all rows.",
    ),
)
DESIGN = (
    _column("cluster", "The cluster, or primary sampling unit."),
    _column("strata", "The survey's strata."),
    _column("sampling_weights", "The survey's sampling weights."),
)
KNOWN = (
    Option(
        "levels",
        forms.LEVELS,
        "ORDER",
        "A scale's levels from the lowest, as in stage=mild,moderate,severe. Repeatable.",
    ),
    Option(
        "bounds", forms.BOUNDS, "LIMITS", "Limits for imputed values, as in spo2=0,100. Repeatable."
    ),
    Option(
        "applies",
        forms.APPLIES,
        "RULE",
        'The rows in which a column applies, as after a skipped question: "cigs=smoker == 1". '
        "Repeatable.",
    ),
    _columns(
        "detection_limits",
        "Columns with values such as <5, which are imputed within their detection limit.",
    ),
)
WEIGHTING = (
    _name(
        "estimand",
        "The target population: ATE (everyone), ATT (the treated), ATC (the controls), ATO "
        "(overlap weights) or ATM (matching weights).",
        "ATE",
    ),
    _name(
        "weighting",
        "How the weights are fitted: logistic (regression), entropy (balancing) or cbps "
        "(covariate-balancing propensity score).",
        "logistic",
    ),
    _switch("augment", "Give the doubly robust estimate."),
    _name(
        "variance",
        "The variance: sandwich (allows for estimating the weights), paper (Williamson's formula) "
        "or fixed (treats the weights as known).",
        "sandwich",
    ),
    Option("truncate", forms.NUMBER, "QUANTILE", "Cap the weights at this quantile, such as 0.99."),
    Option("ci_prob", forms.NUMBER, "P", "The confidence level of the intervals.", 0.95),
)
MODEL = (
    Option(
        "priors",
        forms.PRIORS,
        "PRIOR",
        'A prior of the imputation model. For a class of parameters, "coefficients=Normal(mu=0, '
        'sigma=1)", or for a term, "death~income=Normal(mu=0, sigma=0.1)". Repeatable.',
    ),
    Option(
        "families",
        forms.FAMILIES,
        "COLUMN=FAMILY",
        "The distribution from which a column is imputed, as in bmi=lognormal,visits=ordinal.",
    ),
    _switch(
        "include_outcome", "Use the outcome to impute. Leaving it out biases the effect.", True
    ),
    _switch(
        "flexible",
        "Let the imputation model learn distributions, non-linear effects and interactions from "
        "the data.",
        True,
    ),
    _switch(
        "additive",
        "Leave products of confounders out of the imputation model, and shrink all its "
        "interactions with the treatment.",
    ),
)
RUNNING = (
    _whole("cores", "The number of processor cores to use. It does not change the results."),
    Option(
        "scheduler",
        forms.TEXT,
        "ADDRESS",
        "Run the chains, and those of --prior-sensitivity, on this Dask scheduler's workers.",
    ),
    _switch("progressbar", "Show progress on standard error.", True),
)
SAMPLING = (
    Option(
        "draws",
        forms.WHOLE_OR_AUTO,
        "N",
        "The number of imputations from each chain, or auto to stop once the chains agree and the "
        "Monte Carlo error is small.",
        100,
    ),
    _whole("chains", "The number of Markov chains.", 4),
    _whole("tune", "Iterations of warm-up. By default, as many as the chain needs."),
    _whole("thin", "Iterations between imputations. By default, as many as the chain needs."),
    _name("sampler", "auto, or pymc to use only PyMC's own samplers, as a slow check.", "auto"),
    _whole(
        "random_seed",
        "The seed that makes the imputations reproducible. By default a new one, which is printed.",
    ),
    Option(
        "max_time",
        forms.NUMBER,
        "SECONDS",
        "When a run that has not converged stops going on. By default 1800.",
    ),
    Option(
        "checkpoint",
        forms.PATH,
        "FILE",
        "Keep the run's work in this file, from which the same command goes on after a stop.",
    ),
    *RUNNING,
)
SENSITIVITY = (
    _switch(
        "e_value",
        "Give the E-value: how strong an unmeasured confounder would have to be to explain the "
        "effect away.",
    ),
    _name("e_value_measure", "HR, for the E-value of the hazard ratio, not of the risk ratio."),
    Option(
        "delta_sensitivity",
        forms.DELTAS,
        "DELTAS",
        "Shift a column's imputed values, to allow for values missing not at random, as in "
        'bmi=-2,0,2 or "bmi=Normal(mu=1, sigma=1)". Add ";arm=treated" or ";scale=units" inside '
        "the quotes. Repeatable.",
    ),
    _switch("power_scaling", "Strengthen and weaken the priors, without imputing again."),
    Option("alphas", forms.ALPHAS, "POWERS", "Your own powers for --power-scaling, as in 0.5,2."),
    _switch("prior_sensitivity", "Impute again under tight, wide and heavy-tailed priors."),
    Option(
        "prior_sets",
        forms.PRIOR_SETS,
        "LABEL:PRIOR",
        "Your own sets for --prior-sensitivity, as in "
        '"sceptical:coefficients=Normal(sigma=0.5)". Repeatable.',
    ),
)
MODIFICATION = (
    Option(
        "subgroups",
        forms.SUBGROUPS,
        "COLUMNS",
        'The effect in each level of these columns, as in sex,race or "sex;score=pooled".',
    ),
    Option(
        "regressions",
        forms.REGRESSIONS,
        "FORMULA",
        'A weighted regression, as in "death ~ qsmk * sex". Add ";exponentiate=true", '
        '";family=poisson" or ";family=fine-gray" inside the quotes. Repeatable.',
    ),
)
REPORT = (
    _path("report", "Write the report: .html for a web page, or .docx for Word."),
    Option("title", forms.TEXT, "TEXT", "The report's heading."),
    Option(
        "labels",
        forms.LABELS,
        "LABEL",
        'For a column, "age=Age (years)", or for a value, "sex:1=Female". Repeatable.',
    ),
    _whole(
        "min_count",
        "Withhold smaller counts from the report, the terminal and the JSON. A saved result and "
        "an export still hold every row.",
    ),
)
EXPORT = (
    _path("export", "Write the imputed data and weights: .csv, .dta, .parquet or .xlsx."),
    _name("export_style", "mice or stata. By default stata for .dta, and otherwise mice."),
)
SAVE = _path("save", "Save the result, with the data, in this NetCDF file (.nc).")
READING = (
    Option(
        "na_values",
        forms.MISSING_CODES,
        "CODES",
        "Codes that mean missing: -99,-98 in all columns, or bmi=999 in one. Repeatable.",
    ),
    Option(
        "keep_values",
        forms.KEPT_CODES,
        "LEVELS",
        "Texts that are real levels, and do not mean missing: null in all columns, or region=NA "
        "in one. Repeatable.",
    ),
    _columns("columns", "More columns to keep in a saved result or an export."),
    _columns("text_columns", "Read these as categories, even if they are numbers."),
    _name("encoding", "The file's encoding, such as cp1250."),
    Option("delimiter", forms.TEXT, "MARK", "What separates the fields: one character, or tab."),
    Option("decimal", forms.TEXT, "MARK", "The decimal mark: a point or a comma."),
    Option("header_row", forms.WHOLE, "ROW", "The row of column names, from 1."),
    Option("skip_rows", forms.ROWS, "ROWS", "Rows to leave out, as in 2,3."),
    Option("sheet", forms.SHEET, "NAME", "A sheet's name, or its position from 1."),
)

ON_A_RESULT = {
    "Sensitivity analyses": SENSITIVITY,
    "Subgroups and regressions": MODIFICATION,
    "The report": REPORT,
}
HEADINGS = {
    "Roles of the columns": ROLES,
    "Times to an event, and rates": FOLLOW_UP,
    "Clusters and surveys": DESIGN,
    "What is known about the columns": KNOWN,
    "Weighting": WEIGHTING,
    "The imputation model": MODEL,
    "Sampling": SAMPLING,
    **ON_A_RESULT,
    "Other output": (SAVE, *EXPORT),
    "Reading the file": READING,
}
OPTIONS = {option.name: option for group in ((DATA,), *HEADINGS.values()) for option in group}

_NEEDS = {
    "title": "report",
    "labels": "report",
    "export_style": "export",
    "additive": "flexible",
    "e_value_measure": "e_value",
    "alphas": "power_scaling",
    "prior_sets": "prior_sensitivity",
}


def complete(given: Settings) -> dict[str, Any]:
    """Every option, with its default if it was not given. One that would do nothing is refused."""
    settings = {name: given.get(name, option.default) for name, option in OPTIONS.items()}
    for name, needed in _NEEDS.items():
        if settings[name] is not None and settings[name] is not False and not settings[needed]:
            remedy = mention(needed, "True" if OPTIONS[needed].form is forms.SWITCH else "")
            fault = "{x} has no effect without {y}. Add {remedy}, or leave it out."
            raise refusal(fault, x=mention(name), y=mention(needed), remedy=remedy)
    return settings


def chosen(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that have a value, as keywords for the library."""
    return {name: settings[name] for name in names if settings.get(name) is not None}


def as_list(value: Any) -> list[Any]:
    """One entry may stand in for a list of one."""
    return value if isinstance(value, list) else [] if value is None else [value]
