"""Which columns are missing together."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_psmi.arrays import Array
from bayes_psmi.reporting.layout import annotate_rows, label_rows, row_heights, top_legend
from bayes_psmi.reporting.numbers import FEW_ROWS, percent
from bayes_psmi.reporting.style import BLUE, GREY, label, new_figure, styled
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.data import StudyData

_MOST_PATTERNS = 12


@styled()
def plot_missingness(result: Result) -> Figure:
    """The commonest patterns of missing values, with the rows that have each.

    Patterns of under 5 rows, and any after the twelfth, are shown together as "other".
    """
    study = analysis_of(result).study
    missing, rows = study.missing, study.rows
    if not missing:
        figure = new_figure(0.8)
        figure.text(0.5, 0.5, f"No values are missing in the {rows:,} rows.", ha="center")
        return figure
    names = sorted(missing, key=missing.__getitem__, reverse=True)
    labels, (shares, counts, other) = [label(name, 30) for name in names], _patterns(study, names)
    height = 0.25 + 1.15 * row_heights(labels).sum()
    figure = new_figure(1.8 + height)
    top, grid = figure.subplots(2, sharex=True, height_ratios=[1.3, height])
    x, y = np.meshgrid(np.arange(counts.size), label_rows(grid, labels))
    bars = top.bar(x[0], counts, color=GREY, width=0.7)
    top.bar_label(
        bars, [f"{count:,}" for count in counts], fontsize=7, rotation=90 * (rows > 99_999)
    )
    top.set(ylim=(0, 1.3 * counts.max()), yticks=[], ylabel="Rows")
    kinds: dict[str, tuple[Array, dict[str, Any]]] = {
        "Observed": (shares == 0, {"color": GREY, "fillstyle": "none", "markeredgewidth": 0.5}),
        "Missing": (shares == 1, {"color": BLUE}),
        "Missing in some of the rows": (shares % 1 > 0, {"color": BLUE, "fillstyle": "left"}),
    }
    entries = [
        (grid.plot(x[where], y[where], "s", markersize=8, **look)[0], kind)
        for kind, (where, look) in kinds.items()
        if where.any()
    ]
    top_legend(figure, entries)
    grid.set_xticks([counts.size - 1] * other, ["other"] * other)
    grid.set_xlabel("Pattern")
    totals = [f"{missing[name]:,} ({percent(100 * missing[name] / rows)}%)" for name in names]
    annotate_rows(grid, y[:, 0], totals)
    for axes in (top, grid):
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.tick_params(length=0)
    return figure


def _patterns(study: StudyData, names: list[str]) -> tuple[Array, Array, bool]:
    """The share missing by column and pattern, each pattern's rows, and if the last is "other"."""
    gaps = pd.DataFrame(np.stack([np.isnan(study.columns[name].values) for name in names], axis=1))
    found = gaps.value_counts(sort=False).sort_index().sort_values(ascending=False, kind="stable")
    shares, counts = found.index.to_frame().to_numpy(dtype=float).T, found.to_numpy()
    kept = min(_MOST_PATTERNS, int(np.count_nonzero(counts >= FEW_ROWS)))
    if kept == counts.size:
        return shares, counts, False
    rest = counts[kept:]
    other = shares[:, kept:] @ rest / rest.sum()
    return np.column_stack([shares[:, :kept], other]), np.append(counts[:kept], rest.sum()), True
