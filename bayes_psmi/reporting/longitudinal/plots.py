"""Plots by period: the strategies' risks, their followers and weights, the balance and the gaps."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from bayes_psmi.checks.longitudinal import IMBALANCE
from bayes_psmi.estimation.longitudinal.draws import QUANTILES
from bayes_psmi.messages import InputError, refusal
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.layout import (
    TABLE_LINE,
    annotate_rows,
    counts_beneath,
    row_heights,
    top_legend,
)
from bayes_psmi.reporting.style import GREY, INK, label, look, new_figure, panel, styled
from bayes_psmi.results.curves import survival_curves
from bayes_psmi.results.summary import has_mean_sizes
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.small_counts import WITHHELD

_MOST_TICKS = 10
_MOST_NUMBERS = 20
"""Cells across a figure that have room for their numbers."""


def count_cell(count: float) -> str:
    return WITHHELD if math.isnan(count) else f"{count:,.0f}"


def _period_axis(axes: Axes, view: LongView, periods: int, most: int = _MOST_TICKS) -> Array:
    """Name the periods at their positions, and give those that have a tick."""
    ticks = np.arange(0, periods, math.ceil(periods / most))
    axes.set_xticks(ticks, [view.periods[k] for k in ticks])
    axes.set_xlabel(label(view.labels.column(view.study.period), 40, 1))
    return ticks


@styled()
def draw_risks(view: LongView, ax: Axes | None = None) -> Figure:
    study, periods = view.study, view.estimator.periods
    if not study.kind.is_censored:
        raise refusal(
            "A final outcome has no curves. Use bp.plot_forest or, for an event, name the period's "
            "column in {time=}."
        )
    if view.few_outcomes:
        raise refusal(
            "A strategy has fewer than {min_count=least} followers with the event, or without it, "
            "and its curve would give their number away.",
            least=view.small.least,
        )
    names = [label(name, 22, 4) for name in study.exposure.regimes]
    lines = sum(1 + name.count("\n") for name in names)
    figure, axes = panel(ax, 4.2 + (lines - 2) * TABLE_LINE / 72)
    curves = survival_curves(view.result, None)[["risk", "lower", "upper"]].to_numpy()
    entries: list[tuple[Artist, str]] = []
    for k, own in enumerate(curves.reshape(len(names), periods, 3)):
        shown = _shown_periods(view, view.mean("follower_events")[k, :periods])
        x, (risk, low, high) = np.append(-1, shown), np.vstack([np.zeros(3), own[shown]]).T
        axes.fill_between(x, low, high, color=look(k)["color"], alpha=0.32 / len(names), lw=0)
        (drawn,) = axes.plot(
            x, risk, lw=1.4, marker="o", ms=2.5, markevery=slice(1, None), **look(k)
        )
        entries.append((drawn, label(study.exposure.regimes[k], 30)))
    top_legend(ax or figure, entries)
    ticks = _period_axis(axes, view, periods)
    axes.set(
        xlim=(-1, periods - 1 + 0.02 * periods),
        ylim=(0, None),
        xlabel=f"End of {label(view.labels.noun(study.period), 60, 1)}",
        ylabel=f"Risk of\n{label(study.kind.event_words(view.labels), 40, 2)}",
    )
    counts = view.followers[:, ticks]
    means = ", means over the imputations" * (
        has_mean_sizes(study) or bool(study.exposure.rules and study.incomplete)
    )
    withheld = f"; {WITHHELD} withheld" * bool(np.isnan(counts).any())
    cells = [list(map(count_cell, row)) for row in counts]
    heading = f"Followers in the period (unweighted{means}{withheld})"
    counts_beneath(axes, heading, names, ticks, cells)
    return figure


def _shown_periods(view: LongView, events: Array) -> Array:
    """Those between no two of which a strategy's followers have few events."""
    to_come = events.sum() - np.append(0, events.cumsum())
    return np.flatnonzero(~view.small.hidden_steps(to_come)[1:])


@styled()
def draw_positivity(view: LongView) -> Figure:
    figure, x = new_figure(5.4), np.arange(len(view.periods))
    top, bottom = figure.subplots(2, sharex=True)
    entries: list[tuple[Artist, str]] = []
    for k, name in enumerate(view.study.exposure.regimes):
        colour = look(k)["color"]
        (drawn,) = top.plot(x, view.followers[k], marker="o", ms=3, lw=1.4, **look(k))
        top.plot(x, view.effective_followers[k], "v", ms=4, mfc="none", mew=0.8, color=colour)
        entries.append((drawn, label(name, 30)))
    effective = Line2D([], [], ls="", marker="v", ms=4, mfc="none", color=INK)
    top_legend(figure, [*entries, (effective, "Effective sample size")])
    top.set(ylabel="Followers", ylim=(0, None))
    means, found = view.weights
    at = dict(zip(QUANTILES, found.T, strict=True))
    bottom.vlines(x, at[0.01], at[0.99], color=GREY, lw=0.8, label="1st to 99th percentile")
    bottom.vlines(x, at[0.25], at[0.75], color=GREY, lw=4, label="Middle half")
    bottom.plot(x, means, "D", color=INK, mfc="white", ms=4, label="Mean")
    if np.isfinite(at[1.0]).any():
        bottom.plot(x, at[1.0], "x", color=INK, ms=4, label="Largest")
    bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=8)
    if np.isfinite(means).any() and bottom.dataLim.y1 > 5 * bottom.dataLim.y0:
        bottom.set_yscale("log")
        is_wide = bottom.dataLim.y1 > 300 * bottom.dataLim.y0
        bottom.yaxis.set_major_locator(LogLocator(subs=[1] if is_wide else [1, 2, 5]))
        bottom.yaxis.set_major_formatter("{x:g}")
        bottom.yaxis.set_minor_formatter(NullFormatter())
    bottom.set(ylabel="Weight", xlim=(-0.5, x.size - 0.5))
    _period_axis(bottom, view, x.size)
    return figure


def _grid(
    axes: Axes,
    view: LongView,
    names: Sequence[str],
    cells: tuple[Array, Array],
    top: float,
    across: int,
) -> QuadMesh:
    """``cells`` has percentages over (names, periods), and which of them are withheld."""
    (values, hidden), periods = cells, len(view.periods)
    edges = np.arange(periods + 1) - 0.5, np.arange(len(names) + 1) - 0.5
    shown = np.ma.masked_invalid(np.where(hidden, np.nan, values))
    mesh = axes.pcolormesh(*edges, shown, cmap="Blues", vmin=0, vmax=top)
    for (row, period), value in np.ndenumerate(values):
        is_numbered = periods * across <= _MOST_NUMBERS and not math.isnan(value)
        if hidden[row, period] or is_numbered:
            text = WITHHELD if hidden[row, period] else f"{value:.0f}"
            colour = "white" if value > 0.6 * top and text != WITHHELD else INK
            axes.text(period, row, text, ha="center", va="center", fontsize=7.5, color=colour)
    axes.set_yticks(range(len(names)), names, fontsize=8, linespacing=1.0)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    _period_axis(axes, view, periods, _MOST_TICKS // across)
    return mesh


def _height(names: Sequence[str]) -> float:
    return 1.5 + len(names) * (0.06 + row_heights(names).max())


@styled()
def draw_balance(view: LongView, terms: slice = slice(None), ax: Axes | None = None) -> Figure:
    every = view.analysis.draws.indexes["balance_term"]
    if not (names := [label(view.labels.coefficient(x), 36, 2) for x in every[terms]]):
        raise InputError("The treatment's model has no terms, so there is no balance to plot.")
    stages = dict(zip(["Before weighting", "After weighting"], view.imbalance, strict=True))
    if ax is None:
        figure = new_figure(0.2 + _height(names))
        panels = list(figure.subplots(1, 2, sharey=True))
    else:
        figure, panels = panel(ax, 0)[0], [ax]
    for axes, (stage, values) in zip(panels, list(stages.items())[-len(panels) :], strict=True):
        cells = values.T[terms], view.hidden_balance.T[terms]
        mesh = _grid(axes, view, names, cells, 5 * IMBALANCE, len(panels))
        axes.set_title(stage)
    title = "Absolute standardised difference (%)"
    figure.colorbar(mesh, ax=panels, location="bottom", label=title, extend="max", aspect=40)
    return figure


@styled()
def draw_gaps(view: LongView) -> Figure:
    columns = list(view.study.lacking)
    names = [label(view.labels.column(name), 30, 2) for name in columns]
    gaps, due, hidden = map(np.array, zip(*map(view.gaps_by_period, columns), strict=True))
    figure, axes = panel(None, _height(names))
    with np.errstate(invalid="ignore"):
        mesh = _grid(axes, view, names, (100 * gaps / due, hidden), 100, 1)
    annotate_rows(axes, np.arange(len(names)), [view.missing(name) for name in columns])
    figure.colorbar(mesh, ax=axes, location="bottom", label="Missing (%)", aspect=40)
    return figure
