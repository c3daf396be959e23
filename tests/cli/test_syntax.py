import ast
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import bayes_psmi as bp
from bayes_psmi.cli import syntax
from bayes_psmi.cli.flags import from_flags
from bayes_psmi.cli.options import OPTIONS
from bayes_psmi.cli.priors import read_priors
from bayes_psmi.cli.spelling import Flags, Keys
from bayes_psmi.messages import mention, say, voiced


def parsed(name, given, decimal=None):
    return from_flags({name: given, "decimal": decimal})[name]


def test_lists_split_at_commas_outside_brackets_and_backticks():
    given = ["age, mother's age,weight (kg, dressed)", "`a,b`,"]
    assert syntax.items(given) == ["age", "mother's age", "weight (kg, dressed)", "a,b"]


def test_missing_codes_are_for_all_columns_or_for_one():
    codes = parsed("na_values", ["-99,?", "bmi=998,999", "bmi=`<=5`", "`a=b`=1"])
    assert codes == ["-99", "?", {"bmi": ["998", "999", "<=5"], "a=b": ["1"]}]


@pytest.mark.parametrize(("text", "decimal"), [("a=1,b=2", None), ("-9,a=1", None), ("99,9", ",")])
def test_missing_codes_that_could_mean_two_things_are_refused(text, decimal):
    with pytest.raises(bp.InputError, match="--na-values"):
        parsed("na_values", [text], decimal)


def test_kept_values_take_the_forms_of_missing_codes():
    assert parsed("keep_values", ["null", "region=NA"], None) == ["null", {"region": ["NA"]}]
    with pytest.raises(bp.InputError, match="--keep-values null --keep-values region=NA"):
        parsed("keep_values", ["a=1,b=2"], None)


def test_priors_are_read_by_class_and_by_term():
    given = ["scales = HalfStudentT(nu=3, sigma=1)", "y ~ ns(age, df=3)=Normal(mu=-1e-1, sigma=2)"]
    assert read_priors(syntax.priors(given)) == bp.Priors(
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
        read_priors(syntax.priors(given))


@pytest.mark.parametrize(
    ("option", "value", "command"),
    [
        ("na_values", "{'bmi': [-1, 99.9]}", "--na-values bmi=-1,99.9"),
        ("treated", "'arm B'", "--treated 'arm B'"),
        ("decimal", '"."', "--decimal '.'"),
        ("decimal", '","', "--decimal ','"),
        ("delimiter", "", "--delimiter"),
        ("skip_rows", "[2, 3]", "--skip-rows 2,3"),
        ("na_values", None, "--na-values"),
        ("keep_values", "{'g': ['null']}", "--keep-values g=null"),
        ("families", "{'x': 'ordinal'}", "--families x=ordinal"),
        ("include_outcome", "True", "--include-outcome"),
        ("flexible", "False", "--no-flexible"),
        ("truncate", "0.99", "--truncate 0.99"),
        ("censored", "0", "--censored 0"),
        ("censoring", "['age', 'blood pressure']", "--censoring 'age,blood pressure'"),
        ("censoring", "[the columns]", "--censoring [the columns]"),
        ("weighting", '"cbps"', "--weighting cbps"),
        ("arm", "'treated'", "arm='treated'"),
    ],
)
def test_messages_spell_options_as_they_are_typed(option, value, command):
    assert Flags().say(say("Use {it}.", it=mention(option, value))) == f"Use {command}."


def test_the_command_has_its_own_words_and_leaves_the_users_alone():
    refit = voiced("bp.prior_sensitivity", "{prior_sensitivity=True}")
    assert Flags().say(refit) == "--prior-sensitivity"
    own = say("{x:column} and {x:text}", x="a draws=5 bp.regress")
    assert Flags().say(own) == str(own)


def test_no_plain_error_names_an_option():
    """Only the fields of a ``refusal`` are spelled as flags."""
    named = re.compile(rf"(?<!\S)\(?(?:{'|'.join(OPTIONS)})=")
    found = [
        f"{path.name}: {text.value}"
        for path in Path(bp.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "InputError"
        for text in ast.walk(call)
        if isinstance(text, ast.Constant) and named.search(str(text.value))
    ]
    assert found == []


def test_a_suggested_option_can_be_pasted_into_a_shell():
    codes = {"weight, kg": ["don't know", "<=5", "$x"]}
    flag, word = shlex.split(Flags().say(say("{na_values=codes}", codes=codes)))
    assert (flag, parsed("na_values", [word], None)) == ("--na-values", codes)


def test_a_suggested_option_can_be_pasted_into_a_toml_file():
    codes = {"weight, kg": ["don't know", 'a "b"', 9.5], "größe": [1]}
    assert tomllib.loads(Keys().say(say("{na_values=codes}", codes=codes))) == {"na_values": codes}
    assert Keys().say(say("{bounds=x}", x={"cost": (0, None)})) == "bounds = {cost = [0, inf]}"
    assert Keys().say(say("Use {augment=True} or {time=}.")) == "Use augment = true or time."


def test_labels_stay_as_they_were_typed():
    given = ["bmi=BMI (kg/m², >=18: adult)", "sex:0=Male", "sex=Sex", "`a:b`:`<=1`=Low, or none"]
    assert syntax.labels(given) == {
        "bmi": "BMI (kg/m², >=18: adult)",
        "sex": ["Sex", {"0": "Male"}],
        "a:b": {"<=1": "Low, or none"},
    }


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("labels", ["sex:0=Male", "sex:0=Man"], "twice"),
        ("labels", ["Age"], "COLUMN=LABEL"),
        ("levels", ["low,high"], "COLUMN=LOWEST"),
        ("delta_sensitivity", ["bmi"], "COLUMN=DELTAS"),
        ("delta_sensitivity", ["bmi=1,two"], "takes numbers"),
        ("delta_sensitivity", ["bmi=1;treated"], "NAME=VALUE"),
        ("delta_sensitivity", ["bmi=1;arms=1"], "Did you mean 'arm'"),
        ("delta_sensitivity", ["bmi=1;arm=1;arm=0"], "twice"),
        ("regressions", ["y ~ z;exponentiate=maybe"], "true or false"),
        ("subgroups", [""], "takes columns"),
        ("prior_sets", ["coefficients=Normal(sigma=1)"], "LABEL:PRIOR"),
    ],
)
def test_a_flag_that_cannot_be_read_is_refused_with_its_form(name, given, message):
    with pytest.raises(bp.InputError, match=message):
        parsed(name, given)
