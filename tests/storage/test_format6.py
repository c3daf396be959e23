"""Format 6 must open in every release. Later features add names to it, and old files migrate."""

import pytest

import bayes_psmi as bp
from bayes_psmi.io.saved.container import pack, unpack
from bayes_psmi.io.saved.old_notes import note_from_text
from bayes_psmi.messages import Voice
from bayes_psmi.results.result import analysis_of
from tests.storage.make_fixture import FOLDER
from tests.storage.released import assert_as_saved

FILE = FOLDER / "format6.nc"


def test_it_shows_what_it_showed_before_it_was_saved():
    assert_as_saved(FILE, ["x1", "beds"])


def edited(tmp_path, keys, value):
    """The file as a later release might have written it."""
    contents = unpack(FILE)
    part = contents.record
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    (tmp_path / "later.nc").write_bytes(pack(contents, []))
    return tmp_path / "later.nc"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "value", "named"),
    [
        (["treatment"], {"kind": "novel"}, "kind of treatment"),
        (["adjustment"], {"name": "novel", "ratio": 2}, "adjustment"),
        (["estimator", "name"], "novel", "estimator"),
        (["options", "estimand"], "novel", "estimand"),
        (["options", "variance"], "novel", "variance"),
        (["model", "families_used", "x1"], "novel", "family"),
        (["notes", "result", 0, "message"], [{"kind": "novel", "text": "3"}], "kind of field"),
        *(
            ([*part.split(), "novel"], 1, "option")
            for part in ("", "study", "options", "adjustment", "model", "model form")
        ),
    ],
)
def test_an_unknown_name_is_refused_by_name(tmp_path, keys, value, named):
    with pytest.raises(bp.InputError, match=f"has the {named} 'novel', from release .*Upgrade"):
        bp.load(edited(tmp_path, keys, value))


def test_a_note_may_have_any_code(tmp_path):
    later = bp.load(edited(tmp_path, ["notes", "result", 0, "code"], "novel"))
    assert later.notes == bp.load(FILE).notes


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 6))
def test_an_old_file_comes_back_whole_from_the_present_format(number, tmp_path):
    old = bp.load(FOLDER / f"format{number}.nc")
    again = bp.load(bp.save(old, tmp_path / "again.nc"))
    assert str(again) == str(old)
    assert analysis_of(again).notes == analysis_of(old).notes
    assert analysis_of(again).options == analysis_of(old).options


def test_an_old_note_gets_its_fields_and_the_code_that_a_report_goes_by():
    text = "No horizon was given, so it is 4.5. Set your own with horizon=."
    assert note_from_text(text, False).code == "default_horizon"
    text = "'beds 2' is constant within the clusters, so its value fills in 3 missing values."
    note = note_from_text(text, False)
    assert (note.code, note.text) == ("cluster_level_column", text)
    assert note.message.about("column") == ["beds 2"]
    assert Voice(withholds=True).say(note.message) == text.replace("3", "[withheld]")
