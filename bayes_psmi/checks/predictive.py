"""Posterior predictive checks of every submodel, on the completed data.

When data are missing at random, the observed values alone need not look like the model's
predictions. The completed column should, so that is what is compared with its replicates.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import measure_name
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.estimators.weighted import UnfittableError
from bayes_psmi.imputation.families.hazard import Hazard
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.prediction import replicate
from bayes_psmi.messages import Message, Note, doubt, say, voiced
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import SeparationError
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData

_ROWS = 5000
_NOTICEABLE = 0.05
"""The least excess distance between distribution functions that counts as a bad fit."""
_NOTICEABLE_TREND = 0.015
"""The same for cumulative residuals: a risk that is off by 0.06 in a quarter of the rows."""
_FAMILY_WORDS = {"bernoulli": "Bernoulli", "sinh_arcsinh": "sinh-arcsinh"}
_MATERIAL = 0.25
"""In standard errors. Imputations that cannot move the effect this far cannot bias it much."""


@dataclass(frozen=True)
class Fit:
    """Mean distances from a replicate: of the completed column, and of another replicate."""

    column: str
    family: str
    distance: float
    expected: float
    p_value: float
    suggestion: Message


def _distance(a: Array, b: Array, cuts: Array | None = None) -> float:
    """Kolmogorov's distance between two samples of one size, at ``cuts`` or else everywhere."""
    a, b = np.sort(a), np.sort(b)
    points = np.concatenate([a, b]) if cuts is None else cuts
    gap = np.searchsorted(a, points, "right") - np.searchsorted(b, points, "right")
    return float(np.abs(gap).max(initial=0) / max(a.size, 1))


def _trend(differences: Array, keys: Sequence[Array]) -> float:
    """The largest cumulative sum of differences, along any of ``keys`` (Lin, Wei and Ying 2002).

    Tied rows are added at once, since their order in the table may follow the outcome.
    """
    ranks = (np.unique(key, return_inverse=True)[1] for key in keys)
    sums = (np.bincount(each, differences).cumsum() for each in ranks)
    return float(max(np.abs(each).max(initial=0) for each in sums) / max(differences.size, 1))


def _is_judged_by_trend(study: StudyData, name: str) -> bool:
    """The total of a binary column or of events is always fitted, so only trends can be wrong."""
    events = (kind.column.name for kind in study.outcomes.values() if kind.events() is not None)
    return name in events or (name == study.treatment and not study.exposure.is_quantity)


def _checked(imputations: ImputedData) -> dict[str, list[int]]:
    """The submodels of each column to check. A shared status is checked for the analysed event."""
    assert imputations.model is not None
    study, model = imputations.study, imputations.model.specification
    structure = model.structure
    found = {name: structure.parts[name][-1:] for name in (*structure.imputed, study.treatment)}
    for kind in (*reversed(study.outcomes.values()), study.kind):
        found[kind.column.name] = model.submodels_of(kind)
    return dict(sorted(((n, x) for n, x in found.items() if x), key=lambda pair: pair[1][-1]))


def check_fit(imputations: ImputedData, draws: int) -> list[Fit]:
    """Check the imputed columns, the treatment and the outcomes, on up to ``draws`` imputations."""
    assert imputations.model is not None
    study, structure, rng = imputations.study, imputations.model.structure, np.random.default_rng(0)
    which, rows = imputations.spaced(draws), np.arange(0, study.rows, 1 + study.rows // _ROWS)
    checked = _checked(imputations)
    incomplete = [name for name in study.modelled.score_variables if name in study.missing]
    distances: dict[str, list[list[float]]] = {name: [] for name in checked}
    # Cutting midway between the recorded values keeps their rounding from counting as misfit.
    recorded = {name: np.unique(study.columns[name].observed) for name in checked}
    cuts = {name: ((x[1:] + x[:-1]) / 2)[:: 1 + x.size // _ROWS] for name, x in recorded.items()}
    for k, whole in zip(which, imputations.each_values(which), strict=True):
        values = {name: column[rows] for name, column in whole.items()}
        x, z = structure.matrix(whole, rows), values[study.treatment]
        thetas = imputations.parameter_vectors(structure, k)
        for name, found in distances.items():
            real, expected = np.zeros((2, rows.size))
            for index in checked[name]:
                submodel = structure.submodels[index]
                eta, scales = submodel.predict(thetas[index], x, z, rows)
                if isinstance(submodel.likelihood, Hazard):
                    # Events less their cumulative hazards are the martingale residuals.
                    expected += submodel.likelihood.expected(submodel.target[rows], eta, scales)
                    real += submodel.target[rows] > 0
            if isinstance(submodel.likelihood, Hazard):
                first, second = rng.poisson(expected, (2, rows.size))
            else:
                first, second = (
                    replicate(structure, name, thetas, x, z, rng, rows) for _ in range(2)
                )
                real = values[name] if submodel.part.response is None else submodel.target[rows]
            counted = np.broadcast_to(structure.counts(name, values), rows.size)
            is_partial = submodel.owners is not None or structure.histories is not None
            if is_partial and submodel.counted is not None:
                counted = counted & submodel.counted[rows]
            if _is_judged_by_trend(study, name):
                # The person-time is no key, since an event may have cut it short.
                offset = 0 if submodel.part.offset is None else submodel.part.offset[rows]
                means = eta[: submodel.likelihood.means] - offset
                keys = [key[counted] for key in (*means, *(values[n] for n in incomplete))]
                split = study.exposure.followers if name == study.treatment else np.atleast_2d
                residuals = ((split(y) - split(first))[:, counted] for y in (real, second))
                found.append([max(_trend(row, keys) for row in each) for each in residuals])
            else:
                found.append(
                    [_distance(y[counted], first[counted], cuts[name]) for y in (real, second)]
                )
    families = {
        n: structure.families[structure.submodels[x[-1]].column] for n, x in checked.items()
    }
    return [
        _judge(study, name, families[name], *np.transpose(found))
        for name, found in distances.items()
    ]


def _judge(study: StudyData, name: str, family: str, real: Array, expected: Array) -> Fit:
    column, by_trend = study.columns[name], _is_judged_by_trend(study, name)
    # Imputed cells follow the model by construction, and so dilute any misfit.
    least = (_NOTICEABLE_TREND if by_trend else _NOTICEABLE) * (1 - column.gaps.size / study.rows)
    p_value = np.mean(expected > real) + np.mean(expected == real) / 2
    # The observed values are the same in every draw, so their own noise does not average out.
    poor = real.mean() - expected.mean() > max(least, 1.5 * expected.mean()) and p_value <= 0.05
    splines = say("Add splines or products of the confounders to the propensity score.")
    advice = (splines if by_trend else _advice(column, family)) if poor else Message()
    return Fit(name, family, real.mean(), expected.mean(), float(p_value), advice)


def _advice(column: Column, family: str) -> Message:
    x = column.values[column.measured]
    is_number = column.levels is None and column.censored is None
    candidates = {
        "nominal": family == "ordinal" and column.levels is not None,
        "two_part_empirical": is_number and x.min() == 0 and np.mean(x == 0) >= 0.1,
        "empirical": is_number and "empirical" not in family,
    }
    for better, applies in candidates.items():
        if applies and better != family:
            return say("Try {families=better}.", better={column.name: better})
    return say(
        "No other family looks better: consider transforming the column, or grouping its values."
    )


def _reliance(imputations: ImputedData, estimator: Estimator, names: Collection[str]) -> float:
    """How far the effect moves, in standard errors, when observed values fill these columns' gaps.

    Drawing those at random takes away all that the model said of the cells: their level, their
    shape and their rows. If even that leaves the effect where it was, a fault matters little.
    """
    study, rng, shifts = imputations.study, np.random.default_rng(0), []
    estimator = estimator.without(variance="sandwich")

    labels = list(study.targets)
    main = [measure_name(label) == measure_name(labels[0]) for label in labels]

    def effect(values: Values) -> tuple[Array, Array]:
        estimate, variance = estimator.measures(estimator.plain_effect(values))
        return estimate[main], variance[main]

    for values in imputations.each_values(imputations.spaced(5)):
        refilled = {name: values[name].copy() for name in names}
        for name, column in refilled.items():
            own = study.columns[name]
            column[own.gaps] = rng.choice(own.observed, own.gaps.size)
            if isinstance(study, LongData) and name in study.fixed:
                column[:] = column[study.panel.firsts][study.panel.person]
        try:
            (estimate, variance), moved = effect(values), effect(values | refilled)[0]
        except (SeparationError, InfeasibleError, UnfittableError):
            return math.inf
        if not (variance > 0).all():
            return math.inf
        shifts.append((moved - estimate) / np.sqrt(variance))
    return float(np.sqrt(np.mean(np.square(shifts), axis=0).max()))


def matters(imputations: ImputedData, estimator: Estimator, fit: Fit) -> bool:
    """Whether a fit is bad, and the effect depends on the imputations that it shapes."""
    study = imputations.study
    # Any other submodel bears on the effect through the confounders that it helps to impute.
    names = [fit.column] if fit.column in study.modelled.score_variables else study.needed
    return bool(fit.suggestion) and _reliance(imputations, estimator, names) > _MATERIAL


def misfit_doubts(imputations: ImputedData, estimator: Estimator) -> Iterator[Note]:
    """A warning for each submodel that fits badly, if the effect depends on what it imputes."""
    if imputations.model is None:
        return
    study = imputations.study
    for fit in check_fit(imputations, draws=5):
        if matters(imputations, estimator, fit):
            roles = {kind.column.name: "the outcome " for kind in study.outcomes.values()}
            roles[study.treatment] = "the treatment "
            words = _FAMILY_WORDS.get(fit.family, fit.family.replace("two_", "two-"))
            yield doubt(
                "poor_fit",
                "The {family} family fits {role}{fit.column:column} badly in the imputation model "
                "(the data are at a distance of {fit.distance:figure|.2f} from its predictions, "
                "where chance would give {fit.expected:figure|.2f}), and the estimated effect "
                "depends on the imputations that it influences. {fit.suggestion}",
                family=voiced(
                    "{key}", reader="{words}", key=fit.family, words=words.replace("_", " ")
                ),
                role=roles.get(fit.column, ""),
                fit=fit,
            )
