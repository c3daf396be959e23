"""Rows with a sampling weight of 0 affect nothing but the design and the imputation."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.reporting.content import Picture
from bayes_psmi.reporting.document import build, request_for
from bayes_psmi.study.reading import reading_by_domain
from tests.cohorts import fixed_frames, survey_cohort, with_gaps

DATA = survey_cohort(600).assign(group=lambda d: np.array(list("abc"))[d.index % 3])
INSIDE = (DATA.x2 < 0.8) & (DATA.region < 3) & (DATA.site != 0)
DATA["weight"] *= INSIDE
DESIGN = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}
TERMS = "ns(x1, df=3) + x2 + x3 + group"
OUTCOMES = pytest.mark.parametrize(
    "options",
    [
        {"outcome": "y", "weighting": "entropy"},
        {"outcome": "level", "truncate": 0.95},
        {"outcome": "visits", "person_time": "years"},
        {"outcome": "cause", "time": "time", "event": 1, "censoring": "beds"},
    ],
)


def scrambled(data):
    rng, other = np.random.default_rng(0), data.copy()
    for name in data.columns.difference(list(DESIGN.values())):
        junk = ["?", None] if name == "group" else [-999, 0.5, 2, 1e6, np.nan]
        other[name] = data[name].where(INSIDE, rng.choice(junk, len(data)))
    return other


def everything_said(data, options, **design):
    result = bp.analyze(data, "z", confounders=TERMS, **design, **options)
    further = [bp.subgroups(result, "urban")]
    if "censoring" not in options:
        further.append(bp.regress(result, "z + ns(beds, df=2)"))
    said = [str(x) for x in (result, result.notes, result.study, bp.balance(result), *further)]
    for section in build(request_for(result, further)).sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                texts = block.figure.findobj(lambda artist: hasattr(artist, "get_text"))
                block = dataclasses.replace(block, figure=[x.get_text() for x in texts])
            said.append(str(block))
    return [*said, bp.table_one(result).round(8).to_string()]


@OUTCOMES
def test_nothing_that_is_said_depends_on_the_rows_outside(options):
    said = everything_said(scrambled(DATA), options, **DESIGN)
    assert said == everything_said(DATA, options, **DESIGN)


@OUTCOMES
def test_without_clusters_the_rows_outside_might_as_well_be_deleted(options):
    kept, deleted = (
        everything_said(data, options, sampling_weights="weight")
        for data in (scrambled(DATA), DATA[INSIDE])
    )
    differing = [text for text in kept if text not in deleted]
    assert [text for text in differing if "sampling weight of 0" not in text] == []
    assert len(differing) == 4  # The printout, the notes twice, and the sentence on the design.


def test_the_degrees_of_freedom_are_the_clusters_less_the_strata_that_have_a_weight():
    def degf(rows):
        return DATA.site[rows & INSIDE].nunique() - DATA.region[rows & INSIDE].nunique()

    result = bp.analyze(DATA, "z", "level", ["x1"], **DESIGN)
    assert set(result.summary().df) == {degf(INSIDE)} == {26}
    assert set(bp.regress(result, "z").summary().df) == {26}
    groups = bp.subgroups(result, "region")
    table = groups.summary().xs("MD", level="measure")
    assert table.df.tolist() == [degf(DATA.region == k) for k in range(3)] == [8, 9, 9]
    np.testing.assert_allclose(
        table.upper - table.estimate, stats.t.isf(0.025, table.df) * table.se
    )
    assert groups.differences().df.tolist() == [17, 17]
    assert groups.interaction().df2.tolist() == [26]


def test_one_cluster_in_each_stratum_leaves_no_interval(tmp_path):
    data = DATA.assign(weight=1.0 * (DATA.site < 4))
    result = bp.analyze(data, "z", "y", ["x1"], **DESIGN)
    assert result.summary().lower.isna().all()
    assert any("no degrees of freedom" in text for text in result.warnings)
    bp.report(result, tmp_path / "report.html")


def test_imputing_leaves_a_third_treatment_as_it_is_and_counts_only_the_domain(tmp_path):
    data = with_gaps(DATA, "x1")
    data = data.assign(z=data.z.where(data.region < 3, 2), y=data.y.where(data.site != 0, 9))
    options = {"draws": 5, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    result = bp.analyze(data, "z", "y", ["x1", "x2"], **DESIGN, **options)
    assert result.summary().xs("RR", level="measure").estimate.notna().all()
    text, gaps = str(build(request_for(result)).sections), data.x1[INSIDE].isna()
    assert f"incomplete for x1 ({gaps.sum()} missing, {gaps.mean():.1%}), which" in text
    frames = [result.imputations.completed(k) for k in range(5)]
    pd.testing.assert_frame_equal(frames[0][["z", "y"]], data[["z", "y"]], check_dtype=False)
    again = bp.estimate(bp.Imputations.from_frames(result.study, frames))
    pd.testing.assert_series_equal(again.summary().estimate, result.summary().estimate)
    bp.save(result, tmp_path / "result.nc")
    assert str(bp.load(tmp_path / "result.nc")) == str(result)


def test_the_knots_are_the_domains_even_if_other_rows_are_imputed():
    data = with_gaps(DATA, "x1")
    frames, found = fixed_frames(data), []
    for rows in (data.index, data.index[INSIDE]):
        study = bp.Study(data.loc[rows], "z", "y", "x1 + ns(x2, df=3)", sampling_weights="weight")
        imputations = bp.Imputations.from_frames(study, [each.loc[rows] for each in frames])
        found.append(bp.estimate(imputations).summary()[["estimate", "se", "df"]])
    pd.testing.assert_frame_equal(*found)


def test_a_result_that_was_read_from_all_its_rows_opens_with_a_warning(tmp_path):
    data = with_gaps(DATA, "x1").assign(y=DATA.y.where(INSIDE, 2))
    with reading_by_domain(False):
        study = bp.Study(data, "z", "y", "x1 + ns(x2, df=3)", **DESIGN)
    result = bp.estimate(bp.Imputations.from_frames(study, fixed_frames(data)))
    result._internal.draws["size"].values[...] = np.bincount(data.z.astype(int))[::-1]
    bp.save(result, tmp_path / "result.nc")
    loaded = bp.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert "Run the analysis again" in loaded.warnings[-1]


def test_a_rule_fills_the_domains_cells_and_leaves_the_others():
    data = DATA.assign(dose=DATA.x1.abs().where(DATA.x3 == 1))
    roles = {"applies": {"dose": "x3 == 1"}, **DESIGN}
    result = bp.analyze(data, "z", "y", ["x3", "dose"], **roles)
    pd.testing.assert_series_equal(
        result.study.data.dose, data.dose.mask(INSIDE & (data.x3 == 0), 0)
    )
