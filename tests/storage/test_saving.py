import enum
import os
import pickle
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_psmi as bp
from bayes_psmi.io.saved.container import FORMAT
from bayes_psmi.io.saved.saving import load, save
from bayes_psmi.messages import doubt
from bayes_psmi.results.result import analysis_of
from bayes_psmi.sensitivity.confounding import e_value
from bayes_psmi.sensitivity.delta import delta_sensitivity
from bayes_psmi.sensitivity.power import power_scaling
from tests.cohorts import ROLES, altered, paper_cohort
from tests.storage.make_fixture import FOLDER
from tests.storage.samples import (
    assert_same_result,
    later_columns,
    odd_columns,
    result_of,
    with_unused,
)

FIXTURE = (FOLDER / "format1.nc").read_bytes()


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def round_trip(result, path):
    with warnings.catch_warnings(action="error", category=bp.AnalysisWarning):
        return load(save(result, path))


@pytest.fixture(scope="module")
def saved(sampled, tmp_path_factory):
    return save(sampled, tmp_path_factory.mktemp("saved") / "sampled.nc")


def test_a_sampled_result_comes_back_whole(sampled, saved):
    loaded = load(saved)
    assert_same_result(loaded, sampled)
    pd.testing.assert_frame_equal(loaded.diagnostics(), sampled.diagnostics())
    pd.testing.assert_frame_equal(bp.check_imputations(loaded), bp.check_imputations(sampled))
    assert analysis_of(loaded).imputations.model.specification.describe() == (
        analysis_of(sampled).imputations.model.specification.describe()
    )


def test_a_loaded_result_gives_the_same_sensitivity_analyses(sampled, saved):
    loaded = load(saved)
    for analyse in (
        e_value,
        power_scaling,
        lambda result: delta_sensitivity(result, "lognormal", [0.5], random_seed=1),
    ):
        pd.testing.assert_frame_equal(analyse(loaded).summary(), analyse(sampled).summary())


def test_other_tools_read_the_posterior_as_netcdf(sampled, saved):
    with xr.open_dataset(saved, group="posterior", engine="h5netcdf") as found:
        xr.testing.assert_equal(found, sampled.imputations.idata["posterior"].to_dataset())


def test_estimates_notes_and_versions_are_read_and_not_computed_again(path):
    result = result_of(paper_cohort(60))
    table = analysis_of(result).table.assign(estimate=analysis_of(result).table["estimate"] + 1)
    old = altered(result, table=table, notes=(doubt("old", "Old."),), versions={"pymc": "1"})
    assert_same_result(round_trip(old, path), old)


@pytest.mark.parametrize("confounders", [["x1", "x2"], ["constant"]])
def test_a_result_without_gaps_comes_back(path, confounders):
    data = paper_cohort(60, gaps=False, binary=False).assign(constant=1.0)
    result = bp.analyze(data, "z", "y", confounders)
    assert_same_result(round_trip(result, path), result)


def test_a_users_posterior_keeps_its_own_names_labels_and_attributes(path):
    study = bp.Study(paper_cohort(60), "z", "y", ["x1", "x2"])
    rng = np.random.default_rng(0)
    posterior = xr.Dataset(
        {
            "x1_unobserved": (
                ("chain", "draw", "gap"),
                rng.normal(size=(2, 5, study.missing["x1"])),
            ),
            "β [a b]": (("chain", "draw", "day"), rng.normal(size=(2, 5, 2)), {"unit": None}),
            "flag": (("chain", "draw", "level"), rng.random((2, 5, 2)) > 0.5),
        },
        {"chain": [3, 4], "day": pd.date_range("2020", periods=2), "level": ["a\x00b", "é"]},
        {"sampling_time": np.float64(1.5), "tuned": True},
    )
    result = bp.estimate(bp.Imputations.from_idata(study, posterior))
    assert_same_result(round_trip(result, path), result)


def test_every_dtype_comes_back_with_the_types_of_its_cells(path):
    result = with_unused(odd_columns(6).join(later_columns()))
    loaded = round_trip(result, path)
    assert_same_result(loaded, result)
    for name, cells in result.study.data.items():
        assert list(map(repr, loaded.study.data[name])) == list(map(repr, cells))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 220, 2, name="row"),
        pd.Index([7] * 60),
        pd.Index([("a", row) for row in range(60)], tupleize_cols=False),
        pd.MultiIndex.from_product([["a", None], range(30)], names=["site", 0]),
        pd.date_range("2020", periods=60, tz="Asia/Tokyo", name="day"),
    ],
)
def test_the_index_and_repeated_or_odd_column_names_come_back(path, index):
    extra = pd.DataFrame([[1, 2, 3, 4]], columns=["twice", "twice", 5, ("a", "b")])
    result = with_unused(extra, index)
    assert_same_result(round_trip(result, path), result)


def test_labels_of_any_text_keep_their_roles(path):
    data = paper_cohort(80)
    data["x3"] = data["x3"].map({0: "a/b\x00", 1: "=😀"})
    data["z"] = pd.Categorical.from_codes(data["z"], ["yes", "no"])
    data["y"] = data["y"] == 1
    data = data.rename(columns={"x3": "a/b c", "x1": "chain"})
    data.attrs["bayes_psmi"] = {"notes": [{"column": None, "text": "Look.", "warning": True}]}
    roles = ROLES | {"confounders": ["a/b c", "chain"], "treated": "no", "event": False}
    result = result_of(data, roles)
    loaded = round_trip(result, path)
    assert_same_result(loaded, result)
    assert (loaded.study.treated, loaded.study.event) == ("no", False)


def test_an_unused_column_that_cannot_be_stored_becomes_text_openly(path):
    result = with_unused(pd.DataFrame({"colour": [Colour.RED, None]}))
    with pytest.warns(bp.AnalysisWarning, match="Column 'colour' is saved as text.*Colour"):
        save(result, path)
    loaded = round_trip(load(path), path)
    assert loaded.study.data["colour"].tolist()[:2] == ["Colour.RED", None]
    assert sum("'colour' is saved as text" in note for note in loaded.notes) == 1


def test_an_analysed_column_that_cannot_be_stored_is_refused(path):
    data = paper_cohort(60, gaps=False)
    data["x3"] = data["x3"].map({0: Colour.RED, 1: Colour.BLUE})
    with pytest.raises(bp.InputError, match="Column 'x3' is part of the analysis"):
        save(bp.analyze(data, **ROLES), path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("size", [0, 5, 100, len(FIXTURE) // 2, len(FIXTURE) - 1])
def test_a_truncated_file_is_refused(path, size):
    path.write_bytes(FIXTURE[:size])
    with pytest.raises(bp.InputError, match=r"result\.nc: The file is cut short or damaged"):
        load(path)


@pytest.mark.parametrize("name", ["bayes_psmi/cells", "bayes_psmi/record"])
def test_one_flipped_bit_is_noticed(path, name):
    path.write_bytes(FIXTURE)
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info(0)
    damaged = bytearray(FIXTURE)
    damaged[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(bp.InputError, match="damaged"):
        load(path)


def test_numbers_edited_with_another_tool_are_noticed(path):
    path.write_bytes(FIXTURE)
    with h5py.File(path, "r+") as file:
        file["pooled/estimate"][0, 0] = 0.5
    with pytest.raises(bp.InputError, match="pooled/estimate has changed"):
        load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    path.write_bytes(FIXTURE)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_psmi_format"] = FORMAT + 1
    with pytest.raises(bp.InputError, match=rf"format {FORMAT + 1}, from a newer release.*Upgrade"):
        load(path)


def test_foreign_and_absent_files_are_refused(path):
    with pytest.raises(bp.InputError, match="no such file"):
        load(path)
    path.write_bytes(pickle.dumps({"a": 1}))
    with pytest.raises(bp.InputError, match="not a result saved by"):
        load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bp.InputError, match="not a result saved by"):
        load(path)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(28, "No space left on device"), bp.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        save(result_of(paper_cohort(60)), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes and links")
def test_saving_over_a_private_file_through_a_link_keeps_both(path):
    path.touch(0o600)
    link = path.with_name("link.nc")
    link.symlink_to(path)
    save(result_of(paper_cohort(60)), link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert len(load(path).study.data) == 60


def test_bad_arguments_are_named(tmp_path):
    result = result_of(paper_cohort(60))
    with pytest.raises(bp.InputError, match="Expected the Result"):
        save(tmp_path / "a.nc", result)
    with pytest.raises(bp.InputError, match="there is no folder"):
        save(result, tmp_path / "absent" / "a.nc")
    with pytest.raises(bp.InputError, match="it is a folder"):
        save(result, tmp_path)
