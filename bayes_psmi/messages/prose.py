"""What a variant, such as a kind of outcome, is told so that it can write its own sentences."""

from dataclasses import dataclass
from typing import Any

from bayes_psmi.messages.wording import legible


class Names:
    """Columns, levels and terms as the user's table spells them. A report has labels instead."""

    def column(self, name: str) -> str:
        return name

    def level(self, name: str, level: Any) -> str:
        return legible(repr(level))

    def coefficient(self, name: str) -> str:
        return name


@dataclass(frozen=True)
class Prose:
    """An analysis, as its methods text needs it.

    ``treatment``, the ``terms`` of the score and those of the model of ``censoring`` are already in
    words. ``is_weighted`` says that there are sampling weights.
    """

    names: Names
    treatment: str
    terms: str
    estimand: str
    population: str
    is_imputed: bool
    is_weighted: bool
    horizon: float | None = None
    is_default_horizon: bool = False
    censoring: str | None = None
    start: float | None = None
    ties: str = "breslow"

    @property
    def we(self) -> str:
        """Opens a sentence on what was done to each data set."""
        return "In each completed data set, we" if self.is_imputed else "We"
