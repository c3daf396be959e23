"""What a delta means in long data. For other data, each of these functions changes nothing."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Message, refusal, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData


def check_movable(study: StudyData, name: str) -> None:
    if not isinstance(study, LongData) or not isinstance(name, str):
        return
    if name == study.outcome and name not in study.missing and study.endings.losses:
        raise refusal(
            "No value of {name:column} is imputed, so there is nothing for delta to move. Those "
            "who dropped out are allowed for by {censoring=}, which delta does not address.",
            name=name,
        )
    if name == study.treatment and name in study.missing and len(study.exposure.absorbing) == 1:
        raise refusal(
            "Nobody is seen to {change} {name:column}, so what is missing is the period in which "
            "it changed. A delta for each period could change it back. To try an earlier or a "
            "later change, fill in its gaps yourself, and analyse again.",
            change="stop" if study.exposure.absorbing[0] else "start",
            name=name,
        )


def deciding_rows(study: StudyData, column: Column) -> tuple[Array, Message]:
    """For each gap, the row whose treatment is its arm, and a phrase that says which."""
    if not isinstance(study, LongData):
        return column.gaps, Message()
    if column.name in study.fixed:
        return study.panel.firsts[study.panel.person[column.gaps]], say(" in the first period")
    is_final = column.name == study.outcome
    return column.gaps, say(" in the last period" if is_final else " in the same period")


def own_cells(study: StudyData, column: Column) -> Array:
    """The gaps that do not merely repeat one of the same person's."""
    if not isinstance(study, LongData):
        return np.ones(column.gaps.size, bool)
    return study.rows_of(column.name)[column.gaps]


def with_histories(study: StudyData, column: Column) -> list[Column]:
    """The column, and those of its histories that the treatment's model has, such as its lag."""
    if not isinstance(study, LongData):
        return [column]
    histories = study.histories
    names = [name for name in histories.each if column.name in histories.sources([name])]
    return [column, *(Column(name, column.values) for name in names)]


def scope_over_time(study: StudyData, name: str) -> Iterator[Message]:
    if not isinstance(study, LongData):
        return
    if name == study.outcome and study.endings.losses:
        yield say(
            "Delta does not reach the {n:count} of the people who dropped out, whose {x:column} is "
            "not imputed.",
            n=study.endings.lost,
            x=name,
        )
    elif name != study.outcome and name not in study.fixed:
        yield say(
            "Each imputed value of {x:column} is moved once, in its own period. Lags, sums and "
            "strategies follow it, but the move is not passed on to other imputed values.",
            x=name,
        )
