"""The table of file formats, and how a file is matched to one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import IO

from bayes_psmi.io.readers import packing
from bayes_psmi.io.readers.delimited import read_delimited
from bayes_psmi.io.readers.options import Options, RawTable
from bayes_psmi.io.readers.parquet import read_parquet
from bayes_psmi.io.readers.rds import read_rds
from bayes_psmi.io.readers.typed import read_spss, read_stata, read_statistical, read_xport
from bayes_psmi.io.readers.workbooks import read_xls, read_xlsx
from bayes_psmi.messages import InputError, Note, mention, refusal


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Callable[[IO[bytes], Options], RawTable]
    options: tuple[str, ...] = ("encoding",)


_ROWS = ("header_row", "skip_rows")
_GENERIC = ".dat"
"""An ending that files of any kind have, so that it does not show a file to be a table."""
_TEXT = Format(
    "text",
    (".csv", ".tsv", ".tab", ".txt", _GENERIC),
    (),
    read_delimited,
    ("encoding", "delimiter", *_ROWS),
)
FORMATS = (
    _TEXT,
    Format("Excel", (".xlsx", ".xlsm"), (b"PK\x03\x04",), read_xlsx, ("sheet", *_ROWS)),
    Format("Excel 97", (".xls",), (b"\xd0\xcf\x11\xe0",), read_xls, ("encoding", "sheet", *_ROWS)),
    Format("Stata", (".dta",), (b"<stata_dta>",), read_stata),
    Format("SPSS", (".sav", ".zsav"), (b"$FL2", b"$FL3"), read_spss),
    Format("SAS", (".sas7bdat",), (), partial(read_statistical, "read_sas7bdat")),
    Format("SAS transport", (".xpt",), (b"HEADER RECORD*******LIB",), read_xport),
    Format("Parquet", (".parquet", ".pq"), (b"PAR1\x15",), read_parquet, ()),
    Format("R", (".rds",), (b"X\n\0\0\0",), read_rds),
)
_BY_SUFFIX = {suffix: form for form in FORMATS for suffix in form.suffixes}
_TABLES = [suffix for suffix in _BY_SUFFIX if suffix != _GENERIC]
SUFFIXES = (*_TABLES, *packing.SUFFIXES)


def unpack(file: IO[bytes], name: str) -> tuple[IO[bytes], str, list[Note]]:
    """The table's own bytes and suffix, out of any archive or compression."""
    path, notes = PurePath(name.lower()), list[Note]()
    if path.suffix == ".zip":
        name, file, notes = packing.only_table(file, _TABLES, _GENERIC)
        path = PurePath(name.lower())
    suffix = path.suffix
    if suffix in packing.SUFFIXES:
        suffix = PurePath(path.stem).suffix or _TEXT.suffixes[0]
    if suffix not in _BY_SUFFIX:
        known = ", ".join(_BY_SUFFIX)
        raise InputError(f"This type of file cannot be read. Save or unpack it as one of {known}.")
    return packing.decompressed(file), suffix, notes


def identify(file: IO[bytes], suffix: str) -> Format:
    """The format that the file's first bytes show, or else the one that its name does."""
    start, named = packing.peek(file), _BY_SUFFIX[suffix]
    if not start:
        raise InputError("The file is empty.")
    for form in FORMATS:
        if start.startswith(form.signatures):
            return form
    # Many systems export tab-separated text under the name of an old workbook.
    return _TEXT if suffix == ".xls" and not start.startswith(b"\x09") else named


def check_options(form: Format, options: Options) -> None:
    """Refuse an option that would have no effect on this format."""
    for option in dict.fromkeys(option for other in FORMATS for option in other.options):
        if getattr(options, option) not in (None, frozenset()) and option not in form.options:
            words = "{given} does not apply to {name:text} files. Leave it out."
            raise refusal(words, given=mention(option), name=form.name)
