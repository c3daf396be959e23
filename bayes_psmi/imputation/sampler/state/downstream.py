"""The downstream log-likelihood: what a column's children say about its missing cells.

A column's children are the later submodels that have it among their predictors.

Given the parameters, rows are independent, so all of a column's cells are judged at once, and only
their rows and the terms that use the column are computed again.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayes_psmi.formula.terms import Factor
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import Matrix, OutMatrix, Whole, compiled
from bayes_psmi.numerics.elementary import exp


@compiled
def _read(matrix: Matrix, columns: Whole, rows: Whole) -> Array:
    values = np.empty((columns.size, rows.size))
    for j in range(columns.size):
        for i in range(rows.size):
            values[j, i] = matrix[np.uintp(columns[j]), np.uintp(rows[i])]
    return values


@compiled
def _write(values: Matrix, columns: Whole, rows: Whole, matrix: OutMatrix) -> None:
    for j in range(columns.size):
        for i in range(rows.size):
            matrix[np.uintp(columns[j]), np.uintp(rows[i])] = values[j, i]


@compiled
def relative(log_weights: Matrix) -> Array:
    """Weights scaled so that the largest in each column is 1. What overflowed has weight 0."""
    weights, top = np.empty(log_weights.shape), np.full(log_weights.shape[1], -1e300)
    for k in range(len(weights)):
        given, own = log_weights[k], weights[k]
        for i in range(top.size):
            own[i] = given[i] if given[i] > -1e300 else -1e300
            top[i] = own[i] if own[i] > top[i] else top[i]
    for k in range(len(weights)):
        own = weights[k]
        for i in range(top.size):
            own[i] = exp(own[i] - top[i])
    return weights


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
    known: dict[Factor, list[Array]]
    features: Array
    slopes: Array
    rest: Array
    inputs: dict[str, Array]
    targets: dict[int, Array]
    arm: Array
    limits: Array | None

    @classmethod
    def gather(
        cls,
        state: State,
        index: int,
        children: Children,
        features: Array | None = None,
        rows: Array | None = None,
    ) -> "Downstream":
        """``features`` can be given if they are known, and ``rows`` if not the gaps'."""
        structure, rows = state.structure, children.rows if rows is None else rows
        if features is None:
            features = _read(state.x, children.features, rows)
        slopes = state.all_coefficients[children.span].take(children.features, axis=1)
        rest = state.all_linear[children.span].take(rows, axis=1)
        rest -= slopes.dot(features)
        others = (*children.submodels, *structure.parts[children.name])
        return cls(
            state,
            index,
            children,
            rows,
            children.known,
            features,
            slopes,
            rest,
            {name: state.values[name][rows] for name in children.inputs},
            {i: state.targets[i][rows] for i in others if i != index},
            state.arm[rows],
            structure.submodels[index].limits,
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
            known={factor: [x[which] for x in each] for factor, each in self.known.items()},
            features=self.features[:, which],
            rest=self.rest[:, which],
            inputs={name: values[which] for name, values in self.inputs.items()},
            targets={i: values[which] for i, values in self.targets.items()},
            arm=self.arm[which],
            limits=None if self.limits is None else self.limits[:, which],
        )

    def candidates(self, cells: Array, own: dict[Factor, list[Array]] | None = None) -> Candidates:
        """For ``cells`` of the shape (candidates, cells) or (candidates, 1).

        Where the values are the same at every call, the column's ``own`` factors can be kept.
        """
        structure, name, children = self.state.structure, self.children.name, self.children
        ys = [self.targets.get(i, self.by_row(cells)) for i in structure.parts[name]]
        value = structure.fitted[name].decode(ys)
        values, known = {name: value, **self.inputs}, self.known | (own or {})
        rows = self.rows.size if self.inputs or self.known else value.shape[1]
        features = np.empty((len(children.features), len(value), rows))
        columns = [x for term in children.terms for x in term.columns(values, np, known)]
        if own is not None and not own:
            own |= {factor: x for factor, x in known.items() if factor.variables == {name}}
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
        is_treatment = self.children.name == structure.treatment
        arm = candidates.value if is_treatment else self.arm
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

    def total(self, candidates: Candidates) -> Array:
        """Shape (candidates, cells)."""
        if shares := self.by_submodel(candidates):
            return reduce(np.add, shares.values())
        return np.zeros((len(candidates.cells), self.cell_rows.size))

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
        cells, value, features = self.by_row(candidates.cells), *candidates[1:]
        count, options, rows = features.shape
        self.write(
            cells.take(choice if cells.shape[1] == 1 else places),
            value.take(choice if value.shape[1] == 1 else places),
            features.reshape(count, options * rows).take(choice if rows == 1 else places, axis=1),
        )

    def write(self, cells: Array, value: Array, features: Array) -> None:
        state, rows, name = self.state, self.rows, self.children.name
        state.targets[self.index][rows] = cells
        state.values[name][rows] = value
        self.write_features(features)

    def write_features(self, features: Array) -> None:
        """The design's columns in these rows, and the children's linear predictors with them."""
        state, children, linear = self.state, self.children, self.slopes.dot(features)
        linear += self.rest
        _write(np.ascontiguousarray(features), children.features, self.rows, state.x)
        _write(
            linear, np.arange(children.span.start, children.span.stop), self.rows, state.all_linear
        )
