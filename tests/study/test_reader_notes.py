"""The reader's notes reach a study only as far as they are true of its rows."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.messages import Voice
from bayes_psmi.study.study import data_of
from tests.cohorts import ROLES, paper_cohort

DATA = paper_cohort(200, gaps=False)
ROW = np.arange(200)


@pytest.fixture
def read(tmp_path):
    def read(change, end="", **options):
        text = DATA.assign(**change).to_csv(index=False, na_rep="NA")
        (tmp_path / "a.csv").write_text(text + end)
        return bp.read_table(tmp_path / "a.csv", **options)

    return read


def notes(data):
    return "\n".join(note.text for note in data_of(bp.Study(data, **ROLES)).notes)


def test_gaps_are_counted_only_for_the_whole_file(read):
    data = read({"x1": DATA.x1.mask(ROW % 10 == 0)})
    assert "'NA' read as missing (20 cells)" in notes(data)
    assert "any 'NA' in the file was read as missing" in notes(data[:100])
    assert "cells" not in notes(data[:100])
    assert "'NA'" not in notes(data.dropna()) + notes(data.fillna(0))


def test_a_lost_level_is_doubted_in_any_rows_that_have_gaps(read):
    data = read({"x3": np.array(["het", "null", "present", "het"])[ROW % 4]})
    assert "keep_values={'x3': ['null']}" in notes(data[:100])
    assert "null" not in notes(data.dropna())


def test_a_likely_code_is_doubted_only_while_it_is_there(read):
    data = read({"x1": DATA.x1.mask(ROW == 0, 998).mask(ROW == 1, 999)})
    assert notes(data).count("has 998 and 999, far") == 1
    assert notes(data[1:]).count("has 999, far") == 1
    assert "998" not in notes(data[1:])
    assert "999" not in notes(data[2:])


def test_a_level_is_doubted_only_while_it_is_there_and_unconfirmed(read):
    change = {"x3": DATA.x3.map({0: "a", 1: "b"}).mask(ROW < 20, "Unknown")}
    assert "Unknown" in notes(read(change)[10:])
    assert "Unknown" not in notes(read(change)[20:]) + notes(read(change, keep_values="Unknown"))


def test_a_label_spelled_like_a_gap_is_doubted_once(tmp_path):
    labelled = pd.Categorical.from_codes(ROW % 3, ["Low", "High", "N/A"])
    DATA.assign(x3=labelled).to_stata(tmp_path / "a.dta", write_index=False)
    data = bp.read_table(tmp_path / "a.dta")
    assert bp.Study(data, **ROLES).missing == {}
    assert sum("'N/A'" in line for line in notes(data).split("\n")) == 1


def test_a_note_on_the_file_says_so_once_rows_are_left_out(read):
    data = read({}, end="Source: registry\n")
    assert notes(data).startswith("Left out as notes")
    assert notes(data[:100]).startswith("When the whole file was read: Left out as notes")


def as_released(data):
    """The table as release 0.6.1 would have stored it, with only the texts of its notes."""
    stored = data.copy()
    released = ("column", "text", "warning", "rows", "values", "needs", "uncounted", "gaps")
    entries = data.attrs["bayes_psmi"]["notes"]
    entries = [{key: x for key, x in entry.items() if key in released} for entry in entries]
    stored.attrs = {"bayes_psmi": data.attrs["bayes_psmi"] | {"notes": entries}}
    return stored


@pytest.fixture
def untidy(read):
    x1 = DATA.x1.mask(ROW == 0, 998).mask(ROW == 1, 999)
    return read({"x1": x1, "x2": DATA.x2.mask(ROW == 5)}, end="Source: registry\n")


@pytest.mark.parametrize("first", [0, 1, 2, 6])
def test_a_table_stored_with_only_the_texts_gives_the_same_notes(untidy, first):
    assert notes(as_released(untidy)[first:]) == notes(untidy[first:]) != ""


@pytest.mark.parametrize("stored", [pd.DataFrame.copy, as_released])
def test_the_readers_counts_can_be_withheld(untidy, stored):
    found = data_of(bp.Study(stored(untidy), **ROLES)).notes
    (note,) = (note for note in found if "read as missing (1 cell)" in note.text)
    withheld = Voice(withholds=True).say(note.message)
    assert "[withheld]" in withheld
    assert not re.search(r"\b1\b|\bcell\b", withheld)
