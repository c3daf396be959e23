"""From a column's stored cells to numbers, text, dates or categories, with gaps as missing."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_psmi.io.readers import codes as coded
from bayes_psmi.io.readers import gaps, labelled, laboratory, numeric
from bayes_psmi.io.readers.cells import Column, Value, spelled, tally, value, values, without
from bayes_psmi.io.readers.notes import column_note, quoted_cells
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.io.readers.text import near_duplicates, unify_case
from bayes_psmi.messages import Note, doubt, remark, say

_TRUTH = {"true": True, "false": False}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_OTHER_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}( .*)?|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2,4}")
_WITH_UNIT = re.compile(r"[^\w\s]{0,2} ?\d[\d., ]*([^\d\s]{0,8})")
_FEW_VALUES = 10


def interpret(raw: RawColumn, table: RawTable, options: Options) -> Column:
    """Give a column its type. Raises if it holds numbers mixed with stray texts."""
    name, dtype = raw.name, raw.cells.dtype
    as_text, limited = name in options.text_columns, name in options.detection_limits
    if dtype.kind in "bmM" and not as_text and not limited:
        return Column(raw.cells)
    cells, codes = values(raw), options.codes(name)
    if raw.labels:
        labels = labelled.labels_of(raw)
        cells, notes = labelled.blank_codes(name, cells, labels, codes)
        if limited:
            cells = cells.astype(object).map(lambda code: labels.get(code, code))
            column = numeric.read_numbers(raw, cells, table, options)
        else:
            column = labelled.read_labelled(name, cells, labels, codes)
        return replace(column, notes=[*notes, *column.notes])
    counts = tally(cells, raw.repeats)
    codes = codes.among(counts)
    data = {v: n for v, n in counts.items() if not codes.match(v) and not gaps.is_gap(v)}
    is_factor = isinstance(dtype, pd.CategoricalDtype)
    has_levels = not data and any(gaps.is_gap(v) and codes.keeps(v) for v in counts)
    rest = {v: n for v, n in data.items() if not gaps.is_gap_among_numbers(v) or codes.keeps(v)}
    if limited:
        return _numbers(raw, cells, counts, table, options)
    if not (as_text or is_factor or has_levels) and numeric.is_numeric(rest or data):
        return _numbers_or_codes(raw, cells, counts, rest, table, options)
    is_missing = codes.declares if raw.levels_declared else codes.match
    gone = {v: n for v, n in counts.items() if v == "" or is_missing(v)}
    cells = without(cells, gone)
    if is_factor:
        column = _categories(raw, cells, dtype, codes, keep_case=as_text)
    else:
        column = _not_numbers(raw, cells, codes, as_text=as_text)
    unsure = [] if column.values.dtype.kind == "M" else _unsure(raw, gone, data, table, codes)
    notes = gaps.gap_notes(name, gone, unsure)
    return Column(raw.over_rows(column.values), [*notes, *column.notes])


def _unsure(
    raw: RawColumn,
    gone: Collection[Value],
    data: Collection[Value],
    table: RawTable,
    codes: gaps.Codes,
) -> list[str]:
    """The spellings that became missing in a column of levels, and may have been levels."""
    # A column that marks its gaps in another way as well may mean something else by 'NA'.
    only_mark = len([v for v in gone if gaps.is_gap(v)]) == 1 and not raw.cells.isna().any()
    marks_gaps = table.writes_na and only_mark and not raw.quotes_na
    return gaps.possible_levels(gone, list(map(spelled, data)), codes, marks_gaps=marks_gaps)


def _numbers_or_codes(
    raw: RawColumn,
    cells: pd.Series,
    counts: Mapping[Value, int],
    data: Mapping[Value, int],
    table: RawTable,
    options: Options,
) -> Column:
    """``data`` counts the cells that are not missing."""
    name, codes = raw.name, options.codes(raw.name).among(counts)
    same = numeric.same_numbers(raw, data, table, options)
    if scale := coded.graded(name, data):
        dtype, note = scale
    elif options.decimal is None and coded.are_codes(name, data, same):
        dtype = pd.CategoricalDtype(sorted({*map(spelled, data)}))
        note = coded.kept_apart(name, same)
    else:
        column = _numbers(raw, cells, counts, table, options)
        merged = [coded.merged(name, same, confirmed=bool(options.decimal))] if same else []
        return replace(column, notes=[*column.notes, *merged])
    gone = {v: n for v, n in counts.items() if v not in data and not codes.keeps(v)}
    kept = [spelled(v) for v in counts if v not in data and v not in gone]
    dtype = pd.CategoricalDtype([*dtype.categories, *kept], ordered=dtype.ordered and not kept)
    column = _categories(raw, without(cells, gone), dtype, codes, keep_case=False)
    return Column(raw.over_rows(column.values), [*gaps.gap_notes(name, gone), note, *column.notes])


def _numbers(
    raw: RawColumn, cells: pd.Series, counts: Mapping[Value, int], table: RawTable, options: Options
) -> Column:
    """Among numbers 'NA' is a gap, even if ``keep_values`` makes it a level of all columns."""
    name = raw.name
    codes, own = options.codes(name), gaps.Values.of(options.keep_values.get(name, ()))
    is_gap = gaps.is_gap_among_numbers
    gone = {v: n for v, n in counts.items() if codes.match(v) or (is_gap(v) and v not in own)}
    column = numeric.read_numbers(raw, without(cells, gone), table, options)
    notes = gaps.gap_notes(name, gone) + laboratory.blanked_limits(name, gone)
    if unkept := [text for text in gone if codes.keeps(text)]:
        note = doubt(
            "kept_value_among_numbers",
            "Column {name:column} holds numbers, so {keep_values:option} does not keep {unkept} in "
            "it. If the numbers are levels, give {text_columns=names}.",
            name=name,
            unkept=quoted_cells(name, unkept),
            names=[name],
        )
        few = 2 < column.values.nunique() <= _FEW_VALUES or unkept != ["NA"]
        notes.append(column_note(note, warning=few, needs="gaps"))
    return Column(column.values, [*notes, *column.notes])


def _not_numbers(raw: RawColumn, cells: pd.Series, codes: gaps.Codes, *, as_text: bool) -> Column:
    cells = cells.astype(object).map(spelled, na_action="ignore")
    name, counts = raw.name, tally(cells, raw.repeats)
    if as_text:
        return Column(cells.astype("category"), gaps.level_doubts(name, counts, codes))
    if all(text.lower() in _TRUTH for text in counts):
        truth = cells.map({text: _TRUTH[text.lower()] for text in counts})
        return Column(truth.astype("boolean" if truth.isna().any() else bool))
    if all(map(_ISO_DATE.fullmatch, counts)):
        try:
            dates = {text: np.datetime64(text, "us") for text in counts}
            return Column(cells.map(dates).astype("datetime64[us]"))
        except ValueError:
            return Column(cells, _disguised(name, counts))
    if any(map(coded.is_long_integer, counts)) and all(t.lstrip("+-").isdecimal() for t in counts):
        words = "Column {name:column} has numbers of over 15 digits, and was kept as text."
        return Column(cells, [column_note(remark("long_numbers", words, name=name), needs="text")])
    spelling, notes = unify_case(name, counts)
    levels = dict.fromkeys(spelling.values())
    notes += gaps.level_doubts(name, levels, codes) + near_duplicates(name, levels)
    return Column(cells.map(spelling), notes + _disguised(name, counts))


def _disguised(name: str, counts: Mapping[str, int]) -> list[Note]:
    """Doubt a text column that seems to hold dates, or numbers with a unit."""
    if 2 * sum(bool(_OTHER_DATE.fullmatch(text)) for text in counts) > len(counts):
        kind, remedy = "dates", say("write them as 2024-01-31")
    elif len(counts) > 10 and 2 * sum(bool(_WITH_UNIT.fullmatch(t)) for t in counts) > len(counts):
        kind, remedy = "numbers with a unit or sign", say("leave only the number in each cell")
    else:
        return []
    note = doubt(
        "kept_as_text",
        "Column {name:column} looks like {kind}, but was kept as text. In the file, {remedy}; "
        "or confirm it with {text_columns=names}.",
        name=name,
        kind=kind,
        remedy=remedy,
        names=[name],
    )
    return [column_note(note, needs="text")]


def _categories(
    raw: RawColumn,
    cells: pd.Series,
    dtype: pd.CategoricalDtype,
    codes: gaps.Codes,
    *,
    keep_case: bool,
) -> Column:
    """A stored factor, in its stored order."""
    name = raw.name
    counts = tally(cells.astype(object).map(spelled, na_action="ignore"), raw.repeats)
    spelling, notes = ({t: t for t in counts}, []) if keep_case else unify_case(name, counts)
    stored = (spelled(value(level)) for level in dtype.categories)
    levels = list(dict.fromkeys(spelling[level] for level in stored if level in spelling))
    named = cells.map(lambda cell: spelling[spelled(cell)], na_action="ignore")
    return Column(
        named.astype(pd.CategoricalDtype(levels, ordered=dtype.ordered)),
        notes + gaps.level_doubts(name, levels, codes),
    )
