"""What ``keep_values`` found in the table, and what it named in vain."""

from collections.abc import Mapping

from bayes_psmi.io.readers.cells import Column, Value, tally, values
from bayes_psmi.io.readers.gaps import Values
from bayes_psmi.io.readers.labelled import labels_of
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.messages import Note, doubt, listing, say


def kept_values(
    table: RawTable, read: Mapping[str, Column], options: Options
) -> tuple[dict[str, list[Value]], list[tuple[str | None, Note]]]:
    """Each column's confirmed values as the table shows them, and doubts with their columns."""
    kept: dict[str, list[Value]] = {}
    matched: dict[str | None, set[Value]] = {None: set()}
    for raw in table.columns:
        codes = options.codes(raw.name)
        if not codes.kept.texts:
            continue
        labels, shown = labels_of(raw), read[raw.name].values
        if raw.spread is not None:
            shown = shown.iloc[raw.spread.first_rows]
        pairs = dict(zip(values(raw).tolist(), shown.tolist(), strict=True))
        found = {
            (name, level)
            for cell, level in pairs.items()
            for name in (cell, labels.get(cell, cell), level)
            if isinstance(name, str | int | float) and codes.keeps(name)
        }
        matched[raw.name] = {name for name, _ in found}
        matched[None] |= matched[raw.name]
        present = tally(shown)
        if levels := {level for _, level in found if level in present}:
            kept[raw.name] = sorted(levels, key=str)
    doubts: list[tuple[str | None, Note]] = []
    for name, listed in options.keep_values.items():
        if name not in matched:
            continue
        absent = [v for v in listed if not any(cell in Values.of([v]) for cell in matched[name])]
        if absent:
            own = say("column {name:column}", name=name)
            note = doubt(
                "kept_value_not_found",
                "{keep_values:option} lists {absent:text}, which was not found in {where}. Check "
                "its spelling. A code that the file itself declares missing cannot be kept.",
                absent=listing(absent),
                where="the columns that were read" if name is None else own,
            )
            doubts.append((name, note))
    return kept, doubts
