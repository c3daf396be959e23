"""``bayes-psmi demo``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_psmi.cli.flags import from_flags, with_flags
from bayes_psmi.cli.messages import collected_warnings
from bayes_psmi.cli.options import OPTIONS, Settings, complete
from bayes_psmi.cli.spelling import Flags
from bayes_psmi.messages import InputError


@with_flags({"Options": [OPTIONS["report"]]})
def demo(
    *,
    write_data: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Only write the cohort to a new .csv file, to try 'run' on."
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Does quitting smoking change the risk of death? Analyse the bundled NHEFS cohort."""
    import bayes_psmi as bp
    from bayes_psmi.cli.delivery import deliver
    from bayes_psmi.cli.destinations import check_outputs

    settings = complete(from_flags(flags))
    if write_data is not None:
        _write_data(write_data, settings)
        return
    check_outputs(settings, {})
    data = bp.datasets.nhefs()
    confounders = list(data.columns.drop(["qsmk", "death", "wt82_71"]))
    with collected_warnings() as raised:
        result = bp.analyze(data, "qsmk", "death", confounders, random_seed=1)
    deliver(result, settings, Flags(), earlier=raised)


def _write_data(path: Path, settings: Settings) -> None:
    """As it is bundled, with the source's codes. A file of the user's own is never replaced."""
    from importlib.resources import files

    from bayes_psmi.runtime.files import as_path, replacing

    content, path = files("bayes_psmi.datasets").joinpath("nhefs.csv").read_bytes(), as_path(path)
    if settings["report"] is not None:
        raise InputError("--write-data analyses nothing. Leave out it or --report.")
    if path.suffix.lower() != ".csv" or (path.exists() and path.read_bytes() != content):
        raise InputError(f"--write-data {str(path)!r} must be a new file, with the ending .csv.")
    with replacing(path) as file:
        file.write(content)
    print(f"Wrote the NHEFS cohort to {path}")
