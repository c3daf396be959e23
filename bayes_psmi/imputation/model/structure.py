"""The joint model as plain data, from which both the PyMC model and its step methods are built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.history import Histories
from bayes_psmi.imputation.families.base import FittedFamily
from bayes_psmi.imputation.model.curves import curve_columns
from bayes_psmi.imputation.model.parameters import ParameterBlock
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.model.windows import CellGroup, cell_groups
from bayes_psmi.numerics.arrays import Array, Values

_HUGE = 10_000_000


@dataclass(frozen=True, eq=False)
class Structure:
    """``fitted`` and ``submodels`` are in the order of the factorisation.

    ``columns`` are the study's, and those that only this model has. With long data, the
    design also names ``histories`` of them.
    """

    columns: Mapping[str, Column]
    treatment: str
    design: Design
    families: Mapping[str, str]
    fitted: Mapping[str, FittedFamily]
    submodels: tuple[Submodel, ...]
    stems: Mapping[str, str]
    conditions: Mapping[str, Condition]
    histories: Histories | None = None

    @property
    def rows(self) -> int:
        return self.columns[self.treatment].values.size

    @property
    def groups(self) -> list[ParameterBlock]:
        return [group for submodel in self.submodels for group in submodel.groups]

    @property
    def imputed(self) -> list[str]:
        return [name for name in self.fitted if self.columns[name].gaps.size]

    @cached_property
    def changing(self) -> Array:
        """Which columns of the design depend on imputed cells."""
        return self.design.columns_using(x for name in self.imputed for x in self._affected(name))

    def _affected(self, name: str) -> set[str]:
        """A column and its histories."""
        return set(self.histories.reaches(name, from_first=True)) if self.histories else {name}

    def with_histories(self, values: Values, xp: Any = np) -> dict[str, Any]:
        return self.histories.values(values, xp) if self.histories else dict(values)

    @cached_property
    def fixed_width(self) -> int:
        """The design's leading columns that no imputation changes, and that need no history."""
        width = self.submodels[0].width
        if self.histories is None:
            return width
        return int(np.append(self.design.columns_using(self.histories.each)[:width], True).argmax())

    @cached_property
    def cell_groups(self) -> list[list[CellGroup]]:
        """For each submodel of long data, its cells in the groups that are updated together."""
        histories = self.histories
        return [cell_groups(each, histories) if histories else [] for each in self.submodels]

    @property
    def shared(self) -> list[Any]:
        """What the sampler's moves may refer to, and must never copy."""
        submodels, terms = self.submodels, self.design.terms
        found = [self, self.design, *submodels, *(each.likelihood for each in submodels)]
        found += [each.intercepts.grouping for each in submodels if each.intercepts]
        found += [
            x for groups in self.cell_groups for each in groups for x in (each, each.submodel)
        ]
        return [*found, *terms, *(factor for term in terms for factor in term.factors)]

    def slopes(self, index: int) -> Array:
        """Which of a submodel's likelihood's parameters are main effects of imputed columns."""
        submodel = self.submodels[index]
        marked = np.zeros(submodel.shape, dtype=bool)
        straight = self.changing & ~curve_columns(self.design)
        marked[: submodel.likelihood.means] = straight[: submodel.width]
        others = submodel.likelihood_size - submodel.coefficients
        return np.pad(marked.ravel()[submodel.filled], (0, others))

    def matrix(self, values: Values, rows: Array) -> Array:
        """The design in some rows, from the study's completed columns."""
        whole = {name: values.get(name, column.values) for name, column in self.columns.items()}
        whole = self.with_histories(whole)
        return self.design.matrix({name: x[rows] for name, x in whole.items()}, rows.size)

    @property
    def is_huge(self) -> bool:
        """Whether a further copy of the design's complete columns would cost too much memory."""
        return self.fixed_width * self.rows > _HUGE

    def complete_design(self, width: int) -> Array:
        """The design's first ``width`` columns, written only as far as the ``fixed_width``.

        Those are the same in every imputation. The rest takes up no memory until it is written.
        """
        matrix = np.zeros((width, self.rows))
        values = {n: c.values for n, c in self.columns.items()}
        matrix[0] = 1
        for index, span in enumerate(self.design.spans):
            if span.stop <= min(width, self.fixed_width):
                self.design.write(matrix, index, values, slice(None))
        return matrix

    def first_part(self, name: str) -> Submodel:
        return self.submodels[self.parts[name][0]]

    def decoded(self, name: str, cells: Sequence[Any], xp: Any = np) -> Any:
        """A value for each gap in a column, from the missing cells of each of its parts."""
        return self.first_part(name).spread(self.fitted[name].decode(cells, xp))

    def reported(self, name: str, cells: Any, values: Values, xp: Any = np) -> Any:
        """A column's decoded cells as the user gets them. ``values`` has its gates as they were."""
        cells = self.fitted[name].report(cells, xp)
        if name not in self.conditions:
            return cells
        condition, gaps = self.conditions[name], self.columns[name].gaps
        gates = {gate: values[gate][gaps] for gate in condition.variables}
        return condition.apply(gates | {name: cells}, xp)

    def counts(self, name: str, values: Values) -> Array | bool:
        """Whether a completed column applies in each row, and so follows its submodel there."""
        return self.conditions[name].holds(values) if name in self.conditions else True

    @cached_property
    def parts(self) -> dict[str, list[int]]:
        """The positions in ``submodels`` of each column's parts."""
        numbered = list(enumerate(self.submodels))
        return {name: [i for i, sub in numbered if sub.column == name] for name in self.fitted}

    @cached_property
    def terms_of(self) -> dict[str, list[int]]:
        """The positions in the design of the terms that use each column."""
        numbered = list(enumerate(self.design.terms))
        affected = {name: self._affected(name) for name in self.fitted}
        return {n: [i for i, term in numbered if term.variables & x] for n, x in affected.items()}
