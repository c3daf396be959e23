"""Importing on first use leaves Python's cycle collector as it was."""

import gc
import subprocess
import sys

import pytest

from bayes_psmi.runtime.late_imports import late_import


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_is_paused_and_then_restored(tmp_path, monkeypatch, was_enabled):
    (tmp_path / "watches_gc.py").write_text("import gc\nwas_enabled = gc.isenabled()\n")
    monkeypatch.syspath_prepend(tmp_path)
    (gc.enable if was_enabled else gc.disable)()
    try:
        assert not late_import("watches_gc").was_enabled
        with pytest.raises(ModuleNotFoundError):
            late_import("there_is_no_such_module")
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
        sys.modules.pop("watches_gc", None)


@pytest.mark.parametrize("freezes", [False, True])
def test_nothing_is_left_frozen_or_thawed(freezes):
    code = f"""
import gc
from bayes_psmi.runtime.late_imports import late_import
mine = []
if {freezes}:
    gc.freeze()
module = late_import("fractions")
collected = {{id(each) for each in gc.get_objects()}}
print(id(mine) in collected, id(module) in collected)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [str(not freezes), "True"]


def test_building_a_model_does_not_import_scipys_statistics():
    """They take as long to import as a small analysis takes to run."""
    code = """
import sys
import bayes_psmi as bp
bp.ImputationModel(bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "sex", "hbp"]))
print("scipy.stats" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False"]
