"""The analysis of one completed data set: its weights, the outcome's estimator and the variance."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.logistic import ScoreFit
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.augmentation import OutcomeSeparationError, augmented_means
from bayes_psmi.estimation.extra_columns import named_columns
from bayes_psmi.estimation.horizon import check_horizon, default_horizon, horizon_notes
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import InputError, Note
from bayes_psmi.messages.restrictions import check_compatible
from bayes_psmi.numerics.arrays import EVERY_ROW, Array, Rows, Values
from bayes_psmi.numerics.hazards.cox import NotConvergedError
from bayes_psmi.outcomes.base import Estimates, Sample
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.left_out import derived_confounders


class UnfittableError(InputError):
    """A model that the options ask for cannot be fitted to these rows. ``cause`` says which."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause[0].upper()}{cause[1:]}. {remedy}" if remedy else cause)
        self.cause = cause


class Effect(NamedTuple):
    """The outcome's parameters, such as the two arm means, and their covariance."""

    parameters: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Estimator:
    """A study with options that suit it, and whose horizon, if it needs one, has been chosen.

    ``censoring`` is the design of the censoring model, over ``censoring_columns``.
    """

    study: StudyData
    options: Options
    censoring: Design | None = None
    censoring_columns: dict[str, Column] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, study: StudyData, options: Options, filled: Collection[str]) -> "Estimator":
        """Refuses options that do not suit the study. ``filled`` are the imputed columns."""
        check_compatible(study.arguments | options.arguments)
        if study.arguments["time"] is None:
            return cls(study, options)
        horizon = default_horizon(study) if options.horizon is None else float(options.horizon)
        check_horizon(study, horizon)
        notes = list(horizon_notes(study, horizon, chosen=options.horizon is None))
        options, terms = replace(options, horizon=horizon), options.censoring
        if terms is None:
            return cls(study, options, notes=tuple(notes))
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
        return cls(study, options, design, columns, (*notes, *noticed))

    @classmethod
    def before_sampling(cls, study: StudyData, options: Options) -> "Estimator":
        """The same, for the columns that the imputation model is going to fill."""
        filled = (*study.incomplete, *study.auxiliary, *derived_confounders(study))
        return cls.of(study, options, filled if study.incomplete else ())

    def without(self, **changes: Any) -> "Estimator":
        """The same, with some options set back to their plain values."""
        plain = replace(self, options=replace(self.options, **changes))
        if plain.options.censoring is None:
            return replace(plain, censoring=None, censoring_columns={})
        return plain

    def weigh(
        self, x: Array, z: Array, start: ScoreFit | None = None, rows: Rows = EVERY_ROW
    ) -> tuple[Weights, ScoreFit]:
        """Fit the weights of some rows, to which ``x`` and ``z`` belong.

        ``start``, a fit to similar data, only saves time.
        """
        fit, base = WEIGHTINGS[self.options.weighting].fit, self.study.sampling.weights[rows]
        weights, score = fit(x, z, base, self.options.estimand, start)
        return self.truncated(weights, rows), score

    def truncated(self, weights: Weights, rows: Rows = EVERY_ROW) -> Weights:
        sampling = self.study.sampling
        base = None if sampling.weighted_by is None else sampling.weights[rows]
        return weights.truncated(self.options.truncate, base)

    def sample(self, values: Values, rows: Rows = EVERY_ROW) -> Sample:
        """What the outcome's estimator takes, in some rows of a completed data set."""
        z, censoring = values[self.study.treatment][rows], None
        if self.censoring is not None:
            own = {n: values.get(n, c.values)[rows] for n, c in self.censoring_columns.items()}
            with np.errstate(all="ignore"):
                censoring = self.censoring.matrix(own, z.size)
            if not np.isfinite(censoring).all():
                raise InputError("A term of censoring= is undefined for some imputed values.")
        base = self.study.sampling.weights[rows]
        return Sample(values, z, base, rows, self.options.horizon, censoring)

    def estimates(
        self, values: Values, x: Array, weights: Weights, rows: Rows = EVERY_ROW
    ) -> Estimates:
        """In some rows of a completed data set, to which ``x`` and ``weights`` belong."""
        kind, sample = self.study.kind, self.sample(values, rows)
        try:
            if not self.options.augment:
                return kind.estimate(sample, weights.values)
            y, binary = sample.column(self.study.outcome), kind.regression_family == "binomial"
            return augmented_means(x, sample.z, y, sample.base, weights, binary=binary)
        except NotConvergedError:
            raise UnfittableError(
                "the model for censoring does not converge in one arm",
                "It needs more censored rows than it has terms: give fewer terms in censoring=.",
            ) from None
        except OutcomeSeparationError:
            raise UnfittableError(
                "the propensity score's terms predict the outcome perfectly in one arm",
                "The outcome model that augment=True needs cannot be fitted. Use fewer terms, or "
                "leave that option out.",
            ) from None

    def covariance(self, estimates: Estimates, weights: Weights, rows: Rows = EVERY_ROW) -> Array:
        """The weighting's correction and the sampling design, put together."""
        variance = VARIANCES[self.options.variance]
        covariance = self.study.sampling.covariance(variance.influence(estimates, weights), rows)
        return covariance - variance.removed(estimates, weights)

    def effect(self, values: Values, x: Array, weights: Weights, rows: Rows = EVERY_ROW) -> Effect:
        estimates = self.estimates(values, x, weights, rows)
        return Effect(estimates.parameters, self.covariance(estimates, weights, rows))
