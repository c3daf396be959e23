"""What every kind of treatment provides. A regime is what a potential outcome is under."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import Measure, Target, targets_of
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.basis import ArmBasis, Basis, against_first


@dataclass(frozen=True, eq=False)
class Treatment(ABC):
    """What a study compares. Below, ``z`` is some rows of ``column``, with its gaps filled.

    Its ``arms`` divide the rows, for the checks and the tables. They are its ``regimes`` too,
    unless the treatment is a quantity.
    """

    column: Column

    kind: ClassVar[str]
    """Its key in ``TREATMENTS``, and in a saved result."""
    is_quantity: ClassVar[bool] = False
    changeable: ClassVar[tuple[str, ...]] = ()
    """The settings that have no part in the imputations, which a subclass's ``changed`` takes."""
    imbalance_name: ClassVar[str] = "standardised difference"

    @property
    @abstractmethod
    def regimes(self) -> tuple[str, ...]:
        """Their names."""

    @property
    def arms(self) -> tuple[str, ...]:
        """Their names, in the order of every array that has an axis for them."""
        return self.regimes

    @property
    @abstractmethod
    def contrasts(self) -> dict[str, tuple[str, str]]:
        """By label, each regime whose effect is estimated and the one that it is compared with."""

    def targets(self, measures: Mapping[str, Measure]) -> dict[str, Target]:
        """What is estimated, by labels such as "RD: B vs A" and "mu: B". The effects come first."""
        return targets_of(measures, self.contrasts, self.regimes)

    @property
    def treated(self) -> Any:
        """The level whose rows are the population of the ATT, if there is one."""
        return None

    @property
    def control(self) -> Any:
        """The reference level, if there is one."""
        return None

    @property
    def sides(self) -> tuple[int | None, int | None]:
        """The positions of those two among the arms."""
        return None, None

    @property
    def equations(self) -> tuple[str, ...]:
        """The names of the score's regressions, if it has several sets of coefficients."""
        return ()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of its public class that would give it again."""
        return {}

    @abstractmethod
    def followers(self, z: Array) -> Array:
        """1 where a row is in an arm and otherwise 0, of the shape (arms, rows)."""

    def known_followers(self, counted: Array) -> dict[str, Array]:
        """For each arm, which of the ``counted`` rows were observed to be in it."""
        followers = (self.followers(self.column.values) == 1) & counted
        return dict(zip(self.arms, followers, strict=True))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The positions of the arms between which balance is judged."""
        return [(j, k) for k in range(len(self.arms)) for j in range(k + 1, len(self.arms))]

    @abstractmethod
    def imbalance(self, x: Array, z: Array, weights: Array, binary: Array) -> Array:
        """For each row of ``x``, a signed imbalance in percent. ``binary`` marks the 0/1 ones."""

    def basis(self, *, against_reference: bool = False) -> Basis:
        """How it enters the imputation model, which favours no arm unless ``against_reference``."""
        name, terms = self.column.name, (main_effect(self.column),)
        names = (name,) if len(self.arms) == 2 else tuple(terms[0].names)
        return ArmBasis(name, names, terms, against_first(len(self.arms)))

    @abstractmethod
    def describe(self) -> str:
        """A few words for the printed study."""

    def compared(self) -> str:
        """What follows the column's name in the printed result's "Effect of ..."."""
        return f", with {self.describe()}"

    def notes(self) -> Iterator[Note]:
        """What was decided about it on the user's behalf."""
        yield from ()


def largest(differences: Array) -> Array:
    """Along the first axis, the one that is furthest from 0. NaN counts only if all are."""
    sizes = np.nan_to_num(np.abs(differences), nan=-1)
    return np.take_along_axis(differences, sizes.argmax(axis=0)[None], axis=0)[0]
