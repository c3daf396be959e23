"""Multinomial logistic scores, by maximum likelihood or by balancing. Arm 0 is the reference."""

from functools import cached_property
from itertools import combinations

import numpy as np

from bayes_psmi.numerics.arrays import Array, inverse, weighted_gram
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import CERTAIN, Score, SeparationError

_TOLERANCE = 1e-11
"""Squared length, in standard errors, of a Newton step that counts as the last."""
_BALANCED = 1e-10
"""In SDs of a term: the difference in means that counts as none."""
_MOST_STEPS = 200


def softmax(log_odds: Array) -> Array:
    """The probabilities of all the arms, from the log-odds of all but the first against it."""
    every = np.vstack([np.zeros(log_odds.shape[1]), log_odds])
    odds = np.exp(np.maximum(every - every.max(axis=0), -700))
    return odds / odds.sum(axis=0)


class MultinomialFit(Score):
    """The coefficients are one arm's after another, and the rest have a row for each such arm."""

    @cached_property
    def probabilities(self) -> Array:
        return softmax(self.linear)

    @cached_property
    def certain(self) -> Array:
        return self.probabilities.min(axis=0) < np.exp(-CERTAIN)


def _information(x: Array, base: Array, e: Array) -> Array:
    """``e`` has the probabilities of all arms but the first."""
    blocks = np.empty((len(e), len(x), len(e), len(x)))
    for j in range(len(e)):
        blocks[j, :, j] = weighted_gram(x, base * e[j] * (1 - e[j]))
        for k in range(j):
            blocks[j, :, k] = blocks[k, :, j] = -weighted_gram(x, base * e[j] * e[k])
    return blocks.reshape(len(e) * len(x), -1)


def fit_multinomial(x: Array, arms: Array, base: Array, start: Score | None) -> MultinomialFit:
    """``arms`` has an indicator for each arm. The rest is as in ``fit_logistic``."""
    if not (arms @ base > 0).all():
        raise SeparationError

    def log_likelihood(e: Array) -> float:
        return float(base @ np.log((arms * e).sum(axis=0)))

    coefficients, covariance = np.zeros((len(arms) - 1, len(x))), None
    e = softmax(log_odds := coefficients @ x)
    if start is not None:
        near = start.coefficients.reshape(coefficients.shape)
        if log_likelihood(warm := softmax(near @ x)) > log_likelihood(e):
            coefficients, covariance, log_odds, e = near, start.covariance, near @ x, warm
    previous = np.inf
    for _ in range(_MOST_STEPS):
        residuals = base * (arms - e)[1:]
        gradient = (residuals @ x.T).ravel()
        length = np.inf if covariance is None else gradient @ covariance @ gradient
        # The costly information is renewed only at the end, or if an old one has stopped helping.
        if covariance is None or length < _TOLERANCE / 10 or length > 0.1 * previous:
            covariance = inverse(_information(x, base, e[1:]))
            if (length := gradient @ covariance @ gradient) < _TOLERANCE:
                coefficients = coefficients + (covariance @ gradient).reshape(-1, len(x))
                _refuse_separation(log_odds := coefficients @ x, arms * base > 0)
                return MultinomialFit(coefficients.ravel(), covariance, log_odds, residuals)
        step, previous = (covariance @ gradient).reshape(-1, len(x)), length
        change = step @ x
        while np.abs(change).max() > 0.5 and (
            log_likelihood(softmax(log_odds + change)) < log_likelihood(e) - 1e-9
        ):
            step, change = step / 2, change / 2
        coefficients, log_odds = coefficients + step, log_odds + change
        e = softmax(log_odds)
    raise SeparationError


def _refuse_separation(log_odds: Array, members: Array) -> None:
    every = np.vstack([np.zeros(log_odds.shape[1]), log_odds])
    for j, k in combinations(range(len(members)), 2):
        between = every[j] - every[k]
        if between[members[j]].min() > 0 > between[members[k]].max():
            raise SeparationError


def balance_multinomial(x: Array, arms: Array, base: Array, start: Score) -> MultinomialFit:
    """The score whose inverse gives every arm the same weighted totals of ``x``.

    It solves ``sum w (Z_k - Z_0) x = 0`` for each arm ``k``, by Newton's method. Its ``covariance``
    is minus the inverse of those equations' Jacobian, which is not symmetric.
    """
    signs, total = arms[1:] - arms[0], base.sum()

    def at(coefficients: Array) -> tuple[Array, Array, Array]:
        e = softmax(coefficients @ x)
        residuals = signs * (base / (arms * e).sum(axis=0))
        return e, residuals, residuals @ x.T / total

    coefficients = start.coefficients.reshape(-1, len(x))
    e, residuals, gaps = at(coefficients)
    for _ in range(_MOST_STEPS // 2):
        blocks = [[weighted_gram(x, r * slope) for slope in (arms - e)[1:]] for r in residuals]
        response: Array = np.linalg.pinv(np.block(blocks), rcond=1e-14)
        if np.abs(gaps).max() <= _BALANCED:
            return MultinomialFit(coefficients.ravel(), response, coefficients @ x, residuals)
        step = (response @ gaps.ravel() * total).reshape(-1, len(x))
        with np.errstate(over="ignore", invalid="ignore"):
            for size in 0.5 ** np.arange(30):
                if np.square((trial := at(coefficients + size * step))[2]).sum() < np.sum(gaps**2):
                    break
            else:
                break
        coefficients, (e, residuals, gaps) = coefficients + size * step, trial
    worst = np.abs(gaps[:, 1:]).max(axis=0)
    order = np.argsort(-worst)
    raise InfeasibleError(1 + order[worst[order] > 0.1 * worst.max(initial=0)], alone=False)
