"""A treatment with any number of levels, given once."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.two_levels import DOSE, labels_of, same_label
from bayes_psmi.formula.terms import Indicators, Term
from bayes_psmi.messages import InputError, Note, check_choice, mention, refusal, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.moments import standardised_differences
from bayes_psmi.treatments.base import Treatment, largest
from bayes_psmi.treatments.basis import ArmBasis, Basis, equidistant

_CONTRASTS = ("reference", "all", "adjacent")
_FEWEST = 5
"""Rows that an arm needs. A level with fewer is more often a slip or a code for unknown."""


@dataclass(frozen=True)
class Arms:
    """A treatment with any number of levels, for ``treatment=bp.Arms("drug")``.

    All the arms are weighted to one population, so their contrasts add up. For the ATT, name the
    arm with ``treated``.

    Parameters
    ----------
    column
        The name of its column, which may have missing values.
    reference
        The level with which the others are compared. By default, the first.
    contrasts
        ``"reference"`` compares each arm with that one, ``"all"`` compares every pair, and
        ``"adjacent"`` compares each level with the one before it.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), bp.Arms("exercise"), "death", ["sex", "age"])
    >>> result.summary().loc["MIte"].xs("RD", level="measure").index.tolist()
    ['1 vs 0', '2 vs 0']
    """

    column: str
    reference: Any = None
    contrasts: str = "reference"

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise InputError(f"Arms takes the name of a column, not {self.column!r}.")
        check_choice("contrasts", self.contrasts, _CONTRASTS)


@dataclass(frozen=True, eq=False)
class SeveralArms(Treatment):
    """The column is coded from 0, the reference. ``order`` has the codes in the levels' own order.

    ``focal`` is the code of the arm that is the population of the ATT.
    """

    given: Arms
    order: tuple[int, ...]
    focal: int | None

    kind, changeable = "arms", ("treated", "contrasts")
    imbalance_name = "standardised difference between two arms"

    @classmethod
    def of(cls, column: Column, treated: Any, given: Arms, counted: Array) -> "SeveralArms":
        labels, values = labels_of(column), np.unique(column.observed)
        _check_sizes(column, labels, values, counted)
        own = _natural_order(column, labels)
        first = (
            own[0] if given.reference is None else _position(column, "reference", given.reference)
        )
        places = [first, *(k for k in own if k != first)]
        order = np.argsort(places)
        codes = order[np.searchsorted(values, column.values).clip(max=values.size - 1)]
        coded = replace(
            column,
            values=np.where(np.isnan(column.values), np.nan, codes),
            levels=tuple(labels[k] for k in places),
            ordered=False,
        )
        focal = 1 if len(labels) == 2 else None
        if treated is not None:
            focal = int(order[_position(column, "treated", treated)])
        return cls(coded, given, tuple(order[own].tolist()), focal)

    @cached_property
    def regimes(self) -> tuple[str, ...]:
        levels = self.column.levels or ()
        return tuple(map(str if len(set(map(str, levels))) == len(levels) else repr, levels))

    @cached_property
    def contrasts(self) -> dict[str, tuple[str, str]]:
        names = self.regimes
        pairs = {
            "reference": ((names[0], name) for name in names[1:]),
            "all": combinations(names, 2),
            "adjacent": pairwise(names[k] for k in self.order),
        }
        return {f"{b} vs {a}": (b, a) for a, b in pairs[self.given.contrasts]}

    @property
    def treated(self) -> Any:
        return None if self.focal is None else self.column.label(self.focal)

    @property
    def control(self) -> Any:
        return self.column.label(0)

    @property
    def sides(self) -> tuple[int | None, int | None]:
        return self.focal, 0 if len(self.arms) == 2 and self.focal else None

    @property
    def equations(self) -> tuple[str, ...]:
        return self.regimes[1:]

    @property
    def settings(self) -> dict[str, Any]:
        return {"reference": self.control, "contrasts": self.given.contrasts}

    def changed(self, **changes: Any) -> "SeveralArms":
        given, focal = (
            replace(self.given, contrasts=changes.get("contrasts", self.given.contrasts)),
            self.focal,
        )
        if (treated := changes.get("treated")) is not None:
            focal = _position(self.column, "treated", treated)
        return replace(self, given=given, focal=focal)

    def followers(self, z: Array) -> Array:
        return 1.0 * (z == np.arange(len(self.regimes))[:, None])

    def imbalance(self, x: Array, z: Array, weights: Array, binary: Array) -> Array:
        """The standardised difference of the pair of arms that differ most."""
        return largest(standardised_differences(x, self.followers(z) * weights, binary, self.pairs))

    def basis(self, *, against_reference: bool = False) -> Basis:
        """In the levels' own order, so that the reference changes nothing under any prior."""
        name, count = self.column.name, len(self.arms)
        if against_reference or count == 2:
            return super().basis()
        codes = tuple(map(float, self.order[1:]))
        term = Term((Indicators(name, name, codes, tuple(map(self.column.label, codes))),))
        names = tuple(f"{name}[{self.regimes[k]} vs earlier]" for k in self.order[1:])
        return ArmBasis(name, names, (term,), equidistant(count)[:, np.argsort(self.order)])

    def describe(self) -> str:
        others = ", ".join(map(repr, (self.column.levels or ())[1:]))
        return f"{len(self.arms)} arms, {self.control!r} (the reference), {others}"

    def notes(self) -> Iterator[Note]:
        if self.given.reference is None and self.given.contrasts == "reference":
            yield remark(
                "default_reference",
                "The reference arm is the first level of {name:column}, {level:level|name}.",
                name=self.column.name,
                level=self.control,
            )


def _natural_order(column: Column, labels: list[Any]) -> list[int]:
    """Text in alphabetical order is put in that of its numbers, so that 5 mg is before 10 mg."""
    if column.levels is None or column.ordered or labels != sorted(labels, key=str):
        return list(range(len(labels)))
    parts = (re.split(r"(\d+(?:\.\d+)?)", str(label)) for label in labels)
    keys = [[float(x) if k % 2 else x for k, x in enumerate(each)] for each in parts]
    return sorted(range(len(labels)), key=keys.__getitem__)


def _position(column: Column, option: str, chosen: Any) -> int:
    labels = labels_of(column)
    if len(found := [k for k, label in enumerate(labels) if same_label(label, chosen)]) != 1:
        raise refusal(
            "Treatment {name:column} has the levels {labels:levels|name|20}, and {given} is not "
            "one of them.",
            name=column.name,
            labels=labels,
            given=mention(option, repr(chosen)),
        )
    return found[0]


def _check_sizes(column: Column, labels: list[Any], values: Array, counted: Array) -> None:
    if len(labels) < 2:
        raise refusal(
            "Treatment {name:column} has only the level {labels:levels|name}, so there is nothing "
            "to compare.",
            name=column.name,
            labels=labels,
        )
    seen = column.values[counted & ~np.isnan(column.values)]
    sizes = np.bincount(np.searchsorted(values, seen), minlength=values.size)
    if len(labels) > 2 and (tiny := np.flatnonzero(sizes < _FEWEST)).size:
        raise refusal(
            "In the treatment {name:column}, {tiny:levels|name} {have} fewer than {n:number} rows, "
            "too few for an arm. Merge such a level with another, exclude its rows with "
            "{eligible=}, or set it to missing if it means unknown.{dose}",
            name=column.name,
            tiny=[labels[k] for k in tiny],
            have="has" if tiny.size == 1 else "each have",
            n=_FEWEST,
            dose=(say(" If the treatment is a quantity, use ") + DOSE + say("."))
            * (column.levels is None and tiny.size > 1),
        )
