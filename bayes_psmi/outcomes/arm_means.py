"""The weighted mean under each regime, with its influence values."""

from bayes_psmi.numerics.arrays import Array


def arm_means(y: Array, followers: Array, weights: Array) -> tuple[Array, Array]:
    """With weights normalised among each regime's ``followers``: Hajek's estimator.

    A row's influence on its own regime's mean is ``w (y - mu) / sum(w)``, and 0 on the others.
    """
    totals = followers @ weights
    # Offsetting by an outcome of each arm keeps the mean of a constant arm exact.
    offsets = y[followers.argmax(axis=1)]
    centred = followers * (y - offsets[:, None])
    shifts = centred @ weights / totals
    errors = (centred - followers * shifts[:, None]) / totals[:, None]
    return offsets + shifts, errors * weights
