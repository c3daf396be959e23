"""Warnings and errors, which go to standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bayes_psmi.messages import AnalysisWarning, InputError, printable

FORESEEN = (InputError, OSError, MemoryError)
"""The failures that one message explains. Any other is a fault of the package."""


def explanation(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Lower draws=, chains= or cores=."
    return str(error) if isinstance(error, FORESEEN) else f"{type(error).__name__}: {error}"


def tell(kind: str, message: str) -> None:
    print(f"{kind}:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


@contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back the warnings, most of which are printed as part of the result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnalysisWarning)
        yield caught
