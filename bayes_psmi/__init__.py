"""Propensity-score weighting with Bayesian multiple imputation of missing confounders.

Start with :func:`analyze`. Names are imported on first use, so importing the package is quick.
"""

from typing import TYPE_CHECKING, Any

from bayes_psmi.messages import AnalysisWarning, InputError
from bayes_psmi.runtime.late_imports import late_import
from bayes_psmi.version import __version__

if TYPE_CHECKING:
    from bayes_psmi import datasets, simulation
    from bayes_psmi.adjustment.learned import Learned
    from bayes_psmi.adjustment.matching import Matching
    from bayes_psmi.imputation.imputation_model import ImputationModel
    from bayes_psmi.imputation.imputations import Imputations
    from bayes_psmi.imputation.priors.stated import Prior, Priors
    from bayes_psmi.io.exports.exporting import export
    from bayes_psmi.io.readers import read_table
    from bayes_psmi.io.saved.saving import load, save
    from bayes_psmi.reporting import (
        plot_balance,
        plot_dose,
        plot_forest,
        plot_imputations,
        plot_missingness,
        plot_overlap,
        plot_rank,
        plot_sensitivity,
        plot_survival,
        plot_trace,
        report,
    )
    from bayes_psmi.results.analyze import analyze
    from bayes_psmi.results.comparison import compare
    from bayes_psmi.results.curves import survival_curves
    from bayes_psmi.results.dose_curve import dose_curve
    from bayes_psmi.results.estimate import estimate
    from bayes_psmi.results.regression import regress
    from bayes_psmi.results.result import Result
    from bayes_psmi.sensitivity.confounding import e_value
    from bayes_psmi.sensitivity.delta import delta_sensitivity
    from bayes_psmi.sensitivity.power import power_scaling
    from bayes_psmi.sensitivity.refits import prior_sensitivity
    from bayes_psmi.study.secondary import Outcome
    from bayes_psmi.study.study import Study
    from bayes_psmi.subgroup_analysis.subgroups import subgroups
    from bayes_psmi.tables.balance import balance
    from bayes_psmi.tables.predictive import check_imputations
    from bayes_psmi.tables.table_one import table_one
    from bayes_psmi.treatments import Arms, Dose, TimeVarying

_SUBPACKAGES = ("datasets", "simulation")
_HOMES = {
    "Arms": "treatments",
    "Dose": "treatments",
    "ImputationModel": "imputation.imputation_model",
    "Imputations": "imputation.imputations",
    "Learned": "adjustment.learned",
    "Matching": "adjustment.matching",
    "Outcome": "study.secondary",
    "Prior": "imputation.priors.stated",
    "Priors": "imputation.priors.stated",
    "Result": "results.result",
    "Study": "study.study",
    "TimeVarying": "treatments",
    "analyze": "results.analyze",
    "balance": "tables.balance",
    "check_imputations": "tables.predictive",
    "compare": "results.comparison",
    "delta_sensitivity": "sensitivity.delta",
    "dose_curve": "results.dose_curve",
    "e_value": "sensitivity.confounding",
    "estimate": "results.estimate",
    "export": "io.exports.exporting",
    "load": "io.saved.saving",
    "plot_balance": "reporting",
    "plot_dose": "reporting",
    "plot_forest": "reporting",
    "plot_imputations": "reporting",
    "plot_missingness": "reporting",
    "plot_overlap": "reporting",
    "plot_rank": "reporting",
    "plot_sensitivity": "reporting",
    "plot_survival": "reporting",
    "plot_trace": "reporting",
    "power_scaling": "sensitivity.power",
    "prior_sensitivity": "sensitivity.refits",
    "read_table": "io.readers",
    "regress": "results.regression",
    "report": "reporting",
    "save": "io.saved.saving",
    "subgroups": "subgroup_analysis.subgroups",
    "survival_curves": "results.curves",
    "table_one": "tables.table_one",
}

__all__ = [
    "AnalysisWarning",
    "Arms",
    "Dose",
    "ImputationModel",
    "Imputations",
    "InputError",
    "Learned",
    "Matching",
    "Outcome",
    "Prior",
    "Priors",
    "Result",
    "Study",
    "TimeVarying",
    "__version__",
    "analyze",
    "balance",
    "check_imputations",
    "compare",
    "datasets",
    "delta_sensitivity",
    "dose_curve",
    "e_value",
    "estimate",
    "export",
    "load",
    "plot_balance",
    "plot_dose",
    "plot_forest",
    "plot_imputations",
    "plot_missingness",
    "plot_overlap",
    "plot_rank",
    "plot_sensitivity",
    "plot_survival",
    "plot_trace",
    "power_scaling",
    "prior_sensitivity",
    "read_table",
    "regress",
    "report",
    "save",
    "simulation",
    "subgroups",
    "survival_curves",
    "table_one",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return late_import(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(late_import(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
