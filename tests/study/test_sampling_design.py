"""Clusters, strata and sampling weights: invariants, notes and bad input."""

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests import oracles
from tests.cohorts import ROLES, estimate_on, fixed_frames, survey_cohort, with_gaps

pytestmark = pytest.mark.usefixtures("no_sampling")
DATA = survey_cohort()
ANALYSES = pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ATO"},
        {"augment": True, "weighting": "cbps"},
        {"outcome": "level", "weighting": "entropy", "estimand": "ATT"},
        {"outcome": "visits", "person_time": "years"},
        {"outcome": "cause", "event": 1, "time": "time", "horizon": 3, "censoring": "x1"},
    ],
)


def analyse(data=DATA, **options):
    return bp.analyze(data, **ROLES | options)


def mite(data=DATA, **options):
    return analyse(data, **options).summary().loc["MIte", ["estimate", "se"]]


@ANALYSES
def test_one_row_for_each_cluster_changes_the_variance_by_n_over_n_less_1(options):
    n = len(DATA)
    clustered = mite(DATA.assign(row=range(n)), cluster="row", **options)
    np.testing.assert_allclose(clustered, mite(**options) * [1, np.sqrt(n / (n - 1))], rtol=1e-7)


@ANALYSES
def test_whole_number_weights_give_the_analysis_of_the_repeated_rows(options):
    # Repeating a row ties its time, which the model of censoring heeds. These are tied already.
    data = DATA.assign(weight=1 + DATA.index % 3, time=np.minimum(np.ceil(DATA.time), 4))
    weighted = mite(data, sampling_weights="weight", cluster="site", **options)
    repeated = mite(data.loc[data.index.repeat(data.weight)], cluster="site", **options)
    np.testing.assert_allclose(weighted, repeated, rtol=1e-6)


@ANALYSES
@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_rescaling_the_weights_changes_nothing(options, factor):
    options = options | {"sampling_weights": "weight", "truncate": 0.95}
    rescaled = mite(DATA.assign(weight=factor * DATA.weight), **options)
    np.testing.assert_allclose(rescaled, mite(**options), rtol=1e-7)


@ANALYSES
def test_a_weight_of_0_leaves_a_row_out(options):
    data = DATA.assign(weight=DATA.weight * DATA.x3)
    options = options | {"sampling_weights": "weight"}
    np.testing.assert_allclose(mite(data, **options), mite(data[data.x3 == 1], **options), 1e-6)


def test_a_term_that_only_rows_without_weight_vary_gets_no_coefficient_to_report():
    result = analyse(DATA.assign(weight=DATA.x3), sampling_weights="weight")
    for each in (result, bp.regress(result, "y ~ z + x3")):
        assert "'x3' is constant, so it is left out of the model." in each.notes
    data = with_gaps(DATA, "x1").assign(weight=DATA.x3)
    result = estimate_on(data, fixed_frames(data), ROLES | {"sampling_weights": "weight"})
    assert any("'x3' cannot be distinguished from the other terms" in note for note in result.notes)
    with pytest.raises(
        bp.InputError, match="'x3' cannot be distinguished from the formula's other"
    ):
        bp.regress(result, "y ~ z + x3")


def test_strata_alone_have_the_rows_as_their_units():
    data = DATA[:100]
    table = analyse(data, strata="region").summary().loc["MIte"]
    analysis = oracles.pipeline(data, "y", ROLES["confounders"], table.index)
    totals = oracles.influences(analysis, np.ones(100))
    np.testing.assert_allclose(table.se**2, oracles.survey_variance(totals, data.region), 1e-6)
    np.testing.assert_allclose((table.upper - table.estimate).RD, 1.984984 * table.se.RD, 1e-6)


def test_cluster_labels_that_repeat_across_strata_are_different_clusters():
    design = {"cluster": "site", "strata": "region"}
    renumbered = DATA.assign(site=(DATA.site // 4).map("psu {}".format))
    np.testing.assert_allclose(mite(renumbered, **design), mite(**design), rtol=1e-9)
    assert any("40 in all" in note for note in analyse(renumbered, **design).notes)


def test_clusters_of_one_row_or_one_arm_count_like_any_other():
    data = DATA.assign(
        site=np.where(DATA.index < 5, 100 + DATA.index, 2 * (DATA.site % 8) + DATA.z)
    )
    table = mite(data, cluster="site")
    analysis = oracles.pipeline(data, "y", ROLES["confounders"], table.index)
    totals = oracles.influences(analysis, np.ones(len(data)), data.site)
    np.testing.assert_allclose(table.se**2, oracles.survey_variance(totals, np.zeros(21)), 1e-6)


def test_nullable_dtypes_give_the_same_result():
    design = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}
    pd.testing.assert_frame_equal(mite(DATA.convert_dtypes(), **design), mite(**design))


def test_pooling_starts_from_the_designs_degrees_of_freedom():
    data = with_gaps(DATA, "x1")
    result = estimate_on(data, fixed_frames(data), ROLES | {"cluster": "site", "strata": "region"})
    q, u = (result.draws[name].sel(measure="RD").values for name in ("estimate", "variance"))
    share = 1.25 * q.var(ddof=1) / (u.mean() + 1.25 * q.var(ddof=1))
    expected = 1 / (share**2 / 3 + 39 / (37 * 36 * (1 - share)))
    assert result.summary().df["MIte", "RD"] == pytest.approx(expected)


def test_only_few_clusters_are_doubted():
    assert not any("clusters" in text for text in analyse(cluster="site").warnings)
    assert any("only 4 clusters" in text for text in analyse(cluster="region").warnings)


def test_a_gap_in_a_column_of_the_cluster_takes_the_clusters_value():
    options = {"confounders": ["x1", "beds"], "cluster": "site"}
    data = DATA.assign(beds=DATA.beds.mask(DATA.site.duplicated() & (DATA.index % 3 == 0)))
    pd.testing.assert_frame_equal(mite(data, **options), mite(**options))
    assert data.beds.isna().any()


FIFTH = DATA.index == 5


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"site": DATA.site.mask(FIFTH)}, "cluster='site' is missing in 1 row"),
        ({"site": DATA.site.astype(str).mask(FIFTH, " ")}, "cluster='site' is missing"),
        ({"region": DATA.region.mask(FIFTH)}, "strata='region' is missing"),
        ({"weight": DATA.weight.mask(FIFTH)}, "sampling_weights='weight' is missing"),
        ({"weight": DATA.weight.mask(FIFTH, -1)}, "is negative"),
        ({"weight": DATA.weight.mask(FIFTH, np.inf)}, "infinite"),
        ({"weight": 0}, "0 in every row"),
        ({"weight": DATA.z}, "is 0 wherever 'z' is 0"),
        ({"weight": "heavy"}, "must hold numbers"),
        ({"region": DATA.region.mask(DATA.site == 0, 9)}, "'9' has only one cluster"),
        ({"site": 1, "region": 1}, "the same in every row"),
        ({"z": 1 * (DATA.site == 0)}, "are in one cluster"),
    ],
)
def test_bad_input_is_refused_before_sampling(columns, message):
    design = {"cluster": "site", "strata": "region", "sampling_weights": "weight"}
    with pytest.raises(bp.InputError, match=message):
        analyse(with_gaps(DATA, "x1").assign(**columns), **design)


@pytest.mark.parametrize("outside", ["a", "c"])
def test_a_level_outside_the_domain_gets_no_coefficient_when_there_are_gaps(outside):
    full = DATA.assign(group=np.array(list("abc"))[DATA.index % 3])
    full["weight"] *= full.group != outside
    data, formula = with_gaps(full, "x1"), "z + group + x1"
    roles = ROLES | {"confounders": ["x1", "group"], "sampling_weights": "weight"}
    result = estimate_on(data, [full, full], roles)
    alone = bp.analyze(full[full.group != outside], **roles)
    ours, expected = (bp.regress(each, formula).summary().estimate for each in (result, alone))
    assert list(ours.index) == list(expected.index)
    np.testing.assert_allclose(ours, expected, rtol=1e-6)
