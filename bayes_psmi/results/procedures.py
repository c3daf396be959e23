"""The table of procedures: how a study's imputations are analysed, checked and compared."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from bayes_psmi.checks.dose import dose_doubts
from bayes_psmi.checks.implausible import imputed_weight_doubts, range_doubts
from bayes_psmi.checks.longitudinal import disagreement_notes, sequential_notes
from bayes_psmi.checks.outcome import outcome_doubts
from bayes_psmi.checks.predictive import misfit_doubts
from bayes_psmi.checks.weights import unweighted_term_notes, weighting_notes
from bayes_psmi.estimation.comparisons import Inputs
from bayes_psmi.estimation.completed import each_weighted
from bayes_psmi.estimation.draws import PooledScore, analyse_draws
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.longitudinal.comparisons import LongInputs
from bayes_psmi.estimation.longitudinal.draws import analyse_long, each_weighed
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.methods import LONG_METHODS, METHODS, Method
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.separation import check_separation
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import Note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData

Analysed = tuple[xr.Dataset, PooledScore | None]


class Procedure(ABC):
    """Its methods take the estimator and the study that are of its own types."""

    estimator: ClassVar[type[Estimator]]
    methods: ClassVar[Mapping[str, Method]]

    def check(self, estimator: Any) -> None:  # noqa: B027
        """Refuse, before sampling, what no imputation could mend."""

    @abstractmethod
    def analyse(
        self, imputations: ImputedData, estimator: Any, cores: int | None, progressbar: bool
    ) -> Analysed: ...

    @abstractmethod
    def weights(self, imputations: ImputedData, estimator: Any) -> Iterator[Array]:
        """Those of the rows, in each imputation."""

    @abstractmethod
    def weighting_notes(
        self, study: Any, draws: xr.Dataset, options: Options
    ) -> Iterator[Note]: ...

    @abstractmethod
    def findings(
        self, imputations: ImputedData, estimator: Any, draws: xr.Dataset
    ) -> Iterator[Note]:
        """Those of the checks that only a main result has."""

    def compared(self, study: Any, table: xr.Dataset) -> Iterator[Note]:
        """What the methods' estimates say, side by side."""
        yield from ()

    @abstractmethod
    def inputs(self, imputations: ImputedData, estimator: Any, score: PooledScore | None) -> Any:
        """What its ``methods`` take."""


class OneDecision(Procedure):
    estimator, methods = Estimator, METHODS

    def check(self, estimator: Estimator) -> None:
        check_separation(estimator)

    def analyse(
        self, imputations: ImputedData, estimator: Estimator, cores: int | None, progressbar: bool
    ) -> Analysed:
        return analyse_draws(imputations, estimator, cores, progressbar)

    def weights(self, imputations: ImputedData, estimator: Estimator) -> Iterator[Array]:
        return (data.weights.values for data in each_weighted(imputations, estimator))

    def weighting_notes(
        self, study: StudyData, draws: xr.Dataset, options: Options
    ) -> Iterator[Note]:
        return weighting_notes(study, draws, options)

    def findings(
        self, imputations: ImputedData, estimator: Estimator, draws: xr.Dataset
    ) -> Iterator[Note]:
        yield from estimator.options.adjustment.findings(imputations.study, draws)
        yield from unweighted_term_notes(imputations.study, draws)
        yield from outcome_doubts(imputations, estimator, draws)
        yield from misfit_doubts(imputations, estimator)
        yield from dose_doubts(imputations, estimator)
        yield from range_doubts(imputations)
        yield from imputed_weight_doubts(draws)

    def inputs(
        self, imputations: ImputedData, estimator: Estimator, score: PooledScore | None
    ) -> Inputs:
        return Inputs(
            estimator, score or analyse_draws(imputations, estimator)[1], len(imputations)
        )


class OverTime(Procedure):
    estimator, methods = LongEstimator, LONG_METHODS

    def analyse(
        self,
        imputations: ImputedData,
        estimator: LongEstimator,
        cores: int | None,
        progressbar: bool,
    ) -> Analysed:
        return analyse_long(imputations, estimator, progressbar), None

    def weights(self, imputations: ImputedData, estimator: LongEstimator) -> Iterator[Array]:
        return (data.shown for data in each_weighed(imputations, estimator))

    def weighting_notes(
        self, study: LongData, draws: xr.Dataset, options: Options
    ) -> Iterator[Note]:
        return sequential_notes(study, draws, options)

    def findings(
        self, imputations: ImputedData, estimator: LongEstimator, draws: xr.Dataset
    ) -> Iterator[Note]:
        yield from misfit_doubts(imputations, estimator)
        yield from range_doubts(imputations)

    def inputs(
        self, imputations: ImputedData, estimator: LongEstimator, score: PooledScore | None
    ) -> LongInputs:
        return LongInputs(estimator, imputations)

    def compared(self, study: LongData, table: xr.Dataset) -> Iterator[Note]:
        return disagreement_notes(study, table)


PROCEDURES: dict[type[StudyData], Procedure] = {StudyData: OneDecision(), LongData: OverTime()}


def procedure_of(study: StudyData) -> Procedure:
    return PROCEDURES[type(study)]
