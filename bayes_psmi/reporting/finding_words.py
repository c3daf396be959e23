"""What each kind of sensitivity analysis did, in the words of a methods section."""

from collections.abc import Callable, Iterator
from typing import Any

from bayes_psmi.effects.measures import measure_name
from bayes_psmi.imputation.priors.stated import Prior
from bayes_psmi.messages import joined
from bayes_psmi.messages.references import cite
from bayes_psmi.reporting.prior_words import class_priors, prior_words, term_priors
from bayes_psmi.reporting.wording import plain
from bayes_psmi.sensitivity.confounding import EValue
from bayes_psmi.sensitivity.delta import DeltaSensitivity
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.sensitivity.power import PowerScaling
from bayes_psmi.sensitivity.refits import PriorSensitivity
from bayes_psmi.tables.view import View

_METHODS = ("longer_reference", "shifts_by_weighting", "tipping_interpolated")
"""The notes of a finding that belong in the methods too."""


def replacements(finding: Finding) -> dict[str, str]:
    """Words for the prior that a finding's own text spells as code."""
    if isinstance(finding, DeltaSensitivity) and isinstance(prior := finding._deltas, Prior):
        return {str(prior): prior_words(prior)}
    return {}


def _repeated(finding: Finding, view: View) -> str:
    """After matching, a shift is usually measured by weighting."""
    is_carried = any(note.code == "shifts_by_weighting" for note in finding._notes)
    return "weighted analysis" if is_carried else view.adjusting


def _deltas(finding: DeltaSensitivity, view: View) -> Iterator[str]:
    yield (
        f"To allow for values of {view.labels.noun(finding._column)} being missing not at "
        "random, we shifted their imputations by an amount delta, and repeated the "
        f"{_repeated(finding, view)}."
    )
    yield f"Delta was added to {plain(finding._target, view)}."
    if isinstance(deltas := finding._deltas, Prior):
        yield f"Each imputation had its own delta, from the prior {prior_words(deltas)}."
    else:
        values = joined([f"{delta:g}" for delta in deltas])
        yield f"Delta took the value{'s' * (len(deltas) > 1)} {values}."
    yield from _reference(finding, view)


def _priors(finding: PriorSensitivity, view: View) -> Iterator[str]:
    model = view.analysis.imputations.model
    assert model is not None
    yield f"We repeated the imputation and the {_repeated(finding, view)} under other priors."
    for name, priors in finding.priors.items():
        yield f"The '{name}' priors were {class_priors(model.specification, priors)}."
        yield from term_priors(priors, view.labels)
    yield from _reference(finding, view)


def _powers(finding: PowerScaling, view: View) -> Iterator[str]:
    ways = {
        False: f"by Pareto-smoothed reweighting of the imputations {cite('power-scaling')}",
        True: f"and repeated the imputation and the {_repeated(finding, view)} under them",
    }
    refitted = finding._table["refitted"].groupby("alpha").all()
    for k, way in enumerate(way for way in ways if way in refitted.values):
        powers = [f"{alpha:g}" for alpha in refitted.index[refitted == way]]
        subject = "We also raised them" if k else "We raised the imputation model's priors"
        yield f"{subject} to the power{'s' * (len(powers) > 1)} {joined(powers)}, {ways[way]}."
    yield from _reference(finding, view)


def _reference(finding: Finding, view: View) -> Iterator[str]:
    return (plain(note.message, view) for note in finding._notes if note.code in _METHODS)


def _e_value(finding: EValue, view: View) -> Iterator[str]:
    yield (
        "We assessed unmeasured confounding by the E-values of the estimate and of the confidence "
        f"limit nearer to the null {cite('E-value')}."
    )
    if measure_name(finding._measure) == "HR":
        how = (
            "taken as a risk ratio because the event was rare"
            if finding._is_rare
            else "turned into a risk ratio by the square-root conversion for a common event"
        )
        yield f"For the {view.study.kind.title('HR')} they are approximate, since it was {how}."
    elif view.analysis.options.horizon is not None:
        yield "They are those of the risk ratio at the horizon."


SENTENCES: dict[type, Callable[[Any, View], Iterator[str]]] = {
    DeltaSensitivity: _deltas,
    PriorSensitivity: _priors,
    PowerScaling: _powers,
    EValue: _e_value,
}
