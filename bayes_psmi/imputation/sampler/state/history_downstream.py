"""The downstream log-likelihood of cells in long data, which reach the person's later rows.

A column is then among its own children, in every row but the cell's.
"""

from dataclasses import dataclass

import numpy as np

from bayes_psmi.formula.terms import Factor
from bayes_psmi.imputation.model.windows import CellGroup
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array, group_totals


def children_of(state: State, group: CellGroup) -> Children:
    """Those that have a coefficient for anything that the group's cells change."""
    structure, name = state.structure, group.submodel.column
    design, changed = structure.design, {name, *(history.name for history in group.histories)}
    features = np.flatnonzero(design.columns_using(changed))
    terms = tuple(term for term in design.terms if term.variables & changed)
    spans = {
        i: state.spans[i]
        for i, submodel in enumerate(structure.submodels)
        if np.isin(submodel.filled % submodel.width, features).any()
        or (submodel.by_arm and name == structure.treatment)
    }
    first = min((span.start for span in spans.values()), default=0)
    needed = changed.union(*(term.variables for term in terms))
    needed = needed.union(*(history.inner.variables for history in group.histories))
    return Children(
        name,
        terms,
        features,
        design.centre[features, None, None],
        design.scale[features, None, None],
        {},
        tuple(sorted(needed)),
        group.window.rows[:0],
        slice(first, max((span.stop for span in spans.values()), default=0)),
        {i: slice(span.start - first, span.stop - first) for i, span in spans.items()},
    )


@dataclass
class HistoryDownstream(Downstream):
    """``rows`` are those of the group's window, and ``inputs`` has the column's own values too."""

    group: CellGroup

    @classmethod
    def of(
        cls, state: State, index: int, children: Children, group: CellGroup
    ) -> "HistoryDownstream":
        gathered = Downstream.gather(state, index, children, rows=group.window.rows)
        gathered.limits = group.submodel.limits
        return cls(**vars(gathered), group=group)

    @property
    def cell_rows(self) -> Array:
        return self.group.submodel.gaps

    def take(self, which: Array) -> "HistoryDownstream":
        return self.of(self.state, self.index, self.children, self.group.take(which))

    def _values(self, cells: Array) -> dict[str, Array]:
        """The column and its histories in the window, of the shape (candidates, rows)."""
        state, name, window = self.state, self.children.name, self.group.window
        cells = np.broadcast_to(cells, (len(cells), self.cell_rows.size))
        parts = state.structure.parts[name]
        ys = [cells if i == self.index else state.targets[i][self.cell_rows] for i in parts]
        decoded = state.structure.fitted[name].decode(ys).take(window.own.person, axis=1)
        old = self.inputs
        found = {name: np.where(self.group.filled, decoded, old[name])}
        for history in self.group.histories:
            inner = history.own(old), history.own(old | found)
            found[history.name] = history.changed(old[history.name], *inner, window)
        return found

    def _features(self, values: dict[str, Array]) -> Array:
        children, known = self.children, dict[Factor, list[Array]]()
        features = np.empty((len(children.features), *values[children.name].shape))
        values = self.inputs | values
        for k, x in enumerate(
            x for term in children.terms for x in term.columns(values, np, known)
        ):
            features[k] = x
        features -= children.centres
        features /= children.scales
        return features

    def candidates(self, cells: Array, own: dict[Factor, list[Array]] | None = None) -> Candidates:
        values = self._values(cells)
        return Candidates(cells, values[self.children.name], self._features(values))

    def by_submodel(self, candidates: Candidates) -> dict[int, Array]:
        """All the children's shares come together, under the column's own submodel."""
        structure, own = self.state.structure, self.group.window.own
        total, last = np.zeros(candidates.value.shape), structure.parts[self.children.name][-1]
        for i, eta in self.linear_predictors(candidates).items():
            child, y = structure.submodels[i], self.state.targets[i]
            counted = (
                np.ones(self.rows.size, bool) if child.counted is None else child.counted[self.rows]
            )
            at = np.flatnonzero(counted & (own.position > 0) if i <= last else counted)
            scales = self.state.scales[i]
            if at.size == self.rows.size:
                total += child.likelihood.log_density(y[self.rows], eta, scales)
            elif at.size:
                each = child.likelihood.log_density(y[self.rows[at]], eta.take(at, axis=-1), scales)
                for k, row in enumerate(each):
                    total[k][at] += row
        limits = self.within_limits(candidates.cells).get(self.index, 0)
        return {self.index: group_totals(total, own.person, own.people) + limits}

    def commit(self, cells: Array) -> None:
        state, values = self.state, self._values(cells[None])
        filled, person = self.group.filled, self.group.window.own.person
        state.targets[self.index][self.rows[filled]] = cells[person[filled]]
        for name, x in values.items():
            state.values[name][self.rows] = x[0]
        self.write_features(self._features(values)[:, 0])

    def choose(self, candidates: Candidates, choice: Array) -> None:
        cells = np.broadcast_to(candidates.cells, (len(candidates.cells), choice.size))
        self.commit(cells[choice.astype(np.intp), np.arange(choice.size)])
