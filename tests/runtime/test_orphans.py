"""No local worker outlives the process that started it."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import bayes_psmi as bp

pytestmark = [pytest.mark.pymc, pytest.mark.skipif(os.name != "posix", reason="sends a signal")]

START = """
import multiprocessing
import bayes_psmi as bp
if __name__ == "__main__":
    multiprocessing.set_start_method({!r})
    {}
"""
CHAINS = 'bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "hbp"], thin=10**6, cores=2)'
JOBS = 'bp.simulation.run("7", replicates=10_000, cores=2)'
COMMAND = "analyze d.csv --treatment qsmk --outcome death --confounders age,hbp --thin 999999"
ARGUMENTS = {
    "forked chains": ["-c", START.format("fork", CHAINS)],
    "spawned chains": ["-c", START.format("spawn", CHAINS)],
    "a fork server's chains": ["-c", START.format("forkserver", CHAINS)],
    "jobs": ["-c", START.format("fork", JOBS)],
    "the command": ["-m", "bayes_psmi", *COMMAND.split(), "--cores", "2"],
}


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def is_watching(process):
    """A worker that is this far watches its parent from a second thread. A compiler may be gone."""
    with suppress(psutil.NoSuchProcess):
        return sum(process.cpu_times()[:2]) > 1 and process.num_threads() > 1
    return False


@pytest.mark.parametrize("name", ARGUMENTS)
def test_workers_end_with_a_parent_that_is_terminated(tmp_path, name):
    bp.datasets.nhefs().to_csv(tmp_path / "d.csv", index=False)
    command, workers = [sys.executable, *ARGUMENTS[name]], []
    with psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as parent:
        try:
            while sum(map(is_watching, workers)) < 2:
                assert parent.poll() is None
                time.sleep(0.1)
                workers = parent.children(recursive=True)
            parent.terminate()
            parent.wait(30)
            deadline = time.monotonic() + 30
            while any(map(is_running, workers)):
                assert time.monotonic() < deadline
                time.sleep(0.1)
        finally:
            for process in filter(is_running, [parent, *workers]):
                process.kill()
