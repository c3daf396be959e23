"""Checks that each column can play the role that it was given."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from bayes_psmi.columns.column import Column, looks_like_identifier
from bayes_psmi.messages import InputError, Message, mention, refusal, suggestion
from bayes_psmi.study.arms import arms_of
from bayes_psmi.treatments.base import Treatment


def _bare(option: str) -> Message | str:
    """An option's name is a word of the sentence, unless an underscore shows it to be code."""
    return mention(option, None) if "_" in option else option


def require_role(option: str, names: Iterable[str], allowed: Collection[str], roles: str) -> None:
    for name in names:
        if name not in allowed:
            why = f"{name!r}, which is not {roles}. {suggestion(name, allowed)}"
            raise refusal("{option} names {why:text}", option=_bare(option), why=why)


def refuse_limits_on_events(option: str, names: Collection[str], outcome: str) -> None:
    if outcome in names:
        raise refusal(
            "{option} names {outcome:column}, which with {time=} or {person_time=} holds events, "
            "and can have no limits. Leave it out.",
            option=_bare(option),
            outcome=outcome,
        )


def names_of(option: str, names: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    if isinstance(names, set | frozenset):
        return tuple(sorted(names, key=str))
    if not isinstance(names, Iterable):
        raise refusal("{x} must be a list of column names, not {y!r}.", x=_bare(option), y=names)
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


def check_outcome_in_arms(exposure: Treatment, outcome: Column) -> None:
    for arm in reversed(arms_of(exposure)):
        if np.isnan(outcome.values[arm.rows]).all():
            raise InputError(
                f"Outcome {outcome.name!r} is never observed where {arm.where}, so the arms cannot "
                "be compared. Check both columns."
            )
