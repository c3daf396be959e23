"""Local workers end when the process that started them does, however that ends."""

import multiprocessing
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_POLL_SECONDS = 0.2
_forking = threading.local()


def end_with(parent: int) -> None:
    """Call this in a worker of the process whose id is ``parent``."""
    started_by, starter = os.getppid(), multiprocessing.parent_process()
    # A fork server's worker has another parent, and on Windows an orphan keeps its parent's id.
    by_handle = starter is not None and starter.pid == parent and bool(starter.sentinel)
    if parent == os.getpid():
        return

    def watch() -> None:
        while os.getppid() == started_by and _exists(parent):
            if by_handle and starter and not starter.is_alive():
                break
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="end with the parent", daemon=True).start()


def _exists(process: int) -> bool:
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


@contextmanager
def forks_end_with_this_process() -> Iterator[None]:
    """For the workers that a library forks from this thread, within the block."""
    _forking.parent = os.getpid()
    try:
        yield
    finally:
        _forking.parent = None


def _after_fork() -> None:
    if parent := vars(_forking).pop("parent", None):
        end_with(parent)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
