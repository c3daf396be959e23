"""The dose-response curve, pooled over the imputations."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.columns.two_levels import DOSE
from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.effects.scaled import scaled_inference, scaled_rubin
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import announce, refusal
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.outcomes.base import Curve
from bayes_psmi.results.not_for_long import refuse_long
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.treatments.dose import DoseResponse, read_doses

_POINTS, _RANGE = 41, (0.01, 0.99)


def dose_curve(result: Result, doses: float | Iterable[float] | None = None) -> pd.DataFrame:
    """The mean, risk or rate if everyone had each dose, with a pointwise confidence band.

    Parameters
    ----------
    result
        An analysis of a ``Dose``.
    doses
        By default, 41 from the 1st to the 99th centile of the observed doses, and those of ``at``.

    Returns
    -------
    DataFrame
        Indexed by ``dose``, with the ``estimate``, its ``se``, and the limits ``lower`` and
        ``upper``. For a time to an event, it is the risk by the horizon.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> dose = bp.Dose("smokeintensity", at=[10, 20])
    >>> result = bp.analyze(bp.datasets.nhefs(), dose, "death", ["race"], weighting="entropy")
    >>> bp.dose_curve(result, [5, 15, 25]).columns.tolist()
    ['estimate', 'se', 'lower', 'upper']
    """
    analysis = analysis_of(result)
    study, estimator, options = analysis.study, analysis.estimator, analysis.options
    refuse_long(options, "dose_curve")
    if not isinstance(dose := study.exposure, DoseResponse):
        raise refusal("A dose-response curve needs an analysis with {dose}.", dose=DOSE)
    low, high = np.quantile(dose.seen, _RANGE)
    grid = [*np.linspace(low, high, _POINTS), *dose.at]
    at = np.unique(grid if doses is None else read_doses(doses))
    announce(dose.extrapolation(at))
    points, names, found = dose.points(at), tuple(map(str, at)), []
    with one_blas_thread():
        for data in analysis.each_weighted():
            sample = estimator.sample(data.values)
            sample = replace(sample, curve=Curve(dose.points(data.z), points, names))
            estimates = options.estimator.estimate(study.kind, sample, data.x, data.weights)
            means = replace(estimates, influence=estimates.influence[: at.size])
            influence = VARIANCES[options.variance].influence(means, data.weights)
            variance = data.weights.variances(influence, study.sampling)
            found.append([estimates.parameters[: at.size], variance])
    shape, every = (*analysis.imputations.shape, -1), np.ones(at.size, bool)
    mean, within = (
        xr.DataArray(x.reshape(shape), dims=(*SAMPLE, "dose")) for x in np.swapaxes(found, 0, 1)
    )
    scale = study.arm_scale
    pooled = scaled_rubin(mean, within, study.complete_df, scale, every)
    estimate, total, df = (pooled[name].values for name in ("estimate", "variance", "df"))
    columns = scaled_inference(estimate, total, df, options.ci_prob, scale, every)
    table = {name: columns[name] for name in ("estimate", "se", "lower", "upper")}
    return pd.DataFrame(table, pd.Index(at, name="dose"))
