"""Data frames saved by R's ``saveRDS``. rdata parses the file, and runs nothing that is in it."""

import io
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd

from bayes_psmi.columns.suspects import plain
from bayes_psmi.io.readers import dates, limits
from bayes_psmi.io.readers.cells import not_single_values
from bayes_psmi.io.readers.options import Options, RawColumn, RawTable
from bayes_psmi.io.readers.text import distinct_names, tidy
from bayes_psmi.io.readers.typed import BYTES_PER_CELL
from bayes_psmi.messages import InputError, remark

_ATOMIC = ("LGL", "INT", "REAL", "STR")


def read_rds(file: IO[bytes], options: Options) -> RawTable:
    try:
        from bayes_psmi.io.readers.rds_parser import check_overrides, parse

        check_overrides()
    except Exception as error:
        raise InputError(
            f"R files cannot be read with the installed version of rdata ({error}). Install rdata "
            "1.1.0, or in R save the table as CSV, Stata or Parquet."
        ) from error
    limits.check_bytes(file.seek(0, io.SEEK_END), unpacked=True)
    file.seek(0)
    parsed = parse(file.read())
    frame = parsed.object
    texts = _Texts(options.encoding or parsed.extra.encoding or "utf-8")
    described = _attributes(frame)
    if frame.info.type.name != "VEC" or "data.frame" not in texts.of(described.get("class")):
        raise InputError(
            "The file holds an R object that is not a data frame. In R, save one table with "
            "saveRDS(as.data.frame(x), file)."
        )
    if not frame.value:
        raise InputError("The file holds no data.")
    given = [tidy(name or "") for name in texts.of(described["names"])]
    names, notes = distinct_names([name or f"column {at + 1}" for at, name in enumerate(given)])
    chosen, rows = options.select(names, given), _row_count(described["row.names"])
    if not rows:
        raise InputError("The file has column names but no rows.")
    limits.check_shape(rows, len(chosen), bytes_per_cell=BYTES_PER_CELL)
    columns = [_column(names[at], frame.value[at], rows, texts) for at in chosen]
    return RawTable(columns, column_notes=notes)


class _Texts:
    """Decodes R's texts, each of which may carry an encoding of its own."""

    def __init__(self, native: str) -> None:
        self.native = "utf-8" if native.upper() in ("ANSI_X3.4-1968", "US-ASCII") else native

    def of(self, vector: Any, errors: str = "strict") -> list[Any]:
        if vector is None:
            return []
        if vector.info.type.name == "STR":
            return [self._decoded(text, errors) for text in vector.value]
        # R turns numbers into text only when they are looked at, and saves them as numbers.
        return [None if np.isnan(x) else str(plain(float(f"{x:.15g}"))) for x in _floats(vector)]

    def _decoded(self, text: Any, errors: str) -> str | None:
        from rdata.parser import CharFlags

        if text.value is None:
            return None
        marks = ((CharFlags.UTF8, "utf-8"), (CharFlags.LATIN1, "cp1252"))
        encoding = next((name for flag, name in marks if text.info.gp & flag.value), self.native)
        return str(text.value.decode(encoding, errors))


def _attributes(vector: Any) -> dict[str, Any]:
    found, pair = {}, vector.attributes
    while pair is not None and pair.info.type.name == "LIST":
        symbol = pair.tag.referenced_object or pair.tag
        found[symbol.value.value.decode(errors="replace")], pair = pair.value
    return found


def _floats(vector: Any) -> Any:
    return np.ma.filled(vector.value.astype(float), np.nan)


def _row_count(row_names: Any) -> int:
    """R stores the row names 1 to n as the pair NA, -n."""
    names = row_names.value
    return abs(int(names[1])) if len(names) == 2 and names[0] is np.ma.masked else len(names)


def _integer64(vector: Any) -> pd.Series:
    """bit64 keeps the bits of each integer in a double, and its smallest integer means NA."""
    integers = vector.value.view(np.int64)
    return pd.Series(integers, dtype=object).mask(integers == np.iinfo(np.int64).min)


def _column(name: str, vector: Any, rows: int, texts: _Texts) -> RawColumn:
    kind, described = vector.info.type.name, _attributes(vector)
    if kind not in _ATOMIC or len(vector.value) != rows:
        raise not_single_values(name)
    classes, labels = texts.of(described.get("class")), {}

    def plain_cells(part: Any) -> pd.Series:
        is_text = part.info.type.name == "STR"
        return pd.Series(texts.of(part), dtype=object) if is_text else pd.Series(_floats(part))

    if "factor" in classes:
        levels = texts.of(described["levels"])
        cells = pd.Series(_floats(vector)).map(dict(enumerate(levels, start=1)))
        named = list(dict.fromkeys(level for level in levels if level is not None))
        cells = cells.astype(pd.CategoricalDtype(named, ordered="ordered" in classes))
    elif "integer64" in classes:
        cells = _integer64(vector)
    elif kind == "LGL" and not {"Date", "POSIXct"} & {*classes}:
        cells = pd.Series(_floats(vector)).astype("boolean")
        cells = cells if cells.hasnans else cells.astype(bool)
    else:
        # haven keeps the value labels and the missing codes of Stata and SPSS as attributes.
        cells = plain_cells(vector)
        if "na_values" in described:
            cells = cells.mask(cells.isin(plain_cells(described["na_values"])))
        if "na_range" in described:
            cells = cells.mask(cells.between(*_floats(described["na_range"])))
        if "labels" in described:
            names = texts.of(_attributes(described["labels"]).get("names"))
            pairs = zip(plain_cells(described["labels"]), names, strict=False)
            labels = {code: label for code, label in pairs if label and not pd.isna(code)}
    cells = cells.set_axis(pd.RangeIndex(1, rows + 1))
    label = _variable_label(described.get("label"), texts)
    raw = RawColumn(name, cells, labels, levels_declared="factor" in classes, variable_label=label)
    units = texts.of(described.get("units")) if "difftime" in classes else []
    return raw if kind == "STR" else _timed(raw, classes, units)


def _timed(raw: RawColumn, classes: list[str], units: list[str]) -> RawColumn:
    if units:
        words = "Column {name:column} holds durations, which were read as numbers of {unit:text}."
        return replace(raw, notes=[remark("duration_unit", words, name=raw.name, unit=units[0])])
    if "Date" in classes:
        return dates.decoded(raw, dates.R_DATE)
    if "POSIXct" in classes and (raw := dates.decoded(raw, dates.R_TIME)).cells.dtype.kind == "M":
        return replace(raw, cells=raw.cells.dt.tz_localize("UTC"))
    return raw


def _variable_label(attribute: Any, texts: _Texts) -> str:
    """haven, Hmisc and labelled all describe a column by one text in its attribute ``label``."""
    if attribute is None or attribute.info.type.name != "STR" or len(attribute.value) != 1:
        return ""
    return tidy(texts.of(attribute, errors="replace")[0] or "")
