"""The decimals of each measure, which are the same wherever its figures are written."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

from bayes_psmi.effects.measures import measure_of
from bayes_psmi.messages.numbers import Decimals
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.results.analysis import Analysis


def scale_of(kind: Outcome, measure: str) -> Hashable:
    """Alike for figures in the same units: all ratios, all risks, or one outcome's own."""
    if measure_of(measure).ratio:
        return "ratio"
    quantities = tuple(measure_of(measure).of)
    if kind.noun == "risk" and quantities == ("mean",):
        return "risk"
    return kind.column.name, kind.follow_up and kind.follow_up.name, quantities


@dataclass(frozen=True)
class Digits:
    """For some analyses that are shown together, the decimals of each scale."""

    scales: Mapping[Hashable, Decimals]

    @classmethod
    def of(cls, analyses: Iterable[Analysis], digits: int | None = None) -> "Digits":
        """Each scale has the most that any of their effects on it needs.

        Outcomes' own scales of one quantity that are only a place apart get the same too.
        """
        scales: dict[Hashable, Decimals] = {}
        for analysis in analyses:
            main = analysis.summary().loc["MIte"]
            for measure, (_, row) in zip(
                main.index.get_level_values("measure"), main.iterrows(), strict=True
            ):
                if measure_of(measure).is_effect:
                    scale = scale_of(analysis.study.kind, measure)
                    own = Decimals.of([row], str(scale), digits).for_row(row)
                    scales[scale] = max(own, scales.get(scale, own), key=lambda x: x.places)
        own_scales = {scale: x.places for scale, x in scales.items() if isinstance(scale, tuple)}
        for scale, places in own_scales.items() if digits is None else ():
            if any(x[-1] == scale[-1] and n == places + 1 for x, n in own_scales.items()):
                scales[scale] = Decimals(places + 1)
        return cls(scales)

    def __call__(self, kind: Outcome, measure: str) -> Decimals:
        return self.scales[scale_of(kind, measure)]


def decimals_of(analysis: Analysis, measure: str) -> Decimals:
    """For what is printed of one analysis, and of its subgroups and variations."""
    return Digits.of([analysis])(analysis.study.kind, measure)
