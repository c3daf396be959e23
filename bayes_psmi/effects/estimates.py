"""Parameters by name, with their influence values or their covariance."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_psmi.numerics.arrays import Array


class Parameter(NamedTuple):
    """A ``quantity``, such as the mean, under a ``regime``, such as being treated."""

    quantity: str
    regime: str


def under(regimes: Iterable[str], quantity: str = "mean") -> tuple[Parameter, ...]:
    return tuple(Parameter(quantity, regime) for regime in regimes)


@dataclass(frozen=True)
class Estimates:
    """The ``parameters`` that have these ``names``, and their ``influence``: (parameters, rows).

    A row's influence is the derivative of the parameters in the logarithm of its weight. If the
    estimator fits models of its own, ``through_fits`` is the row's influence by way of those.
    ``through_tilt`` is the derivative in the log of its share in the target population.
    ``by_arm`` holds any figures for the checks, with a value for each regime.
    """

    names: tuple[Parameter, ...]
    parameters: Array
    influence: Array
    through_fits: Array | None = None
    through_tilt: Array | None = None
    by_arm: Mapping[str, Array] = field(default_factory=dict)


class Effect(NamedTuple):
    """Parameters with their covariance. Both may have leading axes, such as the imputation."""

    names: tuple[Parameter, ...]
    parameters: Array
    covariance: Array
