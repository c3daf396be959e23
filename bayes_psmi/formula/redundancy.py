"""Find design columns that repeat what other columns say, and leave them out with a note."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design, observed_rows, placeholder_values
from bayes_psmi.formula.terms import Term
from bayes_psmi.messages import InputError, Note, listing, remark, say
from bayes_psmi.numerics.arrays import Array

_REDUNDANT = 1e-10
"""Share of a column's variance, left unexplained by the others, below which it is redundant."""
_NEARLY = 1e-4
"""The same share, below which a coefficient's standard error is inflated a hundredfold."""
_LEAST_SHARED_ROWS = 30
"""In fewer complete rows, columns with few values can be collinear by chance."""


def independent_design(
    terms: Sequence[Term], columns: Mapping[str, Column]
) -> tuple[Design, list[Note]]:
    """The design of ``terms`` without its constant and collinear columns."""
    design = Design.of(terms, columns)
    if len(set(design.names)) < len(design.names):
        repeated = next(name for name in design.names if design.names.count(name) > 1)
        raise InputError(f"Two terms or levels are both called {repeated!r}. Rename one of them.")
    rows = next(iter(columns.values())).values.size
    x = design.matrix(placeholder_values(columns), rows)
    dropped: dict[int, list[int]] = {}
    close: dict[int, list[int]] = {}
    for j, partners, share in _dependencies(x @ x.T, _NEARLY):
        (dropped if share < _REDUNDANT else close)[j] = partners
    dropped |= _redundant_where_observed(design, x, columns, set(dropped))
    # With very few gaps, an exact relation first shows as a close one, and then not all are kept.
    notes = [
        remark(
            "near_collinearity",
            "{name:column} is nearly collinear with {partners:columns}. All are kept, but their "
            "separate coefficients mean little.",
            name=design.names[j],
            partners=[design.names[i] for i in partners],
        )
        for j, partners in close.items()
        if dropped.keys().isdisjoint([j, *partners])
    ]
    for j, partners in dropped.items():
        has_gaps = any(columns[n].gaps.size for i in (j, *partners) for n in design.variables[i])
        notes.append(redundant_term(design.names[j], [design.names[i] for i in partners], has_gaps))
    if not dropped:
        return design, notes
    names = frozenset(design.names[j] for j in dropped)
    kept = [replace(term, dropped=names & set(term.names)) for term in design.terms]
    return Design.of([term for term in kept if term.names], columns), notes


def redundant_term(name: str, partners: Sequence[str] = (), has_gaps: bool = False) -> Note:
    """The note on a term that is a function of its ``partners`` or, without any, is constant."""
    cause = say("a linear function of {terms:columns}", terms=partners) if partners else "constant"
    return remark(
        "redundant_term",
        "{name:column} is {cause}{where}, so it is left out of the model.",
        name=name,
        cause=cause,
        where=" in the rows where the columns involved are observed" * has_gaps,
    )


def explaining_columns(x: Array, y: Array) -> list[int] | None:
    """The columns of ``x`` of which every column of ``y`` is a linear function; None if one is not.

    Both have the shape (columns, rows). Column 0 of ``x`` is the intercept, and is not listed.
    """
    if x.shape[1] <= len(x):
        return None
    used: set[int] = set()
    for target in y:
        both = np.vstack([x, (target - target.mean()) / (target.std() or 1.0)])
        found = {j: partners for j, partners, _ in _dependencies(both @ both.T, _REDUNDANT)}
        if len(x) not in found:
            return None
        used.update(found[len(x)])
    return sorted(used)


def dependent_columns(x: Array) -> list[int]:
    """Those of ``x``, of the shape (columns, rows), that are functions of the ones before them."""
    return [j for j, _, _ in _dependencies(x @ x.T, _REDUNDANT)]


def _dependencies(gram: Array, threshold: float) -> Iterator[tuple[int, list[int], float]]:
    """Each column that earlier ones nearly explain, those columns, and the unexplained share.

    This is a Cholesky factorisation that skips redundant columns. Column 0 is the intercept.
    """
    size = len(gram)
    factor, kept = np.zeros((size, size)), list[int]()
    for j in range(size):
        residual = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        share = residual[0] / gram[j, j] if gram[j, j] > 1e-20 * gram[0, 0] else 0.0
        if share < threshold:
            weights = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, j])
            sizes = np.abs(weights) * np.sqrt(np.diag(gram)[kept])
            floor = max(1e-5, 10 * np.sqrt(abs(share))) * np.sqrt(gram[j, j]) + 1e-9
            yield j, [i for i, s in zip(kept, sizes, strict=True) if i and s > floor], share
        if share >= _REDUNDANT:
            factor[j:, j] = residual / np.sqrt(residual[0])
            kept.append(j)


def _redundant_where_observed(
    design: Design, x: Array, columns: Mapping[str, Column], gone: set[int]
) -> dict[int, list[int]]:
    """Exact relations among incomplete columns, such as one weight in kilograms and in pounds.

    Imputed separately they would drift apart and, by that noise alone, predict the treatment.
    """
    owners = design.variables
    complete = observed_rows(frozenset().union(*owners), columns)
    if complete.all() or complete.sum() < max(_LEAST_SHARED_ROWS, 2 * len(x)):
        return {}
    active = [j for j in range(len(x)) if j not in gone]
    subset = x[:, complete]
    dropped = {}
    for j, partners, _ in _dependencies((subset @ subset.T)[np.ix_(active, active)], _REDUNDANT):
        members = [active[i] for i in (*partners, j)]
        shared = observed_rows(frozenset().union(*(owners[i] for i in members)), columns)
        block = x[[0, *members]][:, shared]
        holds = any(i == len(members) for i, *_ in _dependencies(block @ block.T, _REDUNDANT))
        # Rare levels coincide by chance, and levels of one column exclude each other by design.
        varied = min(np.count_nonzero(row != np.median(row)) for row in block[1:]) >= 10
        if not (holds and varied and len({owners[i] for i in members}) > 1):
            continue
        spare = [i for i in members if observed_rows(owners[i], columns).sum() == shared.sum()]
        if not spare:
            raise InputError(
                f"{listing(design.names[i] for i in members)} are exactly collinear wherever all "
                "are observed, but are missing in different rows. Fill in each from the others, "
                "then leave one of them out."
            )
        dropped[spare[-1]] = [i for i in members if i != spare[-1]]
    return dropped
