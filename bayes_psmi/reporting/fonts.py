"""Installed fonts for the scripts that matplotlib's own font lacks."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties
from matplotlib.ft2font import FT2Font


def lettering(text: str) -> list[str]:
    """The distinct characters that leave ink, which spaces and joiners do not."""
    return [c for c in dict.fromkeys(text) if unicodedata.category(c) not in ("Zs", "Cf", "Cc")]


def lacking(characters: Iterable[str], file: str) -> list[str]:
    """Those that a font's file does not have. One that cannot be read has none."""
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return list(characters)
    return [c for c in characters if not font.get_char_index(ord(c))]


def fallbacks(text: str, font: FontProperties) -> tuple[list[FontEntry], list[str]]:
    """Fonts for the characters that ``font`` lacks, and the characters that none has."""
    if text.isascii():
        return [], []
    return _covering(tuple(lacking(lettering(text), font_manager.findfont(font))))


def with_fallbacks(text: str, font: FontProperties) -> FontProperties:
    """A copy of ``font`` that also names the families which ``text`` needs."""
    extended, names = font.copy(), [entry.name for entry in fallbacks(text, font)[0]]
    extended.set_family(list(dict.fromkeys([*font.get_family(), *names])))
    return extended


@cache
def _covering(characters: tuple[str, ...]) -> tuple[list[FontEntry], list[str]]:
    """Each font is the one that has most of the rest, so that a word is seldom split."""
    chosen, rest = [], list(characters)
    while rest:
        best, left = None, rest
        for entry in _installed():
            if len(still := lacking(rest, entry.fname)) < len(left):
                best, left = entry, still
            if not left:
                break
        if best is None:
            break
        chosen.append(_named_apart(best))
        rest = left
    return chosen, rest


@cache
def _named_apart(entry: FontEntry) -> FontEntry:
    """matplotlib asks for a font by its family, which may have files with different characters."""
    if Path(font_manager.findfont(FontProperties(family=[entry.name]))).samefile(entry.fname):
        return entry
    alias = replace(entry, name=f"{entry.name} {Path(entry.fname).stem}")
    font_manager.fontManager.ttflist.append(alias)
    return alias


@cache
def _installed() -> list[FontEntry]:
    """Upright faces of normal weight come first, and among them those without serifs."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once, at its first run, and so misses any that were added since.
    for file in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(Exception):  # Its reader fails in many ways on a font that it cannot draw.
            manager.addfont(file)
    # The Last Resort font has every character, as a box.
    faces = (x for x in manager.ttflist if "lastresort" not in x.name.replace(" ", "").lower())
    return sorted(faces, key=_preference)


def _preference(entry: FontEntry) -> tuple[bool, bool, bool, str, str]:
    is_regular = entry.weight in (400, "normal", "regular")
    return (
        entry.style != "normal",
        not is_regular,
        "Sans" not in entry.name,
        entry.name,
        entry.fname,
    )
