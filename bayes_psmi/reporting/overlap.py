"""The overlap of the scores: between arms, or along a dose."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.reporting.dose_plots import draw_dose_overlap
from bayes_psmi.reporting.layout import top_legend
from bayes_psmi.reporting.longitudinal.plots import draw_positivity
from bayes_psmi.reporting.style import BLUE, INK, ORANGE, label, look, new_figure, styled
from bayes_psmi.results.result import Result
from bayes_psmi.tables.journal_table import stages
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.view import View

_FINE_BINS = 2000
_TALLEST = 8.0
"""Inches, so that the figure fits a page."""


def plot_overlap(
    result: Result, *, labels: GivenLabels | None = None, min_count: int | None = None
) -> Figure:
    """Plot mirrored histograms of each arm's propensity scores, before and after adjusting.

    With ``Arms``, each arm's probability has a row of panels, with a line for those in each arm.
    With a ``Dose``, the doses received are plotted against the predicted ones, beside a histogram
    of the weights. Any sampling weights enter every panel. With ``Learned``, the scores are the
    cross-fitted ones. With ``TimeVarying``, it shows by period each strategy's followers, their
    effective sample size, and the spread of the weights.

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
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], progressbar=False)
    >>> [axes.get_title() for axes in bp.plot_overlap(result).axes]
    ['Before weighting', 'After weighting']
    """
    return draw_overlap(View.of(result, labels, min_count))


@styled()
def draw_overlap(view: View) -> Figure:
    if isinstance(view, LongView):
        return draw_positivity(view)
    if view.study.exposure.is_quantity:
        return draw_dose_overlap(view)
    return _mirrored(view) if view.treatment.is_two_sided else _by_arm(view)


def _mirrored(view: View) -> Figure:
    edges, shares = _histograms(view, _fine_histograms(view)[0], 40)
    figure = new_figure(3.1)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, stage, (treated, control) in zip(panels, stages(view), shares, strict=True):
        if view.hides_matched and axes is panels[1]:
            axes.text(0.5, 0.6, "Withheld", transform=axes.transAxes, ha="center", color=INK)
        else:
            axes.stairs(treated, edges, fill=True, color=BLUE)
            axes.stairs(-control, edges, fill=True, color=ORANGE)
        axes.axhline(0, color=INK, linewidth=0.7)
        axes.set(title=stage, xlabel="Propensity score", xlim=edges[[0, -1]])
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    panels[0].set(ylabel="Share of the arm (%)", ylim=1.05 * shares.max() * np.array([-1, 1]))
    arms = (("Treated, above", 1, BLUE), ("Controls, below", 0, ORANGE))
    entries: list[tuple[Artist, str]] = [
        (Patch(color=colour), label(f"{arm}: {view.labels.equals(view.study.treatment, code)}", 44))
        for arm, code, colour in arms
    ]
    top_legend(figure, entries)
    return figure


def _by_arm(view: View) -> Figure:
    names = view.treatment.arms
    figure = new_figure(min(0.6 + 1.5 * len(names), _TALLEST))
    grid = figure.subplots(len(names), 2, sharex="row", sharey="row")
    for panels, name, fine in zip(grid, names, _fine_histograms(view), strict=True):
        edges, shares = _histograms(view, fine, 25)
        for axes, by_arm in zip(panels, shares, strict=True):
            for k, own in enumerate(by_arm):
                axes.stairs(own, edges, linewidth=1.1, **look(k))
            axes.set(xlabel=label(f"Probability of {name}", 48, 2), xlim=edges[[0, -1]])
    for axes, stage in zip(grid[0], stages(view), strict=True):
        axes.set_title(stage)
    figure.supylabel("Share of the arm (%)", fontsize="medium")
    top_legend(figure, [(Line2D([], [], **look(k)), label(x, 30)) for k, x in enumerate(names)])
    return figure


def _fine_histograms(view: View) -> Array:
    """Over (whose probability; percent before and after, rows, unmatched; arm; bins)."""
    count = view.sizes.size
    fine = np.zeros((count, 4, count, _FINE_BINS))
    with one_blas_thread():
        for data in view.analysis.each_weighted():
            arms = view.study.exposure.followers(data.z)
            before, after = arms * data.base, arms * data.weights.values
            each = [*(100 * w / w.sum(axis=1)[:, None] for w in (before, after)), before > 0]
            each.append((before > 0) & (after == 0) & (view.matched is not None))
            bins = np.minimum(data.score.probabilities * _FINE_BINS, _FINE_BINS - 1).astype(int)
            fine += [[[np.bincount(b, w, _FINE_BINS) for w in x] for x in each] for b in bins]
    return fine / len(view.analysis.imputations)


def _histograms(view: View, fine: Array, most: int) -> tuple[Array, Array]:
    """Edges, and mean percentages of the shape (before and after, arms, bins)."""
    # The scores of a rare treatment would otherwise share a bar or two.
    first, last = np.flatnonzero(fine[0].sum(axis=0))[[0, -1]]
    step = next(k for k in (1, 2, 5, 10, 20, 40, 50, 80) if k * most > last - first)
    kept = slice(first // step, last // step + 1)
    means = fine.reshape(*fine.shape[:2], -1, step).sum(axis=-1)[..., kept]
    if view.hides_matched:
        means[[1, 3]] = 0
    shares = [
        view.small.spread(arm[:2], np.array([arm[2] - arm[3], arm[3]]))
        for arm in means.swapaxes(0, 1)
    ]
    edges = np.arange(kept.start, kept.stop + 1) * step / _FINE_BINS
    return edges, np.stack(shares, axis=1)
