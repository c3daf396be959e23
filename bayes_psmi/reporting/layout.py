"""Parts of a figure that make room for labels of any length."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.reporting.style import INK, look

_LINE, _GAP = 0.125, 0.04
_TABLE_TOP, TABLE_LINE = 40, 12
"""In points, below the horizontal axis."""
_ACROSS = 115
"""The letters of a legend that fit across a figure."""


def row_heights(labels: Sequence[str]) -> Array:
    """The inches that each label needs on a vertical axis."""
    return np.array([_GAP + _LINE * (1 + text.count("\n")) for text in labels])


def label_rows(axes: Axes, labels: Sequence[str]) -> Array:
    """Put labels down the vertical axis, each with room for its lines, and give their positions."""
    heights = row_heights(labels)
    centres = heights.cumsum() - heights / 2
    axes.set_yticks(centres, labels, fontsize=8, linespacing=1.0)
    axes.set_ylim(heights.sum() + _GAP, -_GAP)
    axes.tick_params(axis="y", length=0)
    return centres


def annotate_rows(axes: Axes, positions: Array, texts: Sequence[str]) -> None:
    """A column of text to the right of the axes."""
    right = axes.secondary_yaxis("right")
    right.set_ticks(positions, texts, fontsize=8)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)


def counts_beneath(
    axes: Axes, heading: str, names: Sequence[str], ticks: Array, cells: Sequence[Sequence[str]]
) -> None:
    """A table below the axes, with a row for each curve and a column for each tick."""

    def write(text: str, time: float, line: int, shift: int, align: str, colour: str = INK) -> None:
        axes.annotate(
            text,
            (time, 0),
            (shift, -_TABLE_TOP - line * TABLE_LINE),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            horizontalalignment=align,
            verticalalignment="top",
            color=colour,
            fontsize=8,
        )

    left, line = axes.get_xlim()[0], 1
    write(heading, left, 0, -10, "left")
    for k, (name, row) in enumerate(zip(names, cells, strict=True)):
        write(name, left, line, -22, "right", look(k)["color"])
        for time, text in zip(ticks, row, strict=True):
            write(text, time, line, 0, "center")
        line += 1 + name.count("\n")


def top_legend(owner: Figure | Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend above the plots, where it hides nothing. That of one panel is kept narrow."""
    handles, labels = zip(*entries, strict=True)
    if isinstance(owner, Axes):
        owner.legend(
            handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8
        )
    else:
        widths = [6 + max(map(len, text.split("\n"))) for text in labels]
        columns = len(entries) if sum(widths) <= _ACROSS else max(_ACROSS // max(widths), 1)
        owner.legend(handles, labels, loc="outside upper center", ncols=columns, fontsize=8)
