"""All that a report is made from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bayes_psmi.formula.design import Design
from bayes_psmi.messages import joined
from bayes_psmi.messages.prose import Prose
from bayes_psmi.reporting.adjustment_words import AfterWeighting, words_for
from bayes_psmi.reporting.content import Table
from bayes_psmi.results.comparison import Comparison
from bayes_psmi.results.every_outcome import Estimated, every_outcome
from bayes_psmi.results.regression import Regression
from bayes_psmi.results.result import Result
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.labels import GivenLabels
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View, labels_for


@dataclass(frozen=True, eq=False)
class Request(View):
    """A result as it is to be shown, and the further analyses that go with it."""

    findings: Sequence[Finding] = ()
    subgroups: Sequence[Subgroups] = ()
    regressions: Sequence[Regression] = ()
    comparisons: Sequence[Comparison] = ()
    given_labels: GivenLabels | None = None

    @cached_property
    def outcomes(self) -> dict[str, Estimated]:
        """Each of the study's outcomes by label, if it has several."""
        return every_outcome(self.result) if self.study.secondary else {}

    @property
    def results(self) -> Iterable[Result]:
        compared = (result for each in self.comparisons for result in each._results.values())
        return [self.result, *compared, *(x.result for x in self.outcomes.values() if x.result)]

    def beside(self, result: Result) -> "Request":
        """Another of the ``results``, with the same labels, ``min_count`` and decimals."""
        labels = labels_for(result, self.given_labels, self.results)
        return Request.of(result, labels, self.small.least or None, shown_with=self)

    @property
    def words(self) -> AfterWeighting:
        return words_for(self)

    @property
    def prose(self) -> Prose:
        """What the outcome, the adjustment and the estimator need for their own sentences."""
        study, options = self.study, self.analysis.options
        censoring = self.analysis.estimator.censoring

        def terms(design: Design) -> str:
            return joined([self.labels.term(term) for term in design.terms])

        return Prose(
            self.labels,
            self.labels.noun(study.treatment),
            terms(study.design),
            options.estimand,
            self.population,
            is_imputed=bool(study.incomplete),
            is_weighted=self.is_weighted,
            horizon=options.horizon,
            is_default_horizon=any(note.code == "default_horizon" for note in self.analysis.notes),
            censoring=None if censoring is None else terms(censoring),
            start=options.start,
            ties=options.ties,
            curve=self.treatment.curve,
        )

    @property
    def unadjusted(self) -> str:
        """Says of a table that the treatment's weights are not used in it."""
        return "with sampling weights only" if self.is_weighted else f"before {self.adjusting}"

    @property
    def sampling_footnote(self) -> str:
        """For such a table."""
        return self.is_weighted * (
            "Counts, totals and the shares that are missing are unweighted. All other figures use "
            "the sampling weights."
        )

    @property
    def eligibility_footnote(self) -> str:
        """For a table of what was observed."""
        return " The counts include those whose eligibility depends on a missing value." * bool(
            (self.study.counted & ~self.study.certain).any()
        )

    def table(
        self, caption: str, header: Sequence[str], rows: Sequence[Row], *footnotes: str
    ) -> Table:
        """A table without empty footnotes, and with one more if any cell is withheld."""
        withheld = any(WITHHELD in row.cells for row in rows)
        notes = [*footnotes, self.small.footnote * withheld]
        return Table(caption, header, rows, [text for text in notes if text])

    def if_imputed(self, text: str) -> str:
        return text if self.study.incomplete else ""


class LongRequest(LongView, Request):
    """For a treatment that varies over time."""
