"""The algorithms on a line, against plain loops and SciPy's dense solvers."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

from bayes_psmi.numerics.matching.full import full
from bayes_psmi.numerics.matching.nearest import greedy, nearest_ranges
from bayes_psmi.numerics.matching.optimal import optimal


def cases(spread):
    """A small ``spread`` gives many ties."""
    rng = np.random.default_rng(spread)
    for _ in range(60):
        focal, others = (
            np.sort(rng.normal(mean, spread, rng.integers(1, n))).round()
            for mean, n in ((spread / 2, 14), (0, 40))
        )
        yield (
            focal,
            others,
            rng.choice([np.inf, 0.2 * spread, 0.6 * spread]),
            int(rng.integers(1, 4)),
        )


def test_greedy_matching_is_the_plain_loop():
    for focal, others, caliper, ratio in cases(10**9):
        expected = np.full(others.size, -1)
        for i in list(range(focal.size))[::-1] * ratio:
            distances = np.where(expected < 0, np.abs(others - focal[i]), np.inf)
            if distances.min() <= caliper and distances.min() < np.inf:
                expected[distances.argmin()] = i
        np.testing.assert_array_equal(greedy(focal, others, ratio, caliper), expected)


@pytest.mark.parametrize("spread", [4, 10**5])
def test_with_replacement_all_tied_rows_are_used(spread):
    for focal, others, caliper, ratio in cases(spread):
        distances = np.abs(focal[:, None] - others)
        reach = np.minimum(np.sort(distances)[:, :ratio].max(axis=1), caliper)
        low, high = np.array(nearest_ranges(focal, others, ratio, caliper, 0))[..., None]
        ranks = np.arange(others.size)
        np.testing.assert_array_equal((low <= ranks) & (ranks < high), distances <= reach[:, None])


@pytest.mark.parametrize("spread", [4, 10**5])
def test_optimal_pairs_are_as_many_and_as_close_as_any(spread):
    for focal, others, caliper, ratio in cases(spread):
        distances = np.abs(np.repeat(focal, ratio)[:, None] - others)
        rewards = 1e8 * (1 + 50 * (np.arange(len(distances)) % ratio == 0))[:, None]
        i, j = linear_sum_assignment(np.where(distances <= caliper, distances - rewards, 0))
        i, j = (x[distances[i, j] <= caliper] for x in (i, j))
        owners = optimal(focal, others, ratio, caliper)
        found = np.abs(focal[owners] - others)[owners >= 0]
        assert (found.size, found.sum()) == (i.size, distances[i, j].sum())
        sizes = np.bincount(owners + 1, minlength=2)[1:]
        assert (np.count_nonzero(sizes), sizes.max() <= ratio) == (np.unique(i // ratio).size, True)
        assert (found <= caliper).all()


@pytest.mark.parametrize("spread", [4, 10**5])
def test_full_matching_is_the_least_edge_cover(spread):
    for focal, others, caliper, _ in cases(spread):
        positions = np.append(focal, others)
        order = np.argsort(positions, kind="stable")
        sets = full(positions[order], order < focal.size, caliper)[order.argsort()]
        distances = np.abs(focal[:, None] - others)
        i, j = np.nonzero(distances <= caliper)
        touches = np.vstack(
            [i == np.arange(focal.size)[:, None], j == np.arange(others.size)[:, None]]
        )
        np.testing.assert_array_equal(sets >= 0, touches.any(axis=1))
        joined = (sets[: focal.size, None] == sets[focal.size :]) & (sets[focal.size :] >= 0)
        assert not (joined & (joined.sum(0) > 1) & (joined.sum(1) > 1)[:, None]).any()
        assert (distances[joined] <= caliper).all()
        if i.size:
            least = milp(distances[i, j], constraints=LinearConstraint(touches[sets >= 0], 1)).fun
            assert distances[joined].sum() == pytest.approx(least, abs=1e-6)
