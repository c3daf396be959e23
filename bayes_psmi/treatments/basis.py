"""How a treatment enters the imputation model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_psmi.formula.terms import Term
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """Centred functions of the treatment, which multiply an outcome's other terms.

    Attributes
    ----------
    label, names
        What they are called together, and one by one.
    terms
        What stands for the treatment where it is an ordinary predictor.
    points
        Their values in some typical rows, of the shape (functions, rows).
    """

    label: str
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    points: Array

    @property
    def unit(self) -> float:
        """A step of 1 in them, in the data's units."""
        return 1.0

    @property
    def strata(self) -> Array:
        """Their values in each arm that has a baseline hazard of its own."""
        return self.points

    @abstractmethod
    def __call__(self, z: Any, xp: Any = np) -> list[Any]:
        """Each function's values. ``z`` is an array of any shape, or a tensor."""


class ArmBasis(Basis):
    """Its ``points`` are the arms, and sum to 0. So a main effect is the mean over the arms."""

    def __call__(self, z: Any, xp: Any = np) -> list[Any]:
        if len(self.names) == 1:
            return [z - 0.5]
        codes = z.astype("int64")
        return [xp.take(each, codes) for each in self.points]


def against_first(arms: int) -> Array:
    """Centred indicators, whose coefficients are the differences from the first arm."""
    return np.eye(arms)[1:] - 1 / arms


def equidistant(arms: int) -> Array:
    """Helmert's contrasts, scaled so that every two arms are 1 apart.

    Independent normal coefficients then give the same prior to the difference between any two.
    """
    k = np.arange(1, arms)[:, None]
    return (k * np.eye(arms)[1:] - np.tri(arms - 1, arms)) / np.sqrt(2 * k * (k + 1))


@dataclass(frozen=True, eq=False)
class DoseBasis(Basis):
    """One ``term``, over twice its ``sd``. That spreads it as widely as two equal arms."""

    term: Term
    centre: float
    sd: float

    @property
    def unit(self) -> float:
        return 2 * self.sd

    @property
    def strata(self) -> Array:
        return np.empty((0, 1))

    def __call__(self, z: Any, xp: Any = np) -> list[Any]:
        (x,) = self.term.columns(dict.fromkeys(self.term.variables, z), xp)
        return [(x - self.centre) / self.unit]
