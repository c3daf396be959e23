"""Figures on one scale have the same decimals, wherever they are written."""

import re

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.messages.numbers import Decimals
from bayes_psmi.reporting.content import Table
from tests.reporting.reading import Content, words
from tests.reporting.results import from_frames


def row(estimate, lower, upper):
    return {"estimate": estimate, "lower": lower, "upper": upper}


def places(cells):
    return {len(x) for x in re.findall(r"\.(\d+)", " ".join(cells))}


@pytest.mark.parametrize(
    ("scale", "limits", "text"),
    [
        ("ratio", (2.248, 0.0843, 59.9827), "2.25 (0.08 to 59.98)"),
        ("ratio", (0.03, 0.0002, 4.4), "0.03 (<0.01 to 4.40)"),
        ("ratio", (31.0, 0.2, 4.4e9), "31.00 (0.20 to 4.40e+09)"),
        ("ratio", (1.0012, 0.9993, 1.0031), "1.0012 (0.9993 to 1.0031)"),
        ("risk", (-0.0001, -0.0363, 0.036), "0.000 (-0.036 to 0.036)"),
        ("risk", (0.00012, 0.00004, 0.0002), "0.00012 (0.00004 to 0.00020)"),
        ("", (-123.44, -200.1, -46.8), "-123 (-200 to -47)"),
        ("", (3.441, 2.448, 4.434), "3.44 (2.45 to 4.43)"),
        ("", (2e-12, 1e-12, 3.5e-12), "2.00e-12 (1.00e-12 to 3.50e-12)"),
        ("", (0.0123, np.nan, np.nan), "0.0123 (no interval)"),
        ("", (0.0, 0.0, 0.0), "0 (0 to 0)"),
        ("", (np.nan, np.nan, np.nan), "not computed"),
    ],
)
def test_the_decimals_suit_the_scale(scale, limits, text):
    assert Decimals.of([row(*limits)], scale).text(row(*limits)) == text


def test_no_interval_is_rounded_to_nothing_or_wrongly():
    rng = np.random.default_rng(1)
    for _ in range(2000):
        centre, half = rng.normal() * 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-6, 3)
        limits = row(centre, centre - half, centre + half)
        interval = Decimals.of([], digits=rng.integers(4)).cells(limits)[1]
        lower, upper = map(float, interval.split(" to "))
        assert lower < upper
        assert max(abs(lower - limits["lower"]), abs(upper - limits["upper"])) <= half


def test_digits_reaches_the_tables_sentences_and_plots():
    result = from_frames()
    further = [bp.e_value(result), bp.regress(result, "y ~ z + x1", exponentiate=True)]
    further.append(bp.compare({"A": result, "B": bp.estimate(result.imputations)}))
    content, ratio = Content(result, further, digits=4), result.summary().loc["MIte"].loc["RR"]
    for caption in ("Weighted logistic", "Effects in the alternative", "E-value"):
        rows = content.block(Table, caption).rows
        assert places(cell for each in rows for cell in each.cells[:2]) == {4}
    text = "{estimate:.4f} ({lower:.4f} to {upper:.4f})".format(**ratio)
    for caption in ("Estimates by method", "Effects in the alternative"):
        assert text in words(content.figure(caption))
    assert f"risk ratio of {ratio['estimate']:.4f}, an" in content.prose


@pytest.mark.parametrize("digits", [-1, 2.5, "2", True, 30])
def test_digits_must_be_a_few_decimals(digits, tmp_path):
    with pytest.raises(bp.InputError, match="digits"):
        bp.report(from_frames(), tmp_path / "report.html", digits=digits)
