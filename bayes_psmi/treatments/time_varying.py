"""A treatment that is decided anew in each period, and the strategies for deciding it."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import same_label
from bayes_psmi.formula.conditions import condition_expression, condition_variables, parse_condition
from bayes_psmi.formula.expressions import Expression
from bayes_psmi.formula.history import Histories, Lag, Sum, table_columns, unfolded
from bayes_psmi.messages import InputError, Note, joined, refusal, remark, say
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.numerics.moments import standardised_differences
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.treatments.base import Treatment

IN_STRATEGY = "In the strategy {name!r}: {why}"
_STOPS, _STARTS, _FIXED = (0.0,), (1.0,), (0.0, 1.0)
"""The absorbing levels if people only stop, only start, or do neither."""
_OWN_CODES = (("0", "1"), ("0.0", "1.0"), ("False", "True"))
_SEEN: dict[Any, str] = {_STOPS: "start", _STARTS: "stop", _FIXED: "start or stop"}
_DECIDED: dict[Any, str] = {_STOPS: "until it stops", _STARTS: "until it starts", _FIXED: "there"}


@dataclass(frozen=True)
class TimeVarying:
    """A treatment that can change, for ``treatment=bp.TimeVarying("treated", "id", "year")``.

    The data are long, with a row for each person and period. Within a period the confounders come
    first, then the treatment, then the outcome, and then any dropout. ``confounders`` is the
    formula of the treatment's model, and may use ``lag(x)``, ``lag(x, 2)``, ``first(x)`` and
    ``cumsum(x)``. A lag from before the first period is 0. In formulas and strategies, the
    treatment is 1 for the treated and otherwise 0.

    With ``time`` naming the period's column, the outcome is an event in each period. Otherwise it
    is read from each person's last row. ``censoring`` is the formula of the model for dropout.

    Parameters
    ----------
    column
        The name of the treatment's column, which has two levels and may have missing values.
    person, period
        The names of the columns that say whose row it is, and of which period.
    strategies
        What is compared, by name: 0 or 1 throughout, a list with one of those for each period, or a
        condition such as ``"cd4 < 350"``, which says in which periods to treat. The first is the
        reference. By default, ``{"never": 0, "always": 1}``.
    pooled
        Whether one model for the treatment, and one for dropout, serves all periods. Otherwise each
        period has its own, without the terms that are constant or redundant in it.
    numerator
        The formula of a model that stabilises the weights, such as ``"lag(treated) + sex"``.
    model
        The formula of a marginal structural model, such as ``"cumsum(treated)"``. By default a
        strategy's mean or risk is the weighted one among those who followed it.
    dropout
        A column that is 1 in the last row of those who were lost. Others whose rows end early then
        count as having reached the end of the study, which ``censoring`` does not model.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> data = bp.datasets.clinic(500, missing=False)
    >>> treatment = bp.TimeVarying("treated", "id", "visit")
    >>> confounders = "marker + lag(treated) + C(visit)"
    >>> result = bp.analyze(data, treatment, "event", confounders, time="visit")
    >>> result.summary().loc["MIte"].index[0]
    ('always vs never', 'RD')
    """

    column: str
    person: str
    period: str
    strategies: Mapping[str, Any] | None = None
    pooled: bool = True
    numerator: str | None = None
    model: str | None = None
    dropout: str | None = None

    def __post_init__(self) -> None:
        for name in ("column", "person", "period", "numerator", "model", "dropout"):
            value, is_needed = getattr(self, name), name in ("column", "person", "period")
            if not (isinstance(value, str) and value.strip()) and (is_needed or value is not None):
                kind = "a formula" if name in ("numerator", "model") else "the name of a column"
                raise InputError(f"TimeVarying takes {kind} as its {name}, not {value!r}.")
        if not isinstance(self.pooled, bool | np.bool_):
            raise InputError(f"pooled must be True or False, not {self.pooled!r}.")
        given = {"never": 0, "always": 1} if self.strategies is None else self.strategies
        is_named = isinstance(given, Mapping) and all(
            isinstance(x, str) and x.strip() for x in given
        )
        if not is_named or len(given) < 2:
            raise refusal(
                "{strategies=} must name at least two, as in {example:text}; not {given!r}.",
                example='{"never": 0, "always": 1}',
                given=given,
            )
        object.__setattr__(self, "pooled", bool(self.pooled))
        object.__setattr__(self, "strategies", {k: _plain(k, x) for k, x in given.items()})

    def _conditions(self) -> list[str]:
        """The table's columns that the strategies' conditions name."""
        found: list[str] = []
        for name, given in (self.strategies or {}).items():
            if isinstance(given, str):
                with within(IN_STRATEGY, name=name):
                    text, calls = unfolded(given)
                    found += table_columns(condition_variables(text), calls)
        return list(dict.fromkeys(found))


def _plain(name: str, given: Any) -> int | list[int] | str:
    def is_binary(x: Any) -> bool:
        return isinstance(x, Number | np.bool_) and any(same_label(x, y) for y in (0, 1))

    if is_binary(given):
        return int(given)
    if isinstance(given, str) and any(sign in given for sign in ("<", ">", "=", " in ")):
        return given
    is_list = types.is_list_like(given) and not isinstance(given, Mapping | set | frozenset)
    if is_list and (steps := list(given)) and all(map(is_binary, steps)):
        return [int(x) for x in steps]
    raise refusal(
        "The strategy {name!r} is {given!r}. It must be 0 for untreated, 1 for treated, a list of "
        "those by period, or a condition such as {example:text}.",
        name=name,
        given=given,
        example='"cd4 < 350"',
    )


@dataclass(frozen=True, eq=False)
class Strategies(Treatment):
    """The column is coded 0/1. Its ``arms`` divide the rows, and its regimes are the strategies.

    Attributes
    ----------
    absorbing
        The codes that nobody was seen to leave, such as 1 if nobody stops. Whoever has one of them
        in a period has nothing left to decide.
    plans
        For each strategy, the treatment by period, or else its condition.
    histories
        Those that the conditions need.
    """

    given: TimeVarying
    absorbing: tuple[float, ...]
    plans: Mapping[str, Array | Expression]
    histories: Histories

    kind, changeable = "time_varying", ("strategies", "pooled", "numerator", "model")
    sides = (0, 1)

    @classmethod
    def of(
        cls,
        column: Column,
        given: TimeVarying,
        absorbing: tuple[float, ...],
        panel: Panel,
        columns: Mapping[str, Column],
    ) -> "Strategies":
        """``columns`` are the study's, as a formula reads them."""
        plans, histories = dict[str, Array | Expression](), Histories(panel)
        for name, plan in (given.strategies or {}).items():
            with within(IN_STRATEGY, name=name):
                if isinstance(plan, str):
                    text, calls = unfolded(plan)
                    histories = histories.reading(calls, columns)
                    _check_condition(text, column.name, histories)
                    plans[name] = condition_expression(text, histories.columns(columns))
                else:
                    plans[name] = _by_period(plan, panel.periods, absorbing)
        fixed = [(name, x.tolist()) for name, x in plans.items() if isinstance(x, np.ndarray)]
        for k, (name, plan) in enumerate(fixed):
            if same := [other for other, x in fixed[:k] if x == plan]:
                raise refusal(
                    "The strategies {a!r} and {b!r} are the same. Keep one.", a=same[0], b=name
                )
        return cls(column, given, absorbing, plans, histories)

    @property
    def panel(self) -> Panel:
        return self.histories.panel

    @cached_property
    def regimes(self) -> tuple[str, ...]:
        return tuple(self.plans)

    @property
    def arms(self) -> tuple[str, ...]:
        return "treated", "control"

    @cached_property
    def contrasts(self) -> dict[str, tuple[str, str]]:
        reference, *others = self.regimes
        return {f"{name} vs {reference}": (name, reference) for name in others}

    @property
    def treated(self) -> Any:
        return self.column.label(1)

    @property
    def control(self) -> Any:
        return self.column.label(0)

    @property
    def settings(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self.given).items() if name != "column"}

    @property
    def rules(self) -> list[str]:
        """The strategies that are conditions."""
        return [name for name, plan in self.plans.items() if not isinstance(plan, np.ndarray)]

    def followers(self, z: Array) -> Array:
        return np.array([z, 1 - z])

    def imbalance(self, x: Array, z: Array, weights: Array, binary: Array) -> Array:
        """The treated minus the untreated."""
        return standardised_differences(x, self.followers(z) * weights, binary, [(0, 1)])[0]

    def deciding(self, z: Array) -> Array:
        """The rows in which the treatment could go either way."""
        return (self.panel.position == 0) | ~np.isin(self.panel.lagged(z), self.absorbing)

    def prescribed(self, name: str, values: Values, position: Array | int, before: Array) -> Array:
        """What a strategy gives in some rows, which have those values and treatments ``before``."""
        if isinstance(plan := self.plans[name], np.ndarray):
            return np.broadcast_to(plan[position], before.shape)
        is_settled = (np.asarray(position) > 0) & np.isin(before, self.absorbing)
        return np.where(is_settled, before, plan.evaluate(values, np) > 0)

    def following(self, values: Values) -> Array:
        """For each strategy, the rows of a completed data set that have followed it throughout."""
        panel, z, values = self.panel, values[self.column.name], self.histories.values(values)
        given = [self.prescribed(x, values, panel.position, panel.lagged(z)) for x in self.regimes]
        return panel.running(np.array(given) != z) == 0

    def describe(self) -> str:
        return f"{self.treated!r} against {self.control!r} in each period{self.compared()}"

    def compared(self) -> str:
        return f", under the strategies {joined([repr(name) for name in self.regimes])}"

    def notes(self) -> Iterator[Note]:
        name = self.column.name
        if self.absorbing:
            yield remark(
                "absorbing_treatment",
                "Nobody is seen to {change} {name:column} after the first period, so its model is "
                "fitted only {rows}.",
                name=name,
                change=_SEEN[self.absorbing],
                rows=_DECIDED[self.absorbing],
            )
        if (str(self.control), str(self.treated)) not in _OWN_CODES:
            yield remark(
                "treatment_codes",
                "In strategies and formulas, {name:column} is 1 for {treated:level|name} and 0 for "
                "{control:level|name}.",
                name=name,
                treated=self.treated,
                control=self.control,
            )
        meanings = {
            (): "in each period in which its condition holds, and in no other",
            _STARTS: "from the first period in which its condition holds",
            _STOPS: "until the first period in which its condition fails",
            _FIXED: "throughout if its condition holds in the first period",
        }
        advice = say(
            ' To go on treating once it has held, add "or {x:text} == 1".', x=f"lag({name})"
        )
        for rule in self.rules:
            looks_back = name in self.histories.sources(self._named(rule))
            needed = self.histories.behind(self._named(rule)).each.values()
            lagged = self.histories.sources(x.name for x in needed if isinstance(x, Lag)) - {name}
            yield remark(
                "strategy_rule",
                "The strategy {rule!r} treats {when}.{start}{advice}",
                start=say(" A lag from before the first period is 0 in it.") * bool(lagged),
                rule=rule,
                when=meanings[self.absorbing],
                advice=advice * (not self.absorbing and not looks_back),
            )

    def _named(self, rule: str) -> list[str]:
        return condition_variables(unfolded(self.settings["strategies"][rule])[0])


def _check_condition(text: str, treatment: str, histories: Histories) -> None:
    tree, names = parse_condition(text)
    if treatment in histories.sources(names.values(), present=True):
        raise refusal(
            "A condition cannot use the treatment of the period that it decides. Use {lag:text}.",
            lag=f"lag({treatment})",
        )
    coded = {
        key
        for key, name in names.items()
        if histories.sources([name]) == {treatment}
        and not any(isinstance(x, Sum) for x in histories.behind([name]).each.values())
    }
    for node in ast.walk(tree):
        match node:
            case ast.Compare(
                left=ast.Name(id=key), ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(x)]
            ) if key in coded and x not in (0, 1):
                raise refusal(
                    "In a condition, {name:column} is 1 for treated and 0 for untreated, whatever "
                    "its levels are. Compare it with one of those.",
                    name=treatment,
                )


def _by_period(plan: int | list[int], periods: int, absorbing: tuple[float, ...]) -> Array:
    if isinstance(plan, list) and len(plan) != periods:
        raise refusal(
            "Its list has {given:number} periods, and the data have {periods:number}. Give a "
            "treatment for each.",
            given=len(plan),
            periods=periods,
        )
    steps = np.broadcast_to(np.array(plan, float), periods)
    if (np.isin(steps[:-1], absorbing) & (np.diff(steps) != 0)).any():
        raise refusal(
            "It changes the treatment in a way that is impossible here, since nobody in the data "
            "is seen to {change} it after the first period. Change the strategy.",
            change=_SEEN[absorbing],
        )
    return steps
