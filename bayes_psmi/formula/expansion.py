"""formulaic's expansion of ``+ - : * ** /``, stopped as soon as it outgrows the limit."""

from functools import partial
from itertools import product
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from bayes_psmi.messages import InputError
from bayes_psmi.runtime.limits import LIMITS

# Most products of two terms may be repeats, as in a power, so the work has a limit of its own.
_MOST_PRODUCTS = 200_000


def expand(text: str) -> list[tuple[str, ...]]:
    """The factors of each term of a right-hand side. The intercept is ``("1",)``."""
    parsed: Any = DefaultFormulaParser(operator_resolver=_BoundedOperators()).get_terms(text)
    return [tuple(factor.expr for factor in term.factors) for term in parsed.root]


def _too_large() -> InputError:
    return InputError(
        f"The formula expands to too many terms; the limit is {LIMITS['design columns']:,} design "
        "columns. Joining columns with '*' asks for every product of them. Join them with '+', "
        "or write (a + b + c)**2 for the products of pairs."
    )


class _BoundedOperators(DefaultOperatorResolver):
    """The usual operators, which count their work before they do it."""

    products = 0

    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                usual.symbol,
                arity=2,
                precedence=usual.precedence,
                associativity=usual.associativity,
                to_terms=partial(self._apply, usual),
            )
            if usual.arity == 2 and not usual.structural
            else usual
            for usual in super().operators
        ]

    def _apply(self, usual: Operator, left: Any, right: Any) -> Any:
        if usual.symbol in ("**", "^"):
            return self._power(left, right)
        if usual.symbol in ("*", ":"):
            self._count(left, right)
        return _bounded(usual.to_terms(left, right))

    def _power(self, base: Any, exponent: Any) -> Any:
        """One factor at a time, since formulaic would first list all ``n**k`` ordered products."""
        (order,) = (int(str(term)) for term in exponent)
        terms = base
        for _ in range(order - 1):
            self._count(terms, base)
            terms = _bounded(OrderedSet(a * b for a, b in product(terms, base)))
        return terms

    def _count(self, left: Any, right: Any) -> None:
        self.products += max(len(left) * len(right), 1)
        if self.products > _MOST_PRODUCTS:
            raise _too_large()


def _bounded(terms: Any) -> Any:
    # A part may pass the limit a little, because '-' can still take terms away.
    if len(terms) > 2 * LIMITS["design columns"]:
        raise _too_large()
    return terms
