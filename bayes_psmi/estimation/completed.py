"""Each completed data set in turn, with its design and weights, in one reused matrix."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.adjustment.matching import UnmatchedError
from bayes_psmi.adjustment.weights import Weights
from bayes_psmi.estimation.ahead import learn_ahead
from bayes_psmi.estimation.estimator import Estimator, WithPredictions
from bayes_psmi.estimation.separation import infeasibility_error, separation_error
from bayes_psmi.formula.design import Design, observed_rows
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.messages import InputError, refusal
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import Score, SeparationError


@dataclass(frozen=True)
class Completed:
    """One completed data set. ``matrix`` is of the ``design`` asked for, and is overwritten."""

    values: Mapping[str, Array]
    matrix: Array


def each_completed(
    imputations: ImputedData, design: Design, which: Sequence[int] | None = None
) -> Iterator[Completed]:
    """Only the rows and terms that an imputation changes are computed again."""
    columns = imputations.study.columns
    changing = {
        index: np.flatnonzero(~observed_rows(term.variables & set(imputations.cells), columns))
        for index, term in enumerate(design.terms)
        if term.variables & set(imputations.cells)
    }
    matrix = None
    for values in imputations.each_values(which):
        with np.errstate(all="ignore"):
            if matrix is None:
                matrix = design.matrix(values, imputations.study.rows)
            for index, rows in changing.items():
                design.write(matrix, index, values, rows)
                term = design.terms[index]
                if not term.is_plain and not np.isfinite(matrix[design.spans[index]]).all():
                    raise InputError(
                        f"The term {term.label!r} is undefined for some imputed values. Keep the "
                        "imputed values within the range where it is defined, or use another term."
                    )
        yield Completed(values, matrix)


@dataclass(frozen=True)
class Weighted(Completed):
    """A completed data set with the score's design ``x``, its treatment ``z``, and their fit.

    ``base`` has the sampling weights, and 0 for the rows that are not eligible in this data set.
    """

    x: Array
    z: Array
    weights: Weights
    base: Array
    number: int

    @property
    def score(self) -> Score:
        assert self.weights.score is not None
        return self.weights.score


def each_weighted(
    imputations: ImputedData,
    estimator: Estimator,
    design: Design | None = None,
    which: Sequence[int] | None = None,
) -> Iterator[Weighted]:
    """Each completed data set with its weights: the one loop behind all that is computed on them.

    ``design`` must begin with the score's own, which is the default. If exact balance is impossible
    in any data set, the loop ends in an error, since pooling the others would be biased.
    """
    study, start, failures = imputations.study, None, []
    learn_ahead(imputations, estimator)
    numbers = range(len(imputations)) if which is None else which
    each = each_completed(imputations, design or study.design, which)
    for k, completed in zip(numbers, each, strict=True):
        x, z = completed.matrix[: len(study.design.names)], completed.values[study.treatment]
        base = study.base(completed.values)
        try:
            task = estimator.task(x, z, base=base, values=completed.values)
            weights = estimator.weigh(replace(task, start=start, seed=k), keep=True)
        except UnmatchedError:
            raise refusal(
                "Nobody has a match in at least one completed data set. Widen the caliper, or "
                "match exactly on fewer columns."
            ) from None
        except SeparationError:
            rows = base > 0
            raise separation_error(study, x[:, rows], z[rows], study.design.names) from None
        except InfeasibleError as error:
            failures.append(error)
            continue
        start, values = start or weights.score, completed.values
        if weights.predicted is not None:
            values = WithPredictions(values, weights.predicted)
        if not failures:
            yield Weighted(values, completed.matrix, x, z, weights, base, k)
    if failures and which is not None:
        # The error counts the failures among all the imputations.
        deque(each_weighted(imputations, estimator), 0)
    if failures:
        raise infeasibility_error(estimator, failures, study.design.names, len(imputations))
