"""Where analyses that stand side by side do not estimate the same thing."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.matching import loses_rows
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.longitudinal.terms import Terms
from bayes_psmi.messages import Message, Note, chained, remark, say
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.time_varying import Strategies

Analyses = Mapping[str, Analysis]
OF_MODELS = "different_models"
"""The code of the notes that are about methods alone."""


def differences(analyses: Analyses) -> Iterator[Note]:
    """A note for each respect in which their questions differ, or their models of long data."""
    if x := _listed(analyses, _treatment):
        yield remark("different_treatments", "The treatments differ: {x}.", x=x)
    long = {name: a for name, a in analyses.items() if isinstance(a.study, LongData)}
    if x := _listed(long, _strategies):
        yield remark("different_strategies", "The strategies differ: {x}.", x=x)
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
    yield from _model_differences(long)


def _model_differences(analyses: Analyses) -> Iterator[Note]:
    described = {name: _models(analysis) for name, analysis in analyses.items()}
    for what in next(iter(described.values()), ()):
        if x := _grouped({name: own[what] for name, own in described.items()}):
            yield remark("different_models", "The {what} differ: {x}.", what=what, x=x)


def _models(analysis: Analysis) -> dict[str, Message]:
    """Formulas go by their terms, in whatever order and spelling they were given."""
    estimator = long_estimator(analysis)
    assert estimator is not None
    given, terms = estimator.study.exposure.given, estimator.terms

    def listed(own: Terms | None, without: str = "none") -> Message:
        if own is None:
            return say("{without}", without=without)
        labels = sorted(term.label for term in own.design.terms)
        return say("{x:columns|99}", x=labels) if labels else say("only an intercept")

    dropout = listed(terms.get("dropout") if estimator.study.endings.losses else None)
    if given.dropout is not None:
        dropout += say(" (with dropout marked by {x:column})", x=given.dropout)
    return {
        "marginal structural models": listed(
            estimator.model.terms if estimator.model else None, "none (each strategy's followers)"
        ),
        "weights' numerators": listed(terms.get("treatment's numerator")),
        "weights' models": say("one for all periods" if given.pooled else "one for each period"),
        "models for dropout": dropout,
    }


def _listed(analyses: Analyses, describe: Callable[[Analysis], Message | None]) -> Message:
    return _grouped({name: describe(analysis) for name, analysis in analyses.items()})


def _grouped(described: Mapping[str, Message | None]) -> Message:
    """Each description with the analyses that it fits, or nothing if there is only one."""
    groups: dict[Message, list[str]] = {}
    for name, words in described.items():
        if words is not None:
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
    is_long = isinstance(analysis.study, LongData)
    treated, control = (exposure.treated, exposure.control) if is_long else _two_levels(exposure)
    return say(
        "{name:column} ({treated:level|name} against {control:level|name}{when})",
        name=name,
        treated=treated,
        control=control,
        when=", decided in each period" * is_long,
    )


def _strategies(analysis: Analysis) -> Message:
    """The reference comes last. The order of the others changes nothing."""
    exposure = analysis.study.exposure
    assert isinstance(exposure, Strategies)

    def described(name: str) -> Message:
        if not isinstance(plan := exposure.plans[name], np.ndarray):
            meaning = say("treated if {x:text}", x=exposure.settings["strategies"][name])
        elif np.ptp(plan):
            meaning = say("{x:text} by period", x=", ".join(f"{x:g}" for x in plan))
        else:
            meaning = say("treated throughout" if plan[0] else "untreated throughout")
        return say("{name!r} ({meaning})", name=name, meaning=meaning)

    reference, *others = exposure.regimes
    each = chained(map(described, sorted(others)), ", ", " and ")
    return say("{each} against {reference}", each=each, reference=described(reference))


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
    if isinstance(study := analysis.study, LongData):
        when = "in each period of {x:column}" if kind.is_censored else "after the last period"
        words += say(" ") + say(when, x=study.period)
    elif isinstance(each := kind.arguments["person_time"], int | float):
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
    if (horizon := analysis.options.horizon) is None:
        return None
    if isinstance(study := analysis.study, LongData):
        return say("the end of {name:column} {x:number}", name=study.period, x=horizon)
    return say("{x:number}", x=horizon)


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
    sizes, parts = [(round(x.sum()), type(y)) for x, y in zip(each, groups, strict=True)], []
    for k, ((size, kind), names) in enumerate(zip(sizes, groups.values(), strict=True)):
        is_other = sizes[k] in sizes[:k]
        words = say("another ") * is_other + say("{n:count|row}", n=size)
        if kind is LongData:
            words = say("{x} rows of {n:count} people", x="other" if is_other else "the", n=size)
        parts.append(_in(words, names))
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
