"""What every sensitivity analysis returns: a verdict, a table and notes."""

import math
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import ClassVar

import pandas as pd

from bayes_psmi.messages import Message, Note, Voice, doubt, printable
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, bullet, figures
from bayes_psmi.sensitivity.effects import leading_measure

MAIN = "Main analysis"
_VARIED = {"alpha": "Power", "prior": "Priors", "delta": "Delta"}
_COLUMNS = {
    "shift": (
        "Shift",
        "+.3f",
        "The shift is the change from the main analysis, in its standard errors.",
    ),
    "shift_mcse": ("Noise", ".3f", "The noise is the Monte Carlo error of the shift."),
    "pareto_k": (
        "Pareto k",
        ".2f",
        "A high Pareto k means that a few imputations dominate the reweighting.",
    ),
    "refitted": (
        "Refitted",
        "",
        "A power is refitted where reweighting the imputations cannot settle it.",
    ),
    "reliable": ("Reliable", "", ""),
    "converged": ("Converged", "", ""),
    "mean_change": (
        "Mean change",
        "+.3g",
        "The mean change is how far the imputed values moved, in the variable's units or levels.",
    ),
}
"""A column's heading, its format (none for a yes or no), and its explanation."""


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """Print it for the ``verdict`` and the leading rows of ``summary()``."""

    _title: Message
    _verdict: Message
    _table: pd.DataFrame
    _notes: tuple[Note, ...]
    _result: Result

    _PRINTED: ClassVar[tuple[str, ...]] = ()
    """Keys of ``_COLUMNS``, which are printed beside the effect."""

    @property
    def title(self) -> str:
        """The heading."""
        return str(self._title)

    @property
    def verdict(self) -> str:
        """What the analysis found, in words."""
        return str(self._verdict)

    def summary(self) -> pd.DataFrame:
        """The table of the sensitivity analysis.

        Returns
        -------
        pandas.DataFrame
            The function that ran the analysis describes its rows and columns. For a ratio, ``se``
            and ``mcse`` are on the log scale.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> bp.e_value(result).summary().shape
        (2, 2)
        """
        return self._table.copy()

    @property
    def notes(self) -> list[str]:
        """Every warning, and then a note of each choice that was made for you."""
        return [note.text for note in self._ordered_notes()]

    def _ordered_notes(self) -> list[Note]:
        notes = list(self._notes)
        if count := len(self._result.warnings):
            many = "a warning, which applies" if count == 1 else f"{count} warnings, which apply"
            notes.append(doubt("main_warnings", "The main analysis has {x:text} here too.", x=many))
        return sorted(notes, key=lambda note: not note.warning)

    def _leading_rows(self) -> pd.DataFrame:
        """The result, and below it each variation, as text."""
        measure = leading_measure(self._result)
        own = self._result.summary().loc["MIte"].loc[measure]
        rows = [[MAIN, *figures(own), *[""] * len(self._PRINTED)]]
        for key, row in self._table.xs(measure, level="measure").iterrows():
            label = f"{key:g}" if isinstance(key, float) else printable(key)
            extras = [_cell(row[name], _COLUMNS[name][1]) for name in self._PRINTED]
            rows.append([label, *figures(row), *extras])
        first, interval = self._table.index.names[0], f"{100 * self._result.ci_prob:g}% interval"
        effect = analysis_of(self._result).study.kind.title(measure)
        headings = (_COLUMNS[name][0] for name in self._PRINTED)
        columns = [_VARIED[str(first)], effect[0].upper() + effect[1:], interval, *headings]
        return pd.DataFrame(rows, columns=columns)

    @property
    def _footnote(self) -> str:
        """What the printed columns mean."""
        return " ".join(filter(None, (_COLUMNS[name][2] for name in self._PRINTED)))

    def __repr__(self) -> str:
        return self._text(Voice())

    def _text(self, voice: Voice) -> str:
        notes = self._ordered_notes()
        bullets = [bullet("!" if n.warning else "-", voice.say(n.message)) for n in notes]
        table = self._leading_rows().to_string(index=False)
        texts = (self.title, self._footnote, voice.say(self._verdict))
        title, footnote, verdict = (fill(printable(text), WIDTH) for text in texts)
        return "\n\n".join(filter(None, [title, table, footnote, verdict, "\n".join(bullets)]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.notes)
        return (
            f"<div><p>{escape(self.title)}</p>{self._leading_rows().to_html(index=False, border=0)}"
            f"<p>{escape(self._footnote)}</p><p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul></div>"
        )


def _cell(value: float, style: str) -> str:
    if not style:
        return "yes" if value else "no"
    return format(value, style) if math.isfinite(value) else "-"
