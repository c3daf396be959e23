"""A treatment that is a quantity, given once, with a curve for the outcome along it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.columns.suspects import plain
from bayes_psmi.columns.two_levels import ARMS
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import InputError, Note, doubt, listing, refusal, remark, voiced
from bayes_psmi.numerics.arrays import Array, independent_columns
from bayes_psmi.numerics.moments import correlations
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.basis import Basis, DoseBasis

_ALIAS = "dose"
_GROUPS = {2: ("low-dose", "high-dose"), 3: ("low-dose", "middle-dose", "high-dose")}


@dataclass(frozen=True)
class Dose:
    """A treatment that is a quantity, for ``treatment=bp.Dose("mg", at=[0, 10, 20])``.

    The outcome is regressed on the ``curve`` with weights that make the dose unrelated to the
    confounders. That estimates the mean outcome if everyone had a given dose.

    Parameters
    ----------
    column
        The name of its column, which may have missing values.
    curve
        A formula in that column, such as ``"ns(mg, df=3)"``. It may call the column ``dose``. By
        default, a straight line.
    at
        The doses to report, each of which is compared with the first. By default, the quartiles.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> dose = bp.Dose("smokeintensity", at=[10, 20, 30])
    >>> result = bp.analyze(bp.datasets.nhefs(), dose, "death", ["race"], weighting="entropy")
    >>> result.summary().loc["MIte"].xs("RR", level="measure").index.tolist()
    ['20 vs 10', '30 vs 10']
    """

    column: str
    curve: str | None = None
    at: Iterable[float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise InputError(f"Dose takes the name of a column, not {self.column!r}.")
        if not isinstance(self.curve, str | None):
            raise refusal("{curve=} must be a formula in the dose, not {x!r}.", x=self.curve)
        if self.at is not None:
            at = read_doses(self.at)
            if len(set(at)) < max(len(at), 2):
                raise refusal("{at=} needs two or more different doses, not {x!r}.", x=self.at)
            object.__setattr__(self, "at", at)


def read_doses(given: Any) -> tuple[float, ...]:
    doses = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not doses or not all(
        isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in doses
    ):
        raise InputError(f"Doses must be numbers, such as [0, 10, 20]; not {given!r}.")
    return tuple(map(float, doses))


def dose_name(dose: float) -> str:
    return str(plain(dose))


@dataclass(frozen=True, eq=False)
class DoseResponse(Treatment):
    """Its regimes are the doses ``at``. The ``curve``'s knots come from the observed doses.

    Its arms only describe the rows: they are thirds of the dose, divided at the ``cuts``.
    """

    given: Dose
    curve: Design
    at: tuple[float, ...]
    cuts: Array
    seen: Array

    kind = "dose"
    is_quantity, changeable = True, ("at",)
    imbalance_name = "correlation with the dose"

    @classmethod
    def of(cls, column: Column, treated: Any, given: Dose, counted: Array) -> "DoseResponse":
        name, seen = column.name, column.values[counted & ~np.isnan(column.values)]
        if treated is not None:
            raise refusal("{treated=} names an arm, and a dose has none. Leave it out.")
        if column.levels is not None or np.unique(seen).size < 3:
            raise refusal(
                "A dose must be a number with at least three values, and {name:column} has only "
                "{what}. Compare its levels with {arms}.",
                name=name,
                what="labels" if column.levels is not None else "one or two",
                arms=ARMS,
            )
        cuts = np.quantile(seen, [1 / 3, 2 / 3], method="inverted_cdf")
        cuts = np.unique(np.minimum(cuts, seen[seen < seen.max()].max()))
        at = _default_doses(seen) if given.at is None else tuple(given.at)
        dose = cls(column, given, _curve(column, given.curve), at, cuts, seen)
        dose.points(at)
        if independent_columns(dose.points(seen), np.ones(seen.size)).size < len(dose.curve.names):
            raise refusal(
                "The terms of {curve=text} cannot be told apart at the observed doses. Use fewer.",
                text=given.curve,
            )
        return dose

    @cached_property
    def regimes(self) -> tuple[str, ...]:
        return tuple(map(dose_name, self.at))

    @property
    def arms(self) -> tuple[str, ...]:
        return _GROUPS[self.cuts.size + 1]

    @cached_property
    def contrasts(self) -> dict[str, tuple[str, str]]:
        first, *others = self.regimes
        return {f"{name} vs {first}": (name, first) for name in others}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return []

    @property
    def settings(self) -> dict[str, Any]:
        return {"curve": self.given.curve, "at": list(self.at)}

    def changed(self, at: Any) -> "DoseResponse":
        given = replace(self.given, at=at)
        self.points(at := _default_doses(self.seen) if given.at is None else tuple(given.at))
        return replace(self, given=given, at=at)

    def points(self, doses: Iterable[float] | Array) -> Array:
        """The curve's design, with its intercept, at some doses."""
        doses = np.asarray(doses, dtype=float)
        with np.errstate(all="ignore"):
            x = self.curve.matrix({self.column.name: doses}, doses.size)
        if (undefined := ~np.isfinite(x).all(axis=0)).any():
            raise refusal(
                "{curve=text} is undefined at the dose {dose:figure}. Use another curve, or keep "
                "the doses in {at=}, and any imputed ones, where it is defined.",
                text=self.given.curve,
                dose=doses[undefined][0],
            )
        return x

    def followers(self, z: Array) -> Array:
        groups = np.where(np.isnan(z), -1, np.searchsorted(self.cuts, z))
        return 1.0 * (groups == np.arange(self.cuts.size + 1)[:, None])

    def imbalance(self, x: Array, z: Array, weights: Array, binary: Array) -> Array:
        """The weighted correlation with the dose."""
        return 100 * correlations(x, z, weights)

    def basis(self, *, against_reference: bool = False) -> Basis:
        """The curve if that has one column, such as a logarithm, and otherwise the dose itself."""
        line = self.curve if len(self.curve.names) == 2 else _curve(self.column, None)
        label, points = line.names[1], np.array([[-0.5, 0.5]])
        return DoseBasis(
            label, (label,), self.curve.terms, points, line.terms[0], line.centre[1], line.scale[1]
        )

    def describe(self) -> str:
        curve = "a straight line" if self.given.curve is None else f"the curve {self.given.curve}"
        return f"the doses {', '.join(self.regimes)} on {curve}"

    def notes(self) -> Iterator[Note]:
        name = self.column.name
        if self.given.at is None:
            yield remark(
                "default_doses",
                "No doses were chosen, so the effects are at {at:figure}, which span the middle of "
                "{name:column}.{remedy}",
                at=listing(map(plain, self.at)),
                name=name,
                remedy=voiced(" Choose your own with {at=}.", reader=""),
            )
        yield from self.extrapolation(self.at)

    def extrapolation(self, doses: Iterable[float]) -> Iterator[Note]:
        name, low, high = self.column.name, self.seen.min(), self.seen.max()
        if outside := [plain(float(dose)) for dose in doses if not low <= dose <= high]:
            yield doubt(
                "dose_not_observed",
                "{name:column} is observed from {low:figure} to {high:figure}, so the estimates at "
                "{outside:text} rest on the shape of the curve alone.",
                name=name,
                low=low,
                high=high,
                outside=listing(outside),
            )


def _default_doses(seen: Array) -> tuple[float, ...]:
    """The quartiles, or wider points if they coincide, with two digits of the distance between."""
    for shares in ([0.25, 0.5, 0.75], [0.1, 0.5, 0.9], [0, 0.5, 1]):
        if np.ptp(at := np.quantile(seen, shares, method="inverted_cdf")) > 0:
            break
    rounded = at.round(1 - math.floor(math.log10(np.ptp(at))))
    return tuple(np.unique(rounded.clip(seen.min(), seen.max())).tolist())


def _curve(column: Column, text: str | None) -> Design:
    columns = {column.name: column}
    if text is None:
        return Design.of([main_effect(column)], columns)
    formula = parse_formula(text)
    formula = replace(
        formula, names=tuple(column.name if x == _ALIAS else x for x in formula.names)
    )
    if set(formula.variables) != {column.name}:
        raise refusal(
            "{curve=text} must be a formula in {name:column} alone. For a curve in each level of "
            "another column, use subgroups.",
            text=text,
            name=column.name,
        )
    if (design := Design.of(formula.terms(columns), columns)).categorical:
        raise refusal(
            "{curve=text} takes the dose as categories. Compare those with {arms}.",
            text=text,
            arms=ARMS,
        )
    return design
