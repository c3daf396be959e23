"""The downstream log-likelihood of cells that each fill a whole cluster.

In a large cluster, such a cell and a child's random intercept hold each other in place, since the
data fix their sum. So the intercept may give way: it takes back a share of the change that the cell
makes to the cluster's mean linear predictor. That is a change of variables with a Jacobian of 1,
and the intercept's prior then counts as downstream.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Candidates, Downstream
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array, group_totals


@dataclass(frozen=True)
class _Yielding:
    """A child's intercepts in the cells' clusters, each array of shape (predictors, 1, cells)."""

    positions: Array
    intercepts: Array
    mean: Array
    share: Array
    sd: float

    def take(self, which: Array) -> "_Yielding":
        arrays = (self.positions, self.intercepts, self.mean, self.share)
        positions, intercepts, mean, share = (each[..., which] for each in arrays)
        return _Yielding(positions, intercepts, mean, share, self.sd)


@dataclass
class ClusterDownstream(Downstream):
    """``rows`` are all that the cells fill, and ``owners`` says which cell fills each."""

    first_rows: Array
    owners: Array
    yielding: Mapping[int, _Yielding]

    @property
    def cell_rows(self) -> Array:
        return self.first_rows

    def by_row(self, by_cell: Array) -> Array:
        shape = (*by_cell.shape[:-1], self.first_rows.size)
        return np.broadcast_to(by_cell, shape)[..., self.owners]

    def take(self, which: Array) -> "ClusterDownstream":
        renumbered = np.full(self.first_rows.size, -1)
        renumbered[which] = np.arange(which.size)
        members = np.flatnonzero(renumbered[self.owners] >= 0)
        taken = Downstream.take(replace(self, limits=None), members)
        assert isinstance(taken, ClusterDownstream)
        return replace(
            taken,
            limits=None if self.limits is None else self.limits[:, which],
            first_rows=self.first_rows[which],
            owners=renumbered[self.owners[members]],
            yielding={i: each.take(which) for i, each in self.yielding.items()},
        )

    def totals(self, values: Array) -> Array:
        values = np.broadcast_to(values, (*values.shape[:-1], self.owners.size))
        return group_totals(values, self.owners, self.first_rows.size)

    def means(self, values: Array) -> Array:
        return self.totals(values) / np.bincount(self.owners)

    def _change(self, index: int, eta: Array) -> Array:
        """In a child's intercepts, for its linear predictors at some candidate cells."""
        own = self.yielding[index]
        return own.share * (own.mean - self.means(eta[: len(own.mean)]))

    def by_submodel(self, candidates: Candidates) -> dict[int, Array]:
        tables = self.within_limits(candidates.cells)
        for i, eta in self.linear_predictors(candidates).items():
            prior = 0.0
            if (own := self.yielding.get(i)) is not None:
                change = self._change(i, eta)
                eta[: len(change)] += change[..., self.owners]
                prior = -0.5 * np.square((own.intercepts + change) / own.sd).sum(axis=0)
            tables[i] = self.totals(self.log_likelihood(i, eta, self.state.scales[i])) + prior
        return tables

    def write(self, cells: Array, value: Array, features: Array) -> None:
        super().write(cells, value, features)
        state = self.state
        for index, own in self.yielding.items():
            change = self._change(index, state.eta(index, self.rows)[:, None])
            state.thetas[index] = state.thetas[index].copy()
            state.thetas[index][own.positions] = own.intercepts + change
            state.linear[index][: len(change), self.rows] += change[:, 0, self.owners]


def downstream_of(
    state: State, index: int, children: Children, information: Mapping[int, Array] | None = None
) -> Downstream:
    """For a submodel's cells. The intercepts of the children in ``information`` give way to them.

    Each takes back the share of its precision that comes from the data, and not from its prior.
    """
    own, downstream = state.structure.submodels[index], Downstream.gather(state, index, children)
    if own.owners is None:
        return downstream
    cells, yielding, information = vars(downstream), dict[int, _Yielding](), information or {}
    found = ClusterDownstream(**cells, first_rows=own.gaps, owners=own.owners, yielding=yielding)
    for i in (i for i in children.submodels if i in information):
        child, theta = state.structure.submodels[i], state.thetas[i]
        assert child.intercepts is not None
        clusters = child.intercepts.grouping.codes[own.gaps]
        # The intercept of a stratum also serves rows that the cell does not fill.
        if (child.intercepts.grouping.sizes[clusters] != np.bincount(own.owners)).any():
            continue
        sd = math.exp(theta[child.hierarchical[-1][1].positions])
        positions = child.intercepts.positions[:, None, clusters]
        precision = information[i][:, None, clusters]
        mean = found.means(state.eta(i, found.rows)[: len(positions), None])
        share = precision / (precision + sd**-2)
        yielding[i] = _Yielding(positions, theta[positions], mean, share, sd)
    return found
