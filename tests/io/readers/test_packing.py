import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

from bayes_psmi.io.readers import limits, read_table
from bayes_psmi.messages import InputError

CSV = b"age,arm\n" + b"50,A\n60,B\n" * 200


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKED = {
    "a.csv.gz": gzip.compress(CSV),
    "a.CSV.bz2": bz2.compress(CSV),
    "a.csv.xz": lzma.compress(CSV),
    "a.zip": zipped({"export/a.csv": CSV, "__MACOSX/export/._a.csv": "x", "README.txt": "Hello"}),
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_table_reads_like_the_plain_one(write, name):
    pd.testing.assert_frame_equal(read_table(write(PACKED[name], name)), read_table(write(CSV)))


@pytest.mark.parametrize(
    ("suffix", "method"), [("dta", "to_stata"), ("xlsx", "to_excel"), ("parquet", "to_parquet")]
)
def test_a_zip_may_hold_any_format(write, tmp_path, suffix, method):
    path = tmp_path / f"a.{suffix}"
    getattr(pd.DataFrame({"age": [50, 60], "bmi": [22.5, 30]}), method)(path)
    packed = write(zipped({path.name: path.read_bytes()}), "a.zip")
    assert read_table(packed, columns="bmi")["bmi"].tolist() == [22.5, 30]


@pytest.mark.parametrize("name", PACKED)
def test_the_size_limit_counts_a_file_unpacked(write, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len(CSV) - 1)
    with pytest.raises(InputError, match="unpacks to"):
        read_table(write(PACKED[name], name))


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_cut_short_is_refused(write, name):
    with pytest.raises(InputError, match="cut short"):
        read_table(write(PACKED[name][:-6], name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), "holds 2.*'a.csv' and 'b.csv'"),
        (zipped({"a.pdf": CSV}), "holds none"),
        (zipped({"a.csv": ""}), "is empty"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unusual kind of compression"),
    ],
    ids=["two", "none", "empty", "method"],
)
def test_a_zip_without_exactly_one_usable_table_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content, "a.zip"))
