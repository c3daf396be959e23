import sys
from types import SimpleNamespace

import pytest

from bayes_psmi.cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command as its script does, in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayes-psmi", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=printed.out, err=printed.err)

    return command
