"""The largest file that is read. Readers check it before they load any values."""

from bayes_psmi.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 25_000_000
# In an R file, each text takes about 400 bytes of memory while it is parsed.
MAX_R_TEXTS = 4_000_000


def check_bytes(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file {'unpacks to' if unpacked else 'has'} {size / 1e6:,.0f} MB, and the limit "
            f"is {MAX_BYTES / 1e6:,.0f} MB. Save a copy with only the columns of the analysis."
        )


def check_unpacking(size: int) -> None:
    """Stop unpacking once the bytes so far have passed the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {MAX_BYTES / 1e6:,.0f} MB. Save a copy "
            "with only the columns of the analysis."
        )


def check_lines(count: int) -> None:
    """A row counts as at least three cells: a treatment, an outcome and a confounder."""
    check_cells(3 * count)


def check_r_texts(count: int) -> None:
    if count > MAX_R_TEXTS:
        raise InputError(
            f"The file has more than the limit of {MAX_R_TEXTS:,} cells of text for an R file. In "
            "R, make its text columns factors, or save only the columns of the analysis."
        )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"The table has more than the limit of {MAX_CELLS:,} cells. Save a copy with only the "
            "columns of the analysis; for Stata, SPSS, SAS and Parquet, columns= is enough."
        )
