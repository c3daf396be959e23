"""The methods side by side."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.outcomes.measures import MEASURES
from bayes_psmi.reporting.layout import annotate_rows, label_rows
from bayes_psmi.reporting.style import BLUE, GREY, INK, new_figure, styled
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import figures


def method_names(result: Result) -> dict[str, str]:
    """The methods worth comparing, with their descriptions. Without gaps, five are the same."""
    names = {name: f"{name}: {method.description}" for name, method in METHODS.items()}
    if analysis_of(result).study.incomplete:
        return names
    return {"MIte": "IPTW"} | {name: names[name] for name in names if not METHODS[name].adjusts}


def effect_measures(result: Result) -> list[str]:
    """The measures that compare the arms, the leading one first."""
    return [name for name in result.draws.indexes["measure"] if MEASURES[name].is_effect]


@styled()
def plot_forest(result: Result) -> Figure:
    """Each method's estimate and interval, in a panel for each measure. Report the filled one."""
    names, measures, summary = method_names(result), effect_measures(result), result.summary()
    figure = new_figure(len(measures) * (0.62 + 0.19 * len(names)))
    panels = figure.subplots(len(measures), squeeze=False, gridspec_kw={"hspace": 0.1})[:, 0]
    for axes, name in zip(panels, measures, strict=True):
        measure = MEASURES[name]
        table = pd.DataFrame(summary.xs(name, level="measure")).loc[list(names)]
        _draw(axes, table, list(names.values()))
        axes.axvline(float(measure.ratio), color=INK, linewidth=0.7, linestyle=":")
        axes.set_xlabel(f"{measure.title.capitalize()} ({100 * result.ci_prob:g}% interval)")
        if measure.ratio:
            _ratio_scale(axes, table)
        else:
            axes.locator_params(axis="x", nbins=5)
    return figure


def _draw(axes: Axes, table: pd.DataFrame, labels: list[str]) -> None:
    positions = label_rows(axes, labels)
    for y, (method, row) in zip(positions, table.iterrows(), strict=True):
        colour, face, marker = (BLUE, BLUE, "s") if method == "MIte" else (GREY, "white", "o")
        axes.plot([row["lower"], row["upper"]], [y, y], color=colour)
        axes.plot(row["estimate"], y, marker, color=colour, markerfacecolor=face, markersize=5)
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.spines["left"].set_visible(False)
    texts = [" ".join(figures(row)).removeprefix("- ") for _, row in table.iterrows()]
    annotate_rows(axes, positions, texts)


def _ratio_scale(axes: Axes, table: pd.DataFrame) -> None:
    """A logarithmic axis that holds 1, with a few plain numbers whatever its span."""
    shown = np.append(table[["estimate", "lower", "upper"]].to_numpy(), [0.95, 1.05])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    margin = (shown.max() / shown.min()) ** 0.05
    low, high = shown.min() / margin, shown.max() * margin
    axes.set_xlim(low, high)
    axes.set_xscale("log")
    locator: ticker.Locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    if high / low > 50:
        locator = ticker.LogLocator(numticks=6)
    elif high / low > 4:
        locator = ticker.FixedLocator([0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50])
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
