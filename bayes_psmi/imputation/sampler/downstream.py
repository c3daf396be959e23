"""The downstream log-likelihood: what a column's children say about its missing cells.

A column's children are the later submodels that have it among their predictors.

Given the parameters, rows are independent, so all of a column's cells are judged at once, and only
their rows and the terms that use the column are computed again.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_psmi.arrays import Array, scatter
from bayes_psmi.formula.terms import Factor, Term
from bayes_psmi.imputation.sampler.state import State


@dataclass(frozen=True)
class Children:
    """What depends on a part's column.

    ``features`` are the design columns of the ``terms`` that use it, with their ``centres`` and
    ``scales``, and ``inputs`` are the other columns in those. ``submodels`` pairs each child's
    position with the features that it has, which are the leading ones.
    """

    terms: tuple[Term, ...]
    features: list[int]
    centres: Array
    scales: Array
    inputs: tuple[str, ...]
    submodels: tuple[tuple[int, Array], ...]

    @classmethod
    def of(cls, state: State, index: int) -> "Children":
        structure = state.structure
        design, name = structure.design, structure.submodels[index].column
        terms, columns = structure.terms_of[name], range(len(design.names))
        features = np.array([j for i in terms for j in columns[design.spans[i]]], dtype=int)
        inputs = frozenset().union(*(design.terms[i].variables for i in terms)) - {name}
        shares = [features[features < submodel.width] for submodel in structure.submodels]
        found = tuple(
            (i, shares[i])
            for i, submodel in enumerate(structure.submodels)
            if shares[i].size or (submodel.by_arm and name == structure.treatment)
        )
        centres, scales = (each[features, None, None] for each in (design.centre, design.scale))
        own = tuple(design.terms[i] for i in terms)
        return cls(own, features.tolist(), centres, scales, tuple(inputs), found)


class Child(NamedTuple):
    """One child in the rows at hand; ``rest`` is what the column does not contribute."""

    position: int
    slopes: Array
    rest: Array
    target: Array
    counted: Array | None

    def take(self, which: Array) -> "Child":
        counted = None if self.counted is None else self.counted[which]
        return Child(self.position, self.slopes, self.rest[..., which], self.target[which], counted)

    def log_likelihood(self, state: State, eta: Array) -> Array:
        likelihood = state.structure.submodels[self.position].likelihood
        each = likelihood.log_density(self.target, eta, state.scales[self.position])
        return each if self.counted is None else np.where(self.counted, each, 0)

    def linear(self, features: Array) -> Array:
        count = self.slopes.shape[1]
        if count == 0:
            return self.rest
        change = self.slopes.dot(features[:count].reshape(count, -1))
        return self.rest + change.reshape(-1, *features.shape[1:])


class Candidates(NamedTuple):
    """Values that the cells might take, each with the column's ``value`` and its ``features``.

    The last two axes are the candidates and the rows. That of the rows may have the length 1.
    """

    cells: Array
    value: Array
    features: Array


def _chosen(candidates: Array, choice: Array) -> Array:
    """For each row, the candidate that ``choice`` gives."""
    count, rows = candidates.shape[-2:]
    flat = candidates.reshape(*candidates.shape[:-2], count * rows)
    return flat.take(choice * rows + np.arange(rows), axis=-1)


@dataclass
class Downstream:
    """The children's log-likelihood in some rows, as a function of one part's cells in them.

    ``features`` are as they were when it was gathered.
    """

    state: State
    index: int
    children: Children
    rows: Array
    features: Array
    inputs: dict[str, Array]
    partners: dict[int, Array]
    arm: Array
    submodels: list[Child]
    limits: Array | None

    @classmethod
    def gather(cls, state: State, index: int, children: Children) -> "Downstream":
        submodels = state.structure.submodels
        own = submodels[index]
        rows = state.structure.columns[own.column].gaps
        features = np.array([state.x[j][rows] for j in children.features]).reshape(-1, rows.size)
        found = []
        for i, columns in children.submodels:
            slopes = state.coefficients[i].take(columns, axis=1)
            rest = state.linear[i].take(rows, axis=1) - slopes.dot(features[: columns.size])
            counted = submodels[i].counted
            counted = None if counted is None else counted[rows]
            found.append(Child(i, slopes, rest[:, None], state.targets[i][rows], counted))
        inputs = {name: state.values[name][rows] for name in children.inputs}
        parts = state.structure.parts[own.column]
        partners = {i: state.targets[i][rows] for i in parts if i != index}
        arm = state.arm[rows]
        return cls(state, index, children, rows, features, inputs, partners, arm, found, own.limits)

    @property
    def name(self) -> str:
        return self.state.structure.submodels[self.index].column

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
            inputs={name: values[which] for name, values in self.inputs.items()},
            partners={i: cells[which] for i, cells in self.partners.items()},
            arm=self.arm[which],
            submodels=[child.take(which) for child in self.submodels],
            limits=None if self.limits is None else self.limits[:, which],
        )

    def candidates(self, cells: Array) -> Candidates:
        """For ``cells`` of the shape (candidates, cells) or (candidates, 1)."""
        structure, name, children = self.state.structure, self.name, self.children
        ys = [self.partners.get(i, self.by_row(cells)) for i in structure.parts[name]]
        value = structure.fitted[name].decode(ys)
        values, known = {name: value, **self.inputs}, dict[Factor, list[Array]]()
        rows = self.rows.size if self.inputs else value.shape[1]
        features = np.empty((len(children.features), len(value), rows))
        columns = (x for term in children.terms for x in term.columns(values, np, known))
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
            np.array([state.values[self.name][self.rows], new.value[0]]),
            np.concatenate([self.features[:, None], new.features], axis=1),
        )

    def linear_predictor(self, child: Child, candidates: Candidates) -> Array:
        structure = self.state.structure
        arm = candidates.value - 0.5 if self.name == structure.treatment else self.arm
        submodel = structure.submodels[child.position]
        return submodel.linear_predictor(child.linear(candidates.features), arm)

    def by_submodel(self, candidates: Candidates) -> dict[int, Array]:
        """Each child's share of the total. The cells' limits come under their own submodel."""
        tables = self.within_limits(candidates.cells)
        for child in self.submodels:
            eta = self.linear_predictor(child, candidates)
            tables[child.position] = child.log_likelihood(self.state, eta)
        return tables

    def within_limits(self, cells: Array) -> dict[int, Array]:
        if self.limits is None:
            return {}
        within = (cells >= self.limits[0]) & (cells <= self.limits[1])
        return {self.index: np.where(within, 0, -np.inf)}

    def total(self, candidates: Candidates) -> Array:
        """Shape (candidates, cells)."""
        total = np.zeros((len(candidates.cells), self.cell_rows.size))
        for table in self.by_submodel(candidates).values():
            total += table
        return total

    def __call__(self, cells: Array) -> Array:
        return self.total(self.candidates(cells))

    def commit(self, cells: Array) -> None:
        """Make ``cells`` the state's cells in these rows."""
        cells, value, features = self.candidates(cells[None])
        self.write(self.by_row(cells)[0], value[0], features[:, 0])

    def choose(self, candidates: Candidates, choice: Array) -> None:
        """The same, for the candidate that ``choice`` gives for each cell."""
        cells, value, features = candidates
        choice = self.by_row(choice)
        self.write(*(_chosen(each, choice) for each in (self.by_row(cells), value, features)))

    def write(self, cells: Array, value: Array, features: Array) -> None:
        state, rows, name = self.state, self.rows, self.name
        state.targets[self.index][rows] = cells
        state.values[name][rows] = value
        if name == state.structure.treatment:
            state.arm[rows] = value - 0.5
        self.write_features(features)

    def write_features(self, features: Array) -> None:
        """The design's columns in these rows, and the children's linear predictors with them."""
        state, rows = self.state, self.rows
        for j, feature in zip(self.children.features, features, strict=True):
            state.x[j][rows] = feature
        for child in self.submodels:
            scatter(state.linear[child.position], rows, child.linear(features[:, None])[:, 0])
