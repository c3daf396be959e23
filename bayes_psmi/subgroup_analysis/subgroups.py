"""``subgroups``, and what it returns."""

from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.restrictions import check_compatible
from bayes_psmi.messages import Note, Voice, announce, check_choice, printable
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.not_for_long import refuse_long
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, bullet
from bayes_psmi.results.tables import by_contrast, ordered_index
from bayes_psmi.subgroup_analysis.doubts import subgroup_notes
from bayes_psmi.subgroup_analysis.draws import SubgroupDraws, subgroup_draws
from bayes_psmi.subgroup_analysis.levels import empty_level_notes, level_codes, subgroup_column
from bayes_psmi.subgroup_analysis.pooled import PooledLevels
from bayes_psmi.subgroup_analysis.printout import interaction_text, leading_rows, verdict_text

SCORES = {"within": "within each level", "pooled": "in the whole cohort"}


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups:
    """The effect in each level of a column, from ``subgroups``.

    Print it for the leading measure in each level, and the test of interaction.

    Attributes
    ----------
    by, score
        The column, and whether the score was fitted ``"within"`` its levels or ``"pooled"``.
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
    _pooled: PooledLevels
    _notes: tuple[Note, ...]
    _result: Result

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
            Indexed by ``(level, measure)``, with the columns of ``Result.summary``. With ``Arms``
            or a ``Dose``, the index is ``(level, contrast, measure)``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.summary().xs("RR", level="measure").index.tolist()
        [0, 1]
        """
        return by_contrast(self._pooled.summary())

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
        return by_contrast(self._pooled.differences())

    def interaction(self) -> pd.DataFrame:
        """For each measure, the F test that it is the same in all levels that have an estimate.

        Returns
        -------
        pandas.DataFrame
            A row for each measure, with the ``statistic``, its degrees of freedom ``df1`` and
            ``df2``, and the ``p_value``. With ``Arms`` or a ``Dose``, the index is ``(contrast,
            measure)``, and the contrast ``"all"`` tests the measure's contrasts together.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> by_sex = bp.subgroups(result, "sex")
        >>> by_sex.interaction().index.tolist()
        ['RD', 'RR', 'OR']
        """
        return by_contrast(self._pooled.interaction())

    def balance(self) -> pd.DataFrame:
        """The balance between the arms within each level.

        Returns
        -------
        pandas.DataFrame
            Absolute standardised differences in percent, by ``(level, term)``. ``before`` and
            ``after`` weighting are means over the imputations, and ``after_worst`` is the largest.
            With ``Arms`` they are of the pair that differs most, and with a ``Dose`` they are
            correlations with it.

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
            arm)``. The arms of a ``Dose`` are its thirds in the whole cohort. With ``Matching``
            there is also the number ``matched``.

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
        table = pd.DataFrame({"rows": rows, "effective": effective}, index=index)
        matched = self._draws.matched
        return table if matched is None else table.assign(matched=matched.mean(axis=0).ravel())

    @property
    def verdict(self) -> str:
        """The test of interaction on the leading measure, in words."""
        return verdict_text(self._pooled)

    @property
    def _test(self) -> str:
        return interaction_text(self._pooled)

    @property
    def _draws(self) -> SubgroupDraws:
        return self._pooled.draws

    @property
    def _estimable(self) -> list[int]:
        return self._pooled.estimable

    @property
    def _heading(self) -> str:
        return f"{self.title} ({self._result.estimand}), with {self._adjusted_by}"

    @property
    def _adjusted_by(self) -> str:
        """Such as "weights fitted within each level"."""
        what = "weights fitted" if self._draws.matched is None else "matches made"
        return f"{what} {SCORES[self.score]}"

    def __repr__(self) -> str:
        return self._text(Voice())

    def _text(self, voice: Voice, hidden: Collection[bool] = ()) -> str:
        """``hidden`` says of each level whether its figures are withheld."""
        bullets = (bullet("!" if n.warning else "-", voice.say(n.message)) for n in self._notes)
        table = leading_rows(self._pooled, self.by, list(hidden)).to_string(index=False)
        table = "\n".join(line.rstrip() for line in table.split("\n"))
        verdict = self._test if any(hidden) else self.verdict
        heading, verdict = (fill(printable(text), WIDTH) for text in (self._heading, verdict))
        parts = [heading, table, verdict, "\n".join(bullets)]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.notes)
        table = leading_rows(self._pooled, self.by).to_html(index=False, border=0)
        return (
            f"<div><p>{escape(self._heading)}</p>{table}"
            f"<p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul></div>"
        )


def score_for(options: Options, score: str | None) -> str:
    """The one that was asked for, checked, or the default."""
    refuse_long(options, "subgroups")
    if score is None:
        return "pooled" if options.adjustment.predicts else "within"
    check_choice("score", score, SCORES)
    check_compatible(options.traits | {"score": score})
    return score


def subgroups(result: Result, by: str, score: str | None = None) -> Subgroups:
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
        ``"within"``, the default, fits the weights or matches again in each level, which balances
        the arms there. ``"pooled"`` keeps the result's weights, which is steadier for small levels.
        With ``Learned`` it is always ``"pooled"``.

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
    score = score_for(analysis.options, score)
    column, notes = subgroup_column(analysis.study, by, analysis.imputations.filled)
    codes = level_codes(analysis, column)
    with one_blas_thread():
        draws = subgroup_draws(
            analysis.imputations, analysis.estimator, column, codes, refit=score == "within"
        )
    levels = tuple(column.label(code) for code in codes)
    notes += empty_level_notes(analysis, column, codes)
    notes += subgroup_notes(analysis, column, codes, draws, score)
    ordered = sorted(announce(notes), key=lambda note: not note.warning)
    pooled = PooledLevels(analysis, draws, levels, column.values == codes[:, None])
    return Subgroups(by, levels, score, pooled, tuple(ordered), result)
