"""Updates of a submodel's random intercepts and their SD, for all clusters at once.

Given all else the clusters are independent, so each accepts or rejects its own proposal.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bayes_psmi.imputation.sampler.moves.base import Block, ParameterMove, Phase
from bayes_psmi.imputation.sampler.moves.hamiltonian import metropolis
from bayes_psmi.imputation.sampler.moves.shrinkage import centred_update
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array, group_totals

_PROBE = 0.1
"""The step of the finite differences for each cluster's information, which shapes proposals."""
_STEP, _STEEPEST = 1e-4, 1e12
_TAILS = 8
_SD_STEPS, _ACCEPTANCE = 5, 0.3
"""The walk of the SD, and the most efficient rate for Bactrian steps."""


class RandomWalk:
    """Symmetric steps that are seldom short (Bactrian; Yang and Rodriguez 2013)."""

    def __init__(self, scale: float) -> None:
        self._scale, self._adaptations = scale, 0

    def steps(self, count: int, rng: np.random.Generator) -> list[float]:
        noise = rng.standard_normal((2, count))
        return (self._scale * (0.95 * np.sign(noise[0]) + 0.312 * noise[1])).tolist()

    def adapt(self, accepted: float) -> None:
        self._adaptations += 1
        gain = 2 * (accepted - _ACCEPTANCE) / math.sqrt(self._adaptations + 3)
        self._scale = min(self._scale * math.exp(gain), 3.0)


class ByCluster:
    """Each cluster's log-likelihood, as a function of the intercepts.

    ``by_row`` takes the submodel's linear predictors in all rows.
    """

    def __init__(self, state: State, index: int, by_row: Callable[[Array], Array]) -> None:
        submodel = state.structure.submodels[index]
        assert submodel.intercepts is not None
        self._grouping, self._by_row = submodel.intercepts.grouping, by_row
        self.start = state.thetas[index][submodel.intercepts.positions]
        self._eta = submodel.linear_predictor(state.linear[index], state.arm)

    def eta(self, intercepts: Array) -> Array:
        moved = self._eta.copy()
        moved[: len(intercepts)] += (intercepts - self.start).take(self._grouping.codes, axis=1)
        return moved

    def totals(self, values: Array) -> Array:
        return group_totals(values, self._grouping.codes, self._grouping.count)

    def __call__(self, intercepts: Array) -> Array:
        return self.totals(self._by_row(self.eta(intercepts)))


class RandomIntercepts(ParameterMove):
    """``information`` is the likelihood's in each intercept, as the warm-up found it."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        assert block.prior is not None
        self._state, self._index, self._rng = block.state, block.index, block.rng
        self._prior, self._submodel, submodel = block.prior, block.submodel, block.submodel
        assert submodel.intercepts is not None
        self._grouping = submodel.intercepts.grouping
        self._positions = submodel.intercepts.positions
        self._which, self._sd = len(submodel.shrunken), submodel.shared_size - 1
        self._constant = np.flatnonzero(submodel.intercepts.constant.ravel()[submodel.filled])
        self.information, self._curvature, self._modes = np.zeros((3, *self._positions.shape))
        self._walk = RandomWalk(min(3 / math.sqrt(self._grouping.count), 1.0))

    @staticmethod
    def competence(block: Block) -> bool:
        return bool(block.prior and block.submodel.intercepts)

    def tune(self, is_slow: bool) -> None:
        self.block.information = self.information

    def update(self, density: Density, phase: Phase) -> None:
        """Move the intercepts and their SD, for the likelihood of ``density``.

        That likelihood is nearly a quadratic, ``pull u - information u^2 / 2``, in each intercept.
        The quadratic is taken at a point that the warm-up fixed, and only shapes the proposals.
        """
        state, scales = self._state, self._state.scales[self._index]
        by_cluster = ByCluster(state, self._index, partial(density.by_row, scales=scales))
        sd, intercepts = math.exp(state.thetas[self._index][self._sd]), by_cluster.start.copy()
        if phase.precondition:
            self._measure(by_cluster, sd)
        if phase.jump:
            noise = self._rng.standard_normal(intercepts.shape)
            intercepts = self._modes + noise / np.sqrt(self.information + sd**-2)
        else:
            pull = self._quadratic(density, by_cluster)
            current = self._redraw(by_cluster, intercepts, sd, pull)
            intercepts, sd = self._move_sd(by_cluster, intercepts, sd, pull, current, phase)
        self._keep(intercepts, sd)
        self.recentre()

    def _quadratic(self, density: Density, by_cluster: ByCluster) -> Array:
        """Renew its ``_curvature`` for the present cells and parameters, and return its pull.

        Over thousands of clusters, a small bias in the curvature would misplace the SD.
        """
        eta, scales = by_cluster.eta(self._modes), self._state.scales[self._index]
        slopes = by_cluster.totals(density.slopes(eta, scales)[: len(self._modes)])
        for a, here in enumerate(slopes):
            moved = eta.copy()
            moved[a] += _STEP
            change = here - by_cluster.totals(density.slopes(moved, scales)[a])
            self._curvature[a] = np.fmin(np.fmax(change / _STEP, 0), _STEEPEST)
        return np.where(np.isfinite(slopes), slopes, 0) + self._curvature * self._modes

    def _keep(self, intercepts: Array, sd: float) -> None:
        state, index = self._state, self._index
        theta, linear = state.thetas[index].copy(), state.linear[index].copy()
        change = intercepts - theta[self._positions]
        linear[: len(change)] += change.take(self._grouping.codes, axis=1)
        theta[self._positions], theta[self._sd] = intercepts, math.log(sd)
        theta = centred_update(theta, self._prior, slice(self._which, self._which + 1), self._rng)
        state.set_parameters(index, theta, linear)

    def _measure(self, by_cluster: ByCluster, sd: float) -> None:
        """Renew the ``information``, and take a step of Newton's method towards the modes."""
        start, middle = by_cluster.start, by_cluster(by_cluster.start)
        for a, step in enumerate(_PROBE * np.eye(len(start))):
            up, down = (by_cluster(start + side * step[:, None]) for side in (1, -1))
            usable = np.isfinite(up + down + middle)
            self.information[a] = np.where(usable, np.abs(2 * middle - up - down) / _PROBE**2, 0)
            slope = np.where(usable, (up - down) / (2 * _PROBE), 0) - start[a] / sd**2
            self._modes[a] = start[a] + np.clip(slope / (self.information[a] + sd**-2), -1, 1)

    def _redraw(self, by_cluster: ByCluster, intercepts: Array, sd: float, pull: Array) -> Array:
        """Independence Metropolis-Hastings, in place, from a Student t about the quadratic's mode.

        Its tails are heavier than the posterior's, so that no intercept can be stranded in those.
        """
        current, precisions = by_cluster(intercepts), self._curvature + sd**-2
        for a, (mean, root) in enumerate(zip(pull / precisions, np.sqrt(precisions), strict=True)):
            old, new = (intercepts[a] - mean) * root, self._rng.standard_t(_TAILS, mean.size)
            proposed = intercepts.copy()
            proposed[a] = mean + new / root
            there = by_cluster(proposed)
            log_ratio = there - current + 0.5 * (intercepts[a] ** 2 - proposed[a] ** 2) / sd**2
            log_ratio += (_TAILS + 1) / 2 * np.log((_TAILS + new**2) / (_TAILS + old**2))
            accepted = -self._rng.standard_exponential(mean.size) < log_ratio
            intercepts[a, accepted] = proposed[a, accepted]
            current = np.where(accepted, there, current)
        return current

    def _move_sd(
        self,
        by_cluster: ByCluster,
        intercepts: Array,
        sd: float,
        pull: Array,
        current: Array,
        phase: Phase,
    ) -> tuple[Array, float]:
        """Move the SD as if the intercepts were integrated out, and let them follow.

        The SD takes a random walk on its marginal posterior under the quadratic. Each intercept
        keeps its deviate in its normal under the quadratic. All that is then left of the acceptance
        ratio is the change in what the quadratic misses (delayed acceptance).
        """
        rng, information = self._rng, self._curvature

        def marginal(log_sd: float) -> float:
            precision = information + math.exp(-2 * log_sd)
            total = (pull * pull / precision - np.log(precision)).sum() / 2
            return total - pull.size * log_sd + self._prior.hyperpriors[-1].value_of_log(log_sd)

        log_sd, here, moves = math.log(sd), marginal(math.log(sd)), 0
        steps = self._walk.steps(_SD_STEPS, rng)
        for step, test in zip(steps, rng.random(_SD_STEPS), strict=True):
            if test < metropolis((there := marginal(log_sd + step)) - here):
                log_sd, here, moves = log_sd + step, there, moves + 1
        if phase.adapt:
            self._walk.adapt(moves / _SD_STEPS)
        if not moves:
            return intercepts, sd
        old, new = information + sd**-2, information + math.exp(-2 * log_sd)
        moved = pull / new + (intercepts - pull / old) * np.sqrt(old / new)
        quadratic = ((moved - intercepts) * (pull - information * (moved + intercepts) / 2)).sum()
        if rng.random() < metropolis(float((by_cluster(moved) - current).sum() - quadratic)):
            return moved, math.exp(log_sd)
        return intercepts, sd

    def recentre(self) -> None:
        """Trade the coefficients of what is constant within clusters against the intercepts.

        That leaves every linear predictor as it is, so only the priors judge it. It is the update
        of hierarchical centring (Gelfand, Sahu and Carlin 1995), without which large clusters would
        hold those coefficients in place. The proposal is exact if their priors are normal.
        """
        state, submodel, first = self._state, self._submodel, self._grouping.first_rows
        rows, columns = np.divmod(submodel.filled[self._constant], submodel.width)
        layers, predictors = np.divmod(rows, submodel.likelihood.predictors)
        x = state.x[np.ix_(columns, first)] * submodel.multipliers(state.arm[first])[layers]
        theta = state.thetas[self._index]
        for a, positions in enumerate(self._positions):
            moved, own = self._constant[predictors == a], x[predictors == a]
            precision = own @ own.T * math.exp(-2 * theta[self._sd])
            precision += np.diag(self._prior.precisions(theta)[moved])
            root = np.linalg.inv(np.linalg.cholesky(precision))
            (before, gradient), noise = self._prior(theta), self._rng.standard_normal(moved.size)
            whitened = root @ (gradient[moved] - own @ gradient[positions]) + noise
            proposed, step = theta.copy(), whitened @ root
            proposed[moved] += step
            proposed[positions] -= step @ own
            after, gradient = self._prior(proposed)
            back = whitened + root @ (gradient[moved] - own @ gradient[positions])
            if self._rng.random() < metropolis(after - before + (noise @ noise - back @ back) / 2):
                theta = proposed
        # A product with the treatment is held apart from the intercepts, so their shares change.
        linear = None if layers.any() else state.linear[self._index]
        state.set_parameters(self._index, theta, linear)
