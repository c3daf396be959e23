"""The package's warnings and notes, reworded for a reader who does not run the code."""

import re
from collections.abc import Mapping

import pandas as pd

from bayes_psmi.messages import listing
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.results.summary import figures, p_value_text
from bayes_psmi.tables.labels import Labels
from bayes_psmi.tables.view import View

MASK = "[withheld]"
_MORE_ADVICE = "The software's own output has further advice."
_QUOTED = r"""(?<![\w=\[])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_PHRASES = {
    r"See bp\.balance, and consider": "Consider",
    r"Look at bp\.plot_imputations": "Look at the plots of the imputed values",
    r"Refit with bp\.prior_sensitivity": "Impute again under other priors",
    r'estimand="ATO"': "overlap weights",
    r'weighting="entropy"': "entropy balancing",
    r'weighting="cbps"': "a covariate-balancing propensity score",
    r'score="within"': "fitting the weights within each level",
    r"Weight for it with censoring=\[.*\]": "Consider weighting for censoring",
    r"\bcensoring= changes": "weighting for censoring changes",
    r" Set your own with horizon=\.": "",
    r"truncate=([\d.]*\d)": r"capping the weights at their \1 quantile",
    r"tune=(\d+), thin=(\d+)": r"\1 iterations of warm-up and \2 iterations between draws",
    r"\bRaise tune\b": "Lengthen the warm-up",
    r"\bRaise draws\b": "Draw more imputations",
    r"\b(?:by|to) NaN\b": "with a missing value",
    r"\bmodel\.pymc\b": "the PyMC model",
    r"Left out by skip_rows": "Left out on request",
    r"\balpha = (?=[\d.]+, \d)": "the powers ",
    r"\balpha = ": "the power ",
    r"\bis 0 or 1\b": "is zero or one",
    r"\bESS\b": "effective sample size",
    r"\bKS distance\b": "Kolmogorov-Smirnov distance",
    r"\btwo_part_": "two-part ",
    r"\b(two)_(part)\b|\b(sinh)_(arcsinh)\b": r"\1\3-\2\4",
    r"\bnegative_binomial\b": "negative binomial",
    r", do not use that option: ": ", ",
    r"\bbernoulli\b": "Bernoulli",
}
_CODE = re.compile(r"\b(?:bp|result|pandas)\.\w|\b[a-z_]+=(?!=)|\w\[['\"]|\.astype|__name__")
_NUMBER = re.compile(r"(?<![\w.])(?:under |over )?-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?%?")
_NOT_A_COUNT_AFTER = re.compile(
    r"(?:R-hat is|R-hat up to|\(limit|delta|powers?(?: [\d.]+,)*|Pareto k above|Use at least"
    r"|No horizon was given, so it is|At the horizon of|a sampling weight of) $"
)
_NOT_A_COUNT_BEFORE = re.compile(
    r" (?:imputations|draws?|chains|iterations|decimals?|quantile|warnings?|missingness patterns"
    r"|of an SD|missing information|for \S+ \(limit|for the effect)\b"
)
_SINGULAR = re.compile(
    rf"{re.escape(MASK)} (?:(?:other|such|more|missing|treated|control) )*"
    r"(?:row|value|cell|cluster)\b"
)
"""A singular noun after a withheld count, which would show that the count is 1."""
_STAND_IN = 0xF0000
"""Private characters stand in for the user's own text while the rest is reworded."""


def relabelled(text: str, labels: Labels, others: Mapping[str, str] | None = None) -> str:
    """With labels in place of quoted columns, values and terms, and ``others`` replaced too."""
    protected, kept = _protect(text, labels, others or {})
    return protected.translate(kept)


def plain(text: str, view: View, others: Mapping[str, str] | None = None) -> str:
    """A text that holds no counts of rows, with labels and without code."""
    protected, kept = _protect(text, view.labels, others or {})
    return _plurals(_without_code(protected)).translate(kept)


def note(text: str, view: View, others: Mapping[str, str] | None = None) -> str:
    """A warning or a note, with labels and without code.

    Under ``min_count`` it loses every number that is not known to be harmless, since a large count
    or a percentage can give a small count away. A new message is therefore safe as it stands.
    """
    if not view.small:
        return plain(text, view, others)
    text = re.sub(rf"\brow (?:{_QUOTED}|\w*\(.*?\)(?=[,. ]))", f"row {MASK}", text)
    protected, kept = _protect(text, view.labels, others or {})
    masked = _SINGULAR.sub(r"\g<0>s", _plurals(_NUMBER.sub(_masked, _without_code(protected))))
    return masked.translate(kept)


def _masked(number: re.Match[str]) -> str:
    text = number.string
    harmless = _NOT_A_COUNT_AFTER.search(text, 0, number.start()) or _NOT_A_COUNT_BEFORE.match(
        text, number.end()
    )
    return number[0] if harmless else MASK


def _protect(text: str, labels: Labels, others: Mapping[str, str]) -> tuple[str, dict[int, str]]:
    swaps, kept = {**_swaps(labels), **others}, dict[int, str]()

    def stand_in(match: re.Match[str]) -> str:
        kept[key := _STAND_IN + len(kept)] = swaps.get(match[0], match[0])
        return chr(key)

    present = sorted((old for old in swaps if old in text), key=len, reverse=True)
    patterns = [rf"(?<![\w=\[]){re.escape(old)}(?!\w|\.\d)" for old in present]
    return re.sub("|".join([*patterns, _QUOTED]), stand_in, text), kept


def _swaps(labels: Labels) -> dict[str, str]:
    names = {**labels.coefficients, **labels.columns}
    swaps = {repr(name): f"'{text}'" for name, text in names.items() if text != name}
    kind = labels.study.kind
    if isinstance(kind, TimeToEvent):
        status, own = kind.column.name, labels.column(kind.column.name)
        for levels in filter(None, (kind.competing, [kind.censored_label])):
            words = [labels.values.get(status, {}).get(level, level) for level in levels]
            swaps[f"In {status!r}, {listing(levels, 12)}"] = f"In '{own}', {listing(words, 12)}"
    for name, column in labels.known.items():
        own = f"'{labels.column(name)}'"
        is_coded = name == labels.study.treatment or name in labels.values
        for level in map(column.label, column.few_values if is_coded else ()):  # type: ignore[arg-type]
            shown = f"'{labels.level(name, level)}'" if name in labels.values else repr(level)
            for form in ("{} is {}", "{} = {}", "In {}, {}"):
                swaps[form.format(repr(name), repr(level))] = form.format(own, shown)
    return swaps


def _without_code(text: str) -> str:
    """Advice that can only be put as code is for the analyst, who has it in the printed result."""
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
    kept = [sentence for sentence in others if not _CODE.search(sentence)]
    return " ".join([first, *kept, *[_MORE_ADVICE] * (kept != others)])


def _plurals(text: str) -> str:
    """Results saved by earlier releases have notes with an optional plural in brackets."""
    return re.sub(r"(?<![\d.,])(1 (?:[a-z-]+ ){0,2}[a-z-]+)\(s\)", r"\1", text).replace("(s)", "s")


def p_value_cell(p: float) -> str:
    """``0.032`` or ``< 0.001``, for a column that is headed "P value"."""
    return p_value_text(p).removeprefix("p ").removeprefix("= ")


def effect_cells(effect: pd.Series) -> list[str]:
    """The estimate, the interval and the p-value, from a row of a summary."""
    estimate, interval = figures(effect)
    return [estimate, interval.strip("()"), p_value_cell(effect["p_value"])]
