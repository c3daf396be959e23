"""The ``bayes-psmi`` command. Its modules import nothing heavy until a command runs."""

import sys
import warnings
from typing import Annotated

import typer

from bayes_psmi.cli.demo import demo
from bayes_psmi.cli.simulate import simulate
from bayes_psmi.errors import AnalysisWarning, InputError, printable
from bayes_psmi.version import __version__

app = typer.Typer(
    name="bayes-psmi",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, simulate):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Propensity-score weighting with Bayesian multiple imputation of missing confounders."""


def main() -> None:
    """Run the command. Bad input ends in one message, and the exit code 1."""
    # Each command prints the doubts with its result.
    warnings.simplefilter("ignore", AnalysisWarning)
    try:
        app(prog_name="bayes-psmi")
    except (InputError, OSError) as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(1)
