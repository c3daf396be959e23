"""Loops that Numba compiles at their first call, and keeps on disk for later runs.

Numba is imported only then. An argument's annotation gives its one type, so that nothing is ever
compiled twice: an array must be contiguous, and only an ``Out`` may be written to.
"""

import inspect
import threading
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.runtime.late_imports import late_import
from bayes_psmi.runtime.progress import explain_wait

Vector = Annotated[Array, "float64", 1, True]
Matrix = Annotated[Array, "float64", 2, True]
Whole = Annotated[Array, "intp", 1, True]
Out = Annotated[Array, "float64", 1, False]
OutMatrix = Annotated[Array, "float64", 2, False]

F = TypeVar("F", bound=Callable[..., Any])

_SCALARS = {float: "float64", int: "intp", bool: "boolean"}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_ANY_ORDER = {"contract", "reassoc", "nsz"}
_unregistered: list[tuple[Callable[..., Any], set[str]]] = []
_lock = threading.Lock()


def inlined(function: F) -> F:
    """Lets a ``compiled`` loop call a function, which Python can still call as it is."""
    _unregistered.append((function, {"contract"}))
    return function


def summing(function: F) -> F:
    """The same, for one whose sums may be taken in any order."""
    _unregistered.append((function, _ANY_ORDER))
    return function


def compiled(function: F) -> F:
    """Its sums may be taken in any order, which lets the processor add several terms at once."""
    loop = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal loop
        if loop is None:
            with _lock:
                loop = _compile(function)
        return loop(*arguments)

    return cast(F, call)


def _files(function: Callable[..., Any]) -> set[str]:
    """Of a function and all that it calls."""
    called = map(function.__globals__.get, function.__code__.co_names)
    return {function.__code__.co_filename}.union(*map(_files, filter(inspect.isfunction, called)))


@cache
def _compile(function: Callable[..., Any]) -> Any:
    numba = late_import("numba")
    register = late_import("numba.extending").register_jitable
    while _unregistered:
        helper, liberties = _unregistered.pop()
        register(forceinline=True, fastmath=liberties, **_OPTIONS)(helper)

    def typed(annotation: Any) -> Any:
        if annotation in _SCALARS:
            return getattr(numba, _SCALARS[annotation])
        dtype, axes, readonly = annotation.__metadata__
        return numba.types.Array(getattr(numba, dtype), axes, "C", readonly=readonly)

    signature = tuple(typed(p.annotation) for p in inspect.signature(function).parameters.values())
    # Numba watches only the function's own file, and would not see a change in what it calls.
    stamp = sum(zlib.crc32(Path(file).read_bytes()) for file in _files(function) | {__file__})
    function.__qualname__ += f"_{stamp:x}"
    options = _OPTIONS | {"fastmath": _ANY_ORDER}
    try:
        with _announced("This is done once, and kept for later runs."):
            return numba.njit(signature, cache=True, **options)(function)
    except (RuntimeError, OSError):  # There is nowhere to keep it.
        with _announced("To keep it for later runs, set NUMBA_CACHE_DIR to a folder of yours."):
            return numba.njit(signature, **options)(function)


def _announced(outlook: str) -> AbstractContextManager[Any]:
    """Numba has no such event for a loop that it finds on disk."""
    event = late_import("numba.core.event")
    methods = {
        "on_start": lambda *_: explain_wait(f"Compiling the inner loops. {outlook}"),
        "on_end": lambda *_: None,
    }
    listener = type("Announcer", (event.Listener,), methods)()
    return cast(AbstractContextManager[Any], event.install_listener("numba:compile", listener))
