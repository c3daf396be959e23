"""Each arm's pooled survival or cumulative incidence, with the numbers at risk."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_psmi.messages import InputError, refusal
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.reporting.layout import TABLE_LINE, counts_beneath, top_legend
from bayes_psmi.reporting.longitudinal.plots import draw_risks
from bayes_psmi.reporting.style import label, look, panel, styled
from bayes_psmi.results.curves import survival_curves
from bayes_psmi.results.result import Result
from bayes_psmi.results.summary import has_mean_sizes
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View

_NAME_WIDTH = 22
_COARSE_TIMES = 40


def plot_survival(
    result: Result,
    *,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each arm's weighted survival up to the horizon, with bands and the numbers at risk.

    With competing events it is the cumulative incidence. The curves are those of
    ``survival_curves``, whose bands hold at each time. The numbers at risk are unweighted,
    and after matching they are of the matched. With ``TimeVarying`` it is each strategy's risk by
    the end of each period, with its followers beneath.

    Parameters
    ----------
    result
        An analysis with ``time=``.
    labels
        As in ``report``.
    min_count
        As in ``report``. Each step of a curve can be one person's event, so the curves then join
        times between which each arm has no events, or at least so many.
    ax
        Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> data, options = bp.datasets.nhefs(follow_up=True), {"time": "months", "horizon": 120}
    >>> result = bp.analyze(data, "qsmk", "death", ["sex", "age"], progressbar=False, **options)
    >>> bp.plot_survival(result, labels={"months": "Months since 1983"}).axes[0].get_xlabel()
    'Months since 1983'
    """
    return draw_survival(View.of(result, labels, min_count), ax)


@styled()
def draw_survival(view: View, ax: Axes | None = None) -> Figure:
    if isinstance(view, LongView):
        return draw_risks(view, ax)
    kind, labels, horizon = view.study.kind, view.labels, view.analysis.options.horizon
    if view.study.exposure.is_quantity:
        raise InputError("A dose has no arms whose curves could be drawn. Use bp.plot_dose.")
    if view.few_outcomes and isinstance(kind, TimeToEvent):
        raise refusal(
            "An arm has fewer than {min_count=least} people with the event, or without it{among}, "
            "and its curve would give their number away.",
            among=", among its matched or its unmatched" * (view.matched is not None),
            least=view.small.least,
        )
    coarse = _coarse_times(view, kind) if view.small and isinstance(kind, TimeToEvent) else None
    curves = survival_curves(view.result, coarse)
    assert isinstance(kind, TimeToEvent)
    assert horizon is not None
    start = kind.origin(view.analysis.options.start)
    names = [label(name, _NAME_WIDTH, 4) for name in view.treatment.arms]
    lines = sum(1 + name.count("\n") for name in names)
    figure, axes = panel(ax, 4.2 + (lines - 2) * TABLE_LINE / 72)
    entries: list[tuple[Artist, str]] = []
    for k, (arm, name) in enumerate(
        zip(view.study.exposure.arms, view.treatment.arms, strict=True)
    ):
        own = curves.loc[arm]
        # Every curve starts from no events, also if some occur at the time 0.
        times = np.append(start, own.index)
        risks = np.vstack([np.zeros(3), own[["risk", "lower", "upper"]]]).T
        curve, low, high = risks if kind.competing else 1 - risks
        shade = {"color": look(k)["color"], "alpha": 0.32 / max(len(names), 2), "lw": 0}
        axes.fill_between(times, low, high, step=None if view.small else "post", **shade)
        style = "default" if view.small else "steps-post"
        (drawn,) = axes.plot(times, curve, drawstyle=style, linewidth=1.4, **look(k))
        entries.append((drawn, label(name, 30)))
    top_legend(ax or figure, entries)
    event = kind.event_words(labels)
    what = "cumulative incidence of" if kind.competing else "probability of remaining free of"
    what = f"Weighted {what}" if view.matched is None else what.capitalize()
    axes.set_ylabel(f"{what}\n{label(event, 40, 2)}")
    axes.set(xlabel=label(labels.column(kind.time.name), 70, 1), xlim=(start, horizon))
    bottom, top = axes.get_ylim()
    axes.set_ylim((0, top) if kind.competing else (bottom, 1 + 0.01 * (1 - bottom)))
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(start, horizon))
    ticks = np.unique(
        np.minimum(ticks[(ticks >= start) & (ticks <= horizon * (1 + 1e-9))], horizon)
    )
    # A tick such as 0.30000000000000004 would leave out those whose time is 0.3.
    ticks = np.clip([float(f"{tick:.12g}") for tick in ticks], start, horizon)
    axes.set_xticks(ticks)
    _risk_table(axes, view, kind, ticks, names)
    return figure


def _shares(view: View) -> Array | float:
    """For each row, the share of the imputations in which it counts towards the curves."""
    return view.matched.shares[0] if view.matched is not None and view.small else 1.0


def _coarse_times(view: View, kind: TimeToEvent) -> list[float]:
    """Times up to the horizon, between no two of which an arm has few events."""
    horizon = view.analysis.options.horizon
    assert horizon is not None
    times = np.linspace(kind.origin(view.analysis.options.start), horizon, _COARSE_TIMES + 1)
    during = kind.during(view.analysis.options.start, horizon)
    steps = np.searchsorted(kind.times.recorded(times), kind.times.exits[during])
    own = (np.bincount(steps, (arm * _shares(view))[during], times.size) for arm in view.arms)
    events = np.array([each.cumsum()[: times.size] for each in own]).T
    kept, last = [], np.zeros(len(view.arms))
    for time, count in zip(times, events, strict=True):
        if not view.small.any(count - last, events[-1] - count):
            kept.append(float(time))
            last = count
    return kept


def _risk_table(axes: Axes, view: View, kind: TimeToEvent, ticks: Array, names: list[str]) -> None:
    at_risk = (
        survival_curves(view.result, ticks.tolist())["at_risk"].to_numpy().reshape(len(names), -1)
    )
    cells = [_at_risk_cells(view, kind, arm, ticks, counts) for arm, counts in enumerate(at_risk)]
    withheld = f"; {WITHHELD} withheld" * any(WITHHELD in row for row in cells)
    is_matched = view.matched is not None
    varies = has_mean_sizes(view.study) or (is_matched and bool(view.study.incomplete))
    means, who = ", means over the imputations" * varies, "matched, " * is_matched
    heading = f"Number at risk ({who}unweighted{means}{withheld})"
    counts_beneath(axes, heading, names, ticks, cells)


def _at_risk_cells(
    view: View, kind: TimeToEvent, arm: int, ticks: Array, counts: Array
) -> list[str]:
    """One is withheld if it is small, or if subtraction from it or from the events leaves few."""
    rows, cells, last = view.arms[arm] * _shares(view), [], view.analysed[arm]
    for time, count in zip(ticks, counts, strict=True):
        gone = kind.times.exits < kind.times.recorded(time)
        rests = [rows[x].sum() for x in (kind.had_event & ~gone, ~kind.had_event & gone)]
        hidden = view.small.any(count, abs(last - count), rests)
        cells.append(WITHHELD if hidden else f"{count:,.0f}")
        last = last if hidden else count
    return cells
