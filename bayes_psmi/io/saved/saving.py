"""``save`` and ``load``."""

from pathlib import Path

from bayes_psmi.io.paths import check_ending
from bayes_psmi.io.saved.container import pack, reading, unpack
from bayes_psmi.io.saved.record import from_contents, to_contents
from bayes_psmi.messages import InputError, announce, doubt, message_of, refusal
from bayes_psmi.results.result import Result, analysis_of
from bayes_psmi.runtime.files import PathLike, as_path, check_writable, replacing


def save(result: Result, path: PathLike) -> Path:
    """Write a result to one NetCDF file, which ``load`` reads.

    The file contains the whole table, row by row, so guard it as you guard the data.

    Parameters
    ----------
    result
        What ``analyze`` or ``estimate`` returned.
    path
        The file, such as ``"result.nc"``. An existing file is replaced only once the new one is
        complete.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bp.save(result, f"{folder}/result.nc").name
    'result.nc'
    """
    analysis = analysis_of(result)
    target, changes = check_writable(check_ending(path)), list[str]()
    content = pack(to_contents(analysis, changes), changes)
    with replacing(target) as file:
        file.write(content)
    announce(doubt("saved_as_text", "{change:text}", change=change) for change in changes)
    return target


def load(path: PathLike) -> Result:
    """Read a result written by ``save``, in this release or an earlier one.

    Estimates and notes are as they were saved. Nothing in the file is run as code.

    Parameters
    ----------
    path
        A file that was written by ``save``, or by ``bayes-psmi analyze --save``.

    Returns
    -------
    Result
        It can be printed, reported and analysed further, like the one that was saved.

    Examples
    --------
    >>> import tempfile
    >>> import bayes_psmi as bp
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["sex", "age"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     loaded = bp.load(bp.save(result, f"{folder}/result.nc"))
    >>> loaded.summary().equals(result.summary())
    True
    """
    source = as_path(path)
    try:
        if not source.is_file():
            raise InputError("This is not a file." if source.exists() else "There is no such file.")
        contents = unpack(source)
        with reading():
            return from_contents(contents)
    except OSError as error:
        raise InputError(f"{source}: The file cannot be opened: {error.strerror}.") from error
    except InputError as error:
        raise refusal("{file:text}: {why}", file=source, why=message_of(error)) from error.__cause__
