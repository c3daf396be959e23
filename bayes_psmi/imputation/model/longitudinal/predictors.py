"""The design of the joint model of long data, with what each term is for.

A repeated measurement predicts on the scale of its own regression. A lognormal one is then an
autoregression of logs, which a simulation can follow for any number of periods.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.expressions import Constant, Function, Variable, is_equal, minus, squared
from bayes_psmi.formula.history import First, Histories, History, Lag, Mean, Present, Sum
from bayes_psmi.formula.terms import Centred, Factor, Indicators, Numeric, Term
from bayes_psmi.imputation.families.base import FiniteLikelihood, FittedFamily
from bayes_psmi.imputation.model.curves import fit_curve, is_curve
from bayes_psmi.imputation.model.longitudinal.families import is_categorical
from bayes_psmi.imputation.model.longitudinal.order import TimeOrder
from bayes_psmi.numerics.arrays import Array

_KNOT_SPACING = 0.2


@dataclass(frozen=True, eq=False)
class Scores:
    """A column's normal scores, as a line between knots. It is flat beyond the observed values."""

    values: Array
    scores: Array
    size = 1

    @classmethod
    def of(cls, observed: Array) -> "Scores":
        values, counts = np.unique(observed, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / observed.size)
        is_knot = np.diff(np.floor(scores / _KNOT_SPACING), prepend=-np.inf) > 0
        is_knot[-1] = True
        return cls(values[is_knot], scores[is_knot])

    def __call__(self, x: Any, xp: Any) -> list[Any]:
        return [xp.interp(x, self.values, self.scores)]


@dataclass(frozen=True)
class Entry:
    """A term, which predicts in the submodels after its ``stage``, or in ``only`` those named.

    One that is ``apart`` has that variable's prior, and no product with the treatment.
    """

    term: Term
    stage: float
    only: frozenset[str] | None = None
    apart: str | None = None


def _numeric(label: str, name: str, expression: Any = None, basis: Any = None) -> Numeric:
    return Numeric(label, frozenset([name]), expression or Variable(name), basis)


@dataclass
class LongPredictors:
    """The stage of a term is the place, from 1, of the last of its columns in the time order."""

    time: TimeOrder
    families: Mapping[str, str]
    fitted: Mapping[str, FittedFamily]
    curves: bool
    histories: dict[str, History] = field(default_factory=dict)
    settled: str | None = None
    """The term that marks the rows with nothing left to decide, if imputing can change those."""

    def _stage(self, name: str) -> float:
        return self.time.order.index(name) + 1 if name in self.time.order else 0

    @property
    def _past(self) -> float:
        """The stage of all that comes from earlier periods."""
        return max(map(self._stage, self.time.baseline), default=0) + 0.5

    def _history(self, kind: Any, label: str, inner: Numeric) -> str:
        name = self.time.unused(label)
        self.histories.setdefault(name, kind(name, inner))
        return name

    def _scaled(self, column: Column) -> tuple[str, Array]:
        """The column or history that stands for a number, with its observed values."""
        name, family = column.name, self.families.get(column.name, "normal")
        is_finite = name in self.fitted and isinstance(
            self.fitted[name].parts[-1].likelihood, FiniteLikelihood
        )
        if name not in self.time.measured or is_finite or family in ("normal", "sinh_arcsinh"):
            return name, column.observed
        inner = _numeric(f"score({name})", name, basis=Scores.of(column.observed))
        if family == "lognormal":
            inner = _numeric(f"log({name})", name, Function("log", Variable(name)))
        return self._history(Present, inner.label, inner), inner.columns(
            {name: column.observed}, np
        )[0]

    def _covariate(self, name: str) -> Iterator[Entry]:
        time, column, stage = self.time, self.time.columns[name], self._stage(name)
        study, is_repeated = time.study, name in time.measured
        outcome = frozenset([study.outcome])
        if is_categorical(time, column):
            now: Factor = Indicators.of(column, name).only(slice(1, None))
            inner, centre = _numeric(name, name), float(column.observed.min())
        else:
            scaled, x = self._scaled(column)
            inner = now = _numeric(scaled, scaled)
            centre = float(x.mean())
            if self.curves and name not in time.clocks and (curve := fit_curve(x)):
                yield Entry(Term((_numeric(f"curve({scaled})", scaled, basis=curve),)), stage)
        yield Entry(Term((now,)), stage)
        about = Centred(now, centre) if isinstance(now, Numeric) else now
        yield Entry(Term((_numeric(time.first, time.first), about)), stage, apart="first")
        if not is_repeated:
            return
        if name in study.modelled_columns:
            last = _numeric(self._last_treatment, self._last_treatment)
            yield Entry(Term((last, about)), stage, frozenset([study.treatment]), "continuing")
        # From before the first period a lag is 0, which after this shift is a typical value.
        shifted = replace(inner, expression=minus(inner.expression, Constant(centre)))
        previous = self._history(Lag, f"previous({inner.label})", shifted)
        start = self._history(First, f"starting({inner.label})", shifted)
        initial = self._history(Lag, f"initial({inner.label})", _numeric(start, start))
        for history, only in ((previous, None), (initial, outcome | {name})):
            factor: Factor = _numeric(history, history)
            if isinstance(now, Indicators):
                factor = Indicators(
                    history, history, tuple(x - centre for x in now.codes), now.levels
                )
            yield Entry(Term((factor,)), self._past, only)
        if not study.kind.is_censored:
            yield from self._means(now, stage, outcome)

    def _means(self, now: Factor, stage: float, only: frozenset[str]) -> Iterator[Entry]:
        """A final outcome can depend on the whole of a person's history."""
        inners = [now] if isinstance(now, Numeric) else []
        if isinstance(now, Indicators):
            own = Variable(now.variable)
            pairs = zip(now.names, now.codes, strict=True)
            inners = [
                _numeric(label, now.variable, is_equal(own, Constant(x))) for label, x in pairs
            ]
        for inner in inners:
            mean = self._history(Mean, f"mean({inner.label})", inner)
            yield Entry(Term((_numeric(mean, mean),)), stage, only)

    @property
    def _last_treatment(self) -> str:
        name = self.time.study.treatment
        self.histories.setdefault(f"lag({name})", Lag(f"lag({name})", _numeric(name, name)))
        return f"lag({name})"

    def _treatment(self) -> Iterator[Entry]:
        study, last = self.time.study, self._last_treatment
        name, absorbing = study.treatment, study.exposure.absorbing
        total = self._history(Sum, f"periods({name})", _numeric(last, last))
        yield from (Entry(Term((_numeric(x, x),)), self._past) for x in (last, total))
        yield Entry(Term((_numeric(name, name),)), self._stage(name))
        if len(absorbing) == 1 and name in study.missing:
            inner = _numeric(name, name, is_equal(Variable(name), Constant(absorbing[0])))
            self.settled = self._history(Lag, f"settled({name})", inner)
            term = Term((_numeric(self.settled, self.settled),))
            yield Entry(term, self._past, frozenset([name]))

    def _periods(self) -> Iterator[Entry]:
        study, first = self.time.study, self.time.first
        name, middle = study.period, Constant(float(study.periods.mean()))
        yield Entry(Term((_numeric(first, first),)), 0, apart="first")
        yield Entry(Term((_numeric(name, name),)), 0)
        bend = _numeric(f"bend({name})", name, squared(minus(Variable(name), middle)))
        yield Entry(Term((bend,)), 0)

    def entries(self) -> list[Entry]:
        """In the design's order. The treatment's formula comes last among its predictors."""
        time, study = self.time, self.time.study
        self.histories = {**study.histories.each}
        found = [*self._periods(), *self._treatment()]
        found += [entry for name in time.covariates for entry in self._covariate(name)]
        stage, labels = self._stage(study.treatment), {entry.term.label for entry in found}
        later = frozenset(time.order[int(stage) - 1 :])
        found += [Entry(x, stage - 0.5, later) for x in study.design.terms if x.label not in labels]
        return sorted(found, key=lambda entry: (entry.stage, is_curve(entry.term)))

    def design(self, entries: list[Entry]) -> tuple[Design, Histories, Array]:
        """With its histories, and its matrix when the gaps hold stand-ins."""
        terms, panel = [entry.term for entry in entries], self.time.study.panel
        histories = Histories(panel, self.histories).behind(x for t in terms for x in t.variables)
        values = histories.values({name: c.values for name, c in self.time.filled.items()})
        design = Design.of(terms, {name: Column(name, x) for name, x in values.items()})
        x, scale, centre = (
            design.matrix(values, panel.rows),
            design.scale.copy(),
            design.centre.copy(),
        )
        # As in any other model, the unit of a 0/1 column is its whole step.
        scale[design.binary] *= np.ptp(x[design.binary], axis=1)
        for entry, span in zip(entries, design.spans, strict=True):
            if isinstance(histories.each.get(entry.term.label), Mean):
                own = values[entry.term.label][panel.lasts]
                centre[span], scale[span] = own.mean(), own.std() or 1.0
            if entry.term.label == self.settled:
                centre[span], scale[span] = 0, 1
        design = replace(design, centre=centre, scale=scale)
        return design, histories, design.matrix(values, panel.rows)
