"""Several arms and a dose in the imputation model. Their cases are also in the sampler's tests."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayes_psmi as bp
from bayes_psmi.imputation.sampler.moves.separated_clusters import SeparatedClusters
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State
from tests.cohorts import QUICK, with_gaps
from tests.imputation.cases import move_of, tuned
from tests.treatments.cohorts import OUTCOMES, TERMS, arms_cohort

DATA = with_gaps(arms_cohort(300, arms="ABCD"), "x1", "arm", "dose", share=0.15)


def model_of(treatment, outcome="level", data=DATA, terms=None, **roles):
    priors = bp.Priors(terms=terms or {})
    return bp.ImputationModel(bp.Study(data, treatment, outcome, TERMS, **roles), priors=priors)


def log_likelihoods(state):
    """Of every submodel in every row."""
    rows = np.arange(state.structure.rows)
    return [
        each.likelihood.log_density(state.targets[i], state.eta(i, rows), state.scales[i])
        for i, each in enumerate(state.structure.submodels)
    ]


@pytest.mark.parametrize(
    "roles", [{}, {"outcome": "status", "time": "time", "auxiliary": ["level"], "cluster": "site"}]
)
def test_the_reference_changes_nothing_in_the_posterior(roles):
    first, other = (
        model_of(bp.Arms("arm", reference=arm), **roles)._specification.structure for arm in "AC"
    )
    rng = np.random.default_rng(0)
    start = dispersed_state(first, rng)
    thetas = [rng.normal(0, 0.2, each.size) for each in first.submodels]
    cells = {i: start.targets[i][each.gaps] for i, each in enumerate(first.submodels)}
    (arm,) = first.parts["arm"]
    recoded = cells | {arm: np.array([1, 2, 0, 3])[cells[arm]]}
    np.testing.assert_allclose(
        log_likelihoods(State(first, cells, thetas)), log_likelihoods(State(other, recoded, thetas))
    )
    for a, b in zip(first.groups, other.groups, strict=True):
        assert (a.name, a.prior, a.dims) == (b.name, b.prior, b.dims)


def test_every_two_arms_differ_as_much_as_a_plain_two_do_under_the_prior():
    basis = model_of(bp.Arms("arm", reference="C"))._specification.layout.basis
    arms = np.transpose(basis(np.arange(4.0)))
    np.testing.assert_allclose([np.linalg.norm(a - b) for a, b in combinations(arms, 2)], 1)
    np.testing.assert_allclose(arms.sum(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("roles", [{}, {"outcome": "status", "time": "time"}])
def test_arms_on_two_levels_give_the_draws_of_a_plain_treatment(roles):
    data = with_gaps(DATA, "z", share=0.1)
    plain, arms = (tuned(model_of(z, data=data, **roles), 4) for z in ("z", bp.Arms("z")))
    np.testing.assert_array_equal(*(np.hstack(each.state.thetas) for each in (plain, arms)))


@pytest.mark.parametrize(
    ("treatment", "key", "steps"),
    [
        (bp.Arms("arm", reference="C"), "arm[B]", {"arm": (0, 2)}),
        (bp.Arms("arm", reference="C"), "arm", {"arm": (0, 3)}),
        (bp.Arms("arm", reference="C"), "arm[D]:x2", {"arm": (0, 3), "x2": (1, 2)}),
        (bp.Dose("dose"), "dose", {"dose": (7, 8)}),
        (bp.Dose("dose"), "dose:x2", {"dose": (7, 8), "x2": (1, 2)}),
        (bp.Dose("dose", "log(dose)"), "log(dose):x2", {"dose": (1, np.e), "x2": (1, 2)}),
    ],
)
def test_a_prior_by_term_is_in_the_datas_units_and_against_the_reference(treatment, key, steps):
    prior = bp.Prior("Normal", mu=0, sigma=1)
    structure = model_of(treatment, "y", terms={("y", key): prior})._specification.structure
    submodel = structure.first_part("y")
    point = {g.name: np.full(g.positions.shape, 1.0 * g.is_scale) for g in submodel.groups}
    theta = submodel.vector(point | {"y_term1": point["y_term1"] + 0.7})
    grid = [x.ravel() * 1.0 for x in np.meshgrid(*steps.values(), indexing="ij")]
    rows = np.arange(grid[0].size)
    values = dict.fromkeys(["x1", "x2"], 0.0 * rows) | dict(zip(steps, grid, strict=True))
    eta = submodel.predict(theta, structure.matrix(values, rows), grid[0])[0][0]
    assert eta @ [1, -1, -1, 1][-eta.size :] == pytest.approx(0.7)


def test_the_printed_model_has_the_arms_or_the_curve():
    arms = str(model_of(bp.Arms("arm")))
    assert "arm: nominal (4 levels)" in arms
    assert "~ arm * (x2 + x1)" in arms
    assert "~ log(dose) * (x2 + x1)" in str(model_of(bp.Dose("dose", "log(dose)")))
    spline = str(model_of(bp.Dose("dose", "ns(dose, df=3)")))
    assert "~ ns(dose, df=3) + x2 + x1 + dose:(x2 + x1)" in spline


def test_each_arm_has_a_baseline_hazard_and_a_dose_has_one():
    arms, dose = (
        model_of(z, "status", time="time")._specification.structure.first_part("status").likelihood
        for z in (bp.Arms("arm"), bp.Dose("dose"))
    )
    assert len(arms.vectors["baseline_treatment"]) == 3 * len(arms.vectors["baseline"])
    assert list(dose.vectors) == ["baseline"]


def test_arms_cannot_be_given_an_order():
    study = bp.Study(DATA, bp.Arms("arm"), "y", TERMS)
    with pytest.raises(bp.InputError, match="categories without an order"):
        bp.ImputationModel(study, families={"arm": "ordinal"})


def test_imputed_doses_stay_where_the_curve_is_defined():
    data = DATA.assign(dose=DATA.dose - DATA.dose.min() + 0.01)
    study = bp.Study(data, bp.Dose("dose", "log(dose)"), "y", TERMS)
    for flexible in (True, False):
        assert (tuned(bp.ImputationModel(study, flexible=flexible)).state.arm > 0).all()
    with pytest.raises(bp.InputError, match=r"log\(dose\).* is undefined for some values"):
        bp.ImputationModel(study, families={"dose": "normal"})


def test_the_stretch_of_clusters_that_lack_an_arm_moves_that_arms_logit_there():
    data = DATA.assign(site=np.arange(300) // 30)
    data["arm"] = data.arm.mask((data.site < 8) & (data.arm == "C"), "A")
    chain = tuned(model_of(bp.Arms("arm"), data=data, cluster="site"), 4)
    block = chain.blocks[chain.state.structure.parts["arm"][0]]
    move, start = move_of(block, SeparatedClusters), chain.state.thetas[block.index]
    end, jacobian = move.stretched(start, 0.4)
    slopes = [move.stretched(start + h, 0.4)[0] - end for h in np.eye(start.size)]
    assert jacobian == pytest.approx(np.linalg.slogdet(slopes)[1])
    np.testing.assert_allclose(move.stretched(end, -0.4)[0], start, atol=1e-12)
    change = chain.state.product(block.submodel, end) - chain.state.linear[block.index]
    moved = np.abs(block.submodel.likelihood.logits @ change) > 1e-9
    np.testing.assert_array_equal(moved, move._separated[:, data.site])


@pytest.mark.slow
@pytest.mark.parametrize("treatment", [bp.Arms("arm"), bp.Dose("dose", "ns(dose, df=2)")])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_result_with_gaps_is_checked_saved_and_loaded(tmp_path, treatment, kind):
    result = bp.analyze(DATA, treatment, confounders=TERMS, **OUTCOMES[kind], **QUICK)
    bp.save(result, tmp_path / "saved.nc")
    loaded = bp.load(tmp_path / "saved.nc")
    assert loaded.summary().equals(result.summary())
    assert treatment.column in bp.check_imputations(loaded).index


@pytest.mark.slow
@pytest.mark.parametrize("treatment", [bp.Arms("arm"), bp.Dose("dose")])
def test_the_imputations_keep_the_modification_of_the_effect(treatment):
    full, rng = arms_cohort(3000), np.random.default_rng(1)
    slope = (
        full.arm.map({"A": -1, "B": 2, "C": 0.5}) if treatment.column == "arm" else full.dose / 2
    )
    full["level"] = (slope - slope.mean() + 0.5) * full.x1 + full.x2 + rng.normal(size=3000)
    model = model_of(treatment, data=with_gaps(full, "x1", share=0.4))
    formula = f"level ~ {treatment.column} * x1 + x2"
    imputations = model.sample(**QUICK)
    found = [smf.ols(formula, imputations.completed(k)).fit().params for k in range(20)]
    truth = smf.ols(formula, full).fit()
    assert (np.abs(np.mean(found, axis=0) - truth.params) < 4 * truth.bse).all()
