"""A result in words, composed once for the terminal and for notebooks."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.checks.outcome import pooled_checks
from bayes_psmi.checks.weights import mean_imbalance
from bayes_psmi.effects.measures import MEASURES
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.methods import METHODS
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.messages import Message, Voice, chained, counted, legible, printable, say
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.messages.prose import Names
from bayes_psmi.results.analysis import Analysis

WIDTH = 88
PYTHON = Voice()
_SCREEN = 40
Lines = list[tuple[str, ...]]


@dataclass(frozen=True)
class Summary:
    question: str
    answer: Lines
    verdict: str
    warnings: list[str]
    comparison_title: str
    comparisons: Lines
    checks: Lines
    notes: list[str]

    def as_text(self) -> str:
        lines = [
            fill(self.question, WIDTH),
            "",
            *_aligned(self.answer),
            "",
            fill(self.verdict, WIDTH),
        ]
        lines += [bullet("!", text) for text in self.warnings]
        lines += ["", self.comparison_title, *_aligned(self.comparisons), ""]
        for name, text in self.checks:
            indents: dict[str, Any] = {
                "initial_indent": f"{name:13}",
                "subsequent_indent": " " * 13,
            }
            lines.append(fill(text, WIDTH, break_on_hyphens=False, **indents))
        lines += [""] * bool(self.notes)
        for shown, text in enumerate(self.notes):
            if "\n".join([*lines, bullet("-", text)]).count("\n") + 2 > _SCREEN:
                rest = counted(len(self.notes) - shown, "more note")
                lines.append(f"  - See result.notes for {rest}.")
                break
            lines.append(bullet("-", text))
        return "\n".join(lines)

    def as_html(self) -> str:
        return "".join(
            [
                f"<div><p>{escape(self.question)}</p>{_html_table(self.answer)}",
                f"<p><strong>{escape(self.verdict)}</strong></p>{_html_list(self.warnings)}",
                f"<p>{escape(self.comparison_title)}</p>{_html_table(self.comparisons)}",
                f"{_html_table(self.checks)}{_html_list(self.notes)}</div>",
            ]
        )


def bullet(mark: str, text: str) -> str:
    indents: dict[str, Any] = {"initial_indent": f"  {mark} ", "subsequent_indent": "    "}
    return fill(printable(text), WIDTH, break_on_hyphens=False, **indents)


def _aligned(rows: Lines) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    justify = (str.ljust, str.rjust, str.ljust, str.ljust)
    return [
        "  " + "  ".join(f(c, w) for f, c, w in zip(justify, row, widths, strict=True)).rstrip()
        for row in rows
    ]


def _html_table(rows: Lines) -> str:
    cells = ("".join(f'<td style="text-align:left">{escape(c)}</td>' for c in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def _html_list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def figures(row: Mapping[Any, float] | pd.Series) -> tuple[str, str]:
    """An estimate and its interval, with decimals that show the interval's width to 3 digits."""
    if math.isnan(row["estimate"]):
        return "-", "not computed"
    spread = min(
        row["upper"] - row["lower"],
        row["lower"] if row["upper"] > 10 * row["lower"] > 0 else math.inf,
    )
    size = spread if spread > 0 else abs(row["estimate"]) or 1.0
    places = max(0, 2 - math.floor(math.log10(size)))
    style = f".{places}f" if places <= 8 and abs(row["estimate"]) < 1e15 else ".3e"
    estimate, lower, upper = (format(row[name], style) for name in ("estimate", "lower", "upper"))
    return estimate, "no interval" if math.isnan(row["lower"]) else f"({lower} to {upper})"


def compose(analysis: Analysis, voice: Voice = PYTHON, hidden: Collection[str] = ()) -> Summary:
    """``hidden`` names the measures, methods and checks whose figures are withheld."""
    imputations, options, notes = analysis.imputations, analysis.options, analysis.notes
    study, summary = analysis.study, analysis.summary()
    treatment, main = printable(study.treatment), summary.loc["MIte"]
    subject = printable(study.kind.subject(Names(), options.horizon, options.start))
    weighting = options.estimator.adjective + options.adjustment.name
    weighting += " with censoring weights" * (options.censoring is not None)
    if options.estimator.has_outcome_model and "HR" in study.kind.measures:
        weighting += " (the hazard ratio by weighting alone)"
    method = f"No values needed imputing. The effect was estimated by {weighting}"
    if study.incomplete:
        method = (
            f"The effect was estimated by {weighting} in each of {len(imputations):,} imputations "
            "and then pooled (MIte)"
        )
    question = (
        f"Effect of {treatment} = {legible(repr(study.treated))}, compared with "
        f"{treatment} = {legible(repr(study.control))}, "
        f"on {subject}, in {ESTIMANDS[options.estimand].population} "
        f"({options.estimand}; {study.size:,} rows). {method}, with {100 * options.ci_prob:g}% "
        "confidence intervals:"
    )
    answer: Lines = [
        (study.kind.title(str(name)), MASK, "", "")
        if name in hidden
        else (study.kind.title(str(name)), *figures(row), p_value_text(row["p_value"]))
        for name, row in main.loc[list(study.kind.printed)].iterrows()
    ]
    warnings = [voice.say(note.message) for note in notes if note.warning]
    assumed = ["no unmeasured confounding"]
    if study.kind.is_censored:
        given = "the arm" + " and the terms of its model" * (options.censoring is not None)
        assumed.append(f"censoring that depends only on {given}")
    assumed += ["values missing at random"] * bool(study.incomplete)
    assumed[-1] = "and " * (len(assumed) > 1) + assumed[-1]
    verdict = f"No check failed. The result assumes {', '.join(assumed)}."
    if warnings:
        verdict = (
            f"Do not rely on this result before dealing with {counted(len(warnings), 'warning')}:"
        )
    lead, used = main.index[0], frozenset([study.treatment, study.outcome, *study.score_variables])
    used |= analysis.estimator.censoring_columns.keys() & study.columns.keys()
    complete = counted(int(observed_rows(used, study.columns)[study.sampling.counted].sum()), "row")
    comparisons: Lines = [
        (name, MASK, "", "")
        if name in hidden
        else (name, *figures(summary.loc[name].loc[lead]), entry.remark.format(complete=complete))
        for name, entry in METHODS.items()
        if entry.compare is not None and (study.incomplete or not entry.adjusts)
    ]
    return Summary(
        question,
        answer,
        verdict,
        warnings,
        f"Comparisons, not for reporting ({MEASURES[lead].title}):",
        comparisons,
        [
            (name, replace(voice, withholds=name in hidden).say(line))
            for name, line in check_lines(analysis, Names()).items()
        ],
        [voice.say(note.message) for note in notes if not note.warning],
    )


def check_lines(analysis: Analysis, names: Names) -> dict[str, Message]:
    """The figures of each check, by its heading."""
    study, draws, sampling = analysis.study, analysis.draws, analysis.study.sampling
    lines = {}
    if study.incomplete:
        main = analysis.summary().loc["MIte"]
        lead = main.iloc[main["estimate"].notna().argmax()]
        error = say(
            "Monte Carlo error {mcse:number|.2g}, fraction of missing information {fmi:number|.1%}",
            mcse=lead["mcse"],
            fmi=lead["fmi"],
        )
        lines["Imputation"] = chained([analysis.convergence.line(), error], ", ")

    def largest(values: Any, style: str, unit: str = "") -> Message:
        term = printable(names.coefficient(draws.indexes["balance_term"][values.argmax()]))
        size = format(values.max(), style)
        return say("{size:figure}{unit} ({term:text})", size=size, unit=unit, term=term)

    if (imbalance := mean_imbalance(draws)).size:
        # The baseline table has the confounders as they stand, which these terms need not be.
        others = " and their products" * analysis.options.adjustment.balances
        lines["Balance"] = say("in the score's terms{others}, ", others=others)
        lines["Balance"] += say("largest standardised difference after weighting ")
        lines["Balance"] += largest(imbalance, ".1f", "%")
        # Results saved by earlier releases have no distances.
        if "ks_distance" in draws:
            distance = largest(draws["ks_distance"].values, ".2f")
            lines["Balance"] += say(", largest Kolmogorov-Smirnov distance ") + distance
    size, effective = (mean_over_draws(draws, name) for name in ("size", "effective_size"))
    arms = zip(size, effective, ("treated", "controls"), strict=True)
    sizes = ", ".join(f"{e:,.0f} of {n:,.0f} {arm}" for n, e, arm in arms)
    lines["Weights"] = say("effective sample size {sizes}", sizes=sizes)
    if not sampling.is_simple:
        df = f"; {sampling.design_df:,.0f} degrees of freedom" * math.isfinite(sampling.design_df)
        df += " in the rows with a weight" * (bool(df) and not sampling.counted.all())
        lines["Design"] = say("{design:text}", design=sampling.describe(names.column) + df)
    return lines | study.kind.check_lines(pooled_checks(study, draws), names)
