"""Each completed data set in turn, with its design and weights, in one reused matrix."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.errors import InputError
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.separation import separation_error
from bayes_psmi.formula.design import Design, observed_rows
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting.logistic import ScoreFit, SeparationError
from bayes_psmi.weighting.weights import Weights


def balance_design(study: StudyData) -> Design:
    """The score's design, followed by the reference level of each column with over two levels.

    A reference level needs no coefficient, but it can be out of balance like any other.
    """
    design, references = study.design, []
    for term in design.terms:
        factor = term.factors[0]
        if term.is_plain and isinstance(factor, Indicators) and len(factor.codes) > 1:
            first = Indicators.of(study.columns[factor.variable], factor.label).only(slice(1))
            references.append(Term((first,)))
    if not references:
        return design
    extra = Design.of(references, study.columns)
    joined = (
        np.concatenate([getattr(design, name), getattr(extra, name)[1:]])
        for name in ("centre", "scale", "binary")
    )
    return Design(design.terms + extra.terms, *joined)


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
                        f"The term {term.label!r} is undefined for some imputed values. Impute "
                        "within its domain, or use another term."
                    )
        yield Completed(values, matrix)


@dataclass(frozen=True)
class Weighted(Completed):
    """A completed data set with its treatment ``z``, and the score and weights fitted to it."""

    z: Array
    score: ScoreFit
    weights: Weights


def each_weighted(
    imputations: ImputedData, options: Options, design: Design | None = None
) -> Iterator[Weighted]:
    """Each completed data set with its weights: the one loop behind all that is computed on them.

    ``design`` must begin with the score's own, which is the default.
    """
    study, start = imputations.study, None
    for completed in each_completed(imputations, design or study.design):
        x, z = completed.matrix[: len(study.design.names)], completed.values[study.treatment]
        try:
            weights, score = options.weigh(x, z, start)
        except SeparationError:
            raise separation_error(study, x, z, study.design.names) from None
        start = start or score
        yield Weighted(completed.values, completed.matrix, z, score, weights)
