"""The internal type behind ``Result``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayes_psmi.adjustment.base import Kept
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.convergence import Convergence
from bayes_psmi.checks.matching import loses_rows
from bayes_psmi.estimation.comparisons import UndefinedError
from bayes_psmi.estimation.completed import Weighted, each_weighted
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.options import Options, changed_options
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note, refusal
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.procedures import Procedure, procedure_of
from bayes_psmi.results.tables import ordered_index, summary_table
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
    kept
        What a costly adjustment learned, by the number of the imputation.
    """

    imputations: ImputedData
    draws: xr.Dataset
    table: xr.Dataset
    options: Options
    notes: tuple[Note, ...]
    versions: dict[str, str]
    kept: dict[int, Kept] = field(default_factory=dict)

    @property
    def study(self) -> StudyData:
        return self.imputations.study

    @property
    def procedure(self) -> Procedure:
        return procedure_of(self.study)

    @cached_property
    def estimator(self) -> Estimator:
        return replace(
            self.procedure.estimator.of(self.study, self.options, self.imputations.filled),
            kept=self.kept,
        )

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence.of(self.imputations, self.draws)

    def summary(self) -> pd.DataFrame:
        """As ``Result.summary``, but indexed by the method and a label such as "RD: B vs A"."""
        table = {str(name): self.table.variables[name].values.ravel() for name in self.table}
        index = ordered_index(
            **{name: list(self.table.indexes[name]) for name in ("method", "measure")}
        )
        return summary_table(index, table, self.options.ci_prob, self.study.arm_scale)

    def population(self) -> str:
        """Whose effect was estimated, in words."""
        study, estimand = self.study, self.options.estimand
        words = ESTIMANDS[estimand].population_of(study.exposure)
        if loses_rows(study, self.draws, estimand):
            return f"{'those' if estimand == 'ATE' else words} who were matched"
        return "all who were eligible" if estimand == "ATE" and study.eligibility else words

    def effects(self) -> pd.DataFrame:
        """MIte's part of that."""
        return pd.DataFrame(self.summary().loc["MIte"])

    def flow(self) -> pd.DataFrame:
        """As ``Result.flow``."""
        return self._flow.copy()

    @cached_property
    def _flow(self) -> pd.DataFrame:
        if (eligibility := self.study.eligibility) is None:
            index = pd.Index([], name="criterion", dtype=str)
            return pd.DataFrame(index=index, columns=["excluded", "remaining"], dtype=int)
        return eligibility.flow(self.imputations.each_values(), self.study.columns)

    def options_with(self, changes: Mapping[str, Any]) -> Options:
        """Its own, but for the ``changes``. The horizon stays even if it was chosen by default."""
        return changed_options(self.options, self.study, changes)

    def each_weighted(self, design: Design | None = None) -> Iterator[Weighted]:
        """Each completed data set with MIte's weights."""
        return each_weighted(self.imputations, self.estimator, design)

    def comparison_weights(self, method: str) -> Array:
        """Each row's weight under a method other than MIte."""
        compare = self.procedure.methods[method].compare
        assert compare is not None
        try:
            with one_blas_thread():
                weights = compare(self._inputs).weights
            if weights is None:
                raise UndefinedError("it simulates the outcomes")
        except UndefinedError as error:
            raise refusal(
                "{method} has no weights: {why}.", method=method, why=error.reason
            ) from None
        return weights

    @cached_property
    def _inputs(self) -> Any:
        return self.procedure.inputs(self.imputations, self.estimator, None)
