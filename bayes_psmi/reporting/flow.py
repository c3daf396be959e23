"""The flow of participants through eligibility and matching: its counts and its diagram."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bayes_psmi.reporting.adjustment_words import mean_count
from bayes_psmi.reporting.style import GREY, INK, WIDTH, label, new_figure, styled
from bayes_psmi.results.summary import has_mean_sizes
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View

_LINE, _PAD, _GAP = 0.15, 0.16, 0.22
"""In inches: a line of text, the margin within a box, and the space between boxes."""
_STEM, _SIDE = 2.3, 5.55
"""The centres of the boxes of those who remain, and of those who leave."""


class Stage(NamedTuple):
    """Counts as they are shown. The first stage, of all who were assessed, excludes nobody."""

    label: str
    excluded: str
    remaining: str


def stages(view: View) -> list[Stage]:
    """Under ``min_count``, no two counts that are shown differ by a small one."""
    eligibility, flow = view.study.eligibility, view.analysis.flow()
    if eligibility is None:
        return [Stage("In the cohort", "", f"{view.study.size:,}")]
    excluded = flow["excluded"].to_numpy(float)
    remaining = np.append(eligibility.assessed, flow["remaining"])
    hidden = view.small.hidden_rows(excluded[:, None])
    # Other tables count those whom the observed values do not exclude.
    is_exposed = view.small.any(eligibility.assessed - view.study.size, excluded[hidden].sum())
    hidden |= is_exposed
    unshown = np.zeros(remaining.size, bool)
    if (places := np.flatnonzero(hidden)).size:
        unshown[0 if is_exposed else places[0] + 1 : places[-1] + 1] = True

    def cell(count: float, is_hidden: bool) -> str:
        return WITHHELD if is_hidden else f"{count:,.1f}".removesuffix(".0")

    return [
        Stage(*row)
        for row in zip(
            ["Assessed for eligibility", *flow.index],
            ["", *map(cell, excluded, hidden)],
            map(cell, remaining, unshown),
            strict=True,
        )
    ]


@styled()
def draw_flow(view: View, shown: list[Stage], ends: Mapping[str, str] | None = None) -> Figure:
    """It ends in the arms, or else in the ``ends``, which are counts by their headings."""
    (first, *later), matched = shown, view.matched
    boxes = [(_STEM, f"{first.label}\nn = {first.remaining}")]
    for stage in later:
        leaving = label(f"Did not meet “{stage.label}”", 36)
        name = "Eligible" + " and analysed" * (matched is None)
        name = name if stage is later[-1] else "Remaining"
        boxes += [(_SIDE, f"{leaving}\nn = {stage.excluded}")]
        boxes += [(_STEM, f"{name}\nn = {stage.remaining}")]
    mean = " (mean)" * has_mean_sizes(view.study)
    # More than two arms need the whole width.
    count = len(ends or view.sizes)
    width = (2 * _STEM if count <= 2 else WIDTH) / count
    centres = (np.arange(count) + 0.5) * width
    if matched is not None:
        width, centres = 2.0, np.array([0.95, 0.95 + WIDTH / 2])
    written = "{:,.0f}".format if matched is None else mean_count
    sizes = zip(view.treatment.arms, (written(size) + mean for size in view.sizes), strict=True)
    arms = [
        f"{label(name, min(24, int(11 * width)), 4)}\nn = {size}"
        for name, size in (ends.items() if ends else sizes)
    ]
    heights = np.array([_height(text) for _, text in boxes] + [max(map(_height, arms))])
    heights, split = np.append(heights, [_height("\n")] * 2 * (matched is not None)), len(boxes)
    tops = np.append(0, (heights + 0.04).cumsum()[:-1]) + 0.05
    tops[split:] += 1.5 * _GAP
    total = tops[-1] + heights[-1] + 0.05
    figure = new_figure(total)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(total, 0))
    axes.set_axis_off()

    def box(x: float, row: int, width: float, text: str) -> None:
        axes.bar(x, heights[row], width, tops[row], fill=False, edgecolor=GREY, linewidth=0.8)
        axes.text(x, tops[row] + heights[row] / 2, text, ha="center", va="center", color=INK)

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        look = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", end, start, arrowprops=look)

    for row, (x, text) in enumerate(boxes):
        box(x, row, 2.7, text)
        if x == _SIDE:
            middle = tops[row] + heights[row] / 2
            arrow((_STEM, middle), (_SIDE - 1.35, middle))
            arrow((_STEM, tops[row - 1] + heights[row - 1]), (_STEM, tops[row + 1]))
    fork = tops[split] - _GAP
    for x, text in zip(centres, arms, strict=True):
        box(x, split, width - _GAP, text)
        arrow((x, fork), (x, tops[split]))
    line: dict[str, Any] = {"color": INK, "linewidth": 0.8}
    axes.plot([_STEM, _STEM], [tops[split - 1] + heights[split - 1], fork], **line)
    axes.plot(centres[[0, -1]], [fork, fork], **line)
    if matched is not None:
        for x, *counts in zip(centres, matched.left, matched.counts, strict=True):
            left, kept = (WITHHELD if view.hides_matched else mean_count(n) for n in counts)
            box(x + 1.65, -2, 1.4, f"Unmatched\nn = {left}")
            box(x, -1, width - _GAP, f"Matched and analysed\nn = {kept}")
            arrow((x, middle := tops[-2] + heights[-2] / 2), (x + 0.95, middle))
            arrow((x, tops[split] + heights[split]), (x, tops[-1]))
    return figure


def _height(text: str) -> float:
    return _PAD + _LINE * (1 + text.count("\n"))
