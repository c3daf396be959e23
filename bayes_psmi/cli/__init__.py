"""The ``bayes-psmi`` command. Its modules import nothing heavy until a command runs."""

import io
import sys
import warnings
from typing import Annotated

import typer

from bayes_psmi.cli.analyze import analyze
from bayes_psmi.cli.demo import demo
from bayes_psmi.cli.flags import GroupedHelp
from bayes_psmi.cli.messages import explained
from bayes_psmi.cli.report import report
from bayes_psmi.cli.run import run
from bayes_psmi.cli.simulate import simulate
from bayes_psmi.cli.spelling import Flags
from bayes_psmi.messages import AnalysisWarning
from bayes_psmi.version import __version__

app = typer.Typer(
    name="bayes-psmi",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (analyze, run, report, demo, simulate):
    app.command(cls=GroupedHelp)(command)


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
    """Run the command. Bad input ends in one message and the exit code 1, and Ctrl-C in 130."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label outside the console's code page must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Each command prints the doubts with its result.
    with explained(Flags()), warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        app(prog_name="bayes-psmi")
