"""What the result and the report say of matching."""

from collections.abc import Iterator
from typing import Any

from bayes_psmi.adjustment.base import Adjustment, score_sentence
from bayes_psmi.messages.prose import Prose

_NAMES = {
    "nearest": "nearest-neighbour matching",
    "optimal": "optimal matching",
    "full": "optimal full matching",
    "subclass": "subclassification",
}


class MatchingWords(Adjustment):
    given: Any

    label, approach = "matching", "propensity-score matching"

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{_NAMES[self.given.method]} on the propensity score"

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "maximum-likelihood logistic regression")
