"""Up to release 0.6.1, files kept only a note's text. This finds its fields, for the voices.

The expressions match the words of those releases, and are frozen with them.
Any number that is not known to be harmless becomes a figure, which ``min_count`` withholds.
"""

import ast
import re
from collections.abc import Iterator, Mapping

from bayes_psmi.messages.message import Field, Message, Part, Voiced
from bayes_psmi.messages.notes import Note

_FOR_THE_COMMAND = {
    r" both to read_table and to the analysis": "",
    r"See bp\.balance": "See the balance in the report",
    r"Look at bp\.plot_imputations": "Look at the imputed values in the report",
    r'Prior\("HalfNormal", sigma=1\)': "HalfNormal(sigma=1)",
    r"through terms=": "by giving priors= a SUBMODEL~TERM",
    r"convert it with pandas\.to_numeric": "leave it out of text_columns=",
    r"use an ordered Categorical": "give their order with levels=",
    r"make groups with pandas\.cut": "add a column of groups to the file",
    r"bp\.subgroups": "subgroups=",
    r"bp\.regress": "regressions=",
    r"bp\.(power_scaling|prior_sensitivity)": r"\1=True",
}
_FOR_A_READER = {
    r"See bp\.balance, and consider": "Consider",
    r"Look at bp\.plot_imputations": "Look at the plots of the imputed values",
    r"Refit with bp\.prior_sensitivity": "Impute again under other priors",
    r"Weight for it with censoring=\[.*\]": "Consider weighting for censoring",
    r"\bcensoring= changes": "weighting for censoring changes",
    r" Set your own with horizon=\.": "",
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
    r"(?<![\d.,])(1 (?:[a-z-]+ ){0,2}[a-z-]+)\(s\)": r"\1",
    r"\(s\)": "s",
}
_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_QUOTED = rf"(?<![\w=\[]){_STRING}(?!\w)"
_VALUE = (
    rf"""{_STRING}|\[(?:{_STRING}|[^\]'"])*\]|\{{(?:{_STRING}|[^}}'"])*\}}"""
    r"|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|True|False"
)
_NUMBER = r"(?<![\w.])(?:under |over )?-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?%?"
_NOUN = r"(?:(?:other|such|more|missing|treated|control) )*(?:row|value|cell|cluster)\b"
_FIELD = (
    rf"(?P<row>\brow (?:{_QUOTED}|\w*\(.*?\)(?=[,. ])))"
    rf"|(?P<column>{_QUOTED})"
    rf"|(?P<option>(?<![^\s(])[a-z_]+=(?!=)(?:{_VALUE})?|(?<!\S)[a-z]+(?:_[a-z]+)+(?=[ ,.]))"
    r"|(?P<code>\b(?:bp|result|pandas)\.\w|\b[a-z_]+=(?!=)|\w(?=\[['\"])|\.astype|__name__)"
    rf"|(?P<count>{_NUMBER} (?P<noun>{_NOUN}))"
    rf"|(?P<figure>{_NUMBER}|(?<!\w)(?:True|False)\b)"
)
_CODES = {
    "default_horizon": "No horizon was given",
    "not_converged": "The chains have not converged",
    "cluster_level_column": rf"{_STRING} is constant within the clusters, so",
}
"""How the notes begin that a report's methods text goes by."""
_BEFORE_A_LEVEL = re.compile(
    rf"(?:({_STRING}) (?:is|=) |In ({_STRING}), (?:(?:{_STRING}|[\d.]+)(?:, | and ))*)$"
)
_BEFORE_A_SETTING = re.compile(
    r"(?:R-hat is|R-hat up to|\(limit|delta|powers?(?: [\d.]+,)*|Pareto k above|Use at least"
    r"|No horizon was given, so it is|At the horizon of|a sampling weight of) $"
)
_AFTER_A_SETTING = re.compile(
    r" (?:imputations|draws?|chains|iterations|decimals?|quantile|warnings?|missingness patterns"
    r"|of an SD|missing information|for \S+ \(limit|for the effect)\b"
)


def note_from_text(text: str, warning: bool) -> Note:
    codes = (code for code, start in _CODES.items() if re.match(start, text))
    return Note(next(codes, "earlier_release"), parse_note(text), warning)


def parse_note(text: str) -> Message:
    """A message whose ``str`` is the text."""
    texts = (text, _reworded(text, _FOR_THE_COMMAND), _reworded(text, _FOR_A_READER))
    python, command, reader = (Message.of(_parts(each)) for each in texts)
    return python if python == command == reader else Message((Voiced(python, command, reader),))


def _reworded(text: str, phrases: Mapping[str, str]) -> str:
    """What stands in quotes is the user's own, whatever it looks like."""
    for pattern, words in phrases.items():
        quoted = [range(*match.span()) for match in re.finditer(_QUOTED, text)]
        for match in reversed(list(re.finditer(pattern, text))):
            if not any(match.start() in span for span in quoted):
                text = text[: match.start()] + match.expand(words) + text[match.end() :]
    return text


def _parts(text: str) -> Iterator[Part]:
    end = 0
    for match in re.finditer(_FIELD, text):
        yield text[end : match.start()]
        yield _field(str(match.lastgroup), match)
        end = match.end()
    yield text[end:]


def _field(kind: str, match: re.Match[str]) -> Part:
    text, before = match[0], match.string[: match.start()]
    if kind == "code":
        return Voiced(Message((text,)), Message((text,)), None)
    if kind in ("column", "figure") and (named := _BEFORE_A_LEVEL.search(before)):
        # A number here may yet be a count, so it stays a figure, which is about that column.
        kind = "figure" if re.fullmatch(_NUMBER, text) else "level"
        return Field(kind, text, _unquoted(named[1] or named[2]))
    if kind == "figure" and (
        text.isalpha()
        or _BEFORE_A_SETTING.search(before)
        or _AFTER_A_SETTING.match(match.string, match.end())
    ):
        kind = "number"
    if kind == "column":
        return Field(kind, text, _unquoted(text))
    about = {"option": text.partition("=")[0], "count": match["noun"]}
    return Field(kind, text, about.get(kind, ""))


def _unquoted(text: str) -> str:
    try:
        return str(ast.literal_eval(text))
    except (SyntaxError, ValueError):
        return text
