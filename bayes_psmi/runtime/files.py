"""Files that are written whole or not at all."""

import errno
import functools
import os
import shutil
import signal
import stat
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bayes_psmi.messages import InputError

PathLike = str | os.PathLike[str]
# Sent by kill and batch schedulers, by a closed terminal, and at a limit on processor time.
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNFINISHED: set[Path] = set()


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def check_writable(path: PathLike) -> Path:
    """Refuse a path where no file can be written, and leave nothing behind."""
    target = as_path(path)
    with _beside(target) as (partial, _):
        partial.touch(exist_ok=False)
        return target


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` only if the block ends without an error."""
    with _beside(path) as (partial, target):
        # A file of patients' data must not become more widely readable by being replaced.
        mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
        mode = 0o600 if private else mode
        opener = functools.partial(os.open, mode=0o666 if mode is None else mode)
        unnamed = _unnamed(target.parent, opener)
        with unnamed or open(partial, "xb", opener=opener) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if unnamed:
                _name(unnamed, partial, opener)
        if mode is not None:
            partial.chmod(mode)
        partial.replace(target)


def _unnamed(folder: Path, opener: Callable[[Any, int], int]) -> BinaryIO | None:
    """A file that vanishes with the process, however that ends. Most of Linux's disks have them."""
    with suppress(AttributeError, OSError):
        return open(opener(folder, os.O_TMPFILE | os.O_RDWR), "r+b")
    return None


def _name(unnamed: BinaryIO, path: Path, opener: Callable[[Any, int], int]) -> None:
    """Link the file into its folder or, where links are not allowed, copy it."""
    try:
        # Python follows the link in /proc only if it is given a descriptor, which goes unused.
        os.link(f"/proc/self/fd/{unnamed.fileno()}", path, src_dir_fd=unnamed.fileno())
    except OSError:
        unnamed.seek(0)
        with open(path, "xb", opener=opener) as copy:
            shutil.copyfileobj(unnamed, copy)
            copy.flush()
            os.fsync(copy.fileno())


@contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, Path]]:
    """A path for a temporary file, and the file that ``path`` names once links are followed."""
    try:
        target = Path(os.path.realpath(path))
        if fault := _fault(target):
            raise InputError(f"Cannot write {str(path)!r}: {fault}")
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        with _removed_afterwards(partial):
            yield partial, target
    except OSError as error:
        advice = "Check the folder's permissions, and that no other program has the file open."
        if error.errno in _NO_ROOM:
            advice = "Free some space, or choose another disk. Any earlier file is as it was."
        cause = error.strerror or error
        raise InputError(f"Cannot write {str(path)!r}: {cause}. {advice}") from error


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
