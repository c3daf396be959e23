"""MIte as a small table over the measures, with ratios as logs until it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.effects.scaled import arm_values, scaled_inference
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.pooling import Pooling, pool_imputations
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.tables import ordered_index
from bayes_psmi.study.data import StudyData


@dataclass(frozen=True)
class Pooled:
    """The effects of some imputations, with the doubts about their chains and their weights."""

    effects: pd.DataFrame
    sampling_notes: tuple[Note, ...]
    weighting_notes: tuple[Note, ...]

    @classmethod
    def of(cls, study: StudyData, mite: Pooling, ci_prob: float) -> "Pooled":
        effects = effect_table(study, mite.pooled, mite.mcse, ci_prob)
        return cls(effects, mite.sampling_notes, mite.weighting_notes)


def effect_table(study: StudyData, pooled: Any, mcse: Array, ci_prob: float) -> pd.DataFrame:
    """From anything that maps ``estimate``, ``variance`` and ``df`` to a value for each measure."""
    estimate, variance, df = (np.asarray(pooled[name]) for name in ("estimate", "variance", "df"))
    measures = list(study.targets)
    columns = scaled_inference(
        estimate, variance, df, ci_prob, study.arm_scale, arm_values(measures)
    )
    columns["mcse"] = mcse
    table = pd.DataFrame(columns, index=pd.Index(measures, name="measure"))
    table["p_value"] = table["p_value"].where([measure_of(name).is_effect for name in measures])
    return table.drop(columns="df")


def effects_of(result: Result) -> pd.DataFrame:
    mite = analysis_of(result).table.sel({"method": "MIte"})
    return effect_table(analysis_of(result).study, mite, mite["mcse"].values, result.ci_prob)


def pool(imputations: ImputedData, options: Options, cores: int | None = None) -> Pooled:
    """What ``estimate`` does for MIte, without the other methods."""
    study = imputations.study
    estimator = procedure_of(study).estimator.of(study, options, imputations.filled)
    mite = pool_imputations(imputations, estimator, cores)
    return Pooled.of(study, mite, options.ci_prob)


def leading_measure(result: Result) -> str:
    """The label of the risk or mean difference, for the first contrast."""
    return str(result.draws.indexes["measure"][0])


def leading(effects: pd.DataFrame) -> list[str]:
    """The labels of that measure for every contrast. Verdicts rest on them all."""
    return [x for x in effects.index if measure_name(x) == measure_name(effects.index[0])]


def named(label: str) -> str:
    """Such as "risk difference", or "risk difference for B vs A"."""
    return " for ".join(filter(None, [measure_of(label).title, contrast_name(label)]))


def side_of_null(effect: pd.Series) -> int:
    """1 if the interval lies above the null, -1 if below, and otherwise 0."""
    return int(effect["lower"] > 0) - int(effect["upper"] < 0)


def as_reported(effects: pd.DataFrame) -> pd.DataFrame:
    """With the estimates and limits of ratios as such, and not as logarithms."""
    shown, limits = effects.copy(), ["estimate", "lower", "upper"]
    ratio = [measure_of(name).ratio for name in effects.index.get_level_values("measure")]
    shown.loc[ratio, limits] = np.exp(shown.loc[ratio, limits])
    return shown


def stacked(tables: Mapping[Any, pd.DataFrame], name: str) -> pd.DataFrame:
    """One reported table, indexed by ``(name, measure)``, in the order given."""
    table = pd.concat(tables.values())
    index = ordered_index(
        **{name: list(tables), "measure": list(next(iter(tables.values())).index)}
    )
    return as_reported(table.set_axis(index))
