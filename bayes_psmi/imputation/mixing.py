"""Whether the chains agree about the model's parameters and the imputed values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from scipy.special import fdtri, ndtri

from bayes_psmi.imputation.external import SAMPLE
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.numerics.arrays import Array

LEAST_DRAWS = 4
"""In each chain, for R-hat and ESS to exist."""
_FALSE_ALARMS = 0.01
_AUTOCORRELATION_TIME = 3.0
"""The most that a healthy parameter's draws are taken to have."""
_BLOCK = 2**17
"""Numbers that are ranked at once, which bounds the memory."""


@dataclass(frozen=True)
class Mixing:
    """The largest R-hat of some quantities, and the limit that it is held to."""

    name: str
    """Of the quantity that has it."""
    rhat: float
    limit: float
    quantities: int

    @classmethod
    def of(
        cls, names: list[str], draws: Array, autocorrelation_time: float = _AUTOCORRELATION_TIME
    ) -> "Mixing | None":
        """From (quantities, chains, draws). None if no quantity has an R-hat."""
        rhats = split_rhat(draws)
        if np.isnan(rhats).all():
            return None
        worst, (count, chains, length) = int(np.nanargmax(rhats)), draws.shape
        limit = rhat_limit(chains, length, count, autocorrelation_time)
        return cls(names[worst], float(rhats[worst]), limit, count)

    @property
    def passes(self) -> bool:
        return self.rhat <= self.limit


def model_mixing(imputations: ImputedData) -> Mixing | None:
    """The check of the parameters and mean imputed values. None if it cannot be made."""
    return Mixing.of(*monitored_draws(imputations))


def can_be_checked(chains: int, draws: int) -> bool:
    return draws >= LEAST_DRAWS * (2 if chains == 1 else 1)


def split_rhat(draws: Array) -> Array:
    """The rank-normalised split R-hat of (quantities, chains, draws); NaN where undefined.

    It is the larger of the R-hats of the draws and of their distances from the median (Vehtari et
    al. 2021). The figures are ArviZ's, which takes far longer, one quantity at a time.
    """
    count, chains, length = draws.shape
    result = np.full(count, np.nan)
    if not can_be_checked(chains, length):
        return result
    if chains == 1:  # A lone chain is judged by its two halves.
        draws = draws[:, 0, length % 2 :].reshape(count, 2, length // 2)
    half, step = draws.shape[2] // 2, max(_BLOCK // (chains * length), 1)
    with np.errstate(all="ignore"):
        usable = np.flatnonzero(np.isfinite(draws).all((1, 2)) & (np.ptp(draws, axis=(1, 2)) > 0))
        for start in range(0, len(usable), step):
            block = usable[start : start + step]
            halves = np.concatenate([draws[block, :, :half], draws[block, :, -half:]], axis=1)
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            result[block] = np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded)))
    return result


def _normal_scores(draws: Array) -> Array:
    """Blom's scores of each quantity's ranks. Tied draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    size, order = flat.shape[1], flat.argsort(axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    is_new = np.ones(flat.shape, dtype=bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(is_new)
    tied = np.diff(starts, append=flat.size)
    by_half_rank = ndtri((np.arange(2 * size) / 2 + 0.625) / (size + 0.25))
    in_order = np.repeat(by_half_rank[2 * (starts % size) + tied - 1], tied)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, in_order.reshape(flat.shape), axis=1)
    return scores.reshape(draws.shape)


def _rhat(draws: Array) -> Array:
    """``sqrt(B / W + (n - 1) / n)``, where B is the variance of the chains' means."""
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])


def rhat_limit(chains: int, draws: int, quantities: int, autocorrelation_time: float) -> float:
    """The R-hat that the largest of so many healthy quantities passes in 1% of runs.

    Split R-hat squared is about ``1 + (tau F - 1) / n``, for halves of ``n`` draws with the
    autocorrelation time ``tau`` and an F-distributed ratio. ArviZ takes the larger of two R-hats.
    """
    pieces, n = (4, draws // 4) if chains == 1 else (2 * chains, draws // 2)
    ratio = fdtri(pieces - 1, pieces * (n - 1), 1 - _FALSE_ALARMS / (2 * quantities))
    return max(1.01, math.sqrt(1 + (autocorrelation_time * ratio - 1) / n))


def by_quantity(variable: xr.DataArray | xr.Variable) -> Array:
    """The draws as (quantities, chains, draws)."""
    values = variable.transpose(..., *SAMPLE).values
    return values.reshape(-1, *values.shape[-2:]).astype(float)


def monitored_draws(imputations: ImputedData) -> tuple[list[str], Array]:
    """Names and draws of the parameters, and of each column's mean imputed value.

    Chains can impute quite different values, and yet happen to agree on the effect.
    """
    names, draws = parameter_draws(imputations)
    means = [x.mean(axis=1).reshape(1, *imputations.shape) for x in imputations.cells.values()]
    return [*names, *mean_names(imputations.cells)], np.concatenate([draws, *means])


def mean_names(columns: Mapping[str, object]) -> dict[str, str]:
    """The names of the mean imputed values, each with its column."""
    return {f"mean imputed {column}": column for column in columns}


def parameter_draws(imputations: ImputedData) -> tuple[list[str], Array]:
    """Names and draws of the parameters: all but cells and variables with a value for each row."""
    posterior, rows = imputations.posterior, imputations.study.rows
    cell_counts = {rows} | {
        n for gaps in imputations.study.missing.values() for n in (gaps, rows - gaps)
    }
    submodels = () if imputations.model is None else imputations.model.structure.submodels
    own = {group.name for submodel in submodels for group in submodel.groups}
    # What only serves PyMC: the cells on their latent scale, and the non-centred coefficients.
    latent = {submodel.latent for submodel in submodels}
    latent |= {group.free_variable for sub in submodels for group, _ in sub.hierarchical}
    # The random intercepts may number thousands, and their SD speaks for them.
    latent |= {sub.intercepts.block.name for sub in submodels if sub.intercepts}
    names, draws = list[str](), [np.empty((0, *imputations.shape))]
    for name in posterior.data_vars:
        variable = posterior.variables[name]
        dims = [dim for dim in variable.dims if dim not in SAMPLE]
        per_row = any(
            variable.sizes[dim] in cell_counts and variable.sizes[dim] > 20 for dim in dims
        )
        if (
            "column" in variable.attrs
            or name in latent
            or (per_row and name not in own)
            or not set(SAMPLE) <= set(variable.dims)
        ):
            continue
        labels = [posterior.indexes.get(dim, range(variable.sizes[dim])) for dim in dims]
        names += [
            f"{name}[{', '.join(map(str, at))}]" if at else str(name) for at in product(*labels)
        ]
        draws.append(by_quantity(variable))
    return names, np.concatenate(draws)
