"""One chain: sweeps over the submodels, a warm-up that tunes them, and the choice of thinning."""

import math

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.sampler.cells import redraw_rows
from bayes_psmi.imputation.sampler.moves import CellTurn, Phase, make_turn
from bayes_psmi.imputation.sampler.state import State

_SAMPLING = Phase()
_JUMPS = 2
"""Opening sweeps that go straight to each block's mode, since HMC stalls far from it."""
_KEPT_CORRELATION = 0.3
"""Between kept draws, for the slowest parameter."""
MOST_THIN = 50
MOST_TUNE = 2000


class Chain:
    def __init__(self, state: State, tune: int, rng: np.random.Generator) -> None:
        self.state, self.rng, self.tuned = state, rng, 0
        self._turns = [make_turn(state, i, rng) for i in range(len(state.structure.submodels))]
        self._settle_at = max(12, round(0.3 * tune))
        self._joint_rows: Array | None = None
        self._history: list[Array] = []
        # Slopes on imputed columns are few, and the likeliest to be slow: they are judged apart.
        structure = state.structure
        imputed = ~structure.design.columns_within(
            frozenset(structure.columns) - {*structure.imputed}
        )
        slopes = np.concatenate(
            [
                np.append(
                    np.tile(imputed[: sub.width], sub.shape[0]), [False] * sub.likelihood.scales
                )
                for sub in structure.submodels
            ]
        )
        self._peers = np.where(slopes, max(slopes.sum() / 2, 1), slopes.size)

    @property
    def acceptance(self) -> float:
        """The lowest probability of acceptance among the blocks in the last sweep."""
        return min(turn.acceptance for turn in self._turns)

    def sweep(self, phase: Phase = _SAMPLING) -> None:
        # Far-flung proposals overflow, and are rejected.
        with np.errstate(all="ignore"):
            for turn in self._turns:
                turn.take(phase)
            if self._joint_rows is not None:
                redraw_rows(self.state, self._joint_rows, self.rng)

    def tune(self) -> None:
        """One sweep of the warm-up. The curvature is renewed after 0, 1, 2, 4, 8, ... of them."""
        done = self.tuned
        renew = done & (done - 1) == 0
        self.sweep(Phase(adapt=True, precondition=renew, jump=done < _JUMPS, observe=done >= 4))
        self.tuned += 1
        self._history.append(np.concatenate(self.state.thetas))
        if self.tuned == self._settle_at:
            self._settle(slow=False)

    def _settle(self, slow: bool) -> None:
        for turn in self._turns:
            turn.settle(slow, self._turns)
        structure = self.state.structure
        gaps = np.concatenate([structure.columns[name].gaps for name in structure.imputed])
        several = np.bincount(gaps, minlength=structure.rows) > 1
        for turn in self._turns:
            shared = several[turn.submodel.gaps]
            if isinstance(turn, CellTurn) and shared.any() and turn.freedom[shared].mean() < 0.5:
                self._joint_rows = np.flatnonzero(several)

    def _correlation(self) -> tuple[float, int]:
        """The slowest parameter's correlation between sweeps, and the sweeps that this rests on."""
        recent = np.array(self._history[max(self._settle_at, self.tuned // 3) :])
        if len(recent) < 10:
            return 0.75, len(recent)
        recent -= recent.mean(axis=0)
        squares = np.square(recent).sum(axis=0)
        products = (recent[1:] * recent[:-1]).sum(axis=0)
        correlation = np.divide(products, squares, out=np.ones_like(squares), where=squares > 0)
        # Undo the estimate's downward bias, then the luck of being the largest of many.
        correlation = np.clip(correlation + (1 + 3 * correlation) / len(recent), -0.999, 0.999)
        luck = np.sqrt(np.log(self._peers) * (1 - correlation**2) / len(recent))
        return float(np.clip((correlation - luck).max(), 0.01, 0.999)), len(recent)

    def extend_tuning(self, times: int) -> None:
        """Go on until the warm-up spans so many autocorrelation times of the slowest parameter."""
        while self.tuned < MOST_TUNE:
            correlation, sweeps = self._correlation()
            if sweeps >= times * (1 + correlation) / (1 - correlation):
                break
            self._settle(slow=correlation > 0.8)
            for _ in range(min(self.tuned // 2 + 1, MOST_TUNE - self.tuned)):
                self.tune()

    def choose_thin(self) -> int:
        """Sweeps per kept draw."""
        needed = math.log(_KEPT_CORRELATION) / math.log(self._correlation()[0])
        return min(max(math.ceil(needed), 2), MOST_THIN)
