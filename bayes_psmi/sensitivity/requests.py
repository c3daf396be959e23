"""Checks of what a sensitivity analysis is asked to do, made before any work."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.sampler.settings import resolve_seed
from bayes_psmi.imputation.sources import NothingImputed, SampledModel
from bayes_psmi.messages import InputError, Message, listing, refusal


def require_model(imputations: ImputedData, purpose: Message) -> SampledModel:
    """The model behind the imputations, without which ``purpose`` cannot be done."""
    if isinstance(imputations.source, NothingImputed):
        raise refusal(
            "{purpose} needs an imputation model, and this study has no missing values to impute, "
            "so no prior enters its result.",
            purpose=purpose,
        )
    if imputations.model is None:
        raise refusal(
            "{purpose} needs the imputation model, and these imputations were made elsewhere "
            "(Imputations.from_{source}). Impute with bp.analyze.",
            purpose=purpose,
            source=imputations.source.name,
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


def require_unamended(model: SampledModel, purpose: Message, remedy: Message) -> None:
    """Refuse what rebuilds the model's density, and so would leave out the user's additions."""
    if model.additions.touched:
        raise refusal(
            "{purpose} would leave out {added:text}, which you added to model.pymc, because a "
            "result keeps an addition's draws and not its code. {remedy}",
            purpose=purpose,
            added=listing(model.additions.densities),
            remedy=remedy,
        )
