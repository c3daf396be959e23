"""The downstream log-likelihood: what a column's children say about its missing cells.

A column's children are the later submodels that have it among their predictors.

Given the parameters, rows are independent, so all of a column's cells are judged at once, and only
their rows and the terms that use the column are computed again.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_psmi.arrays import Array, scatter
from bayes_psmi.formula.terms import Factor, Term
from bayes_psmi.imputation.sampler.state import State


@dataclass(frozen=True)
class Children:
    """What depends on a part's column.

    ``features`` are the design columns of the ``terms`` that use it, with their ``centres`` and
    ``scales``, and ``inputs`` are the other columns in those. ``submodels`` gives each child's
    rows among the state's linear predictors, counted from the start of ``span``, which covers all.
    """

    name: str
    terms: tuple[Term, ...]
    features: Array
    centres: Array
    scales: Array
    inputs: tuple[str, ...]
    span: slice
    submodels: dict[int, slice]

    @classmethod
    def of(cls, state: State, index: int, among: Collection[int] | None = None) -> "Children":
        """With ``among``, other submodels are left out, and nothing may be written through it."""
        structure = state.structure
        design, name = structure.design, structure.submodels[index].column
        terms, columns = structure.terms_of[name], range(len(design.names))
        features = np.array([j for i in terms for j in columns[design.spans[i]]], dtype=int)
        inputs = frozenset().union(*(design.terms[i].variables for i in terms)) - {name}
        spans = {
            i: state.spans[i]
            for i, submodel in enumerate(structure.submodels)
            if (features < submodel.width).any()
            or (submodel.by_arm and name == structure.treatment)
            if among is None or i in among
        }
        first = min((span.start for span in spans.values()), default=0)
        whole = slice(first, max((span.stop for span in spans.values()), default=0))
        found = {i: slice(span.start - first, span.stop - first) for i, span in spans.items()}
        centres, scales = (each[features, None, None] for each in (design.centre, design.scale))
        own = tuple(design.terms[i] for i in terms)
        return cls(name, own, features, centres, scales, tuple(inputs), whole, found)


class Candidates(NamedTuple):
    """Values that the cells might take, each with the column's ``value`` and its ``features``.

    The last two axes are the candidates and the rows. That of the rows may have the length 1.
    """

    cells: Array
    value: Array
    features: Array


@dataclass
class Downstream:
    """The children's log-likelihood in some rows, as a function of one part's cells in them.

    ``features`` are as they were when it was gathered. The children have ``slopes`` on those, and
    ``rest`` is what the column does not contribute to their linear predictors. ``targets`` holds
    their values, and those of the column's other parts.
    """

    state: State
    index: int
    children: Children
    rows: Array
    features: Array
    slopes: Array
    rest: Array
    inputs: dict[str, Array]
    targets: dict[int, Array]
    arm: Array
    limits: Array | None

    @classmethod
    def gather(
        cls, state: State, index: int, children: Children, features: Array | None = None
    ) -> "Downstream":
        """``features`` can be given if they are known."""
        structure = state.structure
        own = structure.submodels[index]
        rows = structure.columns[own.column].gaps
        if features is None:
            features = state.design.read(children.features, rows)
        slopes = state.all_coefficients[children.span].take(children.features, axis=1)
        rest = state.all_linear[children.span].take(rows, axis=1)
        rest -= slopes.dot(features)
        inputs = {name: state.values[name][rows] for name in children.inputs}
        others = (*children.submodels, *structure.parts[own.column])
        targets = {i: state.targets[i][rows] for i in others if i != index}
        arm = state.arm[rows]
        return cls(
            state, index, children, rows, features, slopes, rest, inputs, targets, arm, own.limits
        )

    @property
    def cell_rows(self) -> Array:
        """The row of each cell in its own submodel."""
        return self.rows

    def by_row(self, by_cell: Array) -> Array:
        """From a last axis for the cells, to one for the rows that they fill."""
        return by_cell

    def take(self, which: Array) -> "Downstream":
        """The same, for some of its rows."""
        return replace(
            self,
            rows=self.rows[which],
            features=self.features[:, which],
            rest=self.rest[:, which],
            inputs={name: values[which] for name, values in self.inputs.items()},
            targets={i: values[which] for i, values in self.targets.items()},
            arm=self.arm[which],
            limits=None if self.limits is None else self.limits[:, which],
        )

    def candidates(self, cells: Array) -> Candidates:
        """For ``cells`` of the shape (candidates, cells) or (candidates, 1)."""
        structure, name, children = self.state.structure, self.children.name, self.children
        ys = [self.targets.get(i, self.by_row(cells)) for i in structure.parts[name]]
        value = structure.fitted[name].decode(ys)
        values, known = {name: value, **self.inputs}, dict[Factor, list[Array]]()
        rows = self.rows.size if self.inputs else value.shape[1]
        features = np.empty((len(children.features), len(value), rows))
        columns = [x for term in children.terms for x in term.columns(values, np, known)]
        for k, column in enumerate(columns):
            features[k] = column
        features -= children.centres
        features /= children.scales
        return Candidates(cells, value, features)

    def against(self, proposed: Array) -> Candidates:
        """The cells as they were gathered, and one proposal for each."""
        state, new = self.state, self.candidates(proposed[None])
        return Candidates(
            np.array([state.targets[self.index][self.cell_rows], proposed]),
            np.array([state.values[self.children.name][self.rows], new.value[0]]),
            np.concatenate([self.features[:, None], new.features], axis=1),
        )

    def linear_predictors(self, candidates: Candidates) -> dict[int, Array]:
        """Each child's, with the shape (predictors, candidates, rows)."""
        structure, (count, *shape) = self.state.structure, candidates.features.shape
        change = self.slopes.dot(candidates.features.reshape(count, shape[0] * shape[1]))
        linear = self.rest[:, None] + change.reshape(len(change), *shape)
        arm = candidates.value - 0.5 if self.children.name == structure.treatment else self.arm
        return {
            i: structure.submodels[i].linear_predictor(linear[span], arm)
            for i, span in self.children.submodels.items()
        }

    def log_likelihood(self, child: int, eta: Array, scales: Array) -> Array:
        submodel = self.state.structure.submodels[child]
        each = submodel.likelihood.log_density(self.targets[child], eta, scales)
        return each if submodel.counted is None else np.where(submodel.counted[self.rows], each, 0)

    def by_submodel(self, candidates: Candidates) -> dict[int, Array]:
        """Each child's share of the total. The cells' limits come under their own submodel."""
        tables, scales = self.within_limits(candidates.cells), self.state.scales
        for i, eta in self.linear_predictors(candidates).items():
            tables[i] = self.log_likelihood(i, eta, scales[i])
        return tables

    def within_limits(self, cells: Array) -> dict[int, Array]:
        if self.limits is None:
            return {}
        within = (cells >= self.limits[0]) & (cells <= self.limits[1])
        return {self.index: np.where(within, 0, -np.inf)}

    def added(self, tables: dict[int, Array], candidates: Candidates) -> Array:
        if not tables:
            return np.zeros((len(candidates.cells), self.cell_rows.size))
        return reduce(np.add, tables.values())

    def total(self, candidates: Candidates) -> Array:
        """Shape (candidates, cells)."""
        return self.added(self.by_submodel(candidates), candidates)

    def __call__(self, cells: Array) -> Array:
        return self.total(self.candidates(cells))

    def commit(self, cells: Array) -> None:
        """Make ``cells`` the state's cells in these rows."""
        cells, value, features = self.candidates(cells[None])
        self.write(self.by_row(cells)[0], value[0], features[:, 0])

    def choose(self, candidates: Candidates, choice: Array) -> None:
        """The same, for the candidate that ``choice`` gives for each cell."""
        choice = self.by_row(choice).astype(np.intp, copy=False)
        places = choice * choice.size + np.arange(choice.size)
        chosen = []
        for each in (self.by_row(candidates.cells), candidates.value, candidates.features):
            *leading, count, rows = each.shape
            flat = each.reshape(*leading, count * rows)
            chosen.append(flat.take(choice if rows == 1 else places, axis=-1))
        self.write(*chosen)

    def write(self, cells: Array, value: Array, features: Array) -> None:
        state, rows, name = self.state, self.rows, self.children.name
        state.targets[self.index][rows] = cells
        state.values[name][rows] = value
        if name == state.structure.treatment:
            state.arm[rows] = value - 0.5
        self.write_features(features)

    def write_features(self, features: Array) -> None:
        """The design's columns in these rows, and the children's linear predictors with them."""
        state, rows = self.state, self.rows
        state.design.write(self.children.features, rows, features)
        scatter(state.all_linear[self.children.span], rows, self.rest + self.slopes.dot(features))
