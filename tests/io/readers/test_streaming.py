"""A large text file is streamed. The oracle is the reading of the same file as a whole."""

import csv
import math
import random
import tracemalloc
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bayes_psmi.io.readers import condensed, delimited, limits, numerals, read_table, scan
from bayes_psmi.io.readers.bulk_numerals import plain_values
from bayes_psmi.io.readers.plain import plain_line_ends
from bayes_psmi.io.readers.splitting import split, split_plain, with_line_feeds
from bayes_psmi.messages import InputError
from tests.io.readers.awkward import Export

FILES = 150


def outcome(path, options):
    """The frame or None, and everything else that a user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = read_table(path, **options)
        except InputError as error:
            return None, str(error)
    return frame, repr([frame.attrs, [(w.category, str(w.message)) for w in caught]])


@pytest.fixture
def calls(monkeypatch):
    """How often a file was read whole, pyarrow split a block, and a column came as numbers."""
    counts = Counter()

    def count(name, owner, attribute):
        function = getattr(owner, attribute)

        def counting(*arguments):
            counts[name] += 1
            return function(*arguments)

        monkeypatch.setattr(owner, attribute, counting)

    count("whole", delimited, "_read_whole")
    count("pyarrow", scan, "split_plain")
    count("numbers", condensed.Numbers, "column")
    return counts


@pytest.fixture
def compare(monkeypatch, calls):
    """Hold the two readings of a file equal, and return the frame. ``calls`` is of the second."""

    def compare(path, options, bytes_per_column=50):
        monkeypatch.setattr(delimited, "STREAM_FROM", math.inf)
        expected, told = outcome(path, options)
        monkeypatch.setattr(delimited, "STREAM_FROM", 0)
        monkeypatch.setattr(scan, "BYTES_PER_COLUMN", bytes_per_column)
        calls.clear()
        frame, streamed_told = outcome(path, options)
        assert streamed_told == told, path.name
        if frame is not None:
            pd.testing.assert_frame_equal(
                frame, expected, check_exact=True, check_index_type=True, obj=path.name
            )
            # This also tells -0.0 from 0.0, and the types within a column of objects.
            assert repr(frame.to_dict("list")) == repr(expected.to_dict("list")), path.name
        return frame

    return compare


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", [0, FILES, 2 * FILES])
def test_streaming_changes_no_value_note_warning_or_error(write, compare, calls, first_seed):
    seen = Counter()
    for seed in range(first_seed, first_seed + FILES):
        export = Export(seed)
        path = write(export.content, f"seed {seed}.csv")
        frame = compare(path, export.options, [20, 150, 1000][seed % 3])
        if not calls["whole"]:
            seen["refused"] += frame is None
            seen["read"] += frame is not None
            seen["fast"] += frame is not None and calls["pyarrow"] > 0 and calls["numbers"] > 0
    assert seen["read"] > 0.5 * FILES
    assert seen["fast"] > 0.4 * FILES
    assert seen["refused"] > 0.1 * FILES


def lines(middle="150,20.5,Yes", last="300,21.5,No"):
    """A file with a row that is too far from either end to be held for the layout."""
    rows = [f"{row},{20 + row % 7}.5,{['Yes', 'No'][row % 2]}" for row in range(1, 300)]
    rows[149] = middle
    return "\n".join(["id,bmi,smoker", *rows, last, ""])


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (lines("150,<18,Yes"), {}, "'<18' in row 151"),
        (lines("150,20.5"), {"columns": "id"}, "Row 151 has 2 fields"),
        (lines(",,"), {}, "Left out as empty: row 151"),
        (lines("150,999,Yes"), {}, "has 999"),
        (lines("150,999.0,Yes"), {"na_values": 999}, "'999.0' read as missing (1 cell)"),
        (lines("150,20.5,YES"), {}, "'YES' read as 'Yes'"),
        (lines("150,20.5,Yés").encode("cp1252"), {"columns": "id"}, "é"),
        (lines('150,20.5,"a\n1,2,b"'), {}, "quoted value in row 151"),
        (lines(last="44850,7023.5,"), {"columns": "smoker"}, "statistics of the rows above"),
        (lines("150,20.5,Ex", last=",,Ex"), {}, "'notes': []"),
        (lines(last=",,Ex"), {}, "notes or totals below the data"),
        (lines("150,20.5,NA"), {"columns": "smoker"}, "If that is a real level"),
        (lines("150,NA,NA"), {"columns": "smoker"}, "(1 cell).\", 'warning': False"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and len(value) < 60 else "",
)
def test_one_row_in_the_middle_is_enough_for_a_check(write, compare, calls, content, options, said):
    path = write(content)
    compare(path, options)
    assert not calls["whole"]
    assert said in outcome(path, options)[1]


def test_a_field_past_the_limit_is_refused_in_a_column_that_is_not_read(write, compare):
    path = write(lines("150,20.5," + "x" * (csv.field_size_limit() + 1)))
    assert compare(path, {"columns": "id"}) is None


@pytest.mark.slow
def test_lines_that_pass_as_plain_are_split_alike_by_both_splitters():
    draw, passed = random.Random(1), 0
    fields = ["a", "12", "", '"x"', '"a,b"', '""', '"a""b"', "a b", "é", "y" * 61]
    for _ in range(3000):
        rows = [",".join(draw.choices(fields, k=3)) for _ in range(3)]
        text = draw.choice(["\n", "\r\n"]).join(rows) + draw.choice(["", "\n"])
        for _ in range(draw.randrange(3)):
            at = draw.choice([at for at in range(len(text)) if text[at - 1] != "\r"])
            text = text[:at] + draw.choice('"" ,\n\t\0\ufeff') + text[at:]
        if plain_line_ends(text.encode(), ",", 3) is not None:
            passed += 1
            columns = [cells.to_pylist() for cells in split_plain(text.encode(), ",", 3, range(3))]
            expected = split(with_line_feeds(text), ",")
            assert list(map(list, zip(*columns, strict=True))) == [row.cells for row in expected]
            assert not any(row.is_empty() for row in expected)
    assert 900 < passed < 2500


@pytest.mark.slow
@pytest.mark.parametrize("mark", numerals.MARKS)
def test_numbers_read_in_bulk_are_those_that_parse_gives_to_the_last_bit(mark):
    draw = random.Random(2)
    for _ in range(3000):
        text = "".join(draw.choices("0123456789..,,--+eE/ ", k=draw.randint(1, 5)))
        (value,) = plain_values(pa.array([text]), mark)
        assert np.isnan(value) or value == numerals.parse(text, mark), text
    texts = [f"{draw.gauss(0, 1) * 10 ** draw.randint(-20, 9):.{n}g}" for n in [*range(1, 26)] * 80]
    found = plain_values(pa.array([text.replace(".", mark) for text in texts]), mark)
    assert found.tolist() == list(map(float, texts))


@pytest.fixture
def large(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(3).integers(0, 900, (40_000, 20)) / 8).add_prefix(
        "x"
    )
    frame.to_csv(tmp_path / "large.csv", index=False)
    return tmp_path / "large.csv", frame


@pytest.mark.parametrize("columns", [None, ["x3", "x1"]])
def test_memory_follows_the_columns_that_are_read(large, monkeypatch, columns):
    path, written = large
    monkeypatch.setattr(scan, "BYTES_PER_COLUMN", 10_000)
    tracemalloc.start()
    try:
        frame = read_table(path, columns=columns)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    pd.testing.assert_frame_equal(frame, written[columns or list(written)], check_exact=True)
    assert peak < frame.memory_usage().sum() + 0.5 * written.memory_usage().sum()


def test_a_streamed_table_can_be_edited(large):
    frame = read_table(large[0])
    frame.loc[0, "x0"] = -5.0
    assert frame.iloc[0, :2].tolist() == [-5.0, large[1].iloc[0, 1]]


def test_only_the_selected_columns_of_plain_text_count_as_cells(large, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 80_000)
    monkeypatch.setattr(limits, "MAX_HELD_CELLS", 10)
    assert read_table(large[0], columns=["x0", "x1"]).size == 80_000
    with pytest.raises(InputError, match=r"limit of 80,000 cells.*columns= is enough"):
        read_table(large[0], columns=["x0", "x1", "x2"])


def test_a_table_that_would_not_fit_in_memory_is_refused(large, monkeypatch):
    monkeypatch.setattr("bayes_psmi.runtime.limits.total_memory", lambda: 10**6)
    with pytest.raises(InputError, match=r"of memory.*columns= is enough"):
        read_table(large[0])


def test_too_many_rows_are_refused_before_any_is_split(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    monkeypatch.setattr(scan.Scan, "_examine", None)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read_table(write("a,b\n" + "1,2\n" * 300_000))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (lines().encode("utf-16"), "neither UTF-8"),
        (lines('150,20.5,"Yes'), "Row 151 cannot be split"),
        (lines('150,20.5,"a\\"b"'), "where CSV has"),
        (lines().replace(",", " "), "not separated by commas"),
        (lines().removeprefix("id,"), "header does not have 3 fields"),
    ],
    ids=["encoding", "quote", "backslash", "spaces", "row names"],
)
def test_a_file_too_large_to_hold_is_told_why_it_is_not_plain(write, monkeypatch, content, reason):
    monkeypatch.setattr(delimited, "STREAM_FROM", 0)
    monkeypatch.setattr(limits, "MAX_HELD_CELLS", 100)
    with pytest.raises(InputError, match=f"limit of 100 cells.*plain CSV.*{reason}"):
        read_table(write(content))


def test_a_file_that_changes_between_passes_is_refused(large, monkeypatch):
    path, locate = large[0], delimited.locate

    def rewriting(*arguments):
        path.write_bytes(path.read_bytes().replace(b"7", b"8") + b"\n")
        return locate(*arguments)

    monkeypatch.setattr(delimited, "locate", rewriting)
    with pytest.raises(InputError, match="changed while it was being read"):
        read_table(path)
