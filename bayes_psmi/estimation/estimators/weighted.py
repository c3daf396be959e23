"""The outcome's own estimator, with the weights. The others build on it."""

from collections.abc import Iterator
from typing import ClassVar

from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.effects.estimates import Estimates
from bayes_psmi.messages import InputError, Message, Note, say
from bayes_psmi.messages.prose import Prose
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome, Sample


class UnfittableError(InputError):
    """A model that the options ask for cannot be fitted to these rows. ``cause`` says which."""

    def __init__(self, cause: Message, remedy: Message | None = None) -> None:
        self.cause = self._message = cause
        if remedy is not None:
            self._message = cause.capitalised() + say(". ") + remedy
        super().__init__(str(self._message))


class Weighted:
    """Each of its words is added to a sentence about the adjustment alone."""

    has_outcome_model: ClassVar[bool] = False
    """If so, the weights alone do not give its estimate."""
    adjective: ClassVar[str] = ""
    """Before the adjustment's name, in the printed result and in plots."""
    approach: ClassVar[str] = ""
    """After it, in a report."""
    fitted: ClassVar[str] = ""
    """After "The variance allows for estimating the score"."""
    own_variance: ClassVar[str] = ""
    """Completes "Variances came from ...", in place of the sandwich that allows for the fits."""
    undefined: ClassVar[Message] = Message()
    """After the outcome's reason why a measure can be undefined."""

    def estimate(self, kind: Outcome, sample: Sample, x: Array, weights: Weights) -> Estimates:
        """From one completed data set, in which the score's design is ``x``."""
        return kind.estimate(sample, weights.values)

    def notes(self, estimand: str) -> Iterator[Note]:
        """What the user must know of its result."""
        yield from ()

    def outcome_notes(self, kind: Outcome) -> Iterator[Note]:
        """The same, for this kind of outcome."""
        yield from ()

    def methods(self, kind: Outcome, prose: Prose) -> Iterator[str]:
        """Its sentences in the methods text."""
        return kind.methods(prose)

    def brief(self, kind: Outcome) -> str:
        """Its sentence in a paper's methods, if it needs one."""
        return ""

    def relies_on(self, model: str, estimand: str) -> str:
        """What must be correctly specified, given the adjustment's ``model``."""
        return model
