"""From the text of a flag to the lists and tables that a TOML file would hold."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bayes_psmi.messages import InputError, Message, refusal

PRIOR_EXAMPLES = "'coefficients=Normal(mu=0, sigma=1)' or 'death~income=Normal(mu=0, sigma=0.1)'"
_NAME = r"\s*(`[^`]*`|[^=]+?)\s*"
_LABELLED = r"\s*(`[^`]*`|.+?)\s*(?<![=<>!])=(?!=)(.+)"
"""A label, and then a condition, which may have an equals sign of its own."""


def split(text: str, separator: str) -> list[str]:
    """The pieces between those separators that stand outside backticks and brackets."""
    pieces, depth = [""], 0
    for token in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth = max(0, depth + (token in ("(", "[")) - (token in (")", "]")))
        if token == separator and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def unquote(text: str) -> str:
    """A name or a code without its backticks, and with spaces as the readers leave them."""
    from bayes_psmi.io.readers.text import tidy

    quoted = re.fullmatch(r"`([^`]*)`", text.strip())
    return tidy(quoted[1] if quoted else text)


def items(given: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may hold commas."""
    return [unquote(item) for text in given or () for item in split(text, ",") if item.strip()]


def once(option: Message | str, pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """The pairs as a dictionary, in which no key may silently replace another."""
    found = {}
    for key, value in pairs:
        if key in found:
            raise refusal("{option} gives {key!r} twice. Keep one.", option=option, key=key)
        found[key] = value
    return found


def column_or_number(text: str) -> str | float:
    """A column whose name is a number is written in backticks."""
    try:
        return float(text)
    except ValueError:
        return unquote(text)


def column_or_whole(text: str) -> str | float:
    return int(text) if re.fullmatch(r"\s*-?\d+\s*", text) else column_or_number(text)


def number_or_none(text: str) -> str | float:
    return "none" if text.strip().lower() == "none" else column_or_number(text)


def whole_or_auto(text: str | int) -> str | int:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise InputError(f"--draws takes a whole number, or auto; not {text!r}.") from None


def terms(given: Sequence[str]) -> str | list[str]:
    """A list of columns, or else the one text, which is a formula or a column's name."""
    return items(given) if len(given) > 1 or len(split(given[0], ",")) > 1 else given[0]


def row_numbers(given: Iterable[str]) -> list[int]:
    rows = items(given)
    if strays := [row for row in rows if not row.isdecimal()]:
        raise InputError(f"--skip-rows takes row numbers, such as 2,3; not {strays[0]!r}.")
    return list(map(int, rows))


def numbers(flag: str, given: Sequence[str]) -> list[float]:
    try:
        return [float(item) for text in given for item in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers with commas between them, such as 0.5,2; "
            f"not {','.join(given)!r}."
        ) from None


def codes(flag: str, examples: tuple[str, str], given: Iterable[str]) -> Any:
    """``-99,?`` for all columns and ``bmi=998,999`` for one."""
    shared, own = list[Any](), dict[str, list[str]]()
    for text in given:
        *column, values = split(text, "=")
        if len(column) > 1 or any(len(split(name, ",")) > 1 for name in column):
            raise InputError(
                f"{flag} {text!r} is not clear. Repeat the option for each column, as in "
                f"{flag} {examples[0]} {flag} {examples[1]}."
            )
        (own.setdefault(unquote(column[0]), []) if column else shared).extend(items([values]))
    return [*shared, own] if shared and own else shared or own


def refuse_decimal_commas(flag: str, given: Iterable[str]) -> None:
    """Where the file has decimal commas, ``99,9`` could be one code or two."""
    for text in given:
        if re.search(r"\d,\d", re.sub("`[^`]*`", "", split(text, "=")[-1])):
            raise InputError(
                f"In {flag} {text!r}, the comma could be a decimal mark. Write a number with "
                "a point, as in 99.9, and repeat the option for several codes."
            )


def families(given: Iterable[str]) -> dict[str, str]:
    """``bmi=lognormal,visits=negative_binomial``."""
    pairs = []
    for item in (item for text in given for item in split(text, ",") if item.strip()):
        column, _, family = item.rpartition("=")
        if not column.strip():
            raise InputError(f"--families takes COLUMN=FAMILY, as in bmi=lognormal; not {item!r}.")
        pairs.append((unquote(column), family.strip()))
    return once("--families", pairs)


def bounds(given: Iterable[str]) -> dict[str, list[float]]:
    """``spo2=0,100``, or ``cost=0,`` with an open end, which becomes infinite."""
    pairs = []
    for text in given:
        column, _, ends = text.rpartition("=")
        try:
            limits = [
                open_end if end.strip() in ("", "None") else float(end)
                for end, open_end in zip(ends.split(","), (-math.inf, math.inf), strict=True)
            ]
        except ValueError:
            raise InputError(
                f"--bounds takes COLUMN=LOW,HIGH, as in spo2=0,100 or cost=0,; not {text!r}."
            ) from None
        pairs.append((unquote(column), limits))
    return once("--bounds", pairs)


def applies(given: Iterable[str]) -> dict[str, str]:
    """``cigs=smoker == 1``."""
    pattern = r"\s*(`[^`]*`|[^=<>!]+?)\s*=(?!=)(.+)"
    form = '--applies takes COLUMN=CONDITION, as in "cigs=smoker == 1"'
    pairs = (_parts(pattern, text, form) for text in given)
    return once("--applies", ((unquote(column), rule.strip()) for column, rule in pairs))


def eligible(given: Iterable[str]) -> dict[str, str]:
    """``Adults=age >= 18``, or a condition alone, which is then its own label."""
    from bayes_psmi.formula.conditions import condition_variables

    form = '--eligible takes LABEL=CONDITION or a condition alone, as in "Adults=age >= 18"'
    pairs = []
    for text in given:
        try:
            condition_variables(text)
            pairs.append((text.strip(), text.strip()))
        except InputError:
            label, rule = _parts(_LABELLED, text, form)
            pairs.append((unquote(label), rule.strip()))
    return once("--eligible", pairs)


def strategies(given: Iterable[str]) -> dict[str, Any]:
    """``never=0``, ``late=0,0,1`` or ``when low=cd4 < 350``."""
    form = (
        '--strategies takes one NAME=PLAN at a time, as in never=0, late=0,0,1 or "low=cd4 < 350"'
    )
    pairs = []
    for text in given:
        name, plan = _parts(_LABELLED, text, form)
        steps = [step.strip() for step in plan.strip(" []").split(",")]
        if all(map(str.isdecimal, steps)):
            plan = list(map(int, steps)) if steps[1:] else int(steps[0])
        elif steps[0].isdecimal():
            raise InputError(f"{form}; not {text!r}.")
        pairs.append((unquote(name), plan.strip() if isinstance(plan, str) else plan))
    return once("--strategies", pairs)


def secondary(given: Iterable[str]) -> dict[str, dict[str, Any]]:
    """``Relapse=relapse``, or a column alone, and then perhaps ``;time=days;censored=lost``."""
    flag, pairs = "--secondary", []
    for text in given:
        first, details = _with_details(flag, text)
        names = split(first, "=")
        if len(names) > 2 or not all(map(str.strip, names)):
            raise InputError(f'{flag} takes LABEL=COLUMN, as in "Weight gain=gain"; not {text!r}.')
        censored = [value for name, value in details if name == "censored"]
        others = (pair for pair in details if pair[0] != "censored")
        entry = once(flag, [("outcome", unquote(names[-1])), *others])
        if censored:
            entry["censored"] = censored if censored[1:] else censored[0]
        if "person_time" in entry:
            entry["person_time"] = column_or_number(entry["person_time"])
        pairs.append((unquote(names[0]), entry))
    return once(flag, pairs)


def comparisons(given: Iterable[str]) -> dict[str, dict[str, Any]]:
    """``Capped:truncate=0.99;augment=true``."""
    flag, pairs = "--comparisons", []
    form = f'{flag} takes LABEL:NAME=VALUE, as in "Overlap:estimand=ATO"'
    for text in given:
        label, rest = _parts(r"\s*(`[^`]*`|[^;]+?)\s*:(\s*[\w-]+\s*=.+)", text, form)
        details = _with_details(flag, f";{rest}", read=str)[1]
        entry = once(flag, ((k, _typed(k, x)) for k, x in details if k != "strategies"))
        if plans := [x for k, x in details if k == "strategies"]:
            entry["strategies"] = strategies(plans)
        pairs.append((unquote(label), entry))
    return once(flag, pairs)


def _typed(name: str, text: str) -> Any:
    """The value of one of an alternative analysis's options."""
    if name == "outcome":
        return unquote(text)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if name in ("numerator", "model"):
        return text
    if name in ("censoring", "exact"):
        return terms([text]) if name == "censoring" else items([text])
    if name in ("ratio", "subclasses", "folds"):
        return column_or_whole(text)
    return number_or_none(text) if name == "caliper" else column_or_number(text)


def levels(given: Iterable[str]) -> dict[str, list[str]]:
    """``stage=mild,moderate,severe``."""
    form = "--levels takes COLUMN=LOWEST,...,HIGHEST, as in stage=mild,moderate,severe"
    pairs = (_parts(f"{_NAME}=(.+)", text, form) for text in given)
    return once("--levels", ((unquote(column), items([order])) for column, order in pairs))


def labels(given: Iterable[str]) -> dict[str, Any]:
    """``age=Age (years)`` for a column, and ``sex:1=Female`` for one of its values."""
    pattern = rf"\s*(`[^`]*`|[^=:]+?)\s*(?::{_NAME})?=(.+)"
    form = '--labels takes COLUMN=LABEL or COLUMN:VALUE=LABEL, as in "age=Age" or "sex:1=Female"'
    columns: dict[str, list[tuple[str | None, str]]] = {}
    for text in given:
        column, value, label = _parts(pattern, text, form)
        key = None if value is None else unquote(value)
        columns.setdefault(unquote(column), []).append((key, label.strip()))
    found: dict[str, Any] = {}
    for column, pairs in columns.items():
        own = once("--labels", ((column, label) for key, label in pairs if key is None))
        values = once(f"--labels for {column!r}", (pair for pair in pairs if pair[0] is not None))
        found[column] = [own[column], values] if own and values else values or own[column]
    return found


def priors(given: Iterable[str], flag: str = "--priors") -> dict[str, str]:
    """``CLASS=Distribution(...)``, or ``SUBMODEL~TERM=Distribution(...)`` for a single term."""
    pairs = []
    for text in given:
        if not (match := re.fullmatch(r"(.+?)=\s*(\w+\s*\((?:[^()]|\([^()]*\))*\))\s*", text)):
            raise InputError(f"{flag} {text!r} cannot be read. Write it as in {PRIOR_EXAMPLES}.")
        pairs.append((match[1].strip(), match[2]))
    return once(flag, pairs)


def prior_sets(given: Iterable[str]) -> dict[str, dict[str, str]]:
    """``sceptical:coefficients=Normal(sigma=0.5)``. Priors with one label make one set."""
    form = '--prior-sets takes LABEL:PRIOR, as in "sceptical:coefficients=Normal(sigma=0.5)"'
    sets: dict[str, list[str]] = {}
    for text in given:
        label, prior = _parts(r"\s*(`[^`]*`|[^:=~]+):(.+)", text, form)
        sets.setdefault(unquote(label), []).append(prior)
    return {label: priors(texts, "--prior-sets") for label, texts in sets.items()}


def deltas(given: Iterable[str]) -> list[dict[str, Any]]:
    """``bmi=-2,0,2`` or ``bmi=Normal(mu=0, sigma=1)``, and then perhaps ``;arm=treated``."""
    flag, entries = "--delta-sensitivity", []
    for text in given:
        first, details = _with_details(flag, text)
        form = f"{flag} takes COLUMN=DELTAS, as in bmi=-2,0,2"
        column, values = _parts(f"{_NAME}=(.+)", first, form)
        shifts = values.strip() if "(" in values else numbers(flag, [values])
        entries.append(once(flag, [("column", unquote(column)), ("deltas", shifts), *details]))
    return entries


def subgroups(given: Iterable[str]) -> list[Any]:
    """``sex,race``, and then perhaps ``;score=pooled``."""
    flag, entries = "--subgroups", list[Any]()
    for text in given:
        first, details = _with_details(flag, text)
        if not (names := items([first])):
            raise InputError(f"{flag} takes columns, as in sex,race; not {text!r}.")
        entries += [once(flag, [("by", name), *details]) if details else name for name in names]
    return entries


def regressions(given: Iterable[str]) -> list[Any]:
    """``death ~ qsmk * sex``, and then perhaps ``;family=poisson;exponentiate=true``."""
    flag, entries = "--regressions", list[Any]()
    for text in given:
        formula, details = _with_details(flag, text)
        entry = once(flag, [("formula", formula), *details])
        if (answer := entry.get("exponentiate", "").lower()) in ("true", "false"):
            entry["exponentiate"] = answer == "true"
        entries.append(entry if details else formula)
    return entries


def _with_details(
    flag: str, text: str, read: Callable[[str], str] = unquote
) -> tuple[str, list[tuple[str, str]]]:
    """What stands before the first semicolon, and each ``name=value`` after one."""
    first, *rest = split(text, ";")
    form = f"After a semicolon, {flag} takes NAME=VALUE"
    pairs = (_parts(r"""\s*([\w-]+)\s*=\s*(["']?)(.+?)\2\s*""", part, form) for part in rest)
    return first.strip(), [(name.replace("-", "_"), read(value)) for name, _, value in pairs]


def _parts(pattern: str, text: str, form: str) -> tuple[Any, ...]:
    if not (match := re.fullmatch(pattern, text, re.DOTALL)):
        raise InputError(f"{form}; not {text!r}.")
    return match.groups()
