"""The families' arithmetic, from values near zero to those that would overflow."""

import numpy as np
import pytest
from scipy.special import expit, log_expit, log_ndtr

from bayes_psmi.imputation.families.base import NO_SCALES
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.ordinal import Ordinal
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh
from bayes_psmi.numerics.logistic import scores


@pytest.mark.parametrize("far", [30.0, 5000.0, -5000.0])
def test_far_log_odds_neither_overflow_nor_disturb_the_other_rows(far):
    eta = np.array([[-2.0, 0.0, 3.0, far]])
    y, before = np.array([1.0, 0.0, 0.0, far > 0]), eta.copy()
    own, family = log_expit((2 * y - 1) * eta[0]), Bernoulli()
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        total, slopes, _ = family.gradient(y, eta, NO_SCALES)
        np.testing.assert_allclose(family.log_density(y, eta, NO_SCALES), own, atol=1e-12)
        for level, sign in ((0, -1), (1, 1)):
            found = family.probabilities(eta, NO_SCALES)[level]
            np.testing.assert_allclose(found, expit(sign * eta[0]), atol=1e-100)
        top = Ordinal(3).probabilities(eta, np.array([1.0]))[2]
        both = scores(eta[0])
    assert total == pytest.approx(own.sum())
    np.testing.assert_allclose(slopes[0], y - expit(eta[0]), atol=1e-12)
    np.testing.assert_allclose(top, expit(eta[0] - 0.5), atol=1e-100)
    np.testing.assert_allclose(both, [expit(eta[0]), expit(-eta[0])], atol=1e-100)
    np.testing.assert_array_equal(eta, before)


@pytest.mark.parametrize(("skew", "tails"), [(0.0, 0.0), (0.7, -0.4), (-1.2, 0.9)])
def test_the_sinh_arcsinh_deviate_is_that_of_numpys_own_functions(skew, tails):
    sizes = 10.0 ** np.arange(-12, 9)
    y, family = np.concatenate([-sizes, [0.0], sizes]), SinhArcsinh()
    eta, scales = np.zeros((2, y.size)), np.array([1.0, skew, tails])
    deviates = np.sinh(np.exp(-tails) * np.arcsinh(y) - skew)
    close = {"rtol": 1e-12, "atol": 1e-13}
    np.testing.assert_allclose(family.to_deviate(y, eta, scales), deviates, **close)
    np.testing.assert_allclose(family.from_deviate(deviates, eta, scales), y, **close)


@pytest.mark.parametrize("mean", [-200.0, -30.0, -3.0, -0.2, 0.0, 0.7, 9.0, 45.0])
def test_a_tie_has_its_intervals_probability_however_far_away_that_is(mean):
    lows, highs = np.array([-1e4, -0.5, 0.5, 0.501]), np.array([-0.5, 0.5, 0.501, 1e4])
    family, scales = SinhArcsinh(np.arange(4.0), lows, highs), np.array([1.0, 0.0, 0.0])
    upper, lower = np.minimum(highs - mean, mean - lows), np.minimum(lows - mean, mean - highs)
    expected = log_ndtr(upper) + np.log(-np.expm1(log_ndtr(lower) - log_ndtr(upper)))
    found = family.log_density(family.ties, np.repeat([[mean], [0.0]], 4, axis=1), scales)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14)
