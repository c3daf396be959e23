"""Pooling on a link scale, against Rubin's rules written out with SciPy's own links."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayes_psmi.effects.measures import COMPLEMENTARY_LOG_LOG, LOG
from bayes_psmi.effects.scaled import scaled_rubin

RISKS = np.array([0.15, 0.17, 0.14, 0.19, 0.16, 0.18])
VARIANCES = np.array([4.0, 5.0, 3.5, 6.0, 4.5, 5.5]) * 1e-4
LINKS = {
    "log": (LOG, np.log, np.exp),
    # The complementary log-log is the quantile function of Gumbel's distribution for minima.
    "complementary log-log": (COMPLEMENTARY_LOG_LOG, stats.gumbel_l.ppf, stats.gumbel_l.cdf),
}


def pooled(scale, estimates, variances):
    """The same draws twice: first pooled on the scale, and then as they stand."""
    arrays = (
        xr.DataArray(np.repeat(x, 2).reshape(2, -1, 2), dims=("chain", "draw", "measure"))
        for x in (estimates, variances)
    )
    found = scaled_rubin(*arrays, np.inf, scale, np.array([True, False]))
    return found.isel(measure=0), found.isel(measure=1)


def slope(function, at):
    return (function(at + 1e-6) - function(at - 1e-6)) / 2e-6


@pytest.mark.parametrize("name", LINKS)
def test_the_estimate_and_both_variances_come_back_to_their_own_scale(name):
    scale, link, inverse = LINKS[name]
    linked, m = link(RISKS), len(RISKS)
    within, between = np.mean(VARIANCES * slope(link, RISKS) ** 2), linked.var(ddof=1)
    added, back = (1 + 1 / m) * between, slope(inverse, linked.mean()) ** 2
    found, plain = pooled(scale, RISKS, VARIANCES)
    assert found["estimate"].item() == pytest.approx(inverse(linked.mean()))
    assert found["variance"].item() == pytest.approx((within + added) * back)
    assert found["between"].item() == pytest.approx(between * back)
    assert found["df"].item() == pytest.approx((m - 1) * (1 + within / added) ** 2)
    assert plain["estimate"].item() == pytest.approx(RISKS.mean())
    assert plain["between"].item() == pytest.approx(RISKS.var(ddof=1))


@pytest.mark.parametrize("name", LINKS)
def test_the_link_makes_no_difference_to_draws_that_hardly_vary(name):
    found, plain = pooled(LINKS[name][0], 0.16 + 1e-5 * RISKS, 1e-10 * VARIANCES)
    xr.testing.assert_allclose(found, plain, rtol=1e-4, atol=0)


@pytest.mark.parametrize("name", LINKS)
def test_a_risk_of_zero_in_one_imputation_leaves_the_link_unused(name):
    found, plain = pooled(LINKS[name][0], np.append(0, RISKS[1:]), VARIANCES)
    assert found["estimate"].item() == pytest.approx(RISKS[1:].sum() / len(RISKS))
    xr.testing.assert_allclose(found, plain, rtol=1e-12, atol=0)
