"""The one internal type behind ``Study``, which everything inside the package takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.conditions import Condition, gates_of
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.domain_column import in_domain
from bayes_psmi.messages import Note
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.study.known_limits import Bounds
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.table import StudyTable
from bayes_psmi.treatments.base import Treatment


@dataclass(frozen=True, eq=False)
class StudyData:
    """A checked cohort.

    Attributes
    ----------
    treatment, outcome, confounders, auxiliary
        The roles, as names of columns. ``formula`` is None if the confounders came as a list.
    exposure
        The treatment's kind, which knows the regimes that are compared and who follows each.
    kind
        The outcome's kind, which knows its measures, estimator and wording.
    columns
        Every column that has a role or is in a condition, as numbers with NaN for gaps. The
        treatment is coded 0/1. The columns of the sampling design are in ``sampling``.
    design
        The terms of the propensity score, without those that were constant or redundant.
    conditions
        Where each column named in ``applies=`` applies. A gate comes before what it governs.
    bounds, detection_limits
        As they were given. What follows from them for each cell is in its column's ``limits``.
    sampling
        How the rows were sampled, which decides the variance.
    table
        The user's whole table, for completing, saving and exporting.
    notes
        What was decided or doubted about the data.
    by_domain
        Whether some rows have no weight, and the others were read alone, as in ``domain.py``.
    """

    treatment: str
    outcome: str
    confounders: tuple[str, ...]
    formula: str | None
    auxiliary: tuple[str, ...]
    exposure: Treatment
    kind: Outcome
    columns: Mapping[str, Column]
    design: Design
    conditions: Mapping[str, Condition]
    bounds: Bounds
    detection_limits: tuple[str, ...]
    sampling: SamplingDesign
    table: StudyTable
    notes: tuple[Note, ...]
    by_domain: bool = False

    @property
    def rows(self) -> int:
        """The length of every column."""
        return self.columns[self.treatment].values.size

    @property
    def size(self) -> int:
        """The number of participants: the rows with a sampling weight above 0."""
        return int(self.sampling.counted.sum())

    def described(self, name: str) -> Column:
        """A column in the participants alone."""
        return in_domain(self.columns[name], self.sampling.counted)

    @property
    def lacking(self) -> dict[str, int]:
        """The number of participants who lack each column that any of them lacks."""
        counts = {n: int(self.sampling.counted[c.gaps].sum()) for n, c in self.columns.items()}
        return {name: count for name, count in counts.items() if count}

    @property
    def treated(self) -> Any:
        return self.columns[self.treatment].label(1)

    @property
    def control(self) -> Any:
        return self.columns[self.treatment].label(0)

    @property
    def missing(self) -> dict[str, int]:
        """The number of gaps in each column that has any."""
        return {name: c.gaps.size for name, c in self.columns.items() if c.gaps.size}

    @property
    def gates(self) -> frozenset[str]:
        """The columns that decide where others apply."""
        return gates_of(self.conditions)

    @property
    def score_variables(self) -> tuple[str, ...]:
        """The confounders that are left in the score."""
        used = frozenset().union(*self.design.variables)
        return tuple(name for name in self.confounders if name in used)

    @property
    def incomplete(self) -> tuple[str, ...]:
        """The columns that must be imputed before the effect can be estimated."""
        needed = (*self.score_variables, self.treatment, self.outcome)
        return tuple(name for name in needed if self.columns[name].gaps.size)

    @property
    def arguments(self) -> dict[str, Any]:
        """The options of ``Study`` that say what kind of outcome and of sample this is."""
        return self.kind.arguments | self.sampling.arguments

    def degrees_of_freedom(self, parameters: int) -> float:
        """Of an analysis of the completed data that fits so many parameters.

        Independent rows that needed no imputation get a normal interval.
        """
        if self.incomplete and math.isinf(self.sampling.design_df):
            return max(self.size - parameters, 1)
        return self.sampling.design_df

    @property
    def complete_df(self) -> float:
        """The degrees of freedom without gaps, after the score's coefficients and two arm means."""
        return self.degrees_of_freedom(len(self.design.names) + 2)
