"""The strategies whose contrasts a joint test can count, since none follows from the others."""

import numpy as np
import xarray as xr
from scipy.linalg import qr

from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.longitudinal.horizon import carried_forward
from bayes_psmi.estimation.longitudinal.structural import Regression
from bayes_psmi.numerics.arrays import Array


def distinct_strategies(estimator: LongEstimator, draws: xr.Dataset) -> list[str]:
    """The reference comes first.

    A structural model with one coefficient for the treatment leaves one thing to test, however many
    strategies it is standardised to. Their covariance need not show that, since a logistic model
    gives it full rank away from the null. Of those that are tied, the widest contrast is kept.
    """
    regimes = estimator.study.exposure.regimes
    if estimator.model is None:
        # Strategies that part only after the horizon have the same followers.
        estimates = draws["parameter"].values.reshape(-1, len(regimes))
        variances = np.diagonal(draws["parameter_covariance"].values[0, 0])
        kept = np.unique(np.vstack([estimates, variances]), axis=1, return_index=True)[1]
    else:
        is_fitted = np.isfinite(draws["model_coefficient"].values).any(axis=(0, 1))
        terms = _mean_terms(estimator)[:, is_fitted]
        triangle, order = qr((terms - terms[0]).T, mode="r", pivoting=True)
        kept = np.append(0, order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-8)])
    return [regimes[k] for k in sorted(kept)] if kept.size > 1 else list(regimes)


def _mean_terms(estimator: LongEstimator) -> Array:
    """The model's terms under each strategy, as the slopes of a linear model that predicts 0."""
    study, model = estimator.study, estimator.model
    assert model is not None
    values, size = carried_forward(study)[0], len(model.terms.design.names)
    null = Regression(np.zeros(size), np.eye(size, study.panel.people), np.arange(size), False)
    each = (
        model.standardised([null], values, 1.0 * study.counted, np.asarray(x), estimator.periods)
        for x in study.exposure.plans.values()
    )
    return np.array([x.slopes[-1, :size] for x in each])
