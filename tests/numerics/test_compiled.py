"""Compiled loops, and the elementary functions that they use, against NumPy's and SciPy's."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import erfcx

from bayes_psmi.numerics.compiled import OutMatrix, Vector, compiled
from bayes_psmi.numerics.elementary import exp, log, normal_tail
from bayes_psmi.runtime.progress import ProgressBar


@compiled
def _each(x: Vector, found: OutMatrix) -> None:
    for i in range(x.size):
        found[0, i], found[1, i], found[2, i] = exp(x[i]), log(x[i]), normal_tail(x[i])


def each(x):
    _each(np.asarray(x), found := np.empty((3, len(x))))
    return found


def test_the_functions_are_right_to_the_last_few_places():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(-708, 709, 100_000), rng.normal(size=100_000))
    np.testing.assert_allclose(each(x)[0], np.exp(x), rtol=1e-15)
    x = np.append(np.exp(x), 1 + rng.normal(0, 1e-6, 1000))
    np.testing.assert_allclose(each(x)[1], np.log(x), rtol=1e-15)
    x = np.append(x[x < 1e100], [0, *rng.uniform(0, 40, 10_000)])
    np.testing.assert_allclose(each(x)[2], erfcx(x / np.sqrt(2)) / 2, rtol=3e-14)


def test_what_overflows_or_is_undefined_stays_so():
    found = each(np.tile([np.nan, np.inf, -np.inf, 1e300, -1e300, 0.0], 16))[:, -6:]
    np.testing.assert_array_equal(found[0], [np.nan, np.inf, 0, np.inf, 0, 1])
    np.testing.assert_allclose(found[1], [np.nan, np.inf, np.nan, np.log(1e300), np.nan, -np.inf])


def test_an_array_of_another_layout_is_refused_and_not_misread():
    with pytest.raises(TypeError):
        each(np.ones(8)[::2])


def test_a_kept_loop_follows_a_change_in_what_it_calls_and_runs_where_none_can_be_kept(tmp_path):
    imports = "from bayes_psmi.numerics.compiled import compiled, inlined\n"
    loop = "from part import part\n@compiled\ndef loop(x: float):\n    return part(x)\n"
    (tmp_path / "loop.py").write_text(imports + loop)

    def result(factor, **environment):
        part = f"@inlined\ndef part(x):\n    return {factor} * x\n"
        (tmp_path / "part.py").write_text(imports + part)
        code = f"import sys; sys.path[:0] = [{str(tmp_path)!r}]; import loop; print(loop.loop(1.0))"
        command = [sys.executable, "-B", "-c", code]
        return float(subprocess.check_output(command, env=os.environ | environment))

    assert [result(2), result(3)] == [2, 3]
    assert result(4, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator") == 4


@pytest.mark.parametrize("visible", [True, False])
def test_a_visible_bar_tells_once_of_compiling_and_never_of_loading(visible, tmp_path, capsys):
    source = "".join(f"@compiled\ndef {name}(x: float):\n    return x\n" for name in "ab")
    (path := tmp_path / "loops.py").write_text(source)
    for expected in (int(visible), 0):
        loops = {"compiled": compiled, "__name__": __name__}
        exec(compile(source, path, "exec"), loops)
        with ProgressBar("Imputing", 1, visible=visible):
            assert loops["a"](1.0) == loops["b"](1.0) == 1
        assert capsys.readouterr().err.count("Compiling the inner loops") == expected
