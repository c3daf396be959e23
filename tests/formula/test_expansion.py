import subprocess
import sys

import pytest
from formulaic.parser import DefaultFormulaParser

import bayes_psmi as bp
from bayes_psmi.formula.expansion import expand
from bayes_psmi.formula.parser import parse_formula
from tests.cohorts import paper_cohort

NAMES = [f"x{i}" for i in range(60)]
SUM = f"({' + '.join(NAMES)})"


@pytest.mark.parametrize(
    "formula",
    [
        "*".join(NAMES[:22]),
        f"{SUM}**5",
        f"{SUM}:{SUM}:{SUM}",
        f"({SUM}^2)^2",
        "(a + b)**(999999999)",
    ],
    ids=["product", "power", "interaction", "nested", "order"],
)
def test_a_formula_that_outgrows_the_limit_is_refused_before_it_is_expanded(formula):
    with pytest.raises(bp.InputError, match="too many terms; the limit is 2,000"):
        parse_formula(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "(a + b + c + d)**3 - a:b",
        "(c + a:b + b)**4",
        "a*b*c + d/(a + b)",
        "(a + b)**1",
        "a - b + b",
        "(a + b) %in% c",
    ],
)
def test_the_terms_and_their_order_are_formulaics(formula):
    terms = DefaultFormulaParser().get_terms(formula).root
    assert expand(formula) == [tuple(factor.expr for factor in term.factors) for term in terms]


def test_a_high_power_within_the_limit_is_expanded():
    assert len(parse_formula(f"({' + '.join(NAMES[:10])})**9").products) == 2**10 - 2


def test_a_function_may_be_named_with_its_r_package():
    data = paper_cohort()
    named = bp.Study(data, "z", "y", "x3:splines::ns(x1, 3) + stats::poly(x2, 2)")
    assert named.terms == bp.Study(data, "z", "y", "x3:ns(x1, 3) + poly(x2, 2)").terms


@pytest.mark.parametrize(
    ("formula", "message"), [("rms::rcs(age, 4)", "package 'rms'"), ("age::sex", "one colon")]
)
def test_any_other_double_colon_gets_true_advice(formula, message):
    with pytest.raises(bp.InputError, match=message):
        parse_formula(formula)


def test_without_formulaic_only_a_formula_is_lost():
    script = """
import sys
sys.modules["formulaic"] = None
import bayes_psmi as bp
print(bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "sex"]).terms)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "['age', 'sex']\n", done.stderr
