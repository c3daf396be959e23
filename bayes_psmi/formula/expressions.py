"""Arithmetic on columns, from a closed set of operations. No text is ever run as code.

An expression is evaluated with a namespace ``xp``, NumPy or ``pytensor.tensor``, so the score,
the PyMC model and its step methods share one definition of every term.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, listing
from bayes_psmi.numerics.arrays import Values

FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    # On PyTensor variables, == compares identities and not values.
    ast.Eq: lambda a, b: (a >= b) & (a <= b),
    ast.NotEq: lambda a, b: (a > b) | (a < b),
}


class UnsupportedTermError(Exception):
    """Why part of a term cannot be used; the caller adds the term's name."""

    def __init__(self, why: str | Message) -> None:
        super().__init__(why)
        self._message = why if isinstance(why, Message) else None


@dataclass(frozen=True)
class Variable:
    name: str

    def evaluate(self, values: Values, xp: Any) -> Any:
        return values[self.name]


@dataclass(frozen=True)
class Constant:
    value: float

    def evaluate(self, values: Values, xp: Any) -> Any:
        return xp.full((), self.value, dtype="float64")


@dataclass(frozen=True)
class Function:
    name: str
    argument: "Expression"

    def evaluate(self, values: Values, xp: Any) -> Any:
        return getattr(xp, self.name)(self.argument.evaluate(values, xp))


@dataclass(frozen=True)
class Operation:
    symbol: type
    left: "Expression"
    right: "Expression"

    def evaluate(self, values: Values, xp: Any) -> Any:
        left, right = self.left.evaluate(values, xp), self.right.evaluate(values, xp)
        if self.symbol in _COMPARISONS:
            return _COMPARISONS[self.symbol](left, right).astype("float64")
        return _ARITHMETIC[self.symbol](left, right)


Expression = Variable | Constant | Function | Operation


def minus(left: Expression, right: Expression) -> Expression:
    return Operation(ast.Sub, left, right)


def squared(base: Expression) -> Expression:
    return Operation(ast.Mult, base, base)


def is_equal(left: Expression, right: Expression) -> Expression:
    return Operation(ast.Eq, left, right)


def called_name(node: ast.expr) -> str | None:
    """``log`` for ``log(x)`` and for ``np.log(x)``; None for what is not a call."""
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np" | "numpy"), attr=name)):
            return name
    return None


def translate(node: ast.expr, columns: Mapping[str, Column]) -> Expression:
    """The expression of a syntax tree whose names are keys of ``columns``."""
    name = called_name(node)
    match node:
        case ast.Name(id=key):
            if columns[key].levels is not None:
                raise UnsupportedTermError(f"{columns[key].name!r} holds categories, not numbers")
            return Variable(columns[key].name)
        case ast.Constant(value=int(number) | float(number)):
            return Constant(float(number))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Operation(ast.Sub, Constant(0.0), translate(operand, columns))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            return Operation(type(op), translate(left, columns), translate(right, columns))
        case ast.Compare(
            left=ast.Name(id=key),
            ops=[ast.Eq() | ast.NotEq() as test],
            comparators=[ast.Constant(value=label)],
        ) if (levels := columns[key].levels) is not None:
            if label not in levels:
                raise UnsupportedTermError(f"{label!r} is not one of the levels {listing(levels)}")
            code = Constant(float(levels.index(label)))
            return Operation(type(test), Variable(columns[key].name), code)
        case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
            return Operation(type(test), translate(left, columns), translate(right, columns))
        case ast.Call(args=[argument], keywords=[]) if name == "I":
            return translate(argument, columns)
        case ast.Call(args=[argument], keywords=[]) if name is not None and name in FUNCTIONS:
            return Function(name, translate(argument, columns))
        case ast.Call(args=[argument], keywords=[]) if name == "square":
            return Operation(ast.Pow, translate(argument, columns), Constant(2.0))
        case ast.Call(args=[base, exponent], keywords=[]) if name == "power":
            return Operation(ast.Pow, translate(base, columns), translate(exponent, columns))
    raise UnsupportedTermError(
        "a term is made of + - * / **, comparisons and the functions "
        f"{', '.join(FUNCTIONS)}, I, C, bs, ns, cr, poly, center and scale"
    )
