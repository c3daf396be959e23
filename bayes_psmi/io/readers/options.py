"""The options of ``read_table``, checked once, and what a format's reader hands back."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_psmi.io.readers.gaps import Codes, Values
from bayes_psmi.io.readers.numerals import MARKS
from bayes_psmi.io.readers.spread import Spread
from bayes_psmi.io.readers.text import tidy
from bayes_psmi.messages import (
    InputError,
    Note,
    check_choice,
    listing,
    mention,
    refusal,
    say,
    suggestion,
)


@dataclass(frozen=True)
class RawColumn:
    """Cells as the file stores them, indexed by their row numbers in it.

    ``labels`` name the column's codes, and ``variable_label`` describes the column itself.
    ``levels_declared`` marks a factor whose levels are valid however they are spelled, and
    ``quotes_na`` a column in which NA is quoted, unlike the file's gaps. With a ``spread``, the
    cells are a short list that stands for the column, each under the first row that has it.
    """

    name: str
    cells: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)
    levels_declared: bool = False
    quotes_na: bool = False
    variable_label: str = ""
    spread: Spread | None = None
    notes: Sequence[Note] = ()

    @property
    def repeats(self) -> NDArray[np.intp] | None:
        """How many rows each cell stands for, or None if each has its own."""
        return None if self.spread is None else self.spread.repeats

    def over_rows(self, values: pd.Series) -> pd.Series:
        """A value for each row, from one for each cell. Call it only once."""
        return values if self.spread is None else self.spread.over_rows(values)


@dataclass(frozen=True)
class RawTable:
    """The selected columns, and what the whole file shows of its decimal mark and its gaps."""

    columns: Sequence[RawColumn]
    notes: Sequence[Note] = ()
    mark: str | None = None
    comma_separated: bool = False
    writes_na: bool = False
    column_notes: Mapping[str, Note] = field(default_factory=dict)


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] | None
    na_values: Mapping[str | None, tuple[object, ...]]
    keep_values: Mapping[str | None, tuple[object, ...]]
    text_columns: tuple[str, ...]
    detection_limits: tuple[str, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_rows: frozenset[int]
    sheet: str | int | None

    def __post_init__(self) -> None:
        if self.columns == ():
            raise InputError("columns is empty. Name some, or leave it out to read them all.")
        self._check_agreement()
        if self.decimal is not None:
            check_choice("decimal", self.decimal, MARKS)
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise refusal('{delimiter=mark} must be one character, such as ";".', mark=mark)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                words = '{encoding=name} is not known. Examples: "utf-8", "cp1252".'
                raise refusal(words, name=self.encoding) from None

    def _check_agreement(self) -> None:
        if both := [name for name in self.detection_limits if name in self.text_columns]:
            raise refusal(
                "Column {name:column} is in both {text_columns:option} and "
                "{detection_limits:option}, which reads it as numbers. Leave it out of one of "
                "them.",
                name=both[0],
            )
        for name, values in self.keep_values.items():
            kept = Values.of(values).spelled
            if "" in kept:
                raise refusal(
                    "{keep_values:option} cannot keep empty cells, which are always missing."
                )
            if clash := sorted(kept & Values.of(self.na_values.get(name, ())).spelled):
                raise refusal(
                    "Both {na_values:option} and {keep_values:option} list {clash:text}. Leave it "
                    "out of one of them, or name the column in which each applies.",
                    clash=listing(clash),
                )

    def codes(self, name: str) -> Codes:
        """What is given for one column goes before what is given for all."""
        own = self.na_values.get(name, ())
        overruled = Values.of(own)
        shared = [v for v in self.keep_values.get(None, ()) if tidy(str(v)) not in overruled]
        return Codes(
            missing=Values.of((*self.na_values.get(None, ()), *own)),
            kept=Values.of((*shared, *self.keep_values.get(name, ()))),
        )

    def select(self, names: Sequence[str], in_file: Sequence[str] | None = None) -> list[int]:
        """Positions of the wanted columns. Every column that an option names must exist.

        ``in_file`` are the names before those that repeat were numbered.
        """
        counts = Counter(names)
        for option in ("columns", "text_columns", "detection_limits", "na_values", "keep_values"):
            for name in getattr(self, option) or ():
                if name is None or name in counts:
                    continue
                pairs = zip(names, in_file or names, strict=True)
                if numbered := [new for new, old in pairs if old == name]:
                    raise refusal(
                        "{n:number} columns are named {name:column}. Say which you mean: from left "
                        "to right, they are called {new:columns}.",
                        n=len(numbered),
                        name=name,
                        new=numbered,
                    )
                hint = suggestion(name, names)
                if option == "columns":
                    raise _AbsentColumn(f"There is no column {name!r}. {hint}", name)
                fault = say("{name:column}, which {it} names", name=name, it=mention(option, None))
                raise refusal("There is no column {fault}. {hint:text}", fault=fault, hint=hint)
        wanted = self.columns or names
        for name in wanted:
            if counts[name] > 1:
                raise refusal(
                    "{n:number} columns are named {name:column}. Rename them, or read only others "
                    "with {columns=}.",
                    n=counts[name],
                    name=name,
                )
        position = {name: index for index, name in enumerate(names)}
        return [position[name] for name in wanted]


class _AbsentColumn(InputError):
    def __init__(self, text: str, name: str) -> None:
        super().__init__(text)
        self.name = name


def absent_column(error: BaseException | None) -> str | None:
    """The name in ``columns`` that the file lacks, if that is why it was refused."""
    if isinstance(error, _AbsentColumn):
        return error.name
    return None if error is None else absent_column(error.__context__)


def several(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def column_names(value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(tidy(str(name)) for name in several(value)))


def row_number(option: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        name = mention(option, None)
        raise refusal("{name} takes row numbers, counted from 1, not {x!r}.", name=name, x=value)
    return int(value)


def codes_by_column(option: str, listed: object) -> dict[str | None, tuple[object, ...]]:
    """``na_values`` or ``keep_values`` as a mapping in which None stands for all columns."""
    given = listed if isinstance(listed, Mapping) else {None: listed}
    codes = {None if name is None else tidy(str(name)): several(x) for name, x in given.items()}
    if odd := [x for values in codes.values() for x in values if not isinstance(x, str | Real)]:
        forms = [mention(option, value) for value in (None, '[-99, "NA"]', '{"bmi": [999]}')]
        words = "{x[0]} takes numbers and texts, not {odd!r}. Examples: {x[1]} or {x[2]}."
        raise refusal(words, odd=odd[0], x=forms)
    return codes
