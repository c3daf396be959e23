import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayes_psmi as bp
from bayes_psmi import reporting as plots
from bayes_psmi.reporting.style import label, styled
from bayes_psmi.reporting.weighting_plots import balance_pages
from bayes_psmi.tables.view import View
from tests.cohorts import ROLES, altered, estimate_on, fixed_frames, paper_cohort
from tests.reporting import results

PLOTS = ["forest", "balance", "overlap", "missingness", "imputations", "trace", "rank"]


def drawn_text(figure):
    image = io.BytesIO()
    with styled():
        figure.savefig(image, format="svg")
    texts = ElementTree.fromstring(image.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return " ".join("".join(text.itertext()) for text in texts)


@pytest.mark.filterwarnings("error::UserWarning:matplotlib")
@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_fits_its_figure_is_current_and_leaves_the_settings(name):
    result, opened = results.hostile(), pyplot.get_fignums()
    with matplotlib.rc_context({"font.size": 31}):
        settings = dict(matplotlib.rcParams)
        figure = getattr(plots, f"plot_{name}")(result)
        assert dict(matplotlib.rcParams) == settings
    assert isinstance(figure, Figure)
    assert pyplot.get_fignums() == [*opened, figure.number]
    assert pyplot.gcf() is figure
    assert figure._repr_png_().startswith(b"\x89PNG")
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_refuses_what_is_not_a_result(name):
    with pytest.raises(bp.InputError, match="Expected the Result"):
        getattr(plots, f"plot_{name}")(paper_cohort(20))


@pytest.mark.parametrize("name", ["imputations", "trace", "rank"])
def test_plots_of_imputations_say_when_there_are_none(name):
    with pytest.raises(bp.InputError, match="Nothing was imputed"):
        getattr(plots, f"plot_{name}")(results.without_gaps())


def test_labels_are_drawn_as_written():
    assert "_new $a$" in drawn_text(plots.plot_overlap(results.hostile()))
    text = drawn_text(plots.plot_balance(results.hostile()))
    assert results.MATHS + " = _blue" in text
    assert r"a\x1b[31mb" in text


@pytest.mark.parametrize("lines", [1, 2, 3])
def test_a_long_label_keeps_both_ends(lines):
    shown = label(f"first {results.LONG} last", 30, lines).split("\n")
    assert (shown[0][:5], shown[-1][-4:], len(shown)) == ("first", "last", lines)
    assert max(map(len, shown)) <= 30


def test_the_forest_plot_draws_the_summary():
    result = results.from_frames()
    for axes, measure in zip(plots.plot_forest(result).axes, ["RD", "RR", "OR"], strict=True):
        table = result.summary().xs(measure, level="measure")
        *marks, null = (line.get_xdata() for line in axes.lines)
        np.testing.assert_allclose(marks[::2], table[["lower", "upper"]])
        np.testing.assert_allclose(np.ravel(marks[1::2]), table["estimate"])
        assert (null[0], axes.get_xscale()) == ((0, "linear") if measure == "RD" else (1, "log"))
        assert [t.get_text().split(":")[0] for t in axes.get_yticklabels()] == list(table.index)


def test_the_love_plot_draws_each_terms_mean_and_range():
    result = results.from_frames()
    axes = plots.plot_balance(result).axes[0]
    names = [tick.get_text().removesuffix(" = 1") for tick in axes.get_yticklabels()]
    table = bp.balance(result).summary().loc[names]
    assert table["before"].is_monotonic_decreasing
    for k, when in enumerate(["before", "after"]):
        np.testing.assert_allclose(axes.lines[k].get_xdata(), table[when])
        ends = [segment[1, 0] for segment in axes.collections[k].get_segments()]
        np.testing.assert_allclose(ends, table[f"{when}_worst"])


def test_seventy_terms_neither_collide_nor_go_missing_between_pages():
    rng = np.random.default_rng(0)
    names = [f"{k} {results.LONG[: k % 7 * 20]}".strip() for k in range(70)]
    data = pd.DataFrame(rng.normal(size=(600, 70)), columns=names)
    data[["z", "y"]] = rng.integers(2, size=(600, 2))
    pages, shown = balance_pages(View.of(bp.analyze(data, "z", "y", names)), 7), []
    for page in pages:
        page.draw_without_rendering()
        ticks = page.axes[0].get_yticklabels()
        boxes = np.array([tick.get_window_extent().intervaly for tick in ticks])
        assert (boxes[1:, 1] <= boxes[:-1, 0]).all()
        assert page.get_figheight() < 8.5
        shown += [int(tick.get_text().split()[0]) for tick in ticks]
    assert sorted(shown) == list(range(70))


def test_the_overlap_plot_is_the_mean_histogram_of_statsmodels_scores():
    result = results.from_frames()
    before, after = plots.plot_overlap(result).axes
    edges, expected = before.patches[0].get_data().edges, []
    for frame in map(result.imputations.completed, range(8)):
        e, z = smf.logit("z ~ x1 + x2 + x3", frame).fit(disp=0).predict(), frame.z
        weights = (z, z - 1, z, (z - 1) * e / (1 - e))
        expected.append([np.histogram(e, edges, weights=w / abs(w.sum()))[0] for w in weights])
    drawn = [patch.get_data().values for patch in (*before.patches, *after.patches)]
    np.testing.assert_allclose(drawn, 100 * np.mean(expected, axis=0), atol=1e-4)
    np.testing.assert_allclose(np.abs(drawn).sum(axis=1), 100)


def test_rare_patterns_of_missingness_are_shown_together():
    data = paper_cohort(200, gaps=False)
    data.loc[:29, "x1"] = data.loc[20:41, "x3"] = data.loc[[0, 100], "x2"] = np.nan
    top, grid = plots.plot_missingness(estimate_on(data, fixed_frames(data))).axes
    assert [bar.get_height() for bar in top.patches] == [157, 19, 12, 10, 2]
    names = dict(zip(grid.get_yticks(), grid.get_yticklabels(), strict=True))
    missing = {(x, names[y].get_text()) for x, y in grid.lines[1].get_xydata()}
    assert missing == {(1, "x1"), (2, "x3"), (3, "x1"), (3, "x3"), (4, "x2")}
    assert [tick.get_text() for tick in grid.get_xticklabels()] == ["other"]


def test_data_without_gaps_are_said_to_have_none():
    assert "No values are missing" in drawn_text(plots.plot_missingness(results.without_gaps()))


def test_observed_and_imputed_values_are_drawn_apart():
    data = paper_cohort(300)
    frames = [frame.assign(x1=data.x1.fillna(frame.x1 + 1)) for frame in fixed_frames(data)]
    numbers, levels = plots.plot_imputations(estimate_on(data, frames)).axes
    stacked, gaps = pd.concat(frames), pd.concat([data.isna()] * len(frames))
    observed, _, imputed = (patch.get_data() for patch in numbers.patches)
    bins = [-np.inf, *observed.edges[1:-1], np.inf]
    for drawn, values in ((observed, data.x1.dropna()), (imputed, stacked.x1[gaps.x1.values])):
        np.testing.assert_allclose(drawn.values, 100 * np.histogram(values, bins)[0] / len(values))
    assert levels.patches[1].get_width() == pytest.approx(100 * data.x3.mean())
    share = levels.collections[0].get_segments()[1][0, 0]
    assert share == pytest.approx(100 * stacked.x3[gaps.x3.values].mean())


def test_the_histogram_does_not_give_away_an_extreme_value():
    drawn = []
    for outlier in (8.0, 15.0):
        data = paper_cohort(300)
        frames = fixed_frames(data)
        row = data.x1.idxmax()
        for frame in (data, *frames):
            frame.loc[row, "x1"] = outlier
        axes = plots.plot_imputations(estimate_on(data, frames, ROLES)).axes[0]
        drawn.append([*axes.patches[0].get_data().values, *axes.get_xlim()])
    assert drawn[0] == drawn[1]


def test_the_trace_is_each_chains_effect():
    result = results.sampled()
    drawn = [line.get_ydata() for line in plots.plot_trace(result).axes[0].lines]
    np.testing.assert_allclose(drawn, result.draws["estimate"].sel(measure="RD"))


@pytest.mark.parametrize(
    ("draws", "leaves"),
    [
        (np.arange(60.0)[None], True),
        (np.random.default_rng(0).normal(size=(2, 100)) + np.array([[0], [1.5]]), True),
        (np.random.default_rng(0).normal(size=(4, 100)), False),
        (np.random.default_rng(0).integers(2, size=(4, 100)), False),
    ],
    ids=["drift", "two chains apart", "independent", "tied"],
)
def test_only_chains_that_disagree_leave_the_rank_envelope(draws, leaves):
    effects = xr.Dataset({"estimate": (("chain", "draw", "measure"), draws[..., None])})
    result = altered(results.sampled(), draws=effects.assign_coords(measure=["RD"]))
    axes = plots.plot_rank(result).axes[0]
    envelope = np.abs(axes.collections[0].get_paths()[0].vertices[:, 1]).max()
    assert (max(np.abs(line.get_ydata()).max() for line in axes.lines) > envelope) == leaves


def test_a_rank_plot_of_too_few_draws_is_refused():
    data = paper_cohort(300)
    with pytest.raises(bp.InputError, match="Use more draws"):
        plots.plot_rank(estimate_on(data, fixed_frames(data, m=7)))


def test_pyplot_saves_the_plot(tmp_path):
    plots.plot_balance(results.without_gaps())
    pyplot.savefig(tmp_path / "plot.png")
    assert pyplot.imread(tmp_path / "plot.png")[..., :3].std() > 0.05


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("forest", {}),
        ("balance", {}),
        ("trace", {}),
        ("rank", {}),
        ("imputations", {"columns": "x1"}),
    ],
)
def test_a_plot_of_one_panel_draws_on_the_axes_that_it_is_given(name, options):
    figure, (other, ax) = pyplot.subplots(2)
    assert getattr(plots, f"plot_{name}")(results.sampled(), ax=ax, **options) is figure
    assert (ax.has_data(), other.has_data(), figure.legends) == (True, False, [])
    assert pyplot.get_fignums() == [figure.number]


def test_bad_options_are_refused_and_leave_no_figure():
    result = results.from_frames()
    for plot, options, message in [
        (plots.plot_balance, {"ax": "left"}, "one matplotlib Axes"),
        (plots.plot_forest, {"measure": "MD"}, "measure='MD'"),
        (plots.plot_imputations, {"columns": "x2"}, "columns='x2'"),
        (plots.plot_imputations, {"ax": Figure().subplots()}, "Only one column can be drawn"),
    ]:
        with pytest.raises(bp.InputError, match=message):
            plot(result, **options)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(("backend", "left_open"), [("inline", 0), ("agg", 1)])
def test_a_notebook_that_has_shown_a_plot_has_none_left_to_show(monkeypatch, backend, left_open):
    figure = plots.plot_forest(results.without_gaps())
    monkeypatch.setattr(matplotlib, "get_backend", lambda: backend)
    figure._repr_mimebundle_(include=None, exclude=None)
    assert len(pyplot.get_fignums()) == left_open


def test_the_love_plot_leads_with_the_variables_and_then_has_the_terms():
    data = paper_cohort(300, gaps=False)
    result = bp.analyze(data, "z", "y", "ns(x1, df=2) + x2")
    axes = plots.plot_balance(result, labels={"x1": "Age"}).axes[0]
    names = [tick.get_text() for tick in axes.get_yticklabels()]
    assert (set(names[:2]), len(names)) == ({"Age", "x2"}, 4)
    before, after = (dict(zip(names, line.get_xdata(), strict=True)) for line in axes.lines[:2])
    arms = data.groupby("z").x1
    assert before["Age"] == pytest.approx(100 * np.ptp(arms.mean()) / np.sqrt(arms.var().mean()))
    expected = bp.balance(result).summary().loc["ns(x1, df=2)[2]", "after"]
    assert after["Age, spline term 2"] == pytest.approx(expected)


def test_the_forest_plot_has_only_computed_methods_with_even_decimals():
    result = results.hostile()
    computed = result.summary()["estimate"].xs("MD", level="measure").dropna()
    (axes,) = plots.plot_forest(result).axes
    assert "MIps" not in computed
    assert [t.get_text().split(":")[0] for t in axes.get_yticklabels()] == list(computed.index)
    texts = " ".join(tick.get_text() for tick in axes.child_axes[0].get_yticklabels())
    assert len({len(digits) for digits in re.findall(r"\.(\d+)", texts)}) == 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_rounded_value_has_its_own_bar(dtype):
    data = paper_cohort(600)
    data["x1"] = (1.2 + 0.3 * data.x1).round(1).astype(dtype)
    axes = plots.plot_imputations(estimate_on(data, fixed_frames(data)), columns="x1").axes[0]
    heights, edges, _ = axes.patches[0].get_data()
    tenths = (10 * data.x1.dropna().astype(float)).round()
    for tenth in range(8, 17):
        bar = np.searchsorted(edges, tenth / 10) - 1
        assert heights[bar] == pytest.approx(100 * (tenths == tenth).mean())
