"""``bayes-psmi run``."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_psmi.cli.flags import AsJson
from bayes_psmi.cli.messages import explained
from bayes_psmi.cli.options import REUSE
from bayes_psmi.cli.spelling import Keys


def run(
    file: Annotated[
        Path, typer.Argument(help="A TOML file, as 'analyze --write-toml' writes one.")
    ],
    *,
    as_json: AsJson = False,
    reuse: Annotated[bool | None, typer.Option(help=REUSE.help, show_default=False)] = None,
) -> None:
    """Run the analysis that is kept in a TOML file.

    Its keys are the options of 'analyze', with underscores for hyphens, and 'data' for the data
    file. Its paths start from its own folder.
    """
    from bayes_psmi.cli.analysis_file import read_analysis

    with explained(Keys()):
        settings = read_analysis(file) | ({} if reuse is None else {"reuse": reuse})
        # A slip in the file is reported without the wait for these imports.
        from bayes_psmi.cli.pipeline import carry_out

        carry_out(settings, Keys(), as_json=as_json, source=file)
