"""The baseline table: each confounder by arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.columns.column import Column
from bayes_psmi.errors import check_choice
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting.balance import arm_moments, standardised_differences

_ARMS = ("treated", "control")


@dataclass(frozen=True)
class _Row:
    """``(x - origin) / step`` or, with a step of 0, whether ``x`` is ``origin``."""

    name: str
    level: str
    statistic: str
    origin: float
    step: float

    def evaluate(self, values: Mapping[str, Array]) -> Array:
        x = values[self.name]
        return np.nan_to_num((x - self.origin) / self.step) if self.step else x == self.origin


def table_one(result: Result, *, part: str = "all") -> pd.DataFrame:
    """Each confounder by arm, averaged over the imputations, indexed by variable and level.

    ``treated`` and ``control`` are unweighted means or percentages, as ``statistic`` says. Their
    ``_sd`` goes with a mean, and their ``_n`` counts the rows described, or those at the level.
    ``missing``, ``smd_before`` and ``smd_after`` (absolute standardised differences before and
    after weighting) are in percent. A column with two values has one row, for the second.

    Parameters
    ----------
    part
        ``"observed"`` describes each confounder in the rows where it was observed.
    """
    analysis = analysis_of(result)
    check_choice("part", part, ("all", "observed"))
    study = analysis.study
    rows = [row for name in study.confounders for row in _rows(study, study.columns[name])]
    filled = analysis.imputations.filled if part == "all" else []
    with one_blas_thread():
        counts, means, sds, differences = _average(analysis, rows, set(filled))
    is_mean = np.array([row.statistic == "mean" for row in rows])
    origin = np.array([row.origin for row in rows])
    table: dict[str, object] = {"statistic": [row.statistic for row in rows]}
    for arm, count, mean, sd in zip(_ARMS, counts, means, sds, strict=True):
        table[arm] = np.where(is_mean, origin + mean, 100 * mean)
        table[f"{arm}_sd"] = np.where(is_mean, sd, np.nan)
        table[f"{arm}_n"] = count
    table["missing"] = [100 * study.missing.get(row.name, 0) / study.rows for row in rows]
    table["smd_before"], table["smd_after"] = differences
    return pd.DataFrame(table, index=_index(rows))


def category_codes(study: StudyData, column: Column) -> Array | None:
    """The values of a column that is described by shares; None if it is described by its mean."""
    distinct = column.few_values
    if used_as_categories(column, study.design):
        return np.unique(column.observed)
    return distinct if distinct is not None and distinct.size == 2 else None


def _rows(study: StudyData, column: Column) -> list[_Row]:
    codes = category_codes(study, column)
    if codes is None:
        return [_Row(column.name, "", "mean", column.observed.mean(), 1.0)]
    if codes.size == 2:
        # Imputations made elsewhere may lie between the two values, and count in proportion.
        return [_Row(column.name, str(column.label(codes[1])), "percent", codes[0], np.ptp(codes))]
    return [_Row(column.name, str(column.label(code)), "percent", code, 0.0) for code in codes]


def _index(rows: Sequence[_Row]) -> pd.MultiIndex:
    """With levels in order of appearance, pandas need not sort the table to look a row up."""
    labels = ([row.name for row in rows], [row.level for row in rows])
    codes, levels = zip(*(pd.factorize(pd.Index(each)) for each in labels), strict=True)
    return pd.MultiIndex(levels, codes, names=["variable", "level"])


def _average(analysis: Analysis, rows: Sequence[_Row], filled: set[str]) -> Array:
    """The mean of ``_describe``. Columns with gaps that are not ``filled`` use their other rows."""
    study = analysis.study
    partial = [name for name in study.missing if name not in filled]
    groups: dict[str | None, list[int]] = {}
    for j, row in enumerate(rows):
        groups.setdefault(row.name if row.name in partial else None, []).append(j)
    observed = {name: column.values for name, column in study.columns.items()}
    blocks = {
        name: np.array([rows[j].evaluate(observed) for j in members], dtype=float)
        for name, members in groups.items()
    }
    binary = np.array([row.statistic == "percent" for row in rows])
    total = np.zeros((4, 2, len(rows)))
    for data in analysis.each_weighted():
        z, weights = data.z, data.weights.values
        for name, members in groups.items():
            for x, j in zip(blocks[name], members, strict=True):
                if rows[j].name in filled:
                    x[:] = rows[j].evaluate(data.values)
            used = np.ones(z.size) if name is None else 1.0 - np.isnan(observed[name])
            total[..., members] += _describe(blocks[name], z, used, weights, binary[members])
    return total / len(analysis.imputations)


def _describe(x: Array, z: Array, used: Array, weights: Array, binary: Array) -> Array:
    """Each arm's count, mean and SD, then the differences before and after weighting."""
    arms = np.stack([z * used, (1 - z) * used])
    size = np.broadcast_to(arms.sum(axis=1), (len(x), 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, square = arm_moments(x, arms)
        sd = np.sqrt(np.maximum(square - mean**2, 0) * size / (size - 1))
    differences = [standardised_differences(x, z, w, binary) for w in (used, used * weights)]
    count = size * np.where(binary[:, None], np.nan_to_num(mean), 1)
    return np.array([count.T, mean.T, sd.T, np.abs(differences)])
