"""Cohorts with a missing confounder whose imputation model is known exactly.

Five confounders are normal with unit variance, given the treatment (and a binary outcome), so the
last is a normal linear regression on all else. It is missing at random.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Scenario:
    """``strength`` is the missing confounder's slope, for the treatment and for the outcome.

    ``confounding`` multiplies the others' slopes for the treatment, and ``prognosis`` those for
    the outcome.
    """

    strength: float
    treated: float
    is_binary: bool
    rows: int = 1000
    missing: float = 0.4
    confounding: float = 1.0
    prognosis: float = 1.0

    @property
    def to_treatment(self):
        return np.append(self.confounding * np.array([0.4, 0.3, 0.2, 0.0]), self.strength)

    @property
    def to_outcome(self):
        return np.append(self.prognosis * np.array([0.3, 0.0, 0.3, 0.4]), self.strength)

    def cohort(self, rng, rows=None):
        """The confounders, the treatment, the outcome, and each row's own mean effect."""
        n, a, b = rows or self.rows, self.to_treatment, self.to_outcome
        z = 1.0 * (rng.random(n) < self.treated)
        x = rng.standard_normal((5, n)) + np.outer(a, z)
        if not self.is_binary:
            effect = 0.5 + 0.2 * x[0]
            return x, z, b @ x + z * effect + rng.standard_normal(n), effect
        log_odds = logit(0.25) + np.array([0, 0.5 + a @ b])
        y = 1.0 * (rng.random(n) < expit(log_odds[z.astype(int)]))
        x += np.outer(b, y)
        untreated = log_odds[0] + b @ x - b @ b / 2
        return x, z, y, expit(untreated + 0.5) - expit(untreated)

    def gaps(self, rng, x, z):
        return rng.random(z.size) < expit(logit(self.missing) + 0.5 * (x[0] - z + self.treated))


def imputations(rng, x, z, y, gaps, count):
    """Independent draws from the posterior of the last confounder, under a flat prior."""
    terms = np.vstack([np.ones(z.size), x[:-1], z, y, z * x[0]])
    seen, unseen, values = terms[:, ~gaps], terms[:, gaps], x[-1, ~gaps]
    inverse = np.linalg.inv(seen @ seen.T)
    fit, root = inverse @ seen @ values, np.linalg.cholesky(inverse)
    squares = np.sum((values - fit @ seen) ** 2)
    for _ in range(count):
        sd = np.sqrt(squares / rng.chisquare(values.size - fit.size))
        slopes, completed = fit + sd * root @ rng.standard_normal(fit.size), x.copy()
        completed[-1, gaps] = slopes @ unseen + sd * rng.standard_normal(gaps.sum())
        yield completed
