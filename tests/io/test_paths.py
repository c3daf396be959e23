import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bayes_psmi.runtime.files import replacing

INTERRUPTED = """
import os, signal, sys
from pathlib import Path
from bayes_psmi.runtime.files import replacing

if sys.argv[3] == "hidden":
    vars(os).pop("O_TMPFILE", None)
with replacing(Path(sys.argv[1])) as file:
    file.write(b"new")
    file.flush()
    signal.raise_signal(getattr(signal, sys.argv[2]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("kind", ["unnamed", "hidden"])
def test_a_terminated_write_leaves_only_the_old_file(tmp_path, name, kind):
    path = tmp_path / "result.nc"
    path.write_text("old")
    command = [sys.executable, "-c", INTERRUPTED, path, name, kind]
    done = subprocess.run(command, cwd=Path(__file__).parents[2])
    assert done.returncode == -getattr(signal, name)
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


@pytest.mark.parametrize("lacks", [None, "O_TMPFILE", "link"])
def test_every_kind_of_disk_gets_the_whole_file_with_the_old_mode(tmp_path, monkeypatch, lacks):
    def refuse(*_, **__):
        raise PermissionError

    if lacks == "link":
        monkeypatch.setattr(os, "link", refuse)
    elif lacks:
        monkeypatch.delattr(os, lacks, raising=False)
    path = tmp_path / "a"
    path.touch()
    path.chmod(0o660)
    mode = path.stat().st_mode
    write(path)
    assert [(x.read_text(), x.stat().st_mode) for x in tmp_path.iterdir()] == [("new", mode)]
