"""Seeds, processes, interruptions and output."""

import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayes_psmi as bp
from bayes_psmi.imputation.imputations import imputed_data_of
from bayes_psmi.imputation.sampler.pymc_link.step import BlockedGibbs
from bayes_psmi.imputation.sampler.tuning.autocorrelation import Mixing
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.cohorts import QUICK, ROLES, mixed_cohort, paper_cohort, with_gaps

MODEL = bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES))
SCRIPT = """
import multiprocessing, sys
import bayes_psmi as bp

def analyze(**options):
    data = bp.datasets.nhefs()
    return bp.analyze(data, "qsmk", "death", ["age", "hbp"], chains=2, random_seed=1, **options)
"""


def posterior(**options):
    return MODEL.sample(**QUICK | options).idata["posterior"].to_dataset()


def script(tmp_path, body):
    (tmp_path / "run.py").write_text(SCRIPT + body)
    return [sys.executable, str(tmp_path / "run.py")]


def test_the_seed_decides_the_draws_whatever_the_cores():
    first = posterior(chains=3)
    xr.testing.assert_identical(first, posterior(chains=3, cores=2))
    assert not first.equals(posterior(chains=3, random_seed=2))
    assert not np.array_equal(*first["x1_unobserved"][:2])


def test_a_generator_moves_on_and_a_run_without_a_seed_can_be_repeated():
    rng = np.random.default_rng(0)
    assert not posterior(random_seed=rng).equals(posterior(random_seed=rng))
    unseeded = MODEL.sample(**QUICK | {"random_seed": None})
    again = posterior(random_seed=imputed_data_of(unseeded).model.settings.random_seed)
    xr.testing.assert_identical(unseeded.idata["posterior"].to_dataset(), again)


@pytest.fixture
def sweeps(monkeypatch):
    """The sweeps that really run, as whether each belongs to the warm-up."""
    ran, real = [], Chain.sweep

    def counted(self, phase, *blocks, **afresh):
        ran.append(phase.adapt or phase.arriving)
        real(self, phase, *blocks, **afresh)

    monkeypatch.setattr(Chain, "sweep", counted)
    return ran


def test_tune_and_thin_are_obeyed(sweeps):
    stats = MODEL.sample(**QUICK, tune=7, thin=3).idata["sample_stats"]
    assert sweeps == 2 * ([True] * 7 + [False] * 10 * 3)
    assert (stats["tuning_sweeps"] == 7).all()
    assert (stats["sweeps"] == 3).all()


@pytest.mark.parametrize("correlation", [0.0, 0.8, 0.95])
@pytest.mark.parametrize(("draws", "spacing"), [(2, 2), (21, 1)])
def test_thinning_follows_the_slowest_parameter(sweeps, monkeypatch, correlation, draws, spacing):
    """One parameter's history is swapped for an autoregression with a known correlation."""
    real, rng = Chain.needed_turns, np.random.default_rng(0)

    def with_known_history(self):
        history = rng.normal(size=(60_000, len(self.history.rows[0])))
        history[:, 0] = lfilter([1], [1, -correlation], history[:, 0])
        self.history.rows = list(history)
        return real(self)

    monkeypatch.setattr(Chain, "needed_turns", with_known_history)
    MODEL.sample(**QUICK | {"chains": 1, "draws": draws}, tune=5)
    # An autocorrelation time of 4 draws is a correlation of 3 / 5 between them.
    wanted = np.ceil(np.log(3 / 5) / np.log(correlation)) if correlation else 1
    assert sweeps.count(False) / draws / spacing == pytest.approx(wanted, rel=0.2)


@pytest.mark.parametrize(("share", "rests"), [(0.05, True), (0.3, False)])
def test_only_the_parameters_of_a_column_with_few_gaps_rest(monkeypatch, share, rests):
    monkeypatch.setattr(Mixing, "autocorrelation_time", lambda *_: 1)
    data = with_gaps(mixed_cohort(400), "normal", share=share)
    data = with_gaps(data, "z", share=0.3)
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["age", "normal"]), flexible=False)
    posterior = model.sample(**QUICK | {"draws": 60}).idata["posterior"]
    for name in ("normal_sigma", "normal_unobserved", "z_intercept"):
        moves = (posterior[name].diff("draw") != 0).mean()
        assert (0.3 < moves < 0.52) if rests and name == "normal_sigma" else moves > 0.6


def test_an_even_thinning_does_not_bring_the_cells_back():
    """Two over-relaxed updates in a row would leave successive imputations alike."""
    draws = posterior(draws=150, thin=2)
    for name in ("x1_unobserved", "x3_unobserved"):
        cells = draws[name].values - draws[name].values.mean(axis=(0, 1))
        assert (cells[:, 1:] * cells[:, :-1]).mean() / cells.var() < 0.12


@pytest.mark.parametrize("calls_that_work", [0, 1])
def test_chains_that_pymc_does_not_restart_are_an_error(monkeypatch, calls_that_work):
    """As if PyMC had renamed the hook, or called it before the first chain only."""
    count, real = iter(range(100)), BlockedGibbs.set_rng
    monkeypatch.setattr(
        BlockedGibbs, "set_rng", lambda *a: real(*a) if next(count) < calls_that_work else None
    )
    with pytest.raises(RuntimeError, match="did not start each chain afresh"):
        MODEL.sample(**QUICK)


@pytest.mark.parametrize("cores", [1, 2])
def test_pymc_is_asked_for_nothing_deprecated_and_makes_no_result_of_its_own(monkeypatch, cores):
    """The package hides PyMC's warnings from the user, so here is where they must be seen."""
    real, seen = pm.sample, []

    def watched(*args, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                real(*args, **options)
            finally:
                seen.append(
                    [w for w in caught if w.category in (FutureWarning, DeprecationWarning)]
                )

    monkeypatch.setattr(pm, "sample", watched)
    monkeypatch.setattr(pm, "to_inference_data", lambda *a, **k: pytest.fail("a needless result"))
    assert posterior(cores=cores).sizes["draw"] == QUICK["draws"]
    # Python itself warns of any fork in a process with threads, such as a test runner's.
    assert [[str(w.message) for w in run if "fork()" not in str(w.message)] for run in seen] == [[]]


def test_after_a_lost_worker_one_core_gives_the_same_draws(monkeypatch):
    expected, real = posterior(), pm.sample

    def unable_to_start_workers(*args, cores, **options):
        if cores > 1:
            raise EOFError
        real(*args, cores=cores, **options)

    monkeypatch.setattr(pm, "sample", unable_to_start_workers)
    with pytest.warns(bp.AnalysisWarning, match=r"worker process was lost.*or pass cores=1\.$"):
        xr.testing.assert_identical(posterior(cores=2), expected)


@pytest.mark.pymc
def test_spawned_workers_give_the_same_draws_and_only_the_bar_is_shown(tmp_path):
    body = """
if __name__ == "__main__":
    assert "pymc" not in sys.modules
    multiprocessing.set_start_method("spawn")
    assert analyze(draws=25, cores=2).summary().equals(analyze(draws=25, cores=1).summary())
"""
    done = subprocess.run(script(tmp_path, body), capture_output=True, text=True, check=True)
    lines = [line for line in done.stderr.splitlines() if line.strip()]
    assert done.stdout == ""
    assert lines
    assert all(line.startswith(("Imputing", "Weighting")) for line in lines), done.stderr


@pytest.mark.parametrize("sweep", [3, 50, 100])
def test_an_interrupted_run_returns_nothing(monkeypatch, sweep):
    """In the first chain's warm-up, in its draws, and in the last chain's."""
    count, real = iter(range(1000)), Chain.sweep

    def interrupted(self, *args, **which):
        if next(count) == sweep:
            raise KeyboardInterrupt
        real(self, *args, **which)

    monkeypatch.setattr(Chain, "sweep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        MODEL.sample(**QUICK, tune=40, thin=2)
    assert next(count) <= sweep + 2


@pytest.mark.pymc
@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers(tmp_path):
    body = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
if __name__ == "__main__":
    try:
        analyze(draws=20_000, thin=20, cores=2, progressbar=False)
    except KeyboardInterrupt:
        sys.exit(130)
"""
    with psutil.Popen(script(tmp_path, body), start_new_session=True) as process:
        try:
            while sum(sum(child.cpu_times()[:2]) > 0.3 for child in process.children(True)) < 2:
                assert process.poll() is None
                time.sleep(0.1)
            workers = process.children(recursive=True)
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(60) == 130
            assert not psutil.wait_procs(workers, timeout=10)[1]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def test_a_cell_that_the_outcome_pulls_far_out_moves_freely():
    """Its conditional is normal. With an outcome of x plus as much noise, it centres on y / 2."""
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=2000), np.arange(2000) % 2
    y = np.append(7.0, (x + rng.normal(size=2000))[1:])
    data = pd.DataFrame({"x": np.where(np.arange(2000) < 400, np.nan, x), "z": z, "y": y})
    model = bp.ImputationModel(bp.Study(data, "z", "y", ["x"]), flexible=False)
    cell = model.sample(**QUICK | {"draws": 200}, thin=1).idata["posterior"]["x_unobserved"][..., 0]
    assert cell.mean() == pytest.approx(3.5, abs=0.35)
    assert (cell.diff("draw") != 0).mean() > 0.55
