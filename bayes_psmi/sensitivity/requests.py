"""Checks of what a sensitivity analysis is asked to do, made before any work."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.sampler.settings import resolve_seed
from bayes_psmi.imputation.sources import NothingImputed, SampledModel
from bayes_psmi.messages import InputError, listing


def require_model(imputations: ImputedData, purpose: str) -> SampledModel:
    """The model behind the imputations, without which ``purpose`` cannot be done."""
    if isinstance(imputations.source, NothingImputed):
        raise InputError(
            f"{purpose} needs an imputation model, and this study has no missing values to impute, "
            "so no prior enters its result."
        )
    if imputations.model is None:
        raise InputError(
            f"{purpose} needs the imputation model, and these imputations were made elsewhere "
            f"(Imputations.from_{imputations.source.name}). Impute with bp.analyze."
        )
    return imputations.model


def read_numbers(option: str, values: Any, example: str) -> list[float]:
    """One finite number or several, in order and without repeats."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    given = list(values) if several and getattr(values, "ndim", None) != 0 else [values]
    for value in given or [given]:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{option} must be finite numbers, such as {example}; not {value!r}.")
    # Adding zero turns -0.0 into 0.0.
    return sorted({float(value) + 0.0 for value in given})


def read_seed(imputations: ImputedData, random_seed: Any) -> int:
    """By default the result's own, so that the same result always gives the same finding."""
    if random_seed is not None:
        return resolve_seed(random_seed)
    return 0 if imputations.model is None else imputations.model.settings.random_seed


def require_unamended(model: SampledModel, purpose: str, remedy: str) -> None:
    """Refuse what rebuilds the model's density, and so would leave out the user's additions."""
    if model.additions.touched:
        raise InputError(
            f"{purpose} would leave out {listing(model.additions.densities)}, which you added to "
            f"model.pymc, because a result keeps an addition's draws and not its code. {remedy}"
        )
