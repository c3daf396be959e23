"""The ``simulate`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    scenarios: Annotated[
        list[str],
        typer.Argument(
            help="Any of 1 to 16, n500, missing10, missing60, M5, M20, missing_yz, modification, "
            "curvature, proportional_hazards, crossing_hazards, competing_events, "
            "dependent_censoring, rates, clusters, survey and wrong_score, or 'all'.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path, typer.Option(help="The run's folder. Replicates already there are reused.")
    ],
    replicates: Annotated[int, typer.Option(help="Replicates of each scenario.")] = 1000,
    random_seed: Annotated[
        int | None, typer.Option(help="The random seed. By default the folder's, or a new one.")
    ] = None,
    variances: Annotated[
        bool, typer.Option("--variances", help="Also compare the variance estimators.")
    ] = False,
    balance: Annotated[
        bool, typer.Option("--balance", help="Also record standardised differences.")
    ] = False,
    cores: Annotated[
        int | None, typer.Option(help="Local processes. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    batch_size: Annotated[int, typer.Option(help="Replicates saved at a time.")] = 20,
) -> None:
    """Run the paper's simulation study. Run it again to resume it or to extend it."""
    import warnings

    from bayes_psmi import simulation
    from bayes_psmi.estimation.restrictions import has_paper_variance
    from bayes_psmi.messages import AnalysisWarning
    from bayes_psmi.simulation.store import write_whole
    from bayes_psmi.simulation.tables import doubts

    # The paper's variance, which --variances compares, does not exist for some of the scenarios.
    every = [
        n
        for n, s in simulation.SCENARIOS.items()
        if not variances or has_paper_variance(s.analysis)
    ]
    names = [n for name in scenarios for n in (every if name == "all" else [name])]
    if "all" in scenarios and (left := [n for n in simulation.SCENARIOS if n not in names]):
        typer.echo(
            f"With --variances, 'all' leaves out {', '.join(left)}: the paper's variance does not "
            "exist for them.",
            err=True,
        )
    with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
        results = simulation.run(
            names,
            replicates=replicates,
            random_seed=random_seed,
            folder=out,
            variances=variances,
            balance=balance,
            cores=cores,
            scheduler=scheduler,
            batch_size=batch_size,
        )
    for name, rows in simulation.performance(results).groupby("scenario", sort=False):
        typer.echo(f"\nScenario {name}\n{_readable(rows.droplevel('scenario'))}")
    typer.echo("\nRR and OR are on the log scale. Monte Carlo standard errors are in brackets.")
    for note in doubts(results):
        typer.echo(f"Warning: {note.text}", err=True)

    # The files cover the whole folder, so that extending a run never shortens them.
    everything = simulation.load(out)
    tables = {"performance.csv": simulation.performance, "failures.csv": simulation.failures}
    if "estimator_variance" in everything:
        tables["variances.csv"] = simulation.variance_table
    if "imbalance" in everything:
        tables["balance.csv"] = simulation.balance_table
    for file, table in tables.items():
        write_whole(out.expanduser() / file, table(everything).to_csv().encode())
    typer.echo(f"Wrote {', '.join(tables)} in {out}")


def _readable(rows: "pd.DataFrame") -> str:
    """One scenario's figures with their errors, and the counts that are not all zero."""
    columns = {
        "bias": ("bias", 3),
        "variance": ("variance", 4),
        "empirical_variance": ("empirical var.", 4),
        "coverage": ("coverage", 3),
    }
    shown = rows[[]].copy()
    for column, (title, digits) in columns.items():
        pairs = rows[[column, f"{column}_mcse"]].to_numpy()
        cells = [f"{value:.{digits}f} ({error:.{digits}f})" for value, error in pairs]
        shown[title] = [cell.replace(" (nan)", "").replace("nan", "-") for cell in cells]
    counts = ["used", "failed", "undefined", "no_interval", "not_converged"]
    return shown.join(rows[[count for count in counts if rows[count].any()]]).to_string()
