"""The priors that the fast steps can evaluate: three shapes, shifted, scaled or folded at zero."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array

Shape = Callable[[Array, Array], tuple[float, Array, Array | float]]
"""From standardised values and degrees of freedom: log density, slope, and a positive curvature."""


def _normal(u: Array, nu: Array) -> tuple[float, Array, float]:
    return -0.5 * float(u @ u), -u, 1.0


def _student(u: Array, nu: Array) -> tuple[float, Array, Array]:
    weight = (nu + 1) / (nu + u * u)
    return -0.5 * float((nu + 1) @ np.log1p(u * u / nu)), -weight * u, weight


def _laplace(u: Array, nu: Array) -> tuple[float, Array, Array]:
    return -np.abs(u).sum(), -np.sign(u), 1 / np.maximum(np.abs(u), 1)


@dataclass(frozen=True)
class Kernel:
    shape: Shape
    location: float
    scale: float
    nu: float = 1.0
    positive: bool = False


# Arguments are named, and have their defaults, as in PyMC.
_KERNELS: dict[str, Callable[..., Kernel]] = {
    "Normal": lambda mu=0.0, sigma=1.0: Kernel(_normal, mu, sigma),
    "StudentT": lambda nu, mu=0.0, sigma=1.0: Kernel(_student, mu, sigma, nu),
    "Cauchy": lambda alpha, beta: Kernel(_student, alpha, beta),
    "Laplace": lambda mu, b: Kernel(_laplace, mu, b),
    "HalfNormal": lambda sigma=1.0: Kernel(_normal, 0.0, sigma, positive=True),
    "HalfStudentT": lambda nu, sigma=1.0: Kernel(_student, 0.0, sigma, nu, positive=True),
    "HalfCauchy": lambda beta: Kernel(_student, 0.0, beta, positive=True),
    "Exponential": lambda lam: Kernel(_laplace, 0.0, 1 / lam, positive=True),
}


def fast_kernel(distribution: str, parameters: Mapping[str, float]) -> Kernel | None:
    """The kernel of a prior, or None if it is one that PyMC must judge and NUTS must sample."""
    try:
        kernel = _KERNELS[distribution](**parameters)
    except (KeyError, TypeError, ZeroDivisionError):
        return None
    return kernel if kernel.scale > 0 and kernel.nu > 0 else None
