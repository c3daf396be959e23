"""The levels' effects, their differences and the tests, by labels such as "RD: B vs A"."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import qr

from bayes_psmi.checks.convergence import monte_carlo_error
from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.effects.rubin import SAMPLE, joint_test
from bayes_psmi.effects.scaled import arm_values, scaled_rubin
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.tables import ordered_index, summary_table
from bayes_psmi.subgroup_analysis.draws import SubgroupDraws
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.dose import DoseResponse


def over_contrasts(label: str) -> str:
    """The label of the test of all a measure's contrasts: "RD: all", or "RD" for two plain arms."""
    return f"{measure_name(label)}: all" if contrast_name(label) else label


@dataclass(frozen=True, eq=False)
class PooledLevels:
    """``members`` marks, for each of the ``levels``, the rows that are known to be in it."""

    analysis: Analysis
    draws: SubgroupDraws
    levels: tuple[Any, ...]
    members: Array

    @cached_property
    def effects(self) -> list[str]:
        """Their labels. They come first along the draws' axis of measures."""
        return [label for label in self.analysis.study.targets if measure_of(label).is_effect]

    @property
    def leading(self) -> list[str]:
        """Those of the first measure, one for each contrast."""
        return [self.effects[j] for j in self._contrasts_of(self.effects[0])]

    @property
    def estimable(self) -> list[int]:
        """The positions of the levels that have one of these."""
        defined = self._defined[self._contrasts_of(self.effects[0])]
        return np.flatnonzero(defined.any(axis=0)).tolist()

    def summary(self) -> pd.DataFrame:
        variance = np.diagonal(self.draws.covariance, axis1=2, axis2=3)
        df = [self._df([j]) for j in range(len(self.levels))]
        labels = list(self.analysis.study.targets)
        return self._table(self.draws.estimate, variance, df, self.levels, labels)

    def differences(self) -> pd.DataFrame:
        if len(kept := self.estimable) < 2:
            return self.summary().iloc[:0]
        effects = slice(len(self.effects))
        estimate = self.draws.estimate[:, effects][..., kept]
        covariance = self.draws.covariance[:, effects][..., kept, :][..., kept]
        variance = np.diagonal(_less_first(_less_first(covariance, 2), 3), axis1=2, axis2=3)
        df, levels = [self._df([kept[0], j]) for j in kept[1:]], [self.levels[j] for j in kept[1:]]
        return self._table(_less_first(estimate, 2), variance, df, levels, self.effects)

    def interaction(self) -> pd.DataFrame:
        basis = _independent_contrasts(self.analysis.study.exposure)
        tested = {over_contrasts(x): self._contrasts_of(x)[basis] for x in self.effects}
        tested |= {label: np.array([j]) for j, label in enumerate(self.effects)}
        tests = {label: self._test(effects) for label, effects in tested.items()}
        return pd.DataFrame(tests).T.rename_axis("measure")

    @cached_property
    def _defined(self) -> Array:
        return ~np.isnan(self.draws.estimate.sum(axis=0))

    def _contrasts_of(self, label: str) -> Array:
        return np.flatnonzero([measure_name(x) == measure_name(label) for x in self.effects])

    def _test(self, effects: Array) -> dict[str, float]:
        """That each of these effects is the same in all the levels that have them all."""
        if len(kept := np.flatnonzero(self._defined[effects].all(axis=0))) < 2:
            return dict.fromkeys(["statistic", "df1", "df2", "p_value"], np.nan)
        estimate, covariance = self.draws.joint(effects, kept)
        estimate = _less_first(estimate, 2).reshape(len(estimate), -1)
        covariance = _less_first(_less_first(covariance, 2), 4).reshape(*estimate.shape, -1)
        return joint_test(estimate, covariance, self._df(kept.tolist()))

    def _df(self, levels: list[int]) -> float:
        """The degrees of freedom of the rows that are known to be in some levels."""
        study = self.analysis.study
        df = study.sampling.df_within(self.members[levels].sum(axis=0) > 0)
        return df if np.isfinite(df) else study.complete_df

    def _table(
        self,
        estimate: Array,
        variance: Array,
        df: list[float],
        levels: Sequence[Any],
        labels: list[str],
    ) -> pd.DataFrame:
        """From arrays of the shape (imputations, measures, levels), and each level's ``df``."""
        analysis, index = self.analysis, ordered_index(level=levels, measure=labels)
        variance = np.where(np.isnan(estimate) | (variance < 0), np.nan, variance)
        q, u = (
            xr.DataArray(
                x.swapaxes(1, 2).reshape(*analysis.imputations.shape, -1), dims=(*SAMPLE, "row")
            )
            for x in (estimate, variance)
        )
        scale, own = analysis.study.arm_scale, arm_values(index.get_level_values("measure"))
        pooled = scaled_rubin(q, u, np.repeat(df, len(labels)), scale, own)
        table = {str(name): x.values for name, x in pooled.items()}
        table["mcse"] = monte_carlo_error(analysis.imputations, q, pooled)
        return summary_table(index, table, analysis.options.ci_prob, scale)


def _less_first(x: Array, axis: int) -> Array:
    return np.delete(x, 0, axis) - x.take([0], axis)


def _independent_contrasts(exposure: Treatment) -> Array:
    """The positions of contrasts from which the others follow, as differences along the design.

    A curve gives no more of them than it has terms. Pivoting takes the doses furthest apart.
    """
    design = np.eye(len(exposure.regimes))
    if isinstance(exposure, DoseResponse):
        design = exposure.points(exposure.at).T
    points = dict(zip(exposure.regimes, design, strict=True))
    differences = np.array([points[b] - points[a] for b, a in exposure.contrasts.values()])
    order = qr(differences.T, mode="r", pivoting=True)[1]
    return np.sort(order[: max(np.linalg.matrix_rank(differences), 1)])
