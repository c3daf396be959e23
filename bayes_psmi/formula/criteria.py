"""Conditions on columns that may have gaps, in Kleene's logic of true, false and unknown."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import comparisons, parse_condition
from bayes_psmi.formula.expressions import UnsupportedTermError, called_name, translate
from bayes_psmi.messages import InputError
from bayes_psmi.numerics.arrays import Array, Values

UNKNOWN = 0.5
"""Between false, 0, and true, 1. So "and" is the least of its parts, and "or" the greatest."""
_PRESENCE = {"observed": False, "missing": True}
_Truth = Callable[[Values], Array]


@dataclass(frozen=True, eq=False)
class Criterion:
    """``truth`` takes the values of its ``variables``: those that it compares with something.

    ``observed(x)`` and ``missing(x)`` are about the table as it was given, whatever is imputed.
    """

    text: str
    variables: tuple[str, ...]
    truth: _Truth


def compared_columns(text: str) -> list[str]:
    """The columns whose values the condition needs."""
    tree, names = parse_condition(text)
    skipped = {a for n in ast.walk(tree) if _is_presence(n) for a in ast.walk(n)}
    keys = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in skipped)
    return list(dict.fromkeys(names[key] for key in keys if key in names))


def read_criterion(
    text: str, columns: Mapping[str, Column], gaps: Mapping[str, Array], dates: frozenset[str]
) -> Criterion:
    """``gaps`` marks the empty cells of every column named. The ``dates`` are held as seconds."""
    tree, names = parse_condition(text)
    known = {key: columns[name] for key, name in names.items() if name in columns}

    def truth_of(node: ast.expr) -> _Truth:
        match node:
            case ast.BoolOp(op=join, values=parts):
                each, both = list(map(truth_of, parts)), isinstance(join, ast.And)
                combine = np.minimum if both else np.maximum
                return lambda values: reduce(combine, (part(values) for part in each))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                opposite = truth_of(operand)
                return lambda values: 1 - opposite(values)
            case ast.Call(args=[ast.Name(id=key)], keywords=[]) if _is_presence(node):
                fixed = 1.0 * (gaps[names[key]] == _PRESENCE[str(called_name(node))])
                return lambda values: fixed
        if (simpler := comparisons(node)) is not node:
            return truth_of(simpler)
        if not isinstance(node, ast.Compare) or any(map(_is_presence, ast.walk(node))):
            raise UnsupportedTermError(
                "it must compare columns with values, as in age >= 18 and sex == 'F', or be "
                "observed(x) or missing(x)"
            )
        used = {names[n.id] for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in names}
        if not used:
            raise UnsupportedTermError("a comparison in it names no column")
        expression = translate(_with_seconds(node) if used & dates else node, known)

        def truth(values: Values) -> Array:
            with np.errstate(all="ignore"):
                holds = expression.evaluate(values, np)
            return np.where(np.any([np.isnan(values[name]) for name in used], 0), UNKNOWN, holds)

        return truth

    try:
        return Criterion(text, tuple(compared_columns(text)), truth_of(tree))
    except UnsupportedTermError as error:
        raise InputError(f"The condition {text!r} cannot be used: {error}.") from None


def seconds(dates: pd.Series) -> Array:
    """Since 1970, on the clock of the dates' own time zone."""
    local = pd.to_datetime(dates).dt.tz_localize(None)
    return (local - pd.Timestamp(0)).dt.total_seconds().to_numpy(float)


def _with_seconds(node: ast.Compare) -> ast.Compare:
    def side(part: ast.expr) -> ast.expr:
        match part:
            case ast.Name():
                return part
            case ast.Constant(value=str(text)):
                day = pd.to_datetime(pd.Series([text]), format="ISO8601", errors="coerce")
                if day.notna().all():
                    return ast.Constant(float(seconds(day)[0]))
        raise UnsupportedTermError("compare a date with a column, or with text like '2020-01-31'")

    return ast.Compare(side(node.left), node.ops, [side(node.comparators[0])])


def _is_presence(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and called_name(node) in _PRESENCE
