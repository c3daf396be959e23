"""A result and its further analyses, as text for the terminal and as JSON."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.cli.adjustments import settings_of
from bayes_psmi.cli.contrasts import simultaneous_text, sizes, treatment_settings
from bayes_psmi.cli.further import MAIN, Alternative, Further
from bayes_psmi.columns.column import Column
from bayes_psmi.effects.measures import measure_name
from bayes_psmi.messages import Message, Note, Voice, printable, say
from bayes_psmi.messages.message import MASK
from bayes_psmi.results.comparison import Comparison, compare
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.results.regression import Regression
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, Summary, bullet, compose
from bayes_psmi.sensitivity.confounding import WITHHELD_E_VALUE, EValue
from bayes_psmi.sensitivity.finding import Finding
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.further import (
    by_column,
    hidden_levels,
    hides_regression,
    regression_columns,
)
from bayes_psmi.tables.long_view import LongView
from bayes_psmi.tables.printout import hidden_lines
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.term_balance import hidden_coefficients
from bayes_psmi.tables.view import View

GROUPS = ("secondary", "comparisons", "sensitivity", "subgroups", "regressions")


@dataclass(frozen=True)
class Answer:
    """What the library returned for a further analysis, and the warnings that it raised."""

    request: Further
    found: Any
    warnings: Sequence[Message]


def seed_of(result: Result) -> int | None:
    """None if nothing was drawn."""
    model = analysis_of(result).imputations.model
    return None if model is None else model.settings.random_seed


def comparison_of(result: Result, answers: Iterable[Answer]) -> Comparison | None:
    """The main result beside the alternative analyses that did not fail, if there are any."""
    others = {str(x.request.key): x.found for x in answers if isinstance(x.request, Alternative)}
    return compare({MAIN: result} | others) if others else None


def notes_of(found: Any) -> Sequence[Note]:
    """Those of a further analysis, which are printed with it."""
    if isinstance(found, Result):
        return sorted(analysis_of(found).notes, key=lambda note: not note.warning)
    return found._ordered_notes() if isinstance(found, Finding) else found._notes


@dataclass(frozen=True)
class Output:
    """It withholds just what the report does, so that neither can undo the other."""

    result: Result
    voice: Voice
    min_count: int | None
    reuse: Note | None = None
    """Why saved imputations were used or were not, if there were any."""
    simultaneous: bool = False

    @property
    def notes(self) -> Sequence[Note]:
        return notes_of(self.result)

    @property
    def _is_reused(self) -> bool:
        return self.reuse is not None and self.reuse.code == "imputations_reused"

    def _view(self, *columns: Column) -> View:
        return View.of(self.result, None, self.min_count, columns)

    def _summary(self) -> Summary:
        """Without the lines on the flow and the other outcomes, which are printed in full."""
        whole = compose(analysis_of(self.result), self.voice, hidden_lines(self._view()))
        checks = [line for line in whole.checks if line[0] not in ("Eligibility", "Outcomes")]
        return replace(whole, checks=checks)

    def result_text(self) -> str:
        """As ``print(result)``, but with every note: there is no ``result.notes`` to look in."""
        statement = self._summary()
        seed, notes = seed_of(self.result), list(statement.notes)
        if seed is not None:
            notes += self._said([say("To get the same draws again: {random_seed=x}.", x=seed)])
        if self.reuse is not None and self._is_reused:
            notes += self._said([self.reuse.message])
        parts = [self._flow_text(), _in_full(statement, notes), self._simultaneous_text()]
        return "\n\n".join(filter(None, parts))

    def _simultaneous_text(self) -> str:
        analysis, hidden = analysis_of(self.result), self._view().hidden_measures
        return simultaneous_text(analysis, hidden) if self.simultaneous else ""

    def _flow_text(self) -> str:
        if not (stages := self._stages()):
            return ""
        rows = [("Flow of participants", "excluded", "remaining")]
        for label, *counts in stages:
            excluded, remaining = (MASK if count == WITHHELD else count for count in counts)
            rows.append((f"  {printable(label)}", excluded, remaining))
        a, b, c = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [f"{x:{a}}  {y:>{b}}  {z:>{c}}" for x, y, z in rows]
        eligibility = analysis_of(self.result).study.eligibility
        if eligibility is not None and eligibility.deferred:
            first = printable(repr(eligibility.deferred[0]))
            lines.append(bullet("-", f"From {first} on, these are means over the imputations."))
        return "\n".join(lines)

    def _stages(self) -> Sequence[tuple[str, str, str]]:
        if analysis_of(self.result).study.eligibility is None:
            return []
        from bayes_psmi.reporting.flow import stages

        return stages(self._view())

    def further_texts(self, answers: Sequence[Answer]) -> Iterator[str]:
        """Each as the library prints it, under a rule. The alternatives share one table."""
        comparison = comparison_of(self.result, answers)
        for answer in answers:
            if not isinstance(answer.request, Alternative):
                yield f"\n{'-' * WIDTH}\n{self._answer_text(answer)}"
            elif comparison is not None:
                yield f"\n{'-' * WIDTH}\n{self._comparison_text(comparison)}"
                comparison = None

    def _comparison_text(self, comparison: Comparison) -> str:
        each = {name: replace(self, result=x) for name, x in comparison._results.items()}
        hidden = {name: shown._view().hidden_measures for name, shown in each.items()}
        own = (
            bullet("-", f"{name}: {self.voice.say(note.message)}")
            for name, shown in each.items()
            for note in shown.notes
            if not note.warning and note not in self.notes and note.code != "no_comparison"
        )
        return "\n".join([comparison._text(self.voice, hidden), *own])

    def _answer_text(self, answer: Answer) -> str:
        found = answer.found
        if isinstance(found, Result):
            other = replace(self, result=found)
            main, own = self._summary(), other._summary()
            checks = [x for x in own.checks if x not in main.checks]
            notes = [text for text in own.notes if text not in main.notes]
            parts = [_in_full(replace(own, checks=checks), notes), other._simultaneous_text()]
            text = "\n\n".join(filter(None, parts))
        elif isinstance(found, Regression):
            formula = fill(printable(answer.request.asked["formula"]), WIDTH)
            text = f"{formula}\n{found._text(self.voice, self._hides(found))}"
        elif isinstance(found, Subgroups):
            text = found._text(self.voice, hidden_levels(self._view(by_column(found)), found))
        elif self._hides(found):
            text = f"{found.title}\n\n{WITHHELD_E_VALUE}"
        else:
            text = found._text(self.voice)
        return text

    def as_json(self, answers: Sequence[Answer], failures: Sequence[Message]) -> str:
        view, comparison = self._view(), comparison_of(self.result, answers)
        study = view.study
        content = {
            "treatment": study.treatment,
            "treated": study.treated,
            "control": study.control,
            **treatment_settings(study.exposure),
            "confounders": study.confounders,
            "formula": study.formula,
            **sizes(study),
            **self._flow(),
            "imputations": len(self.result.imputations) if study.incomplete else 0,
            "random_seed": seed_of(self.result),
            "min_count": self.min_count,
            "reused": self._is_reused,
            "reuse": self.reuse and self._notes([self.reuse]),
            **self._estimated(),
            **{
                group: [self._answer(each) for each in answers if each.request.group == group]
                for group in GROUPS
            },
            "differences": self._notes(comparison._differences if comparison else ()),
            "failures": self._said(failures),
            "versions": view.analysis.versions,
        }
        return json.dumps(_plain(content), indent=2, allow_nan=False)

    def _estimated(self) -> dict[str, Any]:
        """What differs between the results from one set of imputations."""
        view = self._view()
        return {
            **view.study.arguments,
            **view.analysis.options.arguments,
            "weighting": None,
            **settings_of(view.analysis.options.weighting),
            **self._matched(),
            "outcome": view.study.outcome,
            "convergence": view.analysis.convergence.record(),
            "estimates": self._table(self.result.summary(), method=view.hidden_methods),
            **self._together(),
            **(treatment_settings(view.study.exposure) if long_estimator(view.analysis) else {}),
            "warnings": self._said(note.message for note in self.notes if note.warning),
            **self._notes(self.notes),
        }

    def _matched(self) -> dict[str, pd.DataFrame]:
        view = self._view()
        if "matched" not in (draws := view.analysis.draws):
            return {}
        counts = draws["matched"].values.reshape(-1, draws.sizes["arm"])
        columns = {"rows": view.sizes, "matched": counts.mean(axis=0)}
        columns |= {"fewest": counts.min(axis=0), "most": counts.max(axis=0)}
        table = pd.DataFrame(columns, draws.indexes["arm"])
        return {"matched": self._table(table, "Matched" in hidden_lines(view))}

    def _together(self) -> dict[str, pd.DataFrame]:
        tables = {}
        if treatment_settings(analysis_of(self.result).study.exposure):
            tables["joint_test"] = self.result.joint_test()
        if self.simultaneous:
            tables["simultaneous"] = self.result.summary(simultaneous=True)
        tables = {name: self._table(table) for name, table in tables.items()}
        if "model_coefficient" in self.result.draws:
            hides = isinstance(view := self._view(), LongView) and view.hides_model
            tables["model_coefficients"] = self._table(self.result.model_coefficients(), hides)
        return tables

    def _flow(self) -> dict[str, Any]:
        if (eligibility := analysis_of(self.result).study.eligibility) is None:
            return {"eligible": {}, "assessed": None, "flow": []}
        first, *later = self._stages()
        hidden = np.array([counts for _, *counts in later]) == WITHHELD
        flow = self.result.flow().astype(object).mask(hidden)
        return {
            "eligible": eligibility.criteria,
            "assessed": None if first[-1] == WITHHELD else eligibility.assessed,
            "flow": flow if self.min_count is None else flow.assign(withheld=hidden.any(axis=1)),
        }

    def _answer(self, answer: Answer) -> dict[str, Any]:
        found, fields = answer.found, dict(answer.request.asked)
        if isinstance(found, Result):
            return {"label": answer.request.key, **replace(self, result=found)._estimated()}
        if isinstance(found, Regression):
            fields |= {"exponentiate": found._exponentiate, "title": found._title}
            fields["estimates"] = self._table(found.summary(), self._hides(found))
        elif isinstance(found, Subgroups):
            fields |= self._subgroups(found)
        else:
            fields = {"analysis": answer.request.option, **fields, **self._finding(found)}
        return fields | {"warnings": self._said(answer.warnings), **self._notes(notes_of(found))}

    def _subgroups(self, groups: Subgroups) -> dict[str, Any]:
        view = self._view(by_column(groups))
        hidden = hidden_levels(view, groups)
        levels = [level for level, hide in zip(groups.levels, hidden, strict=True) if hide]
        hides_reference = any(hidden[groups._estimable[:1]])
        return {
            "score": groups.score,
            "title": groups.title,
            "verdict": groups._test if levels else groups.verdict,
            "differences": self._table(groups.differences(), hides_reference, level=levels),
            "interaction": self._table(groups.interaction()),
            "sample_size": self._table(groups.sample_size(), level=levels),
            "balance": self._table(groups.balance(), level=levels, term=hidden_coefficients(view)),
            "estimates": self._table(groups.summary(), level=levels),
        }

    def _finding(self, finding: Finding) -> dict[str, Any]:
        hides = self._hides(finding)
        verdict = WITHHELD_E_VALUE if hides else self.voice.say(finding._verdict)
        fields: dict[str, Any] = {"title": finding.title, "verdict": verdict}
        for name in ("sensitive", "estimate", "limit"):
            if hasattr(finding, name):
                fields[name] = None if hides else getattr(finding, name)
        if contrast := getattr(finding, "contrast", None):
            fields["contrast"] = contrast
        if hasattr(finding, "tipping_points"):
            fields["tipping_points"] = self._table(finding.tipping_points)
        return fields | {"estimates": self._table(finding.summary(), hides)}

    def _hides(self, found: Regression | Finding) -> bool:
        """Whether all of an analysis's figures are withheld."""
        if isinstance(found, Regression):
            return hides_regression(self._view(*regression_columns(found)), found)
        return isinstance(found, EValue) and self._view().few_outcomes

    def _table(self, table: pd.DataFrame, whole: bool = False, **labels: Any) -> pd.DataFrame:
        """Blank in the rows that have any of the ``labels`` in their index, or a hidden measure."""
        if self.min_count is None:
            return table
        hidden = np.full(len(table), whole)
        measures = set(map(measure_name, self._view().hidden_measures))
        for name, values in (labels | {"measure": measures}).items():
            if name in table.index.names:
                hidden |= table.index.isin(list(values), level=name)
        table = table.astype(object)
        table.iloc[hidden] = np.nan
        return table.assign(withheld=hidden)

    def _notes(self, notes: Sequence[Note]) -> dict[str, list[str]]:
        return {"notes": self._said(n.message for n in notes), "codes": [n.code for n in notes]}

    def _said(self, messages: Iterable[Message]) -> list[str]:
        return list(map(self.voice.say, messages))


def _in_full(summary: Summary, notes: Sequence[str]) -> str:
    """With these notes, however many they are."""
    bullets = "\n".join(bullet("-", text) for text in notes)
    return "\n\n".join(filter(None, [replace(summary, notes=[]).as_text().rstrip(), bullets]))


def _plain(value: Any) -> Any:
    """A table becomes its rows. JSON has no NaN or infinity, and no place for a date."""
    match value:
        case pd.DataFrame():
            return _plain(value.reset_index().to_dict("records"))
        case Mapping():
            return {name: _plain(each) for name, each in value.items()}
        case list() | tuple():
            return list(map(_plain, value))
        case np.number() | np.bool_():
            return _plain(value.item())
        case float():
            return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
