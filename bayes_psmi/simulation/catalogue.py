"""The named scenarios."""

from collections.abc import Iterable, Mapping
from itertools import product
from types import MappingProxyType
from typing import Any

from bayes_psmi.messages import InputError, suggestion
from bayes_psmi.simulation import nonlinear, sampling, survival
from bayes_psmi.simulation.custom import CustomScenario
from bayes_psmi.simulation.paper import Scenario

Choice = str | int | Scenario | CustomScenario

# (rho, effect): the effects are those that give a marginal RR of 1 and of 2.
_EFFECTS = [(0.3, 0.0), (0.3, 1.221), (0.6, 0.0), (0.6, 1.289)]
# (intercept, slope on the outcome): each leaves about 30% of x1 and of x3 missing.
_MISSINGNESS = [(-1.3, -0.4), (-1.5, 0.0)]

_FACTORIAL = [
    Scenario(
        str(number),
        rho=rho,
        effect=effect,
        missing_intercept=intercept,
        missing_slope=slope,
        include_outcome=include_outcome,
    )
    for number, (include_outcome, (rho, effect), (intercept, slope)) in enumerate(
        product([True, False], _EFFECTS, _MISSINGNESS), start=1
    )
]
_VARIATIONS = [
    # The paper captions this table rho = 0.6, but its figures are those of rho = 0.3.
    Scenario("n500", n=500, rho=0.3, effect=1.221),
    # The paper omits these intercepts. They give the numbers of complete cases that it reports.
    Scenario("missing10", missing_intercept=-2.8),
    Scenario("missing60", missing_intercept=0.4),
    Scenario("M5", draws=5),
    Scenario("M20", draws=20),
    Scenario("missing_yz", missing_yz=0.3),
]


def _named(generate: Any, truth: Mapping[str, float], **options: Any) -> CustomScenario:
    analysis = {"treatment": "z", "outcome": "y", "confounders": "x1 + x2"} | options
    return CustomScenario(generate.__name__, generate=generate, truth=truth, analysis=analysis)


_ALL: list[Scenario | CustomScenario] = [
    *_FACTORIAL,
    *_VARIATIONS,
    _named(nonlinear.modification, {"MD": 1.0}),
    _named(nonlinear.curvature, {"MD": 1.0}, confounders="x1 + I(x1**2) + x2"),
    *(
        CustomScenario(name, generate=design.generate, truth=design.truth, analysis=design.analysis)
        for name, design in survival.DESIGNS.items()
    ),
    _named(sampling.rates, {"IRR": 0.7}, person_time="years"),
    _named(sampling.clusters, {"MD": 1.0}, cluster="cluster"),
    _named(sampling.survey, {"MD": 1.0}, sampling_weights="weight"),
    _named(sampling.wrong_score, {"MD": 1.0}, augment=True),
]

SCENARIOS: Mapping[str, Scenario | CustomScenario] = MappingProxyType({s.name: s for s in _ALL})


def resolve(choices: Choice | Iterable[Choice]) -> list[Scenario | CustomScenario]:
    """The scenarios meant by one or several names, numbers and scenarios, each once."""
    single = isinstance(choices, str) or not isinstance(choices, Iterable)
    found: dict[str, Scenario | CustomScenario] = {}
    for choice in [choices] if single else choices:  # type: ignore[union-attr]
        scenario = _look_up(choice)
        # Some file systems do not tell capitals from small letters.
        if found.setdefault(scenario.name.casefold(), scenario) != scenario:
            raise InputError(f"Two different scenarios are named {scenario.name!r}. Rename one.")
    if not found:
        raise InputError("No scenario was given. Name one, such as '7'.")
    return list(found.values())


def _look_up(choice: object) -> Scenario | CustomScenario:
    if isinstance(choice, Scenario | CustomScenario):
        return choice
    if callable(choice):
        raise InputError("Wrap your generator as CustomScenario(name, generate=, truth=, ...).")
    if str(choice) not in SCENARIOS:
        hint = "They run from 1 to 16." if str(choice).isdigit() else suggestion(choice, SCENARIOS)
        raise InputError(f"There is no scenario {choice!r}. {hint}")
    return SCENARIOS[str(choice)]
