"""The estimators again, from their definitions, sharing no code with the package."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

TILTS = {
    "ATE": np.ones_like,
    "ATT": lambda e: e,
    "ATC": lambda e: 1 - e,
    "ATO": lambda e: e * (1 - e),
    "ATM": lambda e: np.minimum(e, 1 - e),
}


def logit_fit(x, z):
    return sm.Logit(np.asarray(z), np.asarray(x)).fit(disp=0, tol=1e-12)


def with_intercept(frame, names):
    return np.column_stack([np.ones(len(frame)), frame[names].to_numpy(float)])


def weights(e, z, estimand="ATE", cap=np.inf):
    return np.minimum(TILTS[estimand](e) / np.where(z == 1, e, 1 - e), cap)


def means(y, z, w):
    return np.array([np.average(y[z == arm], weights=w[z == arm]) for arm in (1, 0)])


def stacked(x, z, y, estimand="ATE", cap=np.inf):
    """``(mu1, mu0)`` and their covariance, from estimating equations and a numerical Jacobian."""
    a = logit_fit(x, z).params
    theta = np.append(a, means(y, z, weights(expit(x @ a), z, estimand, cap)))

    def equations(theta):
        e = expit(x @ theta[:-2])
        w = weights(e, z, estimand, cap)
        own = [w * z * (y - theta[-2]), w * (1 - z) * (y - theta[-1])]
        return np.column_stack([x * (z - e)[:, None], *own])

    bread = np.linalg.inv(approx_fprime(theta, lambda t: equations(t).sum(0), 1e-7, centered=True))
    psi = equations(theta)
    return theta[-2:], (bread @ psi.T @ psi @ bread.T)[-2:, -2:]


def paper_terms(x, z, y, e):
    """The ATE risk difference, ``V_un`` and ``v`` of Leyrat et al.'s Appendix 1."""
    w = weights(e, z)
    mu1, mu0 = means(y, z, w)
    p1, p0 = w * z * (y - mu1) / (w @ z), w * (1 - z) * (y - mu0) / (w @ (1 - z))
    return mu1 - mu0, np.sum(p1**2 + p0**2), x.T @ (p1 * (1 - e) + p0 * e)
