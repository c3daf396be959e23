"""The analyses of more imputations, joined to those that have been made."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_psmi.estimation.ahead import learn_ahead
from bayes_psmi.estimation.draws import PooledScore
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.results.procedures import Analysed, procedure_of


def with_more(
    before: Analysed,
    imputations: ImputedData,
    is_known: Array,
    estimator: Estimator,
    cores: int | None,
    progressbar: bool,
) -> Analysed:
    """``before`` is of the draws marked in ``is_known``, and only the rest are analysed."""
    known, others = np.flatnonzero(is_known), np.flatnonzero(~is_known)
    cells = [name for name, x in imputations.posterior.variables.items() if "column" in x.attrs]
    posterior = imputations.posterior[cells].isel(draw=others)
    rest = replace(imputations, idata=xr.DataTree.from_dict({"posterior": posterior}))
    # Any weights that the estimator keeps are filed under their imputations' numbers.
    numbers = np.arange(len(imputations)).reshape(imputations.shape)
    kept = {int(numbers[:, known].flat[k]): x for k, x in estimator.kept.items()}
    estimator.kept.clear()
    estimator.kept.update(kept)
    learn_ahead(imputations, estimator)
    new_numbers = numbers[:, others].ravel().tolist()
    ahead = {k: estimator.kept[n] for k, n in enumerate(new_numbers) if n in estimator.kept}
    own = replace(estimator, kept=ahead)
    with one_blas_thread():
        draws, score = procedure_of(rest.study).analyse(rest, own, cores, progressbar)
    estimator.kept.update({new_numbers[k]: x for k, x in own.kept.items()})
    order, share = np.concatenate([known, others]).argsort(), is_known.mean()
    variables = {}
    for name, new in draws.data_vars.items():
        old = before[0].variables[name].values
        if "draw" in new.dims:
            variables[name] = new.dims, np.concatenate([old, new.values], axis=1)[:, order]
        else:
            variables[name] = new.dims, share * old + (1 - share) * new.values
    coords = {**draws.drop_vars("draw").coords, "draw": np.arange(is_known.size)}
    return xr.Dataset(variables, coords), before[1] and score and _joined(
        before[1], score, share, len(imputations)
    )


def _joined(a: PooledScore, b: PooledScore, share: float, m: int) -> PooledScore:
    """Of ``m`` imputations, of which ``a`` has a ``share``."""

    def mean(first: Array, second: Array) -> Array:
        return share * first + (1 - share) * second

    apart = a.coefficients - b.coefficients
    squares = (share * m - 1) * a.between + ((1 - share) * m - 1) * b.between
    squares += m * share * (1 - share) * np.outer(apart, apart)
    return PooledScore(
        mean(a.x, b.x),
        mean(a.probabilities, b.probabilities),
        mean(a.coefficients, b.coefficients),
        mean(a.within, b.within),
        squares / (m - 1),
    )
