"""``subgroups``, and what it returns."""

from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.checks.convergence import monte_carlo_error
from bayes_psmi.effects.measures import measure_of
from bayes_psmi.effects.rubin import SAMPLE, joint_test
from bayes_psmi.effects.scaled import arm_values, scaled_rubin
from bayes_psmi.messages import Note, Voice, announce, check_choice, legible, printable
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.digits import decimals_of
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, bullet
from bayes_psmi.results.tables import ordered_index, summary_table
from bayes_psmi.subgroup_analysis.doubts import level_text, subgroup_notes
from bayes_psmi.subgroup_analysis.draws import SubgroupDraws, subgroup_draws
from bayes_psmi.subgroup_analysis.levels import level_codes, subgroup_column

SCORES = {"within": "fitted within each level", "pooled": "fitted in the whole cohort"}
_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups:
    """The effect in each level of a column, from ``subgroups``.

    Print it for the leading measure in each level, and the test of interaction.

    Attributes
    ----------
    by, score
        As they were given to ``subgroups``.
    levels
        The levels of ``by``, in order.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> by_sex = bp.subgroups(result, "sex")
    >>> by_sex.levels
    (0, 1)
    """

    by: str
    levels: tuple[Any, ...]
    score: str
    _draws: SubgroupDraws
    _notes: tuple[Note, ...]
    _result: Result
    _members: Array

    @property
    def notes(self) -> list[str]:
        """Every warning, and then a note of each choice that was made for you."""
        return [note.text for note in self._notes]

    @property
    def warnings(self) -> list[str]:
        """Those of ``notes`` that are reasons to doubt the result."""
        return [note.text for note in self._notes if note.warning]

    @property
    def title(self) -> str:
        """The heading, which names the treatment, the outcome and ``by``."""
        study = self._result.study
        return f"Effect of {study.treatment} on {study.outcome} by {self.by}"

    def summary(self) -> pd.DataFrame:
        """The effects in each level.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(level, measure)``, with the columns of ``Result.summary``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.summary().xs("RR", level="measure").index.tolist()
        [0, 1]
        """
        variance = np.diagonal(self._draws.covariance, axis1=2, axis2=3)
        measures = analysis_of(self._result).study.kind.measures
        df = [self._df([j]) for j in range(len(self.levels))]
        return self._pooled(self._draws.estimate, variance, df, self.levels, measures)

    def differences(self) -> pd.DataFrame:
        """Each level's effects, compared with those of the first level that has an estimate.

        Returns
        -------
        pandas.DataFrame
            With the index and columns of ``summary``. For a ratio, the comparison is the ratio of
            the two levels' ratios.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.differences().index.tolist()
        [(1, 'RD'), (1, 'RR'), (1, 'OR')]
        """
        measures, kept = self._effect_measures, self._estimable
        if len(kept) < 2:
            return self.summary().iloc[:0]
        estimate, covariance = self._against_first(kept)
        variance = np.diagonal(covariance, axis1=2, axis2=3)
        df = [self._df([kept[0], j]) for j in kept[1:]]
        return self._pooled(estimate, variance, df, [self.levels[j] for j in kept[1:]], measures)

    def interaction(self) -> pd.DataFrame:
        """For each measure, the F test that it is the same in all levels that have an estimate.

        Returns
        -------
        pandas.DataFrame
            A row for each measure, with the ``statistic``, its degrees of freedom ``df1`` and
            ``df2``, and the ``p_value``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.interaction().index.tolist()
        ['RD', 'RR', 'OR']
        """
        tests = {}
        for j, name in enumerate(self._effect_measures):
            kept = np.flatnonzero(~np.isnan(self._draws.estimate[:, j]).any(axis=0)).tolist()
            tests[name] = dict.fromkeys(["statistic", "df1", "df2", "p_value"], np.nan)
            if len(kept) > 1:
                estimate, covariance = self._against_first(kept)
                tests[name] = joint_test(estimate[:, j], covariance[:, j], self._df(kept))
        return pd.DataFrame(tests).T.rename_axis("measure")

    def balance(self) -> pd.DataFrame:
        """The balance between the arms within each level.

        Returns
        -------
        pandas.DataFrame
            Absolute standardised differences in percent, by ``(level, term)``. ``before`` and
            ``after`` weighting are means over the imputations, and ``after_worst`` is the largest.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.balance().columns.tolist()
        ['before', 'after', 'after_worst']
        """
        before, after = np.abs(self._draws.imbalance).transpose(2, 0, 1, 3)
        columns = {"before": before.mean(0), "after": after.mean(0), "after_worst": after.max(0)}
        index = ordered_index(level=self.levels, term=self._draws.terms)
        return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index=index)

    def sample_size(self) -> pd.DataFrame:
        """The size of each arm within each level.

        Returns
        -------
        pandas.DataFrame
            The number of ``rows`` and the ``effective`` sample size after weighting, by ``(level,
            arm)``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> print(by_sex.sample_size()["rows"].sum())
        1629.0
        """
        rows, effective = self._draws.sizes.mean(axis=0).transpose(1, 0, 2)[:2].reshape(2, -1)
        index = ordered_index(level=self.levels, arm=analysis_of(self._result).study.exposure.arms)
        return pd.DataFrame({"rows": rows, "effective": effective}, index=index)

    @property
    def verdict(self) -> str:
        """The test of interaction on the leading measure, in words."""
        lead = self._effect_measures[0]
        if len(self._estimable) != 2 or np.isnan(self.interaction()["p_value"][lead]):
            return self._test
        first, second = (legible(level_text(self.levels[j])) for j in self._estimable)
        how = "divided by" if measure_of(lead).ratio else "minus"
        shown = decimals_of(analysis_of(self._result), lead).text(self.differences().iloc[0])
        return f"{self._test} Level {second} {how} level {first}: {shown}."

    @property
    def _test(self) -> str:
        lead = self._effect_measures[0]
        title, p = self._measure_title(lead), self.interaction()["p_value"][lead]
        if np.isnan(p):
            return f"Whether the {title} differs between the levels cannot be tested."
        test = f"test of interaction, {p_value_text(p)}"
        if p < _LEVEL:
            return f"The {title} differs between the levels by more than chance explains ({test})."
        return (
            f"The levels' {title}s differ no more than chance explains ({test}). That does not "
            "show that they are equal."
        )

    @property
    def _effect_measures(self) -> list[str]:
        measures = analysis_of(self._result).study.kind.measures
        return [name for name in measures if measure_of(name).is_effect]

    @property
    def _estimable(self) -> list[int]:
        return np.flatnonzero(~np.isnan(self._draws.estimate[:, 0]).any(axis=0)).tolist()

    def _measure_title(self, measure: str) -> str:
        return analysis_of(self._result).study.kind.title(measure)

    def _against_first(self, kept: list[int]) -> tuple[Array, Array]:
        """The effects of the levels ``kept``, less the first one's, and their covariance."""
        effects = slice(len(self._effect_measures))
        estimate = self._draws.estimate[:, effects][..., kept]
        covariance = self._draws.covariance[:, effects][..., kept, :][..., kept]
        by_row = covariance[..., 1:, :] - covariance[..., :1, :]
        return estimate[..., 1:] - estimate[..., :1], by_row[..., 1:] - by_row[..., :1]

    def _df(self, levels: list[int]) -> float:
        """The degrees of freedom of the rows that are known to be in some levels."""
        study = analysis_of(self._result).study
        df = study.sampling.df_within(self._members[levels].sum(axis=0) > 0)
        return df if np.isfinite(df) else study.complete_df

    def _pooled(
        self, estimate: Array, variance: Array, df: list[float], levels: Any, measures: Any
    ) -> pd.DataFrame:
        """From arrays of the shape (imputations, measures, levels), and each level's ``df``."""
        analysis, index = analysis_of(self._result), ordered_index(level=levels, measure=measures)
        variance = np.where(np.isnan(estimate) | (variance < 0), np.nan, variance)
        q, u = (
            xr.DataArray(
                x.swapaxes(1, 2).reshape(*analysis.imputations.shape, -1), dims=(*SAMPLE, "row")
            )
            for x in (estimate, variance)
        )
        scale, own = analysis.study.kind.arm_scale, arm_values(index.get_level_values("measure"))
        pooled = scaled_rubin(q, u, np.repeat(df, len(measures)), scale, own)
        table = {str(name): x.values for name, x in pooled.items()}
        table["mcse"] = monte_carlo_error(analysis.imputations, q, pooled)
        return summary_table(index, table, analysis.options.ci_prob, scale)

    def _leading_rows(self) -> pd.DataFrame:
        lead, sizes = self._effect_measures[0], self._draws.sizes[:, :, 0].mean(axis=0)
        effects = pd.DataFrame(self.summary().xs(lead, level="measure")).iterrows()
        figures = decimals_of(analysis_of(self._result), lead).figures
        rows = [
            [printable(level), *(f"{n:,.0f}" for n in size), *figures(row)]
            for (level, row), size in zip(effects, sizes, strict=True)
        ]
        interval = f"{100 * self._result.ci_prob:g}% interval"
        header = [printable(self.by), "treated", "controls", self._measure_title(lead), interval]
        return pd.DataFrame(rows, columns=header)

    @property
    def _heading(self) -> str:
        return f"{self.title} ({self._result.estimand}), with weights {SCORES[self.score]}"

    def __repr__(self) -> str:
        return self._text(Voice())

    def _text(self, voice: Voice, hidden: Collection[bool] = ()) -> str:
        """``hidden`` says of each level whether its figures are withheld."""
        bullets = (bullet("!" if n.warning else "-", voice.say(n.message)) for n in self._notes)
        table, verdict = self._leading_rows(), self.verdict
        if any(hidden):
            table.iloc[list(hidden), 1:], verdict = MASK, self._test
        heading, verdict = (fill(printable(text), WIDTH) for text in (self._heading, verdict))
        parts = [heading, table.to_string(index=False), verdict, "\n".join(bullets)]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.notes)
        table = self._leading_rows().to_html(index=False, border=0)
        return (
            f"<div><p>{escape(self._heading)}</p>{table}"
            f"<p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul></div>"
        )


def subgroups(result: Result, by: str, score: str = "within") -> Subgroups:
    """The effect within each level of a column, and a test of whether the levels differ.

    Every option of the result applies, and the levels' covariance allows for all that they share.

    Parameters
    ----------
    result
        From ``analyze`` or ``estimate``. Its imputations are used.
    by
        A column that was measured before the treatment, with up to 30 categories or 12 numbers. If
        it has gaps, it must be among the confounders, and each imputation has its own subgroups.
    score
        ``"within"`` fits the weights again in each level, which balances the arms there.
        ``"pooled"`` keeps the result's weights, which is steadier for small levels.

    Returns
    -------
    Subgroups
        With the tables ``summary()``, ``differences()``, ``interaction()``, ``balance()`` and
        ``sample_size()``. Print it, or pass it to ``plot_forest`` or ``report``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age", "race"])
    >>> by_sex = bp.subgroups(result, "sex")
    >>> by_sex.summary().xs("RD", level="measure").index.tolist()
    [0, 1]
    """
    analysis = analysis_of(result)
    check_choice("score", score, SCORES)
    column, notes = subgroup_column(analysis.study, by, analysis.imputations.filled)
    codes = level_codes(analysis, column)
    with one_blas_thread():
        draws = subgroup_draws(
            analysis.imputations, analysis.estimator, column, codes, refit=score == "within"
        )
    levels = tuple(column.label(code) for code in codes)
    notes += subgroup_notes(analysis, column, codes, draws, score)
    ordered = sorted(announce(notes), key=lambda note: not note.warning)
    return Subgroups(
        by, levels, score, draws, tuple(ordered), result, column.values == codes[:, None]
    )
