"""The families' arithmetic, from values near zero to those that would overflow."""

import numpy as np
import pytest
from scipy.special import expit, log_expit

from bayes_psmi.adjustment.weights import scores
from bayes_psmi.imputation.families.base import NO_SCALES
from bayes_psmi.imputation.families.bernoulli import Bernoulli
from bayes_psmi.imputation.families.ordinal import Ordinal
from bayes_psmi.imputation.families.sinh_arcsinh import SinhArcsinh


@pytest.mark.parametrize("far", [30.0, 5000.0, -5000.0])
def test_far_log_odds_neither_overflow_nor_disturb_the_other_rows(far):
    eta = np.array([[-2.0, 0.0, 3.0, far]])
    y, before = np.array([1.0, 0.0, 0.0, far > 0]), eta.copy()
    own, family = log_expit((2 * y - 1) * eta[0]), Bernoulli()
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        total, slopes, _ = family.gradient(y, eta, NO_SCALES)
        np.testing.assert_allclose(family.log_density(y, eta, NO_SCALES), own, atol=1e-12)
        for level, sign in ((0.0, -1), (1.0, 1)):
            found = family.probability(np.full(4, level), eta, NO_SCALES)
            np.testing.assert_allclose(found, expit(sign * eta[0]), atol=1e-100)
        top = Ordinal(3).probability(np.full(4, 2), eta, np.array([1.0]))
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
