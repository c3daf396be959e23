"""The largest file that is read. Readers check it before they load any values."""

from bayes_psmi.messages import InputError, refusal, say
from bayes_psmi.runtime.limits import LIMITS, check_memory, total_memory

MAX_ROWS = LIMITS["rows"]
MAX_CELLS = 25 * MAX_ROWS
MAX_BYTES = 20 * MAX_CELLS
# What a compressed file or a Parquet file's texts unpack to is held in memory.
MAX_UNPACKED_BYTES = 2_000_000_000
# Workbooks and irregular text are held whole, with a Python object for each cell.
MAX_HELD_BYTES = 500_000_000
MAX_HELD_CELLS = 25_000_000
# In an R file, each text takes about 400 bytes of memory while it is parsed.
MAX_R_TEXTS = 4_000_000

_SMALLER_COPY = "Save a copy with only the columns of the analysis."
_FEWER_COLUMNS = say(
    "Save a copy with only the columns of the analysis; for plain text, Stata, SPSS, SAS and "
    "Parquet, {columns=} is enough."
)


class TooLargeToHold(InputError):
    """The file passes a limit that applies only to what is held whole."""


def _too_many_bytes(size: int, limit: int, unpacked: bool) -> str:
    return (
        f"The file {'unpacks to' if unpacked else 'has'} {size / 1e6:,.0f} MB, and the limit is "
        f"{limit / 1e6:,.0f} MB. {_SMALLER_COPY}"
    )


def check_bytes(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise InputError(_too_many_bytes(size, MAX_BYTES, unpacked))
    if unpacked:
        check_memory(size // 8, "The unpacked file", _SMALLER_COPY)


def check_held_bytes(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_HELD_BYTES:
        raise TooLargeToHold(_too_many_bytes(size, MAX_HELD_BYTES, unpacked))


def check_unpacking(size: int) -> None:
    """Stop unpacking once the bytes so far, or those that it states, have passed the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,.0f} MB. "
            f"{_SMALLER_COPY} A .zip, .gz, .bz2 or .xz file may also be unpacked first."
        )


def check_r_texts(count: int) -> None:
    if count > MAX_R_TEXTS:
        raise InputError(
            f"The file has more than the limit of {MAX_R_TEXTS:,} cells of text for an R file. In "
            "R, make its text columns factors, or save only the columns of the analysis."
        )


def check_shape(rows: int, columns: int, *, bytes_per_cell: int = 8) -> None:
    """Refuse more rows than an analysis takes, and too many cells in the selected columns."""
    if rows > MAX_ROWS:
        raise InputError(
            f"The table has more than the limit of {MAX_ROWS:,} rows. Save a copy with only the "
            "rows of the analysis."
        )
    check_cells(rows * columns, bytes_per_cell=bytes_per_cell)


def most_rows(columns: int, *, bytes_per_cell: int) -> int:
    """The most rows that ``check_shape`` lets through."""
    return min(MAX_ROWS, min(MAX_CELLS, total_memory() // bytes_per_cell) // columns)


def check_cells(count: int, *, bytes_per_cell: int = 8) -> None:
    if count > MAX_CELLS:
        fault = f"The table has more than the limit of {MAX_CELLS:,} cells."
        raise refusal("{fault:text} {remedy}", fault=fault, remedy=_FEWER_COLUMNS)
    check_memory(count * bytes_per_cell // 8, "Reading the table", _FEWER_COLUMNS)


def check_held_lines(count: int) -> None:
    """A row counts as at least three cells: a treatment, an outcome and a confounder."""
    check_held_cells(3 * count)


def check_held_cells(count: int) -> None:
    if count > MAX_HELD_CELLS:
        raise TooLargeToHold(
            f"The table has more than the limit of {MAX_HELD_CELLS:,} cells. {_SMALLER_COPY}"
        )
