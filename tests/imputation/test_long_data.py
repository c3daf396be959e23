"""The model of long data: its density against PyMC's and a hand-written one, and its chain."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import log_expit

import bayes_psmi as bp
from bayes_psmi.imputation.model.conditionals import log_conditionals
from bayes_psmi.imputation.model.longitudinal.forward import Forward
from bayes_psmi.imputation.sampler.moves.base import Phase
from bayes_psmi.imputation.sampler.moves.continuous_cells import (
    IndependenceMetropolis,
    OverRelaxation,
    griddy_gibbs,
    slice_cells,
)
from bayes_psmi.imputation.sampler.moves.runs import AncestralRuns
from bayes_psmi.imputation.sampler.pymc_link.parked import Bookmark
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.history_downstream import HistoryDownstream, children_of
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.imputation.cases import move_of, tuned
from tests.imputation.joint import Joint, gradient_of, log_density, snapshot
from tests.imputation.long_cases import LONG_CASES, long_cohort, long_model

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
RUN = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


@cache
def model_of(name):
    return long_model(**LONG_CASES[name])


@pytest.fixture(scope="module", params=LONG_CASES)
def joint(request):
    return Joint(model_of(request.param))


def density_of(state, index):
    submodel = state.structure.submodels[index]
    rows = None if submodel.counted is None else np.flatnonzero(submodel.counted)
    return Density(state, index, LogPrior(submodel), rows)


def each_group(state):
    for index, groups in enumerate(state.structure.cell_groups):
        for group in groups:
            yield index, group, HistoryDownstream.of(state, index, children_of(state, group), group)


def two_candidates(state, index, group, rng):
    """The cells as they are and some others, with the density of each under its own submodel."""
    own, scales = group.submodel, state.scales[index]
    eta, old = state.eta(index, own.gaps), state.targets[index][own.gaps]
    new = own.starting_cells(own.likelihood.draw(eta, scales, rng)).astype(old.dtype)
    cells = np.array([old, (new == 0) if (new == old).all() else new], old.dtype)
    return cells, np.array([own.likelihood.log_density(y, eta, scales) for y in cells])


def likelihood(state):
    """From a state that is built afresh, whatever the cells have done to this one."""
    fresh = snapshot(state)
    return sum(density_of(fresh, i)(theta).log_density for i, theta in enumerate(fresh.thetas))


@pytest.mark.pymc
def test_parameter_blocks_change_the_density_as_pymc_does(joint):
    state, other = joint.state(1), joint.state(2)
    for index, theta in enumerate(other.thetas):
        density, before = density_of(state, index), joint(state)
        change = log_density(density, theta) - log_density(density, state.thetas[index])
        state.set_parameters(index, theta)
        assert abs(change) > 0.01
        assert change == pytest.approx(joint(state) - before, abs=1e-7)


@pytest.mark.pymc
def test_cells_change_the_density_as_pymc_does(joint):
    state, rng = joint.state(1), np.random.default_rng(3)
    before = joint(state)
    for index, group, downstream in each_group(state):
        cells, own = two_candidates(state, index, group, rng)
        old, new = (downstream(cells) + own).sum(axis=1)
        downstream.commit(cells[1])
        assert abs(new - old) > 1e-6
        earlier, before = before, joint(state)
        assert new - old == pytest.approx(before - earlier, abs=1e-7)


@pytest.mark.pymc
def test_the_graph_of_sums_and_scores_has_the_gradient_that_nuts_needs():
    model = long_model("cumsum(lab)", families={"lab": "empirical"}, flexible=False)
    assert model.pymc.dlogp().ndim == 1


def test_the_cells_of_a_group_can_be_accepted_one_by_one(joint):
    state, rng = joint.state(1), np.random.default_rng(3)
    for index, group, downstream in each_group(state):
        cells, own = two_candidates(state, index, group, rng)
        choice, before = rng.random(cells.shape[1]) < 0.5, likelihood(state)
        changes = np.diff(downstream(cells) + own, axis=0)[0]
        downstream.choose(downstream.against(cells[1]), choice)
        assert changes[choice].sum() == pytest.approx(likelihood(state) - before, abs=1e-7)


def test_every_cell_is_in_one_group(joint):
    for submodel, groups in zip(
        joint.structure.submodels, joint.structure.cell_groups, strict=True
    ):
        assert sorted(row for group in groups for row in group.submodel.gaps) == list(submodel.gaps)


def test_some_of_a_groups_cells_have_the_likelihood_that_they_had_among_all(joint):
    state, rng = joint.state(1), np.random.default_rng(3)
    for index, group, downstream in each_group(state):
        cells = two_candidates(state, index, group, rng)[0]
        some = np.arange(cells.shape[1])[::2]
        np.testing.assert_allclose(
            downstream.take(some)(cells[:, some]), downstream(cells)[:, some]
        )


def test_the_gradient_is_the_densitys(joint):
    state, rng = joint.state(1), np.random.default_rng(4)
    for index, theta in enumerate(state.thetas):
        density, step = density_of(state, index), 1e-6 * rng.normal(size=theta.size)
        change = log_density(density, theta + step) - log_density(density, theta - step)
        assert change == pytest.approx(2 * gradient_of(density, theta) @ step, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("name", LONG_CASES)
def test_a_chain_keeps_its_histories_true_and_can_be_parked(name):
    chain = tuned(model_of(name), 14)
    state, fresh = chain.state, snapshot(chain.state)
    for key, values in fresh.values.items():
        np.testing.assert_allclose(state.values[key], values, atol=1e-9)
    np.testing.assert_allclose(state.x, fresh.x, atol=1e-9)
    np.testing.assert_allclose(state.all_linear, fresh.all_linear, atol=1e-8)
    chain.end_tuning()
    assert Bookmark.of(chain).moves.is_plain


def test_the_density_is_that_of_regressions_in_time_order_written_by_hand():
    model = long_model("x", families={"x": "normal"}, flexible=False, people=200)
    structure, state = model._specification.structure, Joint(model).state(1)
    d = model.study.data.assign(x=state.values["x"], a=state.values["a"])
    by_person, centre = d.groupby("id"), model.study.data["x"].mean()
    first, last = 1.0 * (d["t"] == 0), by_person["a"].shift(fill_value=0)
    raw = {
        "first period": first,
        "t": d["t"],
        "bend(t)": (d["t"] - 2) ** 2,
        "lag(a)": last,
        "periods(a)": by_person["a"].cumsum() - d["a"],
        "previous(x)": (by_person["x"].shift() - centre).fillna(0),
        "initial(x)": (by_person["x"].transform("first") - centre) * (1 - first),
        "x": d["x"],
        "first period:x": first * (d["x"] - centre),
        "lag(a):x": last * (d["x"] - centre),
        "a": d["a"],
    }
    design = structure.design
    assert sorted(design.names[1:]) == sorted(raw)
    x = np.array([np.ones(len(d)), *(raw[name] for name in design.names[1:])])
    x[1:] = (x[1:] - design.centre[1:, None]) / design.scale[1:, None]
    eta = [c @ x[: c.shape[1]] for c in state.coefficients]
    scaled = (d["x"] - centre) / model.study.data["x"].std(ddof=0)
    status = eta[2][:2] + (d["a"].to_numpy() - 0.5) * eta[2][2:]
    status = np.vstack([np.zeros(len(d)), status])
    is_lost = (by_person["t"].transform("max") == d["t"]) & (d["status"] == 0) & (d["t"] < 4)
    expected = [
        stats.norm.logpdf(scaled, eta[0][0], state.scales[0] * np.exp(eta[0][1])).sum(),
        log_expit((2 * d["a"] - 1) * eta[1][0]).sum(),
        (status - np.log(np.exp(status).sum(axis=0)))[d["status"], np.arange(len(d))].sum(),
        log_expit((2 * is_lost - 1) * eta[3][0])[(d["status"] == 0) & (d["t"] < 4)].sum(),
    ]
    expected[0] += len(d) * np.log(2 * np.pi) / 2
    assert list(structure.fitted) == ["x", "a", "status", "dropout"]
    for index, own in enumerate(expected):
        density, theta = density_of(state, index), state.thetas[index]
        assert density(theta).log_density - density.prior(theta)[0] == pytest.approx(own)
    used = [{design.names[j] for j in sub.filled % sub.width} for sub in structure.submodels]
    assert not used[0] & {"x", "a"}
    assert {"x", "lag(a)", "previous(x)"} <= used[1] - {"a"} == used[1]


def test_a_stored_draw_gives_each_discrete_cells_conditional():
    state = Joint(model_of("lags")).state(1)
    structure, values = state.structure, {x: state.values[x] for x in state.structure.columns}
    for name in ("flag", "a"):
        index = structure.parts[name][0]
        gaps, found = (
            structure.columns[name].gaps,
            log_conditionals(structure, name, values, state.thetas),
        )
        for k in range(0, gaps.size, 7):
            both = []
            for level in (0, 1):
                cells = {i: state.targets[i][x.gaps] for i, x in enumerate(structure.submodels)}
                cells[index][k] = level
                both.append(likelihood(State(structure, cells, state.thetas)))
            assert found[1, k] - found[0, k] == pytest.approx(both[1] - both[0], abs=1e-7)


def test_going_forward_gives_the_design_of_each_period(joint):
    state, structure = joint.state(1), joint.structure
    panel = structure.histories.panel
    forward = Forward(structure, structure.submodels, panel.people)
    for period, rows in enumerate(panel.at):
        at = np.minimum(panel.firsts + period, panel.lasts)
        forward.begin(
            {x: state.values[x][at] for x in structure.columns if x not in structure.fitted}
        )
        for name in structure.fitted:
            own = structure.first_part(name)
            used = own.filled % own.width
            counted = rows if own.counted is None else rows[own.counted[rows]]
            found = forward.design(own)[used][:, panel.person[counted]]
            np.testing.assert_allclose(found, state.x[used][:, counted], atol=1e-9)
            forward.now[name] = state.values[name][at]


@pytest.mark.parametrize("name", LONG_CASES)
def test_redrawing_runs_keeps_the_state_whole(name):
    chain = tuned(long_model(**LONG_CASES[name], share=0.5), 3)
    state, before = chain.state, chain.state.x.copy()
    for _ in range(10):
        move_of(chain.blocks[-1], AncestralRuns).step(Phase())
    assert (state.x != before).any()
    np.testing.assert_allclose(state.x, snapshot(state).x, atol=1e-9)
    np.testing.assert_allclose(state.all_linear, snapshot(state).all_linear, atol=1e-8)


def test_redrawing_runs_keeps_the_cells_where_single_updates_put_them():
    model = long_model("x + flag", families={"x": "normal"}, people=6000, share=0.6, periods=6)
    chain = tuned(model, 25)
    state, panel = chain.state, chain.state.structure.histories.panel
    cells = [move for move in chain.moves if move.block.group and move.is_on]
    for _ in range(15):
        chain.sweep(due=cells)

    def statistics():
        """Each person's sums of products of the columns, within a period and between two."""
        now = [np.ones(panel.rows), *(state.values[name] for name in ("x", "flag", "a"))]
        pairs = [a * b for a in now[1:3] for b in (*now, *map(panel.lagged, now[1:]))]
        return np.array([np.bincount(panel.person, each) for each in pairs])

    before = statistics()
    for _ in range(10):
        move_of(chain.blocks[-1], AncestralRuns).step(Phase())
    changes = statistics() - before
    assert np.count_nonzero(changes[0]) > 500
    assert np.abs(changes.sum(axis=1) / np.linalg.norm(changes, axis=1)).max() < 4.5


MOVES = {
    "independence": lambda part: IndependenceMetropolis(part).step(Phase()),
    "over-relaxation": lambda part: OverRelaxation(part).step(Phase()),
    "slice": lambda part: slice_cells(part.downstream(), part.rng),
    "griddy Gibbs": lambda part: griddy_gibbs(part.downstream(), part.rng),
}


@pytest.mark.parametrize("move", MOVES)
def test_each_move_keeps_a_groups_cells_in_their_conditionals(move):
    chain = tuned(long_model("x", families={"x": "normal"}, people=3000, share=0.4), 5)
    part = max((x for x in chain.parts if x.group and x.index == 0), key=lambda x: x.mobility.size)
    state, gaps, grid = chain.state, part.submodel.gaps, np.linspace(-6, 6, 241)
    eta = np.repeat(state.eta(0, gaps)[:, None], grid.size, axis=1)
    log_p = part.submodel.likelihood.log_density(grid[:, None], eta, state.scales[0])
    p = np.exp(log_p + (later := part.downstream()(grid[:, None])) - later.max(axis=0))
    cdf = (p.cumsum(axis=0) - p / 2) / p.sum(axis=0)
    start = np.array([np.interp(chain.rng.random(), own, grid) for own in cdf.T])
    part.downstream().commit(start)
    for _ in range(5):
        MOVES[move](part)
    cells = state.targets[0][gaps]
    assert np.mean(cells != start) > 0.9
    places = [np.interp(cell, grid, own) for cell, own in zip(cells, cdf.T, strict=True)]
    assert stats.kstest(places, "uniform").pvalue > 1e-5


@pytest.mark.parametrize(
    ("course", "steps"), [("starts", {0, 1}), ("stops", {-1, 0}), ("fixed", {0})]
)
def test_imputed_values_keep_to_what_a_person_can_have(course, steps):
    imputations = model_of(course).sample(5, tune=30, thin=1, **RUN)
    assert {"a", "base"} <= imputations.study.missing.keys()
    for k in range(len(imputations)):
        by_person = imputations.completed(k).groupby("id")
        assert set(by_person["a"].diff().dropna()) == steps
        assert (by_person["base"].nunique() == 1).all()


def test_nothing_is_imputed_for_those_who_dropped_out():
    data = long_cohort(people=90)
    completed = model_of("final").sample(2, tune=15, thin=1, **RUN).completed(0)
    pd.testing.assert_frame_equal(completed[["id", "t"]], data[["id", "t"]])
    assert (completed["y"].notna() == (data["t"] == 4)).all()
    assert data["y"][data["t"] == 4].hasnans


def test_a_stopped_run_of_long_data_goes_on_to_the_same_draws(tmp_path):
    whole = model_of("lags").sample(6, tune=15, thin=1, **RUN)
    options = RUN | {"tune": 15, "thin": 1, "checkpoint": tmp_path / "run"}
    for _ in range(2):
        again = long_model(**LONG_CASES["lags"]).sample(6, **options)
        assert again.idata["posterior"].equals(whole.idata["posterior"])


def test_a_prior_can_name_a_history():
    priors = bp.Priors(terms={("x", "previous(x)"): bp.Prior("Normal", mu=-0.4, sigma=0.001)})
    model = bp.ImputationModel(model_of("starts").study, priors=priors, families={"x": "normal"})
    draws = model.sample(5, tune=30, thin=1, **RUN).idata["posterior"]["x_term1"]
    np.testing.assert_allclose(draws, -0.4, atol=0.01)
    assert model.sample_prior_predictive(2, random_seed=1)["prior_predictive"].sizes["draw"] == 2


@pytest.mark.pymc
@pytest.mark.usefixtures("interpreted")
def test_an_addition_on_the_cells_reaches_their_lags(monkeypatch):
    """PyMC's own step then has the cells, and the fast one must take them into its histories."""
    monkeypatch.setattr(pm, "sample", partial(pm.sample, nuts={"max_treedepth": 3}))
    model = long_model("x", "y", {"x": "normal"}, False, people=40, periods=3, share=0.1)
    with model.pymc:
        pm.Potential("known", pm.logp(pm.Normal.dist(1, 0.05), model.pymc["x_unobserved"]))
    states, advance = [], Chain.advance
    monkeypatch.setattr(Chain, "advance", lambda x, *a: (states.append(x.state), advance(x, *a)))
    draws = model.sample(10, tune=120, thin=1, **RUN | {"chains": 1}).idata["posterior"]
    assert abs(float(draws["x_unobserved"].mean()) - 1) < 0.15
    gaps = states[-1].structure.columns["x"].gaps
    assert abs(states[-1].values["x"][gaps].mean() - 1) < 0.15
    np.testing.assert_allclose(states[-1].x, snapshot(states[-1]).x, atol=1e-9)


@pytest.mark.parametrize("bounds", [None, {"x": (0, 30)}])
def test_no_cell_of_a_steady_marker_is_left_far_from_the_persons_other_values(bounds):
    """People differ by 30 times a period's change, and some are never measured."""
    rng = np.random.default_rng(0)
    data = bp.datasets.clinic(300, missing=False)
    x = rng.uniform(0, 30, data["id"].max() + 1)[data["id"]] + rng.normal(0, 0.2, len(data))
    x = 30 - np.abs(30 - np.abs(x))
    data["x"] = np.where((rng.random(len(data)) < 0.3) | (data["id"] % 30 == 0), np.nan, x)
    roles = {"treatment": bp.TimeVarying("treated", "id", "visit"), "time": "visit"}
    study = bp.Study(data, outcome="event", confounders="x", bounds=bounds, **roles)
    model = bp.ImputationModel(study, families={"x": "normal"})
    start = dispersed_state(model._specification.structure, rng).values["x"]
    assert pd.Series(start).groupby(np.sort(data["id"])).diff().abs().max() < 2
    for frame in map(model.sample(2, tune=30, thin=1, **RUN).completed, range(4)):
        assert frame.groupby("id")["x"].diff().abs().max() < 2
        assert bounds is None or frame["x"].between(0, 30).all()
