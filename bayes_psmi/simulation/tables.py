"""Performance measures of a run, each with its Monte Carlo standard error."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.messages import InputError, Note, doubt

_CELL = ["scenario", "measure", "approach"]


def performance(results: xr.Dataset) -> pd.DataFrame:
    """Bias, variance and coverage by scenario, measure and method. RR and OR are on the log scale.

    Every replicate is counted once: ``used`` gave an estimate, ``failed`` raised an error, and in
    ``undefined`` the analysis ran but this method had no estimate. Of those used, ``no_interval``
    are left out of ``variance`` and ``coverage``, while ``not_converged`` are kept in every figure.

    Parameters
    ----------
    results
        What ``run`` or ``load`` returned.

    Returns
    -------
    pandas.DataFrame
        ``variance`` is the mean estimated variance, and ``bias_vs_full`` the mean difference from
        the same cohort's full-data estimate. Each figure has its Monte Carlo standard error in the
        column that ends in ``_mcse``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> results = bp.simulation.run(scenario, **options)
    >>> {"bias", "coverage"} <= set(bp.simulation.performance(results).columns)
    True
    """
    _require(results, "estimate")
    estimate = _finite(results["estimate"])
    used = estimate.notnull()
    bounded = used & results["lower"].notnull() & results["upper"].notnull()
    covered = (results["lower"] <= results["truth"]) & (results["truth"] <= results["upper"])
    failed = results["error"] != ""
    imputes = results["approach"].str.startswith("MI") | (results["approach"] == "g-formula")
    columns = {
        **_mean("bias", estimate - results["truth"]),
        **_mean("variance", results["variance"].where(bounded)),
        **_empirical_variance(estimate),
        **_mean("coverage", covered.where(bounded)),
        **_mean("bias_vs_full", estimate - estimate.sel(approach="full", drop=True)),
        "used": used.sum("replicate"),
        "failed": failed.sum("replicate"),
        "undefined": (results["done"] & ~failed & ~used).sum("replicate"),
        "no_interval": (used & ~bounded).sum("replicate"),
        "not_converged": (used & imputes & results["not_converged"]).sum("replicate"),
    }
    return _table(columns, _CELL, keep=results["truth"].notnull())


def variance_table(results: xr.Dataset) -> pd.DataFrame:
    """The mean of each variance estimator, beside the empirical variance.

    Parameters
    ----------
    results
        The results of ``run(variances=True)``.

    Returns
    -------
    pandas.DataFrame
        ``fixed`` takes the weights as known, ``paper`` is the correction for estimating the
        propensity score that Leyrat et al. used, and ``variance`` is the one that the analysis
        used.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> results = bp.simulation.run(scenario, variances=True, **options)
    >>> {"fixed", "paper"} <= set(bp.simulation.variance_table(results).columns)
    True
    """
    _require(results, "estimator_variance", option="variances")
    others = results["estimator_variance"]
    columns: dict[str, xr.DataArray] = {}
    for estimator in others["estimator"].to_numpy():
        columns |= _mean(str(estimator), others.sel(estimator=estimator, drop=True))
    columns |= _mean("variance", results["variance"])
    columns |= _empirical_variance(_finite(results["estimate"]))
    columns["used"] = others.notnull().all("estimator").sum("replicate")
    return _table(columns, _CELL, keep=others.notnull().any(["replicate", "estimator"]))


def balance_table(results: xr.Dataset) -> pd.DataFrame:
    """Mean absolute standardised differences after weighting, in percent.

    Parameters
    ----------
    results
        The results of ``run(balance=True)``.

    Returns
    -------
    pandas.DataFrame
        By scenario, method, view and term. Each method's weights are judged on several views of a
        term: its true values (``full``), the data that the method analysed (``analysed``), the
        values that were ``observed``, those ``imputed``, and the true values of those that went
        ``missing``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> results = bp.simulation.run(scenario, balance=True, **options)
    >>> bp.simulation.balance_table(results).columns[0]
    'imbalance'
    """
    _require(results, "imbalance", option="balance")
    imbalance = _finite(results["imbalance"])
    columns = {**_mean("imbalance", imbalance), "used": imbalance.count("replicate")}
    return _table(columns, ["scenario", "approach", "view", "term"], keep=columns["used"] > 0)


def failures(results: xr.Dataset) -> pd.DataFrame:
    """The error of each replicate that failed, by scenario and replicate.

    Parameters
    ----------
    results
        What ``run`` or ``load`` returned.

    Returns
    -------
    pandas.DataFrame
        The message of each ``error``. It is empty if no replicate failed.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> scenario = bp.simulation.Scenario("small", n=300, draws=2)
    >>> options = {"replicates": 2, "random_seed": 1, "cores": 1, "progressbar": False}
    >>> results = bp.simulation.run(scenario, **options)
    >>> bp.simulation.failures(results).empty
    True
    """
    _require(results, "error")
    error = results["error"]
    return _table({"error": error}, ["scenario", "replicate"], keep=error != "")


def doubts(results: xr.Dataset) -> list[Note]:
    """A warning for each scenario in which replicates failed or did not converge."""
    notes = []
    for name in results["scenario"].to_numpy().tolist():
        one = results[["done", "error", "not_converged"]].sel(scenario=name)
        errors = [error for error in one["error"].to_numpy() if error]
        where = f"of {int(one['done'].sum())} replicates of scenario {name!r}"
        if errors:
            text = f"{len(errors)} {where} failed. The first error: {errors[0]}"
            notes.append(doubt("failed_replicates", "{text:text}", text=text))
        if stuck := int(one["not_converged"].sum()):
            text = f"{stuck} {where} had not converged. They are kept."
            notes.append(doubt("unconverged_replicates", "{text:text}", text=text))
    return notes


def _finite(values: xr.DataArray) -> xr.DataArray:
    return values.where(np.isfinite(values))


def _average(values: xr.DataArray, lost: int = 0) -> xr.DataArray:
    """The sum over the replicates that have a value, divided by their number less ``lost``."""
    count = values.count("replicate") - lost
    return values.sum("replicate") / count.where(count > 0)


def _mean(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
    """The mean over replicates, and its Monte Carlo SE, ``sd / sqrt(n)``."""
    mean = _average(values)
    spread = _average((values - mean) ** 2, lost=1)
    return {name: mean, f"{name}_mcse": (spread / values.count("replicate")) ** 0.5}


def _empirical_variance(estimate: xr.DataArray) -> dict[str, xr.DataArray]:
    """The variance as a mean of squares, whose SE then holds for heavy tails too."""
    n = estimate.count("replicate")
    squares = (estimate - _average(estimate)) ** 2
    return _mean("empirical_variance", squares * n / (n - 1).where(n > 1))


def _table(columns: dict[str, xr.DataArray], index: list[str], keep: xr.DataArray) -> pd.DataFrame:
    table = xr.Dataset({**columns, "keep": keep}).to_dataframe(dim_order=index)
    return table[table.pop("keep")].rename_axis(index={"approach": "method"})


def _require(results: object, variable: str, option: str | None = None) -> None:
    if not isinstance(results, xr.Dataset) or "done" not in results:
        raise InputError("Give the Dataset that simulation.run or simulation.load returns.")
    if not {"scenario", "replicate", "approach", "measure"} <= set(results.dims):
        raise InputError("The results lack a dimension. Select with lists: sel(scenario=['7']).")
    if variable not in results:
        remedy = f"Run again with {option}=True." if option else "Load them again."
        raise InputError(f"The results hold no {variable!r}. {remedy}")
