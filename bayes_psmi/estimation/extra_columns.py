"""Columns that an analysis of the imputations names, which need not have a role in the study."""

from collections.abc import Collection, Sequence

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import InputError, Note
from bayes_psmi.study.codings import gap_doubts
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.reading import read_columns


def named_columns(
    study: StudyData, names: Sequence[str], filled: Collection[str], use: str
) -> tuple[dict[str, Column], list[Note]]:
    """Each of ``names``, from the study or its table. A column with gaps must be ``filled``.

    ``use`` completes "The outcome cannot be ...".
    """
    follow_up = study.kind.follow_up
    for name in names:
        if name == study.outcome or (
            follow_up is not None and study.columns.get(name) is follow_up
        ):
            role = "outcome" if name == study.outcome else "follow-up time"
            raise InputError(f"The {role} {name!r} cannot be {use}.")
    others, notes = dict[str, Column](), list[Note]()
    if outside := [name for name in names if name not in study.columns]:
        others, notes = read_columns(study.table.frame(), outside)
        notes += gap_doubts(study.table.shared.attrs.get("bayes_psmi", {}), others)
    columns = {name: others.get(name) or study.columns[name] for name in names}
    for name, column in columns.items():
        if column.gaps.size and name not in filled:
            raise InputError(
                f"Column {name!r} has missing values that were not imputed. Add it to the study's "
                "confounders, and analyse again."
            )
    return columns, notes
