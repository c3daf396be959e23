"""Columns of numbers, however they are stored, and the stray texts among them."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayes_psmi.io.readers import codes as coded
from bayes_psmi.io.readers import gaps, laboratory, numerals
from bayes_psmi.io.readers.cells import EXACT_INTEGERS, Column, Value, tally, without
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.messages import InputError, Note, refusal, say


def is_numeric(counts: Mapping[Value, int]) -> bool:
    """Whether a column is meant as numbers, even if texts fill some or most of its cells."""
    if any(map(coded.is_long_integer, counts)):
        return False
    texts = {v: n for v, n in counts.items() if isinstance(v, str) and not numerals.is_numeral(v)}
    total, distinct = sum(counts.values()), len(counts) - len(texts)
    numbers = total - sum(texts.values())
    if distinct < 2:
        return numbers >= 0.8 * total
    return 2 * numbers >= total or distinct >= len(texts) or all(map(laboratory.is_limit, texts))


def same_numbers(
    raw: RawColumn, cells: Collection[Value], table: RawTable, options: Options
) -> list[list[str]]:
    """The groups of these cells that would become one number."""
    # A streamed column that has such a group lists all its cells.
    if raw.spread and not raw.spread.lists_all:
        return []
    if len(cells) > coded.MOST_CODES or not any(isinstance(cell, str) for cell in cells):
        return []
    if not (cells := coded.alike_but_for_zeros(cells)) or raw.cells.nunique() > coded.MOST_CODES:
        return []
    texts = [cell for cell in cells if isinstance(cell, str)]
    mark = options.decimal or numerals.evident_mark(texts) or table.mark or "."
    parsed = {cell: numerals.parse(cell, mark) if isinstance(cell, str) else cell for cell in cells}
    codes = options.codes(raw.name)
    return coded.same_numbers(
        {cell: x for cell, x in parsed.items() if x is not None and not codes.match(x)}
    )


def read_numbers(raw: RawColumn, cells: pd.Series, table: RawTable, options: Options) -> Column:
    """Numbers or, for ``detection_limits``, objects that are floats and texts such as ``<5``."""
    name = raw.name
    codes, limited = options.codes(name), name in options.detection_limits
    texts = [cell for cell in tally(cells) if isinstance(cell, str)]
    mark, notes = options.decimal, list[Note]()
    if mark is None:
        bare = list(map(laboratory.numeral, texts)) if limited else texts
        is_csv = table.comma_separated
        mark, notes = numerals.choose_mark(name, bare, table.mark, comma_separated=is_csv)
    parsed = {text: numerals.parse(text, mark) for text in texts}
    limits = {t: limit for t in texts if limited and (limit := laboratory.canonical(t, mark))}
    strays = [text for text in texts if parsed[text] is None and text not in limits]
    if strays:
        raise _stray_error(raw, cells, strays, mark, options)
    numbers = cells.map(lambda cell: parsed.get(cell, cell)).astype(float)
    gone = {number: n for number, n in tally(numbers, raw.repeats).items() if codes.match(number)}
    numbers = without(numbers, gone)
    notes += gaps.gap_notes(name, gone)
    if not limited:
        column = plain_numbers(name, raw.over_rows(numbers), codes)
        return Column(column.values, [*notes, *column.notes])
    each_row = np.repeat(numbers.to_numpy(), 1 if raw.repeats is None else raw.repeats)
    notes += gaps.number_doubts(name, each_row, codes)
    mixed = [limits.get(cell, x) for cell, x in zip(cells, numbers.tolist(), strict=True)]
    return Column(raw.over_rows(pd.Series(mixed, index=cells.index, dtype=object)), notes)


def plain_numbers(name: str, cells: pd.Series, codes: gaps.Codes) -> Column:
    values = cells.to_numpy(dtype=float)
    whole = (values == np.round(values)).all() and (np.abs(values) <= EXACT_INTEGERS).all()
    doubts = gaps.number_doubts(name, values, codes)
    return Column(cells.astype("int64") if whole else cells, doubts)


def _stray_error(
    raw: RawColumn, cells: pd.Series, texts: list[str], mark: str, options: Options
) -> InputError:
    name, counts = raw.name, tally(cells, raw.repeats)
    strays, limited = cells[cells.isin(texts)], name in options.detection_limits
    count = sum(counts[text] for text in texts)
    first = strays.drop_duplicates().head(5)
    shown = ", ".join(f"{text[:40]!r} in row {row}" for row, text in first.items())
    lead = say(", such as") if count > len(first) else say(":")
    said = say("Column {name:column} is numeric except for {n:count|value}", name=name, n=count)
    said += lead + say(" {shown:figure}.", shown=shown)
    if any(numerals.is_numeral(laboratory.numeral(t) if limited else t) for t in first):
        said += say(" The column was read with {decimal=mark:quoted}.", mark=mark)
    elif count == 1 and (row := int(strays.index[0])) == cells.index[0] > 1:
        said += say(" If that row holds units or descriptions, give {skip_rows=rows}.", rows=[row])
    kept = [text for text in texts if options.codes(name).keeps(text)]
    limits = [text for text in texts if laboratory.suggests_limit(text)]
    others = [text[:40] for text in texts if not laboratory.suggests_limit(text)]
    if limits:
        said += say(" ") + laboratory.advice(name, limits, declared=limited)
    if others and not kept:
        which = say(" As for {others:levels|name|3}, correct", others=others, name=name)
        said += which if limits else say(" Correct")
        said += say(" them, or list them in {na_values:option} if they are missing.")
    if not limited:
        said += say(" If all its values are levels, give {text_columns=names}.", names=[name])
    return refusal("{said}", said=said)
