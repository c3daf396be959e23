import socket
import sys

import pytest
import xarray as xr

from bayes_psmi import InputError, simulation

SMALL = simulation.Scenario("small", n=200, draws=3)
OPTIONS = {"replicates": 4, "random_seed": 1, "progressbar": False}


@pytest.mark.slow
def test_a_dask_cluster_gives_the_numbers_of_one_process():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        results = simulation.run(
            SMALL, scheduler=cluster.scheduler_address, batch_size=3, **OPTIONS
        )
        assert cluster.scheduler.n_tasks == 2
    assert results["estimate"].notnull().all()
    xr.testing.assert_identical(results, simulation.run(SMALL, cores=1, **OPTIONS))


def test_a_scheduler_that_does_not_answer_is_named():
    # Imported later, inside the block below, it would lose its settings when the block ends.
    pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at '{address}'"):
            simulation.run(SMALL, scheduler=address, **OPTIONS)


def test_without_dask_a_scheduler_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"bayes-psmi\[dask\]"):
        simulation.run(SMALL, scheduler="unused", **OPTIONS)
