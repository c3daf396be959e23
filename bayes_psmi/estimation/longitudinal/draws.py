"""One pass over the imputations of long data: the estimates, and the figures of the checks."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.effects.estimates import Effect, under
from bayes_psmi.effects.rubin import SAMPLE
from bayes_psmi.estimation.longitudinal.estimator import Estimated, LongEstimator, Weighed
from bayes_psmi.estimation.longitudinal.terms import Terms
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.history import Histories
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.moments import kish_sizes
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.study.longitudinal.data import LongData, readable

_BY_STRATEGY, _BY_TERM = ("strategy", "period"), ("period", "balance_term")
_DIMS = {
    "estimate": ("measure",),
    "variance": ("measure",),
    "parameter": ("quantity",),
    "parameter_covariance": ("quantity", "other_quantity"),
    "risk": _BY_STRATEGY,
    "risk_variance": _BY_STRATEGY,
    "coefficient": ("term",),
    "coefficient_variance": ("term",),
    "model_coefficient": ("model_term",),
    "model_coefficient_variance": ("model_term",),
    "size": (),
    "at_risk": ("period",),
    "followers": _BY_STRATEGY,
    "followed": _BY_STRATEGY,
    "follower_events": _BY_STRATEGY,
    "effective_size": _BY_STRATEGY,
    "largest_weight_share": _BY_STRATEGY,
    "weight_quantile": ("period", "quantile"),
    "mean_weight": ("period",),
    "weight_effective_size": ("period",),
    "capped": ("period",),
    "separated": ("period",),
    "separated_dropouts": ("period",),
    "deciding": ("period", "arm"),
    "deciding_effective_size": ("period", "arm"),
    "imbalance": _BY_TERM,
    "imbalance_before": _BY_TERM,
    "overall_imbalance": ("balance_term",),
    "overall_effective_size": ("arm",),
    "excess_treated": ("period",),
    "excess_treated_variance": ("period",),
}
"""``followers`` are still under a strategy in a period, and ``followed`` have an outcome in it.

The weights' figures are of the rows that the estimate uses. Those ``deciding`` could have had
either treatment, and their imbalance is under the weights of that period's decision alone. Overall,
it is of all such rows in the periods that are used. The excess is over what the model expects.
"""
QUANTILES = (0.0, 0.01, 0.25, 0.5, 0.75, 0.99, 1.0)


def each_weighed(imputations: ImputedData, estimator: LongEstimator) -> Iterator[Weighed]:
    """The arrays of the completed data are reused."""
    estimator.starts.clear()
    for values in imputations.each_values():
        yield estimator.weighed(values, estimator.study.base(values))


def balance_terms(study: LongData) -> Terms:
    """The treatment model's but for the period's own, and the last treatment if people can change
    it either way.
    """
    columns, panel = readable(study.columns, study.treatment), study.panel
    extra = Terms.of(
        "1" if study.exposure.absorbing else f"lag(`{study.treatment}`)", columns, panel
    )
    histories = Histories(panel, {**study.histories.each, **extra.histories.each})
    terms = [term for term in study.design.terms if term.variables != {study.period}]
    terms += [term for term in extra.design.terms if term.label not in study.design.names]
    sources = histories.sources(name for term in terms for name in term.variables)
    design = Design.of(terms, histories.columns(columns))
    return Terms(design, histories, {name: columns[name] for name in sources})


def analyse_long(
    imputations: ImputedData, estimator: LongEstimator, progressbar: bool = False
) -> xr.Dataset:
    study, balance = estimator.study, balance_terms(estimator.study)
    regimes, kept = study.exposure.regimes, defaultdict[str, list[Any]](list)
    with ProgressBar("Weighting", len(imputations), visible=progressbar, delay=1) as bar:
        for data in each_weighed(imputations, estimator):
            found = _estimates(estimator, data, estimator.estimated(data))
            with np.errstate(divide="ignore", invalid="ignore"):
                found |= _weights(estimator, data) | _balance(estimator, balance, data)
                found |= _fit(estimator, data)
            for name, value in found.items():
                kept[name].append(value)
            bar.advance()
    arrays = {name: np.array(values) for name, values in kept.items()}
    effects = Effect(under(regimes), arrays["parameter"], arrays["parameter_covariance"])
    arrays["estimate"], arrays["variance"] = estimator.measures(effects)
    labels = [": ".join(name) for name in effects.names]
    coords = {
        **{dim: imputations.posterior[dim].values for dim in SAMPLE},
        "measure": list(study.targets),
        "quantity": labels,
        "other_quantity": labels,
        "strategy": list(regimes),
        "period": study.periods,
        "quantile": list(QUANTILES),
        "arm": list(study.exposure.arms),
        "balance_term": balance.design.names[1:],
        **({"term": study.design.names} if "coefficient" in arrays else {}),
        **({"model_term": estimator.model.terms.design.names} if estimator.model else {}),
    }
    variables = {
        name: ((*SAMPLE, *dims), arrays[name].reshape(*imputations.shape, *arrays[name].shape[1:]))
        for name, dims in _DIMS.items()
        if name in arrays
    }
    return xr.Dataset(variables, coords)


def _in_units(design: Design, kept: Array, coefficients: Array, covariance: Array) -> Array:
    """The coefficients of the ``kept`` columns and their variances. The others' are NaN."""
    found, change = np.full((2, len(design.names)), np.nan), design.to_units()[np.ix_(kept, kept)]
    found[:, kept] = change @ coefficients, ((change @ covariance) * change).sum(axis=1)
    return found


def _estimates(estimator: LongEstimator, data: Weighed, found: Estimated) -> dict[str, Any]:
    study = estimator.study
    effect = found.effect(study.exposure.regimes)
    own = {"parameter": effect.parameters, "parameter_covariance": effect.covariance}
    if study.kind.is_censored:
        curves = np.full((2, len(found.curves), study.panel.periods), np.nan)
        for k, (values, slopes) in enumerate(found.curves):
            curves[:, k, : values.size] = values, np.vecdot(slopes, slopes)
        own["risk"], own["risk_variance"] = curves
    if study.exposure.given.pooled:
        first, pair = data.factors[0], np.full((2, len(study.design.names)), np.nan)
        if first.fit is not None:
            pair = _in_units(study.design, first.kept, first.fit.coefficients, first.fit.covariance)
        own["coefficient"], own["coefficient_variance"] = pair
    if estimator.model is not None:
        coefficients, influence, kept, _ = found.regressions[0]
        own["model_coefficient"], own["model_coefficient_variance"] = _in_units(
            estimator.model.terms.design,
            kept,
            coefficients[kept],
            influence[kept] @ influence[kept].T,
        )
    return own


def _weights(estimator: LongEstimator, data: Weighed) -> dict[str, Any]:
    study, panel = estimator.study, estimator.study.panel
    events, assessed = study.kind.events(), study.endings.assessed
    if events is not None and not study.kind.is_censored:
        events = data.values[study.outcome]
    by_strategy = panel.wide(data.following * data.used.values)
    totals = by_strategy.sum(axis=-1)
    is_used = data.base > 0 if estimator.model else data.following.max(axis=0)
    weights = [data.shown[rows[is_used[rows] & (data.shown[rows] > 0)]] for rows in panel.at]
    nothing = np.full(len(QUANTILES), np.nan)
    found = {
        "size": data.base[panel.firsts].sum(),
        "at_risk": np.bincount(panel.position, data.base),
        "followers": panel.wide(data.following).sum(axis=-1),
        "followed": panel.wide(data.following & assessed).sum(axis=-1),
        "effective_size": np.nan_to_num(totals**2 / np.vecdot(by_strategy, by_strategy)),
        "largest_weight_share": by_strategy.max(axis=-1) / totals,
        "weight_quantile": [np.quantile(x, QUANTILES) if x.size else nothing for x in weights],
        "mean_weight": [x.sum() / np.float64(x.size) for x in weights],
        "weight_effective_size": np.nan_to_num([x.sum() ** 2 / x.dot(x) for x in weights]),
        "capped": np.bincount(panel.position, data.used.capped),
    }
    if events is not None:
        found["follower_events"] = panel.wide(data.following * assessed * events).sum(axis=-1)
    return found


def _balance(estimator: LongEstimator, terms: Terms, data: Weighed) -> dict[str, Any]:
    study = estimator.study
    panel, exposure, z = study.panel, study.exposure, data.values[study.treatment]
    weights, is_open = np.zeros(panel.rows), np.ones(panel.rows, bool)
    for factor in (each for each in data.factors if each.process.name == "treatment"):
        weights[factor.rows], is_open[factor.certain] = np.exp(-factor.log_probabilities), False
    x, binary = terms.matrix(data.values, panel)[1:], terms.design.binary[1:]

    def imbalance(rows: Array, weights: Array) -> Array:
        if not (len(x) and exposure.followers(z[rows]).any(axis=1).all()):
            return np.full(len(x), np.nan)
        found = exposure.imbalance(x.take(rows, axis=1), z[rows], weights[rows], binary)
        # A term that is constant within each arm has no SD, or only that of rounding error.
        return np.where(np.abs(found) < 1e6, found, np.nan)

    def sizes(rows: Array) -> Array:
        return np.nan_to_num(kish_sizes(exposure.followers(z[rows]) * weights[rows]))

    parts, ones = [each[weights[each] > 0] for each in panel.at], np.ones(panel.rows)
    used = np.concatenate(parts if estimator.model else parts[: estimator.periods])
    return {
        "deciding": [exposure.followers(z[rows]).sum(axis=1) for rows in parts],
        "deciding_effective_size": [sizes(rows) for rows in parts],
        "imbalance": [imbalance(rows, weights) for rows in parts],
        "imbalance_before": [imbalance(rows, ones) for rows in parts],
        "overall_imbalance": imbalance(used[is_open[used]], weights),
        "overall_effective_size": sizes(used[is_open[used]]),
    }


def _fit(estimator: LongEstimator, data: Weighed) -> dict[str, Any]:
    """Without a structural model, separation matters only where it takes someone off a strategy."""
    panel = estimator.study.panel
    names = ("separated", "separated_dropouts", "excess_treated", "excess_treated_variance")
    certain, lost, excess, variance = found = np.zeros((len(names), panel.rows))
    for factor in data.factors:
        if factor.process.name in estimator.study.endings.losses:
            lost[factor.certain] += factor.process.response[factor.certain]
        elif factor.process.name == "treatment":
            certain[factor.certain] = 1
            if factor.fit is not None:
                treated, untreated = factor.fit.probabilities
                excess[factor.rows] = factor.process.response[factor.rows] - treated
                variance[factor.rows] = treated * untreated
    if estimator.model is None:
        so_far = np.where(panel.position == 0, 1, panel.lagged(data.following))
        certain *= (so_far > data.following).any(axis=0)
        lost *= data.following.any(axis=0)
    return {name: np.bincount(panel.position, x) for name, x in zip(names, found, strict=True)}
