"""MIte as a small table over the measures, with ratios as logs until it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.errors import Note
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.pooling.cautions import weighting_notes
from bayes_psmi.pooling.convergence import assess
from bayes_psmi.pooling.draws import analyse_draws
from bayes_psmi.pooling.options import Options
from bayes_psmi.pooling.result import Result
from bayes_psmi.pooling.rubin import complete_df, inference, rubin
from bayes_psmi.weighting.measures import MEASURES


@dataclass(frozen=True)
class Pooled:
    """The effects of some imputations, with the doubts about their chains and their weights."""

    effects: pd.DataFrame
    sampling_notes: tuple[Note, ...]
    weighting_notes: tuple[Note, ...]


def effect_table(measures: Any, pooled: Any, mcse: Array, ci_prob: float) -> pd.DataFrame:
    """From anything that maps ``estimate``, ``variance`` and ``df`` to a value for each measure."""
    estimate, variance, df = (np.asarray(pooled[name]) for name in ("estimate", "variance", "df"))
    columns = inference(estimate, variance, df, ci_prob) | {"mcse": mcse}
    table = pd.DataFrame(columns, index=pd.Index(list(measures), name="measure"))
    table["p_value"] = table["p_value"].where([MEASURES[name].is_effect for name in measures])
    return table.drop(columns="df")


def effects_of(result: Result) -> pd.DataFrame:
    mite = result._table.sel({"method": "MIte"})
    return effect_table(mite.indexes["measure"], mite, mite["mcse"].values, result.ci_prob)


def pool(imputations: Imputations, options: Options) -> Pooled:
    """What ``estimate`` does for MIte, without the other methods."""
    study = imputations.study
    with one_blas_thread():
        draws = analyse_draws(imputations, options)[0]
        pooled = rubin(draws["estimate"], draws["variance"], complete_df(study))
        convergence = assess(imputations, draws["estimate"], pooled)
    effects = effect_table(draws.indexes["measure"], pooled, convergence.mcse, options.ci_prob)
    return Pooled(effects, convergence.notes, tuple(weighting_notes(study, draws, options)))


def leading_measure(result: Result) -> str:
    """The risk or mean difference, on which verdicts rest."""
    return str(result.draws.indexes["measure"][0])


def side_of_null(effect: pd.Series) -> int:
    """1 if the interval lies above the null, -1 if below, and otherwise 0."""
    return int(effect["lower"] > 0) - int(effect["upper"] < 0)


def as_reported(effects: pd.DataFrame) -> pd.DataFrame:
    """With estimates and limits of RR and OR as ratios."""
    shown, limits = effects.copy(), ["estimate", "lower", "upper"]
    ratio = [MEASURES[name].ratio for name in effects.index.get_level_values("measure")]
    shown.loc[ratio, limits] = np.exp(shown.loc[ratio, limits])
    return shown


def stacked(tables: Mapping[Any, pd.DataFrame], name: str) -> pd.DataFrame:
    """One reported table, indexed by ``(name, measure)``, in the order given."""
    table = pd.concat(tables.values())
    levels = [list(tables), list(next(iter(tables.values())).index)]
    # With the codes in order, pandas looks rows up without warning of an unsorted index.
    codes = np.indices([len(level) for level in levels]).reshape(2, -1)
    return as_reported(table.set_axis(pd.MultiIndex(levels, codes, names=[name, "measure"])))
