"""What every sensitivity analysis returns: a verdict, a table and notes."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import ClassVar

import pandas as pd

from bayes_psmi.errors import Note, doubt, printable
from bayes_psmi.outcomes.measures import MEASURES
from bayes_psmi.results.result import Result
from bayes_psmi.results.summary import WIDTH, bullet, figures
from bayes_psmi.sensitivity.effects import leading_measure


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """Print it for the ``verdict`` and the leading rows of ``summary()``."""

    title: str
    verdict: str
    _table: pd.DataFrame
    _notes: tuple[Note, ...]
    _result: Result

    _PRINTED: ClassVar[Mapping[str, str]] = {}
    """Columns that are printed beside the effect, with their formats."""

    def summary(self) -> pd.DataFrame:
        """The table. For RR and OR, ``se`` and ``mcse`` are on the log scale."""
        return self._table.copy()

    @property
    def notes(self) -> list[str]:
        """All that was decided or doubted on your behalf, the doubts first."""
        return [note.text for note in self._ordered_notes()]

    def _ordered_notes(self) -> list[Note]:
        notes = list(self._notes)
        if count := len(self._result.warnings):
            notes.append(doubt(f"The result itself has {count} warning(s): see result.warnings."))
        return sorted(notes, key=lambda note: not note.warning)

    def _leading_rows(self) -> pd.DataFrame:
        """The result, and below it each variation, as text."""
        measure = leading_measure(self._result)
        own = self._result.summary().loc["MIte"].loc[measure]
        rows = [["(result)", *figures(own), *[""] * len(self._PRINTED)]]
        for key, row in self._table.xs(measure, level="measure").iterrows():
            label = f"{key:g}" if isinstance(key, float) else printable(key)
            extras = [format(row[name], style) for name, style in self._PRINTED.items()]
            rows.append([label, *figures(row), *extras])
        first, interval = self._table.index.names[0], f"{100 * self._result.ci_prob:g}% interval"
        return pd.DataFrame(
            rows, columns=[first, MEASURES[measure].title, interval, *self._PRINTED]
        )

    def __repr__(self) -> str:
        bullets = [bullet("!" if n.warning else "-", n.text) for n in self._ordered_notes()]
        table = self._leading_rows().to_string(index=False)
        title, verdict = (fill(printable(text), WIDTH) for text in (self.title, self.verdict))
        return "\n\n".join(filter(None, [title, table, verdict, "\n".join(bullets)]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.notes)
        return (
            f"<div><p>{escape(self.title)}</p>{self._leading_rows().to_html(index=False, border=0)}"
            f"<p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul></div>"
        )
