"""The package's messages, said to a reader who does not run the code."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from bayes_psmi.messages import Message, Note, Voice
from bayes_psmi.messages.message import MASK, Field, Part, Voiced
from bayes_psmi.messages.phrases import short
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.tables.labels import Labels
from bayes_psmi.tables.treatment_labels import TreatmentLabels
from bayes_psmi.tables.view import View

_MORE_ADVICE = "The software's own output has further advice."
_OPTIONS = {
    'estimand="ATO"': "overlap weights",
    'weighting="entropy"': "entropy balancing",
    'weighting="cbps"': "a covariate-balancing propensity score",
    'score="within"': "fitting the weights within each level",
}
_LONG = re.compile(r"(?=[\d.]{8})[1-9]\d*\.\d{4,}|0\.0*[1-9]\d{5,}")
"""A computed time, such as the default horizon, which a printout gives in full."""
_FULL_STOP = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True, kw_only=True)
class Reader(Voice):
    """Gives labels for columns, terms and levels, and words for options.

    ``others`` has words for further columns and texts, by their spelling in Python's voice. The
    levels of the column ``by`` are names, in quotes, even if they are numbers.
    """

    labels: Labels
    others: Mapping[str, str] = field(default_factory=dict)
    by: str | None = None

    def say(self, message: Message) -> str:
        """Advice that can only be put as code is for the analyst, who has it in the printout."""
        first, *others = _sentences(Message.of(_in_words(message)))
        kept = [sentence for sentence in others if not any(map(_is_code, sentence))]
        said = [self.run_together(sentence) for sentence in (first, *kept)]
        return " ".join(said + [_MORE_ADVICE] * (kept != others))

    def part(self, part: Part) -> str:
        if isinstance(part, Field) and part.kind in ("level", "figure") and part.about:
            return self._level(part.about, part.text)
        return super().part(part)

    def field(self, field: Field) -> str:
        if field.kind in ("column", "text") and field.text in self.others:
            return self.others[field.text]
        if field.kind == "text":
            return TreatmentLabels(self.labels).relabelled(field.text)
        if field.kind in ("number", "figure") and _LONG.fullmatch(field.text):
            return short(float(field.text))
        if field.kind == "column":
            if isinstance(study := self.labels.study, LongData) and field.about == study.period:
                return self.labels.noun(study.period)
            names = {**self.labels.coefficients, **self.labels.columns}
            if (label := names.get(field.about, field.about)) != field.about:
                return f"'{label}'" if field.text == repr(field.about) else label
        return field.text

    def _level(self, name: str, text: str) -> str:
        for level, label in self.labels.values.get(name, {}).items():
            if repr(level) == text:
                return f"'{label}'"
        if text[0] in "'\"":
            return text
        if name == self.by:
            return f"'{text}'"
        is_number = any(map(str.isdigit, text))
        # A number of any other column may be one row's own value.
        return MASK if self.withholds and is_number and text not in self._codes(name) else text

    def _codes(self, name: str) -> list[str]:
        study = self.labels.study
        is_status = name == study.outcome and study.arguments["time"] is not None
        if name != study.treatment and not is_status:
            return []
        column = study.columns[name]
        return [repr(column.label(code)) for code in set(column.observed)]


def _in_words(message: Message) -> Iterator[Part]:
    """With the reader's own words for all that has any."""
    for part in message.parts:
        if isinstance(part, Voiced) and part.reader is not None:
            yield from _in_words(part.reader)
        elif isinstance(part, Field) and part.kind == "option":
            name, _, value = part.text.partition("=")
            is_cap = name == "truncate" and value[:1].isdigit()
            words = f"capping the weights at their {value} quantile" if is_cap else None
            yield words or _OPTIONS.get(part.text, part)
        else:
            yield part


def _sentences(message: Message) -> list[list[Part]]:
    """Only the package's own words can end a sentence."""
    sentences: list[list[Part]] = [[]]
    for part in message.parts:
        first, *rest = _FULL_STOP.split(part) if isinstance(part, str) else [part]
        sentences[-1].append(first)
        sentences += [[words] for words in rest]
    return sentences


def _is_code(part: Part) -> bool:
    if isinstance(part, Field):
        return part.kind == "option" and "=" in part.text
    return isinstance(part, Voiced)


def plain(said: Message, view: View, others: Mapping[str, str] | None = None) -> str:
    """A message whose figures can give no count away, with labels and without code."""
    return Reader(labels=view.labels, others=others or {}).say(said)


def note(
    said: Note | Message, view: View, others: Mapping[str, str] | None = None, by: str | None = None
) -> str:
    """With labels and without code and, under ``min_count``, without its counts and figures."""
    voice = Reader(withholds=bool(view.small), labels=view.labels, others=others or {}, by=by)
    return voice.say(said.message if isinstance(said, Note) else said)
