"""Columns of codes with value labels, as Stata, SPSS and R's haven store them."""

from collections import Counter

import pandas as pd

from bayes_psmi.io.readers import gaps, laboratory
from bayes_psmi.io.readers.cells import Column, Value, spelled, tally, value, without
from bayes_psmi.io.readers.notes import column_note
from bayes_psmi.io.readers.numeric import plain_numbers
from bayes_psmi.io.readers.options import RawColumn
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import Note, doubt, remark, say


def labels_of(raw: RawColumn) -> dict[Value, str]:
    return {value(code): tidy(label) for code, label in raw.labels.items() if tidy(label)}


def blank_codes(
    name: str, cells: pd.Series, labels: dict[Value, str], codes: gaps.Codes
) -> tuple[pd.Series, list[Note]]:
    """A labelled code is valid whatever its label says, unless ``na_values`` names either."""

    def is_missing(code: Value) -> bool:
        if code not in labels:
            return codes.match(code)
        both = (code, labels[code])
        return code == "" or (any(map(codes.declares, both)) and not any(map(codes.keeps, both)))

    gone = {code: count for code, count in tally(cells).items() if is_missing(code)}
    shown = Counter[Value]()
    for code, count in gone.items():
        shown[labels.get(code, code)] += count
    unlabelled = [code for code in gone if code not in labels]
    unsure = gaps.possible_levels(unlabelled, (), codes, marks_gaps=False)
    return without(cells, gone), gaps.gap_notes(name, shown, unsure)


def read_labelled(
    name: str, cells: pd.Series, labels: dict[Value, str], codes: gaps.Codes
) -> Column:
    """Categories in code order. Numbers stay numbers unless each one present has a label."""
    present = sorted(tally(cells))
    named = {code: labels[code] for code in present if code in labels}
    numeric = not any(isinstance(code, str) for code in present)
    if numeric and (len(named) < len(present) or not present):
        column = plain_numbers(name, cells.astype(float), codes)
        open_ = {c: t for c, t in named.items() if not (codes.keeps(c) or codes.keeps(t))}
        quiet = set(present) <= {0, 1} and not any(map(gaps.is_gap, open_.values()))
        doubts = [_partly_labelled(name, open_)] if open_ and not quiet else []
        return Column(column.values, [*doubts, *column.notes])
    level = {code: named.get(code, spelled(code)) for code in present}
    uses, notes = Counter(level.values()), list[Note]()
    if shared := [label for label, count in uses.items() if count > 1]:
        level = {c: f"{t} ({spelled(c)})" if t in shared else t for c, t in level.items()}
        note = remark(
            "shared_label",
            "Column {name:column}: several codes have the label {shared:levels|name}, and are kept "
            "as separate levels.",
            name=name,
            shared=shared,
        )
        notes.append(column_note(note, values=tuple(level[c] for c in named if named[c] in shared)))
    suspects = gaps.label_doubts(name, named, level, codes)
    if numeric and not suspects:
        suspects = gaps.number_doubts(name, cells.to_numpy(dtype=float), codes, level)
    values = cells.map(level).astype(pd.CategoricalDtype(list(level.values())))
    return Column(values, notes + suspects, level.get(1) if set(present) <= {0, 1} else None)


def _partly_labelled(name: str, named: dict[Value, str]) -> Note:
    limits = [label for label in named.values() if laboratory.is_limit(label)]
    as_limits = (say(" ") + laboratory.advice(name, limits)) * limits
    as_gaps = say(" List those that mean missing in {na_values:option}.")
    note = doubt(
        "partly_labelled",
        "Column {name:column} was kept as numbers, because only some of its values have labels: "
        "{shown:levels|name}.{advice} If the values are levels, label them all, or write "
        "C({name:text}) in the formula.",
        name=name,
        shown=[f"{spelled(code)} = {label}" for code, label in named.items()],
        advice=as_limits + as_gaps * (len(limits) < len(named)),
    )
    return column_note(note, values=tuple(named))
