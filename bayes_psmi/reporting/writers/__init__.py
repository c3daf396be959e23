"""The table of writers, by the ending of the report's file."""

from collections.abc import Callable
from typing import BinaryIO

from bayes_psmi.messages import Note
from bayes_psmi.reporting.content import Document
from bayes_psmi.reporting.writers.page import write_html
from bayes_psmi.reporting.writers.word import write_docx

WRITERS: dict[str, Callable[[Document, BinaryIO], list[Note]]] = {
    ".html": write_html,
    ".docx": write_docx,
}
