"""The baseline table: each confounder by arm."""

import numpy as np
import pandas as pd

from bayes_psmi.messages import InputError, check_choice
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.data import StudyData
from bayes_psmi.tables.describe import Variable, by_arm, category_codes
from bayes_psmi.tables.journal_table import journal_table, ordered_index
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.view import View


def table_one(
    result: Result,
    *,
    part: str = "all",
    style: str = "numbers",
    labels: GivenLabels | None = None,
    min_count: int | None = None,
) -> pd.DataFrame:
    """Describe each confounder by arm, averaged over the imputations.

    Any sampling weights enter every figure but the counts and the share that is missing. With
    ``TimeVarying`` it describes the people in the first period, by their treatment then, and the
    weights are those of that one decision.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    part
        ``"all"`` describes observed and imputed values together. ``"observed"`` describes each
        confounder in the rows where it was observed.
    style
        ``"numbers"`` gives numbers to compute with. ``"journal"`` gives the report's table as
        text: overall and by arm, before and after weighting or matching, with medians for skewed
        columns.
    labels, min_count
        For ``style="journal"``, as in ``report``.

    Returns
    -------
    pandas.DataFrame
        Indexed by variable and level. With ``style="numbers"``, ``treated`` and ``control`` are
        means or percentages before weighting, as ``statistic`` says. Their ``_sd`` goes with a
        mean, and their ``_n`` counts the rows described, or those at the level. ``missing``,
        ``smd_before`` and ``smd_after`` (absolute standardised differences) are in percent. A
        column with two values has one row, for the second. With sampling weights, ``statistic``
        is "weighted mean" or "weighted percent".

        With ``Arms``, the columns have the arms' names, and the differences are those of the two
        arms that differ most. With a ``Dose``, the groups are its thirds, whose ranges are in the
        first two rows, and ``correlation_before`` and ``correlation_after`` are absolute
        correlations with the dose, in percent.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], progressbar=False)
    >>> print(bp.table_one(result).loc[("age", ""), "treated"].round(1))
    46.7
    >>> labels = {"sex": ("Sex", {0: "Male", 1: "Female"})}
    >>> table = bp.table_one(result, style="journal", labels=labels)
    >>> table.loc[("Sex", "Female"), ("Before weighting", "Overall")]
    '830 (51.0%)'
    """
    analysis_of(result)
    check_choice("part", part, ("all", "observed"))
    check_choice("style", style, ("numbers", "journal"))
    if style == "journal":
        return journal_table(View.of(result, labels, min_count), part)
    if labels is not None or min_count is not None:
        raise InputError('labels and min_count apply to the formatted table. Add style="journal".')
    return _numbers(View.of(result), part)


def _headings(study: StudyData) -> list[str]:
    """The arms' names, after the treatment's if one of them could be taken for another column."""
    arms = list(study.exposure.arms)
    taken = {"statistic", "missing", "smd_before", "smd_after"}
    taken |= {arm + ending for arm in arms for ending in ("_sd", "_n")}
    return [f"{study.treatment}[{arm}]" for arm in arms] if taken.intersection(arms) else arms


def _numbers(view: View, part: str) -> pd.DataFrame:
    analysis, study = view.analysis, view.study
    columns = (study.columns[name] for name in view.confounders)
    variables = [Variable(column, category_codes(study, column)) for column in columns]
    rows, weighted = {}, "weighted " * (study.sampling.weighted_by is not None)
    arms, imbalance = _headings(study), "correlation" if study.exposure.is_quantity else "smd"
    for variable, figures, differences in by_arm(analysis, variables, part):
        column, codes = variable.column, variable.codes
        is_mean = codes is None
        levels = [""] if codes is None else [str(column.label(code)) for code in codes]
        for line in range(len(levels) == 2, len(levels)):
            row: dict[str, object] = {"statistic": weighted + ("mean" if is_mean else "percent")}
            for group, arm in enumerate(arms, 1):
                row[arm] = figures.mean[line, group] * (1 if is_mean else 100)
                row[f"{arm}_sd"] = figures.sd[line, group] if is_mean else np.nan
                row[f"{arm}_n"] = figures.count[line, group]
            row["missing"] = 100 * view.gaps_at_baseline(column.name) / study.size
            for stage, x in zip(("before", "after"), differences[..., line].T, strict=True):
                row[f"{imbalance}_{stage}"] = x.mean()
            rows[column.name, line, levels[line]] = row
    if study.exposure.is_quantity:
        doses = study.exposure.column.values
        groups = dict(
            zip(arms, study.exposure.known_followers(study.counted).values(), strict=True)
        )
        blank = dict.fromkeys(next(iter(rows.values()), ()), np.nan) | {"statistic": "range"}
        rows = {
            (study.treatment, 0, end): blank | {arm: f(doses[x]) for arm, x in groups.items()}
            for end, f in (("lowest", np.min), ("highest", np.max))
        } | rows
    if not rows:
        raise InputError("The analysis has no confounders, so there is nothing to describe.")
    index = ordered_index([(name, level) for name, _, level in rows], ["variable", "level"])
    return pd.DataFrame(list(rows.values()), index)
