"""Sensitivity to an unmeasured confounder: VanderWeele and Ding's E-value."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import InputError, Message, Note, check_choice, percent, remark, say
from bayes_psmi.messages.numbers import Decimals
from bayes_psmi.numerics.hazards.incidence import Incidence
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.sensitivity.effects import effects_of, side_of_null
from bayes_psmi.sensitivity.finding import DecimalsOf, Finding

WITHHELD_E_VALUE = "This is withheld, because its risk ratio would give away a small count."
_RARE = 0.15
"""The risk by the end of follow-up under which a hazard ratio is taken as a risk ratio."""
_FOLLOWED = 10
"""Times with fewer rows at risk do not count towards that risk, which one event could double."""


@dataclass(frozen=True, eq=False, repr=False)
class EValue(Finding):
    """Made by ``e_value``: the E-values of the ``estimate`` and the ``limit`` nearer the null."""

    estimate: float
    limit: float
    _measure: str = "RR"
    _is_rare: bool = False

    def _ratios(self, decimals: DecimalsOf) -> Decimals:
        """Those of the result's own ratios, if it has any."""
        return Decimals(2, ratio=True) if self._measure == "MD" else decimals(self._measure)

    def _verdict_with(self, decimals: DecimalsOf) -> Message:
        number, source = self._ratios(decimals).number, ""
        if self._measure == "HR":
            title = analysis_of(self._result).study.kind.title("HR")
            source = (
                f" (from the {title} of {number(np.exp(effects_of(self._result).estimate.HR))})"
            )
        verdict = (
            f"To explain away the {'approximate ' * bool(self._notes)}risk ratio of "
            f"{number(self._table['risk_ratio']['estimate'])}{source}, an unmeasured confounder "
            f"would need a risk ratio of at least {number(self.estimate)} with both treatment and "
            "outcome, beyond the measured confounders. "
        )
        if self.limit > 1:
            verdict += (
                f"A confounder with risk ratios of {number(self.limit)} could make the interval "
                "include the null."
            )
        else:
            verdict += "The interval already includes the null, so its E-value is 1."
        return say("{x:text}", x=verdict)

    def _leading_rows(self, decimals: DecimalsOf) -> pd.DataFrame:
        rows = self._table.map(self._ratios(decimals).number)
        rows = rows.set_axis(["Risk ratio", "E-value"], axis=1)
        names = pd.Index(["Estimate", "Confidence limit nearer the null"], name="Quantity")
        return rows.set_axis(names).reset_index()


def strength_needed(risk_ratio: float) -> float:
    """``RR + sqrt(RR (RR - 1))``, with a ratio below 1 inverted first."""
    ratio = max(risk_ratio, 1 / risk_ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_value_measure(kind: Outcome, measure: str | None, option: str = "measure") -> str:
    """The one that was asked for, checked, or the outcome's default."""
    choices = [name for name in ("RR", "IRR", "MD", "HR") if name in kind.measures]
    if measure is not None:
        check_choice(option, measure, choices)
    return measure or choices[0]


def _mean_base(imputations: ImputedData) -> np.ndarray:
    """The sampling weights, times the share of the imputations in which each row is eligible."""
    study = imputations.study
    if study.eligibility is None or not study.eligibility.is_imputed:
        return study.sampling.weights
    return np.asarray(sum(map(study.base, imputations.each_values()))) / len(imputations)


def _final_risk(kind: TimeToEvent, base: np.ndarray) -> float:
    """Of both arms together, with the sampling weights alone."""
    sets, event = kind.risk_sets.take(base > 0), kind.had_event[base > 0]
    sizes = sets.total(np.ones(event.size))
    counted = 1.0 * (sizes >= min(_FOLLOWED, sizes.max() / 2))
    few = sets.at_exit(counted) == 0
    followed = Incidence(replace(sets, ends=sets.ends & ~few), event & ~few, base[base > 0])
    risk = followed.integral(counted[None])[0][0]
    return float(max(risk, np.average(event, weights=base[base > 0])))


def _from_hazard_ratio(effect: pd.Series, risk: float) -> tuple[pd.Series, Note]:
    """If the event is common, ``(1 - 0.5^sqrt(HR)) / (1 - 0.5^sqrt(1 / HR))``, as logarithms."""
    how = say("rare (under {x:number}%), and the hazard ratio is taken as", x=100 * _RARE)
    if risk >= _RARE:
        root = np.exp(effect[["estimate", "lower", "upper"]].clip(-600, 600) / 2)
        effect = np.log(np.expm1(-math.log(2) * root) / np.expm1(-math.log(2) / root))
        how = say(
            "common ({x:number}% or more), and the square-root conversion turns the hazard ratio "
            "into",
            x=100 * _RARE,
        )
    return effect, remark(
        "approximate_e_value",
        "The E-values of the hazard ratio are approximate. The risk by the end of follow-up is "
        "{risk:figure}, so the event is {how} a risk ratio.",
        risk=percent(risk),
        how=how,
    )


def e_value(result: Result, *, measure: str | None = None) -> EValue:
    """How strong an unmeasured confounder would have to be to explain the effect away.

    The E-value is the least risk ratio that it would need with both treatment and outcome, given
    the measured confounders. A mean difference of ``d`` SDs is taken as the risk ratio ``exp(0.91
    d)``, which is approximate.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    measure
        For a time to an event, ``"HR"`` gives the E-value of the hazard ratio, in place of that of
        the risk ratio at the horizon. It is taken as a risk ratio if the risk by the end of
        follow-up is under 15%, and otherwise converted to one (VanderWeele and Ding 2017).

    Returns
    -------
    EValue
        Its ``estimate`` is the E-value of the estimate, and its ``limit`` that of the confidence
        limit nearer the null, which is 1 if the interval includes the null. Print it for the
        verdict, take its ``summary()``, or pass it to ``plot_sensitivity`` or ``report``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> bp.e_value(result).limit
    1.0
    """
    study = analysis_of(result).study
    kind, base, effects = (
        study.kind,
        _mean_base(analysis_of(result).imputations),
        effects_of(result),
    )
    measure, is_rare = e_value_measure(kind, measure), False
    effect, converted = kind.log_risk_ratio(effects, study.columns[study.treatment].values, base)
    if measure == "HR":
        assert isinstance(kind, TimeToEvent)
        is_rare = (risk := _final_risk(kind, base)) < _RARE
        effect, converted = _from_hazard_ratio(effects.loc["HR"], risk)
    notes = [] if converted is None else [converted]
    if not (effect[["estimate", "lower", "upper"]].abs() < 300).all():
        raise InputError(
            "An E-value needs a finite risk ratio with an interval, and this result has none, as "
            "when an arm has no events or the outcome does not vary within the arms."
        )
    nearer = effect["lower"] if effect["estimate"] >= 0 else effect["upper"]
    ratios = [math.exp(effect["estimate"]), math.exp(nearer)]
    estimate = strength_needed(ratios[0])
    limit = strength_needed(ratios[1]) if side_of_null(effect) else 1.0
    index = pd.Index(["estimate", "limit"], name="quantity")
    table = pd.DataFrame({"risk_ratio": ratios, "e_value": [estimate, limit]}, index=index)
    of = " of the hazard ratio" * (measure == "HR")
    title = say("Sensitivity to an unmeasured confounder (E-value{of})", of=of)
    found = EValue(title, Message(), table, tuple(notes), result, estimate, limit, measure, is_rare)
    return replace(found, _verdict=found._verdict_with(found._decimals))
