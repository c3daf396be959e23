"""Columns that an analysis of the imputations names, which need not have a role in the study."""

from collections.abc import Collection, Sequence

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.domain_column import DomainColumn
from bayes_psmi.messages import InputError, Note
from bayes_psmi.study.codings import gap_doubts
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.domain import with_stand_ins
from bayes_psmi.study.reading import read_columns, series_of


def named_columns(
    study: StudyData, names: Sequence[str], filled: Collection[str], use: str
) -> tuple[dict[str, Column], list[Note]]:
    """Each of ``names``, from the study or its table. A column with gaps must be ``filled``.

    ``use`` completes "The outcome cannot be ...".
    """
    for name in names:
        if name in study.responses:
            role = "outcome" if study.is_outcome(name) else "follow-up time"
            raise InputError(f"The {role} {name!r} cannot be {use}.")
    others, notes = dict[str, Column](), list[Note]()
    if outside := [name for name in dict.fromkeys(names) if name not in study.columns]:
        others, notes = _unimputed(study, outside)
    columns = {name: others.get(name) or study.columns[name] for name in names}
    for name, column in columns.items():
        if column.gaps.size and name not in filled:
            raise InputError(
                f"Column {name!r} has missing values that were not imputed. Add it to the study's "
                "confounders, and analyse again."
            )
    return columns, notes


def _unimputed(study: StudyData, names: list[str]) -> tuple[dict[str, Column], list[Note]]:
    """Columns without a role inform no imputation, so they are read in the domain alone."""
    frame, counted = study.table.frame(), study.sampling.counted
    for name in names:
        series_of(frame, name)
    columns, notes = read_columns(frame[names][counted] if study.by_domain else frame, names)
    notes += gap_doubts(frame.attrs.get("bayes_psmi", {}), columns)
    if study.by_domain:
        whole = read_columns(with_stand_ins(frame[names], counted), names)[0]
        columns = {name: DomainColumn.of(c, counted, ~counted) for name, c in whole.items()}
    return columns, notes
