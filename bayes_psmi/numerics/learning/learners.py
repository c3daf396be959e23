"""The table of learners.

Each takes its training rows and some ``new`` ones. It returns a prediction for each training row
from fits that did not see it, by which it is tuned and stacked, and the predictions for the new.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy.special import expit, logit

from bayes_psmi.numerics.arrays import Array, independent_columns, inverse, weighted_gram
from bayes_psmi.numerics.learning.training import Training
from bayes_psmi.numerics.logistic import fit_logistic
from bayes_psmi.numerics.multinomial import fit_multinomial, softmax

Predictions = tuple[Array, Array]

MOST_FACTORS = 20
"""The lasso has the products of so many terms, and with more it has only their squares."""
TREES, DEPTH, MOST_TREES = 80, 3, 300
_LEAF, _RATE, _BATCH = 5, 0.15, 15
_PENALTIES, _DECAY = 20, 0.7
"""The lasso's penalties, each that share of the last, from the least at which no term enters."""


def regression(x: Array, y: Array, is_binary: bool, weights: Array, new: Array) -> Array:
    """Unpenalised: linear, logistic, or multinomial if ``y`` has a row for each class.

    It may raise ``SeparationError``.
    """
    if y.ndim == 1 and np.ptp(y) == 0:
        return np.full(len(new), y[0])
    x, new = (np.vstack([np.ones(len(each)), each.T]) for each in (x, new))
    x, new = x[kept := independent_columns(x, weights)], new[kept]
    if y.ndim > 1:
        return softmax(fit_multinomial(x, y, weights, None).coefficients.reshape(-1, len(x)) @ new)
    if is_binary:
        return expit(fit_logistic(x, y, weights).coefficients @ new)
    return inverse(weighted_gram(x, weights)) @ (x @ (weights * y)) @ new


def lasso(data: Training, new: Array) -> Predictions:
    """On the terms, their squares and their products, with a cross-validated penalty."""
    if not data.varies:
        return _mean(data, new)
    x, y, n = _expanded(data.x, new), data.y, data.y.size
    weights = [data.weights * ~rows for rows in data.held_out] + [data.weights]
    largest = np.abs((data.weights * (y - data.mean)) @ x[:n]).max(initial=0) / data.weights.sum()
    if not largest > 0:
        return _mean(data, new)
    paths = [_lasso_path(x, data, each / each.sum(), largest) for each in weights]
    steps = (
        ((np.array(fits)[:-1, :n] * data.held_out).sum(axis=0), fits[-1][n:])
        for fits in zip(*paths, strict=True)
    )
    return _best(data, steps, patience=2)


def _expanded(x: Array, new: Array) -> Array:
    """Both sets of rows, with columns that are standardised in the first."""
    both, n = np.vstack([x, new]), len(x)
    pairs = [(j, j) for j, column in enumerate(x.T) if np.unique(column).size > 2]
    pairs += combinations(range(x.shape[1]), 2) if x.shape[1] <= MOST_FACTORS else []
    both = both - x.mean(axis=0)
    both = np.column_stack([both, *(both[:, j] * both[:, k] for j, k in pairs)])
    both = both[:, both[:n].std(axis=0) > 1e-9]
    return np.asfortranarray((both - both[:n].mean(axis=0)) / both[:n].std(axis=0))


def _lasso_path(x: Array, data: Training, shares: Array, penalty: float) -> Iterator[Array]:
    """Predictions for all of ``x`` at ever smaller penalties.

    A logistic fit follows the path by one Newton step at each, from the fit before it.
    """
    from sklearn.linear_model import lasso_path

    rows = np.flatnonzero(shares)
    own, y, shares = np.asfortranarray(x[rows]), data.y[rows], shares[rows]
    linear = np.full(len(x), logit(shares @ y) if data.is_binary else shares @ y)
    slopes, working, weights = np.zeros(x.shape[1]), y, shares
    for step in range(_PENALTIES):
        yield expit(linear) if data.is_binary else linear
        if data.is_binary:
            fitted = expit(linear[rows])
            spread = (fitted * (1 - fitted)).clip(1e-3)
            working, weights = linear[rows] + (y - fitted) / spread, shares * spread
        if data.is_binary or not step:
            centre, level = weights @ own / weights.sum(), weights @ working / weights.sum()
            roots = np.sqrt(weights * rows.size)
            design, response = (own - centre) * roots[:, None], (working - level) * roots
        penalty *= _DECAY
        found = lasso_path(design, response, alphas=[penalty], coef_init=slopes, **_DESCENT)
        slopes = found[1][:, 0].copy()
        linear = level + x @ slopes - centre @ slopes


_DESCENT = {"precompute": False, "check_input": False, "tol": 1e-3, "max_iter": 200}


def forest(data: Training, new: Array) -> Predictions:
    """Each tree has half of the units, and predicts for the other half."""
    from sklearn.tree import DecisionTreeRegressor

    rng, state = np.random.default_rng(data.seed), np.random.RandomState(data.seed)
    units = np.unique(data.units, return_inverse=True)[1]
    x, new = (np.ascontiguousarray(each, np.float32) for each in (data.x, new))
    tried = min(max(x.shape[1] // 3, 2), x.shape[1])
    inner, outer = np.zeros(len(x)), np.zeros(len(new))
    for _ in range(TREES // 2):
        half = (rng.permutation(units.max() + 1) % 2 == 0)[units]
        for rows in (half, ~half):
            tree = DecisionTreeRegressor(
                min_samples_leaf=_LEAF, max_features=tried, random_state=state
            ).fit(x[rows], data.y[rows], data.weights[rows], check_input=False)
            predicted = tree.predict(np.vstack([x[~rows], new]), check_input=False)
            inner[~rows] += predicted[: -len(new)]
            outer += predicted[-len(new) :]
    return inner / (TREES // 2), outer / TREES


def boosting(data: Training, new: Array) -> Predictions:
    """The mean of the inner folds' fits, which grow until their held-out loss stops falling."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    if not data.varies:
        return _mean(data, new)
    kind = HistGradientBoostingClassifier if data.is_binary else HistGradientBoostingRegressor
    settings = {"learning_rate": _RATE, "max_depth": DEPTH, "min_samples_leaf": 2 * _LEAF}
    settings |= {"max_bins": 64, "early_stopping": False, "warm_start": True}
    models = [kind(**settings, l2_regularization=1, random_state=data.seed) for _ in data.held_out]
    is_even = np.ptp(data.weights) == 0

    def steps() -> Iterator[Predictions]:
        for trees in range(_BATCH, MOST_TREES + 1, _BATCH):
            inner, outer = np.empty(data.y.size), np.zeros(len(new))
            for model, rows in zip(models, data.held_out, strict=True):
                model.max_iter = trees
                model.fit(data.x[~rows], data.y[~rows], None if is_even else data.weights[~rows])
                x = np.vstack([data.x[rows], new])
                predicted = model.predict_proba(x)[:, 1] if data.is_binary else model.predict(x)
                inner[rows] = predicted[: -len(new)]
                outer += predicted[-len(new) :] / len(models)
            yield inner, outer

    return _best(data, steps(), patience=1)


def _best(data: Training, steps: Iterator[Predictions], patience: int) -> Predictions:
    """The step with the least held-out loss, once so many after it have been no better."""
    best, since = next(steps), 0
    least = data.loss(best[0])
    for step in steps:
        since += 1
        if (loss := data.loss(step[0])) < least:
            best, least, since = step, loss, 0
        if since == patience:
            break
    return best


def _mean(data: Training, new: Array) -> Predictions:
    return np.full(data.y.size, data.mean), np.full(len(new), data.mean)


FLEXIBLE: dict[str, Callable[[Training, Array], Predictions]] = {
    "lasso": lasso,
    "forest": forest,
    "boosting": boosting,
}
