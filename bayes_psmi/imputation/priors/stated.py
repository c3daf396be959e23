"""Priors of the imputation model, as users state them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from bayes_psmi.imputation.priors.kernels import Kernel, fast_kernel
from bayes_psmi.imputation.pymc_api import prior_support
from bayes_psmi.messages import InputError, refusal, voiced

_HALF_NORMAL = voiced('Prior("HalfNormal", sigma=1)', "HalfNormal(sigma=1)")
PRIOR_CLASSES = (
    "coefficients",
    "incomplete",
    "interactions",
    "curves",
    "products",
    "spreads",
    "shapes",
    "clusters",
    "intercepts",
    "scales",
)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, for use in ``Priors`` or ``delta_sensitivity``.

    Parameters
    ----------
    distribution
        The name of a continuous PyMC distribution, such as ``"Normal"`` or ``"StudentT"``.
    **parameters
        Its parameters, under PyMC's names. A normal's ``sigma`` may itself be a ``Prior``, which
        makes the prior hierarchical: the data then decide how large the coefficients are.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> print(bp.Prior("StudentT", nu=3, sigma=1))
    StudentT(nu=3, sigma=1)
    >>> print(bp.Prior("Normal", sigma=bp.Prior("HalfNormal", sigma=0.5)))
    Normal(sigma ~ HalfNormal(sigma=0.5))
    """

    distribution: str
    _items: tuple[tuple[str, Any], ...]
    _kernel: Kernel | None = field(compare=False)
    _support: str = field(compare=False)
    _is_default: bool = field(compare=False)

    def __init__(self, distribution: str, **parameters: "float | Prior") -> None:
        if not isinstance(distribution, str):
            raise InputError('Name the distribution in text, as in Prior("Normal", sigma=1).')
        given = {name: _parameter(distribution, name, x) for name, x in parameters.items()}
        numbers = {name: 1.0 if isinstance(x, Prior) else x for name, x in given.items()}
        kernel = fast_kernel(distribution, numbers)
        if kernel is None:
            support = prior_support(distribution, numbers)
        else:
            support = "positive" if kernel.positive else "real"
        vars(self).update(distribution=distribution, _items=tuple(sorted(given.items())))
        vars(self).update(_kernel=kernel, _support=support, _is_default=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The distribution's parameters, by name."""
        return dict(self._items)

    def __str__(self) -> str:
        shown = (f"{k} ~ {v}" if isinstance(v, Prior) else f"{k}={v:g}" for k, v in self._items)
        return f"{self.distribution}({', '.join(shown)})"

    def __repr__(self) -> str:
        arguments = [repr(self.distribution), *(f"{k}={v!r}" for k, v in self._items)]
        return f"Prior({', '.join(arguments)})"


def _parameter(distribution: str, name: str, value: Any) -> "float | Prior":
    if isinstance(value, Prior):
        if (distribution, name) != ("Normal", "sigma") or value._support != "positive":
            raise InputError(
                "Only the sigma of a Normal can have a prior of its own, which must be positive, "
                'as in Prior("Normal", sigma=Prior("HalfNormal", sigma=0.5)).'
            )
        return value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"In a Prior, {name} must be one finite number, not {value!r}.")
    return float(value)


def hyperprior(prior: Prior) -> Prior | None:
    """The prior of a hierarchical prior's ``sigma``, or None if it is not hierarchical."""
    sigma = prior.parameters.get("sigma")
    return sigma if isinstance(sigma, Prior) else None


def fixed_sd(prior: Prior) -> float | None:
    """The SD of a normal about 0, or None for any other prior."""
    is_normal = prior.distribution == "Normal" and not hyperprior(prior)
    kernel = prior._kernel
    return kernel.scale if is_normal and kernel and not kernel.location else None


def as_default(prior: Prior) -> Prior:
    """Mark a prior as one that the user did not state."""
    vars(prior)["_is_default"] = True
    return prior


def default_classes(priors: "Priors") -> list[str]:
    """The classes whose priors the user did not state."""
    return [name for name in PRIOR_CLASSES if getattr(priors, name)._is_default]


def _learned(sd: Prior) -> Prior:
    return as_default(Prior("Normal", mu=0, sigma=sd))


_SMALL = _learned(Prior("HalfStudentT", nu=3, sigma=0.2))
"""Most of its weight is on small effects, and its heavy tail lets the data show large ones."""
_MAYBE_BALANCED = _learned(Prior("HalfStudentT", nu=3, sigma=0.5))
"""For the treatment's slopes on confounders, which often differ between the arms only by chance."""
_RISK_FACTORS = _learned(Prior("LogNormal", mu=0, sigma=0.5))
"""For the outcome's. Confounders are chosen because they predict it, so an SD near zero is ruled
out. It would shrink several modest risk factors all at once, and leave their confounding."""
_ABSENT_UNLESS_SHOWN = _learned(Prior("HalfCauchy", beta=0.01))
"""For interactions and products, whose noise passes straight into the effect. It keeps them
near zero until the data clearly show them, and then leaves them almost unshrunk."""


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the imputation model.

    Each class of parameters has one ``Prior``, on the standardised scale. Single terms can have
    priors of their own, in the data's units.

    Parameters
    ----------
    coefficients
        For a change of one SD in a continuous predictor, or from one level to the other. A prior
        that you give is for all of them, unless you give ``incomplete`` too.
    incomplete
        Takes its place for the confounders that are at least a tenth missing, in the submodels of
        the treatment and the outcome. It must be a normal about 0 whose ``sigma`` has a prior. By
        default the outcome's coefficients are hardly shrunk. A prior that you give is for both.
    interactions
        For the products of the treatment with those predictors, in the outcome submodel. By
        default their SD is learned from the data, but it is 1 for the levels of a confounder that
        is at most a quarter missing, and for all with ``flexible=False``. A prior that you give is
        for all of them.
    intercepts
        For the linear predictor at the predictors' means.
    scales
        For residual SDs, dispersions and the gaps between cutpoints. Must be positive.
    curves
        For the spline terms that allow a non-linear effect of each numeric confounder.
    spreads
        For the slopes of the log of a residual SD, in the families that let it vary.
    shapes
        For those families' skewness and log tail weight, and the log ratio of the arms' SDs.
    products
        For the products of confounders that are added.
    clusters
        For the random intercepts of clusters, and the coefficients of strata. It must be a normal
        about 0 whose ``sigma`` has a prior.
    terms
        ``{(submodel, term): prior}``, named as in the printed model. ``("death", "income")``
        is the log odds ratio of death for one unit of income.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> priors = bp.Priors(coefficients=bp.Prior("Normal", mu=0, sigma=1))
    >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
    >>> print(bp.ImputationModel(study, priors=priors).priors.coefficients)
    Normal(mu=0, sigma=1)
    """

    coefficients: Prior = field(default=as_default(Prior("Normal", mu=0, sigma=2.5)))
    interactions: Prior = field(default=_ABSENT_UNLESS_SHOWN)
    intercepts: Prior = field(default=Prior("Normal", mu=0, sigma=5))
    scales: Prior = field(default=Prior("HalfNormal", sigma=2.5))
    curves: Prior = field(default=_SMALL)
    spreads: Prior = field(default=_SMALL)
    shapes: Prior = field(default=Prior("Normal", mu=0, sigma=0.5))
    products: Prior = field(default=_ABSENT_UNLESS_SHOWN)
    clusters: Prior = field(default=_learned(Prior("HalfStudentT", nu=3, sigma=0.5)))
    incomplete: Prior = field(default=_MAYBE_BALANCED)
    terms: Mapping[tuple[str, str], Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in (name for name in PRIOR_CLASSES if name != "scales"):
            if (prior := _checked(name, getattr(self, name)))._support != "real":
                raise refusal(
                    "The support of {prior:text} does not fit {name}, which can have either sign. "
                    "Use a prior on both sides of zero, or restrict one term {how}.",
                    prior=prior,
                    name=name,
                    how=voiced("through terms=", "by giving {priors=} a SUBMODEL~TERM"),
                )
        if _checked("scales", self.scales)._support != "positive":
            raise refusal(
                "The support of {prior:text} does not fit scales, which are positive. Use a prior "
                "such as {example}.",
                prior=self.scales,
                example=_HALF_NORMAL,
            )
        for name, prior in {"clusters": self.clusters, "incomplete": self.incomplete}.items():
            if not hyperprior(prior) or prior.parameters.get("mu", 0):
                raise refusal(
                    "The prior for {name} must be a normal about 0 whose SD is learned, as in "
                    'Prior("Normal", sigma={example}).',
                    name=name,
                    example=_HALF_NORMAL,
                )
        if not self.incomplete._is_default and fixed_sd(self.coefficients) is None:
            raise InputError(
                "With a prior for incomplete, that for coefficients must be a normal about 0 whose "
                f"sigma is a number, and not {self.coefficients}. Leave one of the two out."
            )
        if not isinstance(self.terms, Mapping):
            raise InputError("terms must be a dictionary, {(submodel, term): prior}.")
        for key, prior in self.terms.items():
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"A key of terms must be (submodel, term), not {key!r}.")
            _checked(f"terms[{key!r}]", prior)
        single = {"intercepts": self.intercepts, "shapes": self.shapes}
        for name, prior in (single | {f"terms[{k!r}]": p for k, p in self.terms.items()}).items():
            if hyperprior(prior):
                raise InputError(
                    f"The prior for {name} cannot be hierarchical: an SD is learned from a group "
                    "of coefficients. Give sigma as a number."
                )
        object.__setattr__(self, "terms", dict(self.terms))


def incomplete_in_outcome(priors: Priors) -> Prior:
    """That prior as the outcome's submodels have it. An older file's default was for them too."""
    is_apart = priors.incomplete._is_default and priors.incomplete == _MAYBE_BALANCED
    return _RISK_FACTORS if is_apart else priors.incomplete


def for_rigid_model(priors: Priors) -> Priors:
    """With ``flexible=False``, interactions whose prior was not given have a fixed SD of 1."""
    if not priors.interactions._is_default:
        return priors
    return replace(priors, interactions=Prior("Normal", mu=0, sigma=1))


def _checked(name: str, prior: Any) -> Prior:
    if not isinstance(prior, Prior):
        raise InputError(f'{name} must be a Prior, such as bp.Prior("Normal", mu=0, sigma=1).')
    return prior
