"""``bayes-psmi report``."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_psmi.cli.output import AsJson, Title, check_outputs, deliver


def report(
    file: Annotated[Path, typer.Argument(help="A result saved by 'analyze --save' or bp.save.")],
    *,
    report: Annotated[
        Path | None, typer.Option(help="The HTML file. By default FILE, with the ending .html.")
    ] = None,
    title: Title = None,
    as_json: AsJson = False,
) -> None:
    """Print a saved result and write its report, without sampling again."""
    from bayes_psmi.io.saved.saving import load

    result = load(file)
    report = report or file.with_suffix(".html")
    check_outputs(file, {"--report": report})
    deliver(result, report=report, title=title, as_json=as_json)
