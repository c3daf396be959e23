"""Terms of a regression: products of factors, each a function of the table's columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition
from bayes_psmi.formula.expressions import Expression, Function, Variable
from bayes_psmi.formula.splines import Basis
from bayes_psmi.numerics.arrays import Values
from bayes_psmi.runtime.limits import check_limit


@dataclass(frozen=True, eq=False)
class Numeric:
    """A number computed from columns, or a basis expansion of it."""

    label: str
    variables: frozenset[str]
    expression: Expression
    basis: Basis | None = None

    @property
    def names(self) -> list[str]:
        if self.basis is None or self.basis.size == 1:
            return [self.label]
        return [f"{self.label}[{j + 1}]" for j in range(self.basis.size)]

    def columns(self, values: Values, xp: Any) -> list[Any]:
        x = self.expression.evaluate(values, xp)
        return [x] if self.basis is None else self.basis(x, xp)


@dataclass(frozen=True, eq=False)
class Indicators:
    """One 0/1 column for each of ``codes``."""

    label: str
    variable: str
    codes: tuple[float, ...]
    levels: tuple[Any, ...]

    @classmethod
    def of(cls, column: Column, label: str) -> "Indicators":
        """Indicators of every observed value of a column."""
        codes = np.unique(column.observed).tolist()
        check_limit("levels", len(codes), f"The term {label!r}", "Use the column as a number.")
        return cls(label, column.name, tuple(codes), tuple(column.label(code) for code in codes))

    @property
    def variables(self) -> frozenset[str]:
        return frozenset([self.variable])

    @property
    def names(self) -> list[str]:
        return [f"{self.label}[{level}]" for level in self.levels]

    def only(self, which: slice) -> "Indicators":
        return replace(self, codes=self.codes[which], levels=self.levels[which])

    def columns(self, values: Values, xp: Any) -> list[Any]:
        x = values[self.variable]
        equal = np.equal if xp is np else xp.eq
        return [equal(x, np.float64(code)).astype("float64") for code in self.codes]


@dataclass(frozen=True, eq=False)
class Centred:
    """A factor of one column, as its deviation from ``centre``."""

    factor: "Factor"
    centre: float

    @property
    def label(self) -> str:
        return self.factor.label

    @property
    def variables(self) -> frozenset[str]:
        return self.factor.variables

    @property
    def names(self) -> list[str]:
        return self.factor.names

    def columns(self, values: Values, xp: Any) -> list[Any]:
        return [self.factor.columns(values, xp)[0] - self.centre]


Factor = Numeric | Indicators | Centred


@dataclass(frozen=True, eq=False)
class Term:
    """All products of its factors' columns, except the ``dropped`` ones.

    With ``conditions``, each column is first made blank wherever it does not apply.
    """

    factors: tuple[Factor, ...]
    dropped: frozenset[str] = frozenset()
    conditions: tuple[Condition, ...] = ()

    @cached_property
    def label(self) -> str:
        return ":".join(factor.label for factor in self.factors)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(
            *(factor.variables for factor in self.factors),
            *(each.variables for each in self.conditions),
        )

    @cached_property
    def _all_names(self) -> list[str]:
        return [":".join(parts) for parts in product(*(factor.names for factor in self.factors))]

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self._all_names if name not in self.dropped]

    @property
    def is_plain(self) -> bool:
        """Whether this is one column as it stands, or the indicators of one."""
        return len(self.factors) == 1 and _is_plain(self.factors[0])

    def is_linear_in(self, name: str) -> bool:
        """Whether a column enters at most once, and as it stands."""
        using = [factor for factor in self.factors if name in factor.variables]
        return len(using) <= 1 and all(map(_is_plain, using))

    def is_monotone_in(self, name: str) -> bool:
        """Whether a column enters at most once, and as it stands or through a log or the like."""
        using = [factor for factor in self.factors if name in factor.variables]
        return len(using) <= 1 and all(map(_is_monotone, using))

    def columns(
        self, values: Values, xp: Any = np, known: dict[Factor, list[Any]] | None = None
    ) -> list[Any]:
        """One array for each of ``names``. Terms with a factor in common can share ``known``."""
        for condition in self.conditions:
            values = {**values, condition.column: condition.apply(values, xp)}
        known = {} if known is None or self.conditions else known
        found: list[Any] = []
        for factor in self.factors:
            if factor not in known:
                known[factor] = factor.columns(values, xp)
            found = [a * b for a in found for b in known[factor]] if found else known[factor]
        if not self.dropped:
            return found
        named = zip(self._all_names, found, strict=True)
        return [x for name, x in named if name not in self.dropped]


def _is_plain(factor: Factor) -> bool:
    if not isinstance(factor, Numeric):
        return isinstance(factor, Indicators)
    return isinstance(factor.expression, Variable) and factor.basis is None


def _is_monotone(factor: Factor) -> bool:
    match factor:
        case Centred():
            return _is_monotone(factor.factor)
        case Numeric(expression=Function(name=name, argument=Variable()), basis=None):
            return name != "abs"
    return _is_plain(factor)


def plain_factor(column: Column) -> Factor:
    """A column as it stands: its numbers, or an indicator for each of its levels."""
    if column.levels is None:
        return Numeric(column.name, frozenset([column.name]), Variable(column.name))
    return Indicators.of(column, column.name)


def main_effect(column: Column) -> Term:
    """The term of a column named on its own; the first level is the reference."""
    factor = plain_factor(column)
    return Term((factor.only(slice(1, None)) if isinstance(factor, Indicators) else factor,))
