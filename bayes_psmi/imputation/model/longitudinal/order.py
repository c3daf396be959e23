"""Which columns of long data have submodels, in what order, and in which rows."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.by_period import EventByPeriod
from bayes_psmi.study.longitudinal.data import LongData, readable

_STRIDE = 1_000_003


def _with_stand_ins(column: Column) -> Array:
    """They fix the design's scales, which a saved result must rebuild whatever NumPy would draw."""
    values, observed = column.values.copy(), column.observed
    places = zlib.crc32(ascii(column.name).encode()) + _STRIDE * np.arange(column.gaps.size)
    values[column.gaps] = observed[places % observed.size]
    return values


@dataclass(frozen=True, eq=False)
class TimeOrder:
    """The baseline columns with gaps, and then each period's columns as they come about.

    A confounder that changes has a submodel even if it is complete, since it follows from the
    earlier values of the others.
    """

    study: LongData
    include_outcome: bool

    def unused(self, name: str) -> str:
        """A name that the study's columns and histories do not have."""
        while name in self.study.columns or name in self.study.histories.each:
            name += "'"
        return name

    def _varied(self, names: tuple[str, ...]) -> list[str]:
        columns = self.study.columns
        found = (name for name in dict.fromkeys(names) if np.ptp(columns[name].observed) > 0)
        return sorted(found, key=lambda name: (columns[name].gaps.size, name))

    @cached_property
    def covariates(self) -> list[str]:
        return self._varied((*self.study.modelled_columns, *self.study.auxiliary))

    @cached_property
    def baseline(self) -> list[str]:
        return [name for name in self.covariates if name in self.study.timing.baseline]

    @cached_property
    def clocks(self) -> list[str]:
        return [name for name in self.covariates if name in self.study.timing.clocks]

    @cached_property
    def measured(self) -> list[str]:
        """Anew in each period. Auxiliary columns are last, and follow the treatment."""
        found = [name for name in self.covariates if name not in (*self.baseline, *self.clocks)]
        return sorted(found, key=lambda name: name not in self.study.modelled_columns)

    @cached_property
    def losses(self) -> dict[str, str]:
        """The name of the column for each way to be lost."""
        return {self.unused(way): way for way in self.study.endings.losses}

    @cached_property
    def order(self) -> list[str]:
        study = self.study
        before = [name for name in self.measured if name in study.modelled_columns]
        return [
            *(name for name in self.baseline if name in study.missing),
            *before,
            study.treatment,
            *self.measured[len(before) :],
            *[study.outcome] * self.include_outcome,
            *self.losses,
        ]

    @cached_property
    def first(self) -> str:
        """The column that marks the first period."""
        return self.unused("first period")

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The study's, with an event by its codes, and those that only the model has."""
        study, kind = self.study, self.study.kind
        columns = dict(study.columns)
        if isinstance(kind, EventByPeriod):
            labels = ("none", "event", "competing event")[: 2 + bool(kind.competing)]
            columns[study.outcome] = Column(study.outcome, 1.0 * kind.codes, labels)
        for name, way in self.losses.items():
            columns[name] = Column(name, 1.0 * study.endings.losses[way].lost)
        return columns | {self.first: Column(self.first, 1.0 * (study.panel.position == 0))}

    @cached_property
    def filled(self) -> dict[str, Column]:
        """With unrelated values in the gaps, but only such as a person could have."""
        study, panel = self.study, self.study.panel
        values = {name: _with_stand_ins(column) for name, column in self.columns.items()}
        z = self.columns[study.treatment].values
        if study.exposure.absorbing:
            known = panel.carried(panel.carried(z), backward=True)
            at_first = values[study.treatment][panel.firsts][panel.person]
            values[study.treatment] = np.where(np.isnan(known), at_first, known)
        values |= {name: values[name][panel.firsts][panel.person] for name in self.baseline}
        columns = readable(self.columns, study.treatment)
        return {name: replace(column, values=values[name]) for name, column in columns.items()}

    def counted(self, name: str) -> Array:
        """The rows in which a column follows its submodel."""
        study, panel = self.study, self.study.panel
        if name in study.fixed:
            return panel.position == 0
        if name == study.treatment:
            return study.exposure.deciding(study.columns[name].values)
        if name in self.losses:
            return study.endings.losses[self.losses[name]].at_risk
        return study.endings.assessed if name == study.outcome else np.ones(panel.rows, bool)
