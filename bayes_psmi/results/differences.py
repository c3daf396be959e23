"""Where analyses that stand side by side do not estimate the same thing."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.matching import loses_rows
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.messages import Message, Note, chained, remark, say
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.base import Treatment

Analyses = Mapping[str, Analysis]


def differences(analyses: Analyses) -> Iterator[Note]:
    """A note for each respect in which they differ, apart from their methods."""
    if x := _listed(analyses, _treatment):
        yield remark("different_treatments", "The treatments differ: {x}.", x=x)
    if x := _listed(analyses, _outcome):
        yield remark("different_outcomes", "The outcomes differ: {x}.", x=x)
    if x := _listed(analyses, _estimand):
        yield remark("different_estimands", "The target populations differ: {x}.", x=x)
    if x := _listed(analyses, _criteria):
        yield remark("different_eligibility", "The criteria for eligibility differ: {x}.", x=x)
    shared = set.intersection(*(_terms(analysis) for analysis in analyses.values()))
    if x := _listed(analyses, lambda a: _beyond(_terms(a) - shared)):
        yield remark("different_confounders", "The terms that are adjusted for differ: {x}.", x=x)
    if x := _data(analyses):
        yield remark("different_data", "The rows or their values differ: {x}.", x=x)
    if x := _listed(analyses, _sampling_weights):
        yield remark(
            "different_sampling", "The sampling weights, and so the populations, differ: {x}.", x=x
        )
    if x := _listed(analyses, _horizon):
        yield remark("different_horizons", "The horizons of the risks differ: {x}.", x=x)
    if x := _listed(analyses, _start):
        yield remark("different_starts", "Risks are counted from different times: {x}.", x=x)
    if x := _listed(analyses, lambda a: say("{x:number|g}%", x=100 * a.options.ci_prob)):
        yield remark("different_confidence", "The confidence levels differ: {x}.", x=x)


def _listed(analyses: Analyses, describe: Callable[[Analysis], Message | None]) -> Message:
    """Each description with the analyses that it fits, or nothing if there is only one."""
    groups: dict[Message, list[str]] = {}
    for name, analysis in analyses.items():
        if (words := describe(analysis)) is not None:
            groups.setdefault(words, []).append(name)
    return chained((_in(*group) for group in groups.items()), "; ") * (len(groups) > 1)


def _in(words: Message, names: list[str]) -> Message:
    each = (say("'{name:text}'", name=name) for name in names)
    return say("{words} in {names}", words=words, names=chained(each, ", ", " and "))


def _treatment(analysis: Analysis) -> Message:
    """Contrasts go by their labels, so with several only the arms matter."""
    exposure, name = analysis.study.exposure, analysis.study.treatment
    if exposure.is_quantity:
        return say("{name:column} (as a dose)", name=name)
    if len(exposure.arms) > 2:
        levels = sorted(exposure.column.levels or (), key=str)
        return say("{name:column} (the arms {x:levels|name|30})", name=name, x=levels)
    treated, control = _two_levels(exposure)
    return say(
        "{name:column} ({treated:level|name} against {control:level|name})",
        name=name,
        treated=treated,
        control=control,
    )


def _level(exposure: Treatment, arm: int) -> Any:
    return exposure.column.label(exposure.followers(np.arange(len(exposure.arms)))[arm].argmax())


def _two_levels(exposure: Treatment) -> list[Any]:
    """Those of the only contrast: the one that is compared, and its reference."""
    (pair,) = exposure.contrasts.values()
    return [_level(exposure, exposure.arms.index(arm)) for arm in pair]


def _outcome(analysis: Analysis) -> Message:
    kind = analysis.study.kind
    words = say("the {noun} of {name:column}", noun=kind.noun, name=kind.column.name)
    if kind.event is not None:
        words += say(" = {event:level|name}", event=kind.event, name=kind.column.name)
    if isinstance(each := kind.arguments["person_time"], int | float):
        words += say(" over a time of {each:number} a row", each=each)
    elif kind.follow_up is not None:
        words += say(" over {time:column}", time=kind.follow_up.name)
    if kind.arguments["entry"] is not None:
        words += say(" from {entry:column}", entry=kind.arguments["entry"])
    if kind.competing:
        words += say(", with {x:levels|name} competing,", x=kind.competing, name=kind.column.name)
    return words


def _estimand(analysis: Analysis) -> Message:
    name, exposure = analysis.options.estimand, analysis.study.exposure
    estimand = ESTIMANDS[name]
    if loses_rows(analysis.study, analysis.draws, name):
        # Two matchings that keep different numbers have different populations too.
        n = mean_over_draws(analysis.draws, "matched")[estimand.arms(exposure)].sum()
        return say("{who} ({name}, {n:count|row})", who=analysis.population(), name=name, n=n)
    if len(arms := estimand.arms(exposure)) == 1:
        level, (side,) = _level(exposure, arms[0]), estimand.needs_overlap
        if len(exposure.arms) > 2 or level != _two_levels(exposure)[side]:
            words = "those who had {x:level|column} ({name})"
            return say(words, x=level, column=exposure.column.name, name=name)
    return say("{population} ({name})", population=estimand.population, name=name)


def _criteria(analysis: Analysis) -> Message:
    if (eligibility := analysis.study.eligibility) is None:
        return say("none")
    each = (say("{x:text}", x=text) for text in sorted(eligibility.criteria.values()))
    return chained(each, ", ", " and ")


def _terms(analysis: Analysis) -> set[str]:
    return {term.label for term in analysis.study.design.terms}


def _beyond(terms: set[str]) -> Message:
    return say("also {x:columns|12}", x=sorted(terms)) if terms else say("only the shared ones")


def _sampling_weights(analysis: Analysis) -> Message:
    name = analysis.study.sampling.weighted_by
    return say("none") if name is None else say("{name:column}", name=name)


def _horizon(analysis: Analysis) -> Message | None:
    horizon = analysis.options.horizon
    return None if horizon is None else say("{x:number}", x=horizon)


def _start(analysis: Analysis) -> Message | None:
    if analysis.options.horizon is None:
        return None
    if analysis.options.start is None and analysis.study.kind.entered is not None:
        return say("the first entry")
    return say("{x:number}", x=analysis.options.start or 0)


def _data(analyses: Analyses) -> Message:
    groups: dict[StudyData, list[str]] = {}
    for name, analysis in analyses.items():
        alike = (first for first in groups if _same_data(first, analysis.study))
        groups.setdefault(next(alike, analysis.study), []).append(name)
    each = (mean_over_draws(analyses[names[0]].draws, "size") for names in groups.values())
    sizes, parts = [round(arms.sum()) for arms in each], []
    for k, (size, names) in enumerate(zip(sizes, groups.values(), strict=True)):
        other = say("another ") * (size in sizes[:k])
        parts.append(_in(other + say("{n:count|row}", n=size), names))
    return chained(parts, "; ") * (len(groups) > 1)


def _same_data(a: StudyData, b: StudyData) -> bool:
    """Whether the participants, in any order, agree in each analysed column that both have."""
    if a.table is b.table:
        return True
    used = dict.fromkeys([*a.table.analysed, *b.table.analysed])
    names = [name for name in used if name in a.table.shared and name in b.table.shared]
    if a.size != b.size or not names:
        return False
    return np.array_equal(_fingerprints(a, names), _fingerprints(b, names))


def _fingerprints(study: StudyData, names: list[str]) -> np.ndarray:
    """A number for each participant, which does not depend on the types of the columns."""
    frame, plain = study.table.frame()[study.counted], {}
    for name in names:
        cells = frame[name].astype(object).where(frame[name].notna(), np.nan)
        try:
            plain[name] = cells.astype(float)
        except (TypeError, ValueError):
            plain[name] = cells.astype(str)
    return np.sort(pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).to_numpy())
