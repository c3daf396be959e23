"""The move along the ridge that a level leaves where a column was hardly measured."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves.ridge import slice_along
from bayes_psmi.imputation.sampler.moves.sparse_levels import SparseLevels
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from tests.cohorts import mixed_cohort, survey_cohort
from tests.imputation.cases import move_of, tuned, with_sites
from tests.imputation.joint import Joint, snapshot, summed_out


def free_of_cells(joint, block):
    """PyMC's density, with the block's cells as normal deviates, or else summed out."""
    state, index, own = snapshot(block.state), block.index, block.submodel
    if own.is_discrete:
        return summed_out(joint, state, index)
    cells, given = state.targets[index][own.gaps], (state.eta(index, own.gaps), state.scales[index])
    up, down = (own.likelihood.to_deviate(cells + h, *given) for h in (1e-6, -1e-6))
    return joint(state) - np.log(up - down).sum()


def with_follow_up():
    data = survey_cohort(120, clusters=12)
    data = data.assign(ward=data.index % 4 == 0, x1=data.x1.mask(data.index % 4 == 0))
    study = bp.Study(data, "z", "status", "x1 + x2 + ward", time="time", cluster="site")
    return bp.ImputationModel(study)


def before_two_parts():
    """The outcome's amount does not apply to its zeros, of which the sparse ward observes some."""
    full = mixed_cohort(120)
    observed = full.index[full.two_part == 0][:2]
    ward = (full.index % 4 == 0) | full.index.isin(observed)
    data = full.assign(ward=ward, normal=full.normal.mask(ward & ~full.index.isin(observed)))
    study = bp.Study(data, "z", "two_part", "age + normal + ward")
    return bp.ImputationModel(study, families={"normal": "normal", "two_part": "two_part"})


MODELS = {
    "normal": lambda: with_sites(["normal"], "y"),
    "empirical": lambda: with_sites(["empirical"], "sinh_arcsinh"),
    "two columns": lambda: with_sites(["lognormal", "normal"], "level"),
    "two parts": lambda: with_sites(["two_part"], "level", n=36),
    "before two parts": before_two_parts,
    "bernoulli": lambda: with_sites(["bernoulli"], "level", n=36),
    "ordinal": lambda: with_sites(["ordinal"], "y", n=24),
    "nominal": lambda: with_sites(["nominal"], "y", n=30),
    "outcome": lambda: with_sites(["level"], "level"),
    "survival in clusters": with_follow_up,
}


def steps_along(ridge):
    """Two steps, first the one that changes the density more.

    One may by chance end as high as it began, across the mode. Both cannot, unless it is flat.
    """
    start = ridge(0).log_density
    return sorted([0.4, -0.3], key=lambda t: -abs(ridge(t).log_density - start))


@pytest.mark.pymc
@pytest.mark.parametrize("name", MODELS)
def test_a_ridge_has_pymcs_density_and_leads_back_to_its_start(name):
    model = MODELS[name]()
    joint, chain = Joint(model), tuned(model)
    state, blocks = chain.state, [block for block in chain.blocks if block.submodel.gaps.size]
    for block in blocks:
        predictors = {move.predictor for move in move_of(block, SparseLevels).ridges}
        assert predictors >= set(range(block.submodel.likelihood.predictors))
        for move in move_of(block, SparseLevels).ridges:
            start, before = np.concatenate(state.thetas), free_of_cells(joint, block)
            ridge = move.ridge(move_of(block, SparseLevels).priors)
            t, other = steps_along(ridge)
            there, far = ridge(t), ridge(other)
            rise = there.log_density - ridge(0).log_density
            ridge.go(there, chain.rng)
            assert abs(rise) > 1e-4
            assert rise == pytest.approx(free_of_cells(joint, block) - before, abs=1e-5)
            np.testing.assert_allclose(state.all_linear, snapshot(state).all_linear, atol=1e-9)
            np.testing.assert_allclose(state.x, snapshot(state).x, atol=1e-9)
            # From where it has come to, the move must see the same ridge through the same window.
            again = move.ridge(move_of(block, SparseLevels).priors)
            fall = again(other - t).log_density - again(0).log_density
            assert fall == pytest.approx(far.log_density - there.log_density, abs=1e-7)
            assert again.sd == ridge.sd
            again.go(again(-t), chain.rng)
            np.testing.assert_allclose(np.concatenate(state.thetas), start, atol=1e-8)


@pytest.mark.pymc
def test_a_child_that_is_left_to_pymc_keeps_its_parameters():
    model = MODELS["normal"]()
    joint, chain = Joint(model), tuned(model)
    block, thetas = chain.blocks[0], list(chain.state.thetas)
    before = free_of_cells(joint, block)
    ridge = (
        move_of(block, SparseLevels)
        .ridges[0]
        .ridge({i: move_of(block, SparseLevels).priors[i] for i in (0, 1)})
    )
    rise = ridge(0.4).log_density - ridge(0).log_density
    ridge.go(ridge(0.4), chain.rng)
    assert rise == pytest.approx(free_of_cells(joint, block) - before, abs=1e-5)
    moved = [(old != new).any() for old, new in zip(thetas, chain.state.thetas, strict=True)]
    assert moved == [True, True, False]


def test_summed_out_cells_are_drawn_for_where_the_move_ends():
    chain = tuned(with_sites(["bernoulli"], "level", n=9000, flexible=False))
    block, state = chain.blocks[0], chain.state
    move = move_of(block, SparseLevels).ridges[0]
    ridge, rows = (
        move.ridge(move_of(block, SparseLevels).priors),
        block.submodel.gaps[move.level.cells],
    )
    ridge.go(ridge(-state.eta(0, rows).mean() + 1), chain.rng)
    fresh, codes = snapshot(state), np.arange(2.0)[:, None]
    later = Downstream.gather(fresh, 0, Children.of(fresh, 0))(codes)
    log_odds = (later[1] - later[0])[move.level.cells] + fresh.eta(0, rows)[0]
    chances, cells = stats.logistic.cdf(log_odds), state.targets[0][rows]
    for some in (log_odds < np.median(log_odds), log_odds >= np.median(log_odds)):
        sd = np.sqrt(np.sum(chances[some] * (1 - chances[some])))
        assert abs((cells - chances)[some].sum()) < 4.5 * sd


def test_slices_along_a_ridge_have_its_distribution():
    """The ridge is given the density of the log of a gamma variable, which is skewed."""
    path, rng = [0.0], np.random.default_rng(0)

    class Ridge:
        sd = 1.0

        def __call__(self, t):
            at = path[-1] + t
            return SimpleNamespace(log_density=2 * at - np.exp(at), at=at)

        def go(self, position, rng):
            path.append(position.at)

    for _ in range(20_000):
        slice_along(Ridge(), rng)
    assert stats.kstest(path[10::8], stats.loggamma(2).cdf).pvalue > 1e-5


def test_the_sparse_levels_are_those_with_nearly_nothing_observed():
    data = mixed_cohort(400, missing=["normal"], share=0.3)
    site, female = pd.Series(list("abcd") * 100), data.index < 40
    data = data.assign(site=site, female=female, normal=data.normal.mask(site.isin(["a", "c"])))
    data.loc[[2, 6], "normal"] = 0.5, -0.5
    study = bp.Study(data, "z", "y", "normal + site + female")
    block = tuned(bp.ImputationModel(study, families={"normal": "normal"}), 0).blocks[0]
    levels = [move.level for move in move_of(block, SparseLevels).ridges]
    found = [{*block.submodel.gaps[level.cells], *level.others} for level in levels]
    assert found == [set(np.flatnonzero(site == name)) for name in "ca"]


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "is_kept"), [(0, True), (5, False)])
def test_a_move_is_kept_only_where_the_others_take_short_steps(effect, is_kept):
    """An outcome that gives the missing values away leaves no ridge."""
    data, rng = mixed_cohort(3000), np.random.default_rng(1)
    x = pd.Series(rng.integers(2, size=3000))
    data = data.assign(level=effect * x + rng.normal(size=3000), ward=data.index < 900)
    data["x"] = x.mask((data.index >= 20) & data.ward)
    model = bp.ImputationModel(bp.Study(data, "z", "level", "x + ward"), flexible=False)
    chain = tuned(model, 400)
    assert len(move_of(chain.blocks[0], SparseLevels).ridges) == 1
    chain.end_tuning()
    assert len(move_of(chain.blocks[0], SparseLevels).ridges) == is_kept


@pytest.mark.slow
def test_a_site_that_never_measured_a_column_does_not_slow_the_chains():
    """Site c is compared with one that has no values. Without the move, its ESS is about 5."""
    model = with_sites(["normal"], "y", n=1500)
    imputations = model.sample(100, tune=50, thin=1, cores=1, random_seed=0, progressbar=False)
    coefficients = imputations.idata["posterior"]["normal_coef"]
    assert array_stats.ess(coefficients.sel(normal_coef_dim="site[c]").values) > 50


def test_no_chain_starts_into_the_mode_in_which_a_site_has_the_opposite_slope():
    """From SDs of products that are far above their prior's, half of the chains do."""
    rng = np.random.default_rng(0)
    x, z, site = rng.normal(size=2000), np.arange(2000) % 2, np.arange(2000) < 400
    data = pd.DataFrame({"x": np.where(site, np.nan, x), "site": site, "z": z})
    data["y"] = z + x + rng.normal(size=2000)
    structure = bp.ImputationModel(bp.Study(data, "z", "y", "x + site"))._specification.structure
    slopes = []
    for _ in range(16):
        chain = Chain(dispersed_state(structure, rng), 50, rng)
        for _ in range(20):
            chain.tune()
        slopes.append(np.corrcoef(chain.state.values["x"][site], (data["y"] - z)[site])[0, 1])
    assert np.sum(np.array(slopes) > 0) >= 15
