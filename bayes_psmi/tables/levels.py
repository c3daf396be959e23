"""The levels of a column as they read inside a sentence."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayes_psmi.messages.phrases import NO, YES, is_generic, is_named, is_noun, mentions, running

_EVENTS = {"died": "death", "dead": "death", "deceased": "death", "relapsed": "relapse"}


@dataclass(frozen=True)
class Levels:
    """``noun`` is the column inside a sentence, and ``levels`` are the labels of all its values."""

    noun: str
    levels: Sequence[str]
    is_labelled: bool

    def _answers(self, level: str, answers: frozenset[str]) -> bool:
        """Whether the column is a yes or a no, and this level is that answer."""
        given = {each.casefold() for each in self.levels}
        is_question = len(self.levels) == 2 and given & YES and given & NO
        return bool(is_question) and level.casefold() in answers

    def _alone(self, level: str) -> str | None:
        """Words that are understood without the column, if there are any."""
        if self._answers(level, YES | NO):
            is_thing = self.is_labelled and is_noun(self.noun)
            return "no " * self._answers(level, NO) + self.noun if is_thing else None
        if not (is_named(level) and is_noun(level.removeprefix("No ").removeprefix("no "))):
            return None
        is_denied = any(
            a.casefold() == f"no {b.casefold()}" for a in self.levels for b in self.levels
        )
        is_clear = is_denied or is_generic(self.noun) or mentions(level, self.noun)
        return running(level) if is_clear else None

    def _plain(self, level: str) -> str:
        return level.lower() if level.casefold() in ("yes", "no") else running(level)

    def having(self, level: str) -> str:
        return self._alone(level) or f"{self.noun} recorded as {self._plain(level)}"

    def contrast(self, level: str, reference: str) -> str:
        if (first := self._alone(level)) and (second := self._alone(reference)):
            return f"{first}, compared with {second},"
        return f"{self.noun} ({self._plain(level)} versus {self._plain(reference)})"

    def event(self, level: str) -> str:
        is_yes = self._answers(level, YES)
        if known := _EVENTS.get((self.noun if is_yes else level).casefold()):
            return known
        if is_yes and is_noun(self.noun) and not is_generic(self.noun):
            return self.noun
        if self.levels[2:] and is_named(level) and is_noun(level) and not self._alone(level):
            # Under "Death", "Transplant" stands alone beside "Death", but "Cancer" is a cause.
            if any(mentions(each, self.noun) for each in self.levels):
                return running(level)
            if self.is_labelled and is_noun(self.noun):
                return f"{self.noun} ({running(level)})"
        return self._alone(level) or f"the event ({self.having(level)})"
