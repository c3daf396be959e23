"""The table of options that do not go together. Validation, the manual and the tests read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_psmi.messages.errors import InputError


@dataclass(frozen=True)
class Setting:
    """An ``option`` with one of ``values`` or, if none are listed, with any value at all."""

    option: str
    values: tuple[Any, ...] = ()

    def holds(self, options: Mapping[str, Any]) -> bool:
        if self.option not in options:
            return False
        value = options[self.option]
        return value in self.values if self.values else value is not None

    def spelled(self, value: Any) -> str:
        if self.option == "function":
            return f"bp.{value}"
        if value is None:
            return f"an outcome without {self.option}="
        if not self.values:
            return f"{self.option}="
        return f'{self.option}="{value}"' if isinstance(value, str) else f"{self.option}={value}"


@dataclass(frozen=True)
class Restriction:
    """``setting`` does not go with any of ``others``."""

    setting: Setting
    others: tuple[Setting, ...]
    reason: str
    remedy: str


_TIME, _PERSON_TIME, _CENSORING = Setting("time"), Setting("person_time"), Setting("censoring")
_NO_TIME, _AUGMENT = Setting("time", (None,)), Setting("augment", (True,))
_BALANCING = Setting("weighting", ("entropy", "cbps"))
_DESIGNS = (Setting("cluster"), Setting("strata"), Setting("sampling_weights"))
_SANDWICH = 'Use variance="sandwich".'

RESTRICTIONS = (
    Restriction(
        _TIME,
        (_PERSON_TIME,),
        "the outcome is either a time to an event or a count",
        "Give one of them.",
    ),
    Restriction(
        Setting("horizon"),
        (_NO_TIME,),
        "only a time to an event has a horizon",
        "Name the column of times with time=, or leave horizon= out.",
    ),
    Restriction(
        _CENSORING,
        (_NO_TIME,),
        "only a time to an event is censored",
        "Name the column of times with time=, or leave censoring= out.",
    ),
    Restriction(
        Setting("variance", ("paper",)),
        (
            Setting("estimand", ("ATT", "ATC", "ATO", "ATM")),
            _BALANCING,
            _AUGMENT,
            _TIME,
            *_DESIGNS,
        ),
        "that formula is for the ATE only, and needs a weighted mean, with a logistic propensity "
        "score and independent rows",
        _SANDWICH,
    ),
    Restriction(
        _AUGMENT,
        (Setting("variance", ("fixed",)),),
        "the variance of a doubly robust estimate must allow for both of its models",
        _SANDWICH,
    ),
    Restriction(
        _AUGMENT,
        (_TIME, _PERSON_TIME),
        "the doubly robust estimate is for binary and continuous outcomes",
        "Leave augment= out.",
    ),
    Restriction(
        _BALANCING,
        (Setting("estimand", ("ATO", "ATM")),),
        "those populations are defined by a maximum-likelihood propensity score",
        'Use weighting="logistic", which balances the means exactly for the ATO.',
    ),
    Restriction(
        Setting("function", ("regress",)),
        (_CENSORING,),
        "it takes one weight for each row, and censoring weights change with time",
        "Use bp.subgroups, or estimate again without censoring=.",
    ),
)


def check_compatible(options: Mapping[str, Any]) -> None:
    """Refuse, by name, any two of ``options`` that the table keeps apart."""
    for rule in RESTRICTIONS:
        for other in rule.others:
            if rule.setting.holds(options) and other.holds(options):
                first, second = (s.spelled(options[s.option]) for s in (rule.setting, other))
                raise InputError(
                    f"{first} cannot be used with {second}, because {rule.reason}. {rule.remedy}"
                )


def has_paper_variance(options: Mapping[str, Any]) -> bool:
    """Whether ``variance="paper"`` could join these options."""
    try:
        check_compatible({**options, "variance": "paper"})
    except InputError:
        return False
    return True
