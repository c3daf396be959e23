"""The endings under which a file may be written."""

from collections.abc import Collection
from pathlib import Path

from bayes_psmi.io.readers.formats import SUFFIXES
from bayes_psmi.messages import InputError
from bayes_psmi.runtime.files import PathLike, as_path

_DOCUMENTS = (".pdf", ".doc", ".docx", ".odt", ".rtf")
_ANY_CONTENT = (".gz", ".bz2", ".xz", ".zip", ".rds")
"""Endings that the reader takes, but under which programs may also save a result."""


def check_ending(path: PathLike, written: Collection[str] = ()) -> Path:
    """Refuse to put a report or a saved result where a file of another kind is meant.

    ``written`` are the endings under which the caller does write that kind of file.
    """
    target = as_path(path)
    ending = target.suffix.lower()
    is_data = ending in SUFFIXES and ending not in _ANY_CONTENT
    if ending not in written and (is_data or ending in _DOCUMENTS):
        raise InputError(
            f"{str(path)!r} is named like a {'data file' if is_data else 'document'}. Use the "
            "ending .html or .docx for a report, and .nc for a saved result."
        )
    return target
