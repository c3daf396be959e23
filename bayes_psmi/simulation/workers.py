"""Run jobs on this machine with joblib, or on a Dask cluster, and yield each result as it ends."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed

from bayes_psmi.errors import InputError

T = TypeVar("T")


def on_this_machine(jobs: Sequence[Callable[[], T]], cores: int | None) -> Generator[T, None, None]:
    """Use ``cores`` processes, by default one for each core."""
    workers = max(1, min(cores or cpu_count(), len(jobs)))
    parallel = Parallel(n_jobs=workers, batch_size=1, return_as="generator_unordered")
    yield from parallel(delayed(job)() for job in jobs)


def on_cluster(jobs: Sequence[Callable[[], T]], scheduler: str) -> Generator[T, None, None]:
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
