"""What depends on an incomplete column: its terms, and the later submodels that use them."""

from dataclasses import dataclass

import numpy as np

from bayes_psmi.formula.terms import Factor, Term
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import CHUNK, Array


@dataclass(frozen=True)
class Children:
    """Of a part's column.

    ``features`` are the design columns of the ``terms`` that use it, with their ``centres`` and
    ``scales``. Some of those terms' factors are ``known`` in the column's gaps, and ``inputs`` are
    the other columns that the rest need. The gaps are in ``rows``. ``span`` covers the children's
    places among the state's linear predictors, and ``submodels`` gives each child's share of it.
    """

    name: str
    terms: tuple[Term, ...]
    features: Array
    centres: Array
    scales: Array
    known: dict[Factor, list[Array]]
    inputs: tuple[str, ...]
    rows: Array
    span: slice
    submodels: dict[int, slice]

    @classmethod
    def of(cls, state: State, index: int, only: int | None = None) -> "Children":
        """With ``only`` one child, nothing may be written through it."""
        structure = state.structure
        design, name = structure.design, structure.submodels[index].column
        used, columns = structure.terms_of[name], range(len(design.names))
        features = np.array([j for i in used for j in columns[design.spans[i]]], dtype=int)
        spans = {
            i: state.spans[i]
            for i, submodel in enumerate(structure.submodels)
            if (features < submodel.width).any()
            or (submodel.by_arm and name == structure.treatment)
            if only in (None, i)
        }
        first = min((span.start for span in spans.values()), default=0)
        last = max((span.stop for span in spans.values()), default=0)
        terms, gaps = tuple(design.terms[i] for i in used), structure.columns[name].gaps
        known = _constant_factors(structure, terms, gaps)
        needed = [t.variables for t in terms if t.conditions]
        needed += [f.variables for term in terms for f in term.factors if f not in known]
        return cls(
            name,
            terms,
            features,
            design.centre[features, None, None],
            design.scale[features, None, None],
            known,
            tuple(frozenset().union(*needed) - {name}),
            gaps,
            slice(first, last),
            {i: slice(span.start - first, span.stop - first) for i, span in spans.items()},
        )


def _constant_factors(
    structure: Structure, terms: tuple[Term, ...], rows: Array
) -> dict[Factor, list[Array]]:
    """The factors of complete columns, unless there are too many rows to keep them for."""
    imputed, found = frozenset(structure.imputed), {}
    for factor in (f for term in terms if not term.conditions for f in term.factors):
        if rows.size <= CHUNK and not factor.variables & imputed:
            values = {name: structure.columns[name].values[rows] for name in factor.variables}
            found[factor] = factor.columns(values, np)
    return found
