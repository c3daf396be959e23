"""What R's ``write.table`` and ``saveRDS`` write."""

import gzip
import struct

import numpy as np
import pytest

from bayes_psmi.io.readers import limits, read_table
from bayes_psmi.messages import InputError


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("row_names", [True, False])
@pytest.mark.parametrize("note", ['said "no"', '5"', 'a", b" c'])
def test_the_output_of_write_table_is_read(write, doubts, delimiter, row_names, note):
    escaped = note.replace('"', '\\"')
    rows = [['"1"', "50", f'"{escaped}"'], ['"2"', "NA", '"two words"'], ['"3"', "1e+05", '"x"']]
    lines = [['"age"', '"note"'], *(row if row_names else row[1:] for row in rows)]
    frame = read_table(write("".join(delimiter.join(line) + "\n" for line in lines), "a.txt"))
    np.testing.assert_array_equal(frame["age"], [50, np.nan, 1e5])
    assert frame["note"].tolist() == [note, "two words", "x"]
    assert (frame.shape[1], doubts(frame)) == (2 + row_names, "")


@pytest.mark.parametrize("delimiter", " \t")
def test_row_names_without_quotes_are_doubted(write, doubts, delimiter):
    frame = read_table(write("age arm\n1 50 A\n2 60 B\n".replace(" ", delimiter)))
    assert frame["age"].tolist() == [50, 60]
    assert "taken as a row name" in doubts(frame)


@pytest.mark.parametrize(
    "text",
    [
        '"id","age"\n"1","50",\n"2","60",\n',
        '"id","age","x"\n"1",1,50,\n"2",2,60,\n',
        "Title\nid;age\n1;50\n2;60\n",
    ],
)
def test_no_names_shift_for_a_trailing_delimiter_an_empty_last_column_or_a_title(write, text):
    assert read_table(write(text))["age"].tolist() == [50, 60]


def test_a_backslash_may_end_a_text(write):
    assert read_table(write('id,x\n1,"C:\\"\n2,"D:\\"\n'))["x"].tolist() == ["C:\\", "D:\\"]


# R's serialization, as "R Internals" describes it.
LOGICAL, INTEGER, REAL, TEXT, LIST = 10, 13, 14, 16, 19
NA = -(2**31)


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def char(text):
    return ints(9, -1) if text is None else ints(0x8009, len(text.encode())) + text.encode()


def vector(kind, values, **attributes):
    item = {REAL: lambda x: struct.pack(">d", x), TEXT: char, LIST: bytes}.get(kind, ints)
    pairs = [ints(0x402, 1) + char(key) + value for key, value in attributes.items()]
    head = ints(kind | 0x200 * bool(pairs), len(values))
    return head + b"".join(map(item, values)) + b"".join(pairs) + ints(254) * bool(pairs)


def texts(*values):
    return vector(TEXT, values)


def classed(kind, values, *classes, **attributes):
    return vector(kind, values, **attributes, **{"class": texts(*classes)})


def sequence(length, start, step):
    name = ints(2, 1) + char("compact_intseq") + ints(254)
    return ints(238) + name + vector(REAL, [length, start, step]) + ints(254)


def serialized(content):
    return b"X\n" + ints(2, 0x40202, 0x20300) + content


def data_frame(rows, **columns):
    described = {"names": texts(*columns), "row.names": vector(INTEGER, [NA, -rows])}
    return serialized(classed(LIST, list(columns.values()), "data.frame", **described))


def test_an_infinite_date_is_missing_and_a_far_one_is_kept(write, doubts):
    content = data_frame(
        3,
        day=classed(REAL, [np.inf, 2_932_896, -np.inf], "Date"),
        time=classed(REAL, [np.inf, 1.5, 0], "POSIXct", "POSIXt"),
        stay=classed(REAL, [2, 26, 50], "difftime", units=texts("hours")),
    )
    frame = read_table(write(content, "a.rds"))
    assert frame["day"].isna().tolist() == [True, False, True]
    assert str(frame["day"][1].date()) == "9999-12-31"
    assert frame["time"][1].timestamp() == 1.5
    assert "infinite date or time was read as missing (2 cells)" in doubts(frame)
    assert "numbers of hours" in frame.attrs["bayes_psmi"]["notes"][-1]["text"]


def test_a_saved_data_frame_keeps_its_types(write):
    labels = vector(REAL, [0, 1], names=texts("Usual care", "Statin"))
    content = data_frame(
        3,
        down=sequence(3, 3, -1),
        n=vector(INTEGER, [1, NA, 3]),
        alive=vector(LOGICAL, [1, 0, NA]),
        town=texts("Zürich", None, "None"),
        dose=classed(INTEGER, [2, NA, 1], "ordered", "factor", levels=texts("N/A", "High")),
        seen=classed(REAL, [0, np.nan, 365], "Date"),
        arm=classed(REAL, [1, 9, 0], "haven_labelled", labels=labels, na_values=vector(REAL, [9])),
        big=classed(REAL, np.array([5, -(2**63), 7]).view(float), "integer64"),
    )
    frame = read_table(write(gzip.compress(content), "a.rds"))
    frame["seen"] = frame["seen"].dt.strftime("%Y-%m-%d")
    assert frame.astype(object).fillna("gap").to_dict("list") == {
        "down": [3, 2, 1],
        "n": [1, "gap", 3],
        "alive": [True, False, "gap"],
        "town": ["Zürich", "gap", "None"],
        "dose": ["High", "gap", "N/A"],
        "seen": ["1970-01-01", "gap", "1971-01-01"],
        "arm": ["Statin", "gap", "Usual care"],
        "big": [5, "gap", 7],
    }
    assert frame["dose"].cat.categories.tolist() == ["N/A", "High"]
    assert frame["dose"].cat.ordered
    assert frame.attrs["bayes_psmi"]["coded_one"] == {"arm": "Statin"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (serialized(vector(REAL, [1, 2])), "not a data frame"),
        (b"RDX3\n" + data_frame(1, x=texts("a")), "saveRDS"),
        (data_frame(1, x=vector(LIST, [texts("a")])), "'x' holds lists"),
        (data_frame(2, x=vector(REAL, [1, 2, 3, 4])), "'x' holds lists"),
        (data_frame(2, x=vector(REAL, [1, 2]))[:-9], "cut short"),
        (data_frame(2 * 10**9, x=sequence(2 * 10**9, 1, 1)), "limit of 500,000,000 cells"),
        (serialized(ints(LIST, 10**9)), "more than the limit"),
    ],
    ids=["vector", "workspace", "list", "matrix", "cut", "long range", "long list"],
)
def test_what_is_not_a_whole_table_within_the_limits_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content, "a.rds"))


def test_texts_have_a_limit_of_their_own(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_R_TEXTS", 20)
    with pytest.raises(InputError, match="make its text columns factors"):
        read_table(write(data_frame(30, x=texts(*["a"] * 30)), "a.rds"))


def test_variable_labels_are_kept_beside_value_labels(write):
    codes = vector(REAL, [0, 1], names=texts("Usual care", "Statin"))
    content = data_frame(
        2,
        arm=classed(REAL, [1, 0], "haven_labelled", labels=codes, label=texts("Treatment")),
        size=vector(REAL, [1.5, 2], label=texts("Größe (m)")),
        only_codes=classed(REAL, [1, 0], "haven_labelled", labels=codes),
        missing=vector(REAL, [1, 2], label=texts(None)),
        not_text=vector(REAL, [1, 2], label=vector(LIST, [texts("a")])),
    )
    path = write(content, "a.rds")
    frame = read_table(path)
    assert frame.attrs["bayes_psmi"]["variable_labels"] == {"arm": "Treatment", "size": "Größe (m)"}
    assert frame["arm"].cat.categories.tolist() == ["Usual care", "Statin"]
    assert "variable_labels" not in read_table(path, columns="only_codes").attrs["bayes_psmi"]
