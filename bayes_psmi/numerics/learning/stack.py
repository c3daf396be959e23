"""One learner's predictions, or the best weighted mean of them all: the super learner."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.learning.learners import FLEXIBLE, Predictions, regression
from bayes_psmi.numerics.learning.training import Training
from bayes_psmi.numerics.logistic import SeparationError

STACKED = ("glm", *FLEXIBLE)


def predict(learner: str, data: Training, new: Array) -> tuple[Array, Array]:
    """For the ``new`` rows, and the weight of each of ``STACKED``.

    With over two classes, ``y`` and the predictions have a row for each. A regression that cannot
    be fitted raises ``SeparationError``, or in the stack gets no weight.
    """
    weights = 1.0 * (np.array(STACKED) == learner)
    is_trivial = not data.x.shape[1] or np.ptp(data.y) == 0
    if learner == "glm" or is_trivial:
        weights = weights if weights.any() else np.eye(len(STACKED))[0]
        return regression(data.x, data.y, data.is_binary, data.weights, new), weights
    if learner != "stack":
        return _flexible(learner, data, new)[1], weights
    fits = {name: _flexible(name, data, new) for name in FLEXIBLE}
    with suppress(SeparationError):
        fits["glm"] = _plain(data, new)
    errors = [((inner - data.y) * np.sqrt(data.weights)).ravel() for inner, _ in fits.values()]
    shares = convex_weights(np.array(errors).T)
    weights[[STACKED.index(name) for name in fits]] = shares
    return np.tensordot(shares, [outer for _, outer in fits.values()], 1), weights


def convex_weights(errors: Array) -> Array:
    """The ``w >= 0`` with a sum of 1 that minimises ``|errors w|``.

    The non-negative least-squares solution of ``errors w = 0`` and ``sum w = 1`` is a multiple of
    it, since the first equations are homogeneous.
    """
    scaled = np.linalg.qr(errors / (np.linalg.norm(errors, axis=0).min() or 1), mode="r")
    system = np.vstack([scaled, np.ones(errors.shape[1])])
    found = nnls(system, np.eye(len(system))[-1])[0]
    return found / found.sum()


def _plain(data: Training, new: Array) -> Predictions:
    inner = np.empty(data.y.shape)
    for rows in data.held_out:
        own = data.x[~rows], data.y[..., ~rows], data.is_binary, data.weights[~rows]
        inner[..., rows] = regression(*own, data.x[rows])
    return inner, regression(data.x, data.y, data.is_binary, data.weights, new)


def _flexible(name: str, data: Training, new: Array) -> Predictions:
    """Several classes are each learned against the rest, and their probabilities normalised."""
    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning

    # A lasso that is cut short is one more candidate, and is judged by its held-out loss.
    quietly = warnings.catch_warnings(action="ignore", category=ConvergenceWarning)
    with quietly, config_context(assume_finite=True, skip_parameter_validation=True):
        if data.y.ndim == 1:
            return FLEXIBLE[name](data, new)
        each = [FLEXIBLE[name](replace(data, y=y), new) for y in data.y]
    inner, outer = (np.array(part).clip(1e-12) for part in zip(*each, strict=True))
    return inner / inner.sum(axis=0), outer / outer.sum(axis=0)
