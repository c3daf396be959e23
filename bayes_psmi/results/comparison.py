"""``compare``: the results of several analyses, side by side."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from html import escape
from itertools import chain
from typing import NamedTuple

import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.messages import InputError, Note, Voice, printable, say
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.messages.prose import Names
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.differences import OF_MODELS, differences
from bayes_psmi.results.digits import Digits, scale_of
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import bullet
from bayes_psmi.results.tables import by_contrast

_EXAMPLE = '{"Main": result, "Overlap": result.reestimate(estimand="ATO")}'


class Entry(NamedTuple):
    """One effect of the analysis ``name``. ``label`` has its contrast and level too, if needed.

    ``measure`` is the analysis's own label for it, such as "RD" or "RD: B vs A".
    """

    name: str
    label: str
    analysis: Analysis
    measure: str
    row: pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several results side by side, from ``compare``.

    Print it for their effects, the ways in which their questions differ, and their warnings.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> main = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> treated = main.reestimate(estimand="ATT")
    >>> bp.compare({"Main": main, "Treated": treated}).warnings
    []
    """

    _results: Mapping[str, Result]
    _differences: tuple[Note, ...]

    @property
    def notes(self) -> list[str]:
        """Every warning, and then each way in which the analyses' questions differ."""
        return self.warnings + [note.text for note in self._differences]

    @property
    def warnings(self) -> list[str]:
        """The analyses' own warnings, each after the names of those that it applies to."""
        return [note.text for note in self._warnings]

    def summary(self) -> pd.DataFrame:
        """Each analysis's estimates by MIte.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``(analysis, measure)``, with the columns of ``Result.summary``. Each
            analysis has its own measures, and limits at its own confidence level. If any has
            ``Arms``, a ``Dose`` or ``TimeVarying``, the index is ``(analysis, contrast, measure)``
            for all.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> main = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
        >>> treated = main.reestimate(estimand="ATT")
        >>> bp.compare({"Main": main, "Treated": treated}).summary().index[0]
        ('Main', 'RD')
        """
        tables = {
            name: analysis.effects().rename(index=self._labels(analysis))
            for name, analysis in self._analyses.items()
        }
        table = pd.concat(tables.values())
        names = [name for name, own in tables.items() for _ in own.index]
        # With labels in order of appearance, pandas need not sort the table to look a row up.
        codes, labels = zip(*map(pd.factorize, (pd.Index(names), table.index)), strict=True)
        index = pd.MultiIndex(labels, codes, names=["analysis", "measure"])
        return by_contrast(table.set_axis(index))

    def _labels(self, analysis: Analysis) -> dict[str, str]:
        """For each of its own, the label that is shown. Beside named arms, plain ones are too."""
        study = analysis.study
        own = {label: label for label in study.targets}
        others = (label for x in self._analyses.values() for label in x.study.targets)
        if any(map(contrast_name, own)) or not any(map(contrast_name, others)):
            return own
        named = {label: f"{label}: {study.treated} vs {study.control}" for label in own}
        arms = {"mu1": f"mu: {study.treated}", "mu0": f"mu: {study.control}"}
        return {label: arms.get(label, named[label]) for label in own}

    @property
    def _analyses(self) -> dict[str, Analysis]:
        return {name: analysis_of(result) for name, result in self._results.items()}

    @property
    def _warnings(self) -> list[Note]:
        holders: dict[Note, list[str]] = {}
        for name, analysis in self._analyses.items():
            for note in dict.fromkeys(note for note in analysis.notes if note.warning):
                holders.setdefault(note, []).append(name)
        return [
            replace(note, message=say("{x:text}: ", x=", ".join(names)) + note.message)
            for note, names in holders.items()
        ]

    @property
    def _level(self) -> str:
        """Such as "95% ", if all the intervals have that confidence level."""
        first, *others = {result.ci_prob for result in self._results.values()}
        return f"{100 * first:g}% " * (not others)

    def _entries(self) -> Iterator[Entry]:
        """With the analyses of one contrast next to each other."""
        found: dict[str, list[Entry]] = {}
        for name, analysis in self._analyses.items():
            level = f" ({100 * analysis.options.ci_prob:g}% interval)" * (not self._level)
            effects = analysis.effects()
            for measure, shown in self._labels(analysis).items():
                if measure_of(measure).is_effect:
                    label = ": ".join(filter(None, [name, contrast_name(shown)])) + level
                    row = effects.iloc[effects.index.get_loc(measure)]
                    entry = Entry(name, label, analysis, measure, row)
                    found.setdefault(contrast_name(shown), []).append(entry)
        return chain.from_iterable(found.values())

    def _by_measure(self, names: Mapping[str, Names] | None = None) -> dict[str, list[Entry]]:
        """The effects that can share an axis, under the title of their measure.

        The title of one that has a unit names its outcome, if the analyses have several.
        """
        entries, groups = list(self._entries()), dict[str, list[Entry]]()
        kinds = [analysis.study.kind for analysis in self._analyses.values()]
        several = len({(x.column.name, x.follow_up and x.follow_up.name) for x in kinds}) > 1
        for entry in entries:
            kind, own = entry.analysis.study.kind, names[entry.name] if names else Names()
            title = kind.title(measure_name(entry.measure))
            if several and not isinstance(scale_of(kind, entry.measure), str):
                columns = filter(None, [kind.column, kind.follow_up])
                title += f" ({', '.join(own.column(column.name) for column in columns)})"
            groups.setdefault(title, []).append(entry)
        return groups

    def _lines(self, hidden: Mapping[str, Collection[str]]) -> list[tuple[str, ...]]:
        digits, lines = Digits.of(self._analyses.values()), list[tuple[str, ...]]()
        for title, entries in self._by_measure().items():
            lines.append((printable(title), "", "", ""))
            for name, label, analysis, measure, row in entries:
                figures = digits(analysis.study.kind, measure).figures(row)
                cells = (*figures, p_value_text(row["p_value"]))
                is_hidden = measure in hidden.get(name, ())
                lines.append((f"  {printable(label)}", *((MASK, "", "") if is_hidden else cells)))
        return lines

    def _remarks(self, voice: Voice) -> dict[str, list[str]]:
        """Texts under their headings, which for differences and for warnings have their mark."""
        unlike = [voice.say(note.message) for note in self._differences]
        doubts = [voice.say(note.message) for note in self._warnings]
        heading = "The analyses have the same treatment, outcome, data and target population"
        if any(note.code != OF_MODELS for note in self._differences):
            heading = "The analyses differ in more than their methods"
        warned = "Do not rely on an analysis before dealing with its warnings:"
        return {
            heading + (":" if unlike else "."): unlike,
            warned if doubts else "No check failed in any of them.": doubts,
        }

    def __repr__(self) -> str:
        return self._text(Voice())

    def _text(self, voice: Voice, hidden: Mapping[str, Collection[str]] | None = None) -> str:
        """``hidden`` has the measures that are withheld, by the name of the analysis."""
        lines = self._lines(hidden or {})
        a, b, c = (max(len(line[k]) for line in lines if line[1]) for k in range(3))
        table = [f"  {w:{a}}  {x:>{b}}  {y:{c}}  {z}".rstrip() for w, x, y, z in lines]
        parts = [f"Effects by analysis, with {self._level}confidence intervals:", "\n".join(table)]
        for mark, (heading, texts) in zip("-!", self._remarks(voice).items(), strict=True):
            parts.append("\n".join([heading, *(bullet(mark, text) for text in texts)]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left;white-space:pre">{}</td>'
        rows = ("".join(cell.format(escape(x)) for x in line) for line in self._lines({}))
        remarks = (
            f"<p><strong>{heading}</strong></p><ul>"
            + "".join(f"<li>{escape(text)}</li>" for text in texts)
            + "</ul>"
            for heading, texts in self._remarks(Voice()).items()
        )
        return (
            f"<div><p>Effects by analysis, with {self._level}confidence intervals:</p>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{''.join(remarks)}</div>"
        )


def compare(results: Mapping[str, Result]) -> Comparison:
    """Put alternative analyses side by side, and say where their questions differ.

    The results may be of any data, outcomes and options. Nothing is estimated again, and no
    difference between them is tested, since analyses of the same people are not independent.

    Parameters
    ----------
    results
        Two or more results by name, in the order in which to show them.

    Returns
    -------
    Comparison
        Print it, take its ``summary()``, or pass it to ``plot_forest`` or ``report``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> main = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> treated = main.reestimate(estimand="ATT")
    >>> bp.compare({"Main": main, "Treated": treated}).notes[0][:29]
    'The target populations differ'
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError(f"compare takes two or more results by name, as in {_EXAMPLE}.")
    for name, result in results.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"Each analysis needs some text as its name, not {name!r}.")
        if not isinstance(result, Result):
            raise InputError(
                f"The analysis {name!r} must be the Result of bp.analyze, not "
                f"{type(result).__name__}."
            )
    analyses = {name: analysis_of(result) for name, result in results.items()}
    return Comparison(dict(results), tuple(differences(analyses)))
