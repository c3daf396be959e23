"""The one internal type behind ``Study``, which everything inside the package takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import LOGIT, MEASURES, Scale, Target, measure_name
from bayes_psmi.formula.conditions import Condition, gates_of
from bayes_psmi.formula.derived import derived_columns
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.domain_column import in_domain
from bayes_psmi.formula.terms import main_effect
from bayes_psmi.messages import Note, check_choice
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.study.eligibility import Eligibility
from bayes_psmi.study.known_limits import Bounds
from bayes_psmi.study.sampling_design import SamplingDesign
from bayes_psmi.study.secondary import as_read, columns_of, follow_up_of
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
        arms are coded from 0. The columns of the sampling design are in ``sampling``.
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
    secondary
        The further outcomes, by label. Several outcomes may share a column of times, and those that
        are different events of one status share that column too, each in a coding of its own.
    eligibility, selecting
        The criteria, if there are any, and the columns of those that wait for the imputations.
    label, parent
        In a study that is ``focused`` on a secondary outcome, its label and the whole study.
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
    secondary: Mapping[str, Outcome] = field(default_factory=dict)
    eligibility: Eligibility | None = None
    selecting: tuple[str, ...] = ()
    label: str | None = None
    parent: "StudyData | None" = None

    @property
    def whole(self) -> "StudyData":
        """With its primary outcome."""
        return self.parent or self

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """All of them by label, first the primary one, which goes by its column's name."""
        return {self.whole.outcome: self.whole.kind, **self.secondary}

    def focused(self, label: str | None) -> "StudyData":
        """The study with that outcome as its ``outcome`` and ``kind``. None is the primary one."""
        whole = self.whole
        if label is None or label == whole.outcome:
            return whole
        by_column = {kind.column.name: x for x, kind in reversed(self.outcomes.items())}
        if not (isinstance(label, str) and label in by_column):
            check_choice("outcome", label, self.outcomes)
        label = label if label in self.outcomes else by_column[label]
        kind = self.secondary[label]
        columns = {**whole.columns, **columns_of(kind, follow_up_of(as_read(kind)))}
        return replace(
            whole, outcome=kind.column.name, kind=kind, columns=columns, label=label, parent=whole
        )

    @cached_property
    def modelled(self) -> "StudyData":
        """The whole study as the imputation model takes it.

        The columns that decide who is eligible count as confounders, since the analysis is
        conditional on them.
        """
        whole = self.whole
        own = {whole.treatment, *whole.score_variables, *whole.responses}
        added = [name for name in whole.selecting if name not in own]
        redundant = [name for name in added if name in whole.confounders]
        derived = derived_columns(
            [x for x in redundant if x in whole.missing], whole.design, whole.columns
        )
        added = [
            x for x in added if x not in redundant or (x in whole.missing and x not in derived)
        ]
        if not added:
            return whole
        terms = [main_effect(whole.columns[name]) for name in added]
        return replace(
            whole,
            confounders=tuple(dict.fromkeys([*whole.confounders, *added])),
            auxiliary=tuple(name for name in whole.auxiliary if name not in added),
            design=whole.design.followed_by([term for term in terms if term.names], whole.columns),
        )

    @property
    def responses(self) -> list[str]:
        """The columns of all the outcomes, with their times."""
        given = map(as_read, self.outcomes.values())
        return list(dict.fromkeys(x for each in given for x in (each.column, *follow_up_of(each))))

    def is_time(self, column: Column) -> bool:
        """Whether it holds the follow-up of any outcome."""
        return any(column.name in follow_up_of(as_read(kind)) for kind in self.outcomes.values())

    def is_outcome(self, name: str) -> bool:
        return any(kind.column.name == name for kind in self.outcomes.values())

    def given_table(self) -> pd.DataFrame:
        """The table from which the study can be made again, with the rows that were excluded."""
        frame = self.table.frame()
        if self.eligibility is None:
            return frame
        given = self.eligibility.table.copy(deep=False)
        for name in frame.columns.difference(given.columns, sort=False):
            added = frame[name].set_axis(self.eligibility.rows)
            given[name] = added.reindex(range(len(given))).array
        return given

    def base(self, values: Values) -> Array:
        """The sampling weights in a completed data set: 0 for rows not known to be eligible."""
        if self.eligibility is None or not self.eligibility.is_imputed:
            return self.sampling.weights
        return self.sampling.weights * self.eligibility.met(values, self.columns)

    @cached_property
    def counted(self) -> Array:
        """The participants: the rows with a sampling weight above 0 that may be eligible."""
        return self.sampling.counted & (self.eligibility is None or self.eligibility.possible)

    @cached_property
    def certain(self) -> Array:
        """Those of them who are eligible whatever is imputed."""
        return self.base({name: column.values for name, column in self.columns.items()}) > 0

    @property
    def rows(self) -> int:
        """The length of every column."""
        return self.columns[self.treatment].values.size

    @property
    def size(self) -> int:
        """The number of participants."""
        return int(self.counted.sum())

    @property
    def extent(self) -> str:
        """Its size in words."""
        return f"{self.size:,} rows"

    def aligned(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Another version of its table, in its own order if the rows' contents tell that."""
        return frame

    def described(self, name: str) -> Column:
        """A column in the participants alone."""
        return in_domain(self.columns[name], self.counted)

    @property
    def lacking(self) -> dict[str, int]:
        """The number of participants who lack each column that any of them lacks."""
        counts = {n: int(self.counted[c.gaps].sum()) for n, c in self.columns.items()}
        return {name: count for name, count in counts.items() if count}

    @property
    def treated(self) -> Any:
        return self.exposure.treated

    @property
    def control(self) -> Any:
        return self.exposure.control

    @cached_property
    def targets(self) -> dict[str, Target]:
        """What is estimated, by the labels of the axis ``measure``, with the leading one first."""
        return self.exposure.targets({name: MEASURES[name] for name in self.kind.measures})

    @property
    def arm_scale(self) -> Scale | None:
        """The outcome's, but a risk that is read off a logistic curve has that curve's scale."""
        is_logistic = self.exposure.is_quantity and self.kind.regression_family == "binomial"
        return LOGIT if is_logistic else self.kind.arm_scale

    @property
    def printed(self) -> list[str]:
        """Those labels, in the order in which a result shows them."""
        order = [name[:2] if name.startswith("mu") else name for name in self.kind.printed]
        if set(self.targets) == set(self.kind.printed):
            return list(self.kind.printed)
        return sorted(self.targets, key=lambda label: order.index(measure_name(label)))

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
        """The columns that must be imputed before every outcome's effect can be estimated."""
        return self._with_gaps(kind.column.name for kind in self.outcomes.values())

    @property
    def needed(self) -> tuple[str, ...]:
        """Those of them that the effect on ``outcome`` needs."""
        return self._with_gaps([self.outcome])

    def _with_gaps(self, outcomes: Iterable[str]) -> tuple[str, ...]:
        names = dict.fromkeys((*self.score_variables, *self.selecting, self.treatment, *outcomes))
        return tuple(name for name in names if self.columns[name].gaps.size)

    @property
    def arguments(self) -> dict[str, Any]:
        """The options of ``Study`` that say what kind of outcome and of sample this is."""
        return self.kind.arguments | self.sampling.arguments

    def degrees_of_freedom(self, parameters: int) -> float:
        """Of an analysis of the completed data that fits so many parameters.

        Independent rows that needed no imputation get a normal interval.
        """
        if self.needed and math.isinf(self.sampling.design_df):
            return max(self.size - parameters, 1)
        return self.sampling.design_df

    @property
    def complete_df(self) -> float:
        """The degrees of freedom without gaps, after the score and the arms' means."""
        exposure = self.exposure
        return self.degrees_of_freedom(
            len(self.design.names) * max(len(exposure.equations), 1) + len(exposure.arms)
        )
