"""From a formula's right-hand side to terms.

formulaic expands the operators ``+ - : * ** /``. It is never asked to evaluate anything: each
factor is read as a syntax tree and matched against the closed set in ``expressions``.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.domain_column import counted_rows
from bayes_psmi.formula.expressions import UnsupportedTermError, called_name, translate
from bayes_psmi.formula.splines import BASES
from bayes_psmi.formula.terms import Factor, Indicators, Numeric, Term, plain_factor
from bayes_psmi.messages import InputError, message_of, refusal
from bayes_psmi.runtime.limits import check_limit

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`
      | \bQ\(\s*(?P<mark>["'])(?P<q>.*?)(?P=mark)\s*\)
      | (?P<literal>"(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*')
      | (?<![\w.])(?P<package>[^\W\d][\w.]*+)\s*:::?\s*(?=[\w.]+\s*\()
      | (?<![\w.])(?P<bare>[^\W\d][\w.]*+)(?!\s*(?:\(|=[^=]))""",
    re.VERBOSE,
)
# The packages of R whose functions have the same names and meanings here.
_PACKAGES = ("base", "stats", "splines")
_STAND_IN = re.compile(r"\bcolumn_(\d+)_")
_HIDDEN = re.compile(r"\b(column|literal)_(\d+)_")


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its factors call the columns ``column_0_``, ``column_1_``, and so on.

    Quoted text is ``literal_0_`` and so on, so that nothing in it is taken for an operator.
    """

    names: tuple[str, ...]
    products: tuple[tuple[str, ...], ...]
    literals: tuple[str, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that its terms use, in order of appearance."""
        used = {int(i) for parts in self.products for i in _STAND_IN.findall(" ".join(parts))}
        return tuple(self.names[i] for i in sorted(used))

    def terms(self, columns: Mapping[str, Column]) -> list[Term]:
        """Its terms, with levels and knots fixed from the observed values."""
        factors = {text: self._factor(text, columns) for parts in self.products for text in parts}
        present = {frozenset(), *map(frozenset, self.products)}
        terms = []
        for parts in self.products:
            coded = []
            for text in parts:
                factor = factors[text]
                # R's rule: a reference level is needed only if the rest of the product is a term.
                if isinstance(factor, Indicators) and frozenset(parts) - {text} in present:
                    factor = factor.only(slice(1, None))
                coded.append(factor)
            term = Term(tuple(coded))
            width = prod(len(factor.names) for factor in coded)
            check_limit("design columns", width, f"The term {term.label!r}", "Group its levels.")
            terms.append(term)
        return terms

    def _factor(self, text: str, columns: Mapping[str, Column]) -> Factor:
        hidden = {"column": self.names, "literal": self.literals}
        label = _HIDDEN.sub(lambda match: hidden[match[1]][int(match[2])], text)
        code = _HIDDEN.sub(lambda m: m[0] if m[1] == "column" else self.literals[int(m[2])], text)
        used = {match[0]: columns[self.names[int(match[1])]] for match in _STAND_IN.finditer(text)}
        try:
            if not used:
                raise UnsupportedTermError("it names no column")
            return _read_factor(ast.parse(code, mode="eval").body, label, used)
        except (UnsupportedTermError, SyntaxError, OverflowError) as error:
            raise refusal(
                "The term {label:column} cannot be used: {why}. You can also compute it as a "
                "column of its own, if its columns are complete.",
                label=label,
                why=message_of(error),
            ) from None


def _read_factor(node: ast.expr, label: str, used: Mapping[str, Column]) -> Factor:
    variables = frozenset(column.name for column in used.values())
    name = called_name(node)
    match node:
        case ast.Name(id=key):
            return plain_factor(used[key])
        case ast.Call(args=[ast.Name(id=key)], keywords=[]) if name in ("C", "factor"):
            return Indicators.of(used[key], label)
        case ast.Call() if name in ("C", "factor"):
            raise UnsupportedTermError(
                "C() takes one column and no options; the first category is the reference"
            )
        case ast.Call(args=[argument, *rest], keywords=keywords) if name and name in BASES:
            expression = translate(argument, used)
            seen = ~np.any([np.isnan(column.values) for column in used.values()], axis=0)
            seen &= np.all([counted_rows(column) for column in used.values()], axis=0)
            with np.errstate(all="ignore"):
                x = expression.evaluate({c.name: c.values[seen] for c in used.values()}, np)
            if np.ndim(x) != 1 or not x.size or not np.isfinite(x).all():
                raise UnsupportedTermError("its argument is not finite in every observed row")
            try:
                options = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                basis = BASES[name](x, *map(ast.literal_eval, rest), **options)
            except (TypeError, ValueError):
                raise UnsupportedTermError(
                    "its options must be plain numbers, as in bs(x, df=5, degree=3), "
                    "ns(x, knots=[40, 60]) or poly(x, 2)"
                ) from None
            return Numeric(label, variables, expression, basis)
    return Numeric(label, variables, translate(node, used))


def _has_bare_power(text: str) -> bool:
    """Whether there is an ``age**2`` or an ``age*age``, which a formula reads as ``age``."""
    try:
        nodes = [ast.parse(text.replace(":", "*").strip(), mode="eval").body]
    except (SyntaxError, ValueError, RecursionError):
        return False
    while nodes:
        if isinstance(node := nodes.pop(), ast.BinOp):
            repeats = isinstance(node.op, ast.Mult) and ast.dump(node.left) == ast.dump(node.right)
            if (repeats or isinstance(node.op, ast.Pow)) and not isinstance(node.left, ast.BinOp):
                return True
            nodes += [node.left, node.right]
    return False


def _canonical(literal: str) -> str:
    """Quoted text as Python prints it, so that a term's label does not depend on the quotes."""
    try:
        return repr(ast.literal_eval(literal))
    except (SyntaxError, ValueError):
        return literal


@lru_cache(maxsize=64)
def parse_formula(text: str) -> Formula:
    """Parse a right-hand side. Any column name can be written in backticks."""
    from formulaic.errors import FormulaicError

    from bayes_psmi.formula.expansion import expand

    names: dict[str, int] = {}
    literals: dict[str, int] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match["literal"]:
            return f"literal_{literals.setdefault(_canonical(match[0]), len(literals))}_"
        if match["package"] in _PACKAGES:
            return ""
        if match["package"]:
            raise refuse(
                f"the functions of R's package {match['package']!r} are not available. For a "
                "spline, write ns(age, df=3); anything else can be computed as a column first."
            )
        name = match["quoted"] or match["q"] or match["bare"]
        if name is None or match["bare"] in ("True", "False"):
            return match[0]
        return f"column_{names.setdefault(name, len(names))}_"

    def refuse(cause: str) -> InputError:
        return InputError(f"The formula {text!r} cannot be used: {cause}")

    # R writes powers with ^, which Python would read as a weakly binding exclusive or.
    safe = _TOKEN.sub(stand_in, text).replace("^", "**").strip().removeprefix("~")
    if "~" in safe or "|" in safe:
        raise refuse("give only the terms to the right of '~', without '|'.")
    if "::" in safe:
        raise refuse("it has '::'. Write a product with one colon, as in age:sex.")
    if re.search(r"\)\s*\*\*\s*\d\d", safe):
        raise refuse("it asks for interactions of order 10 or more.")
    if _has_bare_power(safe):
        raise refuse(
            "outside I(), a power or a product of a column with itself is just that column. "
            "Write a square as I(age**2)."
        )
    try:
        products = expand(safe)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError):
        raise refuse(
            "it is not valid. Join terms with '+', and put a name with spaces or symbols in "
            "backticks: 'age + `blood pressure`'. Or give a list of names."
        ) from None
    if ("1",) not in products:
        raise refuse("the model always has an intercept, so leave out '- 1' and '0 +'.")
    products.remove(("1",))
    check_limit("design columns", len(products), "The formula", "Use fewer terms.")
    return Formula(tuple(names), tuple(products), tuple(literals))
