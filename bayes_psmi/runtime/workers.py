"""Run jobs on this machine with joblib, or on a Dask cluster, and yield each result as it ends."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

from joblib import Parallel, cpu_count, delayed

from bayes_psmi.messages import InputError, refusal
from bayes_psmi.runtime.cluster import Cluster
from bayes_psmi.runtime.orphans import end_with

T = TypeVar("T")

ONE_AT_A_TIME = threading.Lock()
"""For a job to hold. Warning filters and thread limits belong to the process, and a Dask worker
may have many threads."""


class Workers(NamedTuple):
    """Where slow work is done, and whether its progress is shown: by default, if it is slow."""

    cores: int | None = None
    scheduler: str | None = None
    progressbar: bool | None = None


def run_jobs(
    jobs: Sequence[Callable[[], T]], cores: int | None, scheduler: str | None
) -> Generator[T, None, None]:
    """On the cluster if there is a ``scheduler``, and otherwise in ``cores`` local processes."""
    if scheduler is None or not jobs:
        return _on_this_machine(jobs, cores)
    return _on_cluster(jobs, str(scheduler))


def check_workers(cores: int | None, scheduler: str | None) -> None:
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise refusal(
            "{scheduler:option} must be the address of a Dask scheduler, such as "
            "'tcp://SCHEDULER:8786'; not {x!r}.",
            x=scheduler,
        )
    if cores is not None and scheduler is not None:
        raise InputError("Give cores or scheduler, not both: a cluster has its own workers.")


def _on_this_machine(
    jobs: Sequence[Callable[[], T]], cores: int | None
) -> Generator[T, None, None]:
    """Use ``cores`` processes, by default one for each core."""
    workers = max(1, min(cores or cpu_count(), len(jobs)))
    # Without max_nbytes=None, joblib hands large arrays of patients' data over in temporary files.
    parallel = Parallel(
        workers,
        batch_size=1,
        return_as="generator_unordered",
        max_nbytes=None,
        initializer=end_with,
        initargs=(os.getpid(),),
    )
    yield from parallel(delayed(job)() for job in jobs)


def _on_cluster(jobs: Sequence[Callable[[], T]], scheduler: str) -> Generator[T, None, None]:
    """Use the workers of the Dask scheduler at an address."""
    with Cluster(scheduler) as cluster:
        # Pickled together, the jobs hold the data that they have in common only once.
        cluster.share(list(jobs))
        for number in range(len(jobs)):
            cluster.submit(_numbered, number)
        yield from cluster.results()


def _numbered(jobs: Sequence[Callable[[], T]], number: int) -> T:
    return jobs[number]()
