"""``export``: the completed data sets and their weights, for R and Stata."""

from pathlib import Path

from bayes_psmi.errors import InputError, announce, check_choice, listing
from bayes_psmi.io.exports.long_form import STYLES, LongForm
from bayes_psmi.io.exports.parquet import write_parquet
from bayes_psmi.io.exports.spreadsheets import write_csv, write_xlsx
from bayes_psmi.io.exports.stata import write_dta
from bayes_psmi.io.paths import PathLike, check_writable, replacing
from bayes_psmi.results.result import Result, analysis_of

WRITERS = {".csv": write_csv, ".dta": write_dta, ".parquet": write_parquet, ".xlsx": write_xlsx}


def export(result: Result, path: PathLike, *, style: str | None = None) -> Path:
    """Write the original table and each completed one, with MIte's weights, and return the path.

    Parameters
    ----------
    path
        Its ending chooses the type of file: ``.csv``, ``.dta``, ``.parquet`` or ``.xlsx``.
    style
        ``"mice"``, with the columns ``.imp`` and ``.id`` that R's ``mice::as.mids`` reads, or
        ``"stata"``, with ``mi_m`` and ``mi_id`` for ``mi import flong``. By default ``"stata"``
        for a ``.dta`` file, and otherwise ``"mice"``.
    """
    analysis_of(result)
    target = check_writable(path)
    suffix = target.suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"Cannot export to {target.name!r}. The endings are {listing(WRITERS)}.")
    if style is None:
        style = "stata" if suffix == ".dta" else "mice"
    check_choice("style", style, STYLES)
    if suffix == ".dta" and style != "stata":
        raise InputError(
            f'A Stata file cannot have a column {STYLES[style].imputation!r}. Use style="stata", '
            "or export to .csv."
        )
    table = LongForm(result, STYLES[style])
    try:
        with replacing(target) as file:
            notes = [*table.notes(), *WRITERS[suffix](table, file)]
    except UnicodeEncodeError as error:
        raise InputError(
            f"The table holds {error.object[error.start : error.end]!r}, which is not valid "
            "Unicode and cannot be exported. Read the data again with their right encoding."
        ) from None
    announce(notes)
    return target
