"""What reading and exporting assume of other libraries, and what a change in one of them costs."""

import re
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from bayes_psmi.io.exports.long_form import stata_name
from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import InputError

RDS_VECTOR = b"X\n" + b"".join(n.to_bytes(4) for n in (2, 0, 0, 13, 1, 7))


def test_rdata_calls_the_private_methods_that_enforce_the_limits():
    from bayes_psmi.io.readers.rds_parser import check_overrides

    check_overrides()  # It raises if they are not called.


@pytest.mark.parametrize("change", ["module", "_parse_array_values", "_parse_vector_value"])
def test_a_change_in_rdata_costs_only_r_files(tmp_path, monkeypatch, change):
    from bayes_psmi.io.readers import rds_parser

    (tmp_path / "a.rds").write_bytes(RDS_VECTOR)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="not a data frame"):
        read_table(tmp_path / "a.rds")
    if change == "module":
        monkeypatch.delitem(sys.modules, rds_parser.__name__)
        monkeypatch.setitem(sys.modules, "rdata.parser._xdr", None)
    else:
        # As when rdata renames the method, and so no longer calls ours.
        monkeypatch.delattr(rds_parser._BoundedParser, change)
    with pytest.raises(InputError, match=r"installed version of rdata .* Install rdata 1\.1\.0"):
        read_table(tmp_path / "a.rds")
    assert read_table(tmp_path / "a.csv").shape == (1, 2)


def test_reading_and_exporting_start_without_the_libraries_of_single_formats():
    script = (
        "import sys, pandas.io.stata\n"
        "del pandas.io.stata.StataParser\n"
        "sys.modules.update(dict.fromkeys(['rdata', 'openpyxl', 'xlrd', 'pyreadstat']))\n"
        "from bayes_psmi import export, read_table\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_no_exported_name_is_one_that_pandas_would_change_for_stata():
    from pandas.io.stata import StataParser

    reserved = StataParser().RESERVED_WORDS
    assert "if" in reserved
    assert [word for word in reserved if stata_name(word) in reserved] == []
    allowed = ["iffy", "income", "Long", "str", "with_2"]
    assert list(map(stata_name, allowed)) == allowed


def test_openpyxl_gives_one_object_for_all_the_rows_that_a_sheet_leaves_out(tmp_path):
    """Otherwise a sheet with one far cell would be slow to read, though still read rightly."""
    book = openpyxl.Workbook()
    book.active["B4"] = 1
    book.save(tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx", read_only=True).active
    first, second, third, last = sheet.iter_rows(max_row=4, max_col=2)
    assert first is second is third is not last


@pytest.mark.parametrize("folder", ["/xl/worksheets/", "worksheets/", "../xl/worksheets/"])
def test_a_sheet_is_found_by_the_links_of_its_workbook(tmp_path, folder):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("R&D")):
        for row in (["id", "site"], [1, "North"], [2, None]):
            sheet.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as source,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target,
    ):
        for name in source.namelist():
            text = source.read(name).decode().replace("workbook.xml", "book.xml")
            if name.endswith("workbook.xml.rels"):
                # The first sheet now points to the second member, and the other way round.
                text = re.sub(
                    r"/xl/worksheets/sheet(\d)", lambda m: f"{folder}sheet{3 - int(m[1])}", text
                )
            target.writestr(name.replace("workbook.xml", "book.xml"), text)
    merged, plain = (read_table(tmp_path / "a.xlsx", sheet=name) for name in ("R&D", "Sheet"))
    assert merged["site"].tolist() == ["North", "North"]
    assert pd.isna(plain["site"]).tolist() == [False, True]
