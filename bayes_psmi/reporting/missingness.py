"""Which columns are missing together."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_psmi.messages.numbers import FEW_ROWS
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.layout import annotate_rows, label_rows, row_heights, top_legend
from bayes_psmi.reporting.longitudinal.plots import draw_gaps
from bayes_psmi.reporting.style import BLUE, GREY, label, new_figure, styled
from bayes_psmi.results.result import Result
from bayes_psmi.study.data import StudyData
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.view import View

_MOST_PATTERNS = 12


def plot_missingness(
    result: Result, *, labels: GivenLabels | None = None, min_count: int | None = None
) -> Figure:
    """Plot the commonest patterns of missing values, with the rows that have each.

    Patterns of under 5 rows, and any after the twelfth, are shown together as "other". If a pattern
    is rarer than ``min_count``, the common ones are shown without their counts. With
    ``TimeVarying``, it shows the share of people who lack each column in each period.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    labels, min_count
        As in ``report``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> [bar.get_height().item() for bar in bp.plot_missingness(result).axes[0].patches]
    [1567, 62]
    """
    return draw_missingness(View.of(result, labels, min_count))


def has_rare_patterns(view: View) -> bool:
    """Whether some pattern's count is small, so that the other counts would give it away."""
    return bool(view.small) and view.small.any(_patterns(view.study, list(view.study.lacking))[1])


@styled()
def draw_missingness(view: View) -> Figure:
    study = view.study
    missing = study.lacking
    if not missing:
        figure = new_figure(0.8)
        figure.text(0.5, 0.5, f"No values are missing in the {study.extent}.", ha="center")
        return figure
    if isinstance(view, LongView):
        return draw_gaps(view)
    names = sorted(missing, key=lambda name: 0 if view.hides_missing(name) else -missing[name])
    labels = [label(view.labels.column(name), 30) for name in names]
    shares, counts = _patterns(study, names)
    kept = min(_MOST_PATTERNS, int(np.sum(counts >= max(FEW_ROWS, view.small.least))))
    height, other = 0.25 + 1.15 * row_heights(labels).sum(), False
    if has_rare_patterns(view):
        figure = new_figure(0.8 + height)
        grid, shares = figure.subplots(), shares[:, :kept]
        grid.set_xlim(-0.5, max(kept, 1) - 0.5)
    else:
        if other := bool(kept < counts.size):
            rest = counts[kept:]
            shares = np.column_stack([shares[:, :kept], shares[:, kept:] @ rest / rest.sum()])
            counts = np.append(counts[:kept], rest.sum())
        figure = new_figure(1.8 + height)
        top, grid = figure.subplots(2, sharex=True, height_ratios=[1.3, height])
        _count_bars(top, counts)
    x, y = np.meshgrid(np.arange(shares.shape[1]), positions := label_rows(grid, labels))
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
    if entries:
        top_legend(figure, entries)
    grid.set_xticks([counts.size - 1] * other, ["other"] * other)
    grid.set_xlabel("Pattern")
    annotate_rows(grid, positions, [view.missing(name) for name in names])
    for axes in figure.axes:
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.tick_params(length=0)
    return figure


def _count_bars(axes: Axes, counts: Array) -> None:
    bars = axes.bar(np.arange(counts.size), counts, color=GREY, width=0.7)
    texts = [f"{count:,}" for count in counts]
    axes.bar_label(bars, texts, fontsize=7, rotation=90 * (counts.sum() > 99_999))
    axes.set(ylim=(0, 1.3 * counts.max()), yticks=[], ylabel="Participants")


def _patterns(study: StudyData, names: list[str]) -> tuple[Array, Array]:
    """Whether each column is missing in each pattern, and the patterns' rows, commonest first."""
    gaps = pd.DataFrame(
        np.stack([np.isnan(study.described(name).values) for name in names], axis=1)
    )
    found = gaps.value_counts(sort=False).sort_index().sort_values(ascending=False, kind="stable")
    return found.index.to_frame().to_numpy(dtype=float).T, found.to_numpy()
