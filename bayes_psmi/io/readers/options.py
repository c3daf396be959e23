"""The options of ``read_table``, checked once, and what a format's reader hands back."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import pandas as pd

from bayes_psmi.errors import InputError, Note, check_choice, suggestion
from bayes_psmi.io.readers.gaps import Codes
from bayes_psmi.io.readers.numerals import MARKS
from bayes_psmi.io.readers.text import tidy


@dataclass(frozen=True)
class RawColumn:
    """Cells as the file stores them, indexed by their row numbers in it."""

    name: str
    cells: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RawTable:
    """The selected columns, and what the whole file shows of its decimal mark."""

    columns: Sequence[RawColumn]
    notes: Sequence[Note] = ()
    mark: str | None = None
    comma_separated: bool = False


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] | None
    na_values: Mapping[str | None, tuple[object, ...]]
    text_columns: tuple[str, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_rows: frozenset[int]
    sheet: str | int | None

    def __post_init__(self) -> None:
        if self.columns == ():
            raise InputError("columns is empty. Name some, or leave it out to read them all.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, MARKS)
        if self.delimiter is not None and not (
            isinstance(self.delimiter, str)
            and len(self.delimiter) == 1
            and self.delimiter not in '"\r\n'
        ):
            raise InputError(f'delimiter={self.delimiter!r} must be one character, such as ";".')
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f'encoding={self.encoding!r} is not known. Examples: "utf-8", "cp1252".'
                ) from None

    def codes(self, name: str) -> Codes:
        return Codes.of((*self.na_values.get(None, ()), *self.na_values.get(name, ())))

    def select(self, names: Sequence[str]) -> list[int]:
        """Positions of the wanted columns. Every column that an option names must exist."""
        counts = Counter(names)
        for option in ("columns", "text_columns", "na_values"):
            for name in getattr(self, option) or ():
                if name is not None and name not in counts:
                    where = "" if option == "columns" else f", which {option} names"
                    raise InputError(
                        f"There is no column {name!r}{where}. {suggestion(name, names)}"
                    )
        wanted = self.columns or names
        for name in wanted:
            if counts[name] > 1:
                raise InputError(
                    f"{counts[name]} columns are named {name!r}. Rename them, read only others "
                    "with columns=, or give header_row= if the names are in another row."
                )
        position = {name: index for index, name in enumerate(names)}
        return [position[name] for name in wanted]


def _several(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def column_names(value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(tidy(str(name)) for name in _several(value)))


def row_number(option: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{option} takes row numbers, counted from 1, not {value!r}.")
    return int(value)


def row_numbers(option: str, value: object) -> frozenset[int]:
    return frozenset(row_number(option, item) for item in _several(value))


def codes_by_column(na_values: object) -> dict[str | None, tuple[object, ...]]:
    """``na_values`` as a mapping in which None stands for all columns."""
    given = na_values if isinstance(na_values, Mapping) else {None: na_values}
    codes = {
        None if name is None else tidy(str(name)): _several(values)
        for name, values in given.items()
    }
    for values in codes.values():
        for value in values:
            if not isinstance(value, str | Real):
                raise InputError(
                    f"na_values takes numbers and texts, not {value!r}. "
                    'Examples: na_values=[-99, "?"] or na_values={"bmi": [999]}.'
                )
    return codes
