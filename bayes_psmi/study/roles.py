"""Checks that each column can play the role that it was given."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from bayes_psmi.columns.column import Column, looks_like_identifier
from bayes_psmi.messages import InputError, suggestion


def require_role(option: str, names: Iterable[str], allowed: Collection[str], roles: str) -> None:
    for name in names:
        if name not in allowed:
            raise InputError(
                f"{option} names {name!r}, which is not {roles}. {suggestion(name, allowed)}"
            )


def names_of(option: str, names: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    if isinstance(names, set | frozenset):
        return tuple(sorted(names, key=str))
    if not isinstance(names, Iterable):
        raise InputError(f"{option} must be a list of column names, not {names!r}.")
    return tuple(names)


def check_roles(roles: Mapping[str, Sequence[str]]) -> None:
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            if not isinstance(name, str):
                raise InputError(
                    f"Columns are named by text, and the name given for {role} is a "
                    f"{type(name).__name__}. If need be, use data.rename(columns=str)."
                )
            if name in seen:
                clash = f"twice as {role}" if seen[name] == role else f"as {seen[name]} and {role}"
                raise InputError(f"Column {name!r} is given {clash}. Give it one role, once.")
            seen[name] = role


def check_design_roles(
    roles: Mapping[str, Sequence[str]], cluster: str | None, strata: str | None, weights: str | None
) -> None:
    """The design's columns may also be confounders, and a sample may be stratified by anything."""
    given = {"the cluster": cluster, "the sampling weights": weights, "the strata": strata}
    design = {role: [name] for role, name in given.items() if name is not None}
    check_roles(design)
    check_roles({**roles, **{role: x for role, x in design.items() if role != "the strata"}})


def refuse_identifiers(columns: Iterable[Column]) -> None:
    for column in columns:
        if looks_like_identifier(column):
            raise InputError(
                f"Column {column.name!r} has a different whole number in every row, like an "
                "identifier. Leave it out. If it is a real measurement, such as the order of "
                "enrolment, divide it by a constant to say so."
            )


def check_outcome_in_both_arms(treatment: Column, outcome: Column) -> None:
    for arm in (0, 1):
        if np.isnan(outcome.values[treatment.values == arm]).all():
            raise InputError(
                f"Outcome {outcome.name!r} is never observed where {treatment.name!r} is "
                f"{treatment.label(arm)!r}, so the arms cannot be compared. Check both columns."
            )
