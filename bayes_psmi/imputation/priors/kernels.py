"""The priors that the fast steps can evaluate: four shapes, shifted, scaled or folded at zero."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.numerics.compiled import inlined

Shape = Callable[[Any, float], tuple[Any, Any, Any]]
"""From a standardised value, or an array of them, and a parameter of the shape: the log density,
its slope, and a positive curvature."""


@inlined
def normal_shape(u: Any, nu: float) -> tuple[Any, Any, Any]:
    return -0.5 * u * u, -u, 1.0


@inlined
def _student(u: Any, nu: float) -> tuple[Any, Any, Any]:
    weight = (nu + 1) / (nu + u * u)
    return -0.5 * (nu + 1) * np.log1p(u * u / nu), -weight * u, weight


@inlined
def _laplace(u: Any, nu: float) -> tuple[Any, Any, Any]:
    return -abs(u), -np.sign(u), 1 / np.maximum(abs(u), 1)


@inlined
def _lognormal(u: Any, nu: float) -> tuple[Any, Any, Any]:
    log = np.log(u)
    return -log - 0.5 * (log / nu) ** 2, -(1 + log / nu**2) / u, 0.5 / (nu * u) ** 2


SHAPES = (normal_shape, _student, _laplace, _lognormal)


@inlined
def shape_of(which: int, u: float, nu: float) -> tuple[float, float, float]:
    """One of ``SHAPES``, for a compiled loop."""
    if which < 2:
        return _student(u, nu) if which else normal_shape(u, nu)
    return _laplace(u, nu) if which == 2 else _lognormal(u, nu)


def _exp(x: Any) -> Any:
    """Arithmetic on one number is several times as fast outside NumPy."""
    return math.exp(x) if isinstance(x, float) and x < 700 else np.exp(x)


@dataclass(frozen=True)
class Kernel:
    """``location`` and ``scale`` are numbers, or arrays with one for each value."""

    shape: Shape
    location: Any
    scale: Any
    nu: float = 1.0
    positive: bool = False

    def __call__(self, x: Any) -> tuple[Any, Any, Any]:
        """What ``shape`` gives, in the units of ``x``."""
        value, slope, curvature = self.shape((x - self.location) / self.scale, self.nu)
        return value, slope / self.scale, curvature / self.scale**2

    def value_of_log(self, log: Any) -> Any:
        """The log density of the logarithm of a positive variable, with the Jacobian."""
        return self.shape(_exp(log) / self.scale, self.nu)[0] + log


# Arguments are named, and have their defaults, as in PyMC.
_KERNELS: dict[str, Callable[..., Kernel]] = {
    "Normal": lambda mu=0.0, sigma=1.0: Kernel(normal_shape, mu, sigma),
    "StudentT": lambda nu, mu=0.0, sigma=1.0: Kernel(_student, mu, sigma, nu),
    "Cauchy": lambda alpha, beta: Kernel(_student, alpha, beta),
    "Laplace": lambda mu, b: Kernel(_laplace, mu, b),
    "HalfNormal": lambda sigma=1.0: Kernel(normal_shape, 0.0, sigma, positive=True),
    "HalfStudentT": lambda nu, sigma=1.0: Kernel(_student, 0.0, sigma, nu, positive=True),
    "HalfCauchy": lambda beta: Kernel(_student, 0.0, beta, positive=True),
    "Exponential": lambda lam: Kernel(_laplace, 0.0, 1 / lam, positive=True),
    "LogNormal": lambda mu=0.0, sigma=1.0: Kernel(
        _lognormal, 0.0, math.exp(mu), sigma, positive=True
    ),
}


def fast_kernel(distribution: str, parameters: Mapping[str, float]) -> Kernel | None:
    """The kernel of a prior, or None if it is one that PyMC must judge and NUTS must sample."""
    try:
        kernel = _KERNELS[distribution](**parameters)
    except (KeyError, TypeError, ArithmeticError):
        return None
    return kernel if kernel.scale > 0 and kernel.nu > 0 else None
