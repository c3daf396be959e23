"""Figures with a panel for each contrast, cut to fit the pages."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure

from bayes_psmi.reporting.content import Picture
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.targets import basic_effects

_PAGE, _PANEL, _ROW = 7.6, 0.75, 0.19
"""In inches: the room for a figure, a panel's margins, and one of its rows."""


def contrast_pages(
    request: Request,
    caption: str,
    draw: Callable[[list[str]], Figure],
    legend: str,
    rows: int,
    alone: list[str],
) -> Iterator[Picture]:
    """Each panel has so many ``rows``. The effects ``alone`` are drawn if there is one contrast."""
    contrasts, effects = request.study.exposure.contrasts, basic_effects(request)
    if len(contrasts) == 1:
        yield Picture(caption, draw(alone), legend)
        return
    legend += " The other contrasts are differences between these." * (
        len(effects) < len(contrasts)
    )
    count = math.ceil(len(effects) / max(_PAGE // (_PANEL + _ROW * rows), 1))
    for k, page in enumerate(np.array_split(np.arange(len(effects)), count), 1):
        part = f" ({k} of {count})" * (count > 1)
        yield Picture(caption + part, draw([effects[j] for j in page]), legend)
