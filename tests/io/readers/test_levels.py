"""Real levels that are spelled like gaps."""

import pytest

from bayes_psmi.io.readers import read_table
from bayes_psmi.messages import InputError


@pytest.mark.parametrize("level", ["null", "NULL", "NA", "Na", "N/A", "n/a", "Nan"])
@pytest.mark.parametrize("options", [{}, {"text_columns": "x"}])
def test_blanking_a_possible_level_is_doubted_until_an_option_settles_it(
    column, doubts, level, options
):
    path = column("present", level, "het")
    frame = read_table(path, **options)
    assert frame["x"].isna().tolist() == [False, True, False]
    assert f"keep_values={ {'x': [level]} }" in doubts(frame)
    for keep_values in (level, [level], {"x": level}, {None: [level]}):
        kept = read_table(path, keep_values=keep_values, **options)
        assert (kept["x"].tolist(), doubts(kept)) == (["present", level, "het"], "")
    assert doubts(read_table(path, na_values=level, **options)) == ""


@pytest.mark.parametrize(
    ("text", "doubted"),
    [
        ("bmi,x\n22,Never\nNA,NA\n23,Former\n", False),
        ('"bmi","x"\n22,"Never"\n24,NA\n23,"Former"\n', False),
        ("bmi,x\n22,TRUE\n24,NA\n23,FALSE\n", False),
        ("bmi,x\n22,Never\n24,NaN\n23,#N/A\n", False),
        ("bmi,x\n22,EU\nNA,NA\n23,AS\n", True),
        ("bmi,x\n22,Never\nNA,NA\n23,\n24,Former\n", True),
        ("bmi,x\n22,Never\n,NA\n23,Former\n", True),
        ('"bmi","x"\n22,"Europe"\nNA,"NA"\n23,"Asia"\n', True),
    ],
)
def test_na_passes_without_doubt_only_where_the_file_shows_it_to_be_a_gap(
    write, doubts, text, doubted
):
    assert bool(doubts(read_table(write(text)))) == doubted


@pytest.mark.parametrize(
    ("text", "level"),
    [('"id","x"\n1,"EU"\n2,"NA"\n3,NA\n', "NA"), ("id,x\n1,EU\n2,null\n3,NULL\n", "null")],
)
def test_keeping_a_level_does_not_keep_the_gaps_that_resemble_it(write, text, level):
    x = read_table(write(text), keep_values=level)["x"]
    assert x.fillna("gap").tolist() == ["EU", level, "gap"]


def test_a_level_of_all_columns_is_still_a_gap_among_numbers(write):
    frame = read_table(write("bmi,x\n22.5,EU\nNA,NA\n23,AS\n"), keep_values="NA")
    assert frame.isna().to_dict("list") == {"bmi": [False, True, False], "x": [False] * 3}


def test_a_level_among_codes_needs_text_columns(column, doubts):
    path = column(0, 1, "N/A", 2)
    assert "text_columns=['x']" in doubts(read_table(path, keep_values="N/A"))
    with pytest.raises(InputError, match=r"text_columns=\['x'\]"):
        read_table(path, keep_values={"x": "N/A"})
    frame = read_table(path, keep_values={"x": "N/A"}, text_columns="x")
    assert frame["x"].tolist() == ["0", "1", "N/A", "2"]


def test_the_option_for_one_column_goes_before_the_option_for_all(write):
    path = write("a,b\nNA,NA\nEU,EU\n")
    for options in (
        {"keep_values": "NA", "na_values": {"b": "NA"}},
        {"keep_values": {"a": "NA"}, "na_values": "NA"},
    ):
        assert read_table(path, **options).isna().sum().to_dict() == {"a": 0, "b": 1}
    with pytest.raises(InputError, match="Both na_values and keep_values list 'NA'"):
        read_table(path, keep_values="NA", na_values="NA")


def test_keeping_a_likely_code_ends_the_doubt_and_a_misspelled_one_is_doubted(column, doubts):
    assert doubts(read_table(column(*range(18, 90), 999), keep_values=999)) == ""
    assert doubts(read_table(column("Yes", "Unknown"), keep_values="unknown")) == ""
    assert "'nul', which was not found" in doubts(read_table(column("a", "b"), keep_values="nul"))
