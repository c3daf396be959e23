"""All that a report is made from."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayes_psmi.reporting.content import Table
from bayes_psmi.results.regression import Regression
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View


@dataclass(frozen=True, eq=False)
class Request(View):
    """A result as it is to be shown, and the further analyses that go with it."""

    findings: Sequence[Finding] = ()
    subgroups: Sequence[Subgroups] = ()
    regressions: Sequence[Regression] = ()

    @property
    def unadjusted(self) -> str:
        """Says of a table that the treatment's weights are not used in it."""
        return "with sampling weights only" if self.is_weighted else "before weighting"

    @property
    def sampling_footnote(self) -> str:
        """For such a table."""
        return self.is_weighted * (
            "Counts, totals and the shares that are missing are unweighted. All other figures use "
            "the sampling weights."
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
