"""Warnings and errors, which go to standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import typer

from bayes_psmi.messages import (
    AnalysisWarning,
    InputError,
    Message,
    Voice,
    message_of,
    printable,
    say,
)
from bayes_psmi.runtime.limits import left_by_ulimits

FORESEEN = (InputError, OSError, MemoryError)
"""The failures that one message explains. Any other is a fault of the package."""
_LARGEST_LIBRARY = 300_000_000
"""Bytes. With less left, a library or a thread may fail to start, and give some other reason."""


def explanation(error: BaseException) -> Message:
    if isinstance(error, MemoryError):
        return say(
            "The command ran out of memory. Lower {draws=}, {chains=} or {cores=}, or raise any "
            "limit that ulimit or a scheduler has set."
        )
    kind = say("{name:text}: ", name=type(error).__name__)
    said = kind * (not isinstance(error, FORESEEN)) + message_of(error)
    if limit := _spent_limit(error):
        said += say("\nThe memory that {x:text} allows is nearly all in use. Raise it.", x=limit)
    return said


def _spent_limit(error: BaseException) -> str | None:
    """The limit on memory, if any, that may be the cause of an error."""
    spent = (name for name, left in left_by_ulimits().items() if left < _LARGEST_LIBRARY)
    return None if isinstance(error, InputError) else next(spent, None)


def tell(kind: str, message: str) -> None:
    print(f"{kind}:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def tell_error(message: Message, voice: Voice) -> None:
    tell("Error", replace(voice, escapes=True).say(message))


@contextmanager
def explained(voice: Voice) -> Iterator[None]:
    """End in one message and the exit code 1, if the input is bad."""
    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        if not isinstance(error, FORESEEN) and not _spent_limit(error):
            raise
        tell_error(explanation(error), voice)
        sys.exit(1)


@contextmanager
def collected_warnings() -> Iterator[list[Message]]:
    """Hold back the warnings, most of which are printed as part of the result."""
    raised: list[Message] = []

    def keep(message: Warning | str, *_: object, **__: object) -> None:
        note = getattr(message, "_note", None)
        raised.append(note.message if note else say("{words:text}", words=message))

    with warnings.catch_warnings(action="always", category=AnalysisWarning):
        warnings.showwarning = keep
        yield raised
