import datetime as dt
import gc
import tempfile
from functools import partial
from zipfile import ZipFile

import openpyxl
import pytest

import bayes_psmi as bp
from bayes_psmi.io.exports.workbook import write_workbook
from bayes_psmi.reporting import document
from bayes_psmi.reporting.content import Document
from tests.cohorts import paper_cohort
from tests.storage.samples import result_of

EXPORTS = dict.fromkeys([".csv", ".dta", ".parquet", ".xlsx"], bp.export)
WRITERS = {**EXPORTS, ".nc": bp.save, ".html": bp.report, ".docx": bp.report}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("ending", WRITERS)
def test_a_full_disk_gives_one_error_and_keeps_the_old_file(tmp_path, monkeypatch, ending):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(document, "build", lambda *_: Document("Title", []))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "no such folder"))
    write = partial(WRITERS[ending], result_of(paper_cohort(200)), tmp_path / f"a{ending}")
    old, before = write().read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, len(old) // 2, len(old) - 100):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
        try:
            with pytest.raises(bp.InputError, match="Free some space"):
                write()
            gc.collect()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]


@pytest.mark.parametrize("text_bytes", [0, 2**31])
def test_a_workbook_keeps_each_value(tmp_path, text_bytes):
    row = [0.1 + 0.2, -1e-300, 10**15 - 1, True, None, " a\r\n<&> ", "=1", "年齢"]
    row += [dt.datetime(1900, 1, 2), dt.datetime(2020, 2, 29, 23, 59, 58)]
    with (tmp_path / "a.xlsx").open("wb") as file:
        write_workbook(file, "rows", [row, ["a_x0020_b"] * 10], (2, 10), text_bytes)
    assert list(next(openpyxl.load_workbook(file.name)["rows"].values)) == row
    assert b">a_x005F_x0020_b<" in ZipFile(file.name).read("xl/worksheets/sheet1.xml")
