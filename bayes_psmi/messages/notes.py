"""How the package records what it decided or doubts."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_psmi.messages.message import Message
from bayes_psmi.messages.templates import say


class AnalysisWarning(UserWarning):
    """A reason to doubt a result. Its text is also kept in ``Result.notes``.

    Its ``code``, such as ``"poor_overlap"``, names its entry in the manual, and never changes.

    Examples
    --------
    To stop at the first such warning, as at an error:

    >>> import warnings
    >>> import bayes_psmi as bp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bp.AnalysisWarning)
    ...     result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex"])
    """

    code = ""
    _note: "Note | None" = None


@dataclass(frozen=True)
class Note:
    """Something decided on the user's behalf or, with ``warning``, a doubt.

    Programs, saved results and the manual know it by its ``code``, which therefore never changes.
    """

    code: str
    message: Message
    warning: bool = False

    @property
    def text(self) -> str:
        return str(self.message)

    def record(self) -> dict[str, Any]:
        """As plain data, for JSON."""
        return {"code": self.code, "message": self.message.record(), "warning": bool(self.warning)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Note":
        return cls(record["code"], Message.from_record(record["message"]), record["warning"])


def remark(code: str, template: str, /, **fields: Any) -> Note:
    """A note of something that was decided on the user's behalf."""
    return Note(code, say(template, **fields))


def doubt(code: str, template: str, /, **fields: Any) -> Note:
    """A note that is also raised as a warning."""
    return Note(code, say(template, **fields), warning=True)


def announce(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Warn of each doubt, at the caller's own line, and return the notes without repeats."""
    distinct = tuple(dict.fromkeys(notes))
    for note in distinct:
        if note.warning:
            warning = AnalysisWarning(note.text)
            warning.code, warning._note = note.code, note
            warnings.warn(warning, stacklevel=_first_outside_frame())
    return distinct


def _first_outside_frame() -> int:
    package, frame, level = str(Path(__file__).parents[1]), sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return level
