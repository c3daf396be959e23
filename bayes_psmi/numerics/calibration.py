"""The convex problem behind weights that balance the terms' means exactly."""

import numpy as np

from bayes_psmi.numerics.arrays import Array, inverse, weighted_gram

_TOLERANCE = 1e-10
"""In SDs of a term: the difference in means that counts as none."""
_MOST_STEPS = 100
"""Newton's method needs under ten, and about 25 where some weights must run to zero."""


class InfeasibleError(Exception):
    """No positive weights balance the design's ``columns``, either ``alone`` or together."""

    def __init__(self, columns: Array, alone: bool) -> None:
        self.columns, self.alone = columns, alone


def calibrate(
    x: Array, sizes: Array, signs: Array | float, target: Array, wanted: Array | None = None
) -> tuple[Array, Array]:
    """Coefficients ``a`` with ``sum signs sizes exp(signs a'x) x = sum target x``.

    They minimise ``sum sizes exp(signs a'x) - target a'x``, whose inverse Hessian is also returned.
    Without a solution that sum has no minimum, and ``InfeasibleError`` is raised. Any totals that
    are ``wanted`` take the place of ``sum target x``.
    """
    wanted = x @ target if wanted is None else wanted
    used, total = sizes > 0, np.abs(target).sum()
    x, sizes, signs = x[:, used], sizes[used], np.broadcast_to(signs, used.size)[used]
    coefficients, masses, closest = np.zeros(len(x)), sizes, np.full(len(x), np.inf)
    for _ in range(_MOST_STEPS):
        gradient = wanted - x @ (signs * masses)
        covariance = inverse(weighted_gram(x, masses))
        closest = min(closest, np.abs(gradient), key=np.max)
        if closest.max() <= _TOLERANCE * total:
            return coefficients, covariance
        step = covariance @ gradient
        change, size = signs * (step @ x), 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            while size * np.abs(change).max() > 0.5 and not (
                masses @ np.expm1(size * change) <= size * step @ wanted
            ):
                size /= 2
        coefficients, masses = coefficients + size * step, masses * np.exp(size * change)
        if not 1e-12 * total < masses.sum() < 1e12 * total:
            break
    worst = np.argsort(-closest[1:]) + 1
    raise InfeasibleError(worst[closest[worst] > 0.1 * closest[1:].max(initial=0)], alone=False)


def require_within_range(x: Array, arm: Array, target: Array) -> None:
    """Refuse terms whose mean in the target population lies outside all of an arm's values."""
    mean, values = x @ target / target.sum(), x[:, arm]
    outside = (mean < values.min(axis=1) - 1e-9) | (mean > values.max(axis=1) + 1e-9)
    if outside.any():
        raise InfeasibleError(np.flatnonzero(outside), alone=True)
