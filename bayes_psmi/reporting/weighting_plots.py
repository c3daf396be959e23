"""Whether the weights worked: balance, and the overlap of the scores."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayes_psmi.arrays import Array, logistic, one_blas_thread
from bayes_psmi.checks.weights import IMBALANCE
from bayes_psmi.diagnostics.balance import balance
from bayes_psmi.reporting.layout import label_rows, row_heights, top_legend
from bayes_psmi.reporting.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    label,
    new_figure,
    styled,
)
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result, analysis_of

_FINE_BINS = 2000
_SHOWN_BINS = 40


def plot_balance(result: Result) -> Figure:
    """A love plot: each term's absolute standardised difference before and after weighting.

    Points are means over the imputations, and bars the range. The figure grows with the terms.
    """
    return balance_pages(result, np.inf)[0]


@styled()
def balance_pages(result: Result, inches: float) -> list[Figure]:
    """The love plot, cut into figures with one scale and at most about ``inches`` of rows."""
    draws = abs(balance(result).draws)
    draws = draws.isel(term=np.argsort(-draws["before"].values.mean(axis=0), kind="stable"))
    values = draws.to_dataarray().values
    limit = 1.05 * values[np.isfinite(values)].max(initial=1.2 * IMBALANCE)
    labels = np.array([label(term, 40) for term in draws.indexes["term"]], dtype=object)
    ends = row_heights(list(labels)).cumsum()
    total = ends.max(initial=1e-9)
    count = max(1, int(np.ceil(total / inches)))
    page = np.minimum(ends * count // total, count - 1)
    return [
        _love_plot(draws.isel(term=page == k), list(labels[page == k]), limit) for k in range(count)
    ]


def _love_plot(draws: xr.Dataset, labels: list[str], limit: float) -> Figure:
    figure = new_figure(1.1 + row_heights(labels).sum())
    axes = figure.subplots()
    y = label_rows(axes, labels)
    entries: list[tuple[Artist, str]] = []
    for name, marker, colour, face in (
        ("before", "o", VERMILION, "white"),
        ("after", "D", BLUE, BLUE),
    ):
        values = draws[name].values
        axes.hlines(y, values.min(axis=0), values.max(axis=0), color=colour)
        (points,) = axes.plot(
            values.mean(axis=0), y, marker, color=colour, markerfacecolor=face, markersize=4
        )
        entries.append((points, f"{name.capitalize()} weighting"))
    if draws.sizes["imputation"] > 1:
        entries.append((Line2D([], [], color=GREY), "Range over imputations"))
    rule = axes.axvline(IMBALANCE, color=INK, linewidth=0.7, linestyle="--")
    top_legend(figure, [*entries, (rule, f"Usual limit, {IMBALANCE:g}%")])
    axes.set(xlim=(-0.015 * limit, limit), xlabel="Absolute standardised difference (%)")
    axes.tick_params(axis="x", top=len(labels) > 25, labeltop=len(labels) > 25)
    axes.grid(axis="y", linewidth=0.5)
    return figure


@styled()
def plot_overlap(result: Result) -> Figure:
    """Mirrored histograms of each arm's propensity scores, before and after weighting."""
    analysis = analysis_of(result)
    study, (edges, shares) = analysis.study, _score_histograms(analysis)
    figure = new_figure(3.1)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, when, (treated, control) in zip(panels, ("Before", "After"), shares, strict=True):
        axes.stairs(treated, edges, fill=True, color=BLUE)
        axes.stairs(-control, edges, fill=True, color=ORANGE)
        axes.axhline(0, color=INK, linewidth=0.7)
        axes.set(title=f"{when} weighting", xlabel="Propensity score", xlim=edges[[0, -1]])
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    panels[0].set(ylabel="Share of the arm (%)", ylim=1.05 * shares.max() * np.array([-1, 1]))
    arms = (("Treated, above", study.treated, BLUE), ("Controls, below", study.control, ORANGE))
    top_legend(
        figure,
        [
            (Patch(color=colour), label(f"{arm}: {study.treatment} = {level}", 44))
            for arm, level, colour in arms
        ],
    )
    return figure


def _score_histograms(analysis: Analysis) -> tuple[Array, Array]:
    """Edges, and mean percentages of shape (before and after, treated and control, bins)."""
    fine = np.zeros((2, 2, _FINE_BINS))
    with one_blas_thread():
        for data in analysis.each_weighted():
            z, weights = data.z, data.weights.values
            bins = np.minimum(logistic(data.score.log_odds) * _FINE_BINS, _FINE_BINS - 1).astype(
                int
            )
            for arm, member in enumerate((z, 1 - z)):
                for when, w in enumerate((member, member * weights)):
                    fine[when, arm] += np.bincount(bins, w, _FINE_BINS) / w.sum()
    # The scores of a rare treatment would otherwise share a bar or two.
    first, last = np.flatnonzero(fine[0].sum(axis=0))[[0, -1]]
    step = next(k for k in (1, 2, 5, 10, 20, 40, 50) if k * _SHOWN_BINS > last - first)
    kept = slice(first // step, last // step + 1)
    shares = fine.reshape(2, 2, -1, step).sum(axis=-1)[..., kept]
    edges = np.arange(kept.start, kept.stop + 1) * step / _FINE_BINS
    return edges, 100 * shares / len(analysis.imputations)
