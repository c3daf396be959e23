"""The analysis in which a shift is measured.

The slightest change in the imputations gives other matches, and so moves a matched estimate by
chance. Where few values are missing, no number of imputations averages that away. So the shift is
measured by the weights that stand beside the matching, and added to the matched estimate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.estimation.anchor import anchor_of
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Note, remark
from bayes_psmi.results.pooling import pool_imputations
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.sensitivity.effects import Pooled, effect_table, effects_of


@dataclass(frozen=True)
class Baseline:
    """Its ``options``, and their ``draws`` in the result's imputations.

    ``weighted`` has their pooled effects if they stand in for matching.
    """

    result: Result
    options: Options
    draws: xr.Dataset
    weighted: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, result: Result) -> "Baseline":
        analysis = analysis_of(result)
        study, imputations = analysis.study, analysis.imputations
        if (anchor := anchor_of(analysis.estimator)) is None:
            return cls(result, analysis.options, analysis.draws)
        exact = analysis.estimator.named
        if unseen := [
            x for x in exact if x in imputations.cells and x not in study.score_variables
        ]:
            note = remark(
                "shifts_rematched",
                "The rows were matched again, so some of each shift is chance in matching. To be "
                "free of that, add {names:columns} to the confounders.",
                names=unseen,
            )
            return cls(result, analysis.options, analysis.draws, notes=(note,))
        mite = pool_imputations(imputations, anchor, None)
        note = remark(
            "shifts_by_weighting",
            "Matching again would move the estimate by chance. So the changes in the estimate and "
            "in its variance are those of weighting for the {estimand}, applied to the matched "
            "result.",
            estimand=anchor.options.estimand,
        )
        weighted = Pooled.of(study, mite, result.ci_prob).effects
        return cls(result, anchor.options, mite.draws, weighted, (note,))

    @property
    def effects(self) -> pd.DataFrame:
        """The result's, with the Monte Carlo error that counts in a shift."""
        own = effects_of(self.result)
        return own if self.weighted is None else own.assign(mcse=self.weighted["mcse"])

    def carried(self, effects: pd.DataFrame) -> pd.DataFrame:
        """From effects under its options to the result's."""
        if (weighted := self.weighted) is None:
            return effects
        analysis, own = analysis_of(self.result), effects_of(self.result)
        before, after, variance = (x["se"] ** 2 for x in (weighted, effects, own))
        pooled = {
            "estimate": own["estimate"] + (effects["estimate"] - weighted["estimate"]),
            # What a smaller variance loses is scaled down, so that it stays above 0.
            "variance": variance
            + (after - before) * np.where(after < before, np.minimum(variance / before, 1), 1),
            "df": analysis.table["df"].sel({"method": "MIte"}),
        }
        return effect_table(analysis.study, pooled, effects["mcse"].to_numpy(), self.result.ci_prob)
