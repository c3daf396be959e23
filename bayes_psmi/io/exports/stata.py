"""Exports to Stata's own format."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.columns.column import Column
from bayes_psmi.io.dtypes import as_text
from bayes_psmi.io.exports.long_form import LongForm, free_name, now_text
from bayes_psmi.messages import Note, doubt, printable, say
from bayes_psmi.results.result import analysis_of
from bayes_psmi.runtime.limits import check_memory

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
_TEXT = {"string", "empty"}
_LARGEST_DOUBLE, _LARGEST_LONG = 8.988e307, 2_147_483_620
_LABEL_LENGTH = 80
_MOST_IMPUTATIONS = 1000
_IMPUTED_NAME = 29
"""The longest name that ``mi`` takes for an imputed variable. Others may have 32 characters."""


def within_mi_limits(table: LongForm) -> tuple[LongForm, list[Note]]:
    """The table with short names for imputed columns, and a doubt if there are too many sets."""
    imputations, style, short = analysis_of(table.result).imputations, table.style, dict[str, str]()
    taken = {style.legal_name(name) for name in table.given_names}
    for name in (*imputations.filled, *table.added):
        if len(legal := style.legal_name(name)) > _IMPUTED_NAME:
            short[name] = free_name(legal[:_IMPUTED_NAME], taken, _IMPUTED_NAME)
            taken.add(short[name])
    note = doubt(
        "export_too_many_imputations",
        "Stata's mi commands take at most {most:number|,} imputations, and this file has "
        "{n:number|,}. Analyse again with fewer draws, or run 'keep if {name:text} <= "
        "{most:number}' before mi import.",
        most=_MOST_IMPUTATIONS,
        n=len(imputations),
        name=style.imputation,
    )
    notes = [note] if len(imputations) > _MOST_IMPUTATIONS else []
    shortened = replace(style, legal_name=lambda name: short.get(name) or style.legal_name(name))
    return replace(table, style=shortened), notes


def write_dta(table: LongForm, file: BinaryIO) -> Iterator[Note]:
    subject = say("A Stata file of {n:count} rows", n=table.rows)
    check_memory(4 * table.rows * len(table.names), subject, "Export to .csv or .parquet.")
    frame = pd.concat(list(table), ignore_index=True)
    columns, value_labels, texts = {}, {}, []
    for name, cells in frame.items():
        if (levels := _levels(cells, table.study_columns.get(name))) is not None:
            codes = pd.Index(levels, dtype=object).get_indexer(cells.astype(object))
            columns[name] = _numbers(pd.Series(codes).where(codes >= 0))
            value_labels[name] = dict(enumerate(map(str, levels)))
            continue
        columns[name] = _variable(cells)
        if columns[name].dtype == object and _kind(cells) not in _TEXT:
            texts.append(name)
    given = zip(table.names[2:-1], table.given_names, strict=True)
    labels = {new: printable(old)[:_LABEL_LENGTH] for new, old in given if new != old}
    labels[table.names[-1]] = printable(table.weight_label)[:_LABEL_LENGTH]
    dates = {name: _date_format(x) for name, x in columns.items() if x.dtype.kind == "M"}
    pd.DataFrame(columns).to_stata(
        file,
        convert_dates=dates,
        write_index=False,
        version=None,
        variable_labels=labels,
        value_labels=value_labels,
    )
    yield from now_text("Stata", texts)


def _date_format(cells: pd.Series) -> str:
    """Stata counts dates in days, and in milliseconds only if they have a time of day."""
    known = cells.dropna()
    return "td" if (known == known.dt.normalize()).all() else "tc"


def _kind(cells: pd.Series) -> str:
    return types.infer_dtype(cells.dropna().astype(object).to_numpy())


def _levels(cells: pd.Series, column: Column | None) -> list[Any] | None:
    """The labels to number from 0, since ``mi`` imputes no text. Numbers stay as they are."""
    if column is not None:
        levels = list(column.levels or ())
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        levels = cells.cat.categories.tolist()
    else:
        return None
    return levels if levels and types.infer_dtype(levels) not in _NUMBERS else None


def _variable(cells: pd.Series) -> pd.Series:
    kind = "floating" if cells.dtype.kind == "f" else _kind(cells)
    if kind in _NUMBERS:
        values = pd.Series(cells.astype(object).to_numpy(float, na_value=np.nan))
        # Whole numbers past 2**53, such as long identifiers, would lose their last digits.
        if not (values.abs() >= (2**53 if kind == "integer" else _LARGEST_DOUBLE)).any():
            return _numbers(values)
    elif kind in ("date", "datetime") and getattr(cells.dropna().iloc[0], "tzinfo", None) is None:
        return pd.to_datetime(cells.astype(object))
    return as_text(cells).where(cells.notna(), "")


def _numbers(values: pd.Series) -> pd.Series:
    """As Stata's ``long`` where that holds them, and otherwise as ``double``."""
    seen = values.dropna()
    whole = len(seen) and (seen == seen.round()).all() and seen.abs().max() <= _LARGEST_LONG
    return values.astype("Int32") if whole else values
