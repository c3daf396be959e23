"""Rows of means, totals and the like below the data, which are known by their values."""

from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bayes_psmi.io.readers.gaps import is_gap
from bayes_psmi.io.readers.numerals import OTHER, parse
from bayes_psmi.io.readers.rows import Body, Cell, Row, number_in
from bayes_psmi.numerics.arrays import Array

_MOST_ROWS, _MOST_COLUMNS = 12, 8
_LEAST_DATA = 4
_FIRST_ROWS, _SAMPLE = 50, 200
_ENOUGH = 20
"""So many values show which ones their column can have."""
_CERTAIN, _SUSPECT = 1e-7, 1e-4
"""Limits on the chance that a person's row would fit one statistic so well."""

STATISTICS: dict[str, Callable[[Array], float]] = {
    "sum": np.sum,
    "count": len,
    "mean": np.mean,
    "percentage": lambda x: 100 * x.mean(),
    "SD": lambda x: x.std(ddof=1),
    "population SD": np.std,
    "variance": lambda x: x.var(ddof=1),
    "SE": lambda x: x.std(ddof=1) / np.sqrt(x.size),
    "median": np.median,
    "lower quartile": lambda x: np.quantile(x, 0.25),
    "upper quartile": lambda x: np.quantile(x, 0.75),
    "minimum": np.min,
    "maximum": np.max,
}


class _Verdict(IntEnum):
    PERSON = 0
    FITS = 1
    """It fits a statistic, as a person's row may well do."""
    ODD = 2
    """It fits none, but is unlike the other rows."""
    LIKELY = 3
    CERTAIN = 4


class _Figure(NamedTuple):
    """A cell's number, and half a unit of its last digit."""

    value: float
    rounding: float


class _Column:
    def __init__(self, cells: Array) -> None:
        self.values = cells[~np.isnan(cells)]
        self.spread = float(self.values.std())

    def statistics(self) -> dict[str, float]:
        return {name: float(compute(self.values)) for name, compute in STATISTICS.items()}

    def is_coarser(self, value: float) -> bool:
        """Whether these all have fewer decimals than a value."""
        grids = (digits for digits in range(4) if (self.values.round(digits) == self.values).all())
        return round(value, next(grids, 400)) != value

    def excludes(self, value: float) -> bool:
        """Whether a value has more decimals than these, or lies far beyond them all."""
        low, high = self.values.min(), self.values.max()
        return not 2 * low - high <= value <= 2 * high - low or self.is_coarser(value)

    def chance(self, figure: _Figure) -> float:
        """Roughly, that of a person's value being this figure."""
        share = float(np.mean(np.abs(self.values - figure.value) <= figure.rounding))
        return share or min(1.0, figure.rounding / (self.spread or 1.0))


def summary_rows(body: Body, mark: str) -> tuple[list[int], list[int]]:
    """The numbers of the last rows that summarise those above, and of those that only may."""
    most = min(_MOST_ROWS, len(body) - _LEAST_DATA)
    if most < 1:
        return [], []
    first = body.rows[: min(_FIRST_ROWS, len(body) - min(most, len(body) // 3))]
    usual = _Usual(first, mark)
    tail = list[Row]()
    for row in body.rows[: -most - 1 : -1]:
        if usual.has_level(row) and len(usual.excluded(row)) < 2:
            break
        tail.insert(0, row)
    if not tail:
        return [], []
    if len(body) > _SAMPLE:
        sample = body.every(len(body) // _SAMPLE + 1)
        usual = _Usual([row for row in sample if row.number < tail[0].number], mark)
        # Only then is it worth another pass over the file.
        if not usual.may_be_summary(tail[-1]):
            return [], []
    odd = [place for row in tail[::-1] for place in usual.excluded(row)]
    filled = [place for row in tail[::-1] for place in usual.figures(row)]
    places = list(dict.fromkeys(odd + filled))[:_MOST_COLUMNS]
    return _judged(body, tail, body.numbers(places, mark), usual)


def _judged(
    body: Body, tail: Sequence[Row], numbers: Mapping[int, Array], usual: "_Usual"
) -> tuple[list[int], list[int]]:
    """Try each row as the first that is not data."""
    doubted = set[int]()
    for start, row in enumerate(tail):
        above = {place: cells[: start - len(tail)] for place, cells in numbers.items()}
        columns = {at: _Column(x) for at, x in above.items() if np.isfinite(x).sum() > 1}
        statistics = {place: column.statistics() for place, column in columns.items()}
        apart = row.number > body.rows[start - len(tail) - 1].number + 1
        found = {
            each.number: _verdict(each, columns, statistics, usual, len(body), apart=apart)
            for each in tail[start:]
        }
        if found[row.number] >= _Verdict.LIKELY and _Verdict.CERTAIN in found.values():
            least = _Verdict.LIKELY if _Verdict.PERSON in found.values() else _Verdict.FITS
            gone = [n for n, seen in found.items() if seen >= least and seen != _Verdict.ODD]
            doubted |= {n for n, seen in found.items() if seen == _Verdict.ODD}
            return gone, sorted(doubted - set(gone))
        if found[row.number] >= _Verdict.ODD and _Verdict.PERSON not in found.values():
            doubted |= found.keys()
    return [], sorted(doubted)


def _verdict(
    row: Row,
    columns: Mapping[int, _Column],
    statistics: Mapping[int, Mapping[str, float]],
    usual: "_Usual",
    rows: int,
    *,
    apart: bool,
) -> _Verdict:
    """``apart`` says that an empty row comes before these last ones."""
    figures = {place: figure for place, figure in usual.figures(row).items() if place in columns}
    if not figures:
        return _Verdict.PERSON
    fits = {
        place: {name for name, x in statistics[place].items() if abs(x - value) <= rounding}
        for place, (value, rounding) in figures.items()
    }
    excluded = [place for place in figures if columns[place].excludes(figures[place].value)]
    telling = sum(bool(fits[place]) for place in excluded)
    unlike, enough = apart or usual.is_misshapen(row), rows > _ENOUGH
    if all(fits.values()) and telling >= (1 if enough and unlike else 2):
        return _Verdict.CERTAIN
    if telling >= 2:
        return _Verdict.CERTAIN if enough and unlike else _Verdict.LIKELY
    if set.intersection(*fits.values()):
        # Columns of few values go together too often for their chances to be multiplied.
        chances = [columns[place].chance(figure) for place, figure in figures.items()]
        chance = np.prod([p for p in chances if p < 0.2]) / (rows if unlike else 1)
        if chance < _CERTAIN and unlike:
            return _Verdict.CERTAIN
        suspect = chance < _SUSPECT * (10 if unlike else 1) or (telling and enough)
        return _Verdict.LIKELY if suspect else _Verdict.FITS
    finer = sum(columns[place].is_coarser(figures[place].value) for place in excluded)
    return _Verdict.ODD if enough and (finer >= 2 or (unlike and excluded)) else _Verdict.PERSON


class _Usual:
    """What some rows of the data show of each column."""

    def __init__(self, rows: Sequence[Row], mark: str) -> None:
        self._mark, self._words = mark, dict[int, set[Cell]]()
        self._columns, self._complete = dict[int, _Column](), set[int]()
        filled, read = [row.filled() for row in rows], cache(partial(number_in, mark=mark))
        for place in {place for cells in filled for place in cells}:
            seen = [cells[place] for cells in filled if not is_gap(cells.get(place, ""))]
            numbers = np.array(list(map(read, seen)), dtype=float)
            if 2 * np.isfinite(numbers).sum() > len(seen):
                self._columns[place] = _Column(numbers)
            else:
                self._words[place] = set(seen)
            if len(seen) == len(rows):
                self._complete.add(place)

    def figures(self, row: Row) -> dict[int, _Figure]:
        cells = ((at, cell) for at, cell in row.filled().items() if at in self._columns)
        return {at: figure for at, cell in cells if (figure := _figure(cell, self._mark))}

    def has_level(self, row: Row) -> bool:
        return any(cell in self._words.get(place, ()) for place, cell in row.filled().items())

    def excluded(self, row: Row) -> list[int]:
        return [at for at, x in self.figures(row).items() if self._columns[at].excludes(x.value)]

    def is_misshapen(self, row: Row) -> bool:
        """Whether a column that is always filled has nothing, or something of another kind."""
        cells, figures = row.filled(), self.figures(row)
        return any(
            place not in figures
            if place in self._columns
            else is_gap(cell := cells.get(place, ""))
            or (len(self._words[place]) < _ENOUGH and cell not in self._words[place])
            for place in self._complete
        )

    def may_be_summary(self, row: Row) -> bool:
        if self.is_misshapen(row) or self.excluded(row):
            return True
        near = set(STATISTICS)
        for place, (value, rounding) in self.figures(row).items():
            column = self._columns[place]
            if near and column.values.size > 1:
                value = np.clip(value, column.values.min(), column.values.max())
                reach = 0.3 * column.spread + rounding
                near &= {name for name, x in column.statistics().items() if abs(x - value) <= reach}
        return bool(near)


def _figure(cell: Cell, mark: str) -> _Figure | None:
    text = cell if isinstance(cell, str) else repr(cell).replace(".", mark)
    scale, text = (0.01, text[:-1].strip()) if text.endswith("%") else (1.0, text)
    mark = mark if parse(text, mark) is not None else OTHER[mark]
    if (value := parse(text, mark)) is None:
        return None
    digits, _, exponent = text.lower().partition("e")
    unit = float(
        f"1e{int(exponent or 0) - len(digits.removesuffix(mark + '0').partition(mark)[2])}"
    )
    return _Figure(scale * value, scale * (unit / 2 + 1e-9 * abs(value)))
