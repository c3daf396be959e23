"""Most of these use data without gaps, which need no sampling and so take milliseconds."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_psmi import AnalysisWarning, InputError, simulation
from bayes_psmi.simulation import CustomScenario, Scenario
from bayes_psmi.simulation.plan import Plan
from bayes_psmi.simulation.replicate import run_batch

QUIET = {"random_seed": 1, "cores": 1, "progressbar": False, "batch_size": 2}
ROLES = {"treatment": "z", "outcome": "y", "confounders": ["x"]}


def trial(rng):
    x, noise = rng.normal(size=(2, 60))
    z = rng.integers(2, size=60)
    full = pd.DataFrame({"x": x, "z": z, "y": z + x + noise})
    return full, full


def custom(name="trial", **changes):
    return CustomScenario(
        name, **{"generate": trial, "truth": {"MD": 1}, "analysis": ROLES, **changes}
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, simulation.run(custom(), replicates=3, folder=folder, **QUIET)


@pytest.fixture
def folder(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "run")


def test_an_extended_run_equals_one_made_at_once(folder):
    before = contents(folder)
    both = [custom("other"), custom()]
    options = {"replicates": 5, "cores": 1, "progressbar": False}
    extended = simulation.run(both, folder=folder, **options)
    xr.testing.assert_identical(extended, simulation.run(both, random_seed=1, **options))
    xr.testing.assert_identical(simulation.load(folder), extended)
    assert before.items() < contents(folder).items()
    assert len(set(extended["estimate"].sel(approach="full").values.flat)) == 10


def test_saved_replicates_are_not_run_again(folder, first_run, monkeypatch, capsys):
    monkeypatch.setattr("bayes_psmi.simulation.runner.run_batch", pytest.fail)
    fewer = simulation.run(custom(), replicates=2, folder=folder)
    xr.testing.assert_identical(fewer, first_run[1].isel(replicate=[0, 1]))
    assert "2 of 2 replicates are already saved" in capsys.readouterr().err


def test_a_run_without_a_seed_records_the_one_it_drew():
    first, second = (
        simulation.run(custom(), replicates=1, **{**QUIET, "random_seed": None}) for _ in range(2)
    )
    seed = json.loads(first.attrs["settings"])["trial"]["random_seed"]
    again = simulation.run(custom(), replicates=1, **{**QUIET, "random_seed": seed})
    assert again.identical(first)
    assert not second["estimate"].equals(first["estimate"])


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (custom(), {"random_seed": 2}, "seed 1, not 2"),
        (custom(), {"balance": True}, "balance was False and is now True"),
        (custom(draws=5), {}, "draws was 10 and is now 5"),
        (custom(truth={"MD": 2}), {}, "truth was"),
        (custom(analysis={**ROLES, "estimand": "ATT"}), {}, "analysis was"),
        (custom(generate=lambda rng: [d[1:] for d in trial(rng)]), {}, "makes different data"),
        (custom("Trial"), {}, "name was 'trial'"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_written(folder, scenario, options, message):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        simulation.run([custom("new"), scenario], folder=folder, **{**QUIET, **options})
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("run.json", {"format_version": 2}, "in format 2"),
        ("scenario-trial/settings.json", {"version": "0.0.1"}, "version was '0.0.1'"),
    ],
)
def test_a_folder_from_another_release_is_not_continued(folder, file, change, message):
    (folder / file).write_text(json.dumps(json.loads((folder / file).read_text()) | change))
    with pytest.raises(InputError, match=message):
        simulation.run(custom(), folder=folder, **QUIET)


def test_a_worker_with_another_release_refuses_the_work():
    with pytest.raises(InputError, match="same release everywhere"):
        run_batch(Plan(custom(), 1, variances=False, balance=False, version="0.0.1"), [0])


def test_a_damaged_batch_is_named_and_redone_once_deleted(folder, first_run):
    batch = folder / "scenario-trial" / "0000000-0000001.parquet"
    batch.write_bytes(batch.read_bytes()[:100])
    with pytest.raises(InputError, match=f"{batch.name}.*Delete it"):
        simulation.load(folder)
    batch.unlink()
    assert simulation.load(folder)["replicate"].values.tolist() == [2]
    assert simulation.run(custom(), replicates=3, folder=folder, **QUIET).identical(first_run[1])


def test_a_replicate_saved_twice_counts_once(folder, first_run):
    home = folder / "scenario-trial"
    shutil.copy(home / "0000002-0000002.parquet", home / "0000002-0000003.parquet")
    assert simulation.performance(simulation.load(folder))["used"].max() == 3


def test_a_folder_in_use_for_something_else_is_left_alone(tmp_path):
    (tmp_path / "performance.csv").write_text("mine")
    for path in [tmp_path, tmp_path / "performance.csv"]:
        with pytest.raises(InputError, match="holds no simulation"):
            simulation.run(custom(), folder=path, **QUIET)
        with pytest.raises(InputError, match="holds no simulation"):
            simulation.load(path)
    assert contents(tmp_path) == {tmp_path / "performance.csv": b"mine"}


def test_failed_replicates_are_counted_warned_of_and_saved(tmp_path):
    def often_one_arm(rng):
        full, _ = trial(rng)
        full = full.assign(z=1) if full.x[0] > 0 else full
        return full, full

    scenario = custom(generate=often_one_arm)
    plan = Plan(scenario, 1, variances=False, balance=False)
    doomed = [i for i in range(8) if plan.cohort(i)[0].z.all()]
    with pytest.warns(AnalysisWarning, match=f"^{len(doomed)} of 8 replicates .* only one level"):
        simulation.run(scenario, replicates=8, folder=tmp_path, **QUIET)
    results = simulation.load(tmp_path)
    assert simulation.failures(results).loc["trial"].index.tolist() == doomed
    row = simulation.performance(results).loc["trial", "MD", "full"]
    assert row[["used", "failed"]].tolist() == [8 - len(doomed), len(doomed)]


def test_a_fault_of_the_machine_stops_the_run_and_is_not_saved(folder, monkeypatch):
    def exhausted(*args, **options):
        raise MemoryError

    monkeypatch.setattr("bayes_psmi.simulation.replicate.analyze", exhausted)
    with pytest.raises(MemoryError):
        simulation.run(custom(), replicates=4, folder=folder, **QUIET)
    assert simulation.load(folder).sizes["replicate"] == 3


@pytest.mark.parametrize(
    ("scenarios", "options", "message"),
    [
        ("curvture", {}, "Did you mean 'curvature'"),
        (17, {}, "from 1 to 16"),
        ([], {}, "No scenario"),
        (trial, {}, "CustomScenario"),
        (["7", replace(Scenario("7"), n=100)], {}, "Two different scenarios"),
        ("7", {"replicates": 0}, "replicates=0"),
        ("7", {"random_seed": -1}, "random_seed=-1"),
        ("7", {"cores": 0}, "cores=0"),
        ("7", {"scheduler": "unused"}, "not both"),
        (custom(generate=lambda rng: trial(rng)[0]), {}, "two DataFrames"),
        (custom(generate=lambda rng: trial(np.random.default_rng())), {}, "different data"),
        (custom(generate=lambda rng: trial(np.random.default_rng(1))), {}, "the same data"),
        (custom(generate=lambda rng: [d.where(d < 2) for d in trial(rng)]), {}, "full data first"),
        (custom(truth={"RR": 2}), {}, "this outcome has the measures 'MD'"),
        (custom(analysis={**ROLES, "outcome": "Y"}), {}, "'trial': There is no column 'Y'"),
        (custom(analysis={**ROLES, "estimands": "ATT"}), {}, "Did you mean 'estimand'"),
        (custom(analysis={**ROLES, "draws": 5}), {}, "The runner sets 'draws'"),
        (custom(analysis={**ROLES, "estimand": "ATT"}), {"variances": True}, "paper"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, scenarios, options, message):
    with pytest.raises(InputError, match=message):
        simulation.run(scenarios, folder=tmp_path / "run", **{**QUIET, **options})
    assert not (tmp_path / "run").exists()
