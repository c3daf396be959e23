"""The analysis of one completed data set: its weights, the outcome's estimator and the variance."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.adjustment.base import Costly, Kept, Task, focus_of
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.adjustment.weights import Predicted, Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.estimates import Effect, Estimates
from bayes_psmi.effects.measures import contrasts
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.restrictions import check_compatible
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import InputError, Note, refusal, remark, say
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows, Values
from bayes_psmi.numerics.hazards.cox import NotConvergedError
from bayes_psmi.outcomes.base import Curve, Sample
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.left_out import derived_confounders
from bayes_psmi.treatments.dose import DoseResponse


class WithPredictions(dict[str, Array]):
    """A completed data set, with the outcomes that were ``predicted`` for all its rows."""

    def __init__(self, values: Values, predicted: Predicted) -> None:
        super().__init__(values)
        self.predicted = predicted


@dataclass(frozen=True, eq=False)
class Estimator:
    """A study with options that suit it, and whose horizon, if it needs one, has been chosen.

    ``censoring`` is the design of the censoring model, over ``censoring_columns``. ``named`` are
    the adjustment's own columns, and ``kept`` has what a costly one learned, by the imputation's
    number.
    """

    study: StudyData
    options: Options
    censoring: Design | None = None
    censoring_columns: dict[str, Column] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    named: dict[str, Column] = field(default_factory=dict)
    kept: dict[int, Kept] = field(default_factory=dict)

    @classmethod
    def of(cls, study: StudyData, options: Options, filled: Collection[str]) -> "Estimator":
        """Refuses options that do not suit the study. ``filled`` are the imputed columns."""
        options = replace(options, treatment=study.exposure.kind)
        check_compatible(study.arguments | options.traits)
        if (target := ESTIMANDS[options.estimand]).needs_overlap and not target.arms(
            study.exposure
        ):
            raise refusal(
                "With these arms, {estimand=x:quoted} does not say whose effect is meant. Use "
                '{estimand="ATT"}, '
                "and name that arm with {treated=}.",
                x=options.estimand,
            )
        followers = study.exposure.known_followers(study.certain)
        horizon, notes = study.kind.horizon(followers, options.horizon, options.start)
        notes = [*notes, *options.estimator.outcome_notes(study.kind)]
        if len(study.exposure.arms) > 2 and study.treated is not None and options.estimand != "ATT":
            words = "The {x} is not about one arm, so {treated=} plays no part. It is for the ATT."
            notes.append(remark("treated_unused", words, x=options.estimand))
        options, terms = replace(options, horizon=horizon), options.censoring
        named, noticed = named_columns(study, options.adjustment.columns, filled, "used to adjust")
        notes += noticed
        options.adjustment.check(study, named)
        if terms is None:
            return cls(study, options, notes=tuple(notes), named=named)
        if isinstance(terms, str) and terms in study.table.shared.columns:
            terms = (terms,)
        names = parse_formula(terms).variables if isinstance(terms, str) else terms
        if not names:
            raise InputError('censoring names no column. Give terms such as "age + year".')
        columns, noticed = named_columns(study, names, filled, "in the model for censoring")
        if isinstance(terms, str):
            design = Design.of(parse_formula(terms).terms(columns), columns)
        else:
            design = Design.of([main_effect(column) for column in columns.values()], columns)
        return cls(study, options, design, columns, (*notes, *noticed), named)

    @classmethod
    def before_sampling(cls, study: StudyData, options: Options) -> "Estimator":
        """The same, for the columns that the imputation model is going to fill."""
        options.adjustment.require_libraries()
        filled = (*study.incomplete, *study.auxiliary, *derived_confounders(study))
        return cls.of(study, options, filled if study.incomplete else ())

    @property
    def columns(self) -> dict[str, Column]:
        """All that its options name."""
        return self.censoring_columns | self.named

    @cached_property
    def smooth(self) -> "Estimator":
        """With the usual weights in place of a costly adjustment, for checks that need no more."""
        if not isinstance(self.options.adjustment, Costly):
            return self
        return replace(self.without(weighting="logistic", augment=False), named={}, kept={})

    def without(self, **changes: Any) -> "Estimator":
        """The same, with some options set back to their plain values."""
        plain = replace(self, options=replace(self.options, **changes))
        if plain.options.censoring is None:
            return replace(plain, censoring=None, censoring_columns={})
        return plain

    def task(
        self,
        x: Array,
        z: Array,
        rows: Rows = EVERY_ROW,
        base: Array | None = None,
        values: Values | None = None,
    ) -> Task:
        """For some rows of the completed ``values``, to which ``x`` and ``z`` belong.

        ``base``, over all rows, takes the place of the study's sampling weights.
        """
        study, own, clusters = self.study, values or {}, self.study.sampling.clusters
        if isinstance(own, WithPredictions):
            check_compatible(self.options.traits | {"score": "within"})
        focus, y = focus_of(study), own.get(study.outcome)
        return Task(
            x,
            z,
            (study.sampling.weights if base is None else base)[rows],
            self.options.estimand,
            study.exposure,
            checksums=study.table.checksums[rows],
            columns={name: own.get(name, c.values)[rows] for name, c in self.named.items()},
            clusters=None if clusters is None else clusters.codes[rows],
            outcomes={} if y is None else {focus: (y[rows], study.kind.event is not None)},
            focus=focus,
        )

    def weigh(self, task: Task, *, keep: bool = False) -> Weights:
        """With their score. A whole imputation may ``keep`` what is costly, under its ``seed``."""
        adjustment = self.options.adjustment
        if not adjustment.has_score and task.score is None:
            task = replace(task, score=self.options.usual.score(task))
        if keep and isinstance(adjustment, Costly):
            if task.seed not in self.kept:
                self.kept[task.seed] = adjustment.learn(task)
            weights = adjustment.apply(task, self.kept[task.seed])
        else:
            weights = adjustment.fit(task)
        return self.truncated(replace(weights, score=weights.score or task.score), task.base)

    def truncated(self, weights: Weights, base: Array) -> Weights:
        is_weighted = self.study.sampling.weighted_by is not None
        return weights.truncated(self.options.truncate, base, is_weighted=is_weighted)

    def sample(self, values: Values, rows: Rows = EVERY_ROW) -> Sample:
        """What the outcome's estimator takes, in some rows of a completed data set."""
        z, censoring = values[self.study.treatment][rows], None
        if self.censoring is not None:
            own = {n: values.get(n, c.values)[rows] for n, c in self.censoring_columns.items()}
            with np.errstate(all="ignore"):
                censoring = self.censoring.matrix(own, z.size)
            if not np.isfinite(censoring).all():
                raise refusal("A term of {censoring=} is undefined for some imputed values.")
        exposure, base = self.study.exposure, self.study.base(values)[rows]
        curve = None
        if isinstance(exposure, DoseResponse):
            curve = Curve(exposure.points(z), exposure.points(exposure.at), exposure.regimes)
        return Sample(
            values,
            exposure.arms,
            exposure.followers(z),
            base,
            rows,
            self.options.horizon,
            censoring,
            self.options.start,
            self.options.ties,
            curve,
        )

    def estimates(
        self, values: Values, x: Array, weights: Weights, rows: Rows = EVERY_ROW
    ) -> Estimates:
        """In some rows of a completed data set, to which ``x`` and ``weights`` belong."""
        sample = self.sample(values, rows)
        if isinstance(values, WithPredictions):
            weights = replace(weights, predicted=values.predicted.take(rows))
        try:
            return self.options.estimator.estimate(self.study.kind, sample, x, weights)
        except NotConvergedError:
            raise UnfittableError(
                say("the model for censoring does not converge in one arm"),
                say(
                    "It needs more censored rows than it has terms: give fewer terms in "
                    "{censoring=}."
                ),
            ) from None

    def covariance(self, estimates: Estimates, weights: Weights, rows: Rows = EVERY_ROW) -> Array:
        """The weighting's correction and the sampling design, put together."""
        variance = VARIANCES[self.options.variance]
        covariance = weights.covariance(
            variance.influence(estimates, weights), self.study.sampling, rows
        )
        return covariance - variance.removed(estimates, weights)

    def effect(self, values: Values, x: Array, weights: Weights, rows: Rows = EVERY_ROW) -> Effect:
        estimates = self.estimates(values, x, weights, rows)
        return Effect(
            estimates.names, estimates.parameters, self.covariance(estimates, weights, rows)
        )

    def plain_effect(self, values: Values) -> Effect:
        """Of one completed data set, by the ``smooth`` estimator."""
        study, plain = self.study, self.smooth
        x, z = study.design.matrix(values, study.rows), values[study.treatment]
        return plain.effect(values, x, plain.weigh(plain.task(x, z, base=study.base(values))))

    def measures(self, effect: Effect) -> tuple[Array, Array]:
        """Each of the outcome's measures and its variance, with ratios as logarithms."""
        return contrasts(effect, self.study.targets.values())
