"""Jobs on the workers of a Dask scheduler, to which the data are sent once."""

import pickle
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any, Self

import numpy as np

from bayes_psmi.messages import InputError, refusal
from bayes_psmi.version import __version__

_FIRST_PATIENCE, _LATER_PATIENCE = 5.0, 120.0
"""Seconds to wait for a worker: at the start, and when those that were there have gone."""
_POLL_SECONDS = 0.1
_LARGE = 1_000_000
_OPENED: dict[str, Any] = {}
"""On a worker, what was shared, for as long as Dask holds its bytes."""


class Cluster:
    """A connection to a scheduler whose workers have this release."""

    def __init__(self, scheduler: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("A scheduler needs Dask: pip install 'bayes-psmi[dask]'.") from error
        self._address = str(scheduler)
        try:
            self._client = Client(self._address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address!r}. Start one with `dask scheduler`, "
                "and give the address that it prints."
            ) from error
        self._key, self._parcel = uuid.uuid4().hex, b""
        self._sent: Any = None
        self._pending: dict[Any, tuple[Callable[[Any, Any], Any], Any]] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()

    def __enter__(self) -> Self:
        try:
            self._await_workers(_FIRST_PATIENCE)
            for found in self._client.run(_portable()[0]).values():
                self._require_release(found)
        except BaseException:
            self._client.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    @property
    def is_empty(self) -> bool:
        return not self._parcel

    def share(self, value: Any) -> None:
        """Send the first argument of every job."""
        import cloudpickle

        self._parcel = cloudpickle.dumps(value)
        self._send()

    def _send(self) -> None:
        self._sent = self._client.scatter(np.frombuffer(self._parcel, np.uint8), hash=False)

    def submit(self, function: Callable[[Any, Any], Any], argument: Any) -> None:
        """Start ``function(shared, argument)``."""
        job = pickle.dumps((self._key, function, argument))
        if len(job) > _LARGE:  # Dask would keep it in the scheduler's graph, and warn of that.
            job = self._client.scatter(np.frombuffer(job, np.uint8), hash=False)
        future = self._client.submit(_portable()[1], __version__, self._sent, job, pure=False)
        self._pending[future] = function, argument
        future.add_done_callback(self._finished.put)

    def results(self) -> Iterator[Any]:
        """Of the jobs as they end, including those that are submitted meanwhile."""
        while self._pending:
            try:
                future = self._finished.get(timeout=_FIRST_PATIENCE)
            except Empty:
                self._await_workers(_LATER_PATIENCE)
                continue
            job = self._pending.pop(future)
            try:
                release, result = future.result()
            except CancelledError:  # The data were lost with the only workers that had them.
                self._await_workers(_LATER_PATIENCE)
                if self._sent.status != "finished":
                    self._send()
                self.submit(*job)
                continue
            self._require_release(release)
            yield result

    def _await_workers(self, patience: float) -> None:
        deadline = time.monotonic() + patience
        while self._client.status != "running" or not self._client.nthreads():
            if time.monotonic() > deadline:
                raise refusal(
                    "The Dask scheduler at {at!r} has had no workers for {n:number} s. Start some "
                    "with `dask worker {at:text}`, or wait until they have started, and run again.",
                    at=self._address,
                    n=patience,
                )
            time.sleep(_POLL_SECONDS)

    def _require_release(self, found: str | None) -> None:
        if found != __version__:
            raise refusal(
                "A worker of the Dask scheduler at {at!r} has {found:text}, and this is release "
                "{own:text}, so their results could differ. Install the same on every worker: pip "
                "install bayes-psmi=={own:text}.",
                at=self._address,
                found=f"release {found} of bayes_psmi" if found else "no bayes_psmi",
                own=__version__,
            )


def _portable() -> tuple[Callable[[], str | None], Callable[..., Any]]:
    """Local functions are sent whole, so they run on a worker with another release or none."""

    def release() -> str | None:
        try:
            import bayes_psmi
        except ImportError:
            return None
        return bayes_psmi.__version__

    def job(expected: str, parcel: Any, sent: Any) -> tuple[str | None, Any]:
        if (found := release()) != expected:
            return found, None
        from bayes_psmi.runtime.cluster import run_job

        return found, run_job(parcel, sent)

    return release, job


def run_job(parcel: Any, sent: Any) -> Any:
    key, function, argument = pickle.loads(sent)
    if (shared := _OPENED.get(key)) is None:
        shared = _OPENED[key] = pickle.loads(parcel)
        weakref.finalize(parcel, _OPENED.pop, key, None)
    return function(shared, argument)
