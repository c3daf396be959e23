"""Models of the outcomes are learned in all the imputations at once, side by side, and kept."""

import threading
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayes_psmi.adjustment.base import Costly, Kept
from bayes_psmi.adjustment.cross_fitting import UnlearnableError
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.sources import ExternalFrames
from bayes_psmi.messages import refusal
from bayes_psmi.runtime.limits import check_memory
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.runtime.workers import ONE_AT_A_TIME, Workers, run_jobs

_ONE_PASS = threading.Lock()
"""The threads of a long pass all ask for the fits, and the first makes them."""
_ONE_FIT = threading.Lock()
"""Thread limits and warning filters belong to the process, and a Dask worker has many threads."""
_MANY = 100


def learn_ahead(imputations: ImputedData, estimator: Estimator) -> None:
    """Fill the estimator's ``kept`` with what it lacks."""
    adjustment, study = estimator.options.adjustment, imputations.study
    if not (isinstance(adjustment, Costly) and adjustment.predicts):
        return
    with _ONE_PASS:
        if not (lacking := [k for k in range(len(imputations)) if k not in estimator.kept]):
            return
        adjustment.require_libraries()
        size = len(imputations) * study.rows * len(study.exposure.arms) * (1 + len(study.outcomes))
        check_memory(size, "The predictions of every imputation", "Use fewer draws.")
        bare, seeds = replace(estimator, kept={}), _seeds(imputations)
        jobs = [partial(_learn, _alone(imputations, k), bare, k, seeds[k]) for k in lacking]
        # Within a refit, which is a job itself, the cores are taken.
        workers = Workers(1, None, False) if ONE_AT_A_TIME.locked() else estimator.options.workers
        cores = workers.cores if adjustment.is_slow else 1
        visible = adjustment.is_slow if workers.progressbar is None else workers.progressbar
        with ProgressBar("Learning", len(jobs), visible=visible and len(jobs) > 1) as bar:
            if visible and adjustment.is_slow and len(jobs) > _MANY:
                bar.explain(f"Learning in {len(jobs):,} imputations. Fewer draws are quicker.")
            try:
                for k, kept in run_jobs(jobs, cores, workers.scheduler):
                    estimator.kept[k] = kept
                    bar.advance()
            except UnlearnableError as error:
                raise refusal(
                    "The models cannot be cross-fitted, because {why}. Use more folds or fewer "
                    'terms, or {weighting="logistic"}.',
                    why=error.args[0],
                ) from None


def _seeds(imputations: ImputedData) -> list[int]:
    """A draw of a posterior is known by its parameters, and any other imputation by its number.

    So it has the same folds among more draws or fewer, and after its cells have been shifted.
    """
    posterior, m = imputations.posterior, len(imputations)
    names = sorted(str(name) for name, x in posterior.items() if "column" not in x.attrs)
    if imputations.model is None or not names:
        return list(range(m))
    draws = np.hstack([posterior[name].values.reshape(m, -1)[:, :1] for name in names])
    return [zlib.crc32(each.astype("<f8").tobytes()) for each in draws]


def _alone(imputations: ImputedData, k: int) -> ImputedData:
    """One imputation, with no more than a job needs."""
    posterior, (chain, draw) = imputations.posterior, divmod(k, imputations.shape[1])
    others = [name for name, x in posterior.items() if "column" not in x.attrs]
    own = posterior.drop_vars(others).isel(chain=[chain], draw=[draw])
    idata = xr.DataTree.from_dict({"posterior": own})
    return ImputedData(imputations.study, idata, ExternalFrames())


def _learn(imputation: ImputedData, estimator: Estimator, k: int, seed: int) -> tuple[int, Kept]:
    study, adjustment = imputation.study, estimator.options.adjustment
    assert isinstance(adjustment, Costly)
    values = next(imputation.each_values())
    with np.errstate(all="ignore"):
        x = study.design.matrix(values, study.rows)
    task = estimator.task(x, values[study.treatment], base=study.base(values), values=values)
    outcomes = {
        j: (next(imputation.focused(label).each_values())[kind.column.name], kind.event is not None)
        for j, (label, kind) in enumerate(study.outcomes.items())
        if kind.follow_up is None
    }
    with _ONE_FIT:
        return k, adjustment.learn(replace(task, seed=seed, outcomes=outcomes))
