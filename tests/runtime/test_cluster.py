"""Jobs and chains on a Dask cluster of the test's own, on the loopback interface."""

import os
from functools import partial

import numpy as np
import pytest
import xarray as xr

import bayes_psmi as bp
from bayes_psmi.imputation.run import runner
from bayes_psmi.imputation.sampler.pymc_link import step
from bayes_psmi.runtime import cluster as module
from bayes_psmi.runtime.workers import run_jobs
from tests.cohorts import ROLES, paper_cohort

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
OPTIONS = {"draws": 24, "chains": 3, "random_seed": 1, "progressbar": False}


def local(workers, *, processes=False):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=processes, **LOOPBACK
    )


class Counted:
    """Data that count how often they are sent."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return Counted, ()


def second(_, value):
    return value


def test_the_data_that_jobs_share_are_sent_once(monkeypatch, recwarn):
    monkeypatch.setattr(Counted, "sent", 0)
    data = [Counted(), np.zeros(2_000_000)]
    with local(2) as cluster:
        jobs = [partial(second, data, k) for k in range(5)]
        assert sorted(run_jobs(jobs, None, cluster.scheduler_address)) == list(range(5))
    assert Counted.sent == 1
    assert not [each for each in recwarn if "large graph" in str(each.message)]


def test_a_scheduler_without_workers_is_named(monkeypatch):
    monkeypatch.setattr(module, "_FIRST_PATIENCE", 0.2)
    with local(0) as cluster, pytest.raises(bp.InputError, match="no workers"):
        list(run_jobs([int], None, cluster.scheduler_address))


def test_workers_with_another_release_are_refused_before_the_data_are_sent(monkeypatch):
    monkeypatch.setattr(bp, "__version__", "0.1.0")
    monkeypatch.setattr(module.Cluster, "share", lambda *_: pytest.fail("The data were sent."))
    with local(1) as cluster, pytest.raises(bp.InputError, match=r"has release 0\.1\.0"):
        list(run_jobs([int], None, cluster.scheduler_address))


def test_a_worker_that_joins_later_is_checked_too(monkeypatch):
    with local(1) as cluster, module.Cluster(cluster.scheduler_address) as workers:
        workers.share(None)
        monkeypatch.setattr(bp, "__version__", "0.1.0")
        workers.submit(second, 1)
        with pytest.raises(bp.InputError, match=r"has release 0\.1\.0"):
            list(workers.results())


def test_chains_on_a_cluster_give_the_same_draws_in_any_number_of_jobs(monkeypatch):
    monkeypatch.setattr(step, "_BOOKMARK_SECONDS", 0)
    monkeypatch.setattr(step, "_BOOKMARK_SWEEPS", 10)
    monkeypatch.setattr(runner, "_JOB_SECONDS", 0)
    model = bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES))
    here = model.sample(**OPTIONS, cores=1)
    with local(2) as cluster:
        address = cluster.scheduler_address
        there = model.sample(**OPTIONS, scheduler=address)
        more = there.extend(3, scheduler=address, progressbar=False)
    xr.testing.assert_identical(there.idata, here.idata)
    xr.testing.assert_identical(more.idata, here.extend(3, progressbar=False).idata)


def die_once(flag):
    if not flag.exists():
        flag.touch()
        os._exit(1)
    return "done"


@pytest.mark.slow
def test_a_run_outlives_the_only_worker_and_has_the_same_draws_in_other_processes(tmp_path):
    data = paper_cohort(200)
    with local(1, processes=True) as cluster:
        address = cluster.scheduler_address
        assert list(run_jobs([partial(die_once, tmp_path / "died")], None, address)) == ["done"]
        there = bp.analyze(data, **ROLES, **OPTIONS, scheduler=address)
    assert there.summary().equals(bp.analyze(data, **ROLES, **OPTIONS, cores=1).summary())
