"""Inference on all the contrasts of a measure together, from the parameters' covariance."""

import numpy as np
import pandas as pd

from bayes_psmi.effects.estimates import Parameter
from bayes_psmi.effects.measures import MEASURES, Target, linearised, measure_name
from bayes_psmi.effects.rubin import inference, joint_test
from bayes_psmi.effects.simultaneous import LargestOf
from bayes_psmi.estimation.estimators.curve import COEFFICIENT
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.distinct_strategies import distinct_strategies
from bayes_psmi.results.longitudinal import long_estimator


def _parameters(analysis: Analysis) -> tuple[list[Parameter], Array, Array]:
    draws, m = analysis.draws, len(analysis.imputations)
    names = [Parameter(*label.split(": ", 1)) for label in draws.indexes["quantity"]]
    covariance = draws["parameter_covariance"].values.reshape(m, len(names), -1)
    return names, draws["parameter"].values.reshape(m, -1), covariance


def _joint(analysis: Analysis, targets: list[Target]) -> tuple[Array, Array]:
    """Each imputation's estimates, and their covariance."""
    names, parameters, covariance = _parameters(analysis)
    estimate, gradient = linearised(names, parameters, targets)
    return estimate, gradient @ covariance @ gradient.swapaxes(1, 2)


def joint_tests(analysis: Analysis) -> pd.DataFrame:
    """As ``Result.joint_test``."""
    study, tests = analysis.study, {}
    first, *others = study.exposure.regimes
    if (estimator := long_estimator(analysis)) is not None:
        first, *others = distinct_strategies(estimator, analysis.draws)
    for name in (name for name in study.kind.measures if MEASURES[name].is_effect):
        df = study.complete_df
        if name in analysis.draws.indexes["measure"]:
            own = analysis.table.sel({"method": "MIte", "measure": name})
            df = float(own["df"])
            estimate, covariance = own["estimate"].values, own["variance"].values
            estimate, covariance = estimate.reshape(-1, 1), covariance.reshape(-1, 1, 1)
        elif study.exposure.is_quantity and (name == "HR" or not study.kind.competing):
            names, estimate, covariance = _parameters(analysis)
            used = [k for k, parameter in enumerate(names) if parameter.quantity == COEFFICIENT]
            estimate, covariance = estimate[:, used], covariance[:, used][..., used]
        else:
            estimate, covariance = _joint(
                analysis, [Target(MEASURES[name], (x, first)) for x in others]
            )
        tests[name] = dict.fromkeys(["statistic", "df1", "df2", "p_value"], np.nan)
        if np.isfinite(estimate).all() and np.isfinite(covariance).all():
            tests[name] = joint_test(estimate, covariance, df)
    return pd.DataFrame(tests).T.rename_axis("measure")


def simultaneous_summary(analysis: Analysis) -> pd.DataFrame:
    """MIte's effects, with limits and p-values for each measure's contrasts together."""
    summary, targets = analysis.effects(), analysis.study.targets
    summary = summary.loc[[label for label, x in targets.items() if x.measure.is_effect]].copy()
    pooled = analysis.table.sel({"method": "MIte"})
    for name in dict.fromkeys(map(measure_name, summary.index)):
        labels = [x for x in summary.index[summary["se"] > 0] if measure_name(x) == name]
        if len(labels) < 2:
            continue
        estimate, covariance = _joint(analysis, [targets[label] for label in labels])
        total, m = covariance.mean(axis=0), len(estimate)
        largest = LargestOf(total + ((1 + 1 / m) * np.cov(estimate.T) if m > 1 else 0))
        own = (pooled[x].sel(measure=labels).values for x in ("estimate", "variance", "df"))
        found = inference(next(own), next(own), next(own), largest.level(analysis.options.ci_prob))
        for end in ("lower", "upper"):
            summary.loc[labels, end] = np.exp(found[end]) if MEASURES[name].ratio else found[end]
        summary.loc[labels, "p_value"] = list(map(largest.adjusted, found["p_value"]))
    return summary
