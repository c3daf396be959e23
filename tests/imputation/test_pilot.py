"""The chains share one tuning, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_psmi as bp
from bayes_psmi.imputation.model import structure as structure_module
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.tuning import pilot as pilot_module
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.imputation.sampler.tuning.pilot import Pilot
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.runtime.progress import ProgressBar
from tests.cohorts import QUICK, ROLES, paper_cohort
from tests.imputation.cases import build, with_design


def closely_related():
    """The pilot's moves are of no use until the cells are nearly right."""
    rng = np.random.default_rng(0)
    years, z, y = rng.gamma(9, size=400), *rng.integers(2, size=(2, 400))
    age = np.where(rng.random(400) < 0.4, np.nan, years + 0.5 * rng.standard_exponential(400))
    return pd.DataFrame({"age": age, "years": years, "z": z, "y": y})


MODELS = {
    "many rows": lambda: bp.ImputationModel(bp.Study(paper_cohort(6000), **ROLES)),
    "mostly missing": lambda: build(
        ["age", "normal", "bernoulli"],
        ["normal", "bernoulli"],
        "y",
        n=1000,
        share=0.55,
        flexible=False,
    ),
    "closely related": lambda: bp.ImputationModel(
        bp.Study(closely_related(), "z", "y", ["age", "years"])
    ),
    "clusters": lambda: with_design("clusters", confounders="x1 + x2", flexible=False),
}


def piloted(model):
    structure, rng = model._specification.structure, np.random.default_rng(0)
    pilot = Pilot(structure, Schedule(50, 10, None, 1, 400), rng, lambda: None)

    def chain(seed):
        rng = np.random.default_rng(seed)
        return pilot.warmed_up(lambda: dispersed_state(structure, rng), rng)

    return pilot, chain


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_first_draws_are_as_good_as_later_ones(name):
    """Neither the dispersed start nor the pilot may leave a trace in their mean or their spread."""
    _, start = piloted(MODELS[name]())
    first, later = [], []
    for seed in range(40):
        chain = start(seed)
        for kept, draws in ((first, 1), (later, 10)):
            for _ in range(draws):
                chain.advance(chain.turns)
            kept.append(chain.history.now())
    ranks = stats.rankdata([*first, *later], axis=0) - 40.5
    for measure in (ranks, np.abs(ranks)):
        assert stats.ttest_rel(measure[:40], measure[40:]).pvalue.min() > 1e-3 / ranks.shape[1]


def test_a_chain_does_not_depend_on_those_before_it():
    _, start = piloted(MODELS["mostly missing"]())
    first, other = start(1), start(2)
    for _ in range(3):
        other.advance(other.turns)
    np.testing.assert_array_equal(start(1).history.now(), first.history.now())


def test_a_chain_that_does_not_reach_the_pilot_tunes_itself(monkeypatch):
    monkeypatch.setattr(pilot_module, "_NEAR", 0)
    tuned, real = set(), Chain.tune
    monkeypatch.setattr(Chain, "tune", lambda self: tuned.add(self) or real(self))
    found = (
        bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES))
        .sample(**QUICK)
        .idata["sample_stats"]
    )
    assert len(tuned) == 1 + QUICK["chains"]
    assert (found["tuning_sweeps"] > found["pilot_sweeps"]).all()


@pytest.mark.parametrize(
    ("options", "has_pilot"), [({}, True), ({"tune": 20}, False), ({"chains": 1}, False)]
)
def test_the_sweeps_that_are_recorded_are_those_that_ran(monkeypatch, options, has_pilot):
    ran, real = [], Chain.sweep
    monkeypatch.setattr(Chain, "sweep", lambda *a, **k: ran.append(1) or real(*a, **k))
    model = bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES))
    found = model.sample(**QUICK | options).idata["sample_stats"]
    assert ("pilot_sweeps" in found) == has_pilot
    shared = int(found["pilot_sweeps"].max()) if has_pilot else 0
    assert len(ran) == shared + found["tuning_sweeps"][:, 0].sum() + found["sweeps"].sum()


def test_a_huge_cohort_has_no_pilot(monkeypatch):
    monkeypatch.setattr(structure_module, "_HUGE", 0)
    model = bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES))
    assert "pilot_sweeps" not in model.sample(**QUICK).idata["sample_stats"]


def test_the_bar_never_passes_its_end_during_a_long_pilot_and_reaches_it(monkeypatch):
    shown, real = [], ProgressBar.advance
    monkeypatch.setattr(
        ProgressBar, "advance", lambda bar, *n: real(bar, *n) or shown.append(bar.n / bar.total)
    )
    monkeypatch.setattr(Chain, "_worthwhile", lambda *_: 150)
    bp.ImputationModel(bp.Study(paper_cohort(200), **ROLES)).sample(**QUICK | {"progressbar": True})
    assert len(shown) > 150
    assert max(shown[:-1]) < shown[-1] == 1
