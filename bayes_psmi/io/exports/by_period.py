"""The export of a treatment that varies over time, with all that its estimates are made from."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_psmi.estimation.longitudinal.draws import each_weighed
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.io.exports.long_form import LongForm
from bayes_psmi.messages import Message, Note, doubt, say
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.outcomes.by_period import EventByPeriod
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.results.result import analysis_of


class ByPeriod(LongForm):
    """Before the weight: whether the row follows each strategy, and its outcome as analysed.

    The one weight is for treatment and censoring together.
    """

    weight_label = "Inverse probability weight up to this period"
    _is_censored = False

    @cached_property
    def _estimator(self) -> LongEstimator:
        estimator = long_estimator(analysis_of(self.result))
        assert estimator is not None
        return estimator

    @property
    def added(self) -> list[str]:
        return [
            *(f"follows_{x}" for x in self._estimator.study.exposure.regimes),
            "analysed_outcome",
        ]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        study = self._estimator.study
        kind, gaps = study.kind, np.full(study.rows, np.nan)
        unknown = [pd.array(gaps, "Int8") for _ in study.exposure.regimes]
        yield self._block(0, self.data, [*unknown, gaps, gaps])
        # Someone who is lost during a period is stood in for by the others.
        counts = study.endings.assessed | (not kind.is_censored)
        with one_blas_thread():
            for k, data in enumerate(each_weighed(self._imputations, self._estimator)):
                y = kind.codes if isinstance(kind, EventByPeriod) else data.values[study.outcome]
                follows = [pd.array(x, "Int8") for x in data.following]
                outcome = np.where(study.endings.assessed, y, np.nan)
                added = [*follows, outcome, counts * data.used.values]
                yield self._block(k + 1, self._imputations.completed(k), added)

    def notes(self) -> Iterator[Note]:
        yield from super().notes()
        given = self._estimator.study.exposure.given
        shown = say(" It is without {numerator=}, which has no part in these estimates.")
        yield doubt(
            "export_over_time",
            "Each imputation has a row for each person and period, so cluster a standard error by "
            "{person:column}. {weight!r} is the whole weight up to that period.{shown} {recipe}",
            person=self._exported(given.person),
            weight=self.names[-1],
            shown=shown * (given.numerator is not None and given.model is None),
            recipe=self._recipe(),
        )

    def _exported(self, name: str) -> str:
        return dict(zip(self.given_names, self.names[2:], strict=False))[name]

    def _recipe(self) -> Message:
        estimator, outcome = self._estimator, self.names[-2]
        if estimator.model is not None:
            return say(
                "The marginal structural model is a weighted regression in all the rows that have "
                "a value of {outcome!r}, whichever strategy they follow.",
                outcome=outcome,
            )
        if not estimator.study.kind.is_censored:
            what = "mean is the weighted mean"
        elif estimator.is_product_limit:
            what = "risk is the product-limit estimate from each period's weighted hazards"
        else:
            what = "risk is one weighted mean, in which an event keeps the weight of its period,"
        return say(
            "A strategy's {what} in the rows that have a value of {outcome!r}, and a 1 in its own "
            "column, such as {column!r}.",
            what=what,
            outcome=outcome,
            column=self.names[-3],
        )
