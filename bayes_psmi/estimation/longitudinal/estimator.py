"""The analysis of one completed long data set: its weights, and each strategy's mean or risks."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayes_psmi.adjustment.sequential import Factor, Process, SequentialWeights, Starts, fitted
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.estimates import Effect, under
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.longitudinal.followers import Linearised, product_limit, weighted_share
from bayes_psmi.estimation.longitudinal.horizon import position_of, settled_horizon
from bayes_psmi.estimation.longitudinal.structural import Regression, StructuralModel
from bayes_psmi.estimation.longitudinal.terms import Terms, further_columns
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.restrictions import check_compatible
from bayes_psmi.messages import Note, doubt, mention, refusal, remark
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.outcomes.by_period import COMPETING, EVENT, EventByPeriod
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.covariates import Timing
from bayes_psmi.study.longitudinal.data import LongData, as_formula, readable


class Weighed(NamedTuple):
    """A completed data set, with the rows that are ``following`` each strategy.

    ``used`` are the weights of the estimate, and ``shown`` those with any numerator.
    """

    values: Values
    base: Array
    following: Array
    factors: list[Factor]
    used: SequentialWeights
    shown: Array


class Estimated(NamedTuple):
    """For each strategy, its risk by each period up to the horizon, or else its one mean."""

    curves: list[Linearised]
    regressions: list[Regression]

    def effect(self, regimes: tuple[str, ...]) -> Effect:
        influence = np.array([curve.slopes[-1] for curve in self.curves])
        values = np.array([curve.values[-1] for curve in self.curves])
        influence[np.isnan(values)] = 0
        return Effect(under(regimes), values, influence @ influence.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class LongEstimator(Estimator):
    """``terms`` has the weights' regressions: ``treatment``, ``dropout`` and their numerators."""

    study: LongData
    terms: dict[str, Terms]
    model: StructuralModel | None
    starts: Starts = field(default_factory=dict)

    @classmethod
    def of(cls, study: StudyData, options: Options, filled: Collection[str]) -> "LongEstimator":
        assert isinstance(study, LongData)
        given, panel = study.exposure.given, study.panel
        options = replace(options, treatment=study.exposure.kind)
        check_compatible(study.arguments | options.traits | {"censoring": None})
        formulas = {"numerator": given.numerator, "model": given.model}
        if options.censoring is not None:
            formulas["censoring"] = as_formula(options.censoring, study.table.shared.columns)
        asked = {name: x for name, x in formulas.items() if x is not None}
        columns, timing, notes = further_columns(study, asked, filled)
        read = {}
        for name, formula in asked.items():
            with within("In {option}: {why}", option=mention(name)):
                read[name] = Terms.of(formula, columns, panel)
        _check_terms(study, read, timing)
        own = readable(study.columns, study.treatment)
        sources = study.histories.sources(frozenset().union(*study.design.variables))
        terms = {"treatment": Terms(study.design, study.histories, {x: own[x] for x in sources})}
        if "censoring" in read:
            terms["dropout"] = read["censoring"]
        if "numerator" in read:
            terms["treatment's numerator"] = read["numerator"]
            formula = f"{given.numerator} + `{study.treatment}`"
            terms["dropout's numerator"] = Terms.of(formula, columns, panel)
        horizon, chosen = settled_horizon(study, options.horizon)
        return cls(
            study=study,
            options=replace(options, horizon=horizon),
            notes=(*notes, *chosen, *_remarks(study, options), *_model_doubts(study, read, timing)),
            named={name: c for each in read.values() for name, c in each.columns.items()},
            terms=terms,
            model=StructuralModel(study, read["model"], timing) if "model" in read else None,
        )

    @property
    def columns(self) -> dict[str, Column]:
        return {name: self.study.columns.get(name, column) for name, column in self.named.items()}

    @property
    def periods(self) -> int:
        """The number up to the horizon."""
        if (horizon := self.options.horizon) is None:
            return self.study.panel.periods
        return position_of(self.study, horizon, "horizon") + 1

    @property
    def is_product_limit(self) -> bool:
        """Otherwise a risk among followers is one weighted mean.

        That needs the weights to add up in every period, as they do when each has its own models
        and these cover every early end. The product-limit form scales them anew in each period.
        """
        endings = self.study.endings
        is_covered = not endings.unexplained and ("dropout" in self.terms or not endings.losses)
        return self.study.exposure.given.pooled or not is_covered

    def _processes(self, values: Values, counted: Array) -> Iterator[Process]:
        study, terms, z = self.study, self.terms, values[self.study.treatment]
        for suffix, power in (("", -1), ("'s numerator", 1)):
            if (name := f"treatment{suffix}") not in terms:
                continue
            rows = counted & study.exposure.deciding(z)
            yield Process(name, terms[name].matrix(values, study.panel), z, rows, 0, power)
            if "dropout" in terms and study.endings.losses:
                x = terms[f"dropout{suffix}"].matrix(values, study.panel)
                for way, (at_risk, lost, delay) in study.endings.losses.items():
                    yield Process(way + suffix, x, 1.0 * lost, counted & at_risk, delay, power)

    def weighed(self, values: Values, base: Array, *, adjusts: bool = True) -> Weighed:
        """``base`` is 1 in all the rows of those who count, and otherwise 0."""
        study, panel, quantile = self.study, self.study.panel, self.options.truncate
        following = study.exposure.following(values) & (base > 0)
        factors = [
            factor
            for process in (self._processes(values, base > 0) if adjusts else ())
            for factor in fitted(process, panel, study.exposure.given.pooled, self.starts)
        ]
        # Someone who is lost before a period's outcome has no part in that period.
        present = base * (study.endings.assessed | (not study.kind.is_censored))
        whole = SequentialWeights.of(panel, factors, present)
        if self.model is not None:
            used = whole.truncated(quantile, (base > 0)[None])
            return Weighed(values, base, following, factors, used, used.values)
        plain = SequentialWeights.of(panel, [x for x in factors if x.process.power < 0], present)
        used = plain.truncated(quantile, following)
        kept = np.divide(used.values, plain.values, out=np.ones(panel.rows), where=used.capped)
        return Weighed(values, base, following, factors, used, whole.values * kept)

    def estimated(self, data: Weighed, periods: int | None = None) -> Estimated:
        stacked, periods = self.options.variance == "sandwich", periods or self.periods
        if self.model is not None:
            fits = self.model.fit(data.values, data.used, stacked=stacked)
            plans = [x for x in self.study.exposure.plans.values() if isinstance(x, np.ndarray)]
            return Estimated(
                [self.model.standardised(fits, data.values, data.base, x, periods) for x in plans],
                fits,
            )
        return Estimated([self._among(x, data, periods, stacked) for x in data.following], [])

    def plain_effect(self, values: Values) -> Effect:
        data = self.weighed(values, self.study.base(values))
        return self.estimated(data).effect(self.study.exposure.regimes)

    def _among(self, following: Array, data: Weighed, periods: int, stacked: bool) -> Linearised:
        kind, rows = self.study.kind, following & self.study.endings.assessed
        if not isinstance(kind, EventByPeriod):
            x = np.array([rows * data.values[self.study.outcome], rows])
            totals, influence = (
                a.sum(1, keepdims=True) for a in data.used.totals(x, stacked=stacked)
            )
            return Linearised(totals[0], influence[0]).over(Linearised(totals[1], influence[1]))
        x = np.array([rows & (kind.codes == code) for code in (EVENT, COMPETING, 0)])
        totals, influence = (a[:, :periods] for a in data.used.totals(x, stacked=stacked))
        risks = product_limit if self.is_product_limit else weighted_share
        return risks(*map(Linearised, totals, influence))


def _check_terms(study: LongData, read: dict[str, Terms], timing: Timing) -> None:
    treatment = study.treatment
    for option in read.keys() & {"numerator", "model"}:
        if varying := read[option].after_baseline() - {treatment, *timing.baseline, *timing.clocks}:
            raise refusal(
                "{option} has {name:column}, which changes over time, so the weights would no "
                "longer stand in for adjusting for it. Use only the treatment, the period, and "
                "what is known at baseline, such as {first:text}.",
                option=mention(option),
                name=min(varying),
                first=f"first({min(varying)})",
            )
    model = read.get("model")
    if model and treatment not in model.sources():
        raise refusal(
            "{model=} has no term for the treatment. Add one, such as {x:text}.",
            x=f"cumsum({treatment})",
        )
    if model and study.exposure.rules:
        raise refusal(
            "The strategy {name!r} depends on values that a marginal structural model does not "
            "have. Leave out {model=}, or that strategy.",
            name=study.exposure.rules[0],
        )
    if (numerator := read.get("numerator")) is None:
        return
    if treatment in numerator.sources(present=True):
        raise refusal(
            "{numerator=} holds the treatment of the period that it is to predict. Use {x:text}.",
            x=f"lag({treatment})",
        )
    by_period = {x for x in timing.clocks if np.ptp(_first(study, numerator, x)) == 0}
    if (
        left := numerator.sources()
        - {treatment, *by_period}
        - (model.sources() if model else set())
    ):
        raise refusal(
            "The weights do not remove the confounding by what is in {numerator=}, so "
            "{names:columns} must be in a marginal structural model too. Add it to {model=}, or "
            "take it out of the numerator.",
            names=sorted(left),
        )


def _first(study: LongData, terms: Terms, name: str) -> Array:
    return terms.columns[name].values[study.panel.firsts] if name in terms.columns else np.zeros(1)


def _model_doubts(study: LongData, read: dict[str, Terms], timing: Timing) -> Iterator[Note]:
    model = read.get("model")
    if model and study.kind.is_censored and not model.after_baseline() & timing.clocks.keys():
        yield doubt(
            "model_without_period",
            "{model=} has no term for {name:column}, so any change in the risk over time is "
            "credited to the treatment. Add that column, or a curve in it.",
            name=study.period,
        )


def _remarks(study: LongData, options: Options) -> Iterator[Note]:
    given, endings = study.exposure.given, study.endings
    if options.censoring is None and endings.losses:
        yield (remark if study.kind.is_censored else doubt)(
            "dropout_unmodelled",
            "{n:count} of the people end early without {what}. The weights take that to be "
            "unrelated to their confounders. To allow for those, give their terms in {censoring=}.",
            n=endings.lost,
            what="an event" if study.kind.is_censored else "an outcome",
        )
    if options.censoring is not None and not endings.losses:
        yield remark("no_dropout", "Nobody drops out, so {censoring=} has nothing to model.")
    if given.model is not None and given.numerator is None:
        yield remark(
            "unstabilised_weights",
            "The weights are not stabilised. A marginal structural model is usually more precise "
            "with a numerator, such as {numerator=x:quoted}.",
            x=f"lag({study.treatment})",
        )
    if given.model is None and given.numerator is not None:
        yield remark(
            "numerator_cancels",
            "Among a strategy's followers the weights are scaled to their own total, so "
            "{numerator=} changes the weights that are shown, but not the estimates.",
        )
