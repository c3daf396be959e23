"""A column's cells as floats and tidy texts, and the column that they become."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_psmi.columns.suspects import plain
from bayes_psmi.io.readers.options import RawColumn
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import InputError, Note, refusal

Value = str | float

EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Column:
    values: pd.Series
    notes: Sequence[Note] = ()
    coded_one: str | None = None


def value(cell: object) -> Value:
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, int | Decimal) and not -EXACT_INTEGERS <= cell <= EXACT_INTEGERS:
        return str(int(cell)) if cell == int(cell) else float(cell)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell)
    return tidy(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))


def values(raw: RawColumn) -> pd.Series:
    """Each cell as a float or a tidy text, and NaN where the file stores nothing."""
    if raw.cells.dtype.kind == "f":
        return raw.cells.astype(float)
    positions, distinct = pd.factorize(raw.cells.astype(object))
    found = np.array([*map(value, distinct), np.nan], dtype=object)
    return pd.Series(found[positions], index=raw.cells.index, dtype=object)


def spelled(cell: Value) -> str:
    return cell if isinstance(cell, str) else str(plain(cell))


def tally(cells: pd.Series, repeats: NDArray[np.intp] | None = None) -> Counter[Any]:
    """How many rows have each value, if each cell stands for ``repeats`` of them."""
    if repeats is None:
        return Counter(cells.dropna().tolist())
    present, counts = cells.notna().to_numpy(), Counter[Any]()
    for cell, count in zip(cells[present].tolist(), repeats[present].tolist(), strict=True):
        counts[cell] += count
    return counts


def without(cells: pd.Series, gone: dict[Value, int]) -> pd.Series:
    return cells.mask(cells.isin(list(gone)))


def not_single_values(name: str) -> InputError:
    return refusal(
        "Column {name:column} holds lists or records, not single values. Name the columns to read "
        "with {columns=}.",
        name=name,
    )
