"""One figure for each kind of sensitivity analysis."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.messages import InputError
from bayes_psmi.messages.numbers import sentence_case
from bayes_psmi.reporting.finding_words import replacements
from bayes_psmi.reporting.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    VERMILION,
    label,
    new_figure,
    panel,
    styled,
)
from bayes_psmi.reporting.targets import cell_of, chosen_targets, rows_of
from bayes_psmi.reporting.wording import Reader
from bayes_psmi.results.result import analysis_of
from bayes_psmi.sensitivity.confounding import EValue
from bayes_psmi.sensitivity.delta import DeltaSensitivity
from bayes_psmi.sensitivity.effects import leading_measure
from bayes_psmi.sensitivity.finding import MAIN, Finding
from bayes_psmi.sensitivity.power import PowerScaling
from bayes_psmi.sensitivity.refits import PriorSensitivity
from bayes_psmi.sensitivity.shifts import MATERIAL
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.view import View


def plot_sensitivity(
    finding: Finding,
    *,
    measure: str | None = None,
    contrast: str | None = None,
    labels: GivenLabels | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a sensitivity analysis.

    Parameters
    ----------
    finding
        From ``prior_sensitivity``, ``power_scaling``, ``delta_sensitivity`` or ``e_value``.
    measure
        By default the leading one, such as the risk difference. An E-value is of the ratio
        that it was computed for.
    contrast
        With ``Arms`` or a ``Dose``, such as ``"B vs A"``. By default the first. An E-value is of
        the contrast that it was computed for.
    labels
        As in ``report``.
    ax
        Axes to draw on. An analysis of the priors then shows its intervals without their shifts.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot. ``plt.show()`` and ``plt.savefig()`` find a new one.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"], progressbar=False)
    >>> bp.plot_sensitivity(bp.e_value(result)).get_suptitle()
    'Sensitivity to an unmeasured confounder (E-value)'
    """
    if type(finding) not in _PLOTS:
        raise InputError(
            "plot_sensitivity takes what bp.prior_sensitivity, bp.power_scaling, "
            f"bp.delta_sensitivity or bp.e_value returns, not {type(finding).__name__}."
        )
    result = finding._result
    if measure is not None or contrast is not None:
        targets = list(result.draws.indexes["measure"])
        if isinstance(finding, EValue):
            targets = [re.sub("^MD", "RR", finding._measure)]
        measure = chosen_targets(targets, measure, contrast)[0]
    view = View.of(result, labels)
    with styled():
        figure = draw_sensitivity(finding, view, measure, ax)
        if ax is None:
            figure.suptitle(label(Reader(labels=view.labels).say(finding._title), 90, 2))
    return figure


@styled()
def draw_sensitivity(
    finding: Finding, view: View, measure: str | None = None, ax: Axes | None = None
) -> Figure:
    return _PLOTS[type(finding)](finding, measure or leading_measure(finding._result), view, ax)


def _rows(finding: Finding, measure: str) -> tuple[Any, pd.Series]:
    """The variations, and the result's own row."""
    own = cell_of(analysis_of(finding._result).effects(), measure)
    return rows_of(finding.summary(), measure), own


def _effect_axis(axes: Axes, axis: str, view: View, measure: str) -> None:
    """Name the axis, and mark the null."""
    kind, scale = measure_of(measure), getattr(axes, f"{axis}axis")
    title = label(sentence_case(view.treatment.title(measure)), 44)
    scale.set_label_text(f"{title}\n({view.interval})")
    if kind.is_effect:
        (axes.axvline if axis == "x" else axes.axhline)(int(kind.ratio), color=GREY, linewidth=0.8)
    if kind.ratio:
        axes.set(**{f"{axis}scale": "log"})
        low, high = scale.get_view_interval()
        scale.set_major_formatter("{x:g}")
        scale.set_minor_formatter("{x:g}" if high < 10 * low else NullFormatter())


def _forest(axes: Axes, rows: pd.DataFrame, own: pd.Series, names: list[str]) -> None:
    axes.axvline(own["estimate"], color=GREY, linewidth=0.8, linestyle=":")
    for y, row in enumerate([own, *(row for _, row in rows.iterrows())]):
        style = _marks(row, BLUE if y else INK)
        axes.plot([row["lower"], row["upper"]], [y, y], color=style["color"])
        axes.plot(row["estimate"], y, **style)
    axes.set_yticks(range(len(names) + 1), [MAIN, *names])
    axes.set_ylim(len(names) + 0.5, -0.5)


def _marks(row: pd.Series, colour: str) -> dict[str, Any]:
    if row.get("converged", True) and row.get("reliable", True):
        return {"color": colour, "marker": "o", "markersize": 5}
    return {"color": VERMILION, "marker": "x"}


def _intervals(
    finding: Finding, measure: str, view: View, names: list[str], ax: Axes | None
) -> tuple[Figure, Axes]:
    figure, axes = panel(ax, 2.2)
    _forest(axes, *_rows(finding, measure), names)
    _effect_axis(axes, "x", view, measure)
    return figure, axes


def _shift_figure(
    finding: Finding, measure: str, view: View, names: list[str], ax: Axes | None
) -> Figure:
    """The intervals, and beside them the shifts against the band of those that do not matter."""
    rows, own = _rows(finding, measure)
    if ax is not None:
        return _intervals(finding, measure, view, names, ax)[0]
    figure = new_figure(1.5 + 0.2 * sum(1.5 + name.count("\n") for name in names))
    effects, shifts = figure.subplots(1, 2, sharey=True)
    _forest(effects, rows, own, names)
    _effect_axis(effects, "x", view, measure)
    shifts.axvspan(-MATERIAL, MATERIAL, color=PALE)
    shifts.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    for y, (_, row) in enumerate(rows.iterrows(), 1):
        shifts.errorbar(row["shift"], y, xerr=2 * row["shift_mcse"], **_marks(row, BLUE))
    reach = max(2 * MATERIAL, *np.abs(shifts.get_xlim()))
    shifts.set_xlim(-reach, reach)
    shifts.set_xlabel(
        "Shift in standard errors\n(bars: 2 Monte Carlo errors;\ngrey: too small to matter)"
    )
    shifts.tick_params(left=False)
    return figure


def _priors(finding: PriorSensitivity, measure: str, view: View, ax: Axes | None) -> Figure:
    converged = _rows(finding, measure)[0]["converged"]
    names = [label(key, 24) + ("" if ok else "\n(not converged)") for key, ok in converged.items()]
    return _shift_figure(finding, measure, view, names, ax)


def _powers(finding: PowerScaling, measure: str, view: View, ax: Axes | None) -> Figure:
    names = [
        f"Power {alpha:g}" + ("" if row["reliable"] else "\n(unreliable)")
        for alpha, row in _rows(finding, measure)[0].iterrows()
    ]
    return _shift_figure(finding, measure, view, names, ax)


def _deltas(finding: DeltaSensitivity, measure: str, view: View, ax: Axes | None) -> Figure:
    rows, own = _rows(finding, measure)
    target = Reader(labels=view.labels).say(finding._target)
    meaning = label(f"Delta is added to {target}.", 90 if ax is None else 50)
    if finding.tipping_points.empty:
        name = label(f"Delta from the prior {replacements(finding)[rows.index[0]]}", 24)
        figure = _intervals(finding, measure, view, [name], ax)[0]
        if ax is None:
            figure.supxlabel(meaning, fontsize="medium")
        return figure
    figure, axes = panel(ax, 3.4)
    curve = rows[["estimate", "lower", "upper"]].copy()
    curve.loc[0.0] = own
    curve = curve.sort_index()
    axes.fill_between(curve.index, curve["lower"], curve["upper"], color=BLUE, alpha=0.18, lw=0)
    axes.plot(curve.index, curve["estimate"], color=BLUE, marker="o", markersize=3)
    axes.plot([0, 0], [own["lower"], own["upper"]], color=INK)
    axes.plot(0, own["estimate"], "o", color=INK, label="missing at random")
    for delta in rows_of(pd.concat({"": finding.tipping_points}), measure).stack().dropna():
        axes.axvline(delta, color=VERMILION, linestyle="--", label=f"tipping point, {delta:.3g}")
    _effect_axis(axes, "y", view, measure)
    axes.set_xlabel(meaning)
    axes.locator_params(axis="x", nbins=7)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def _e_values(finding: EValue, measure: str, view: View, ax: Axes | None) -> Figure:
    """The pairs ``(a, b)`` for which ``a b / (a + b - 1)`` is the ratio to be explained."""
    figure, axes = panel(ax, 3.4)
    top = 1 + max(3 * (finding.estimate - 1), 0.5)
    curves = {"estimate": ("the estimate", BLUE, "-"), "limit": ("the interval", VERMILION, "--")}
    number = finding._ratios(view.decimals).number
    for quantity, (name, colour, line) in curves.items():
        ratio, value = finding._quoted.loc[quantity]
        text = f"to bring {name} to the null: E-value {number(value)}"
        if value == 1:
            axes.plot([], [], " ", label=f"{name} already reaches the null: E-value 1")
            continue
        ratio = max(ratio, 1 / ratio)
        excess = np.geomspace(ratio * (ratio - 1) / (top - ratio), top - ratio, 200)
        axes.plot(ratio + excess, ratio + excess[::-1], line, color=colour, label=text)
        axes.plot(value, value, "o", color=colour)
    axes.set(xlim=(1, top), ylim=(1, top))
    if compared := view.treatment.compared(finding._measure):
        axes.set_title(label(compared, 70, 2))
    axes.set_xlabel("Risk ratio between the confounder and the treatment")
    axes.set_ylabel("Risk ratio between the confounder\nand the outcome")
    axes.legend(loc="upper right", title="A confounder on or above the curve could be enough")
    return figure


_PLOTS: dict[type, Callable[[Any, str, View, Axes | None], Figure]] = {
    PriorSensitivity: _priors,
    PowerScaling: _powers,
    DeltaSensitivity: _deltas,
    EValue: _e_values,
}
