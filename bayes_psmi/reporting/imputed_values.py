"""Observed against imputed values."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import InputError, announce, check_choice, doubt, refusal
from bayes_psmi.messages.numbers import FEW_ROWS
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.layout import label_rows, row_heights, top_legend
from bayes_psmi.reporting.style import BLUE, SKY, label, new_figure, panel, styled
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.small_counts import SmallCounts
from bayes_psmi.tables.view import View

_OBSERVED = "#C4C4C4"
_MIDDLE = (0.05, 0.95)
_NEARLY_ALL = 0.9


def require_imputed(result: Result) -> ImputedData:
    imputations = analysis_of(result).imputations
    if not imputations.cells:
        raise InputError(
            "Nothing was imputed, so there are no imputations to plot. See plot_balance and "
            "plot_overlap for this result."
        )
    return imputations


def plot_imputations(
    result: Result,
    *,
    columns: str | Sequence[str] | None = None,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each incomplete column's observed values against its imputed ones.

    They may rightly differ where values are missing at random. Look for what is implausible.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    columns
        The imputed columns to plot, each in a panel. By default all of them.
    labels, min_count
        As in ``report``. A column whose plot would show a small count is left out, with a warning.
    ax
        Axes to draw one column on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> bp.plot_imputations(result, labels={"income": "Income"}).axes[0].get_title()
    'Income (62 imputed)'
    """
    cells, view = require_imputed(result).cells, View.of(result, labels, min_count)
    cells = {name: each for name, each in cells.items() if name in view.study.lacking}
    names = list(cells if columns is None else [columns] if isinstance(columns, str) else columns)
    for name in names:
        check_choice("columns", name, cells)
    if ax is not None and len(names) > 1:
        raise refusal(
            "Only one column can be drawn on the axes in {ax=}. Choose it, as in {columns=x}.",
            x=names[0],
        )
    if not (shown := [name for name in names if can_show(view, name)]):
        raise refusal(
            "No column is left to plot. Name an imputed column that has no count below "
            "{min_count:option}."
        )
    if left := [name for name in names if name not in shown]:
        words = "A plot of {names:columns} would show a small count, and is left out."
        announce([doubt("withheld_plot", words, names=left)])
    return draw_imputations(view, shown, ax)


def can_show(view: View, name: str) -> bool:
    """Whether a column's panel gives away nothing that ``min_count`` withholds."""
    column, codes = view.study.described(name), _shown_codes(view, name)
    if view.hides_missing(name) or view.hides_levels(name):
        return False
    return codes is None or not view.small_in(name).any(_counts(column.observed, codes[1:]))


@styled()
def draw_imputations(view: View, names: Sequence[str], ax: Axes | None = None) -> Figure:
    """A panel for each of some imputed columns. The end bars of a histogram hold its tails."""
    study, imputed = view.study, view.analysis.imputations.cells
    columns = [study.described(name) for name in names]
    cells = {name: imputed[name][:, view.rows_of(name)[study.columns[name].gaps]] for name in names}
    codes = [_shown_codes(view, name) for name in names]
    titles = [label(f"{view.labels.column(c.name)} ({c.gaps.size:,} imputed)", 40) for c in columns]
    levels = [
        [] if found is None else [label(view.labels.code(name, code), 18, 2) for code in found]
        for name, found in zip(names, codes, strict=True)
    ]
    if ax is None:
        figure, panels = _grid(titles, [max(1.2, 1.1 * row_heights(x).sum()) for x in levels])
    else:
        figure, panels = panel(ax, 0)[0], [ax]
    for k, (axes, column, found) in enumerate(zip(panels, columns, codes, strict=True)):
        axes.set_title(titles[k], fontsize=9, pad=None if ax is None else 36)
        if found is None:
            _histogram(axes, column, cells[column.name], view.small_in(column.name))
        else:
            _bars(axes, levels[k], *_shares(column, cells[column.name], found[1:], SmallCounts()))
    entries = [
        (Patch(color=_OBSERVED), "Observed"),
        (Line2D([], [], color=BLUE), "Imputed, mean"),
        (Patch(color=SKY, alpha=0.4, linewidth=0), "Imputed, middle 90% of imputations"),
    ]
    top_legend(ax or figure, entries)
    return figure


def _grid(titles: Sequence[str], needs: Sequence[float]) -> tuple[Figure, list[Axes]]:
    across = min(2, len(titles))
    heights = [max(needs[start : start + across]) for start in range(0, len(titles), across)]
    margin = 0.6 + row_heights(titles).max()
    figure = new_figure(0.35 + sum(heights) + margin * len(heights))
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights, hspace=0.08)
    return figure, [figure.add_subplot(grid[k]) for k in range(len(titles))]


def _shown_codes(view: View, name: str) -> Array | None:
    codes, cells = view.variable(name).codes, view.analysis.imputations.cells[name]
    cells = cells[:, view.rows_of(name)[view.study.columns[name].gaps]]
    return codes if codes is not None and all(np.isin(k, codes).all() for k in cells) else None


def _counts(values: Array, cuts: Array) -> Array:
    return np.bincount(np.searchsorted(cuts, values, side="right"), minlength=cuts.size + 1)


def _shares(
    column: Column, cells: Array, cuts: Array, small: SmallCounts
) -> tuple[Array, Array, Array]:
    """Percentages between ``cuts``: observed, the imputations' mean, and their middle range."""
    counts = np.array([_counts(values, cuts) for values in (column.observed, *cells)])
    shares = small.spread(100 * counts / counts.sum(axis=1, keepdims=True), counts[0])
    return shares[0], shares[1:].mean(axis=0), np.quantile(shares[1:], _MIDDLE, axis=0)


def _bars(axes: Axes, levels: Sequence[str], observed: Array, imputed: Array, span: Array) -> None:
    y, (low, high) = label_rows(axes, levels), span
    axes.barh(y, observed, 0.12, color=_OBSERVED)
    axes.barh(y, high - low, 0.07, left=low, color=SKY, alpha=0.4)
    axes.vlines(imputed, y - 0.06, y + 0.06, color=BLUE)
    axes.set(xlabel="Share (%)", xlim=(0, 1.05 * max(observed.max(), high.max(), imputed.max())))


def _histogram(axes: Axes, column: Column, cells: Array, small: SmallCounts) -> None:
    edges = _edges(column.observed, cells, max(FEW_ROWS, small.least))
    observed, imputed, (low, high) = _shares(column, cells, edges[1:-1], small)
    axes.stairs(observed, edges, fill=True, color=_OBSERVED)
    axes.stairs(high, edges, baseline=low, fill=True, color=SKY, alpha=0.4)
    axes.stairs(imputed, edges, baseline=None, color=BLUE, linewidth=1.5)
    axes.set(ylabel="Share (%)", xlabel="Value (end bars include the tails)", ylim=(0, None))
    axes.locator_params(axis="x", nbins=5)


def _edges(observed: Array, cells: Array, few: int) -> Array:
    """Round edges that stop short of the few most extreme rows, and so give none of them away.

    No edge lies on a value that rounded data can take, where rounding error would pick its bar.
    """
    tail = min(max(few, observed.size // 200), (observed.size - 1) // 2)
    sample = cells[:: math.ceil(len(cells) / 20)]
    ends = [*np.sort(observed)[[tail, -1 - tail]], *np.quantile(sample, [0.02, 0.98])]
    low, high = min(ends), max(ends)
    if (unit := _unit(observed)) is not None:
        locator = MaxNLocator(24, steps=[1, 2, 5, 10], integer=True)
        ticks = locator.tick_values(round(low / unit), round(high / unit) + 1)
        return (np.asarray(ticks) - 0.5) * unit
    edges = np.asarray(MaxNLocator(24, steps=[1, 2, 5, 10]).tick_values(low, high))
    return edges - 1e-4 * (edges[1] - edges[0])


def _unit(observed: Array) -> float | None:
    """The power of ten that nearly all values other than zero were rounded to, if there is one."""
    values = observed[observed != 0]
    for unit in 10.0 ** -np.arange(7):
        # The tolerance is that of single precision, in which Stata stores its numbers.
        rounded = np.isclose(values / unit, np.round(values / unit), rtol=2e-7, atol=0)
        if rounded.sum() >= _NEARLY_ALL * values.size:
            return float(unit)
    return None
