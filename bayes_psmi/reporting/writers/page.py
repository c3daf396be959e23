"""A report as one HTML page that needs no other file."""

import base64
import io
import warnings
from importlib.resources import files
from typing import BinaryIO

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from bayes_psmi.messages import Note, printable
from bayes_psmi.reporting.content import Document
from bayes_psmi.reporting.style import styled


def write_html(document: Document, file: BinaryIO) -> list[Note]:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "image": _image}
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    file.write(environment.from_string(source).render(document=document).encode())
    return []


def _image(figure: Figure) -> Markup:
    """A data address of the figure as SVG, which prints sharply and in an ``img`` runs nothing."""
    image = io.BytesIO()
    with styled(), warnings.catch_warnings():
        # The browser draws the text, and has fonts for scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    return Markup(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")
