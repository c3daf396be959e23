"""Run jobs on this machine with joblib, or on a Dask cluster, and yield each result as it ends."""

import threading
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed

from bayes_psmi.messages import InputError

T = TypeVar("T")

ONE_AT_A_TIME = threading.Lock()
"""For a job to hold. Warning filters and thread limits belong to the process, and a Dask worker
may have many threads."""


def run_jobs(
    jobs: Sequence[Callable[[], T]], cores: int | None, scheduler: str | None
) -> Generator[T, None, None]:
    """On the cluster if there is a ``scheduler``, and otherwise in ``cores`` local processes."""
    if scheduler is None or not jobs:
        return _on_this_machine(jobs, cores)
    return _on_cluster(jobs, str(scheduler))


def check_workers(cores: int | None, scheduler: str | None) -> None:
    if cores is not None and scheduler is not None:
        raise InputError("Give cores or scheduler, not both: a cluster has its own workers.")


def _on_this_machine(
    jobs: Sequence[Callable[[], T]], cores: int | None
) -> Generator[T, None, None]:
    """Use ``cores`` processes, by default one for each core."""
    workers = max(1, min(cores or cpu_count(), len(jobs)))
    # Without max_nbytes=None, joblib hands large arrays of patients' data over in temporary files.
    parallel = Parallel(workers, batch_size=1, return_as="generator_unordered", max_nbytes=None)
    yield from parallel(delayed(job)() for job in jobs)


def _on_cluster(jobs: Sequence[Callable[[], T]], scheduler: str) -> Generator[T, None, None]:
    """Use the workers of the Dask scheduler at an address."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError("A scheduler needs Dask: pip install 'bayes-psmi[dask]'.") from error
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from error
    with client:
        pending = as_completed(loop=client.loop)
        pending.update([client.submit(job, pure=False) for job in jobs])
        for future in pending:
            yield future.result()
