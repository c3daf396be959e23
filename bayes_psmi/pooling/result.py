"""The outcome of an analysis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.data.study import Study
from bayes_psmi.errors import InputError, Note, check_choice
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.limits import check_memory
from bayes_psmi.pooling.comparisons import COMPARISONS, Inputs, UndefinedError
from bayes_psmi.pooling.completed import each_fit
from bayes_psmi.pooling.convergence import arviz_statistic, by_quantity, parameter_draws
from bayes_psmi.pooling.draws import analyse_draws
from bayes_psmi.pooling.options import METHODS, Options
from bayes_psmi.pooling.rubin import SAMPLE, complete_df, inference, pooled_table
from bayes_psmi.pooling.statement import Statement, compose
from bayes_psmi.weighting.estimands import weigh
from bayes_psmi.weighting.measures import MEASURES


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Made by ``analyze`` or ``estimate``. Print it for the answer in words.

    ``draws`` holds each imputation's analysis over ``chain`` and ``draw``: ``estimate`` and
    ``variance`` (ratios as logs), the score's ``coefficient``s, and balance and overlap.
    """

    imputations: Imputations
    draws: xr.Dataset
    _table: xr.Dataset
    """``estimate``, ``variance``, ``df``, ``fmi`` and ``mcse`` by method and measure."""
    _options: Options
    _notes: tuple[Note, ...]
    _versions: dict[str, str]
    """Of Python, this package and its main libraries, when the result was estimated."""

    @property
    def study(self) -> Study:
        return self.imputations.study

    @property
    def estimand(self) -> str:
        return self._options.estimand

    @property
    def ci_prob(self) -> float:
        return self._options.ci_prob

    @property
    def notes(self) -> list[str]:
        """All that was decided or doubted on your behalf, the doubts first."""
        return self.warnings + [note.text for note in self._notes if not note.warning]

    @property
    def warnings(self) -> list[str]:
        """Those of ``notes`` that are reasons to doubt the result."""
        return [note.text for note in self._notes if note.warning]

    @cached_property
    def idata(self) -> xr.DataTree:
        """The posterior for ArviZ, with each draw's ``effect`` (ratios as logs) beside it."""
        groups = {name: node.to_dataset() for name, node in self.imputations.idata.children.items()}
        posterior = groups["posterior"].drop_dims("measure", errors="ignore")
        groups["posterior"] = posterior.assign(effect=self.draws["estimate"])
        return xr.DataTree.from_dict(groups)

    def summary(self) -> pd.DataFrame:
        """Every method and measure. For RR and OR, ``se`` and ``mcse`` are on the log scale."""
        table = {str(name): self._table.variables[name].values.ravel() for name in self._table}
        columns = inference(table["estimate"], table["variance"], table["df"], self.ci_prob)
        levels = [list(self._table.indexes[name]) for name in ("method", "measure")]
        # With the codes in order, pandas looks rows up without warning of an unsorted index.
        codes = np.indices([len(level) for level in levels]).reshape(2, -1)
        index = pd.MultiIndex(levels, codes, names=["method", "measure"])
        measures = [MEASURES[levels[1][code]] for code in codes[1]]
        ratio = np.array([measure.ratio for measure in measures])
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.exp(columns[name], out=columns[name].copy(), where=ratio)
        columns["p_value"] = np.where([m.is_effect for m in measures], columns["p_value"], np.nan)
        return pd.DataFrame(columns | {"fmi": table["fmi"], "mcse": table["mcse"]}, index=index)

    def diagnostics(self) -> pd.DataFrame:
        """ArviZ's R-hat, ESS and MCSE for each effect (ratios as logs) and each parameter."""
        names, parameters = parameter_draws(self.imputations)
        draws = np.concatenate([by_quantity(self.draws["estimate"]), parameters])
        names = [f"effect[{measure}]" for measure in self.draws.indexes["measure"]] + names
        columns = {
            "mean": draws.mean(axis=(1, 2)),
            "sd": draws.std(axis=(1, 2), ddof=min(1, len(self.imputations) - 1)),
            "mcse_mean": arviz_statistic("mcse", draws),
            "ess_bulk": arviz_statistic("ess", draws),
            "ess_tail": arviz_statistic("ess", draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": arviz_statistic("rhat", draws),
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="quantity"))

    def score_coefficients(self) -> pd.DataFrame:
        """The propensity score's log odds ratios, in the data's units, pooled by Rubin's rules."""
        estimate, variance = self.draws["coefficient"], self.draws["coefficient_variance"]
        return pooled_table(estimate, variance, complete_df(self.study), self.ci_prob)

    def weights(self, method: str = "MIte") -> xr.DataArray:
        """Each row's weight: over ``(chain, draw, row)`` for MIte, and over ``row`` for the others.

        ``row`` is the position in the table. A row that a method leaves out has the weight 0.
        """
        check_choice("method", method, METHODS)
        study, options = self.study, self._options
        rows = {"row": np.arange(len(study.data))}
        if method != "MIte":
            try:
                with one_blas_thread():
                    weights = COMPARISONS[method](self._inputs).weights
            except UndefinedError as error:
                raise InputError(f"{method} has no weights: {error}.") from None
            return xr.DataArray(weights, rows, "row", name="weight")
        shape = (len(self.imputations), len(study.data))
        check_memory(shape[0] * shape[1], "The weights of every imputation", "Use fewer draws.")
        weights = np.empty(shape)
        with one_blas_thread():
            for k, (completed, fit) in enumerate(each_fit(self.imputations, study._design)):
                z = completed.values[study.treatment]
                weights[k] = weigh(fit.log_odds, z, options.estimand, options.truncate).values
        coords = {dim: self.draws[dim].values for dim in SAMPLE} | rows
        weights = weights.reshape(*self.imputations._shape, -1)
        return xr.DataArray(weights, coords, (*SAMPLE, "row"), name="weight")

    @cached_property
    def _inputs(self) -> Inputs:
        score = analyse_draws(self.imputations, self._options)[1]
        return Inputs(self.study, score, self._options, len(self.imputations))

    @property
    def _statement(self) -> Statement:
        return compose(
            self.imputations,
            self.draws,
            self.summary(),
            self._table.attrs,
            self._options,
            self._notes,
        )

    def __repr__(self) -> str:
        return self._statement.as_text()

    def _repr_html_(self) -> str:
        return self._statement.as_html()


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(f"Expected the Result of bp.analyze, not {type(result).__name__}.")
