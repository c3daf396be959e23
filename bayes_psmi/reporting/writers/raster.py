"""A figure as pixels, with its labels in any script.

Before version 3.11, matplotlib sets characters one by one from the left, which garbles scripts
such as Arabic and Devanagari. Pillow, which it depends on, can shape them with the Raqm library.
"""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont, features

from bayes_psmi.messages import Note, doubt, joined
from bayes_psmi.reporting.fonts import fallbacks, lacking, lettering, with_fallbacks
from bayes_psmi.reporting.style import styled

_DPI = 300
_MATPLOTLIB_SHAPES = matplotlib.__version_info__ >= (3, 11)
_RIGHT_TO_LEFT = ("R", "AL")
_MOST_NAMED = 20


class Rasteriser:
    """Draws figures as PNG, and keeps the characters that it could not draw properly."""

    def __init__(self) -> None:
        self.missing: set[str] = set()
        self.unshaped: set[str] = set()

    def png(self, figure: Figure) -> io.BytesIO:
        image = io.BytesIO()
        _Canvas(figure).rasteriser = self
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure.savefig(image, format="png", dpi=_DPI)
        return image

    def notes(self) -> Iterator[Note]:
        if missing := sorted(self.missing):
            more = [f"{len(missing) - _MOST_NAMED} more"] * (len(missing) > _MOST_NAMED)
            yield doubt(
                "plot_font_missing",
                "No installed font has {characters:text} ({scripts:text}), so the plots in the "
                "Word file show boxes in their place. Install a font that has them, such as Noto "
                "Sans for that script, and run this again. On Debian and Ubuntu, the package is "
                "fonts-noto-cjk for Chinese, Japanese and Korean, and fonts-noto-core for most "
                "others. An HTML report uses its reader's fonts.",
                characters=joined([*map(repr, missing[:_MOST_NAMED]), *more]),
                scripts=_scripts(self.missing),
            )
        if self.unshaped:
            yield doubt(
                "plot_text_unshaped",
                "In the plots of the Word file, labels in {scripts:text} have their letters "
                "unjoined or out of order. Install matplotlib 3.11, which needs Python 3.12, or "
                "the FriBiDi library (libfribidi0 on Debian and Ubuntu), or write an HTML report.",
                scripts=_scripts(self.unshaped),
            )


def _scripts(characters: set[str]) -> str:
    """Unicode's name for a letter begins with that of its script."""
    letters = (c for c in characters if unicodedata.category(c)[0] in "LM")
    words = {unicodedata.name(c, "unnamed").split()[0] for c in letters}
    return joined(sorted(word if word == "CJK" else word.title() for word in words)) or "symbols"


def _needs_shaping(character: str) -> bool:
    """Written from the right, or in a script of South or South-East Asia, or Mongolian."""
    blocks = ((0x0900, 0x109F), (0x1780, 0x18AF), (0x1900, 0x1C4F), (0xA800, 0xABFF))
    is_backwards = unicodedata.bidirectional(character) in _RIGHT_TO_LEFT
    return is_backwards or any(first <= ord(character) <= last for first, last in blocks)


def _is_for_pillow(text: str) -> bool:
    is_wanted = not _MATPLOTLIB_SHAPES and any(map(_needs_shaping, text))
    return is_wanted and bool(features.check("raqm"))


class _Renderer(RendererAgg):
    rasteriser: Rasteriser

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        if not _is_for_pillow(s):
            return super().get_text_width_height_descent(*_for_matplotlib(s, prop), ismath)
        ink, baseline = _shaped(s, prop, self.dpi)
        return ink.width, ink.height, ink.height - baseline

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        self.rasteriser.missing.update(fallbacks(s, prop)[1])
        if not _is_for_pillow(s):
            if not _MATPLOTLIB_SHAPES:
                self.rasteriser.unshaped.update(filter(_needs_shaping, lettering(s)))
            return super().draw_text(gc, x, y, *_for_matplotlib(s, prop), angle, ismath, mtext)
        ink, baseline = _shaped(s, prop, self.dpi)
        # The text turns about the start of its baseline, which is put at the centre of a square.
        reach = ink.width + ink.height
        square = ink.crop((-reach, baseline - reach, reach, baseline + reach))
        square = square.rotate(angle, Image.Resampling.BICUBIC)
        left, _, _, bottom = box = square.getbbox() or (0, 0, 1, 1)
        cover = np.asarray(square.crop(box))[::-1]
        pixels = np.full((*cover.shape, 4), 255 * np.array(gc.get_rgb()))
        pixels[..., 3] *= cover / 255
        corner = round(x + left - reach), round(self.height - y - bottom + reach)
        return self.draw_image(gc, *corner, pixels.astype(np.uint8))


class _Canvas(FigureCanvasAgg):
    rasteriser: Rasteriser

    def get_renderer(self) -> RendererAgg:
        size = (*self.get_width_height(physical=True), self.figure.dpi)
        last = getattr(self, "renderer", None)
        if last is None or (last.width, last.height, last.dpi) != size:
            self.renderer = renderer = _Renderer(*size)
            renderer.rasteriser = self.rasteriser
        return self.renderer


def _for_matplotlib(text: str, font: FontProperties) -> tuple[str, FontProperties]:
    """Without the spaces and invisible marks that it would draw as a box or a hyphen."""
    if text.isascii():
        return text, font
    stand_ins = {"Zs": " "} | ({} if _MATPLOTLIB_SHAPES else {"Cf": ""})
    plain = "".join(stand_ins.get(unicodedata.category(c), c) for c in text)
    return plain, with_fallbacks(text, font)


def _shaped(text: str, font: FontProperties, dpi: float) -> tuple[Image.Image, int]:
    """The ink of one line, and the row of its baseline."""
    files = [*(entry.fname for entry in fallbacks(text, font)[0]), findfont(font)]
    owners: list[str] = []
    for character in text:
        # A space or a joiner stays in the font of its word.
        order = files if lettering(character) else [*owners[-1:], *files]
        owners.append(next((file for file in order if not lacking(character, file)), order[0]))
    classes = (x for x in map(unicodedata.bidirectional, text) if x in ("L", *_RIGHT_TO_LEFT))
    direction: Any = "rtl" if next(classes, "L") in _RIGHT_TO_LEFT else "ltr"
    size = font.get_size_in_points() * dpi / 72
    runs = [
        ("".join(character for _, character in run), ImageFont.truetype(file, size))
        for file, run in groupby(zip(owners, text, strict=True), key=lambda pair: pair[0])
    ][:: -1 if direction == "rtl" else 1]
    starts = np.cumsum([size, *(face.getlength(run, direction=direction) for run, face in runs)])
    ink, baseline = Image.new("L", (int(starts[-1] + size), int(4 * size))), int(2.5 * size)
    for (run, face), start in zip(runs, starts, strict=False):
        ImageDraw.Draw(ink).text((start, baseline), run, 255, face, "ls", direction=direction)
    box = ink.getbbox() or (0, 0, 1, 1)
    return ink.crop(box), baseline - box[1]
