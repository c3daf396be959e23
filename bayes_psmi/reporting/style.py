"""What all plots share: colours, the figure, and labels that stay text."""

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import matplotlib.style
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from bayes_psmi.messages import InputError, printable
from bayes_psmi.reporting.fonts import with_fallbacks

# Okabe and Ito's palette. Series also differ in marker or line, for print in grey.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY = "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
LINES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
INK, GREY, PALE = "#222222", "#666666", "#E4E4E4"

WIDTH = 7.0
"""Inches: the width of the text on A4 or Letter paper."""

_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_psmi",
}


_USE_PYPLOT = ContextVar("use_pyplot", default=True)


class _Figure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontproperties(with_fallbacks(text.get_text(), text.get_fontproperties()))
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """For a notebook whose backend does not show figures itself."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _close_once_shown(figure: Figure, **_: object) -> dict[str, object]:
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)
    return {}


def _shown_once(figure: Figure) -> Figure:
    """A notebook shows a cell's last value, and then every figure that is still open."""
    vars(figure)["_repr_mimebundle_"] = partial(_close_once_shown, figure)
    return figure


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Make figures that pyplot does not hold, and that need no display and no closing."""
    token = _USE_PYPLOT.set(False)
    try:
        yield
    finally:
        _USE_PYPLOT.reset(token)


@contextmanager
def styled() -> Iterator[None]:
    """Draw with the package's settings, then restore the user's. Also a decorator."""
    if _USE_PYPLOT.get():
        # Load the backend first: in a notebook that changes settings, which must not be undone.
        pyplot.draw_if_interactive()
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def look(series: int) -> dict[str, Any]:
    """A colour and a line, which as a pair are not repeated in the first 30 series."""
    return {"color": PALETTE[series % len(PALETTE)], "linestyle": LINES[series % len(LINES)]}


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """An empty figure, in inches, which becomes pyplot's current one."""
    make = partial(pyplot.figure, FigureClass=_Figure) if _USE_PYPLOT.get() else _Figure
    return _shown_once(make(figsize=(width, height), layout="constrained"))


def panel(ax: Axes | None, height: float) -> tuple[Figure, Axes]:
    """The user's axes, or those of a new figure, with the figure that can be saved."""
    if ax is None:
        figure = new_figure(height)
        return figure, figure.subplots()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return _shown_once(ax.figure.figure), ax


def label(text: object, width: int = 36, lines: int = 3) -> str:
    """A user's text as matplotlib shows it literally, in at most ``lines`` lines of ``width``.

    Longer text loses its middle, since labels tend to differ at the start or at the end.
    """
    whole = printable(text)
    wrapped = textwrap.wrap(whole, width)
    if len(wrapped) > lines:
        wrapped = textwrap.wrap(whole[: max(width * (lines - 1), width // 2)], width)
        if lines == 1:
            wrapped = [f"{''.join(wrapped)}…{whole[-(width // 2 - 1) :]}"]
        else:
            wrapped = [*wrapped[: lines - 1], f"…{whole[-(width - 1) :]}"]
    literal = "\n".join(wrapped).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{literal}" if literal.startswith("_") else literal
