"""Sensitivity to an unmeasured confounder: VanderWeele and Ding's E-value."""

import math
from dataclasses import dataclass

import pandas as pd

from bayes_psmi.messages import InputError, say
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.sensitivity.effects import effects_of, side_of_null
from bayes_psmi.sensitivity.finding import Finding

WITHHELD_E_VALUE = "This is withheld, because its risk ratio would give away a small count."


@dataclass(frozen=True, eq=False, repr=False)
class EValue(Finding):
    """Made by ``e_value``: the E-values of the ``estimate`` and the ``limit`` nearer the null."""

    estimate: float
    limit: float

    def _leading_rows(self) -> pd.DataFrame:
        rows = self._table.map("{:.2f}".format).set_axis(["Risk ratio", "E-value"], axis=1)
        names = pd.Index(["Estimate", "Confidence limit nearer the null"], name="Quantity")
        return rows.set_axis(names).reset_index()


def strength_needed(risk_ratio: float) -> float:
    """``RR + sqrt(RR (RR - 1))``, with a ratio below 1 inverted first."""
    ratio = max(risk_ratio, 1 / risk_ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))


def e_value(result: Result) -> EValue:
    """How strong an unmeasured confounder would have to be to explain the effect away.

    The E-value is the least risk ratio that it would need with both treatment and outcome, given
    the measured confounders. A mean difference of ``d`` SDs is taken as the risk ratio ``exp(0.91
    d)``, which is approximate.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.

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
    z = study.columns[study.treatment].values
    effect, converted = study.kind.log_risk_ratio(effects_of(result), z)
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
    verdict = (
        f"To explain away the {'approximate ' * bool(notes)}risk ratio of "
        f"{ratios[0]:.2f}, an unmeasured confounder would need a risk ratio of at least "
        f"{estimate:.2f} with both treatment and outcome, beyond the measured confounders. "
    )
    if side_of_null(effect):
        verdict += (
            f"A confounder with risk ratios of {limit:.2f} could make the interval include the "
            "null."
        )
    else:
        verdict += "The interval already includes the null, so its E-value is 1."
    index = pd.Index(["estimate", "limit"], name="quantity")
    table = pd.DataFrame({"risk_ratio": ratios, "e_value": [estimate, limit]}, index=index)
    title = say("Sensitivity to an unmeasured confounder (E-value)")
    return EValue(title, say("{x:text}", x=verdict), table, tuple(notes), result, estimate, limit)
