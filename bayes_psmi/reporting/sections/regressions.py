"""The coefficients of each weighted regression."""

import re
from collections.abc import Iterator

from bayes_psmi.formula.design import INTERCEPT
from bayes_psmi.messages.numbers import Decimals, p_value_cell, sentence_case
from bayes_psmi.reporting.content import Block, Bullets
from bayes_psmi.reporting.further_words import regression_name
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.wording import note
from bayes_psmi.results.regression import Regression
from bayes_psmi.tables.further import hides_regression
from bayes_psmi.tables.journal_table import Row
from bayes_psmi.tables.small_counts import WITHHELD


def regressions(request: Request) -> Iterator[Block]:
    for fit in request.regressions:
        hidden, table = hides_regression(request, fit), fit.summary()
        effects, rows = dict(table.iterrows()), []
        decimals = Decimals.of(effects.values(), "ratio" * fit._exponentiate, request.digits)
        for term, row in effects.items():
            cells = (
                [WITHHELD] * 3 if hidden else [*decimals.cells(row), p_value_cell(row["p_value"])]
            )
            rows.append(Row(request.labels.coefficient(str(term)), cells))
        ratio = (fit._ratios or "").replace("ratios", "ratio")
        heading = sentence_case(ratio) if fit._exponentiate else "Coefficient"
        yield request.table(
            f"Weighted {regression_name(request, fit)}"
            + ", after matching" * (request.matched is not None),
            ["Term", heading, request.interval, "P value"],
            rows,
            " ".join(_scale(fit, list(table.index))),
        )
        terms = (re.sub(r"\[[^\]]*\]", "", str(name)) for name in table.index)
        words = {repr(term): f"'{request.labels.coefficient(term)}'" for term in terms}
        yield Bullets([note(each, request, words) for each in fit._notes])


def _scale(fit: Regression, terms: list[str]) -> Iterator[str]:
    yield "Each is for one unit of a quantity, or for a level against the level that is not listed."
    if not fit._exponentiate:
        if fit._ratios is not None:
            yield f"Coefficients are the logarithms of {fit._ratios}."
        return
    if any(":" in term for term in terms):
        yield f"That of a product is a ratio of {fit._ratios}."
    if INTERCEPT in terms:
        yield "The intercept is exponentiated too, but is not a ratio."
