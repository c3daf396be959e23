"""Forest plots: of the methods, the levels of a subgroup analysis, or several analyses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.messages import check_choice, refusal, voiced
from bayes_psmi.messages.numbers import p_value_text, sentence_case
from bayes_psmi.reporting.layout import annotate_rows, label_rows, row_heights
from bayes_psmi.reporting.style import BLUE, GREY, INK, label, new_figure, panel, styled
from bayes_psmi.reporting.targets import by_measure, cell_of, rows_of, shown_effects
from bayes_psmi.results.comparison import Comparison, Entry
from bayes_psmi.results.digits import Digits
from bayes_psmi.results.result import Result
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.further import by_column, hidden_levels
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.view import View, labels_for


def method_names(view: View) -> dict[str, str]:
    """The methods worth comparing, with their descriptions. Without gaps, five are the same."""
    methods = view.analysis.procedure.methods
    names = {name: f"{name}: {method.description}" for name, method in methods.items()}
    if not view.study.incomplete:
        options = view.analysis.options
        names = {"MIte": sentence_case(options.estimator.adjective + options.adjustment.label)} | {
            name: names[name] for name in names if not methods[name].adjusts
        }
    return {name: text for name, text in names.items() if name not in view.hidden_methods}


def plot_forest(
    result: Result | Subgroups | Comparison,
    *,
    measure: str | None = None,
    contrast: str | None = None,
    labels: GivenLabels | None = None,
    min_count: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the estimate and interval of each method, contrast, subgroup or compared analysis.

    The filled square is the main result. A method that could not be computed is left out;
    ``result.notes`` says why. Subgroups come with the p-value of their test of interaction. A
    result with several contrasts has a row for each, by MIte, and its subgroups a panel for each.

    Parameters
    ----------
    result
        What ``analyze``, ``estimate``, ``subgroups`` or ``compare`` returned.
    measure
        One measure, such as ``"RR"``. By default each has a panel, but ``ax`` and subgroups get
        the leading one. A comparison has panels for its leading measures and its ratios of risks,
        rates and hazards, and its first analysis gets the filled square.
    contrast
        With ``Arms``, a ``Dose`` or ``TimeVarying``, one contrast as ``summary()`` has it, such as
        ``"B vs A"``. A result then has a row for each method.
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
    >>> bp.plot_forest(result, measure="RR").axes[0].get_xlabel()
    'Risk ratio (95% confidence interval)'
    """
    if isinstance(result, Comparison):
        first, *_ = results = list(result._results.values())
        views = {
            name: View.of(each, labels_for(each, labels, results), min_count)
            for name, each in result._results.items()
        }
        return draw_comparison(result, views, measure, ax, main=first, contrast=contrast)
    if isinstance(result, Subgroups):
        view = View.of(result._result, labels, min_count, [by_column(result)])
        lead = view.study.kind.measures[0] if measure is None else measure
        if len(effects := shown_effects(view, lead, contrast)) > 1 and ax is not None:
            raise refusal("Each contrast needs a panel. Choose a {contrast=}, or leave out {ax=}.")
        return draw_subgroups(view, result, effects, ax)
    view = View.of(result, labels, min_count)
    effects = shown_effects(view, measure, contrast)
    has_several = len(set(map(contrast_name, effects))) > 1
    return (draw_contrasts if has_several else draw_forest)(view, effects, ax)


@styled()
def draw_subgroups(
    view: View, groups: Subgroups, effects: Sequence[str], ax: Axes | None = None
) -> Figure:
    """A panel for each of the ``effects``."""
    hidden, by = hidden_levels(view, groups), view.labels.column(groups.by)
    summary, tests, main = groups.summary(), groups.interaction(), view.analysis.effects()
    names = [
        "Overall",
        *(label(f"{by} = {view.labels.level(groups.by, x)}") for x in groups.levels),
    ]
    figure, panels = _panels([0.33 + 1.3 * row_heights(names).sum()] * len(effects), ax)
    for axes, name in zip(panels, effects, strict=True):
        levels = rows_of(summary, name).reset_index(drop=True)
        levels.loc[hidden] = np.nan
        table = pd.concat([main.loc[[name]].set_axis(["MIte"]), levels])
        texts = np.where([False, *hidden], "withheld", _texts(view, name, table)).tolist()
        _draw(axes, table, names, texts)
        _effect_axis(axes, _title(view, measure_name(name)), name, table)
        compared = f"{label(view.treatment.compared(name), 70, 1)}\n".lstrip("\n")
        p_value = p_value_text(cell_of(tests, name)["p_value"]) or "not computed"
        axes.set_title(f"{compared}Test of interaction: {p_value}", fontsize=8.5)
    return figure


@styled()
def draw_contrasts(view: View, effects: list[str], ax: Axes | None = None) -> Figure:
    """The main result, with a panel for each measure and a row for each contrast."""
    main, groups = view.analysis.effects(), by_measure(effects)
    names = [label(view.treatment.compared(x), 46) for x in next(iter(groups.values()))]
    figure, panels = _panels([1.15 * row_heights(names).sum()] * len(groups), ax)
    for axes, (name, labels) in zip(panels, groups.items(), strict=False):
        table = main.loc[labels].set_axis(["MIte"] * len(labels))
        _draw(axes, table, names, _texts(view, name, table))
        _effect_axis(axes, _title(view, name), name, table)
    return figure


@styled()
def draw_forest(view: View, effects: Sequence[str], ax: Axes | None = None) -> Figure:
    names, tables = method_names(view), _tables(view, effects)
    figure, panels = _panels([0.19 * len(table) for table in tables.values()], ax)
    for axes, (name, table) in zip(panels, tables.items(), strict=False):
        _draw(axes, table, [names[method] for method in table.index], _texts(view, name, table))
        _effect_axis(axes, _title(view, name), name, table)
    return figure


@styled()
def draw_comparison(
    comparison: Comparison,
    views: Mapping[str, View],
    chosen: str | None = None,
    ax: Axes | None = None,
    *,
    main: Result,
    contrast: str | None = None,
) -> Figure:
    """A panel for each measure and unit. Those that lack the ``chosen`` measure say so."""
    groups = comparison._by_measure({name: view.labels for name, view in views.items()})
    if chosen is None:
        leading = {view.study.kind.measures[0] for view in views.values()}
        wanted = leading | {"RR", "IRR", "HR"}
    else:
        check_choice(
            "measure", chosen, dict.fromkeys(measure_name(x[0].measure) for x in groups.values())
        )
        wanted = {chosen}
    groups = {title: x for title, x in groups.items() if measure_name(x[0].measure) in wanted}
    if contrast is not None:
        each = (x for entries in groups.values() for x in entries)
        check_choice(
            "contrast", contrast, list(dict.fromkeys(contrast_name(x.measure) for x in each))
        )
        groups = {
            title: kept
            for title, entries in groups.items()
            if (kept := [x for x in entries if contrast_name(x.measure) == contrast])
        }
    if ax is not None:
        groups = _for_one_panel(groups, chosen, len(views))
    held = {each.name for entries in groups.values() for each in entries}
    lacking = [name for name in views if name not in held]
    names = [
        [
            *(
                label(entry_label(x, views[x.name]), 46 if contrast_name(x.measure) else 36)
                for x in each
            ),
            *map(label, lacking),
        ]
        for each in groups.values()
    ]
    figure, panels = _panels([1.15 * row_heights(each).sum() for each in names], ax)
    digits = Digits.of(view.analysis for view in views.values())
    for axes, labels, (title, entries) in zip(panels, names, groups.items(), strict=True):
        table = pd.DataFrame([each.row for each in entries]).reset_index(drop=True)
        table, texts = table.reindex(range(len(labels))), []
        for k, (name, _, analysis, measure, row) in enumerate(entries):
            view = views[name]
            own = (
                view.decimals(measure) if view.shown_with else digits(analysis.study.kind, measure)
            )
            texts.append("withheld" if measure in view.hidden_measures else own.text(row))
            if measure in view.hidden_measures:
                table.loc[k] = np.nan
        marks = ["MIte" * (views[each.name].result is main) for each in entries]
        table = table.set_axis(marks + [""] * len(lacking))
        _draw(axes, table, labels, texts + ["has no such measure"] * len(lacking))
        heading = _heading(title, f"{comparison._level}confidence interval")
        _effect_axis(axes, heading, entries[0].measure, table)
    return figure


def entry_label(entry: Entry, view: View) -> str:
    """With the user's labels for the arms of its contrast."""
    return entry.name + view.treatment.relabelled(entry.label.removeprefix(entry.name))


def _for_one_panel(
    groups: dict[str, list[Entry]], chosen: str | None, count: int
) -> dict[str, list[Entry]]:
    """The first measure that all the analyses have, unless one was chosen."""
    if chosen is not None and len(groups) == 1:
        return groups
    for title, entries in groups.items():
        if len({each.name for each in entries}) == count:
            return {title: entries}
    raise refusal(
        "These analyses have no measure in the same units, so they need several panels. Leave out "
        "{ax=}."
    )


def _panels(heights: Sequence[float], ax: Axes | None) -> tuple[Figure, list[Axes]]:
    """Axes whose rows need so many inches each, or the one that was given."""
    if ax is not None or len(heights) == 1:
        figure, only = panel(ax, 0.62 + heights[0])
        return figure, [only]
    figure = new_figure(0.62 * len(heights) + sum(heights))
    grid = figure.subplots(len(heights), height_ratios=heights, gridspec_kw={"hspace": 0.1})
    return figure, list(grid)


def _title(view: View, name: str) -> str:
    return _heading(view.treatment.title(name), view.interval)


def _heading(title: str, interval: str) -> str:
    between = " " if len(title + interval) < 66 else "\n"
    return f"{label(sentence_case(title), 66)}{between}({interval})"


def _effect_axis(axes: Axes, title: str, name: str, table: pd.DataFrame) -> None:
    axes.axvline(float(measure_of(name).ratio), color=INK, linewidth=0.7, linestyle=":")
    axes.set_xlabel(title)
    if measure_of(name).ratio:
        _ratio_scale(axes, table)
    else:
        axes.locator_params(axis="x", nbins=5)


def _tables(view: View, effects: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The methods that were computed, for each measure that has any."""
    summary, tables = view.analysis.summary(), {}
    for name in effects:
        table = pd.DataFrame(summary.xs(name, level="measure")).loc[list(method_names(view))]
        if table["estimate"].notna().any():
            tables[name] = table.dropna(subset="estimate")
    if not tables:
        raise refusal(
            "No method could compute this measure. See {notes} for the reason.",
            notes=voiced("result.notes", "the notes"),
        )
    return tables


def _draw(axes: Axes, table: pd.DataFrame, labels: list[str], texts: list[str]) -> None:
    positions = label_rows(axes, labels)
    for y, (method, row) in zip(positions, table.iterrows(), strict=True):
        colour, face, marker = (BLUE, BLUE, "s") if method == "MIte" else (GREY, "white", "o")
        axes.plot([row["lower"], row["upper"]], [y, y], color=colour)
        axes.plot(row["estimate"], y, marker, color=colour, markerfacecolor=face, markersize=5)
    for method, text in zip(table.index, axes.get_yticklabels(), strict=True):
        if method == "MIte" and set(table.index) != {"MIte"}:
            text.set_fontweight("bold")
    axes.spines["left"].set_visible(False)
    annotate_rows(axes, positions, texts)


def _texts(view: View, measure: str, table: pd.DataFrame) -> list[str]:
    return [view.decimals(measure).text(row) for _, row in table.iterrows()]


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
    ticks = [f"{x:g}" for x in axes.get_xticks() if low <= x <= high]
    places = max((len(tick.partition(".")[2]) for tick in ticks), default=0)
    axes.xaxis.set_major_formatter("{x:g}" if high / low > 50 else f"{{x:.{places}f}}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
