"""A result in words, composed once for the terminal and for notebooks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from html import escape
from textwrap import fill
from typing import Any

from bayes_psmi.checks.matching import matched_line
from bayes_psmi.checks.outcome import pooled_checks
from bayes_psmi.checks.weights import adjusting, mean_imbalance
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.formula.design import observed_rows
from bayes_psmi.messages import (
    Message,
    Voice,
    chained,
    counted,
    legible,
    listing,
    printable,
    say,
    voiced,
)
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.messages.prose import Names
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.digits import Digits
from bayes_psmi.results.longitudinal import (
    assumptions,
    complete_count,
    how_estimated,
    long_estimator,
    sequential_lines,
)
from bayes_psmi.results.together import joint_tests
from bayes_psmi.study.data import StudyData

WIDTH = 88
PYTHON = Voice()
FEW_VALUES = 5
"""A number with no more, such as a grade, is described by its levels."""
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


def compose(analysis: Analysis, voice: Voice = PYTHON, hidden: Collection[str] = ()) -> Summary:
    """``hidden`` names the measures, methods and checks whose figures are withheld."""
    imputations, options, notes = analysis.imputations, analysis.options, analysis.notes
    (rows, weighting, assumed, complete) = _particulars(analysis)
    study, summary = analysis.study, analysis.summary()
    treatment, main = printable(study.treatment), summary.loc["MIte"]
    subject = printable(study.kind.subject(Names(), options.horizon, options.start))
    subject += printable(f" ({study.label})") * (study.label is not None)
    method = f"No values needed imputing. The effect was estimated by {weighting}"
    if study.incomplete:
        method = (
            f"The effect was estimated by {weighting} in each of {len(imputations):,} imputations "
            "and then pooled (MIte)"
        )
    question = (
        f"Effect of {treatment}{legible(study.exposure.compared())}, "
        f"on {subject}, in {legible(analysis.population())} "
        f"({options.estimand}; {rows}). {method}, with {100 * options.ci_prob:g}% "
        "confidence intervals:"
    )
    digits = Digits.of([analysis])
    answer: Lines = [
        (study.kind.title(str(name)), MASK, "", "")
        if name in hidden
        else (
            study.kind.title(str(name)),
            *digits(study.kind, str(name)).figures(row),
            p_value_text(row["p_value"]),
        )
        for name, row in main.loc[study.printed].iterrows()
    ]
    warnings = [voice.say(note.message) for note in notes if note.warning]
    assumed += ["values missing at random"] * bool(study.incomplete)
    assumed[-1] = "and " * (len(assumed) > 1) + assumed[-1]
    verdict = f"No check failed. The result assumes {', '.join(assumed)}."
    if warnings:
        verdict = (
            f"Do not rely on this result before dealing with {counted(len(warnings), 'warning')}:"
        )
    lead = main.index[0]
    figures = digits(study.kind, lead).figures
    comparisons: Lines = [
        (name, MASK, "", "")
        if name in hidden
        else (name, *figures(summary.loc[name].loc[lead]), entry.remark.format(complete=complete))
        for name, entry in analysis.procedure.methods.items()
        if entry.compare is not None and (study.incomplete or name == "crude")
    ]
    return Summary(
        question,
        answer,
        verdict,
        warnings,
        f"Comparisons, not for reporting ({study.kind.title(lead)}):",
        comparisons,
        [
            (name, replace(voice, withholds=name in hidden).say(line))
            for name, line in (_study_lines(analysis) | check_lines(analysis, Names())).items()
        ],
        [voice.say(note.message) for note in notes if not note.warning],
    )


def _particulars(analysis: Analysis) -> tuple[str, str, list[str], str]:
    """In words: the cohort's size, the estimator, its assumptions, and the complete cases."""
    study, options, size = analysis.study, analysis.options, analysis.study.extent
    over_time = long_estimator(analysis)
    if study.eligibility is not None and study.eligibility.is_imputed:
        mean = mean_over_draws(analysis.draws, "size").sum()
        size = f"{mean:,.0f} {'people' if over_time else 'rows'} on average"
    if over_time:
        complete = f"{complete_count(over_time):,} of the people"
        return size, how_estimated(over_time), assumptions(over_time), complete
    weighting = options.estimator.adjective + options.adjustment.name
    weighting += " with censoring weights" * (options.censoring is not None)
    if options.estimator.has_outcome_model and "HR" in study.kind.measures:
        weighting += " (the hazard ratio by weighting alone)"
    assumed = ["no unmeasured confounding"]
    if study.kind.is_censored:
        given = "the dose" if study.exposure.is_quantity else "the arm"
        given += " and the terms of its model" * (options.censoring is not None)
        assumed.append(f"censoring that depends only on {given}")
    assumed += ["a curve of the right shape"] * study.exposure.is_quantity
    used = {study.treatment, study.outcome, *study.score_variables, *study.selecting}
    used |= analysis.estimator.columns.keys() & study.columns.keys()
    count = int(observed_rows(frozenset(used), study.columns)[study.certain].sum())
    return size, weighting, assumed, counted(count, "row")


def has_mean_sizes(study: StudyData) -> bool:
    """Whether who is in an arm differs between the imputations, so that its size is a mean."""
    is_imputed = study.eligibility is not None and study.eligibility.is_imputed
    return is_imputed or study.treatment in study.lacking


def _study_lines(analysis: Analysis) -> dict[str, Message]:
    """What else the study has, with how to get it."""
    study, lines = analysis.study, {}
    if (eligibility := study.eligibility) is not None:
        lines["Eligibility"] = say(
            "{left:figure|,.0f} of {n} met {criteria:text}{mean}{how}",
            left=analysis.flow()["remaining"].iloc[-1],
            n=eligibility.counted(eligibility.assessed),
            criteria=printable(legible(listing(eligibility.criteria))),
            mean=", on average over the imputations" * eligibility.is_imputed,
            how=voiced("; see result.flow()", command="; the report has the flow"),
        )
    own = study.label or study.outcome
    if others := [label for label in study.outcomes if label != own]:
        lines["Outcomes"] = say(
            "the study also has {others:text}; {how}",
            others=printable(legible(listing(others))),
            how=voiced(
                "see result.reestimate(outcome={x:text})",
                command="the report has them all",
                x=printable(legible(repr(others[0]))),
            ),
        )
    return lines


def _has_other_lines(study: StudyData) -> bool:
    """Whether the baseline table can have a line that is not a term of the score."""
    plain = {min(term.variables): term for term in study.design.terms if term.is_plain}
    for name in study.confounders:
        values = study.described(name).few_values
        has_levels = values is not None and 2 < values.size <= FEW_VALUES
        if name not in plain or (has_levels and len(plain[name].names) == 1):
            return True
    return False


def _arms_line(study: StudyData) -> Message:
    known = study.exposure.known_followers(study.counted).items()
    each = (
        say("{n:count} {arm:arm}{s}", n=x.sum(), arm=arm, s="s" * (arm == "control"))
        for arm, x in known
    )
    return say(
        "{each} as recorded, and {n:count} with the "
        "treatment imputed, so the arms' sizes are means over the imputations",
        each=chained(each, ", ", " and "),
        n=study.lacking[study.treatment],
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
        error *= not math.isnan(lead["estimate"])
        if line := chained([analysis.convergence.line(), error], ", "):
            lines["Imputation"] = line
    if over_time := long_estimator(analysis):
        return lines | sequential_lines(over_time, draws, names)

    def largest(values: Any, style: str, unit: str = "") -> Message:
        term = printable(names.coefficient(draws.indexes["balance_term"][values.argmax()]))
        size = format(values.max(), style)
        return say("{size:figure}{unit} ({term:text})", size=size, unit=unit, term=term)

    if (imbalance := mean_imbalance(draws)).size:
        # The baseline table has the confounders as they stand, which these terms need not be.
        others = " and their products" * analysis.options.adjustment.balances
        lines["Balance"] = say("in the score's terms{others}, ", others=others)
        lines["Balance"] += say(
            "largest {x} after {done} ", done=adjusting(draws), x=study.exposure.imbalance_name
        )
        lines["Balance"] += largest(imbalance, ".1f", "%")
        # Results saved by earlier releases have no distances.
        if "ks_distance" in draws:
            distance = largest(draws["ks_distance"].values, ".2f")
            lines["Balance"] += say(", largest Kolmogorov-Smirnov distance ") + distance
        lines["Balance"] += say(
            "; the baseline table compares untransformed columns and single levels, whose "
            "differences can be larger"
        ) * _has_other_lines(study)
    if len(study.exposure.contrasts) > 1 or study.exposure.is_quantity:
        lead, p = next(iter(joint_tests(analysis)["p_value"].items()))
        null = "a flat curve" if study.exposure.is_quantity else "no difference between the arms"
        words = say(
            "of {null}, {p:figure} ({x})",
            null=null,
            p=p_value_text(p),
            x=study.kind.title(str(lead)),
        )
        lines |= {} if math.isnan(p) else {"Joint test": words}
    if study.treatment in study.lacking and not study.exposure.is_quantity:
        lines["Arms"] = _arms_line(study)
    size, effective = (mean_over_draws(draws, name) for name in ("size", "effective_size"))
    arms = (say("{arm:arm}", arm=arm) for arm in study.exposure.arms)
    each = zip(size, effective, (f"{x}{'s' * (str(x) == 'control')}" for x in arms), strict=True)
    sizes = ", ".join(f"{e:,.0f} of {n:,.0f} {arm}" for n, e, arm in each)
    if "matched" in draws:
        lines["Matched"] = matched_line(draws)
    lines["Weights"] = say("effective sample size {sizes}", sizes=sizes)
    if not sampling.is_simple:
        df = f"; {sampling.design_df:,.0f} degrees of freedom" * math.isfinite(sampling.design_df)
        df += " in the rows with a weight" * (bool(df) and not sampling.counted.all())
        lines["Design"] = say("{design:text}", design=sampling.describe(names.column) + df)
    return lines | study.kind.check_lines(pooled_checks(study, draws), names)
