"""Simulation studies: the design of Leyrat et al., or your own, analysed by :func:`analyze`."""

from bayes_psmi.simulation.catalogue import SCENARIOS
from bayes_psmi.simulation.custom import CustomScenario
from bayes_psmi.simulation.paper import Scenario
from bayes_psmi.simulation.runner import load, run
from bayes_psmi.simulation.tables import balance_table, failures, performance, variance_table

__all__ = [
    "SCENARIOS",
    "CustomScenario",
    "Scenario",
    "balance_table",
    "failures",
    "load",
    "performance",
    "run",
    "variance_table",
]
