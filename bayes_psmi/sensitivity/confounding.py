"""Sensitivity to an unmeasured confounder: VanderWeele and Ding's E-value."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import (
    InputError,
    Message,
    Note,
    check_choice,
    percent,
    printable,
    remark,
    say,
)
from bayes_psmi.messages.numbers import Decimals
from bayes_psmi.numerics.hazards.incidence import Incidence
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.tables import ordered_index
from bayes_psmi.sensitivity.effects import effects_of, leading, side_of_null
from bayes_psmi.sensitivity.finding import DecimalsOf, Finding
from bayes_psmi.study.longitudinal.data import LongData

WITHHELD_E_VALUE = "This is withheld, because its risk ratio would give away a small count."
_RARE = 0.15
"""The risk by the end of follow-up under which a hazard ratio is taken as a risk ratio."""
_FOLLOWED = 10
"""Times with fewer rows at risk do not count towards that risk, which one event could double."""


@dataclass(frozen=True, eq=False, repr=False)
class EValue(Finding):
    """Made by ``e_value``: the E-values of the ``estimate`` and the ``limit`` nearer the null.

    With ``Arms`` or a ``Dose`` they are those of one ``contrast``, and ``summary()`` has them all.
    """

    estimate: float
    limit: float
    _measure: str = "RR"
    _is_rare: bool = False

    @property
    def contrast(self) -> str | None:
        """The one that ``estimate`` and ``limit`` are of; None for a plain treatment."""
        return contrast_name(self._measure) or None

    @property
    def _quoted(self) -> pd.DataFrame:
        """Its two rows of the table."""
        return (
            self._table if self.contrast is None else pd.DataFrame(self._table.loc[self.contrast])
        )

    def _ratios(self, decimals: DecimalsOf) -> Decimals:
        """Those of the result's own ratios, if it has any."""
        is_ratio = measure_of(self._measure).ratio
        return decimals(self._measure) if is_ratio else Decimals(2, ratio=True)

    def _verdict_with(self, decimals: DecimalsOf) -> Message:
        number, source = self._ratios(decimals).number, ""
        if measure_name(self._measure) == "HR":
            title = analysis_of(self._result).study.kind.title("HR")
            ratio = np.exp(effects_of(self._result).estimate[self._measure])
            source = f" (from the {title} of {number(ratio)})"
        source += f" for {self.contrast}" * bool(self.contrast)
        is_converted = any(note.code == "approximate_e_value" for note in self._notes)
        verdict = (
            f"To explain away the {'approximate ' * is_converted}risk ratio of "
            f"{number(self._quoted['risk_ratio']['estimate'])}{source}, an unmeasured confounder "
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
        return say("{x:text}", x=" ".join([verdict, *self._others(number)]))

    def _others(self, number: Callable[[float], str]) -> Iterator[str]:
        """A sentence on each of the other contrasts."""
        for name in self._table.index.unique("contrast") if self.contrast else ():
            estimate, limit = self._table["e_value"][name]
            if math.isnan(estimate):
                yield f"There is none for {name}, which has no finite risk ratio with an interval."
            elif name != self.contrast:
                interval = number(limit) if limit > 1 else "1"
                yield (
                    f"For {name}, the E-value is {number(estimate)} for the estimate and "
                    f"{interval} for the interval."
                )

    def _leading_rows(self, decimals: DecimalsOf) -> pd.DataFrame:
        number = self._ratios(decimals).number
        rows = self._table.map(lambda x: "-" if math.isnan(x) else number(x)).reset_index()
        names = {"estimate": "Estimate", "limit": "Confidence limit nearer the null"}
        rows["quantity"] = rows["quantity"].map(names)
        if self.contrast:
            rows["contrast"] = rows["contrast"].map(printable)
        return rows.set_axis(
            ["Contrast", "Quantity", "Risk ratio", "E-value"][-rows.shape[1] :], axis=1
        )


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
    """Of all arms together, with the sampling weights alone."""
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


def e_value(result: Result, *, measure: str | None = None, contrast: str | None = None) -> EValue:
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
    contrast
        With ``Arms``, a ``Dose`` or ``TimeVarying``, the one for ``estimate``, ``limit`` and the
        plot, such as ``"B vs A"``. By default the first that has an E-value. The summary has every
        contrast.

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
    analysis, effects = analysis_of(result), effects_of(result)
    study, base = analysis.study, _mean_base(analysis.imputations)
    kind, z = study.kind, study.columns[study.treatment].values
    measure, risk = e_value_measure(kind, measure), math.nan
    if measure == "HR":
        assert isinstance(kind, TimeToEvent)
        risk = _final_risk(kind, base)
    # A dose has no arms to take an SD within, so all rows count as one.
    arms = np.zeros(z.size) if study.exposure.is_quantity else z
    tables, notes = {}, []
    if isinstance(study, LongData):
        # Nor have strategies, and a person's outcome is in one of their rows.
        arms, base = np.zeros(z.size), base * study.endings.assessed
        notes.append(
            remark(
                "e_value_over_time",
                "The E-value was derived for a treatment that is decided once. Here its risk "
                "ratios are over all periods together, between the followers of the two "
                "strategies. A confounder that acts in every period could be weaker than that in "
                "each.",
            )
        )
    for name in map(contrast_name, leading(effects)):
        own = effects[effects.index.map(contrast_name) == name].rename(index=measure_name)
        effect, converted = kind.log_risk_ratio(own, arms, base)
        if measure == "HR":
            effect, converted = _from_hazard_ratio(own.loc["HR"], risk)
        tables[name] = _e_values(effect)
    if contrast is not None:
        if "" in tables:
            raise InputError("A plain treatment has only one contrast. Leave out contrast=.")
        check_choice("contrast", contrast, tables)
    wanted = list(tables) if contrast is None else [contrast]
    if not (finite := [name for name in wanted if tables[name].notna().all(axis=None)]):
        raise InputError(
            "An E-value needs a finite risk ratio with an interval, and this result has none"
            f"{f' for {contrast}' * bool(contrast)}, as "
            "when an arm has no events or the outcome does not vary within the arms."
        )
    name, table = finite[0], tables[finite[0]]
    estimate, limit = table["e_value"].tolist()
    if name:
        index = ordered_index(contrast=list(tables), quantity=list(table.index))
        table = pd.concat(tables.values()).set_axis(index)
    of = " of the hazard ratio" * (measure == "HR")
    title = say("Sensitivity to an unmeasured confounder (E-value{of})", of=of)
    said, label = (*filter(None, [converted]), *notes), measure + f": {name}" * bool(name)
    found = EValue(title, Message(), table, said, result, estimate, limit, label, risk < _RARE)
    return replace(found, _verdict=found._verdict_with(found._decimals))


def _e_values(effect: pd.Series) -> pd.DataFrame:
    """From a log risk ratio with its limits. They are NaN unless all of those are finite."""
    ratios = values = [math.nan] * 2
    if (effect[["estimate", "lower", "upper"]].abs() < 300).all():
        nearer = effect["lower"] if effect["estimate"] >= 0 else effect["upper"]
        ratios = [math.exp(effect["estimate"]), math.exp(nearer)]
        values = [
            strength_needed(ratios[0]),
            strength_needed(ratios[1]) if side_of_null(effect) else 1.0,
        ]
    index = pd.Index(["estimate", "limit"], name="quantity")
    return pd.DataFrame({"risk_ratio": ratios, "e_value": values}, index=index)
