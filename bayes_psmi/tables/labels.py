"""What columns, their values and the score's terms are called in tables, plots and prose."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.estimation.balance_terms import balance_design
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.longitudinal.draws import balance_terms
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.options import Options
from bayes_psmi.formula.design import INTERCEPT, Design
from bayes_psmi.formula.expressions import Variable
from bayes_psmi.formula.terms import Centred, Factor, Indicators, Numeric, Term
from bayes_psmi.messages import InputError, listing, phrases, refusal, say, suggestion
from bayes_psmi.messages.prose import Names
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.tables.history_labels import add_histories
from bayes_psmi.tables.levels import Levels

GivenLabels = Mapping[str, str | Mapping[Any, str] | tuple[str, Mapping[Any, str]]]

_EXAMPLE = '{"age": "Age (years)", "sex": ("Sex", {0: "Male", 1: "Female"})}'
_FORMS = say("as in {labels=example:text}", example=_EXAMPLE)
_BASES = {
    "ns": "natural cubic spline",
    "bs": "B-spline",
    "cr": "cubic regression spline",
    "poly": "polynomial",
}
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[^\W\d][\w.]*(?![\w.(]|=[^=])""")
_FACTOR = re.compile(r"(?:`[^`]*`|\[[^\]]*\]|\([^)]*\)|[^:])+")
_ANSWERS = {"no", "yes", "false", "true", "0", "1"}


@dataclass(frozen=True, eq=False)
class Labels(Names):
    """``columns`` has the label of every column, and ``values`` those given for its values.

    ``known`` holds the study's columns, and any others that are shown.
    """

    study: StudyData
    options: Options
    known: Mapping[str, Column]
    columns: Mapping[str, str]
    values: Mapping[str, Mapping[Any, str]]
    digits: int | None = None

    @classmethod
    def of(
        cls, estimator: Estimator, given: GivenLabels | None, others: Sequence[Column] = ()
    ) -> "Labels":
        """The user's labels, then those of the file that was read, then the names themselves."""
        study = estimator.study
        known = {**estimator.censoring_columns, **{c.name: c for c in others}}
        known |= study.columns
        if isinstance(estimator, LongEstimator):
            known = estimator.columns | known
        names = [
            *known,
            *filter(None, [*study.sampling.arguments.values(), study.arguments["entry"]]),
            *(study.eligibility.named if study.eligibility else ()),
        ]
        if not isinstance(given, Mapping | None):
            raise InputError(f"labels must be a dictionary, {_FORMS}.")
        table = study.table.shared
        stored = table.attrs.get("bayes_psmi", {}).get("variable_labels", {})
        columns = {name: str(stored.get(name) or "").strip() or name for name in names}
        # A column that only a secondary outcome uses goes by that outcome's label.
        owners = Counter(kind.column.name for kind in study.outcomes.values())
        for label, kind in study.secondary.items():
            if owners[name := kind.column.name] == 1 and columns.get(name) == name:
                columns[name] = label
        values = {}
        for name, entry in (given or {}).items():
            if name not in table.columns:
                raise InputError(
                    f"labels names {name!r}, which is not a column of the data. "
                    f"{suggestion(name, table.columns)}"
                )
            text, levels = _parts(name, entry)
            if name in columns:
                columns[name] = text or columns[name]
                if levels and name in known:
                    values[name] = _value_labels(known[name], levels)
        uses = Counter(columns.values())
        distinct = {
            name: text if uses[text] == 1 or text == name else f"{text} ({name})"
            for name, text in columns.items()
        }
        if isinstance(estimator, LongEstimator):
            add_histories(estimator, known, distinct, values)
        return cls(study, estimator.options, known, distinct, values)

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def level(self, name: str, level: Any) -> str:
        """The label of a value as the user's table spells it."""
        return self.values.get(name, {}).get(level, str(level))

    def ratio(self, value: float) -> str:
        return super().ratio(value) if self.digits is None else f"{value:.{self.digits}f}"

    def code(self, name: str, code: float) -> str:
        """The label of a value as its ``Column`` codes it."""
        return self.level(name, self.known[name].label(code))

    def equals(self, name: str, code: float) -> str:
        """``Sex = Female`` for a table or a plot, or the level alone if that says it all."""
        column, level = self.column(name), self.code(name, code)
        is_status = name == self.study.outcome and bool(self.study.kind.statuses)
        is_plain = phrases.mentions(level, column) or (is_status and name in self.values)
        return level if is_plain and phrases.is_named(level) else f"{column} = {level}"

    def running(self, label: str) -> str:
        return label if label in self.columns else phrases.running(label)

    def outcome(self, name: str, level: Any) -> str:
        if name == self.study.outcome and level == self.study.kind.event and self.study.label:
            return phrases.running(self.study.label)
        return (
            self.noun(name) if level is None else self.levels(name).event(self.level(name, level))
        )

    def on_scale(self, name: str, span: str) -> str:
        words = self.noun(name)
        if re.fullmatch(r"age|time|day|week|month|year", words, re.IGNORECASE):
            return f"{words} {span}"
        if re.match(r"age\b", words) and (unit := phrases.time_unit(words[3:])):
            return f"age {span} {unit}s"
        return f"time {span} ({words})"

    def levels(self, name: str) -> Levels:
        column = self.known[name]
        codes = () if column.few_values is None else column.few_values
        levels = [self.code(name, code) for code in codes]
        return Levels(self.noun(name), levels, is_labelled=self.column(name) != name)

    def having(self, name: str, code: float) -> str:
        """What follows "those with": ``no diabetes``, or ``sex recorded as female``."""
        return self.levels(name).having(self.code(name, code))

    @cached_property
    def in_sentences(self) -> "Labels":
        """The same, with each column as it stands inside a sentence."""
        return replace(self, columns={name: self.noun(name) for name in self.columns})

    @property
    def of_whole(self) -> "Labels":
        """The same, for the study with its primary outcome."""
        whole = self.study.whole
        return replace(self, study=whole, known={**self.known, **whole.columns})

    def condition(self, text: str) -> str:
        """``age ≥ 18``, from a condition as it was given."""
        signs = {">=": "≥", "<=": "≤", "!=": "≠", "==": "="}
        spelled = re.sub(
            r"""'[^']*'|"[^"]*"|`[^`]*`|[<>!=]=""", lambda m: signs.get(m[0], m[0]), text
        )
        spelled = re.sub(r"\b(observed|missing)\((`[^`]*`|[\w.]+)\)", r"\2 \1", spelled)
        return self.in_sentences.within(spelled)

    def is_answer(self, name: str, code: float) -> bool:
        """Whether a value is a bare yes or no, which says nothing without its column's label."""
        return self.code(name, code).casefold() in _ANSWERS

    @property
    def subject(self) -> str:
        """What the effect is on, such as "the mean of Weight (kg)"."""
        return self.study.kind.subject(self, self.options.horizon, self.options.start)

    def within(self, code: str) -> str:
        """Part of a formula, or a condition, with labels in place of the columns' names."""

        def swap(match: re.Match[str]) -> str:
            name = match[0].strip("`")
            return self.column(name) if name in self.columns else match[0]

        return _NAME.sub(swap, code)

    def term(self, term: Term) -> str:
        """A whole term in words, such as "a B-spline of Age with 4 degrees of freedom"."""
        return " \N{MULTIPLICATION SIGN} ".join(map(self.in_sentences._factor, term.factors))

    @cached_property
    def design(self) -> Design:
        """The score's terms, and the others whose balance is judged under this weighting."""
        if isinstance(self.study, LongData):
            return balance_terms(self.study).design
        return balance_design(self.study, self.options.adjustment)

    @cached_property
    def coefficients(self) -> dict[str, str]:
        """The label of each column of ``design``."""
        found = {INTERCEPT: "Intercept"}
        for term in self.design.terms:
            each = (zip(f.names, self._factor_columns(f), strict=True) for f in term.factors)
            for parts in product(*each):
                names, texts = zip(*parts, strict=True)
                found[":".join(names)] = " \N{MULTIPLICATION SIGN} ".join(texts)
        return found

    def coefficient(self, name: str) -> str:
        """The label of a coefficient of any regression, from its name alone."""
        factors = [name] if name in self.coefficients else _FACTOR.findall(name)
        return " \N{MULTIPLICATION SIGN} ".join(
            self.coefficients.get(factor) or self._main_effects.get(factor) or self._spelled(factor)
            for factor in factors
        )

    def _spelled(self, factor: str) -> str:
        if factor in self.columns:
            return self.columns[factor]
        curve = re.fullmatch(r"(\w+)\((`[^`]*`|[\w.]+)(?:,.*)?\)\[(\d+)\]", factor)
        if curve and curve[1] in _BASES:
            return _basis_term(_BASES[curve[1]], self.within(curve[2]), int(curve[3]))
        if plain := re.fullmatch(r"C\((`[^`]*`|[\w.]+)\)", factor):
            return self.within(plain[1])
        return self._arithmetic(factor)

    def _arithmetic(self, label: str) -> str:
        code = re.sub(r"\bnp\.", "", label).replace(" ** ", "^").replace("**", "^")
        return self.within(code.removeprefix("I") if code.startswith("I(") else code)

    @cached_property
    def _main_effects(self) -> dict[str, str]:
        found = {}
        for name, column in self.known.items():
            codes = np.array([]) if column.few_values is None else column.few_values
            for spelled in (name, f"`{name}`"):
                if codes.size == 2 and np.ptp(codes) == 1:
                    found[spelled] = self.equals(name, codes[1])
                for factor, code in product((spelled, f"C({spelled})"), codes):
                    found[f"{factor}[{column.label(code)}]"] = self.equals(name, code)
        return found

    def _basis(self, factor: Factor) -> tuple[str, str] | None:
        """The kind of curve and what it is a curve of, if the factor is one of a plain column."""
        if not isinstance(factor, Numeric) or not isinstance(factor.expression, Variable):
            return None
        kind = _BASES.get(factor.label.partition("(")[0]) if factor.basis is not None else None
        return None if kind is None else (kind, self.column(factor.expression.name))

    def _factor(self, factor: Factor) -> str:
        if isinstance(factor, Centred):
            return self._factor(factor.factor)
        if isinstance(factor, Indicators):
            return self.column(factor.variable)
        if basis := self._basis(factor):
            return f"a {basis[0]} of {basis[1]} with {len(factor.names)} degrees of freedom"
        if factor.basis is None and isinstance(factor.expression, Variable):
            return self.column(factor.expression.name)
        return self._arithmetic(factor.label)

    def _factor_columns(self, factor: Factor) -> Sequence[str]:
        if isinstance(factor, Centred):
            return self._factor_columns(factor.factor)
        if isinstance(factor, Indicators):
            return [self.equals(factor.variable, code) for code in factor.codes]
        if Term((factor,)).is_plain and (name := min(factor.variables)) in self.values:
            codes = np.unique(self.known[name].observed)
            # One unit of such a number is the step from its first level to its second.
            if codes.size == 2 and np.ptp(codes) == 1:
                return [self.equals(name, codes[1])]
        numbers = range(1, len(factor.names) + 1)
        if basis := self._basis(factor):
            return [_basis_term(*basis, k) for k in numbers]
        return [self._factor(factor) + f", term {k}" * (len(numbers) > 1) for k in numbers]


def _basis_term(kind: str, column: str, number: int) -> str:
    return f"{column}, {kind.split()[-1]} term {number}"


def names_in(coefficient: str) -> list[str]:
    """All that could be the name of a column in that of a coefficient."""
    bare = re.sub(r"(`[^`]*`)|\[[^\]]*\]", r"\1", coefficient)
    return [*_FACTOR.findall(bare), *(name.strip("`") for name in _NAME.findall(bare))]


def _parts(name: str, entry: Any) -> tuple[str | None, Mapping[Any, str]]:
    text: str | None
    match entry:
        case str():
            text, levels = entry, {}
        case Mapping():
            text, levels = None, dict(entry)
        case (str(), Mapping()):
            text, levels = entry
        case _:
            raise InputError(
                f"labels[{name!r}] must be a label, value labels, or a pair of both, {_FORMS}."
            )
    texts = [*levels.values(), *([] if text is None else [text])]
    if not all(isinstance(each, str) and each.strip() for each in texts):
        fault = "Each label in labels[{name!r}] must be some text, {forms}."
        raise refusal(fault, name=name, forms=_FORMS)
    return text, levels


def _value_labels(column: Column, given: Mapping[Any, str]) -> dict[Any, str]:
    """A key may also spell its value, as the keys of a TOML or JSON file must."""
    codes = () if column.few_values is None else column.few_values
    levels = [column.label(code) for code in codes]
    keys = {level: level if level in given else str(level) for level in levels}
    found = {level: given[key] for level, key in keys.items() if key in given}
    unlabelled = [level for level in levels if level not in found]
    # A codebook may list values that this cohort lacks. Beside an unlabelled value, it is a slip.
    strays = [key for key in given if key not in keys.values()]
    if not found or (strays and unlabelled):
        known = f"Its values are {listing(levels)}" if levels else "It is a numeric variable"
        raise InputError(
            f"labels[{column.name!r}] has a label for {listing(strays)}, which the column never "
            f"holds. {known}."
        )
    if unlabelled and column.levels is None:
        raise InputError(
            f"labels[{column.name!r}] has no label for {listing(unlabelled)}. Label every value of "
            "a numeric column, or none."
        )
    if len({found.get(level, str(level)) for level in levels}) < len(levels):
        raise InputError(
            f"labels[{column.name!r}] gives two values the same label. Labels do not merge "
            "levels: recode the column before the analysis."
        )
    return found
