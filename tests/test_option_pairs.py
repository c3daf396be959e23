"""Every pair of options is either refused by name, or works from end to end.

The pairs that work are covered by a few analyses, each of which holds many of them.
"""

import re
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.estimation.restrictions import RESTRICTIONS
from bayes_psmi.estimation.variances import VARIANCES
from tests.cohorts import QUICK, survey_cohort, with_gaps
from tests.reporting.reading import CODE, Content, numbers

OUTCOMES = {
    "binary": {"outcome": "y"},
    "continuous": {"outcome": "level"},
    "time": {"outcome": "status", "time": "time"},
    "competing": {"outcome": "cause", "time": "time", "event": 1, "censored": 0},
    "person_time": {"outcome": "visits", "person_time": "years"},
}
DESIGN = {"cluster": ["site"], "strata": ["region"], "sampling_weights": ["weight"]}
CHOICES = {
    "kind": list(OUTCOMES),
    "estimand": list(ESTIMANDS),
    "variance": list(VARIANCES),
    "weighting": list(WEIGHTINGS),
    "augment": [True],
    "horizon": [3.0],
    "censoring": ["x2"],
    "truncate": [0.9],
    **DESIGN,
}
DEFAULTS = {"estimand": "ATE", "variance": "sandwich", "weighting": "logistic"}
PAIRS = [
    ((first, a), (second, b))
    for first, second in combinations(CHOICES, 2)
    for a in CHOICES[first]
    for b in CHOICES[second]
]
COMPLETE = survey_cohort(320)
INCOMPLETE = with_gaps(COMPLETE, "x3", share=0.15)
ROLES = {"treatment": "z", "confounders": ["x2", "x3", "urban"]}
FEW = QUICK | {"draws": 4, "chains": 1, "tune": 5, "thin": 1}


def arguments(choice):
    return ROLES | OUTCOMES[choice["kind"]] | {k: v for k, v in choice.items() if k != "kind"}


def clashes(options):
    """How each two of the options that the table keeps apart are named."""
    options = {"time": None} | options
    return [
        [each.spelled(options[each.option]) for each in (rule.setting, other)]
        for rule in RESTRICTIONS
        for other in rule.others
        if rule.setting.holds(options) and other.holds(options)
    ]


def with_each_kind(choice):
    return [choice] if "kind" in choice else [choice | {"kind": kind} for kind in OUTCOMES]


def is_allowed(choice):
    return any(not clashes(arguments(each)) for each in with_each_kind(choice))


def powerless(choice):
    """The options that mathematically cannot change this analysis."""
    found = set()
    # Matching weights are at most 1, and over a tenth of them are exactly 1.
    if choice.get("estimand") == "ATM":
        found.add("truncate")
    # Weights that balance the terms exactly leave nothing for a linear regression to correct.
    exact = choice.get("weighting", "logistic") != "logistic" and "truncate" not in choice
    if exact and choice.get("kind") == "continuous":
        found.add("augment")
    return found & set(choice)


def held(choice):
    settings = [(name, choice[name]) for name in CHOICES if name in choice]
    return set(combinations([each for each in settings if each[0] not in powerless(choice)], 2))


def covering_analyses():
    """Each starts from a pair that is left, and adds whatever covers the most others."""
    left, analyses = [pair for pair in PAIRS if is_allowed(dict(pair))], []
    while left:
        choice, wanted = dict(left[0]), set(left)
        for name in (name for name in CHOICES if name not in choice):
            allowed = filter(is_allowed, (choice | {name: value} for value in CHOICES[name]))
            useful = [each for each in allowed if powerless(each) == powerless(choice)]
            choice = max(useful, key=lambda each: len(held(each) & wanted), default=choice)
        analyses.append(choice)
        left = [pair for pair in left[1:] if pair not in held(choice)]
    return analyses


ANALYSES = covering_analyses()
REFUSED = [
    arguments(each) for p in PAIRS if not is_allowed(dict(p)) for each in with_each_kind(dict(p))
] + [arguments({"kind": "time", "person_time": "years"})]


def name_of(options):
    return "-".join(k if k == v or not isinstance(v, str) else v for k, v in options.items())


@cache
def study(kind, design, complete):
    columns = {name: DESIGN[name][0] for name in design}
    return bp.Study(COMPLETE if complete else INCOMPLETE, **ROLES, **OUTCOMES[kind], **columns)


@cache
def imputations(kind, design, complete, draws):
    return bp.ImputationModel(study(kind, design, complete)).sample(**FEW | {"draws": draws})


def analysed(choice, complete=False, draws=4):
    design = tuple(name for name in DESIGN if name in choice)
    options = {k: v for k, v in choice.items() if k != "kind" and k not in DESIGN}
    return bp.estimate(imputations(choice["kind"], design, complete, draws), **options)


def test_every_pair_is_refused_or_is_in_an_analysis():
    assert not any(clashes(arguments(choice)) for choice in ANALYSES)
    for pair in PAIRS:
        run = any(dict(pair).items() <= choice.items() for choice in ANALYSES)
        assert run == is_allowed(dict(pair))


@pytest.mark.usefixtures("no_sampling")
def test_a_pair_that_is_kept_apart_is_refused_by_name_before_sampling():
    for options in REFUSED:
        named = (f"{first} cannot be used with {second}," for first, second in clashes(options))
        with pytest.raises(bp.InputError, match="|".join(map(re.escape, named))):
            bp.analyze(INCOMPLETE, **options, **FEW)


@pytest.mark.parametrize("choice", ANALYSES, ids=name_of)
def test_no_option_is_ignored(choice):
    def figures(options):
        return analysed(options, complete=True).summary().loc["MIte"][["estimate", "se"]]

    whole = figures(choice)
    assert np.isfinite(whole).all(axis=None)
    given = {name for name in choice if name != "kind" and choice[name] != DEFAULTS.get(name)}
    ignored = {
        name
        for name in given
        if np.allclose(figures({k: v for k, v in choice.items() if k != name}), whole, 1e-7, 0)
    }
    assert ignored == powerless(choice)


@pytest.mark.slow
@pytest.mark.parametrize("choice", ANALYSES, ids=name_of)
def test_the_analysis_is_printed_reported_and_saved(choice, tmp_path):
    result = analysed(choice)
    content, main = Content(result), result.summary().loc["MIte"]
    rows = content.table("Estimated effect").values()
    shown = sorted(numbers(cells[:1])[0] for cells in rows)
    np.testing.assert_allclose(shown, sorted(main["estimate"]), atol=0.006)
    assert all(cells[0] in repr(result) for cells in rows)
    assert re.findall(CODE, content.sentences) == []
    loaded = bp.load(bp.save(result, tmp_path / "result.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), result.summary(), check_exact=True)
    assert repr(loaded) == repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "option"),
    [("continuous", "augment"), ("competing", "censoring"), ("person_time", "cluster")],
)
def test_subgroups_and_sensitivity_analyses_follow_the_options(kind, option, tmp_path):
    result = analysed(next(c for c in ANALYSES if c["kind"] == kind and option in c), draws=50)
    main, wide = (
        result.summary().loc["MIte"],
        {"wide": bp.Priors(intercepts=bp.Prior("Normal", sigma=9))},
    )
    further = [
        bp.subgroups(result, "urban", score="pooled"),
        bp.delta_sensitivity(result, "x3", [0, 1]),
        bp.power_scaling(result, [1.001]),
        bp.prior_sensitivity(result, wide, cores=1, progressbar=False),
        bp.e_value(result),
    ]
    # No shift, and a power of nearly 1, must give the main result back under all of its options.
    for unchanged, tolerance in ((further[1].summary().loc[0], 1e-8), (further[2].summary(), 1e-2)):
        np.testing.assert_allclose(
            unchanged[["estimate", "se"]], main[["estimate", "se"]], tolerance
        )
    content = Content(result, findings=further)
    assert re.findall(CODE, content.sentences) == []
    assert "Test of interaction" in content.table("Effect by urban")
    assert all(each.verdict.split()[0] in repr(each) for each in further)
    page = bp.report(result, tmp_path / "report.html", sensitivity=further).read_text("utf-8")
    assert page.count("<figure") >= len(further) + 5
