"""The formulas that an analysis of long data has beside that of the treatment's model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import Design
from bayes_psmi.formula.history import First, Histories
from bayes_psmi.messages import Note, mention, refusal
from bayes_psmi.messages.errors import within
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.numerics.panel import Panel
from bayes_psmi.study.codings import gap_doubts
from bayes_psmi.study.longitudinal.covariates import Timing
from bayes_psmi.study.longitudinal.data import LongData, named_in, read_terms, readable
from bayes_psmi.study.reading import read_columns, series_of


@dataclass(frozen=True, eq=False)
class Terms:
    """A design, with the histories that it names and the table's ``columns`` behind it."""

    design: Design
    histories: Histories
    columns: Mapping[str, Column]

    @classmethod
    def of(cls, formula: str, columns: Mapping[str, Column], panel: Panel) -> "Terms":
        terms, histories, known = read_terms(formula, columns, panel)
        used = {name: columns[name] for name in named_in(formula)}
        return cls(Design.of([term for term in terms if term.names], known), histories, used)

    def matrix(self, values: Values, panel: Panel) -> Array:
        """The ``values`` of a column take the place of its own."""
        given = {name: values.get(name, column.values) for name, column in self.columns.items()}
        with np.errstate(all="ignore"):
            x = self.design.matrix(replace(self.histories, panel=panel).values(given), panel.rows)
        if not (is_finite := np.isfinite(x).all(axis=1)).all():
            raise refusal(
                "The term {term:column} is undefined for some imputed values.",
                term=self.design.names[is_finite.argmin()],
            )
        return x

    def sources(self, *, present: bool = False) -> frozenset[str]:
        return self.histories.sources(frozenset().union(*self.design.variables), present=present)

    def after_baseline(self) -> frozenset[str]:
        """The table's columns of which it needs more than the first period's value."""
        each, found = self.histories.each, set().union(*self.design.variables)
        for name, history in reversed(list(each.items())):
            if name in found and not isinstance(history, First):
                found |= history.inner.variables
        return frozenset(found - each.keys())


def further_columns(
    study: LongData, formulas: Mapping[str, str], filled: Collection[str]
) -> tuple[dict[str, Column], Timing, list[Note]]:
    """The study's columns, with any others of its table that some options' formulas name."""
    columns, frame = readable(study.columns, study.treatment), study.table.frame()
    timing = Timing(list(study.timing.baseline), dict(study.timing.clocks))
    notes: list[Note] = []
    for option, formula in formulas.items():
        with within("In {option}: {why}", option=mention(option)):
            names = named_in(formula)
            if study.outcome in names:
                raise refusal("The outcome {name:column} cannot be a term.", name=study.outcome)
            others = [name for name in names if name not in columns]
            own = frame[[series_of(frame, name).name for name in others]].copy()
            found, noticed = read_columns(own, others)
            notes += (
                [*noticed, *gap_doubts(frame.attrs.get("bayes_psmi", {}), found)] if found else []
            )
            notes += timing.read(others, study.panel, own, found)
            columns |= found
            for name in (x for x in names if columns[x].gaps.size and x not in filled):
                raise refusal(
                    "Column {name:column} has missing values that were not imputed. Add it to the "
                    "study's confounders, and analyse again.",
                    name=name,
                )
    return columns, timing, notes
