"""Columns with two levels, such as the treatment: which of them counts as 1."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import chained, mention, refusal, say, voiced

ARMS = voiced("treatment=bp.Arms(...)", "{arms=True}")
DOSE = voiced("treatment=bp.Dose(...)", "{dose=True}")
_TRUTH = {"0": 0, "0.0": 0, "false": 0, "no": 0, "1": 1, "1.0": 1, "true": 1, "yes": 1}


def labels_of(column: Column) -> list[Any]:
    """What the user calls each observed value, in order."""
    distinct = column.few_values
    values = np.unique(column.observed) if distinct is None else distinct
    return [column.label(value) for value in values]


def truth(label: Any) -> int | None:
    """1 for yes and its like, 0 for no, and otherwise None."""
    return _TRUTH.get(str(label).strip().casefold())


def as_treatment(column: Column, treated: Any) -> Column:
    """The treatment coded 0/1, with ``levels`` (control, treated)."""
    labels = labels_of(column)
    if len(labels) != 2:
        count, remedy = "only one level", say("Both arms must be in the data.")
        if len(labels) > 2:
            count = f"{len(labels)} levels"
            remedy = say(
                "If they are all arms, use {arms}{dose}. Otherwise keep the rows of two arms with "
                "{eligible=}, recode it into two, or set unknown values to NaN.",
                arms=voiced("treatment=bp.Arms({name!r})", "{arms=True}", name=column.name),
                dose=(say(", or for a quantity ") + DOSE) * (column.levels is None),
            )
        raise refusal(
            "Treatment {column.name:column} has {count} ({labels:levels|column.name}) and needs "
            "two. {remedy}",
            column=column,
            count=count,
            labels=labels,
            remedy=remedy,
        )
    return as_binary(column, labels, treated, "Treatment", "treated", "is treated")


def as_binary(
    column: Column, labels: list[Any], chosen: Any, role: str, option: str, question: str
) -> Column:
    """The column coded 0/1. ``role``, ``option`` and ``question`` word the errors."""
    has = say("{role} {c.name!r} has the levels {x:levels|c.name}", role=role, c=column, x=labels)
    if chosen is None:
        truths = [truth(label) for label in labels]
        if set(truths) != {0, 1}:
            ways = chained((mention(option, repr(label)) for label in labels[::-1]), " or ")
            raise refusal("{has}. Say which {what}: {ways}.", has=has, what=question, ways=ways)
        one = truths.index(1)
    else:
        matches = [i for i, label in enumerate(labels) if same_label(label, chosen)]
        if len(matches) != 1:
            given = mention(option, repr(chosen))
            raise refusal("{has}, and {given} is not one of them.", has=has, given=given)
        one = matches[0]
    upper = column.values == column.observed.max()
    values = np.where(np.isnan(column.values), np.nan, upper if one else ~upper)
    return replace(column, values=values, levels=(labels[1 - one], labels[one]), ordered=False)


def same_label(label: Any, chosen: Any) -> bool:
    """Equal, or equal as text, which is all that a command line can give."""
    return bool(np.ndim(chosen) == 0 and (label == chosen or str(label) == str(chosen)))
