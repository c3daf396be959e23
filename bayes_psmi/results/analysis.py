"""The internal type behind ``Result``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.arrays import Array, one_blas_thread
from bayes_psmi.errors import InputError, Note
from bayes_psmi.estimation.comparisons import Inputs, UndefinedError
from bayes_psmi.estimation.completed import Weighted, each_weighted
from bayes_psmi.estimation.draws import analyse_draws
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.rubin import inference
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.outcomes.measures import MEASURES
from bayes_psmi.study.data import StudyData


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that was estimated, which tables, plots, files and sensitivity analyses are made from.

    Attributes
    ----------
    draws
        Each imputation's analysis, over ``chain`` and ``draw``.
    table
        ``estimate``, ``variance``, ``df``, ``fmi`` and ``mcse`` by method and measure, with ratios
        as logarithms. Its attributes are the effects' largest ``rhat`` and smallest ``ess``.
    notes
        Those of every stage.
    versions
        Of Python, this package and its main libraries, when the result was estimated.
    """

    imputations: ImputedData
    draws: xr.Dataset
    table: xr.Dataset
    options: Options
    notes: tuple[Note, ...]
    versions: dict[str, str]

    @property
    def study(self) -> StudyData:
        return self.imputations.study

    def summary(self) -> pd.DataFrame:
        """As ``Result.summary``."""
        table = {str(name): self.table.variables[name].values.ravel() for name in self.table}
        columns = inference(table["estimate"], table["variance"], table["df"], self.options.ci_prob)
        levels = [list(self.table.indexes[name]) for name in ("method", "measure")]
        # With the codes in order, pandas looks rows up without warning of an unsorted index.
        codes = np.indices([len(level) for level in levels]).reshape(2, -1)
        index = pd.MultiIndex(levels, codes, names=["method", "measure"])
        measures = [MEASURES[levels[1][code]] for code in codes[1]]
        ratio = np.array([measure.ratio for measure in measures])
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.exp(columns[name], out=columns[name].copy(), where=ratio)
        columns["p_value"] = np.where([m.is_effect for m in measures], columns["p_value"], np.nan)
        return pd.DataFrame(columns | {"fmi": table["fmi"], "mcse": table["mcse"]}, index=index)

    def each_weighted(self, design: Design | None = None) -> Iterator[Weighted]:
        """Each completed data set with MIte's weights."""
        return each_weighted(self.imputations, self.options, design)

    def comparison_weights(self, method: str) -> Array:
        """Each row's weight under a method other than MIte."""
        compare = METHODS[method].compare
        assert compare is not None
        try:
            with one_blas_thread():
                return compare(self._inputs).weights
        except UndefinedError as error:
            raise InputError(f"{method} has no weights: {error}.") from None

    @cached_property
    def _inputs(self) -> Inputs:
        score = analyse_draws(self.imputations, self.options)[1]
        return Inputs(self.study, score, self.options, len(self.imputations))
