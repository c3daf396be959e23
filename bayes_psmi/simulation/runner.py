"""Run the replicates that are still missing, save them as they end, and label the whole."""

import os
import secrets
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from bayes_psmi.messages import InputError, announce
from bayes_psmi.runtime.workers import check_workers, run_jobs
from bayes_psmi.simulation.catalogue import SCENARIOS, Choice, resolve
from bayes_psmi.simulation.plan import Plan
from bayes_psmi.simulation.preflight import check_plan
from bayes_psmi.simulation.progress import tracking
from bayes_psmi.simulation.records import SCHEMA, to_dataset
from bayes_psmi.simulation.replicate import run_batch
from bayes_psmi.simulation.scenario import check_count
from bayes_psmi.simulation.store import Store
from bayes_psmi.simulation.tables import doubts


def run(
    scenarios: Choice | Iterable[Choice],
    *,
    replicates: int = 1000,
    random_seed: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    variances: bool = False,
    balance: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    batch_size: int = 20,
    progressbar: bool = True,
) -> xr.Dataset:
    """Generate and analyse ``replicates`` cohorts of each scenario.

    A replicate's numbers depend only on ``random_seed``, its scenario and its number.

    Parameters
    ----------
    scenarios
        One or several: names in ``SCENARIOS``, or ``Scenario`` and ``CustomScenario`` objects.
    replicates
        The number of cohorts to simulate for each scenario.
    random_seed
        By default the seed of the run in ``folder``, or else a new one, which is recorded.
    folder
        Where to save the replicates as they finish. Those already there are reused.
    variances, balance
        Also record what :func:`variance_table` and :func:`balance_table` need.
    cores, scheduler
        The number of local processes (by default, all cores), or a Dask scheduler's address.
    batch_size
        The number of replicates that are saved at a time.
    progressbar
        Whether to show the progress.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``variance``, ``lower`` and ``upper`` over ``(scenario, replicate,
        approach, measure)``, with RR and OR on the log scale. See :func:`performance`.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> results = bp.simulation.run(scenario, **options)
    >>> results.sizes["replicate"]
    2
    """
    chosen = resolve(scenarios)
    check_count("replicates", replicates, least=1)
    check_count("batch_size", batch_size, least=1)
    if cores is not None:
        check_count("cores", cores, least=1)
    check_workers(cores, scheduler)
    store = None if folder is None else Store(Path(folder).expanduser())
    seed = _choose_seed(random_seed, store)
    plans = {s.name: Plan(s, seed, bool(variances), bool(balance)) for s in chosen}
    for plan in plans.values():
        check_plan(plan)
    settings = {name: plan.settings() for name, plan in plans.items()}
    if store:
        store.start(seed, settings)
    saved = {name: store.read(name) if store else SCHEMA.empty_table() for name in plans}
    parts = {name: [t.filter(pc.field("replicate") < replicates)] for name, t in saved.items()}

    jobs = [
        partial(run_batch, plans[name], numbers)
        for name, numbers in _batches(saved, replicates, batch_size)
    ]
    finished = run_jobs(jobs, cores, scheduler)
    reused = sum(len(tables[0]) for tables in parts.values())
    with tracking(reused, replicates * len(plans), visible=progressbar) as tick, closing(finished):
        for name, records in finished:
            batch = pa.Table.from_pylist(records, SCHEMA)
            if store:
                store.save(name, batch)
            parts[name].append(batch)
            tick(len(batch), len(batch) - batch["error"].null_count)

    tables = {name: pa.concat_tables(part).sort_by("replicate") for name, part in parts.items()}
    results = to_dataset(tables, settings)
    announce(doubts(results))
    return results


def load(folder: str | os.PathLike[str]) -> xr.Dataset:
    """Every replicate saved in a run's folder, whether or not the run has ended.

    Parameters
    ----------
    folder
        The ``folder`` that was given to ``run``.

    Returns
    -------
    xarray.Dataset
        As ``run`` returns it.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = bp.simulation.run(scenario, folder=folder, **options)
    ...     bp.simulation.load(folder).sizes["replicate"]
    2
    """
    store = Store(Path(folder).expanduser())
    if not (store.folder / "run.json").exists() or store.random_seed() is None:
        raise InputError(f"'{folder}' holds no simulation. Give the folder that a run saved to.")
    settings = store.settings()
    names = dict.fromkeys([*(name for name in SCENARIOS if name in settings), *settings])
    tables = {name: table for name in names if len(table := store.read(name))}
    if not tables:
        raise InputError(f"The run in '{folder}' has saved no replicate yet.")
    return to_dataset(tables, settings)


def _choose_seed(random_seed: int | None, store: Store | None) -> int:
    if random_seed is not None:
        check_count("random_seed", random_seed, least=0)
        return int(random_seed)
    stored = store.random_seed() if store else None
    return secrets.randbits(32) if stored is None else stored


def _batches(
    saved: Mapping[str, pa.Table], replicates: int, size: int
) -> list[tuple[str, list[int]]]:
    """The replicates still to run. Scenarios take turns, so that half a run covers them all."""
    batches = []
    for name, table in saved.items():
        numbers = np.setdiff1d(np.arange(replicates), table["replicate"].to_numpy()).tolist()
        batches += [(name, numbers[i : i + size]) for i in range(0, len(numbers), size)]
    return sorted(batches, key=lambda batch: batch[1][0])
