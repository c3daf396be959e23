"""Dates, times and durations, which Stata, SPSS, SAS and R store as numbers with a format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_psmi.io.readers.options import RawColumn
from bayes_psmi.messages import Note, doubt, remark
from bayes_psmi.numerics.arrays import Array

_DAY = 86_400
_STATA, _SPSS, _R = "1960-01-01", "1582-10-14", "1970-01-01"
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")
# The months that began just after a leap second.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="datetime64[s]",
)


@dataclass(frozen=True)
class Clock:
    """How a stored number becomes seconds from ``origin``. A duration has no origin."""

    origin: str | None
    seconds: Callable[[Array], Array] = lambda stored: stored
    whole_days: bool = False
    period: str = ""


def _days(origin: str) -> Clock:
    return Clock(origin, lambda days: days * _DAY, whole_days=True)


def _month_starts(months: Array) -> Array:
    starts = np.datetime64(_STATA, "M") + np.clip(months, -1e6, 1e6).astype(np.int64)
    return np.asarray((starts - np.datetime64(_STATA, "s")).astype(float))


def _periods(period: str, months: int) -> Clock:
    return Clock(_STATA, lambda stored: _month_starts(months * np.floor(stored)), True, period)


def _week_starts(weeks: Array) -> Array:
    """Stata's year has 52 weeks, of which the first begins on 1 January."""
    years, week = np.divmod(np.floor(weeks), 52)
    return np.asarray(_month_starts(12 * years) + 7 * _DAY * week)


def _without_leaps(milliseconds: Array) -> Array:
    leaps = (np.sort(_LEAPS) - np.datetime64(_STATA, "s")).astype(float) + np.arange(_LEAPS.size)
    return milliseconds / 1000 - np.searchsorted(leaps, milliseconds / 1000, side="right")


R_DATE, R_TIME = replace(_days(_R), whole_days=False), Clock(_R)
# For each of pyreadstat's readers, patterns of display formats. The first that fits applies.
_STATA_CLOCKS = {
    r"%-?t[cC]([Hh][Hh]|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:_.])+": Clock(None, lambda x: x / 1000),
    r"%-?tc.*": Clock(_STATA, lambda x: x / 1000),
    r"%-?tC.*": Clock(_STATA, _without_leaps),
    r"%-?t?d.*": _days(_STATA),
    r"%-?tw.*": Clock(_STATA, _week_starts, True, "week"),
    r"%-?tm.*": _periods("month", 1),
    r"%-?tq.*": _periods("quarter", 3),
    r"%-?th.*": _periods("half-year", 6),
}
_SPSS_CLOCKS = {
    r"[DM]?TIME[\d.]*": Clock(None),
    r"(DATETIME|YMDHMS)[\d.]*": Clock(_SPSS),
    r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*": Clock(_SPSS, whole_days=True),
}
_SAS_CLOCKS = {
    r"(TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|(IS|[BE])8601(TM|TZ|LZ))[\d.]*": Clock(None),
    r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT"
    r"|(IS|[BE])8601(D[TNZX]|LX))[\d.]*": Clock(_STATA),
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN"
    r"|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|(IS|[BE])8601DA)[\d.]*": _days(_STATA),
}
_CLOCKS = {"read_dta": _STATA_CLOCKS, "read_sav": _SPSS_CLOCKS}


def clock_of(reader: str, display: str | None) -> Clock | None:
    clocks = _CLOCKS.get(reader, _SAS_CLOCKS)
    display = (display or "") if clocks is _STATA_CLOCKS else (display or "").upper()
    return next((clock for form, clock in clocks.items() if re.fullmatch(form, display)), None)


def decoded(raw: RawColumn, clock: Clock) -> RawColumn:
    """The column as dates or durations, if it can be that without losing a value."""
    stored, name = raw.cells.to_numpy(dtype=float), raw.name
    known = np.isfinite(stored)
    seconds = clock.seconds(np.where(known, stored, 0))
    origin = np.datetime64(clock.origin or _STATA, "s")
    low, high = ((limit - origin).astype(float) for limit in (_FIRST, _LAST))
    if ((seconds < low) | (seconds >= high + 1)).any() or raw.cells.isin(list(raw.labels)).any():
        note = doubt(
            "dates_as_numbers",
            "Column {name:column} is formatted as dates or times, but some of its values have "
            "labels or lie outside the years 1 to 9999. It was kept as the stored numbers.",
            name=name,
        )
        return replace(raw, notes=[note])
    whole = np.floor(seconds)
    micro = whole.astype(np.int64) * 10**6 + np.round((seconds - whole) * 1e6).astype(np.int64)
    elapsed = np.where(known, micro.astype("timedelta64[us]"), np.timedelta64("NaT", "us"))
    cells = pd.Series(elapsed if clock.origin is None else origin + elapsed, index=raw.cells.index)
    if clock.whole_days:
        # As text, like the dates of other files, so that ``na_values`` can name one.
        texts = np.datetime_as_string(origin + elapsed, "D")
        cells = pd.Series(texts, index=cells.index, dtype=object).where(known)
    notes = _notes(name, clock, int(np.isinf(stored).sum()))
    return replace(raw, cells=cells, labels={}, notes=notes)


def _notes(name: str, clock: Clock, infinite: int) -> list[Note]:
    endless = doubt(
        "infinite_date",
        "Column {name:column}: an infinite date or time was read as missing ({n:count|cell}). R "
        "gives one as the earliest or latest of no dates.",
        name=name,
        n=infinite,
    )
    periods = remark(
        "period_as_date",
        "Column {name:column} counts {period}s. Each was read as the date of its first day.",
        name=name,
        period=clock.period,
    )
    return [endless] * bool(infinite) + [periods] * bool(clock.period)
