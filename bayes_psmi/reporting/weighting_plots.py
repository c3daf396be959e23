"""Whether the weights worked: the love plot."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_psmi.checks.weights import IMBALANCE
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.layout import label_rows, row_heights, top_legend
from bayes_psmi.reporting.longitudinal.plots import draw_balance
from bayes_psmi.reporting.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    label,
    panel,
    styled,
)
from bayes_psmi.results.result import Result
from bayes_psmi.tables.journal_table import stages
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.term_balance import term_differences
from bayes_psmi.tables.view import View


class _Line(NamedTuple):
    """A row of the love plot, with ``differences`` over (imputations, before and after)."""

    label: str
    differences: Array
    is_term: bool


@styled()
def plot_balance(
    result: Result,
    *,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot absolute standardised differences before and after weighting or matching: a love plot.

    The confounders come first, and then the score's splines, transformations and products. Entropy
    and CBPS weights balance those by construction, so further squares and products are shown.
    Points are means over the imputations, and bars the range. Any sampling weights enter both.
    With ``Arms``, each difference is that of the two arms that differ most. With a ``Dose``, the
    plot is of correlations with it. With ``TimeVarying``, it is a grid of the terms by the periods,
    with the figures of ``balance``; ``ax`` gets those after weighting.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    labels, min_count
        As in ``report``.
    ax
        Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], progressbar=False)
    >>> figure = bp.plot_balance(result, labels={"age": "Age (years)"})
    >>> figure.axes[0].get_yticklabels()[0].get_text()
    'Age (years)'
    """
    view = View.of(result, labels, min_count)
    if isinstance(view, LongView):
        return draw_balance(view, ax=ax)
    lines = _plotted_lines(view)
    return _love_plot(view, lines, _limit(lines), ax)


@styled()
def balance_pages(view: View, inches: float) -> list[Figure]:
    """The love plot, cut into figures with one scale and at most about ``inches`` of rows."""
    if not (lines := _plotted_lines(view)):
        return []
    ends = row_heights([line.label for line in lines]).cumsum()
    count = int(np.ceil(ends[-1] / inches))
    page = np.minimum(ends * count // ends[-1], count - 1)
    return [_love_plot(view, list(compress(lines, page == k)), _limit(lines)) for k in range(count)]


def balance_lines(view: View) -> list[_Line]:
    """Those of the baseline table, but for any that are withheld."""
    lines = []
    for name, description in view.baseline.items():
        codes, hidden = description.variable.codes, view.hidden_lines(description)
        texts = [view.labels.column(name)]
        if codes is not None:
            texts = [view.labels.equals(name, code) for code in codes]
        lines += [
            _Line(texts[k], description.differences[..., k], False)
            for k in range(len(texts) == 2, len(texts))
            if not hidden[k]
        ]
    return lines


def _plotted_lines(view: View) -> list[_Line]:
    terms = term_differences(view).items()
    lines = balance_lines(view) + [_Line(view.labels.coefficients[n], x, True) for n, x in terms]
    lines = [line._replace(label=label(line.label, 40)) for line in lines]
    return sorted(lines, key=lambda x: (x.is_term, -np.nan_to_num(x.differences[:, 0].mean())))


def _limit(lines: Sequence[_Line]) -> float:
    values = np.array([line.differences for line in lines])
    return 1.05 * values[np.isfinite(values)].max(initial=1.2 * IMBALANCE)


def _love_plot(view: View, lines: Sequence[_Line], limit: float, ax: Axes | None = None) -> Figure:
    labels = [line.label for line in lines]
    figure, axes = panel(ax, 1.1 + row_heights(labels).sum())
    y = label_rows(axes, labels)
    entries: list[tuple[Artist, str]] = []
    draws = np.array([line.differences for line in lines]) if lines else np.empty((0, 1, 2))
    looks = (("o", VERMILION, "white"), ("D", BLUE, BLUE))
    for stage, values, (marker, colour, face) in zip(stages(view), draws.T, looks, strict=True):
        axes.hlines(y, values.min(axis=0), values.max(axis=0), color=colour)
        (points,) = axes.plot(
            values.mean(axis=0), y, marker, color=colour, markerfacecolor=face, markersize=4
        )
        entries.append((points, stage))
    if draws.shape[1] > 1:
        entries.append((Line2D([], [], color=GREY), "Range over imputations"))
    rule = axes.axvline(IMBALANCE, color=INK, linewidth=0.7, linestyle="--")
    top_legend(ax or figure, [*entries, (rule, f"Usual limit, {IMBALANCE:g}%")])
    if 0 < (variables := sum(not line.is_term for line in lines)) < len(lines):
        axes.axhline(row_heights(labels[:variables]).sum(), color=GREY, linewidth=0.7)
    axes.set(xlim=(-0.015 * limit, limit), xlabel=f"{sentence_case(view.treatment.imbalance)} (%)")
    is_tall = ax is None and len(labels) > 25
    axes.tick_params(axis="x", top=is_tall, labeltop=is_tall)
    axes.grid(axis="y", linewidth=0.5)
    return figure
