"""What a variant, such as a kind of outcome, is told so that it can write its own sentences."""

from dataclasses import dataclass
from typing import Any

from bayes_psmi.messages.phrases import short, time_unit
from bayes_psmi.messages.wording import legible


class Names:
    """Columns, levels and terms as the user's table spells them. A report has labels instead."""

    def column(self, name: str) -> str:
        return name

    def level(self, name: str, level: Any) -> str:
        return legible(repr(level))

    def coefficient(self, name: str) -> str:
        return name

    def ratio(self, value: float) -> str:
        return f"{value:.2f}"

    def running(self, label: str) -> str:
        """A label as it stands inside a sentence."""
        return label

    def noun(self, name: str) -> str:
        """A column inside a sentence."""
        return self.running(self.column(name))

    def outcome(self, name: str, level: Any) -> str:
        """What follows "the risk of" for one of a column's levels, or "the mean of" for None."""
        return self.noun(name) + ("" if level is None else f" = {self.level(name, level)}")

    def unit(self, name: str) -> str | None:
        """Such as ``year``, if the label or the name of a column of durations tells."""
        return time_unit(self.column(name), name)

    def time(self, name: str, *times: float) -> str:
        """``5 years``, or a span such as ``age 55 to 70``."""
        span = " to ".join(map(short, times))
        if unit := self.unit(name):
            return f"{span} {unit}{'s' * (span != '1')}"
        return self.on_scale(name, span)

    def on_scale(self, name: str, span: str) -> str:
        """Times whose unit is not known."""
        return f"{self.column(name)} = {span}"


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
    curve: str = "the dose"

    @property
    def we(self) -> str:
        """Opens a sentence on what was done to each data set."""
        return "In each completed data set, we" if self.is_imputed else "We"
