"""The largest file that is read. Readers check it before they load any values."""

from bayes_psmi.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 25_000_000


def check_bytes(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file {'unpacks to' if unpacked else 'has'} {size / 1e6:,.0f} MB, and the limit "
            f"is {MAX_BYTES / 1e6:,.0f} MB. Save a copy with only the columns of the analysis."
        )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"The table has more than the limit of {MAX_CELLS:,} cells. Save a copy with only the "
            "columns of the analysis; for Stata, SPSS, SAS and Parquet, columns= is enough."
        )
