"""Files that are written whole or not at all."""

import os
import shutil
import signal
import threading
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bayes_psmi.io.readers.formats import SUFFIXES
from bayes_psmi.messages import InputError

PathLike = str | os.PathLike[str]
_DOCUMENTS = (".pdf", ".doc", ".docx", ".odt", ".rtf")
_ANY_CONTENT = (".gz", ".bz2", ".xz", ".zip", ".rds")
"""Endings that the reader takes, but under which programs may also save a result."""
# Sent by kill and batch schedulers, by a closed terminal, and at a limit on processor time.
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU")
_UNFINISHED: set[Path] = set()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> Path:
    """Refuse a path where no file can be written, and leave nothing behind."""
    target = as_path(path)
    with _beside(target):
        return target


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


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` only if the block ends without an error."""
    with _beside(path) as (partial, target):
        with partial.open("wb") as file:
            # A file of patients' data must not become more widely readable by being replaced.
            if target.exists():
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)


@contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, Path]]:
    """An empty temporary file, and the file that ``path`` names once links are followed."""
    try:
        target = Path(os.path.realpath(path))
        if fault := _fault(target):
            raise InputError(f"Cannot write {str(path)!r}: {fault}")
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        with _removed_afterwards(partial):
            partial.touch(exist_ok=False)
            yield partial, target
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Check the folder's "
            "permissions and free space, and that no other program has the file open."
        ) from error


@contextmanager
def _removed_afterwards(partial: Path) -> Iterator[None]:
    """Remove a file when the block ends, or when a signal ends the process within it.

    A handler that the program has set is left in charge. Only the main thread can set one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    handled = [number for number in known if is_main and signal.getsignal(number) == signal.SIG_DFL]
    _UNFINISHED.add(partial)
    try:
        for number in handled:
            signal.signal(number, _clean_up_and_end)
        yield
    finally:
        try:
            partial.unlink(missing_ok=True)
        finally:
            _UNFINISHED.discard(partial)
            for number in handled:
                signal.signal(number, signal.SIG_DFL)


def _clean_up_and_end(number: int, _frame: object) -> None:
    for partial in list(_UNFINISHED):
        with suppress(OSError):
            partial.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    # The first process of a container survives a signal that it does not handle.
    os._exit(128 + number)


def _fault(target: Path) -> str | None:
    if not target.parent.is_dir():
        return f"there is no folder {str(target.parent)!r}. Create it, or choose another path."
    if target.exists() and not target.is_file():
        return "it is a folder or a device. Give the name of a file."
    if target.exists() and not os.access(target, os.W_OK):
        return "it is read-only. Choose another path."
    return None
