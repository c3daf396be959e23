"""Priors of the imputation model, as users state them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bayes_psmi.errors import InputError
from bayes_psmi.imputation.priors.kernels import Kernel, fast_kernel
from bayes_psmi.imputation.pymc_api import prior_support


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A continuous PyMC distribution by name, as in ``Prior("StudentT", nu=3, sigma=1)``."""

    distribution: str
    _items: tuple[tuple[str, float], ...]
    _kernel: Kernel | None = field(compare=False)
    _support: str = field(compare=False)

    def __init__(self, distribution: str, **parameters: float) -> None:
        for name, value in parameters.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"In a Prior, {name} must be one finite number, not {value!r}.")
        if not isinstance(distribution, str):
            raise InputError('Name the distribution in text, as in Prior("Normal", sigma=1).')
        numbers = {name: float(value) for name, value in parameters.items()}
        kernel = fast_kernel(distribution, numbers)
        if kernel is None:
            support = prior_support(distribution, numbers)
        else:
            support = "positive" if kernel.positive else "real"
        items = tuple(sorted(numbers.items()))
        vars(self).update(distribution=distribution, _items=items, _kernel=kernel, _support=support)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._items)

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={v:g}' for k, v in self._items)})"

    def __repr__(self) -> str:
        arguments = [repr(self.distribution), *(f"{k}={v!r}" for k, v in self._items)]
        return f"Prior({', '.join(arguments)})"


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors by class, on the standardised scale, and for single terms, in the data's units.

    Parameters
    ----------
    coefficients
        For a change of one SD in a continuous predictor, or from one level to the other.
    interactions
        For the products of the treatment with those predictors, in the outcome submodel.
    intercepts
        For the linear predictor at the predictors' means.
    scales
        For residual SDs, dispersions and the gaps between cutpoints. Must be positive.
    terms
        ``{(submodel, term): prior}``, named as in the printed model. ``("death", "income")``
        is the log odds ratio of death for one unit of income.
    """

    coefficients: Prior = field(default=Prior("Normal", mu=0, sigma=2.5))
    interactions: Prior = field(default=Prior("Normal", mu=0, sigma=1))
    intercepts: Prior = field(default=Prior("Normal", mu=0, sigma=5))
    scales: Prior = field(default=Prior("HalfNormal", sigma=2.5))
    terms: Mapping[tuple[str, str], Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("coefficients", "interactions", "intercepts"):
            if (prior := _checked(name, getattr(self, name)))._support != "real":
                raise InputError(
                    f"The support of {prior} does not fit {name}, which can have either sign. "
                    "Use a prior on both sides of zero, or restrict one term through terms=."
                )
        if _checked("scales", self.scales)._support != "positive":
            raise InputError(
                f"The support of {self.scales} does not fit scales, which are positive. "
                'Use a prior such as Prior("HalfNormal", sigma=1).'
            )
        if not isinstance(self.terms, Mapping):
            raise InputError("terms must be a dictionary, {(submodel, term): prior}.")
        for key, prior in self.terms.items():
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"A key of terms must be (submodel, term), not {key!r}.")
            _checked(f"terms[{key!r}]", prior)
        object.__setattr__(self, "terms", dict(self.terms))


def _checked(name: str, prior: Any) -> Prior:
    if not isinstance(prior, Prior):
        raise InputError(f'{name} must be a Prior, such as bp.Prior("Normal", mu=0, sigma=1).')
    return prior
