"""Propensity-score weighting with Bayesian multiple imputation of missing confounders.

Start with :func:`analyze`. Names are imported on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_psmi.errors import AnalysisWarning, InputError
from bayes_psmi.version import __version__

if TYPE_CHECKING:
    from bayes_psmi import datasets, simulation
    from bayes_psmi.analysis import analyze
    from bayes_psmi.data.readers import read_table
    from bayes_psmi.data.study import Study
    from bayes_psmi.diagnostics.balance import balance
    from bayes_psmi.diagnostics.predictive import check_imputations
    from bayes_psmi.imputation.imputations import Imputations
    from bayes_psmi.imputation.model import ImputationModel
    from bayes_psmi.imputation.priors import Prior, Priors
    from bayes_psmi.pooling.estimation import estimate
    from bayes_psmi.pooling.regression import regress
    from bayes_psmi.pooling.result import Result

_SUBPACKAGES = ("datasets", "simulation")
_HOMES = {
    "ImputationModel": "imputation.model",
    "Imputations": "imputation.imputations",
    "Prior": "imputation.priors",
    "Priors": "imputation.priors",
    "Result": "pooling.result",
    "Study": "data.study",
    "analyze": "analysis",
    "balance": "diagnostics.balance",
    "check_imputations": "diagnostics.predictive",
    "estimate": "pooling.estimation",
    "read_table": "data.readers",
    "regress": "pooling.regression",
}

__all__ = [
    "AnalysisWarning",
    "ImputationModel",
    "Imputations",
    "InputError",
    "Prior",
    "Priors",
    "Result",
    "Study",
    "__version__",
    "analyze",
    "balance",
    "check_imputations",
    "datasets",
    "estimate",
    "read_table",
    "regress",
    "simulation",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
