"""What the chains must show for a run to stop early, or after a failed check."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import bayes_psmi as bp
from bayes_psmi.imputation.mixing import Mixing
from bayes_psmi.imputation.run import rounds
from bayes_psmi.imputation.run.stopping import ceiling_after, early_mixing
from tests.cohorts import QUICK, ROLES, paper_cohort

NAMES = [str(k) for k in range(50)]


def share_that_stops(shift=0.0, correlation=0.0, check=lambda x: early_mixing(NAMES, x, 96)):
    rng, stops = np.random.default_rng(0), []
    for _ in range(100):
        draws = rng.normal(size=(50, 4, 74))
        draws[:5] = lfilter([1], [1, -correlation], draws[:5])
        draws[-1, 0] += shift
        stops.append(check(draws[..., 50:]).passes)
    return np.mean(stops)


@pytest.mark.parametrize("correlation", [0.0, 0.45])
def test_healthy_chains_mostly_stop_early(correlation):
    assert share_that_stops(correlation=correlation) > 0.7


def test_an_early_stop_sees_a_chain_that_the_usual_check_of_so_few_draws_would_miss():
    assert share_that_stops(1.5, check=lambda x: Mixing.of(NAMES, x)) > 0.9
    assert share_that_stops(1.5) < 0.15


def test_only_a_failed_check_sets_a_ceiling():
    assert ceiling_after(Mixing("a", 1.1, 1.2, 9), math.inf) == math.inf
    assert ceiling_after(Mixing("a", 1.5, 1.2, 9), 1.1) == pytest.approx(math.sqrt(1.75))
    assert ceiling_after(Mixing("a", 1.18, 1.2, 9), 1.17) == pytest.approx(1.105, abs=0.001)
    assert ceiling_after(Mixing("a", 1.18, 1.2, 9), 1.1) == pytest.approx(1.084, abs=0.001)


def test_an_rhat_that_has_hardly_fallen_does_not_end_the_run(monkeypatch):
    rhats = iter([1.13, 1.11, 1.07, 1.04])  # The third would pass the first ceiling, of 1.08.
    monkeypatch.setattr(rounds, "model_mixing", lambda _: Mixing("a", next(rhats), 1.12, 9))
    imputations = bp.ImputationModel(bp.Study(paper_cohort(100), **ROLES)).sample(**QUICK)
    assert (imputations.idata["sample_stats"]["doublings"] == 3).all()
