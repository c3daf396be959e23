"""The ``bayes-psmi`` command. Its modules import nothing heavy until a command runs."""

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
from bayes_psmi.cli.streams import guarded_streams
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
    # Each command prints the doubts with its result.
    quiet = warnings.catch_warnings(action="ignore", category=AnalysisWarning)
    with guarded_streams(), explained(Flags()), quiet:
        app(prog_name="bayes-psmi")
