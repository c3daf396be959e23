"""Who was assessed, and who left at each eligibility criterion or for want of a match."""

from collections.abc import Iterator, Mapping

from bayes_psmi.messages import joined
from bayes_psmi.reporting.cohort_words import possibly_eligible
from bayes_psmi.reporting.content import Block, Picture
from bayes_psmi.reporting.flow import draw_flow, stages
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.sections.cohort import sizes_footnote
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD


def flow(request: Request, ends: Mapping[str, str] | None = None) -> Iterator[Block]:
    """``ends`` is as in ``draw_flow``."""
    if (eligibility := request.study.eligibility) is None:
        if ends or request.matched is not None:
            yield _diagram(request, "", ends)
        return
    shown, how = stages(request), "Each participant leaves at the first criterion that they fail."
    if deferred := [f"“{label}”" for label in eligibility.deferred]:
        how += (
            f" {joined(deferred)} {'were' if deferred[1:] else 'was'} applied after imputing, so "
            "the counts from there on are means over the imputations."
        )
    how += " Counts are unweighted." * request.is_weighted
    yield _diagram(request, how, ends)
    conditions = map(request.labels.condition, eligibility.criteria.values())
    names = [
        shown[0].label,
        *(f"{x.label} ({c})" for x, c in zip(shown[1:], conditions, strict=True)),
    ]
    yield request.table(
        "Participants at each stage",
        ["Criterion", "Excluded", "Remaining"],
        [Row(name, [x.excluded, x.remaining]) for name, x in zip(names, shown, strict=True)],
        how,
        possibly_eligible(request),
    )


def _diagram(request: Request, how: str, ends: Mapping[str, str] | None) -> Picture:
    shown, said = stages(request), [how, "" if ends else sizes_footnote(request)]
    if request.matched is not None:
        said.append(request.if_imputed("The numbers matched are means over the imputations."))
    counts = [*(stage[1:] for stage in shown), (ends or {}).values()]
    if request.hides_matched or any(WITHHELD in each for each in counts):
        said.append(request.small.footnote)
    return Picture(
        "Flow of participants", draw_flow(request, shown, ends), " ".join(filter(None, said))
    )
