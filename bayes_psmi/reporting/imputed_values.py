"""Observed against imputed values."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayes_psmi.arrays import Array
from bayes_psmi.columns.column import Column
from bayes_psmi.diagnostics.table_one import category_codes
from bayes_psmi.errors import InputError
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.reporting.layout import label_rows, row_heights, top_legend
from bayes_psmi.reporting.numbers import FEW_ROWS
from bayes_psmi.reporting.style import BLUE, SKY, label, new_figure, styled
from bayes_psmi.results.result import Result, analysis_of

_OBSERVED = "#C4C4C4"
_MIDDLE = (0.05, 0.95)


def require_imputed(result: Result) -> ImputedData:
    imputations = analysis_of(result).imputations
    if not imputations.cells:
        raise InputError(
            "Nothing was imputed, so there are no imputations to plot. See plot_balance and "
            "plot_overlap for this result."
        )
    return imputations


def plot_imputations(result: Result) -> Figure:
    """The distribution of each incomplete column's observed values, and of its imputed ones.

    They may rightly differ where values are missing at random. Look for what is implausible.
    """
    imputations = require_imputed(result)
    return imputed_columns(imputations, list(imputations.cells))


@styled()
def imputed_columns(imputations: ImputedData, names: Sequence[str]) -> Figure:
    """A panel for each of some imputed columns. The end bars of a histogram hold its tails."""
    study, cells = imputations.study, imputations.cells
    columns = [study.columns[name] for name in names]
    codes = [_shown_codes(imputations, column) for column in columns]
    titles = [label(f"{c.name} ({c.gaps.size:,} imputed)", 30) for c in columns]
    needs = [
        1.2 if found is None else max(1.2, 1.1 * row_heights(_levels(column, found)).sum())
        for column, found in zip(columns, codes, strict=True)
    ]
    across = min(2, len(names))
    heights = [max(needs[start : start + across]) for start in range(0, len(names), across)]
    margin = 0.6 + row_heights(titles).max()
    figure = new_figure(0.35 + sum(heights) + margin * len(heights))
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights, hspace=0.08)
    for k, (column, found) in enumerate(zip(columns, codes, strict=True)):
        axes = figure.add_subplot(grid[k])
        axes.set_title(titles[k], fontsize=9)
        if found is None:
            _histogram(axes, column, cells[column.name])
        else:
            _bars(axes, column, cells[column.name], found)
    entries = [
        (Patch(color=_OBSERVED), "Observed"),
        (Line2D([], [], color=BLUE), "Imputed, mean"),
        (Patch(color=SKY, alpha=0.4, linewidth=0), "Imputed, middle 90% of imputations"),
    ]
    top_legend(figure, entries)
    return figure


def _shown_codes(imputations: ImputedData, column: Column) -> Array | None:
    codes = category_codes(imputations.study, column)
    cells = imputations.cells[column.name]
    return codes if codes is not None and all(np.isin(k, codes).all() for k in cells) else None


def _levels(column: Column, codes: Array) -> list[str]:
    return [label(column.label(code), 18, 2) for code in codes]


def _shares(column: Column, cells: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Percentages between ``cuts``: observed, the imputations' mean, and their middle range."""

    def share(values: Array) -> Array:
        bins = np.searchsorted(cuts, values, side="right")
        return 100 * np.bincount(bins, minlength=cuts.size + 1) / values.size

    imputed = np.array([share(values) for values in cells])
    return share(column.observed), imputed.mean(axis=0), np.quantile(imputed, _MIDDLE, axis=0)


def _bars(axes: Axes, column: Column, cells: Array, codes: Array) -> None:
    observed, imputed, (low, high) = _shares(column, cells, codes[1:])
    y = label_rows(axes, _levels(column, codes))
    axes.barh(y, observed, 0.12, color=_OBSERVED)
    axes.barh(y, high - low, 0.07, left=low, color=SKY, alpha=0.4)
    axes.vlines(imputed, y - 0.06, y + 0.06, color=BLUE)
    axes.set(xlabel="Share (%)", xlim=(0, 1.05 * max(observed.max(), high.max(), imputed.max())))


def _histogram(axes: Axes, column: Column, cells: Array) -> None:
    edges = _edges(column.observed, cells)
    observed, imputed, (low, high) = _shares(column, cells, edges[1:-1])
    axes.stairs(observed, edges, fill=True, color=_OBSERVED)
    axes.stairs(high, edges, baseline=low, fill=True, color=SKY, alpha=0.4)
    axes.stairs(imputed, edges, baseline=None, color=BLUE, linewidth=1.5)
    axes.set(ylabel="Share (%)", xlabel="Value (end bars include the tails)", ylim=(0, None))
    axes.locator_params(axis="x", nbins=5)


def _edges(observed: Array, cells: Array) -> Array:
    """Round edges that stop short of the few most extreme rows, and so give none of them away."""
    tail = min(max(FEW_ROWS, observed.size // 200), (observed.size - 1) // 2)
    sample = cells[:: math.ceil(len(cells) / 20)]
    ends = [*np.sort(observed)[[tail, -1 - tail]], *np.quantile(sample, [0.02, 0.98])]
    low, high = min(ends), max(ends)
    if (observed == observed.round()).all():
        low, high = np.floor(low), np.ceil(high) + 1
        locator = MaxNLocator(24, steps=[1, 2, 5, 10], integer=True)
        return np.asarray(locator.tick_values(low, high)) - 0.5
    return np.asarray(MaxNLocator(24, steps=[1, 2, 5, 10]).tick_values(low, high))
