"""Our versions of the paper's figures for log RR, with the published values marked."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

COLOURS = {
    "full": "#777777",
    "CC": "#D55E00",
    "MP": "#E69F00",
    "MIte": "#0072B2",
    "MIps": "#CC79A7",
    "MIpar": "#009E73",
}
MAIN = range(1, 9)
RATES = {"missing10": "10%", "7": "30%", "missing60": "60%"}
NEEDS = {
    "bias": [str(number) for number in range(1, 17)],
    "coverage": [str(number) for number in MAIN],
    "missingness": list(RATES),
}
_PUBLISHED = {"marker": "D", "ms": 4, "ls": "", "mfc": "white", "mec": "black", "clip_on": False}


def draw(ours: pd.DataFrame, published: pd.DataFrame) -> dict[str, Figure]:
    """Each figure whose scenarios were all run."""
    both = ours.join(published[["bias", "coverage"]].add_prefix("published_"))
    present = set(both.index.unique("scenario"))
    return {
        name: plot(both.xs("RR", level="measure"))
        for name, plot in [("bias", _bias), ("coverage", _coverage), ("missingness", _missingness)]
        if present.issuperset(NEEDS[name])
    }


def _bias(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey=True)
    for number, axes in zip(MAIN, panels.T.flat, strict=True):
        bars = {method: (str(number), method) for method in ("full", "CC", "MP")}
        for sign, scenario in [("+", number), ("\N{MINUS SIGN}", number + 8)]:
            bars |= {f"{m} {sign}": (str(scenario), m) for m in ("MIte", "MIps", "MIpar")}
        _bars(axes, table, bars)
        ratio, rho = (1, 2)[(number - 1) // 2 % 2], (0.3, 0.6)[(number - 1) // 4]
        gaps = "predicts" if number % 2 else "does not predict"
        title = f"{number}: RR = {ratio}, $\\rho$ = {rho}\noutcome {gaps} gaps"
        axes.set_title(title, fontsize=10)
        axes.tick_params(axis="x", rotation=90)
    figure.supylabel("Absolute bias of log RR", fontsize=11)
    figure.supxlabel(
        "+ with the outcome in the imputation model, \N{MINUS SIGN} without it", fontsize=10
    )
    return _with_legend(figure)


def _missingness(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for (scenario, rate), axes in zip(
        RATES.items(), figure.subplots(1, 3, sharey=True), strict=True
    ):
        _bars(axes, table, {method: (scenario, method) for method in COLOURS})
        axes.set_title(f"{rate} of x1 and of x3 missing", fontsize=10)
    figure.supylabel("Absolute bias of log RR", fontsize=11)
    return _with_legend(figure)


def _coverage(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    groups = [list(COLOURS), ["full", "MIte", "MIps", "MIpar"]]
    for methods, axes in zip(groups, figure.subplots(1, 2, width_ratios=[3, 2]), strict=True):
        for place, method in enumerate(methods):
            rows = table.loc[[(str(number), method) for number in MAIN]]
            x = place + np.linspace(-0.3, 0.3, len(rows))
            error = 1.96 * rows["coverage_mcse"]
            axes.errorbar(x, rows["coverage"], error, fmt="o", ms=4, lw=1, color=COLOURS[method])
            axes.plot(x, rows["published_coverage"], **_PUBLISHED, zorder=3)
        axes.axhline(0.95, color="black", lw=0.8, ls="--", zorder=0)
        axes.set_xticks(range(len(methods)), methods)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_title("Scenarios 1 to 8, left to right", fontsize=10)
    figure.axes[1].set_title("Enlarged, without CC and MP", fontsize=10)
    figure.supylabel("Coverage of the 95% interval for RR", fontsize=11)
    return _with_legend(figure)


def _bars(axes: Axes, table: pd.DataFrame, bars: dict[str, tuple[str, str]]) -> None:
    rows = table.loc[list(bars.values())]
    colours = [COLOURS[method] for _, method in bars.values()]
    height, error = rows["bias"].abs(), 1.96 * rows["bias_mcse"]
    # An absolute value's interval stops at zero.
    spans = [np.minimum(error, height), error]
    axes.bar(list(bars), height, yerr=spans, color=colours, error_kw={"lw": 1})
    axes.plot(list(bars), rows["published_bias"].abs(), **_PUBLISHED, zorder=3)
    axes.spines[["top", "right"]].set_visible(False)


def _with_legend(figure: Figure) -> Figure:
    ours = Line2D([], [], color="black", marker="|", ms=12, ls="")
    figure.legend(
        [ours, Line2D([], [], **_PUBLISHED)],
        ["Colour: this package, with a 95% Monte Carlo interval", "Published"],
        loc="outside upper center",
        ncols=2,
        frameon=False,
    )
    return figure
