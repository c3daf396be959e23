"""The table of options that do not go together. Validation, the manual and the tests read it."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayes_psmi.errors import InputError


@dataclass(frozen=True)
class Restriction:
    """With ``option`` set to ``value``, ``other`` must be one of ``allowed``."""

    option: str
    value: str
    other: str
    allowed: tuple[str, ...]
    reason: str
    remedy: str


RESTRICTIONS = (
    Restriction(
        "variance",
        "paper",
        "estimand",
        ("ATE",),
        "is derived for the ATE only",
        'variance="sandwich"',
    ),
)


def check_compatible(options: Mapping[str, object]) -> None:
    """Refuse, by name, any two options that the table keeps apart."""
    for rule in RESTRICTIONS:
        if options[rule.option] == rule.value and options[rule.other] not in rule.allowed:
            raise InputError(
                f'{rule.option}="{rule.value}" {rule.reason}. With '
                f'{rule.other}="{options[rule.other]}", use {rule.remedy}.'
            )
