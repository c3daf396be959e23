"""Sensitivity to values missing not at random, by moving the imputations in hand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_of
from bayes_psmi.imputation.priors.stated import Prior
from bayes_psmi.messages import Message, Note, announce, chained, doubt, joined, remark, say
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.results.procedures import procedure_of
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.tables import by_contrast
from bayes_psmi.sensitivity.baseline import Baseline
from bayes_psmi.sensitivity.delta_adjustment import DeltaAdjustment, InUnits, delta_adjustment
from bayes_psmi.sensitivity.effects import (
    Pooled,
    effects_of,
    leading,
    named,
    pool,
    side_of_null,
    stacked,
)
from bayes_psmi.sensitivity.finding import DecimalsOf, Finding
from bayes_psmi.sensitivity.prior_values import even_quantiles
from bayes_psmi.sensitivity.requests import read_numbers, read_seed
from bayes_psmi.sensitivity.tipping import tipping_point

_DIRECTIONS = {"below": -1, "above": 1}
_STATES = {1: "lies above", 0: "includes", -1: "lies below"}
_ENOUGH_FOR_A_PRIOR = 100


@dataclass(frozen=True, eq=False, repr=False)
class DeltaSensitivity(Finding):
    """Made by ``delta_sensitivity``.

    ``tipping_points`` has a row for each effect measure, or with ``Arms`` or a ``Dose`` for each
    ``(contrast, measure)``, and the columns ``below`` and ``above`` (zero). It is NaN where there
    is none in range, and empty if delta was given a prior.
    """

    tipping_points: pd.DataFrame
    _target: Message
    _column: str
    _deltas: list[float] | Prior

    _PRINTED: ClassVar = ("mean_change",)

    def _verdict_with(self, decimals: DecimalsOf) -> Message:
        if not isinstance(self._deltas, Prior):
            return self._verdict
        base, found = effects_of(self._result), []
        for k, label in enumerate(base.index):
            if label not in leading(base):
                continue
            effect = self._table.iloc[k]
            side = side_of_null(effect[["lower", "upper"]] - measure_of(label).ratio)
            change = "as it does" if side_of_null(base.iloc[k]) == side else "which it does not"
            found.append(
                f"the {named(label)} is {decimals(label).text(effect)}. The interval "
                f"{_STATES[side]} the null, {change} with values missing at random."
            )
        return say(
            "Delta is added to {target}. With delta drawn from {prior:text}, {found:text}",
            target=self._target,
            prior=self._deltas,
            found=" ".join([found[0], *(x[0].upper() + x[1:] for x in found[1:])]),
        )


def delta_sensitivity(
    result: Result,
    column: str,
    deltas: Sequence[float] | Array | float | Prior,
    arm: Any = None,
    *,
    scale: str | None = None,
    random_seed: Any = None,
) -> DeltaSensitivity:
    """Estimate the effect if a column's values are missing not at random.

    The imputed values of the column are shifted by an amount delta, and the propensity score and
    the effect are estimated again. Terms that use the column are computed again. Other columns keep
    their imputed values. After matching, the changes are found by weighting, and applied to the
    matched result.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    column
        The column whose imputed values are shifted.
    deltas
        The shifts to try, or a ``Prior`` for one interval that includes the uncertainty about
        delta. A positive delta means higher values: for a binary column, more of the event, of the
        treated level, or else of the larger value or later level.
    arm
        Shift the values in one arm only: a level of the treatment, ``"treated"`` or ``"control"``.
        For a ``Dose``, one of its thirds: ``"low-dose"``, ``"middle-dose"`` or ``"high-dose"``.
        With ``TimeVarying``, it is the treatment in the value's own period: the first for a
        baseline column, and the last for a final outcome.
    scale
        ``"units"`` or ``"log-odds"``. By default the log-odds for a column imputed as binary or
        ordinal, and otherwise its units.
    random_seed
        Makes the random draws reproducible. By default it is derived from the result's seed.

    Returns
    -------
    DeltaSensitivity
        Print it for the verdict, take its ``summary()``, or pass it to ``plot_sensitivity`` or
        ``report``. The summary is indexed by ``(delta, measure)``. Its ``mean_change`` is how far
        the imputed values moved on average, in the column's units or in levels. With ``Arms``, a
        ``Dose`` or ``TimeVarying`` the index has a ``contrast`` too.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> shifted = bp.delta_sensitivity(result, "income", [-1, 0, 1], arm="treated")
    >>> shifted.summary().xs("RD", level="measure").index.tolist()
    [-1.0, 0.0, 1.0]
    """
    imputations = analysis_of(result).imputations
    grid = [] if isinstance(deltas, Prior) else read_numbers("deltas", deltas, "[-1, 0, 1]")
    rng = np.random.default_rng([read_seed(imputations, random_seed), 1])
    others = long.named if (long := long_estimator(analysis_of(result))) else ()
    adjustment = delta_adjustment(imputations, column, arm, scale, rng, others)
    if isinstance(deltas, Prior):
        return _over_prior(Baseline.of(result), adjustment, deltas, rng)
    return _over_grid(Baseline.of(result), adjustment, grid)


def _pool_at(baseline: Baseline, adjustment: DeltaAdjustment, deltas: Array, label: str) -> Pooled:
    with within("At delta {x:text}: {why} Or keep delta nearer to zero.", x=label):
        pooled = pool(adjustment.imputed(deltas), baseline.options)
    return replace(pooled, effects=baseline.carried(pooled.effects))


def _over_grid(
    baseline: Baseline, adjustment: DeltaAdjustment, grid: list[float]
) -> DeltaSensitivity:
    result, is_slow = baseline.result, baseline.options.adjustment.is_slow
    ones, base = np.ones(len(result.imputations)), effects_of(result)

    @cache
    def pooled(delta: float) -> Pooled:
        if is_slow and delta == 0:
            return Pooled(base, (), ())
        return _pool_at(baseline, adjustment, delta * ones, f"{delta:g}")

    measures = base.index[[measure_of(name).is_effect for name in base.index]]
    tipping, notes = {}, list(baseline.notes)
    for direction, sign in _DIRECTIONS.items():
        outwards = sorted((delta for delta in grid if delta * sign > 0), key=abs)
        tipping[direction] = [
            tipping_point(lambda delta: pooled(delta).effects, name, outwards, search=not is_slow)
            for name in measures
        ]
        notes += _weighting_doubts(baseline, {f"{delta:g}": pooled(delta) for delta in outwards})
        if outwards:
            notes += _edge_doubts(adjustment, outwards[-1] * ones, f"{outwards[-1]:g}")
    tables = {
        delta: pooled(delta).effects.assign(mean_change=adjustment.mean_change(delta * ones))
        for delta in grid
    }
    points = pd.DataFrame(tipping, index=measures)
    if is_slow and points.notna().any(axis=None):
        notes.append(
            remark(
                "tipping_interpolated",
                "The models are learned again at each delta, so a tipping point is read from a "
                "straight line between the two deltas around it.",
            )
        )
    verdict = say("{x:text}", x=_tipping_verdict(base, tables, points))
    return _finding(result, adjustment, verdict, tables, notes, by_contrast(points), grid)


def _over_prior(
    baseline: Baseline, adjustment: DeltaAdjustment, prior: Prior, rng: np.random.Generator
) -> DeltaSensitivity:
    """One delta for each imputation, so that its spread enters the variance between them."""
    result = baseline.result
    deltas, label = rng.permutation(even_quantiles(prior, len(result.imputations))), str(prior)
    pooled = _pool_at(baseline, adjustment, deltas, label)
    tables = {label: pooled.effects.assign(mean_change=adjustment.mean_change(deltas))}
    notes = [
        *_prior_doubts(prior, deltas),
        *_edge_doubts(adjustment, deltas, label),
        *_weighting_doubts(baseline, {label: pooled}),
        *baseline.notes,
    ]
    points = pd.DataFrame(columns=[*_DIRECTIONS])
    found = _finding(result, adjustment, Message(), tables, notes, points, prior)
    return replace(found, _verdict=found._verdict_with(found._decimals))


def _finding(
    result: Result,
    adjustment: DeltaAdjustment,
    verdict: Message,
    tables: Mapping[Any, pd.DataFrame],
    notes: list[Note],
    points: pd.DataFrame,
    deltas: list[float] | Prior,
) -> DeltaSensitivity:
    return DeltaSensitivity(
        say("Sensitivity to values of {x:column} missing not at random", x=adjustment.column),
        say("Delta is added to {target}. {verdict}", target=adjustment.target, verdict=verdict),
        stacked(tables, "delta"),
        announce([*notes, *adjustment.notes]),
        result,
        points,
        adjustment.target,
        adjustment.column,
        deltas,
    )


def _tipping_verdict(
    base: pd.DataFrame, tables: Mapping[float, pd.DataFrame], points: pd.DataFrame
) -> str:
    low, high, texts, steady = min(0, *tables), max(0, *tables), [], []
    for label, own in base.loc[leading(base)].iterrows():
        side, title = side_of_null(own), named(label := str(label))
        subject = f"the interval of the {title} {_STATES[side]} the null"
        if any(math.isnan(table["lower"][label]) for table in (base, *tables.values())):
            which = f" of the {title}" * bool(contrast_name(label))
            texts.append(
                f"Some intervals{which} cannot be computed, so a tipping point may have been "
                "missed."
            )
        elif found := [f"{delta:.3g}" for delta in points.loc[label].dropna()]:
            texts.append(
                f"At delta 0, {subject}. Tipping point: it {'reaches' if side else 'leaves'} the "
                f"null at a delta of about {' and of about '.join(found)}."
            )
            ends = zip((low, high), points.loc[label].isna(), strict=True)
            texts += [f"There is none from 0 to {end:g}." for end, none in ends if end and none]
        else:
            steady.append((label, _STATES[side]))
    if steady:
        (label, state), *others = steady
        clauses = [f"the interval of the {named(label)} {state} the null throughout"]
        clauses += [f"that for {contrast_name(label)} {state} it" for label, state in others]
        start = "Otherwise there is no" if texts else "There is no"
        texts.append(f"{start} tipping point from {low:g} to {high:g}: {joined(clauses)}.")
    return " ".join(texts)


def _edge_doubts(adjustment: DeltaAdjustment, deltas: Array, label: str) -> Iterator[Note]:
    if share := adjustment.share_held(deltas):
        assert isinstance(adjustment.rule, InUnits)
        edges = filter(math.isfinite, (adjustment.rule.low, adjustment.rule.high))
        yield doubt(
            "held_at_limit",
            "At delta {label:text}, {share:figure} of the shifted values are held at the limit of "
            "the possible values of {name:column} ({edges}), so they move by less than delta, as "
            "the mean change shows.",
            label=label,
            share=f"{100 * share:.3g}%",
            name=adjustment.column,
            edges=chained((say("{x:figure|g}", x=x) for x in edges), " or "),
        )


def _weighting_doubts(baseline: Baseline, outwards: Mapping[str, Pooled]) -> Iterator[Note]:
    """Each kind of doubt that the result is free of, at the first delta that raises it."""
    own = analysis_of(baseline.result)
    seen = {
        note.code
        for note in procedure_of(own.study).weighting_notes(
            own.study, baseline.draws, baseline.options
        )
    }
    seen |= {note.code for note in own.notes if note.code == "matching_differs"}
    for label, pooled in outwards.items():
        for note in pooled.weighting_notes:
            if note.warning and note.code not in seen:
                seen.add(note.code)
                yield replace(note, message=say("At delta {x:text}: ", x=label) + note.message)


def _prior_doubts(prior: Prior, deltas: Array) -> Iterator[Note]:
    if deltas.size < _ENOUGH_FOR_A_PRIOR:
        yield doubt(
            "few_deltas",
            "With only {m:number} imputations, too few values of delta are drawn from its prior to "
            "cover the tails. Use at least {enough:number}.",
            m=deltas.size,
            enough=_ENOUGH_FOR_A_PRIOR,
        )
    z = (deltas - deltas.mean()) / deltas.std()
    if abs(np.mean(z**3)) > 1.25 or np.mean(z**4) > 6:
        yield doubt(
            "skewed_delta_prior",
            "{prior:text} is skewed or heavy-tailed, and Rubin's rules use only a mean and a "
            "variance, so the interval is a poor summary of it. Give a list of deltas as well.",
            prior=prior,
        )
