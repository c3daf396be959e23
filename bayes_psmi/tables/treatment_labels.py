"""What the treatment's arms, doses and contrasts are called in tables, plots and prose."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.messages import joined
from bayes_psmi.messages.wording import number
from bayes_psmi.tables.labels import Labels
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.dose import DoseResponse
from bayes_psmi.treatments.time_varying import Strategies
from bayes_psmi.treatments.two_arms import TwoArms

_OTHER_HEADINGS = ("Missing", "Overall")
_PREPOSITIONS = {"arm": "in", "dose": "at", "strategy": "under"}


@dataclass(frozen=True, eq=False)
class TreatmentLabels:
    """Below, a ``target`` is a key of ``study.targets``, such as "RD" or "RD: B vs A"."""

    labels: Labels

    @property
    def _exposure(self) -> Treatment:
        return self.labels.study.exposure

    @property
    def _name(self) -> str:
        return self.labels.study.treatment

    @property
    def is_two_sided(self) -> bool:
        """Whether it has "the treated" and "the controls"."""
        return isinstance(self._exposure, TwoArms)

    @property
    def regime(self) -> str:
        """What an outcome is estimated under."""
        return "dose" if self._exposure.is_quantity else "arm"

    @property
    def group(self) -> str:
        """What the rows are divided into."""
        return "dose group" if self._exposure.is_quantity else "arm"

    @property
    def a_group(self) -> str:
        return "a dose group" if self._exposure.is_quantity else "an arm"

    @cached_property
    def arms(self) -> tuple[str, ...]:
        """Headings: the arms' own names if they have any, or the ranges of a dose."""
        if isinstance(self._exposure, DoseResponse):
            ends = _distinct(self._exposure.cuts.tolist())
            between = (f"> {low} to {high}" for low, high in pairwise(ends))
            return tuple(f"Dose {x}" for x in (f"≤ {ends[0]}", *between, f"> {ends[-1]}"))
        if self.is_two_sided:
            return self._sides("Treated", "Controls")
        names = tuple(self._regimes.values())
        if all(_has_letters(x) and x not in _OTHER_HEADINGS for x in names):
            return names
        return tuple(f"{self.labels.column(self._name)} = {x}" for x in names)

    def _sides(self, *otherwise: str) -> tuple[str, ...]:
        names = tuple(self.labels.code(self._name, code) for code in (1, 0))
        is_bare = self.labels.is_answer(self._name, 1) or not all(map(_has_letters, names))
        return otherwise if is_bare else names

    @cached_property
    def _regimes(self) -> dict[str, str]:
        own = self._exposure.regimes
        if (
            isinstance(self._exposure, DoseResponse | Strategies)
            or self._name not in self.labels.values
        ):
            return {name: name for name in own}
        return {name: self.labels.code(self._name, code) for code, name in enumerate(own)}

    def relabelled(self, text: str) -> str:
        """A quoted arm, or any text that names contrasts, with the labels of the arms."""
        if self.is_two_sided or self._name not in self.labels.values:
            return text
        for name, label in self._regimes.items():
            if text == repr(name):
                return f"'{label}'"
        pairs = self._exposure.contrasts
        names = "|".join(map(re.escape, sorted(pairs, key=len, reverse=True)))
        return re.sub(
            rf"(?<!\w)(?:{names})(?!\w)",
            lambda found: " vs ".join(self._regimes[x] for x in pairs[found[0]]),
            text,
        )

    def compared(self, target: str) -> str:
        """The contrast, arm or dose of a target. With two plain arms it has none."""
        if not contrast_name(target):
            return ""
        measure, regimes = self.labels.study.targets[target]
        return " vs ".join(self._regimes[x] for x in regimes[: 1 + measure.is_effect])

    def measure(self, target: str) -> str:
        """Such as "risk difference", or "risk in each arm"."""
        kind = self.labels.study.kind
        if measure_of(target).is_effect or not contrast_name(target):
            return kind.title(measure_name(target))
        return f"{kind.noun} {_PREPOSITIONS[self.regime]} each {self.regime}"

    def title(self, target: str) -> str:
        """Such as "risk difference, B vs A"."""
        name, compared = measure_name(target), self.compared(target)
        return self.labels.study.kind.title(f"{name}: {compared}" if compared else name)

    @property
    def contrast(self) -> str:
        """What follows "the effect of": ``statin, compared with placebo,``."""
        labels, name = self.labels, self._name
        if self.is_two_sided:
            return labels.levels(name).contrast(labels.code(name, 1), labels.code(name, 0))
        names = list(self._regimes.values())
        is_unclear = any(" and " in x or "," in x for x in names)
        first, *others = (f"“{x}”" if is_unclear else x for x in names)
        if list(self._exposure.contrasts.values()) == [
            (x, self._exposure.regimes[0]) for x in self._exposure.regimes[1:]
        ]:
            each = ", each" * (len(others) > 1)
            return f"{labels.noun(name)} ({joined(others)}{each} versus {first})"
        return f"{labels.noun(name)} (comparing {joined([first, *others])})"

    @property
    def population(self) -> str:
        """The target population."""
        labels, estimand = self.labels, self.labels.options.estimand
        if estimand == "ATE" and labels.study.eligibility is not None:
            return "the eligible participants"
        return ESTIMANDS[estimand].population_of(
            self._exposure,
            lambda level: labels.levels(self._name).having(labels.level(self._name, level)),
        )

    @property
    def curve(self) -> str:
        """The terms of a dose's curve."""
        if not isinstance(self._exposure, DoseResponse):
            return ""
        terms = joined([self.labels.term(term) for term in self._exposure.curve.terms])
        return terms + ", as a linear term" * (self._exposure.given.curve is None)

    @property
    def imbalance(self) -> str:
        """What balance is measured by."""
        if self._exposure.is_quantity:
            return "absolute correlation with the dose"
        if len(self._exposure.pairs) > 1:
            return "largest absolute standardised difference between two arms"
        return "absolute standardised difference"

    @property
    def imbalance_heading(self) -> str:
        return "Correlation" if self._exposure.is_quantity else "SMD"

    @property
    def imbalance_key(self) -> str:
        """For a footnote."""
        return (
            f"{self.imbalance_heading}, {self.imbalance.replace('difference', 'mean difference')}"
        )


class StrategyLabels(TreatmentLabels):
    """The regimes are the strategies, and the arms are the treatments of the first period."""

    regime, group, a_group = "strategy", "strategy", "a strategy"

    @cached_property
    def arms(self) -> tuple[str, ...]:
        return self._sides("Treated", "Untreated")


def _has_letters(text: str) -> bool:
    return any(map(str.isalpha, text))


def _distinct(cuts: list[float]) -> list[str]:
    """With four significant digits, or as many more as keep them whole and tell them apart."""
    least = max(4, *(len(f"{abs(x):.0f}") for x in cuts))
    for digits in range(least, 18):
        if np.unique(rounded := [float(f"{x:.{digits}g}") for x in cuts]).size == len(cuts):
            break
    return list(map(number, rounded))
