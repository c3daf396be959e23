"""The forms that an option's value can take, as a flag and in a TOML file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import UnionType
from typing import (
    Any,
    Literal,
    NotRequired,
    TypedDict,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from bayes_psmi.cli import syntax
from bayes_psmi.messages import Message, refusal, suggestion

Level = str | float | bool
Code = str | float
Strategies = dict[str, int | list[int] | str]


class DeltaEntry(TypedDict):
    column: str
    deltas: list[float] | float | str
    arm: NotRequired[Level]
    scale: NotRequired[str]


class SubgroupEntry(TypedDict):
    by: str
    score: NotRequired[str]


class RegressionEntry(TypedDict):
    formula: str
    family: NotRequired[str]
    exponentiate: NotRequired[bool]


class OutcomeEntry(TypedDict, total=False):
    """Its column is under ``outcome``, as the primary one's is, or ``column``, as in Python."""

    outcome: str
    column: str
    event: Level
    time: str
    censored: Level | list[Level]
    person_time: str | float


class ComparisonEntry(TypedDict, total=False):
    """The options of ``estimate``. TOML has no None, so false turns one off."""

    outcome: str
    estimand: str
    weighting: str
    matching: str | Literal[False]
    ratio: int
    replace: bool
    caliper: float | Literal["none", False]
    exact: str | list[str] | Literal[False]
    subclasses: int
    learner: str | Literal[False]
    folds: int | str
    bound: float
    augment: bool | Literal["tmle"]
    tmle: Literal[True]
    variance: str
    truncate: float | Literal[False]
    ci_prob: float
    horizon: float | Literal[False]
    start: float | Literal[False]
    ties: str
    censoring: str | list[str] | Literal[False]
    strategies: Strategies
    pooled: bool
    numerator: str | Literal[False]
    model: str | Literal[False]


@dataclass(frozen=True)
class Form:
    """Typer reads a flag as the type ``flag``, and ``parse`` turns that into the type ``stored``.

    A TOML file holds the type ``stored`` itself, which ``wording`` describes.
    """

    flag: Any
    stored: Any
    wording: str
    parse: Callable[[Any], Any] = lambda value: value


def fits(value: Any, kind: Any, option: Message) -> bool:
    """Whether plain data are of a type. A table with unknown or missing keys is refused by name."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return any(value == part and type(value) is type(part) for part in parts)
    if origin in (UnionType, Union):
        return any(fits(value, part, option) for part in parts)
    if origin is list:
        return isinstance(value, list) and all(fits(item, parts[0], option) for item in value)
    if origin is tuple:
        is_as_long = isinstance(value, list) and len(value) == len(parts)
        return is_as_long and all(fits(*pair, option) for pair in zip(value, parts, strict=True))
    if origin is dict:
        return isinstance(value, dict) and all(fits(x, parts[1], option) for x in value.values())
    if is_typeddict(kind):
        return isinstance(value, dict) and _entry_fits(value, kind, option)
    return type(value) is kind or (kind is float and type(value) is int)


def _entry_fits(entry: dict[str, Any], kind: Any, option: Message) -> bool:
    fields = get_type_hints(kind)
    if unknown := [key for key in entry if key not in fields]:
        hint = suggestion(unknown[0], fields)
        raise refusal("{x} has no {key!r}. {hint:text}", x=option, key=unknown[0], hint=hint)
    if absent := sorted(kind.__required_keys__ - set(entry)):
        raise refusal("Each entry of {x} needs {key!r}. Add it.", x=option, key=absent[0])
    return all(fits(value, fields[key], option) for key, value in entry.items())


def _repeatable(stored: Any, wording: str, parse: Callable[[Any], Any]) -> Form:
    return Form(list[str], stored, wording, parse)


def _codes(flag: str, examples: tuple[str, str]) -> Form:
    by_column = dict[str, Code | list[Code]]
    return _repeatable(
        Code | list[Code | by_column] | by_column,
        'a list such as [-99, "?"], a table such as {bmi = [999]}, or [-99, {bmi = [999]}]',
        partial(syntax.codes, flag, examples),
    )


TEXT = Form(str, str, "text in quotes")
PATH = Form(Path, str, "a path in quotes", str)
SWITCH = Form(bool, bool, "true or false, without quotes")
AUGMENT = Form(bool, bool | Literal["tmle"], 'true or false, without quotes, or "tmle"')
WHOLE = Form(int, int, "a whole number, without quotes")
WHOLE_OR_AUTO = Form(
    str, int | Literal["auto"], 'a whole number without quotes, or "auto"', syntax.whole_or_auto
)
NUMBER = Form(float, float, "a number, without quotes")
CALIPER = Form(str, float | Literal["none", False], 'a number, or "none"', syntax.number_or_none)
LEVEL = Form(str, Level, "one level: text in quotes, a number, true or false")
SOME_LEVELS = _repeatable(
    Level | list[Level], f"{LEVEL.wording}; or a list of them", lambda x: x if x[1:] else x[0]
)
SHEET = Form(str, str | int, "a name in quotes, or a position from 1")
COLUMN = Form(str, str, "one column's name in quotes", syntax.unquote)
COLUMN_OR_NUMBER = Form(
    str, str | float, "a column's name in quotes, or a number", syntax.column_or_number
)
COLUMN_OR_WHOLE = Form(
    str, str | int, "a whole number, or a column's name in quotes", syntax.column_or_whole
)
COLUMNS = _repeatable(str | list[str], 'a list of columns, such as ["sbp", "dbp"]', syntax.items)
TERMS = _repeatable(
    str | list[str], 'a list such as ["sex", "age"] or a formula such as "sex + age"', syntax.terms
)
ROWS = _repeatable(int | list[int], "a list of row numbers, such as [2, 3]", syntax.row_numbers)
ALPHAS = _repeatable(
    list[float], "a list of numbers, such as [0.5, 2]", partial(syntax.numbers, "--alphas")
)
DOSES = _repeatable(
    list[float], "a list of numbers, such as [0, 10, 20]", partial(syntax.numbers, "--at")
)
MISSING_CODES = _codes("--na-values", ("-99", "bmi=998,999"))
KEPT_CODES = _codes("--keep-values", ("null", "region=NA"))
BOUNDS = _repeatable(
    dict[str, tuple[float, float]],
    "a table of two limits for each column, such as {spo2 = [0, 100], cost = [0, inf]}",
    syntax.bounds,
)
APPLIES = _repeatable(dict[str, str], 'a table such as {cigs = "smoker == 1"}', syntax.applies)
ELIGIBLE = _repeatable(dict[str, str], 'a table such as {Adults = "age >= 18"}', syntax.eligible)
STRATEGIES = _repeatable(
    Strategies,
    'a table such as {never = 0, late = [0, 0, 1], "when low" = "cd4 < 350"}',
    syntax.strategies,
)
SECONDARY = _repeatable(
    dict[str, str | OutcomeEntry],
    'a table such as {Weight = "gain", Relapse = {outcome = "relapse", time = "days"}}',
    syntax.secondary,
)
COMPARISONS = _repeatable(
    dict[str, ComparisonEntry],
    "a table for each analysis, such as {Capped = {truncate = 0.99, augment = true}}",
    syntax.comparisons,
)
FAMILIES = _repeatable(dict[str, str], 'a table such as {bmi = "lognormal"}', syntax.families)
LEVELS = _repeatable(
    dict[str, list[Code]], 'a table such as {stage = ["mild", "moderate", "severe"]}', syntax.levels
)
LABELS = _repeatable(
    dict[str, str | dict[str, str] | tuple[str, dict[str, str]]],
    'a table such as {age = "Age", sex = ["Sex", {0 = "Male", 1 = "Female"}]}',
    syntax.labels,
)
PRIORS = _repeatable(
    dict[str, str], 'a table such as {coefficients = "Normal(mu=0, sigma=1)"}', syntax.priors
)
PRIOR_SETS = _repeatable(
    dict[str, dict[str, str]],
    'a table for each set, such as {sceptical = {coefficients = "Normal(sigma=0.5)"}}',
    syntax.prior_sets,
)
DELTAS = _repeatable(
    list[DeltaEntry] | DeltaEntry,
    'tables such as [{column = "bmi", deltas = [-2, 0, 2], arm = "treated"}]',
    syntax.deltas,
)
SUBGROUPS = _repeatable(
    list[str | SubgroupEntry] | str | SubgroupEntry,
    'a list such as ["sex", {by = "race", score = "pooled"}]',
    syntax.subgroups,
)
REGRESSIONS = _repeatable(
    list[str | RegressionEntry] | str | RegressionEntry,
    "a list of formulas, each of which may have a family, and exponentiate as true or false",
    syntax.regressions,
)
