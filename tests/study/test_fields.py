"""Each note and refusal about the data has its code, and can withhold all that it counts."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.messages import Voice, message_of
from tests.study.said import cohort, study_of

DATA = cohort(600)
ROW = np.arange(600)
SMOKES = ROW % 3 == 0
SMOKER = pd.Series(np.where(SMOKES, "yes", "no"))
CIGS = pd.Series(np.where(SMOKES, 1 + ROW % 7, 0.0))
SMOKING = {"confounders": ["age", "smoker", "cigs"]}
APPLIES = {"applies": {"cigs": "smoker == 'yes'"}}
SITE = pd.Series(list("abcdef" * 100))
LEVELS = {"confounders": ["age", "site"]}

NOTES = {
    "outlier": ({"bmi": DATA.bmi.mask(ROW == 7, 275.0)}, {}),
    "possible_missing_code": ({"bmi": DATA.bmi.mask(ROW == 7, 999)}, {}),
    "status_codes": ({"y": ROW % 3}, {}),
    "single_value": ({"bmi": np.where(SMOKES, 1, np.nan)}, {}),
    "numbers_as_text": ({"site": (ROW % 4).astype(str)}, LEVELS),
    "similar_levels": ({"site": SITE.replace("b", "A")}, LEVELS),
    "unused_level": ({"site": pd.Categorical(SITE, list("abcdefg"))}, LEVELS),
    "level_in_one_arm": ({"site": SITE.mask(ROW == 7, "g")}, LEVELS),
    "mostly_missing": ({"bmi": DATA.bmi.where(ROW < 30)}, {}),
    "unobserved_in_arm": ({"bmi": DATA.bmi.where(DATA.z == 1)}, {}),
    "one_sided_gaps": ({"bmi": DATA.bmi.mask((DATA.z == 1) & SMOKES)}, {}),
    "never_observed": ({"smoker": SMOKER, "cigs": CIGS.where(SMOKES)}, SMOKING),
    "structural_zero": ({"smoker": SMOKER.mask(ROW < 5), "cigs": CIGS.mask(ROW == 0)}, SMOKING),
    "not_applicable": ({"smoker": SMOKER, "cigs": CIGS.mask(ROW == 1)}, SMOKING | APPLIES),
    "inferred_condition": ({"smoker": SMOKER.mask(ROW == 1), "cigs": CIGS}, SMOKING | APPLIES),
    "ambiguous_condition": (
        {"smoker": SMOKER.mask(ROW == 1), "cigs": CIGS.mask(ROW % 6 == 0, 0)},
        SMOKING | APPLIES,
    ),
    "unadjusted_condition": ({"smoker": SMOKER, "cigs": CIGS}, {"confounders": "cigs"} | APPLIES),
    "detection_limit": ({"bmi": DATA.bmi.astype(object).mask(SMOKES, "<20")}, {}),
    "none_censored": ({}, {}),
    "derived_column": ({"bmi": DATA.age.mask(ROW == 7) * 2}, {}),
    "redundant_term": ({"bmi": DATA.age * 2}, {}),
    "near_collinearity": ({"bmi": DATA.age + DATA.bmi / 1000}, {}),
    "few_clusters": ({"site": SITE}, {"cluster": "site"}),
    "missing_label": ({"site": SITE.replace("a", "NA")}, {"cluster": "site"}),
    "nested_clusters": ({"site": SITE, "half": ROW < 300}, {"cluster": "site", "strata": "half"}),
    "cluster_level_column": (
        {"site": SITE, "bmi": np.where(ROW, ROW % 6, np.nan)},
        {"cluster": "site"},
    ),
    "imputed_by_cluster": (
        {"site": SITE, "bmi": np.where(ROW % 6, ROW % 6, np.nan)},
        {"cluster": "site"},
    ),
    "unobserved_in_clusters": (
        {"site": SITE, "bmi": DATA.bmi.mask(SITE == "a")},
        {"cluster": "site"},
    ),
    "zero_weights": ({"w": 1.0 * (ROW > 0)}, {"sampling_weights": "w"}),
}
REFUSALS = {
    "1 infinite value": ({"bmi": DATA.bmi.mask(ROW == 7, np.inf)}, {}),
    "1 value outside": ({"bmi": DATA.bmi.mask(ROW == 7, 75)}, {"bounds": {"bmi": (0, 70)}}),
    "1 other row": ({"smoker": SMOKER, "cigs": CIGS.mask(ROW == 7, 5)}, SMOKING | APPLIES),
    "undefined in 1 row": ({"bmi": DATA.bmi.mask(ROW == 7, 0)}, {"confounders": "log(bmi)"}),
    "observed range": ({}, {"confounders": "ns(bmi, knots=[99])"}),
    "missing in 1 row": ({"site": SITE.mask(ROW == 7)}, {"cluster": "site"}),
    "negative in 1 row": ({"w": np.where(ROW == 7, -1, 1)}, {"sampling_weights": "w"}),
    "600 different labels": ({"bmi": [f"p{row}" for row in ROW]}, {}),
}
# Numbers that are the same whatever the data, and the treatment's levels.
FIXED = r"always 0|is [01]\b|weight of 0|counting from 0|log\(x \+ 1\)|knots=\[99\]"


def assert_nothing_is_counted(message):
    withheld = Voice(withholds=True).say(message)
    assert not re.search(r"\d", re.sub(FIXED, "", withheld)), withheld
    assert not re.search(r"\[withheld\] (?!in )(\w+ )?(row|value|cluster)\b", withheld), withheld


@pytest.mark.parametrize("code", NOTES)
def test_a_note_has_its_code_and_can_withhold_its_figures(code):
    change, roles = NOTES[code]
    limits = {"detection_limits": "bmi"} if code in ("detection_limit", "none_censored") else {}
    notes = study_of(DATA.assign(**change), **roles, **limits).notes
    assert code in [note.code for note in notes]
    for note in notes:
        assert_nothing_is_counted(note.message)


@pytest.mark.parametrize("copies", [DATA, DATA[:30]])
def test_the_number_and_positions_of_copies_can_be_withheld(copies):
    (note,) = study_of(pd.concat([DATA, copies])).notes
    assert note.code == "repeated_rows"
    assert_nothing_is_counted(note.message)


def test_the_number_of_outliers_cannot_be_read_from_a_withheld_list():
    def withheld(rows):
        (note,) = study_of(DATA.assign(bmi=DATA.bmi.mask(rows > ROW, 275.0))).notes
        return Voice(withholds=True).say(note.message)

    assert withheld(1) == withheld(3)


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_can_withhold_its_figures(words):
    change, roles = REFUSALS[words]
    with pytest.raises(bp.InputError, match=words) as raised:
        study_of(DATA.assign(**change), **roles)
    assert_nothing_is_counted(message_of(raised.value))


@pytest.mark.parametrize("option", ["cluster", "strata", "sampling_weights"])
def test_a_refusal_of_the_design_names_its_option_in_a_field(option):
    with pytest.raises(bp.InputError, match="is missing in 1 row") as raised:
        study_of(DATA.assign(w=CIGS.mask(ROW == 7)), **{option: "w"})
    assert message_of(raised.value).about("option") == [option, "eligible"]
