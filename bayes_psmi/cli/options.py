"""The one table of an analysis's options. Flags, TOML keys, help and messages all read it."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayes_psmi.cli import forms
from bayes_psmi.cli.main_options import ADJUSTMENT_SETTINGS, OF_ANALYZE, TREATMENT_SETTINGS
from bayes_psmi.cli.option import (
    Option,
    columns_option,
    name_option,
    path_option,
    switch_option,
    whole_option,
)
from bayes_psmi.messages import InputError, mention, refusal

Settings = Mapping[str, Any]
"""Each option's value as plain data, as in a TOML file. It is None if not given."""


DATA = Option(
    "data",
    forms.PATH,
    "FILE",
    "A CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet file.",
    required=True,
)
SENSITIVITY = (
    switch_option(
        "e_value",
        "Give the E-value: how strong an unmeasured confounder would have to be to explain the "
        "effect away.",
    ),
    name_option(
        "e_value_measure", "HR, for the E-value of the hazard ratio, not of the risk ratio."
    ),
    Option(
        "delta_sensitivity",
        forms.DELTAS,
        "DELTAS",
        "Shift a column's imputed values, to allow for values missing not at random, as in "
        'bmi=-2,0,2 or "bmi=Normal(mu=1, sigma=1)". Add ";arm=treated" or ";scale=units" inside '
        "the quotes. Repeatable.",
    ),
    switch_option("power_scaling", "Strengthen and weaken the priors, without imputing again."),
    Option("alphas", forms.ALPHAS, "POWERS", "Your own powers for --power-scaling, as in 0.5,2."),
    switch_option("prior_sensitivity", "Impute again under tight, wide and heavy-tailed priors."),
    Option(
        "prior_sets",
        forms.PRIOR_SETS,
        "LABEL:PRIOR",
        "Your own sets for --prior-sensitivity, as in "
        '"sceptical:coefficients=Normal(sigma=0.5)". Repeatable.',
    ),
)
COMPARISONS = Option(
    "comparisons",
    forms.COMPARISONS,
    "LABEL:OPTIONS",
    "An analysis to set beside the main one, with the options in which it differs, as in "
    '"Overlap:estimand=ATO" or "Capped:truncate=0.99;augment=true". Repeatable.',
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
SIMULTANEOUS = switch_option(
    "simultaneous",
    "Also print intervals and p-values that hold for all the contrasts of a measure together.",
)
REPORT = (
    path_option("report", "Write the report: .html for a web page, or .docx for Word."),
    Option("title", forms.TEXT, "TEXT", "The report's heading."),
    Option(
        "labels",
        forms.LABELS,
        "LABEL",
        'For a column, "age=Age (years)", or for a value, "sex:1=Female". Repeatable.',
    ),
    whole_option(
        "digits", "The decimals of the report's estimates. By default, those that suit each."
    ),
    whole_option(
        "min_count",
        "Withhold smaller counts from the report, the terminal and the JSON. A saved result and "
        "an export still hold every row.",
    ),
)
EXPORT = (
    path_option("export", "Write the imputed data and weights: .csv, .dta, .parquet or .xlsx."),
    name_option("export_style", "mice or stata. By default stata for .dta, and otherwise mice."),
)
SAVE = path_option("save", "Save the result, with the data, in this NetCDF file (.nc).")
REUSE = switch_option(
    "reuse",
    "Take the imputations from the file of --save, if it holds those of the same data, model and "
    "sampling options. With --no-reuse they are drawn again.",
    True,
)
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
    columns_option("columns", "More columns to keep in a saved result or an export."),
    columns_option("text_columns", "Read these as categories, even if they are numbers."),
    name_option("encoding", "The file's encoding, such as cp1250."),
    Option("delimiter", forms.TEXT, "MARK", "What separates the fields: one character, or tab."),
    Option("decimal", forms.TEXT, "MARK", "The decimal mark: a point or a comma."),
    Option("header_row", forms.WHOLE, "ROW", "The row of column names, from 1."),
    Option(
        "skip_rows",
        forms.ROWS,
        "ROWS",
        "Rows of the file that are not people, as in 2,3. For people, use --eligible.",
    ),
    Option("sheet", forms.SHEET, "NAME", "A sheet's name, or its position from 1."),
)

ON_A_RESULT = {
    "Several contrasts": (SIMULTANEOUS,),
    "Alternative analyses": (COMPARISONS,),
    "Sensitivity analyses": SENSITIVITY,
    "Subgroups and regressions": MODIFICATION,
    "The report": REPORT,
}
HEADINGS = {
    **OF_ANALYZE,
    **ON_A_RESULT,
    "Other output": (SAVE, REUSE, *EXPORT),
    "Reading the file": READING,
}
OPTIONS = {option.name: option for group in ((DATA,), *HEADINGS.values()) for option in group}

_KINDS = {"arms": "arms", "dose": "a dose", "time_varying": "long data"}
_NEEDS = {
    **{name: switch for switch, names in TREATMENT_SETTINGS.items() for name in names},
    **{name: option for option, names in ADJUSTMENT_SETTINGS.items() for name in names},
    "title": "report",
    "labels": "report",
    "digits": "report",
    "export_style": "export",
    "additive": "flexible",
    "e_value_measure": "e_value",
    "alphas": "power_scaling",
    "prior_sets": "prior_sensitivity",
}


def complete(given: Settings) -> dict[str, Any]:
    """Every option, with its default if it was not given. One that would do nothing is refused."""
    settings = {name: given.get(name, option.default) for name, option in OPTIONS.items()}
    _settle_treatment(settings)
    if not check_one_adjustment(settings):
        settings["weighting"] = "logistic"
    if settings["tmle"]:
        settings |= {"augment": "tmle", "tmle": None}
    for name, needed in _NEEDS.items():
        is_off = settings[name] is False and OPTIONS[name].form is forms.SWITCH
        if settings[name] is not None and not is_off and not settings[needed]:
            raise needless(name, needed)
    return settings


def needless(name: str, needed: str) -> InputError:
    remedy = mention(needed, "True" if OPTIONS[needed].form is forms.SWITCH else "")
    fault = "{x} has no effect without {y}. Add {remedy}, or leave it out."
    return refusal(fault, x=mention(name), y=mention(needed), remedy=remedy)


def check_one_adjustment(settings: Settings) -> bool:
    """Refuse two, and say whether there is one."""
    asked = list(map(mention, chosen(settings, ["weighting", *ADJUSTMENT_SETTINGS])))
    if len(asked) > 1:
        raise refusal(
            "{x} and {y} are different ways to adjust. Keep one, and put the other in "
            "{comparisons=} if you want both.",
            x=asked[0],
            y=asked[1],
        )
    return bool(asked)


def _settle_treatment(settings: dict[str, Any]) -> None:
    """Turn on the switch that a setting implies."""
    asked = {}
    for switch, names in TREATMENT_SETTINGS.items():
        if settings[switch]:
            asked[_KINDS[switch]] = mention(switch)
        elif settings[switch] is None and (given := chosen(settings, names)):
            settings[switch] = True
            asked[_KINDS[switch]] = mention(next(iter(given)))
    if len(asked) > 1:
        (a, x), (b, y), *_ = asked.items()
        fault = "{x} is for {a} and {y} for {b}, and a treatment cannot be both. Leave one out."
        raise refusal(fault, x=x, y=y, a=a, b=b)
    if settings["time_varying"] and None in (settings["person"], settings["period"]):
        fault = "{x} is for {a}, which need both {person=} and {period=}. Name those columns."
        raise refusal(fault, x=asked[_KINDS["time_varying"]], a=_KINDS["time_varying"])


def chosen(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that have a value, as keywords for the library."""
    return {name: settings[name] for name in names if settings.get(name) is not None}


def as_list(value: Any) -> list[Any]:
    """One entry may stand in for a list of one."""
    return value if isinstance(value, list) else [] if value is None else [value]
