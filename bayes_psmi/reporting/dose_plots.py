"""The dose-response curve, and whether the doses overlap between people who differ."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from bayes_psmi.columns.two_levels import DOSE
from bayes_psmi.messages import refusal
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.reporting.layout import top_legend
from bayes_psmi.reporting.style import BLUE, GREY, INK, label, new_figure, panel, styled
from bayes_psmi.results.dose_curve import dose_curve
from bayes_psmi.results.result import Result
from bayes_psmi.tables.describe import quantiles
from bayes_psmi.tables.journal_table import stages
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.view import View
from bayes_psmi.treatments.dose import DoseResponse

_POINTS, _BARS = 41, 40
_TAIL = 0.01
"""The share of the observed doses beyond each end of the curve."""
_CENTILES = (0.1, 0.5, 0.9)
_MOST_GROUPS, _LEAST_ROWS = 10, 30
_WEIGHT_EDGES = 2.0 ** np.linspace(-4, 4, 33)


def plot_dose(
    result: Result,
    *,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the dose-response curve with its band, above a histogram of the observed doses.

    The curve is that of ``dose_curve``, whose band holds at each dose. It runs from the 1st to the
    99th centile, and on to any dose in ``at``. Those are marked. The histogram is unweighted, and
    its end bars include the doses beyond them.

    Parameters
    ----------
    result
        An analysis of a ``Dose``.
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
    >>> dose = bp.Dose("smokeintensity", at=[10, 20, 30])
    >>> result = bp.analyze(bp.datasets.nhefs(), dose, "death", ["race"], weighting="entropy")
    >>> bp.plot_dose(result).axes[0].get_ylabel()
    'Risk of death'
    """
    return draw_dose(View.of(result, labels, min_count), ax)


@styled()
def draw_dose(view: View, ax: Axes | None = None) -> Figure:
    if not isinstance(dose := view.study.exposure, DoseResponse):
        raise refusal("A dose-response curve needs an analysis with {dose}.", dose=DOSE)
    if view.few_outcomes:
        raise refusal(
            "A dose group has fewer than {min_count=least} people with the event, or without it, "
            "and the curve could give their number away.",
            least=view.small.least,
        )
    tail = min(max(_TAIL, view.small.least / dose.seen.size), 0.5)
    ends = [*np.quantile(dose.seen, [tail, 1 - tail]), *dose.at]
    curve = dose_curve(view.result, [*np.linspace(min(ends), max(ends), _POINTS), *dose.at])
    figure, axes = panel(ax, 3.8)
    band = axes.fill_between(
        curve.index, curve["lower"], curve["upper"], color=BLUE, alpha=0.16, lw=0
    )
    (line,) = axes.plot(curve.index, curve["estimate"], color=BLUE, linewidth=1.4)
    chosen = curve.loc[list(dose.at)]
    axes.vlines(chosen.index, chosen["lower"], chosen["upper"], color=INK, linewidth=0.8)
    (points,) = axes.plot(chosen.index, chosen["estimate"], "o", color=INK, markersize=4)
    entries: list[tuple[Artist, str]] = [
        (line, "If everyone had the dose"),
        (band, f"Pointwise {view.interval}"),
        (points, "Doses compared"),
    ]
    top_legend(ax or figure, entries)
    axes.set_ylabel(label(sentence_case(view.labels.subject.removeprefix("the ")), 40))
    edges = _edges(dose.seen, min(ends), max(ends))
    counts = np.histogram(dose.seen.clip(edges[0], edges[-1]), edges)[0]
    below = axes.inset_axes((0, -0.27, 1, 0.22), sharex=axes)
    below.stairs(view.small.spread(1.0 * counts, counts), edges, fill=True, color=GREY)
    below.set(xlabel=label(view.labels.column(dose.column.name), 70, 2), ylabel="Participants")
    below.locator_params(axis="y", nbins=3, integer=True)
    axes.tick_params(labelbottom=False)
    return figure


def _edges(doses: Array, low: float, high: float) -> Array:
    """Round ones, between which whole doses fall evenly."""
    is_whole = bool((doses % 1 == 0).all())
    bars = min(_BARS, int(2 * doses.size**0.5))
    locator = MaxNLocator(bars, steps=[1, 2, 5, 10], integer=is_whole)
    edges = np.array(locator.tick_values(low, high))
    if not is_whole:
        return edges
    return np.append(edges, [2 * edges[-1] - edges[-2]] * bool(edges[-1] <= high)) - 0.5


def draw_dose_overlap(view: View) -> Figure:
    dose = view.study.exposure
    assert isinstance(dose, DoseResponse)
    centiles, counts = _by_prediction(view)
    figure = new_figure(3.1)
    before, after, weights = figure.subplots(1, 3)
    after.sharey(before)
    after.tick_params(labelleft=False)
    for axes, stage, (x, low, middle, high) in zip(
        (before, after), stages(view), centiles, strict=True
    ):
        rule, *_ = [axes.axhline(at, color=INK, linewidth=0.7, linestyle=":") for at in dose.at]
        bars = axes.vlines(x, low, high, color=BLUE)
        (points,) = axes.plot(x, middle, "o", color=BLUE, markersize=4)
        axes.set(title=stage, xlabel="Predicted dose")
    before.set_ylabel(label(view.labels.column(dose.column.name), 36))
    weights.stairs(view.small.spread(counts, counts), _WEIGHT_EDGES, fill=True, color=GREY)
    weights.set(
        xscale="log", title="Weights", xlabel="Weight, over the mean", ylabel="Participants"
    )
    weights.set_xticks(_WEIGHT_EDGES[::16], ["≤ 1/16", "1", "≥ 16"])
    weights.xaxis.set_minor_locator(NullLocator())
    entries: list[tuple[Artist, str]] = [
        (points, "Median dose received"),
        (bars, "10th to 90th centile"),
        (rule, "Doses compared"),
    ]
    top_legend(figure, entries)
    return figure


def _by_prediction(view: View) -> tuple[Array, Array]:
    """Centiles of the dose in groups of the predicted dose, and the counts of the weights.

    The first are over (before and after; the median prediction and the centiles; groups). Each
    group has ``min_count`` rows beyond its outer centiles, and rows predicted alike stay together.
    """
    least = max(_LEAST_ROWS, view.small.least / _CENTILES[0])
    count = int(np.clip(view.sizes.sum() // least, 1, _MOST_GROUPS))
    centiles, counts = [], []
    with one_blas_thread():
        for data in view.analysis.each_weighted():
            used = data.base > 0
            z, predicted, weights = data.z[used], data.score.linear[used], data.weights.values[used]
            cuts = np.quantile(predicted, np.linspace(0, 1, count + 1), method="inverted_cdf")
            groups = (predicted >= cuts[:-1, None]) & (predicted <= cuts[1:, None])
            middles = quantiles(predicted, groups, [0.5])
            each = (quantiles(z, groups * w, _CENTILES) for w in (data.base[used], weights))
            centiles.append([np.vstack([middles, x]) for x in each])
            relative = (weights / weights.mean()).clip(*_WEIGHT_EDGES[[0, -1]])
            counts.append(np.histogram(relative, _WEIGHT_EDGES)[0])
    return np.mean(centiles, axis=0), np.mean(counts, axis=0)
