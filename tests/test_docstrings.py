"""Everything public describes its parameters and its return value, and has an example that runs."""

import doctest
import inspect
import pydoc
import re

import matplotlib.pyplot as plt
import pytest

import bayes_psmi as bp
from bayes_psmi.results.comparison import Comparison
from bayes_psmi.results.regression import Regression
from bayes_psmi.sensitivity.confounding import EValue
from bayes_psmi.sensitivity.delta import DeltaSensitivity
from bayes_psmi.sensitivity.power import PowerScaling
from bayes_psmi.sensitivity.refits import PriorSensitivity
from bayes_psmi.subgroup_analysis.subgroups import Subgroups
from bayes_psmi.tables.balance import Balance

FINDINGS = [DeltaSensitivity, EValue, PowerScaling, PriorSensitivity]
RETURNED = [bp.Imputations, bp.Result, Balance, Comparison, Regression, Subgroups, *FINDINGS]
"""Classes that the package makes, and whose constructors are not for users."""

EXPORTED = [
    *(getattr(module, name) for module in (bp, bp.simulation) for name in module.__all__),
    *(
        x
        for x in vars(bp.datasets).values()
        if getattr(x, "__module__", "") == bp.datasets.__name__
    ),
]
CLASSES = list(dict.fromkeys([*filter(inspect.isclass, EXPORTED), *RETURNED]))
MEMBERS = [
    (name, member)
    for owner in CLASSES
    for name, member in inspect.getmembers(owner)
    if not name.startswith("_")
]
METHODS = [x for _, x in MEMBERS if inspect.isfunction(x) or inspect.ismethod(x)]
FUNCTIONS = list(dict.fromkeys([*filter(inspect.isfunction, EXPORTED), *METHODS]))
CONSTRUCTED = [x for x in CLASSES if x not in RETURNED and not issubclass(x, Exception)]


def each(objects):
    return pytest.mark.parametrize("public", objects, ids=lambda x: x.__qualname__)


def parameters(public):
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    return set() if is_error else set(inspect.signature(public).parameters) - {"self"}


def section(public, title):
    parts = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.getdoc(public))
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


@each([*FUNCTIONS, *CONSTRUCTED])
def test_every_parameter_is_described_once_and_no_other_is(public):
    headings = re.findall(r"^(\S.*)\n    \S", section(public, "Parameters"), re.MULTILINE)
    described = [name.lstrip("*") for heading in headings for name in heading.split(", ")]
    assert sorted(described) == sorted(parameters(public))


@each(FUNCTIONS)
def test_the_return_value_is_described(public):
    assert re.match(r"\S.*\n    \S", section(public, "Returns"))


def test_every_class_and_property_has_a_docstring():
    assert [x for x in CLASSES if x.__doc__.startswith(f"{x.__name__}(")] == []
    assert [name for name, x in MEMBERS if isinstance(x, property) and not x.__doc__] == []


@pytest.mark.pymc
@each([*FUNCTIONS, *(x for x in CLASSES if x not in FINDINGS)])
def test_the_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = section(public, "Examples")
    example = doctest.DocTestParser().get_doctest(text, {}, public.__qualname__, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    plt.close("all")
    # An import alone is no example, and what is made from a result needs an analysis first.
    least = 3 if {"result", "finding"} & parameters(public) else 2
    assert (outcome.failed, outcome.attempted >= least) == (0, True)
    assert not any(tmp_path.iterdir())


def test_help_shows_the_arguments_that_analyze_passes_on():
    shown = pydoc.render_doc(bp.analyze, renderer=pydoc.plaintext)
    for source in (bp.Study, bp.ImputationModel.sample):
        assert " ".join(section(source, "Parameters").split()) in " ".join(shown.split())
