"""Conditions such as ``smoker == 1``, which say in which rows a column applies."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.expressions import (
    Constant,
    Expression,
    Operation,
    UnsupportedTermError,
    translate,
)
from bayes_psmi.messages import InputError
from bayes_psmi.numerics.arrays import Values

_TOKEN = re.compile(
    r"""`(?P<name>[^`]*)` | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | (?P<join>&+|\|+)
      | (?<![\w.])(?P<dotted>[^\W\d]\w*+(?:\.\w++)++)(?!\s*\()""",
    re.VERBOSE,
)
_ZERO, _ONE = Constant(0.0), Constant(1.0)
_FORMS = "compare columns with values, as in smoker == 1 or age >= 50 and sex == 'F'"


@dataclass(frozen=True, eq=False)
class Condition:
    """Where ``expression`` is false, ``column`` does not apply, and holds ``blank``."""

    column: str
    text: str
    variables: frozenset[str]
    expression: Expression
    blank: float

    def holds(self, values: Values, xp: Any = np) -> Any:
        return self.expression.evaluate(values, xp) > 0

    def apply(self, values: Values, xp: Any = np) -> Any:
        """The column, from the values that it would have if it applied."""
        return xp.where(self.holds(values, xp), values[self.column], np.float64(self.blank))


def parse_condition(text: Any) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, and the column that each of its names stands for."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match["join"]:
            return " and " if "&" in match["join"] else " or "
        if (name := match["dotted"] or match["name"]) is None:
            return match[0]
        quoted[key := f"quoted_{len(quoted)}_"] = name
        return key

    try:
        tree = ast.parse(_TOKEN.sub(stand_in, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(f"The condition {text!r} cannot be read: {_FORMS}.") from None
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    keys = [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
    return tree, {key: quoted.get(key, key) for key in keys}


def condition_variables(text: Any) -> list[str]:
    return list(dict.fromkeys(parse_condition(text)[1].values()))


def condition_expression(text: str, columns: Mapping[str, Column]) -> Expression:
    """An expression that is 1 where the condition holds, and 0 elsewhere."""
    tree, names = parse_condition(text)
    try:
        if not names:
            raise UnsupportedTermError("it names no column")
        return _logical(tree, {key: columns[name] for key, name in names.items()})
    except UnsupportedTermError as error:
        raise InputError(f"The condition {text!r} cannot be used: {error}.") from None


def _logical(node: ast.expr, columns: Mapping[str, Column]) -> Expression:
    match node:
        case ast.BoolOp(op=join, values=parts):
            combine = partial(Operation, ast.Mult if isinstance(join, ast.And) else ast.Add)
            return Operation(ast.Gt, reduce(combine, (_logical(x, columns) for x in parts)), _ZERO)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return Operation(ast.Sub, _ONE, _logical(operand, columns))
        case ast.Compare() if (simpler := comparisons(node)) is not node:
            return _logical(simpler, columns)
        case ast.Compare():
            return translate(node, columns)
    raise UnsupportedTermError(f"it must {_FORMS}")


def comparisons(node: ast.expr) -> ast.expr:
    """``x in [a, b]`` and ``a < x < b`` in terms of single comparisons. Any other is as it was."""
    match node:
        case ast.Compare(
            left=left,
            ops=[ast.In() | ast.NotIn() as test],
            comparators=[ast.List(elts=items) | ast.Tuple(elts=items)],
        ) if items:
            either = ast.BoolOp(ast.Or(), [ast.Compare(left, [ast.Eq()], [x]) for x in items])
            return either if isinstance(test, ast.In) else ast.UnaryOp(ast.Not(), either)
        case ast.Compare(left=left, ops=[_, _, *_] as tests, comparators=rights):
            links = zip([left, *rights], tests, rights, strict=False)
            return ast.BoolOp(ast.And(), [ast.Compare(a, [t], [b]) for a, t, b in links])
    return node


def gates_of(conditions: Mapping[str, Condition]) -> frozenset[str]:
    """The columns on which any of the conditions depends."""
    return frozenset().union(*(each.variables for each in conditions.values()))
