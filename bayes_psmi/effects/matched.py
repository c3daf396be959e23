"""Pooling for matching, whose spread between imputations is mostly not missing information."""

import numpy as np
import xarray as xr

from bayes_psmi.numerics.arrays import Array


def anchored(matched: xr.Dataset, weighted: xr.Dataset, which: Array) -> xr.Dataset:
    """The matched estimate ``Q``, with the mean squared error ``T_w + (Q - Q_w)^2``.

    Both arguments are pooled by Rubin's rules, which suit the weighted estimate ``Q_w`` of the same
    population, with its variance ``T_w``. The error of ``Q`` is that of ``Q_w`` plus their
    difference, which holds the bias of inexact matches and whatever chance in matching the mean
    over imputations has not removed. If the two parts are independent, and ``Q_w`` is unbiased, a
    95% interval covers at least 95% whatever the difference is.

    What ``which`` does not mark keeps Rubin's variance. The df and the fraction of missing
    information are the weighted estimate's, wherever it is defined.
    """
    own, other = ({name: x[name].values for name in x.data_vars} for x in (matched, weighted))
    error = other["variance"] + (own["estimate"] - other["estimate"]) ** 2
    is_defined = np.isfinite(error + own["variance"])
    own["variance"] = np.where(which & is_defined, error, own["variance"])
    own |= {x: np.where(is_defined, other[x], own[x]) for x in own.keys() & {"df", "fmi"}}
    return matched.copy(data=own)
