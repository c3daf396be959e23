"""A result as it is to be shown: under which labels, and with what withheld."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from bayes_psmi.checks.weights import adjusting
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import measure_name
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.messages import InputError, refusal, whole_number
from bayes_psmi.messages.numbers import Decimals, Limits, p_value_cell, sentence_case
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.digits import Digits
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.study.data import StudyData
from bayes_psmi.tables.describe import Description, Variable, by_arm, variable_of
from bayes_psmi.tables.labels import GivenLabels, Labels
from bayes_psmi.tables.matched import Matched, mean_counts, split
from bayes_psmi.tables.small_counts import WITHHELD, SmallCounts
from bayes_psmi.tables.treatment_labels import TreatmentLabels

MOST_DIGITS = 8


@dataclass(frozen=True, eq=False)
class View:
    """Every table, plot and sentence asks here what is withheld, so that none undoes another.

    They also take the ``decimals`` of each measure from here, so that all write a figure alike.
    ``digits`` is the number of decimals that was asked for, and ``shown_with`` the view of a report
    in which this result stands beside others.
    """

    result: Result
    labels: Labels
    small: SmallCounts
    digits: int | None = field(default=None, kw_only=True)
    shown_with: "View | None" = field(default=None, kw_only=True)

    shows: ClassVar[type[StudyData]] = StudyData
    """``of`` gives a study of another type the subclass that names that type here."""

    @classmethod
    def of(
        cls,
        result: Result,
        labels: GivenLabels | None = None,
        min_count: int | None = None,
        columns: Sequence[Column] = (),
        **others: Any,
    ) -> Self:
        """``columns`` are those outside the study that are shown too."""
        analysis, small = analysis_of(result), SmallCounts.of(min_count)
        names = replace(Labels.of(analysis.estimator, labels, columns), digits=others.get("digits"))
        variants = (x for x in (cls, *cls.__subclasses__()) if x.shows is type(analysis.study))
        view = next(variants)(result, names, small, **others)
        if view.digits is not None and whole_number("digits", view.digits, 0) > MOST_DIGITS:
            raise refusal(
                "{digits:option} is a number of decimals, at most {most:number}.", most=MOST_DIGITS
            )
        if small and view.is_too_small:
            raise refusal(
                "{group} has fewer than {min_count=least} rows, so nothing can be shown by {by}. "
                "Check {min_count:option}, or analyse a larger cohort.",
                least=small.least,
                group=sentence_case(view.treatment.a_group),
                by=view.treatment.group,
            )
        return view

    @property
    def analysis(self) -> Analysis:
        return analysis_of(self.result)

    @property
    def study(self) -> StudyData:
        return self.analysis.study

    @property
    def sizes(self) -> Array:
        """The rows in each arm, averaged over the imputations."""
        return mean_over_draws(self.analysis.draws, "size")

    @property
    def is_too_small(self) -> bool:
        """Whether ``min_count`` lets nothing be shown."""
        return self.small.any(self.sizes)

    @property
    def effective_sizes(self) -> Array:
        return mean_over_draws(self.analysis.draws, "effective_size")

    @cached_property
    def treatment(self) -> TreatmentLabels:
        return TreatmentLabels(self.labels)

    @property
    def adjusting(self) -> str:
        """What follows "before" and "after"."""
        return adjusting(self.analysis.draws)

    @cached_property
    def matched(self) -> Matched | None:
        return Matched(self.analysis) if "matched" in self.analysis.draws else None

    @property
    def population(self) -> str:
        """Whose effect was estimated."""
        if self.matched is not None and self.matched.changes_population:
            return self.analysis.population()
        return self.treatment.population

    @property
    def analysed(self) -> Array:
        """The rows in each arm that the estimate rests on, averaged over the imputations."""
        return self.sizes if self.matched is None else self.matched.counts

    @property
    def hides_matched(self) -> bool:
        """Whether an arm has few matched or few unmatched. In pairs, either arm's tells both."""
        return self.matched is not None and self.small.any(self.matched.counts, self.matched.left)

    @property
    def hides_matched_range(self) -> bool:
        """The same, in any one imputation."""
        return self.matched is not None and (
            self.hides_matched or self.small.any(self.matched.each)
        )

    @property
    def is_weighted(self) -> bool:
        """Whether there are sampling weights."""
        return self.study.sampling.weighted_by is not None

    @property
    def interval(self) -> str:
        return f"{100 * self.result.ci_prob:g}% confidence interval"

    @property
    def results(self) -> Iterable[Result]:
        """All whose effects are shown, and which therefore share their decimals."""
        return [self.result]

    @cached_property
    def _digits(self) -> Digits:
        if self.shown_with is not None:
            return self.shown_with._digits
        return Digits.of(map(analysis_of, self.results), self.digits)

    def decimals(self, measure: str) -> Decimals:
        """For a sentence, ``decimals("RR").text(row)`` gives ``0.77 (0.61 to 0.97)``."""
        return self._digits(self.study.kind, measure)

    def effect_cells(self, measure: str, row: Limits) -> list[str]:
        """The estimate, the interval and the p-value of a row of a summary, unless withheld."""
        if measure in self.hidden_measures:
            return [WITHHELD] * 3
        return [*self.decimals(measure).cells(row), p_value_cell(row["p_value"])]

    def variable(self, name: str) -> Variable:
        return variable_of(self.analysis, name, is_labelled=name in self.labels.values)

    @property
    def confounders(self) -> Sequence[str]:
        """Those of the baseline table."""
        return self.study.confounders

    def describe(self, part: str) -> dict[str, Description]:
        names = self.confounders
        found = by_arm(self.analysis, [self.variable(name) for name in names], part)
        return dict(zip(names, found, strict=True))

    @cached_property
    def baseline(self) -> dict[str, Description]:
        """Each confounder in the completed data sets."""
        return self.describe("all")

    def hidden_lines(self, description: Description) -> Array:
        """Which lines of a confounder's description by arm are withheld."""
        counts = description.figures.count[:, description.groups(0)][:, 1:]
        undescribed = self.sizes - counts.sum(axis=0)
        if description.variable.codes is None:
            return np.array([self.small.any(counts)])
        return self.small.hidden_rows(counts) | self.small.any(undescribed)

    def hidden_after(self, description: Description) -> Array:
        """The same after the adjustment. Taking the matched from all leaves the unmatched."""
        hidden = self.hidden_lines(description)
        if self.matched is None:
            return hidden
        whole, own = (description.figures.count[:, description.groups(k)][:, 1:] for k in (0, 1))
        counts = np.hstack([own, whole - own])
        undescribed = np.append(self.matched.counts, self.matched.left) - counts.sum(axis=0)
        is_exposed = self.hides_matched or self.small.any(undescribed)
        return self.small.hidden_rows(counts, hidden) | is_exposed

    def hides_levels(self, name: str) -> bool:
        """Whether any level of a confounder is withheld, or any count of the outcome."""
        if name == self.study.outcome:
            return self.hides_outcome_totals
        described = bool(self.small) and name in self.baseline
        return described and bool(self.hidden_lines(self.baseline[name]).any())

    def rows_of(self, name: str) -> Array:
        """The rows in which a column has a value or a gap."""
        return self.study.counted

    def small_in(self, name: str) -> SmallCounts:
        """The numbers of those rows that could be of few people."""
        return self.small

    def gaps_at_baseline(self, name: str) -> int:
        return self.study.lacking.get(name, 0)

    def missing_at_baseline(self, name: str) -> str:
        gaps = self.gaps_at_baseline(name)
        return self.small.share(gaps, self.study.size) if gaps else "0"

    def missing(self, name: str) -> str:
        """A column's missing values, as ``59 (3.6%)`` or as the mark of what is withheld."""
        if self.hides_missing(name):
            return WITHHELD
        return self.small.share(self.study.lacking.get(name, 0), int(self.rows_of(name).sum()))

    def hides_missing(self, name: str) -> bool:
        gaps = self.study.lacking.get(name, 0)
        return self.small.any(gaps, self.study.size - gaps)

    @cached_property
    def complete(self) -> Array:
        """The participants who have all that the estimate needs."""
        return self.study.counted & observed_rows(frozenset(self.study.needed), self.study.columns)

    @property
    def incomplete(self) -> Array:
        """The other participants."""
        return self.study.counted & ~self.complete

    @cached_property
    def hides_complete(self) -> bool:
        """Whether the number of complete rows, less the columns' missing values, leaves few."""
        lacking, incomplete = self.study.lacking, np.count_nonzero(self.incomplete)
        names = [name for name in self.study.needed if name in lacking]
        gaps = [lacking[name] for name in names]
        shown = sum(lacking[name] for name in names if not self.hides_missing(name))
        rests = np.abs(incomplete - np.array([0, *gaps, sum(gaps), shown]))
        return self.small.any(self.complete.sum(), rests)

    @cached_property
    def arms(self) -> list[Array]:
        """The rows that are known to be in each arm."""
        return list(self.study.exposure.known_followers(self.study.counted).values())

    def few_outcomes_in(self, *groups: Array) -> bool:
        """Whether any count of the outcome, such as its events, is small in any of these rows."""
        kind, options = self.study.kind, self.analysis.options
        # Where eligibility is imputed, a completed data set may hold only the certain rows.
        each = [
            rows & among for rows in groups for among in (self.study.counted, self.study.certain)
        ]
        return self.small.any(*(kind.disclosed(x, options.horizon, options.start) for x in each))

    def few_matched_in(self, *groups: Array, shares: Array | None = None) -> bool:
        """The same, among their matched or their unmatched, whose ``shares`` are the result's."""
        if self.matched is None or not self.small:
            return False
        kind, options = self.study.kind, self.analysis.options
        count = partial(kind.disclosed, horizon=options.horizon, start=options.start)
        each = self.matched.shares if shares is None else shares
        return any(self.small.any(mean_counts(count, x * rows)) for rows in groups for x in each)

    @cached_property
    def few_outcomes(self) -> bool:
        """Whether an arm has few events. Its risk would give them away, as would two effects."""
        is_few = self.few_outcomes_in(*self.arms) or self.hides_matched
        return is_few or self.few_matched_in(*self.arms)

    @cached_property
    def hides_denominators(self) -> bool:
        """Whether an arm lacks a few outcomes, or a few rows lack their treatment."""
        unseen = np.isnan(self.study.columns[self.study.outcome].values)
        unknown = self.study.counted & ~np.any(self.arms, axis=0)
        gaps = [np.count_nonzero(rows & unseen) for rows in (*self.arms, unknown)]
        return self.small.any(gaps, unknown.sum())

    @property
    def hides_outcome_totals(self) -> bool:
        """Whether the whole cohort's outcomes, less those shown by arm, would leave few."""
        unknown = self.study.counted & ~np.any(self.arms, axis=0)
        if self.study.kind.statuses:
            status = self.study.kind.column.values
            each = (
                np.unique(status[rows], return_counts=True)[1] for rows in (*self.arms, unknown)
            )
            if self.small.any(*each):
                return True
        return self.few_outcomes or self.few_outcomes_in(unknown)

    @property
    def hidden_measures(self) -> tuple[str, ...]:
        """By name and by label. A difference and a ratio together give each arm's events away."""
        lead = self.study.kind.measures[0]
        labels = [x for x in self.study.targets if measure_name(x) != lead] * self.few_outcomes
        return tuple(dict.fromkeys([*map(measure_name, labels), *labels]))

    @cached_property
    def hidden_methods(self) -> list[str]:
        """The comparisons whose estimates can be ratios of plain counts that are withheld."""
        crude = [name for name, method in METHODS.items() if not method.adjusts]
        few_complete = self.few_outcomes_in(*(arm & self.complete for arm in self.arms))
        hides_cases = self.few_outcomes or self.hides_complete or few_complete
        hidden = crude * (self.few_outcomes or self.hides_denominators) + ["CC"] * hides_cases
        if self.matched is None or not (self.small and self.study.incomplete):
            return hidden
        others = (x for x, entry in METHODS.items() if entry.compare and x not in hidden + crude)
        return hidden + [name for name in others if self._matches_few(name)]

    def _matches_few(self, method: str) -> bool:
        """Whether a comparison that matches once has few events among its own matched."""
        try:
            weights = self.analysis.comparison_weights(method)
        except InputError:
            return False
        among = self.complete if method == "CC" else self.study.certain
        return self.few_matched_in(*self.arms, shares=split(weights, among))


def labels_for(
    result: Result, labels: GivenLabels | None, others: Iterable[Result]
) -> GivenLabels | None:
    """Without the labels that are for columns of the ``others`` alone."""
    if not isinstance(labels, Mapping):
        return labels
    own, *tables = (analysis_of(each).study.table.shared for each in (result, *others))
    return {k: x for k, x in labels.items() if k in own or not any(k in t for t in tables)}
