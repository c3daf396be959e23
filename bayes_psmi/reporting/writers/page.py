"""A report as one HTML page that needs no other file."""

import base64
import io
import warnings
from importlib.resources import files
from typing import BinaryIO

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from bayes_psmi.messages import Note, printable
from bayes_psmi.reporting.content import Document, Table
from bayes_psmi.reporting.style import styled
from bayes_psmi.reporting.writers.widths import least_widths, whole_widths, worded

_PHONE, _PAGE, _PADDING = 28.0, 60.0, 0.5
"""In multiples of a table's type: the text's width on a phone and at its most, and a cell's
margins on a phone."""


def write_html(document: Document, file: BinaryIO) -> list[Note]:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "image": _image}
    environment.filters |= {"worded": worded, "fit": _fit}
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    file.write(environment.from_string(source).render(document=document).encode())
    return []


def _fit(table: Table) -> str:
    """The classes of a table that is ``stacked`` on a phone, or ``wrapped`` on any screen.

    A stacked table has each row as a list, with every figure beside its heading.
    """
    least = least_widths(table)
    unwrapped = np.where(worded(table), least, whole_widths(table))
    stacked = (least + _PADDING).sum() > _PHONE
    return " ".join(["stacked"] * int(stacked) + ["wrapped"] * int((unwrapped + 1.2).sum() > _PAGE))


def _image(figure: Figure) -> Markup:
    """A data address of the figure as SVG, which prints sharply and in an ``img`` runs nothing."""
    image = io.BytesIO()
    with styled(), warnings.catch_warnings():
        # The browser draws the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return Markup(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")
