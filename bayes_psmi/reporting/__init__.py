"""Plots and the report."""

from bayes_psmi.reporting.chains import plot_rank, plot_trace
from bayes_psmi.reporting.document import report
from bayes_psmi.reporting.dose_plots import plot_dose
from bayes_psmi.reporting.forest import plot_forest
from bayes_psmi.reporting.imputed_values import plot_imputations
from bayes_psmi.reporting.missingness import plot_missingness
from bayes_psmi.reporting.overlap import plot_overlap
from bayes_psmi.reporting.sensitivity_plots import plot_sensitivity
from bayes_psmi.reporting.survival import plot_survival
from bayes_psmi.reporting.weighting_plots import plot_balance

__all__ = [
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
    "report",
]
