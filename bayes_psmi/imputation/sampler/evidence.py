"""What the later submodels say about the missing cells of one part.

Given the parameters, rows are independent, so all of a column's cells are judged at once, and only
their rows and the terms that use the column are computed again.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.arrays import Array, scatter
from bayes_psmi.imputation.sampler.state import State


@dataclass(frozen=True)
class Dependants:
    """The design columns that use a part's column, and the submodels that use some of those."""

    features: Array
    inputs: tuple[str, ...]
    submodels: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, state: State, index: int) -> "Dependants":
        structure = state.structure
        design, name = structure.design, structure.submodels[index].column
        terms = structure.terms_of[name]
        columns = range(len(design.names))
        features = np.array([j for i in terms for j in columns[design.spans[i]]], dtype=int)
        inputs = frozenset().union(*(design.terms[i].variables for i in terms)) - {name}
        counts = [int((features < submodel.width).sum()) for submodel in structure.submodels]
        later = tuple(
            (i, counts[i])
            for i, submodel in enumerate(structure.submodels)
            if counts[i] or (submodel.by_arm and name == structure.treatment)
        )
        return cls(features, tuple(inputs), later)


@dataclass(frozen=True)
class _Later:
    """One later submodel in the rows at hand; ``rest`` is what the column does not contribute."""

    index: int
    slopes: Array
    rest: Array
    target: Array
    counted: Array | None

    def take(self, which: Array) -> "_Later":
        counted = None if self.counted is None else self.counted[which]
        return _Later(self.index, self.slopes, self.rest[..., which], self.target[which], counted)

    def linear(self, features: Array) -> Array:
        count = self.slopes.shape[1]
        if count == 1:
            return self.rest + self.slopes[:, :, None] * features[0]
        if count == 0:
            return self.rest
        change = self.slopes @ features[:count].reshape(count, -1)
        return self.rest + change.reshape(-1, *features.shape[1:])


@dataclass(frozen=True)
class Evidence:
    """The later log-likelihood of some rows, as a function of one part's cells in them."""

    state: State
    index: int
    dependants: Dependants
    rows: Array
    inputs: dict[str, Array]
    partners: dict[int, Array]
    arm: Array
    later: tuple[_Later, ...]

    @classmethod
    def gather(cls, state: State, index: int, dependants: Dependants) -> "Evidence":
        submodels = state.structure.submodels
        rows = submodels[index].gaps
        current = np.array([state.x[j][rows] for j in dependants.features.tolist()]).reshape(
            -1, rows.size
        )
        later = []
        for i, count in dependants.submodels:
            slopes = state.coefficients[i].take(dependants.features[:count], axis=1)
            rest = state.linear[i].take(rows, axis=1) - np.dot(slopes, current[:count])
            counted = submodels[i].counted
            counted = None if counted is None else counted[rows]
            later.append(_Later(i, slopes, rest[:, None], state.targets[i][rows], counted))
        inputs = {name: state.values[name][rows] for name in dependants.inputs}
        parts = state.structure.parts[submodels[index].column]
        partners = {i: state.targets[i][rows] for i in parts if i != index}
        return cls(state, index, dependants, rows, inputs, partners, state.arm[rows], tuple(later))

    def take(self, which: Array) -> "Evidence":
        """The same, for some of its rows."""
        return replace(
            self,
            rows=self.rows[which],
            inputs={name: values[which] for name, values in self.inputs.items()},
            partners={i: cells[which] for i, cells in self.partners.items()},
            arm=self.arm[which],
            later=tuple(later.take(which) for later in self.later),
        )

    def _consequences(self, cells: Array) -> tuple[Array, Array, Array]:
        """The column's values, its design columns, and the arm, for candidate cells."""
        structure = self.state.structure
        name = structure.submodels[self.index].column
        ys = [self.partners.get(i, cells) for i in structure.parts[name]]
        value = structure.plans[name].decode(ys)
        values = {name: value, **self.inputs}
        columns = [
            x for i in structure.terms_of[name] for x in structure.design.standardised(i, values)
        ]
        if self.inputs:
            columns = list(np.broadcast_arrays(*columns))
        features = columns[0][None] if len(columns) == 1 else np.array(columns)
        return value, features, value - 0.5 if name == structure.treatment else self.arm

    def by_submodel(self, cells: Array) -> dict[int, Array]:
        """Each later submodel's share of what calling gives."""
        _, features, arm = self._consequences(cells)
        tables = {}
        for later in self.later:
            submodel, scales = self.state.structure.submodels[later.index], self.state.scales
            eta = submodel.combine(later.linear(features), arm)
            each = submodel.likelihood.log_density(later.target, eta, scales[later.index])
            tables[later.index] = (
                each if later.counted is None else np.where(later.counted, each, 0)
            )
        return tables

    def __call__(self, cells: Array) -> Array:
        """Shape (candidates, rows), for ``cells`` of that shape or of (candidates, 1)."""
        return sum(self.by_submodel(cells).values(), np.zeros((len(cells), self.rows.size)))

    def commit(self, cells: Array) -> None:
        """Make ``cells`` the state's cells in these rows."""
        state, rows = self.state, self.rows
        name = state.structure.submodels[self.index].column
        value, features, arm = self._consequences(cells[None])
        state.targets[self.index][rows] = cells
        state.values[name][rows] = value[0]
        if name == state.structure.treatment:
            state.arm[rows] = arm[0]
        for k, j in enumerate(self.dependants.features.tolist()):
            state.x[j][rows] = features[k, 0]
        for later in self.later:
            scatter(state.linear[later.index], rows, later.linear(features)[:, 0])
