"""What the stored draws mean, so that a release that would read them otherwise can tell.

The designs and the model are rebuilt from the table on loading. A coefficient is only a number
until its column's centre and scale and its family's coding are known, so those are saved, with a
few values computed through them, and compared with the rebuilt ones.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.imputation.families.base import Codes, Part
from bayes_psmi.imputation.families.empirical import NormalScores
from bayes_psmi.imputation.families.negative_binomial import NegativeBinomial
from bayes_psmi.imputation.families.normal import Linear, Log, Softplus, Standardised
from bayes_psmi.imputation.families.truncated import TruncatedNormal
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.io.saved.container import digest
from bayes_psmi.io.saved.scalars import to_json
from bayes_psmi.messages import InputError
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.study.longitudinal.data import LongData

_DESIGN_ROWS = 8
_LIKELIHOOD_ROWS = 50
_TRANSFORMS = {Linear: "identity", Log: "log", Softplus: "softplus"}
_TOLERANCE = 1e-5
"""Room for another machine's rounding, and far below anything that would show in a result."""


def describe_study(imputations: ImputedData) -> dict[str, Any]:
    study, values = imputations.study, next(imputations.each_values([0]))
    found = {"columns": {name: _column(column) for name, column in study.columns.items()}}
    if isinstance(study, LongData):
        found["over_time"], values = _over_time(study), study.histories.values(values)
    return found | {"score": _design(study.design, values)}


def _over_time(study: LongData) -> dict[str, Any]:
    """What was concluded from the table about its rows, its columns and the ends of follow-up."""
    return {
        "periods": _numbers(study.periods),
        "lengths": digest(study.panel.lengths.astype("int64")),
        "baseline": sorted(study.timing.baseline),
        "clocks": sorted(study.timing.clocks),
        "absorbing": _numbers(study.exposure.absorbing),
        "assessed": digest(study.endings.assessed.astype("int64")),
        "losses": {
            name: digest(np.array([loss.at_risk, loss.lost], "int64"))
            for name, loss in study.endings.losses.items()
        },
    }


def describe_variables(structure: Structure) -> dict[str, Any]:
    """Each parameter's labels along each of its dimensions."""
    return {
        group.name: [[dim, list(labels)] for dim, labels in group.dims.items()]
        for group in structure.groups
    }


def describe_model(imputations: ImputedData, structure: Structure) -> dict[str, Any]:
    values = {name: column.values for name, column in structure.columns.items()}
    values |= next(imputations.each_values([0]))
    ends = (imputations.parameter_vectors(structure, k) for k in (0, len(imputations) - 1))
    with one_blas_thread():
        submodels = {
            submodel.label: _submodel(structure, submodel, values, thetas)
            for submodel, *thetas in zip(structure.submodels, *ends, strict=True)
        }
    return {
        "order": list(submodels),
        "predictors": _design(structure.design, structure.with_histories(values)),
        "submodels": submodels,
    }


def require_same(saved: Any, rebuilt: Any, where: str, release: str) -> None:
    """Refuse what this release builds differently from the one that saved it."""
    for place, old, new in _differences(saved, rebuilt, where):
        raise InputError(
            f"The model rebuilt from the file does not match the saved draws: {place} was "
            f"{old!r:.200} and is now {new!r:.200}. Open it with the release that saved it "
            f"(pip install bayes-psmi=={release}), or run the analysis again."
        )


def _differences(saved: Any, rebuilt: Any, where: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(saved, dict) and isinstance(rebuilt, dict):
        if saved.keys() != rebuilt.keys():
            yield where, sorted(saved.keys() - rebuilt), sorted(rebuilt.keys() - saved)
            return
        for key in saved:
            yield from _differences(saved[key], rebuilt[key], f"{where}/{key}")
    elif isinstance(saved, list) and isinstance(rebuilt, list) and len(saved) == len(rebuilt):
        for position, pair in enumerate(zip(saved, rebuilt, strict=True)):
            yield from _differences(*pair, f"{where}[{position}]")
    elif isinstance(saved, float) and isinstance(rebuilt, float):
        if not math.isclose(saved, rebuilt, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE):
            yield where, saved, rebuilt
    elif saved != rebuilt:
        yield where, saved, rebuilt


def _numbers(array: Any) -> list[Any]:
    return [to_json(x) for x in np.asarray(array, dtype=float).ravel().tolist()]


def _spread(size: int, count: int) -> Array:
    """Up to ``count`` evenly spaced positions."""
    return np.unique(np.arange(count) * (size - 1) // (count - 1))


def _column(column: Column) -> dict[str, Any]:
    levels = column.levels
    return {
        "levels": None if levels is None else [str(level) for level in levels],
        "ordered": column.ordered,
        # Adding zero gives -0.0 and 0.0 the same bytes.
        "observed": digest(column.observed.astype("float64") + 0.0),
        "gaps": digest(column.gaps.astype("int64")),
    }


def _matrix(design: Design, values: Mapping[str, Array], rows: Array) -> Array:
    return design.matrix({name: column[rows] for name, column in values.items()}, rows.size)


def _design(design: Design, values: Mapping[str, Array]) -> dict[str, Any]:
    rows = _spread(next(iter(values.values())).size, _DESIGN_ROWS)
    columns = zip(design.centre, design.scale, _matrix(design, values, rows), strict=True)
    return {
        "names": design.names,
        "columns": {
            name: {"centre": float(centre), "scale": float(scale), "sample": _numbers(x)}
            for name, (centre, scale, x) in zip(design.names, columns, strict=True)
        },
    }


def _coding(part: Part) -> dict[str, Any]:
    coding, constants = part.coding, dict[str, Any](unit=float(part.unit))
    if isinstance(coding, Codes):
        constants["support"] = _numbers(coding.support)
    if isinstance(coding, Standardised):
        transform = _TRANSFORMS[type(coding.scale)]
        constants |= {"transform": transform, "centre": coding.centre, "sd": coding.sd}
        if isinstance(coding.scale, Softplus):
            constants["knee"] = coding.scale.knee
    if isinstance(coding, NormalScores):
        constants |= {"values": _numbers(coding.values), "scores": _numbers(coding.scores)}
    if isinstance(part.likelihood, TruncatedNormal):
        constants["ends"] = [part.likelihood.low, part.likelihood.high]
    if isinstance(part.likelihood, NegativeBinomial):
        constants["mean"] = part.likelihood.mean
    return constants


def _submodel(
    structure: Structure, submodel: Submodel, values: Mapping[str, Array], thetas: list[Array]
) -> dict[str, Any]:
    rows = submodel.observed[_spread(submodel.observed.size, _LIKELIHOOD_ROWS)]
    x = structure.matrix(values, rows)

    def log_likelihood(theta: Array) -> float:
        eta, scales = submodel.predict(theta, x, values[structure.treatment][rows], rows)
        return float(submodel.likelihood.log_density(submodel.target[rows], eta, scales).sum())

    first, last = map(log_likelihood, thetas)
    return {
        "coding": _coding(submodel.part),
        "rounded": structure.fitted[submodel.column].rounding is not None,
        "width": submodel.width,
        # A difference, because a likelihood is free to change its constant.
        "log_likelihood_change": to_json(last - first),
    }
