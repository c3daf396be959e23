"""From a column's stored cells to numbers, text, dates or categories, with gaps as missing."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.suspects import plain
from bayes_psmi.errors import InputError, Note, doubt, listing
from bayes_psmi.io.readers import gaps, numerals
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.io.readers.text import counted, tidy, unify_case

Value = str | float

_EXACT_INTEGERS = 2**53
_TRUTH = {"true": True, "false": False}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_OTHER_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}( .*)?|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{2,4}")
_WITH_UNIT = re.compile(r"[^\w\s]{0,2} ?\d[\d., ]*([^\d\s]{0,8})")


@dataclass(frozen=True)
class Column:
    values: pd.Series
    notes: Sequence[Note] = ()
    coded_one: str | None = None


def interpret(raw: RawColumn, table: RawTable, options: Options) -> Column:
    """Give a column its type. Raises if it holds numbers mixed with stray texts."""
    name, codes, dtype = raw.name, options.codes(raw.name), raw.cells.dtype
    as_text = name in options.text_columns
    if dtype.kind in "bmM" and not as_text:
        return Column(raw.cells)
    cells = _values(raw)
    if raw.labels:
        return _labelled(name, cells, raw.labels, codes)
    cells, notes = _blank(name, cells, codes)
    if isinstance(dtype, pd.CategoricalDtype):
        column = _categories(name, cells, dtype, keep_case=as_text)
    elif as_text or not _is_numeric(counts := _counts(cells)):
        column = _not_numbers(name, cells, as_text=as_text)
    else:
        texts = [value for value in counts if isinstance(value, str)]
        mark, mark_notes = options.decimal, list[Note]()
        if mark is None:
            mark, mark_notes = numerals.choose_mark(
                name, texts, table.mark, comma_separated=table.comma_separated
            )
        numbers, code_notes = _blank(name, _parsed(name, cells, texts, mark), codes)
        notes += mark_notes + code_notes
        column = _numbers(name, numbers)
    return Column(column.values, [*notes, *column.notes])


def _value(cell: object) -> Value:
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        exact = not isinstance(cell, int) or abs(cell) <= _EXACT_INTEGERS
        return float(cell) if exact else str(cell)
    return tidy(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))


def _values(raw: RawColumn) -> pd.Series:
    """Each cell as a float or a tidy text, and NaN where the file stores nothing."""
    if raw.cells.dtype.kind == "f":
        return raw.cells.astype(float)
    try:
        positions, distinct = pd.factorize(raw.cells.astype(object))
    except TypeError:
        raise InputError(
            f"Column {raw.name!r} holds lists or records, not single values."
        ) from None
    values = np.array([*map(_value, distinct), np.nan], dtype=object)
    return pd.Series(values[positions], index=raw.cells.index, dtype=object)


def _counts(cells: pd.Series) -> Counter[Any]:
    return Counter(cells.dropna().tolist())


def _blank(name: str, cells: pd.Series, codes: gaps.Codes) -> tuple[pd.Series, list[Note]]:
    found = {value: count for value, count in _counts(cells).items() if codes.match(value)}
    return cells.mask(cells.isin(list(found))), gaps.gap_notes(name, found)


def _is_numeric(counts: Mapping[Value, int]) -> bool:
    """Whether a column is meant as numbers, even if texts fill some or most of its cells."""
    if any(isinstance(v, str) and v.isdecimal() and 15 < len(v) < 40 for v in counts):
        return False  # Identifiers, which a float would round into each other.
    numbers = [n for v, n in counts.items() if not isinstance(v, str) or numerals.is_numeral(v)]
    total, texts = sum(counts.values()), len(counts) - len(numbers)
    if len(numbers) < 2:
        return sum(numbers) >= 0.8 * total
    return 2 * sum(numbers) >= total or len(numbers) >= texts


def _parsed(name: str, cells: pd.Series, texts: Sequence[str], mark: str) -> pd.Series:
    numbers = {text: numerals.parse(text, mark) for text in texts}
    strays = cells[cells.isin([text for text, number in numbers.items() if number is None])]
    if strays.empty:
        return cells.map(lambda cell: numbers.get(cell, cell)).astype(float)
    first = strays.drop_duplicates().head(5)
    shown = ", ".join(f"{text[:40]!r} in row {row}" for row, text in first.items())
    hint = ""
    if any(map(numerals.is_numeral, first)):
        hint = f' The column was read with decimal="{mark}".'
    elif len(strays) == 1 and (row := strays.index[0]) == cells.index[0] > 1:
        hint = f" If that row holds units or descriptions, give skip_rows=[{row}]."
    raise InputError(
        f"Column {name!r} is numeric except for {counted(len(strays), 'value')}"
        f"{', such as' if len(strays) > len(first) else ':'} {shown}.{hint} Correct them, list "
        f"them in na_values if they are missing, or read it as levels: text_columns=[{name!r}]."
    )


def _numbers(name: str, cells: pd.Series) -> Column:
    values = cells.to_numpy(dtype=float)
    whole = (np.abs(values) <= _EXACT_INTEGERS).all() and (values == np.round(values)).all()
    return Column(cells.astype("int64" if whole else float), gaps.number_doubts(name, values))


def _spelled(value: Value) -> str:
    return value if isinstance(value, str) else str(plain(value))


def _not_numbers(name: str, cells: pd.Series, *, as_text: bool) -> Column:
    cells = cells.astype(object).map(_spelled, na_action="ignore")
    counts = _counts(cells)
    if as_text:
        return Column(cells.astype("category"), gaps.level_doubts(name, counts))
    if all(text.lower() in _TRUTH for text in counts):
        truth = cells.map({text: _TRUTH[text.lower()] for text in counts})
        return Column(truth.astype("boolean" if truth.isna().any() else bool))
    if all(map(_ISO_DATE.fullmatch, counts)):
        try:
            dates = {text: np.datetime64(text, "us") for text in counts}
            return Column(cells.map(dates).astype("datetime64[us]"))
        except ValueError:
            return Column(cells, _disguised(name, counts))
    spelling, notes = unify_case(name, counts)
    notes += gaps.level_doubts(name, dict.fromkeys(spelling.values())) + _disguised(name, counts)
    return Column(cells.map(spelling), notes)


def _disguised(name: str, counts: Mapping[str, int]) -> list[Note]:
    """Doubt a text column that seems to hold dates, or numbers with a unit."""
    if 2 * sum(bool(_OTHER_DATE.fullmatch(text)) for text in counts) > len(counts):
        kind, remedy = "dates", "write them as 2024-01-31"
    elif len(counts) > 10 and 2 * sum(bool(_WITH_UNIT.fullmatch(t)) for t in counts) > len(counts):
        kind, remedy = "numbers with a unit or sign", "leave only the number in each cell"
    else:
        return []
    text = (
        f"Column {name!r} looks like {kind}, but was kept as text. In the file, {remedy}; "
        f"or confirm it with text_columns=[{name!r}]."
    )
    return [doubt(text)]


def _categories(
    name: str, cells: pd.Series, dtype: pd.CategoricalDtype, *, keep_case: bool
) -> Column:
    """A stored factor, in its stored order."""
    counts = Counter(map(_spelled, cells.dropna()))
    spelling, notes = ({t: t for t in counts}, []) if keep_case else unify_case(name, counts)
    stored = (_spelled(_value(level)) for level in dtype.categories)
    levels = list(dict.fromkeys(spelling[level] for level in stored if level in spelling))
    values = cells.map(lambda cell: spelling[_spelled(cell)], na_action="ignore")
    return Column(
        values.astype(pd.CategoricalDtype(levels, ordered=dtype.ordered)),
        notes + gaps.level_doubts(name, levels),
    )


def _labelled(name: str, cells: pd.Series, stored: Mapping[Any, str], codes: gaps.Codes) -> Column:
    """Categories in code order. Numbers stay numbers unless each one present has a label."""
    labels = {_value(code): tidy(label) for code, label in stored.items() if tidy(label)}
    counts = _counts(cells)
    gone = {c: n for c, n in counts.items() if codes.match(c) or codes.match(labels.get(c, c))}
    cells = cells.mask(cells.isin(list(gone)))
    notes = gaps.gap_notes(name, Counter(labels.get(c, c) for c in Counter(gone).elements()))
    present = sorted(counts.keys() - gone.keys())
    named = {code: labels[code] for code in present if code in labels}
    numeric = not any(isinstance(code, str) for code in present)
    suspects = gaps.level_doubts(name, named.values())
    if numeric and (len(named) < len(present) or not present):
        column = _numbers(name, cells.astype(float))
        if named and not set(present) <= {0, 1}:
            shown = listing(f"{_spelled(code)} = {label}" for code, label in named.items())
            text = (
                f"Column {name!r} was kept as numbers, because only some of its values have "
                f"labels: {shown}. List those that mean missing in na_values. If the values are "
                f"levels, label them all, or write C({name}) in the formula."
            )
            notes.append(doubt(text))
        return Column(column.values, [*notes, *column.notes])
    level = {code: named.get(code, _spelled(code)) for code in present}
    uses = Counter(level.values())
    if shared := [label for label, count in uses.items() if count > 1]:
        level = {c: f"{t} ({_spelled(c)})" if t in shared else t for c, t in level.items()}
        text = f"Column {name!r}: several codes have the label {listing(shared)}, and stay apart."
        notes.append(Note(text))
    if numeric and not suspects:
        suspects = gaps.number_doubts(name, cells.to_numpy(dtype=float))
    values = cells.map(level).astype(pd.CategoricalDtype(list(level.values())))
    return Column(values, notes + suspects, level.get(1) if set(present) <= {0, 1} else None)
