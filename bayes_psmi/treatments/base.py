"""What every kind of treatment provides. A regime is what a potential outcome is under."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from bayes_psmi.columns.column import Column
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Treatment(ABC):
    """What a study compares. Below, ``z`` is some rows of ``column``, with its gaps filled."""

    column: Column

    kind: ClassVar[str]
    """Its key in ``TREATMENTS``, and in a saved result."""

    @property
    @abstractmethod
    def regimes(self) -> tuple[str, ...]:
        """Their names, in the order of every array that has an axis for them."""

    @property
    @abstractmethod
    def contrast(self) -> tuple[str, str]:
        """The regime whose effect is estimated, and the one that it is compared with."""

    @abstractmethod
    def followers(self, z: Array) -> Array:
        """1 where a row follows a regime and otherwise 0, of the shape (regimes, rows)."""

    def known_followers(self, counted: Array) -> dict[str, Array]:
        """For each regime, which of the ``counted`` rows were observed to follow it."""
        followers = (self.followers(self.column.values) == 1) & counted
        return dict(zip(self.regimes, followers, strict=True))

    @abstractmethod
    def imbalance(self, mean: Array, square: Array, sizes: Array, binary: Array) -> Array:
        """Each term's imbalance in percent, from its weighted moments under each regime.

        ``mean`` and ``square`` have the shape (..., terms, regimes). ``sizes`` are effective ones.
        """

    @abstractmethod
    def basis(self, z: Any) -> Any:
        """What the imputation model multiplies by the outcome's other terms, for interactions.

        ``z`` is an array of any shape, or a tensor of the PyMC model.
        """

    @abstractmethod
    def describe(self) -> str:
        """A few words for the printed study."""
