"""The score's design and fit on each completed data set in turn, in one reused matrix."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.data.design import Design, observed_rows, placeholder_values
from bayes_psmi.data.study import Study
from bayes_psmi.data.terms import Indicators, Term
from bayes_psmi.errors import InputError, listing
from bayes_psmi.imputation.imputations import Imputations
from bayes_psmi.weighting.score import ScoreFit, SeparationError, fit_score


def balance_design(study: Study) -> Design:
    """The score's design, followed by the reference level of each column with over two levels.

    A reference level needs no coefficient, but it can be out of balance like any other.
    """
    design, references = study._design, []
    for term in design.terms:
        factor = term.factors[0]
        if term.is_plain and isinstance(factor, Indicators) and len(factor.codes) > 1:
            first = Indicators.of(study._columns[factor.variable], factor.label).only(slice(1))
            references.append(Term((first,)))
    if not references:
        return design
    extra = Design.of(references, study._columns)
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
    imputations: Imputations, design: Design, which: Sequence[int] | None = None
) -> Iterator[Completed]:
    """Only the rows and terms that an imputation changes are computed again."""
    columns = imputations.study._columns
    changing = {
        index: np.flatnonzero(~observed_rows(term.variables & set(imputations._cells), columns))
        for index, term in enumerate(design.terms)
        if term.variables & set(imputations._cells)
    }
    matrix = None
    for values in imputations._each_values(which):
        with np.errstate(all="ignore"):
            if matrix is None:
                matrix = design.matrix(values, len(imputations.study.data))
            for index, rows in changing.items():
                design.write(matrix, index, values, rows)
                term = design.terms[index]
                if not term.is_plain and not np.isfinite(matrix[design.spans[index]]).all():
                    raise InputError(
                        f"The term {term.label!r} is undefined for some imputed values. Impute "
                        "within its domain, or use another term."
                    )
        yield Completed(values, matrix)


def each_fit(imputations: Imputations, design: Design) -> Iterator[tuple[Completed, ScoreFit]]:
    """The score on each completed data set. ``design`` must begin with the score's own."""
    study, start = imputations.study, None
    for completed in each_completed(imputations, design):
        x, z = completed.matrix[: len(study._design.names)], completed.values[study.treatment]
        try:
            fit = fit_score(x, z, start)
        except SeparationError:
            raise _separated(study, x, z, study._design.names) from None
        start = start or fit
        yield completed, fit


def check_separation(study: Study) -> None:
    """Refuse, before any sampling, arms that the complete confounders already tell apart."""
    design, columns = study._design, study._columns
    complete = frozenset(name for name in columns if not columns[name].gaps.size)
    known, z = design.columns_within(complete), columns[study.treatment].values
    # Rows on opposite sides of every boundary are found in far fewer than these.
    rows = np.flatnonzero(~np.isnan(z))
    for subset in (rows[:: 1 + rows.size // 20_000], rows):
        values = {name: column[subset] for name, column in placeholder_values(columns).items()}
        x = design.matrix(values, subset.size)[known]
        try:
            fit_score(x, z[subset])
        except SeparationError:
            continue
        return
    raise _separated(study, x, z[rows], np.array(design.names)[known].tolist())


def _separated(study: Study, x: Array, z: Array, names: list[str]) -> InputError:
    treated, controls = x[:, z == 1], x[:, z == 0]
    apart = (treated.min(axis=1) > controls.max(axis=1)) | (
        treated.max(axis=1) < controls.min(axis=1)
    )
    culprits = [name for name, alone in zip(names, apart, strict=True) if alone]
    cause = listing(culprits) if culprits else f"the {len(x) - 1} design columns together"
    return InputError(
        f"Treatment {study.treatment!r} is predicted perfectly by {cause} (separation), so its "
        f"{treated.shape[1]} treated and {controls.shape[1]} control rows cannot be made "
        "comparable. Leave out what merely restates the treatment, or use fewer terms."
    )
