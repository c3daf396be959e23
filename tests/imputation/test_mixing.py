import numpy as np
import pytest
from arviz_stats.base import array_stats

from bayes_psmi.imputation.mixing import Mixing, split_rhat


@pytest.mark.parametrize("shape", [(4, 100), (2, 5), (3, 31), (2, 20_000)])
def test_rhat_is_that_of_arviz_with_ties_and_unequal_spreads(shape):
    draws = np.random.default_rng(0).normal(size=(6, *shape))
    draws[1], draws[2] = draws[1].round(), draws[2] > 0
    draws[3, 0] *= 5
    draws[4] = draws[4].cumsum(axis=1)
    np.testing.assert_allclose(split_rhat(draws), array_stats.rhat(draws), rtol=1e-10)


def test_one_stray_chain_is_found_among_many_quantities():
    draws = np.random.default_rng(0).normal(size=(500, 4, 100))
    names = list(map(str, range(500)))
    draws[0], draws[1, 0, 0] = 1, np.nan
    assert Mixing.of(names, draws).passes
    draws[321, 2] += 2
    found = Mixing.of(names, draws)
    assert (found.name, found.passes) == ("321", False)


def test_chains_that_never_move_fail_and_too_few_draws_are_not_judged():
    stuck = np.arange(4.0).repeat(10).reshape(1, 4, 10)
    assert not Mixing.of(["x"], stuck).passes
    assert Mixing.of(["x"], stuck[..., :3]) is None
