"""What every sensitivity analysis returns: a verdict, a table and notes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import ClassVar

import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name
from bayes_psmi.messages import Message, Note, Voice, doubt, printable
from bayes_psmi.messages.numbers import Decimals, on_scale
from bayes_psmi.results.digits import decimals_of
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, bullet
from bayes_psmi.results.tables import by_contrast
from bayes_psmi.sensitivity.effects import effects_of, leading

DecimalsOf = Callable[[str], Decimals]
"""Gives the decimals of a measure."""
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
        "units",
        "The mean change is how far the imputed values moved, in the variable's units or levels.",
    ),
}
"""A column's heading, format (none for a yes or no; "units" to suit its size) and meaning."""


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
        """The heading, which names the outcome if that is a secondary one."""
        label = analysis_of(self._result).study.label
        return str(self._title) if label is None else f"{self._title}, for the outcome {label!r}"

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
        table = self._table.copy()
        return by_contrast(table) if "measure" in table.index.names else table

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

    def _decimals(self, measure: str) -> Decimals:
        return decimals_of(analysis_of(self._result), measure)

    def _verdict_with(self, decimals: DecimalsOf) -> Message:
        """The verdict, with any estimate in it written as a report writes it."""
        return self._verdict

    def _leading_rows(self, decimals: DecimalsOf) -> pd.DataFrame:
        """For each contrast the result, and below it each variation, as text."""
        analysis, labels, rows = analysis_of(self._result), leading(effects_of(self._result)), []
        figures, main = decimals(labels[0]).figures, analysis.effects()
        for label in labels:
            table, own = self._table.xs(label, level="measure"), main.loc[label]
            contrast = [*map(printable, filter(None, [contrast_name(label)]))]
            rows.append([MAIN, *contrast, *figures(own), *[""] * len(self._PRINTED)])
            extras = [_cells(list(table[name]), _COLUMNS[name][1]) for name in self._PRINTED]
            for k, (key, row) in enumerate(table.iterrows()):
                varied = f"{key:g}" if isinstance(key, float) else printable(key)
                rows.append([varied, *contrast, *figures(row), *(cells[k] for cells in extras)])
        first = [_VARIED[str(self._table.index.names[0])], *["Contrast"] * len(contrast)]
        effect = analysis.study.kind.title(measure_name(labels[0]))
        interval = f"{100 * self._result.ci_prob:g}% interval"
        headings = (_COLUMNS[name][0] for name in self._PRINTED)
        columns = [*first, effect[0].upper() + effect[1:], interval, *headings]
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
        table = self._leading_rows(self._decimals).to_string(index=False)
        texts = (self.title, self._footnote, voice.say(self._verdict))
        title, footnote, verdict = (fill(printable(text), WIDTH) for text in texts)
        return "\n\n".join(filter(None, [title, table, footnote, verdict, "\n".join(bullets)]))

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(text)}</li>" for text in self.notes)
        table = self._leading_rows(self._decimals).to_html(index=False, border=0)
        return (
            f"<div><p>{escape(self.title)}</p>{table}"
            f"<p>{escape(self._footnote)}</p><p><strong>{escape(self.verdict)}</strong></p><ul>{notes}</ul></div>"
        )


def _cells(values: list[float], style: str) -> list[str]:
    if not style:
        return ["yes" if value else "no" for value in values]
    if style == "units":
        texts = on_scale(values, max(filter(math.isfinite, map(abs, values)), default=1))
        return ["+" * (value > 0) + text for value, text in zip(values, texts, strict=True)]
    return [format(value, style) if math.isfinite(value) else "-" for value in values]
