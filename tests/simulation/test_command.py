import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
import xarray as xr
from typer.testing import CliRunner

from bayes_psmi import simulation
from bayes_psmi.cli import app


@pytest.mark.slow
def test_a_run_on_two_cores_killed_and_resumed_has_the_numbers_of_one_unbroken_process(tmp_path):
    arguments = ["simulate", "n500", "--out", str(tmp_path), "--batch-size", "1"]
    command = [sys.executable, "-m", "bayes_psmi", *arguments, "--random-seed", "1"]
    with subprocess.Popen([*command, "--cores", "2"], stderr=subprocess.PIPE, text=True) as process:
        try:
            while len(list(tmp_path.glob("*/*.parquet"))) < 2:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
        finally:
            workers = psutil.Process(process.pid).children(recursive=True)
            for ours in [process, *workers]:
                ours.kill()
    assert len(workers) >= 2
    saved = simulation.load(tmp_path).sizes["replicate"]
    total = saved + 2

    outcome = CliRunner().invoke(
        app, [*arguments, "--cores", "1", "--replicates", str(total)], catch_exceptions=False
    )
    assert f"{saved} of {total} replicates are already saved" in outcome.output
    assert f"{total} of {total} replicates" in outcome.output

    unbroken = simulation.run("n500", replicates=total, random_seed=1, cores=1, progressbar=False)
    xr.testing.assert_identical(simulation.load(tmp_path), unbroken)
    table = simulation.performance(unbroken)
    written = pd.read_csv(tmp_path / "performance.csv", index_col=[0, 1, 2])
    pd.testing.assert_frame_equal(written, table)
    assert f"{table.loc[('n500', 'RR', 'MIte'), 'bias']:.3f} (" in outcome.output
