"""``export``: the completed data sets and their weights, for R and Stata."""

from pathlib import Path

from bayes_psmi.io.exports.by_period import ByPeriod
from bayes_psmi.io.exports.long_form import STYLES, LongForm
from bayes_psmi.io.exports.parquet import write_parquet
from bayes_psmi.io.exports.spreadsheets import write_csv, write_xlsx
from bayes_psmi.io.exports.stata import within_mi_limits, write_dta
from bayes_psmi.messages import InputError, Note, announce, check_choice, listing, refusal
from bayes_psmi.results.longitudinal import long_estimator
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.runtime.files import PathLike, check_writable, replacing

WRITERS = {".csv": write_csv, ".dta": write_dta, ".parquet": write_parquet, ".xlsx": write_xlsx}


def export(result: Result, path: PathLike, *, style: str | None = None) -> Path:
    """Write the original table and each completed one, with MIte's weights and any matches.

    With ``TimeVarying``, each row also says which strategies it still follows.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    path
        Its ending chooses the type of file: ``.csv``, ``.dta``, ``.parquet`` or ``.xlsx``.
    style
        ``"mice"``, with the columns ``.imp`` and ``.id`` that R's ``mice::as.mids`` reads, or
        ``"stata"``, with ``mi_m`` and ``mi_id`` for ``mi import flong``. By default ``"stata"``
        for a ``.dta`` file, and otherwise ``"mice"``. For Stata, the names of imputed columns are
        cut to 29 characters, and there is a warning if ``mi``'s 1,000 imputations are exceeded.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_psmi as bp
    >>> data = bp.datasets.nhefs()[["qsmk", "death", "age", "income"]]
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(data, "qsmk", "death", ["age", "income"], **options)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(bp.export(result, f"{folder}/imputed.csv").read_text().splitlines()[0])
    .imp,.id,qsmk,death,age,income,weight
    """
    form = LongForm if long_estimator(analysis_of(result)) is None else ByPeriod
    target = check_writable(path)
    suffix = target.suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"Cannot export to {target.name!r}. The endings are {listing(WRITERS)}.")
    if style is None:
        style = "stata" if suffix == ".dta" else "mice"
    check_choice("style", style, STYLES)
    if suffix == ".dta" and style != "stata":
        raise refusal(
            'A Stata file cannot have a column {name!r}. Use {style="stata"}, or export to .csv.',
            name=STYLES[style].imputation,
        )
    table, doubts = form(result, STYLES[style]), list[Note]()
    if style == "stata":
        table, doubts = within_mi_limits(table)
    try:
        with replacing(target) as file:
            notes = [*doubts, *table.notes(), *WRITERS[suffix](table, file)]
    except UnicodeEncodeError as error:
        raise InputError(
            f"The table holds {error.object[error.start : error.end]!r}, which is not valid "
            "Unicode and cannot be exported. Read the data again with their right encoding."
        ) from None
    announce(notes)
    return target
