import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from tests.cohorts import paper_cohort

ANALYZE = ["analyze", "c.csv", "--treatment", "z", "--outcome", "y", "--confounders", "x1,x2"]
FILES = ["--save", "r.nc", "--export", "e.csv", "--write-toml", "a.toml"]


@pytest.fixture(autouse=True)
def _cohort(tmp_path):
    paper_cohort(150, gaps=False).to_csv(tmp_path / "c.csv", index=False)


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return open(writing, "w")


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ([*ANALYZE, *FILES, "--report", "r.html"], ["r.nc", "e.csv", "a.toml", "r.html"]),
        ([*ANALYZE, "--json", "--export", "e.csv"], ["e.csv"]),
        (["simulate", "1", "--replicates", 2, "--cores", 1, "--out", "s"], ["s/performance.csv"]),
        (["analyze", "--help"], []),
    ],
)
def test_closed_pipes_cost_no_file(run, arguments, written):
    with closed_pipe() as out, closed_pipe() as err, redirect_stdout(out), redirect_stderr(err):
        assert run(*arguments).code == 0
    assert all(Path(name).stat().st_size for name in written)


def test_streams_that_were_never_open_cost_no_file(run):
    with redirect_stdout(None), redirect_stderr(None):
        assert run(*ANALYZE, *FILES).code == 0
    assert Path("e.csv").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_lost_to_a_full_disk_is_an_error_once_the_files_are_written(run):
    with open("/dev/full", "w") as full, redirect_stdout(full):
        done = run(*ANALYZE, *FILES)
    assert done.code == 1
    assert "Error: The printed output is incomplete: No space left on device." in done.err
    assert Path("e.csv").exists()


def test_a_library_that_cannot_load_is_put_down_to_a_spent_limit(run, monkeypatch):
    def fail(*_, **__):
        raise ImportError("failed to map segment from shared object")

    monkeypatch.setattr("bayes_psmi.analyze", fail, raising=False)
    with pytest.raises(ImportError):
        run(*ANALYZE)
    monkeypatch.setattr("bayes_psmi.cli.messages.left_by_ulimits", lambda: {"ulimit -v": 10**6})
    assert "that ulimit -v allows is nearly all in use" in run(*ANALYZE).err
