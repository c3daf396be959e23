"""Checks of what a sensitivity analysis is asked to do, made before any work."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from bayes_psmi.errors import InputError
from bayes_psmi.imputation.settings import resolve_seed
from bayes_psmi.imputation.specification import Specification
from bayes_psmi.pooling.result import Result, require_result


def require_model(result: Result, purpose: str) -> Specification:
    """The imputation model behind a result, without which ``purpose`` cannot be done."""
    require_result(result)
    imputations = result.imputations
    if imputations._source == "complete":
        raise InputError(
            f"{purpose} needs an imputation model, and this study has no gaps to impute, so no "
            "prior enters its result."
        )
    if imputations._specification is None:
        raise InputError(
            f"{purpose} needs the imputation model, and these imputations were made elsewhere "
            f"(Imputations.from_{imputations._source}). Impute with bp.analyze."
        )
    return imputations._specification


def read_numbers(option: str, values: Any, example: str) -> list[float]:
    """One finite number or several, in order and without repeats."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    given = list(values) if several and getattr(values, "ndim", None) != 0 else [values]
    for value in given or [given]:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{option} must be finite numbers, such as {example}; not {value!r}.")
    # Adding zero turns -0.0 into 0.0.
    return sorted({float(value) + 0.0 for value in given})


def read_seed(result: Result, random_seed: Any) -> int:
    """By default the result's own, so that the same result always gives the same finding."""
    if random_seed is not None:
        return resolve_seed(random_seed)
    settings = result.imputations._settings
    return 0 if settings is None else settings.random_seed
