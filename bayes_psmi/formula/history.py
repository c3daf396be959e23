"""Functions of a person's history, such as ``lag(x)``, as further columns of long data.

A formula that has been ``unfolded`` names them in backticks, so its terms are functions of one row.
Each is written three ways: for whole columns, for the rows that follow a changed cell, and for a
simulation that goes forward a period at a time.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.expressions import Variable
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.terms import Numeric
from bayes_psmi.messages import refusal
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.numerics.panel import Panel

_TOKEN = re.compile(
    r"""`[^`]*` | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*'
      | (?<![\w.])(?P<call>lag|first|cumsum)\s*\( | [()]""",
    re.VERBOSE,
)
_STEPS = re.compile(r"(?s)(.*),\s*(?:[kn]\s*=)?([^,()`]*)")


def _taken(x: Any, rows: Array, xp: Any) -> Any:
    """PyTensor would look at each element of a bare array of positions."""
    return x[rows if xp is np else xp.constant(rows)]


class Window(NamedTuple):
    """Some ``rows`` of the ``whole`` panel, as a panel of their ``own``.

    Each of its people starts at a changed cell. Their rows are consecutive, but for a last row.
    """

    whole: Panel
    rows: Array
    own: Panel

    @property
    def steps(self) -> Array:
        """The periods from each row's cell to it."""
        return self.rows - self.rows[self.own.firsts][self.own.person]


@dataclass(frozen=True, eq=False)
class History(ABC):
    """A function over time of ``inner``, which is a function of one row."""

    name: str
    inner: Numeric

    def own(self, values: Values, xp: Any = np) -> Any:
        return self.inner.columns(values, xp)[0]

    @abstractmethod
    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        """In every row, from ``inner`` in every row."""

    @abstractmethod
    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        """From what it was ``before``, once ``inner`` has gone from ``old`` to ``new``."""

    @abstractmethod
    def latest(self, past: Sequence[Array], before: Array) -> Array:
        """From ``inner`` in every period so far, and what it was in the period ``before``."""

    def reach(self, *, from_first: bool) -> float:
        """For how many further periods a change in ``inner`` is felt, but for a last row."""
        return 0


class Present(History):
    """``inner`` itself, under a name."""

    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        return x

    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        return new

    def latest(self, past: Sequence[Array], before: Array) -> Array:
        return past[-1]


@dataclass(frozen=True, eq=False)
class Lag(History):
    """From before the first period it is 0, which for categories is the first of them."""

    steps: int = 1

    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        rows = np.maximum(np.arange(panel.rows) - self.steps, 0)
        return xp.where(panel.position >= self.steps, _taken(x, rows, xp), 0.0)

    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        follows = (window.own.position >= self.steps) & (window.steps == window.own.position)
        return np.where(follows, np.roll(new, self.steps, axis=-1), before)

    def latest(self, past: Sequence[Array], before: Array) -> Array:
        """Here ``past`` ends with the period before."""
        return past[-self.steps] if len(past) >= self.steps else np.zeros_like(before)

    def reach(self, *, from_first: bool) -> float:
        return self.steps


class First(History):
    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        return _taken(x, panel.firsts[panel.person], xp)

    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        starts = window.own.firsts[window.own.person]
        return np.where(window.whole.position[window.rows[starts]] == 0, new[..., starts], before)

    def latest(self, past: Sequence[Array], before: Array) -> Array:
        return past[0]

    def reach(self, *, from_first: bool) -> float:
        return math.inf if from_first else -math.inf


class Sum(History):
    """Up to and including the present period."""

    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        if xp is np:
            return panel.running(x)
        totals = xp.cumsum(x)
        return totals - _taken(totals - x, panel.firsts[panel.person], xp)

    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        return before + window.own.running(new - old)

    def latest(self, past: Sequence[Array], before: Array) -> Array:
        return before + past[-1]

    def reach(self, *, from_first: bool) -> float:
        return math.inf


class Mean(Sum):
    """Over all of a person's periods. It stands in their last row, and is 0 in the others."""

    def whole(self, x: Any, panel: Panel, xp: Any = np) -> Any:
        return super().whole(x, panel, xp) * (panel.is_last / (1 + panel.position))

    def changed(self, before: Array, old: Array, new: Array, window: Window) -> Array:
        whole, rows = window.whole, window.rows
        share = whole.is_last[rows] / (1 + whole.position[rows])
        return before + share * window.own.running(new - old)

    def latest(self, past: Sequence[Array], before: Array) -> Array:
        return before + (past[-1] - before) / len(past)

    def reach(self, *, from_first: bool) -> float:
        return 0


class Call(NamedTuple):
    """``function(argument, steps)``, whose argument has been unfolded."""

    function: str
    argument: str
    steps: int


def unfolded(text: str) -> tuple[str, dict[str, Call]]:
    """With each call of a history's function as a name in backticks. Inner calls come first."""
    calls: dict[str, Call] = {}
    pieces, opened, end = [""], list[str | None](), 0
    for match in _TOKEN.finditer(text):
        pieces[-1] += text[end : match.start()]
        end = match.end()
        if match["call"] or match[0] == "(":
            opened.append(match["call"])
            pieces.append("")
        elif match[0] == ")" and opened:
            function, inside = opened.pop(), pieces.pop()
            if function is None:
                pieces[-1] += f"({inside})"
                continue
            call = _call(function, inside.strip())
            name = f"{function}({call.argument}{f', {call.steps}' * (call.steps > 1)})"
            calls[name := name.replace("`", "")] = call
            pieces[-1] += f"`{name}`"
        else:
            pieces[-1] += match[0]
    return ("(".join(pieces) + text[end:], calls)


def _call(function: str, inside: str) -> Call:
    argument, steps = match.groups() if (match := _STEPS.fullmatch(inside)) else (inside, "1")
    if not (argument.strip() and steps.strip().isdecimal() and int(steps)) or (
        match and function != "lag"
    ):
        raise refusal(
            "The term {term:column} cannot be used. Write lag(x), first(x) or cumsum(x), or give a "
            "lag a whole number of periods above 0, as in lag(x, 2).",
            term=f"{function}({inside})".replace("`", ""),
        )
    return Call(function, argument.strip(), int(steps))


def table_columns(named: Iterable[str], calls: Mapping[str, Call]) -> list[str]:
    """The table's own columns behind those ``named`` in an unfolded text."""
    found: list[str] = []
    for name in named:
        inner = parse_formula(f"I({calls[name].argument})").variables if name in calls else None
        found += [name] if inner is None else table_columns(inner, calls)
    return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Histories:
    """By name, each after those that it needs."""

    panel: Panel
    each: Mapping[str, History] = field(default_factory=dict)

    def having(self, more: Iterable[History]) -> "Histories":
        new = {x.name: x for x in more if x.name not in self.each}
        return replace(self, each={**self.each, **new})

    def reading(self, calls: Mapping[str, Call], columns: Mapping[str, Column]) -> "Histories":
        """With the ``calls`` too, which are of the table's ``columns``."""
        found = self
        for name, (function, argument, steps) in calls.items():
            known = found.columns(columns)
            if (bare := argument.strip("`")) in known:
                inner = Numeric(bare, frozenset([bare]), Variable(bare))
            else:
                (factor,) = parse_formula(f"I({argument})").terms(known)[0].factors
                assert isinstance(factor, Numeric)
                inner = replace(factor, label=argument.replace("`", ""))
            if function == "cumsum" and bare in known and known[bare].levels is not None:
                raise refusal(
                    "{name:column} holds categories, which have no sum. Count the periods with one "
                    "of them, as in {example:text}.",
                    name=bare,
                    example=f"cumsum({argument} == {known[bare].label(1)!r})",
                )
            kinds = {"first": First(name, inner), "cumsum": Sum(name, inner)}
            found = found.having([kinds.get(function) or Lag(name, inner, steps)])
        return found

    def values(self, values: Values, xp: Any = np) -> dict[str, Any]:
        """Those given, and every history that they allow."""
        found = dict(values)
        for name, history in self.each.items():
            if name not in found and history.inner.variables <= found.keys():
                found[name] = history.whole(history.own(found, xp), self.panel, xp)
        return found

    def columns(self, columns: Mapping[str, Column]) -> dict[str, Column]:
        """The same, with a gap wherever a history needs a missing value."""
        found = dict(columns)
        for name, history in self.each.items():
            used = {x: found[x].values for x in history.inner.variables}
            with np.errstate(all="ignore"):
                x = history.own(used)
            lacking = np.any([np.isnan(each) for each in used.values()], axis=0)
            if undefined := np.count_nonzero(~np.isfinite(x) & ~lacking):
                raise refusal(
                    "The term {name:column} is infinite or undefined in {n:count|row}, as the log "
                    "of zero is. Shift the column, as in log(x + 1), or use another term.",
                    name=name,
                    n=undefined,
                )
            inner = history.inner
            is_bare = isinstance(inner.expression, Variable) and inner.basis is None
            levels = found[min(used)].levels if is_bare and not isinstance(history, Sum) else None
            whole = history.whole(np.where(lacking, np.nan, x), self.panel)
            found[name] = Column(name, whole, levels)
        return found

    def sources(self, names: Iterable[str], *, present: bool = False) -> frozenset[str]:
        """The table's columns behind some names, or those needed in the ``present`` period."""
        found: set[str] = set()
        for name in names:
            if (history := self.each.get(name)) is None:
                found.add(name)
            elif not (present and isinstance(history, Lag)):
                found |= self.sources(history.inner.variables, present=present)
        return frozenset(found)

    def behind(self, names: Iterable[str]) -> "Histories":
        """Only those that some names need."""
        needed = set(names)
        for name, history in reversed(list(self.each.items())):
            needed |= history.inner.variables if name in needed else set()
        return replace(self, each={k: x for k, x in self.each.items() if k in needed})

    def reaches(self, column: str, *, from_first: bool) -> dict[str, float]:
        """For a column and each history that it changes, for how many further periods it does."""
        found = {column: 0.0}
        for name, history in self.each.items():
            inner = [found[x] for x in history.inner.variables if x in found]
            if inner and (own := history.reach(from_first=from_first)) >= 0:
                found[name] = max(inner) + own
        return found
