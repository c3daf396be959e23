"""Sampling weights enter every figure of the tables and plots, and none of their counts."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_psmi as bp
from tests.cohorts import paper_cohort

TERMS = "x1 + I(x1**2) + x3 + cost"
DATA = paper_cohort(300, gaps=False).assign(
    cost=lambda d: np.exp(d.x2), w=lambda d: np.digitize(d.x2, [-1.5, 0, 1])
)


@cache
def weighted(scale=1.0):
    return bp.analyze(DATA.assign(w=scale * DATA.w), "z", "y", TERMS, sampling_weights="w")


@cache
def repeated():
    return bp.analyze(DATA.loc[DATA.index.repeat(DATA.w)].reset_index(drop=True), "z", "y", TERMS)


def plotted(result):
    """The heights of the overlap plot's bars, and the balance plot's points by their labels."""
    overlap, (balance,) = bp.plot_overlap(result), bp.plot_balance(result).axes
    bars = [patch.get_data().values for axes in overlap.axes for patch in axes.patches]
    points = np.transpose([line.get_xdata() for line in balance.lines[:2]])
    names = [text.get_text() for text in balance.get_yticklabels()]
    pyplot.close("all")
    return np.array([np.trim_zeros(x) for x in bars], object), pd.DataFrame(points, names)


def test_rescaling_the_weights_changes_nothing():
    for style in ("numbers", "journal"):
        pd.testing.assert_frame_equal(*(bp.table_one(weighted(k), style=style) for k in (1, 977.3)))
    (bars, points), (other_bars, other_points) = plotted(weighted(1)), plotted(weighted(977.3))
    np.testing.assert_allclose(np.hstack(bars.tolist()), np.hstack(other_bars.tolist()))
    pd.testing.assert_frame_equal(points, other_points)


def test_whole_number_weights_give_the_figures_of_repeated_rows():
    ours, theirs = bp.table_one(weighted()), bp.table_one(repeated())
    pd.testing.assert_frame_equal(ours[["treated", "control"]], theirs[["treated", "control"]])
    ours, theirs = (bp.table_one(r, style="journal") for r in (weighted(), repeated()))
    for stage in (slice(1, 4), slice(5, 8)):
        own, other = (table.loc["cost, median (IQR)"].iloc[0, stage] for table in (ours, theirs))
        assert own.tolist() == other.tolist()
    (bars, points), (other_bars, other_points) = plotted(weighted()), plotted(repeated())
    np.testing.assert_allclose(np.hstack(bars.tolist()), np.hstack(other_bars.tolist()))
    # The variance of a share, unlike that of a quantity, does not depend on the number of rows.
    np.testing.assert_allclose(points.loc["x3 = 1"], other_points.loc["x3 = 1"])


def test_the_balance_of_a_square_uses_the_weights():
    arms = [DATA[DATA.z == code] for code in (1, 0)]
    means = [np.average(arm.x1**2, weights=arm.w) for arm in arms]
    spread = np.sqrt(np.mean([np.cov(arm.x1**2, aweights=arm.w) for arm in arms]))
    shown = plotted(weighted())[1].loc["(x1^2)", 0]
    assert shown == pytest.approx(100 * abs(means[0] - means[1]) / spread)


def test_counts_are_of_the_rows_with_a_weight_and_the_tables_say_so():
    controls, table = DATA[(DATA.z == 0) & (DATA.w > 0)], bp.table_one(weighted())
    assert (DATA.w[DATA.z == 0] == 0).any()
    assert table["control_n"].tolist() == [len(controls), controls.x3.sum(), len(controls)]
    assert set(table["statistic"]) == {"weighted mean", "weighted percent"}
    journal = bp.table_one(weighted(), style="journal")["Sampling weights only", "Controls"]
    share = np.average(controls.x3, weights=controls.w)
    assert journal["x3 = 1", ""] == f"{controls.x3.sum():.0f} ({share:.1%})"
    assert journal["Participants (all counts are unweighted)", ""] == str(len(controls))
