import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bayes_psmi.io.paths import replacing

INTERRUPTED = """
import signal, sys
from pathlib import Path
from bayes_psmi.io.paths import replacing

with replacing(Path(sys.argv[1])) as file:
    file.write(b"new")
    file.flush()
    signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_terminated_write_leaves_only_the_old_file(tmp_path):
    path = tmp_path / "result.nc"
    path.write_text("old")
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, path], cwd=Path(__file__).parents[2])
    assert done.returncode == -signal.SIGTERM
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"result.nc": "old"}


def write(path):
    with replacing(path) as file:
        file.write(b"new")
        return signal.getsignal(signal.SIGTERM)


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.default_int_handler])
def test_the_programs_own_handling_of_signals_is_kept(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        during = write(tmp_path / "a")
        assert signal.getsignal(signal.SIGTERM) == handler
        assert (during == handler) == (handler != signal.SIG_DFL)
    finally:
        signal.signal(signal.SIGTERM, before)


def test_another_thread_can_write(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, tmp_path / "a").result()
    assert (tmp_path / "a").read_text() == "new"
