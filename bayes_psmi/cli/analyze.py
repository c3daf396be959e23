"""``bayes-psmi analyze``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_psmi.cli.flags import AsJson, from_flags, with_flags
from bayes_psmi.cli.options import DATA, HEADINGS, complete
from bayes_psmi.cli.spelling import Flags


@with_flags(HEADINGS)
def analyze(
    file: Annotated[Path, typer.Argument(help=DATA.help)],
    *,
    as_json: AsJson = False,
    write_toml: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Keep these options, and the seed that was used, in a .toml file for 'run'.",
            rich_help_panel="Other output",
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Estimate the effect of a treatment from a file in which confounders have missing values."""
    from bayes_psmi.cli.pipeline import carry_out

    settings = complete(from_flags({"data": file, **flags}))
    carry_out(settings, Flags(), as_json=as_json, write_toml=write_toml)
