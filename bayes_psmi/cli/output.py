"""A result and its further analyses, as text for the terminal and as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.cli.further import Further
from bayes_psmi.cli.spelling import Spelling
from bayes_psmi.messages import Message, printable
from bayes_psmi.results.regression import Regression
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.results.summary import WIDTH, bullet, compose
from bayes_psmi.subgroup_analysis.subgroups import Subgroups

GROUPS = ("sensitivity", "subgroups", "regressions")


@dataclass(frozen=True)
class Answer:
    """What the library returned for a further analysis, and the warnings that it raised."""

    request: Further
    found: Any
    warnings: Sequence[str]


def seed_of(result: Result) -> int | None:
    """None if nothing was drawn."""
    model = analysis_of(result).imputations.model
    return None if model is None else model.settings.random_seed


def result_text(result: Result, spell: Spelling) -> str:
    """As ``print(result)``, but with every note: there is no ``result.notes`` to look in."""
    statement = compose(analysis_of(result))
    main = replace(statement, warnings=list(map(spell, statement.warnings)), notes=[])
    notes = list(statement.notes)
    if (seed := seed_of(result)) is not None:
        notes.append(f"To get the same draws again: random_seed={seed}.")
    bullets = [bullet("-", spell(text)) for text in notes]
    return "\n\n".join(filter(None, [main.as_text(), "\n".join(bullets)]))


def answer_text(answer: Answer, spell: Spelling) -> str:
    """As the library prints it, under a rule, with its remedies respelled."""
    found = answer.found
    if isinstance(found, Regression):
        formula = fill(printable(answer.request.asked["formula"]), WIDTH)
        text = f"{formula}\n{replace(found, notes=list(map(spell, found.notes)))}"
    else:
        notes = tuple(replace(note, message=Message((spell(note.text),))) for note in found._notes)
        verdict = {} if isinstance(found, Subgroups) else {"verdict": spell(found.verdict)}
        text = str(replace(found, _notes=notes, **verdict))
    return f"\n{'-' * WIDTH}\n{text}"


def as_json(
    result: Result, answers: Sequence[Answer], failures: Sequence[str], spell: Spelling
) -> str:
    analysis = analysis_of(result)
    study = analysis.study
    content = {
        "treatment": study.treatment,
        "treated": study.treated,
        "control": study.control,
        "outcome": study.outcome,
        **study.arguments,
        "confounders": study.confounders,
        "formula": study.formula,
        **analysis.options.arguments,
        "rows": study.rows,
        "imputations": len(result.imputations) if study.incomplete else 0,
        "random_seed": seed_of(result),
        "estimates": result.summary(),
        "warnings": list(map(spell, result.warnings)),
        "notes": list(map(spell, result.notes)),
        **{
            group: [_answer_fields(each, spell) for each in answers if each.request.group == group]
            for group in GROUPS
        },
        "failures": list(map(spell, failures)),
        "versions": analysis.versions,
    }
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _answer_fields(answer: Answer, spell: Spelling) -> dict[str, Any]:
    found, fields = answer.found, dict(answer.request.asked)
    if isinstance(found, Regression):
        fields = {**fields, "exponentiate": found._exponentiate, "title": found._title}
    elif isinstance(found, Subgroups):
        fields |= {"score": found.score, "title": found.title, "verdict": found.verdict}
        tables = ("differences", "interaction", "sample_size", "balance")
        fields |= {name: getattr(found, name)() for name in tables}
    else:
        fields = {"analysis": answer.request.option, **fields, "title": found.title}
        fields["verdict"] = spell(found.verdict)
        own = ("sensitive", "tipping_points", "estimate", "limit")
        fields |= {name: getattr(found, name) for name in own if hasattr(found, name)}
    return fields | {
        "estimates": found.summary(),
        "warnings": list(map(spell, answer.warnings)),
        "notes": list(map(spell, found.notes)),
    }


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
