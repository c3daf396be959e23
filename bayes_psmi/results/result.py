"""The outcome of an analysis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.checks.convergence import diagnostics_table
from bayes_psmi.effects.rubin import SAMPLE, pooled_table
from bayes_psmi.imputation.imputations import Imputations, imputed_data_of
from bayes_psmi.messages import InputError, check_choice, refusal
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.effect_labels import with_scale_labels
from bayes_psmi.results.fewer import affordable_draws
from bayes_psmi.results.summary import compose
from bayes_psmi.results.tables import by_contrast, ordered_index
from bayes_psmi.results.together import joint_tests, simultaneous_summary
from bayes_psmi.runtime.limits import check_memory
from bayes_psmi.runtime.workers import Workers
from bayes_psmi.study.study import Study, data_of, with_settings


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The estimated effects and their checks, from ``analyze`` or ``estimate``.

    Print it for the answer in words. The result to report is MIte, which estimates the effect in
    each imputation and pools the effects. The other methods are for comparison: MIps averages the
    propensity scores over the imputations, MIpar averages their coefficients, CC uses the complete
    cases, MP fits a propensity score for each missingness pattern, and crude is unadjusted.

    Attributes
    ----------
    imputations
        The imputations that were analysed. ``reestimate`` analyses them with other options.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> result.estimand, result.ci_prob
    ('ATE', 0.95)
    """

    imputations: Imputations
    _internal: Analysis

    @property
    def draws(self) -> xr.Dataset:
        """Each imputation's analysis, over ``chain`` and ``draw``.

        It holds ``estimate`` and ``variance`` (with ratios as logarithms), the propensity score's
        ``coefficient``, and measures of balance and overlap. With ``Learned`` it has each
        ``learner_weight``, and ``capped`` counts the scores that were bounded.
        """
        return self._internal.draws

    @property
    def study(self) -> Study:
        """The data and the roles of their columns."""
        return self.imputations.study

    @property
    def outcome(self) -> str:
        """The label of the secondary outcome that was analysed, or the primary outcome's column."""
        return self._internal.study.label or self._internal.study.outcome

    @property
    def estimand(self) -> str:
        """The target population, such as ``"ATE"``."""
        return self._internal.options.estimand

    @property
    def ci_prob(self) -> float:
        """The confidence level of the intervals."""
        return self._internal.options.ci_prob

    @property
    def horizon(self) -> float | None:
        """The time at which risks are taken, whether given or chosen; None without ``time=``."""
        return self._internal.options.horizon

    @property
    def start(self) -> float | None:
        """The time from which risks are counted, if one was given."""
        return self._internal.options.start

    @property
    def ties(self) -> str:
        """How a hazard ratio treats tied event times."""
        return self._internal.options.ties

    @property
    def notes(self) -> list[str]:
        """Every warning, and then a note of each choice that was made for you."""
        return self.warnings + [note.text for note in self._internal.notes if not note.warning]

    @property
    def warnings(self) -> list[str]:
        """Those of ``notes`` that are reasons to doubt the result."""
        return [note.text for note in self._internal.notes if note.warning]

    @cached_property
    def idata(self) -> xr.DataTree:
        """The posterior for ArviZ, with each draw's ``effect`` beside it.

        Ratios are logarithms, and are shown as ``log RR`` and ``log OR``. Either label selects
        one: ``sel(measure="RR")`` or ``sel(measure="log RR")``.
        """
        groups = self._internal.imputations.groups
        posterior = groups["posterior"].drop_dims("measure", errors="ignore")
        groups["posterior"] = posterior.assign(effect=with_scale_labels(self.draws["estimate"]))
        return xr.DataTree.from_dict(groups)

    def summary(self, *, simultaneous: bool = False) -> pd.DataFrame:
        """The estimates of every measure by every method. Those to report are under ``"MIte"``.

        Parameters
        ----------
        simultaneous
            Give only MIte's effects, with limits and p-values that hold for all of a measure's
            contrasts together, as in Dunnett's and Tukey's methods.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(method, measure)``. It has the ``estimate``, its standard error ``se``,
            the confidence limits ``lower`` and ``upper``, the degrees of freedom ``df``, the
            ``p_value``, the fraction of missing information ``fmi`` and the Monte Carlo error
            ``mcse``. For a ratio, ``se`` and ``mcse`` are on the log scale. With ``Arms`` or a
            ``Dose``, the index is ``(method, contrast, measure)``. A contrast is such as ``"B vs
            A"``, or for the measure ``mu`` it is one arm or dose.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> print(result.summary().loc[("crude", "RD"), "estimate"].round(3))
        0.058
        """
        if not simultaneous:
            return by_contrast(self._internal.summary())
        return by_contrast(
            pd.concat({"MIte": simultaneous_summary(self._internal)}, names=["method"])
        )

    def joint_test(self) -> pd.DataFrame:
        """For each measure, the F test that all the arms are alike, or that a dose's curve is flat.

        Returns
        -------
        pandas.DataFrame
            A row for each measure, with the ``statistic``, its degrees of freedom ``df1`` and
            ``df2``, and the ``p_value``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), bp.Arms("exercise"), "death", ["sex", "age"])
        >>> print(result.joint_test().loc["RD", "df1"])
        2.0
        """
        return joint_tests(self._internal)

    def flow(self) -> pd.DataFrame:
        """How many left at each criterion of ``eligible``, and how many remained.

        Returns
        -------
        pandas.DataFrame
            Indexed by the criteria's labels, in order, with the columns ``excluded`` and
            ``remaining``. They are means over the imputations if a criterion depends on missing
            values. In a survey they count rows with a sampling weight above 0, unweighted.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> data, eligible = bp.datasets.nhefs(), {"Aged 30 or over": "age >= 30"}
        >>> result = bp.analyze(data, "qsmk", "death", ["sex", "age"], eligible=eligible)
        >>> result.flow().loc["Aged 30 or over"].tolist()
        [245, 1384]
        """
        return self._internal.flow()

    def reestimate(
        self,
        *,
        draws: int | None = None,
        cores: int | None = None,
        scheduler: str | None = None,
        progressbar: bool | None = None,
        **options: Any,
    ) -> "Result":
        """Estimate again from the same imputations, with the same options but for those given.

        The horizon stays as it is, even if it was chosen by default. Give ``horizon=None`` to have
        it chosen afresh. The options for times hold for every outcome that has one.

        Parameters
        ----------
        draws
            Analyse only so many imputations of each chain. By default all, except that a change to
            a slow ``bp.Learned`` takes 40 in all from the default 100 a chain, with a note.
        cores, scheduler, progressbar
            As in ``estimate``. They do not change the results.
        **options
            Any options of ``estimate``, such as ``estimand="ATO"`` or ``outcome="Recurrence"``.
            With ``Arms``, also ``treated`` and ``contrasts``, and with a ``Dose``, ``at``. With
            ``TimeVarying``, also ``strategies``, ``pooled``, ``numerator`` and ``model``.

        Returns
        -------
        Result
            A new one. ``compare`` sets several side by side.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> data = bp.datasets.nhefs(follow_up=True)
        >>> result = bp.analyze(data, "qsmk", "death", ["sex", "age"], time="months", horizon=60)
        >>> result.reestimate(estimand="ATO").horizon
        60.0
        """
        from bayes_psmi.results.estimate import estimate_with

        imputations, own = self.imputations, self._internal.study.exposure.changeable
        if settings := {name: options.pop(name) for name in own if name in options}:
            study = with_settings(self.study, settings)
            imputations = Imputations(
                study, replace(imputed_data_of(imputations), study=data_of(study))
            )
        old, changed = self._internal, self._internal.options_with(options)
        before = old.options.weighting, old.options.estimand
        is_same = before == (changed.weighting, changed.estimand)
        kept = old.kept if is_same or changed.adjustment.shares_fits(before[0]) else None
        if draws is None and changed.adjustment.is_slow and not old.options.adjustment.is_slow:
            draws = affordable_draws(old.imputations)
        workers = Workers(cores, scheduler, progressbar)
        return estimate_with(imputations, changed, draws, workers, kept)

    def diagnostics(self) -> pd.DataFrame:
        """Convergence diagnostics for each effect, parameter and column's mean imputed value.

        Returns
        -------
        pandas.DataFrame
            For each quantity, its ``mean`` and ``sd`` over the imputations, the Monte Carlo error
            ``mcse_mean``, the effective numbers of draws ``ess_bulk`` and ``ess_tail``, and
            ``r_hat``, as ArviZ defines them. Ratios are logarithms. The largest ``r_hat`` is the
            one that the printout and the report give. After ``draws="auto"``, the model's ``r_hat``
            is that of all the draws that were made, and ``r_hat_draws`` has their number a chain.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> options = {"draws": 10, "chains": 2, "random_seed": 1, "progressbar": False}
        >>> data = bp.datasets.nhefs()
        >>> result = bp.analyze(data, "qsmk", "death", ["age", "income"], **options)
        >>> result.diagnostics().index[0]
        'effect[RD]'
        """
        return diagnostics_table(self._internal.imputations, self._internal.draws)

    def score_coefficients(self) -> pd.DataFrame:
        """The propensity score's log odds ratios, in the data's units, pooled by Rubin's rules.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with its estimate, standard error and confidence limits. With
            ``Arms``, the index is ``(arm, term)``, for each arm against the reference. With a
            ``Dose``, they are the coefficients of its linear regression. With ``Learned``, they are
            those of a regression that plays no part in the estimate.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> result.score_coefficients().index.tolist()
        ['(Intercept)', 'sex', 'age']
        """
        if "coefficient" not in self.draws:
            raise refusal(
                "With {pooled=False}, each period has coefficients of its own, which are not kept."
            )
        estimate, variance = self.draws["coefficient"], self.draws["coefficient_variance"]
        study = self._internal.study
        table = pooled_table(estimate, variance, study.complete_df, self.ci_prob)
        if arms := study.exposure.equations:
            table.index = ordered_index(arm=arms, term=study.design.names)
        return table

    def model_coefficients(self) -> pd.DataFrame:
        """Those of a marginal structural model, in the data's units, pooled by Rubin's rules.

        They are log odds ratios, unless the outcome is continuous. Their standard errors are made
        as those of the effects are.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with its estimate, standard error and confidence limits.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> data = bp.datasets.clinic(500, missing=False)
        >>> treatment = bp.TimeVarying("treated", "id", "visit", model="treated + visit")
        >>> result = bp.analyze(data, treatment, "event", "marker + lag(treated)", time="visit")
        >>> result.model_coefficients().index.tolist()
        ['(Intercept)', 'treated', 'visit']
        """
        if "model_coefficient" not in self.draws:
            raise InputError("This result has no marginal structural model. See bp.TimeVarying.")
        estimate, variance = (self.draws[f"model_coefficient{x}"] for x in ("", "_variance"))
        df = self._internal.study.complete_df
        return pooled_table(estimate, variance, df, self.ci_prob).rename_axis("term")

    def weights(self, method: str = "MIte") -> xr.DataArray:
        """Each row's weight.

        The weights include any sampling weights, scaled to a mean of 1, but not censoring weights,
        which change with time. A row that a method leaves out has the weight 0. With
        ``TimeVarying``, a row of ``study.data`` has the product of the person's treatment and
        censoring weights so far.

        Parameters
        ----------
        method
            ``"MIte"``, or a method of comparison: ``"MIps"``, ``"MIpar"``, ``"CC"``, ``"MP"``,
            ``"LOCF"`` or ``"crude"``.

        Returns
        -------
        xarray.DataArray
            Over ``(chain, draw, row)`` for MIte, and over ``row`` for the other methods. ``row`` is
            the position in the table.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> result.weights().sizes["row"]
        1629
        """
        check_choice("method", method, self._internal.procedure.methods)
        imputed, rows = self._internal.imputations, {"row": np.arange(self._internal.study.rows)}
        if method != "MIte":
            return xr.DataArray(
                self._internal.comparison_weights(method), rows, "row", name="weight"
            )
        shape = (len(imputed), imputed.study.rows)
        check_memory(shape[0] * shape[1], "The weights of every imputation", "Use fewer draws.")
        weights = np.empty(shape)
        with one_blas_thread():
            for k, own in enumerate(
                self._internal.procedure.weights(imputed, self._internal.estimator)
            ):
                weights[k] = own
        coords = {dim: self.draws[dim].values for dim in SAMPLE} | rows
        return xr.DataArray(
            weights.reshape(*imputed.shape, -1), coords, (*SAMPLE, "row"), name="weight"
        )

    def __repr__(self) -> str:
        return compose(self._internal).as_text()

    def _repr_html_(self) -> str:
        return compose(self._internal).as_html()


def analysis_of(result: object) -> Analysis:
    """What the internals work with. Anything but a ``Result`` is refused."""
    if not isinstance(result, Result):
        raise InputError(f"Expected the Result of bp.analyze, not {type(result).__name__}.")
    return result._internal
