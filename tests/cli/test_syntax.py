import shlex

import pytest

import bayes_psmi as bp
from bayes_psmi.cli import syntax
from bayes_psmi.cli.spelling import respell


def test_lists_split_at_commas_outside_brackets_and_backticks():
    given = ["age, mother's age,weight (kg, dressed)", "`a,b`,"]
    assert syntax.items(given) == ["age", "mother's age", "weight (kg, dressed)", "a,b"]


def test_missing_codes_are_for_all_columns_or_for_one():
    codes = syntax.missing_codes(["-99,?", "bmi=998,999", "bmi=`<=5`", "`a=b`=1"], None)
    assert codes == {None: ["-99", "?"], "bmi": ["998", "999", "<=5"], "a=b": ["1"]}


@pytest.mark.parametrize(("text", "decimal"), [("a=1,b=2", None), ("-9,a=1", None), ("99,9", ",")])
def test_missing_codes_that_could_mean_two_things_are_refused(text, decimal):
    with pytest.raises(bp.InputError, match="--na-values"):
        syntax.missing_codes([text], decimal)


def test_kept_values_take_the_forms_of_missing_codes():
    assert syntax.kept_values(["null", "region=NA"], None) == {None: ["null"], "region": ["NA"]}
    with pytest.raises(bp.InputError, match="--keep-values null --keep-values region=NA"):
        syntax.kept_values(["a=1,b=2"], None)


def test_priors_are_read_by_class_and_by_term():
    given = ["scales = HalfStudentT(nu=3, sigma=1)", "y ~ ns(age, df=3)=Normal(mu=-1e-1, sigma=2)"]
    assert syntax.priors(given) == bp.Priors(
        scales=bp.Prior("HalfStudentT", nu=3, sigma=1),
        terms={("y", "ns(age, df=3)"): bp.Prior("Normal", mu=-0.1, sigma=2)},
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["Normal(sigma=1)"], "cannot be read"),
        (["coefficients=Normal(0, 1)"], "cannot be read"),
        (["coefficients=Normal(sigma=print(1))"], "cannot be read"),
        (["coefficients=Normal(sigma=1+1)"], "cannot be read"),
        (["coefficients=Normal(sigma='1')"], "one finite number"),
        (["coefficient=Normal(sigma=1)"], "Did you mean 'coefficients'"),
        (["intercepts=Normal(sigma=1)", "intercepts=Normal(sigma=2)"], "twice"),
    ],
)
def test_a_prior_is_only_a_name_and_numbers(given, message):
    with pytest.raises(bp.InputError, match=message):
        syntax.priors(given)


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("say so: na_values={'bmi': [-1, 99.9]}.", "say so: --na-values bmi=-1,99.9."),
        ("Say which is treated: treated='arm B'.", "Say which is treated: --treated 'arm B'."),
        ('decimal="." or decimal=",".', "--decimal '.' or --decimal ','."),
        ("give delimiter=, or skip_rows=[2, 3].", "give --delimiter, or --skip-rows 2,3."),
        ("list them in na_values if", "list them in --na-values if"),
        ("keep it: keep_values={'g': ['null']}.", "keep it: --keep-values g=null."),
        (
            "pass detection_limits=['crp'] both to read_table and to the analysis.",
            "pass --detection-limits crp.",
        ),
        ("Try families={'x': 'ordinal'}.", "Try --families x=ordinal."),
        (
            "Use include_outcome=True. Or truncate=0.99.",
            "Use --include-outcome. Or --truncate 0.99.",
        ),
        ("The file's 'a draws=5' has ns(x, df=3)", "The file's 'a draws=5' has ns(x, df=3)"),
    ],
)
def test_messages_spell_options_as_they_are_typed(python, command):
    assert respell(python) == command


def test_a_suggested_option_can_be_pasted_into_a_shell():
    codes = {"weight, kg": ["don't know", "<=5", "$x"]}
    flag, word = shlex.split(respell(f"na_values={codes!r}"))
    assert (flag, syntax.missing_codes([word], None)) == ("--na-values", codes)
