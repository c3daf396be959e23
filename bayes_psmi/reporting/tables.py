"""The report's tables, as text."""

from dataclasses import dataclass

import numpy as np

from bayes_psmi.checks.weights import mean_over_draws
from bayes_psmi.diagnostics.table_one import table_one
from bayes_psmi.reporting.numbers import mean_and_sd, percent
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.result import Result
from bayes_psmi.sensitivity.finding import Finding


@dataclass(frozen=True)
class Table:
    """The first ``labels`` columns name a row, and the others hold its values."""

    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def finding_table(finding: Finding) -> Table:
    """The rows that a sensitivity analysis prints."""
    frame = finding._leading_rows()
    return Table([str(name) for name in frame.columns], frame.astype(str).to_numpy().tolist())


def baseline_table(result: Result) -> Table:
    """``table_one`` as a journal prints it."""
    rows, previous = [], None
    for row in table_one(result).reset_index().to_dict("records"):
        if row["statistic"] == "mean":
            scale = np.fmax(row["treated_sd"], row["control_sd"])
            arms = [mean_and_sd(row[a], row[f"{a}_sd"], scale) for a in ("treated", "control")]
        else:
            arms = [f"{row[f'{a}_n']:,.0f} ({percent(row[a])}%)" for a in ("treated", "control")]
        first, previous = row["variable"] != previous, row["variable"]
        missing = percent(row["missing"]) if row["missing"] else "0"
        differences = (
            f"{row[name]:.1f}".replace("nan", "-") for name in ("smd_before", "smd_after")
        )
        rows.append([previous * first, row["level"], *arms, missing * first, *differences])
    treated, controls = mean_over_draws(result.draws, "size")
    header = [
        "Variable",
        "Level",
        f"Treated (n={treated:,.0f})",
        f"Controls (n={controls:,.0f})",
        "Missing (%)",
        "SMD before (%)",
        "SMD after (%)",
    ]
    return Table(header, rows, 2)


def provenance(analysis: Analysis) -> list[tuple[str, str]]:
    """The seed, the sampler's options as they were given, and the versions that made the result."""
    if (model := analysis.imputations.model) is not None:
        settings = model.settings
        given = {name: value for name, value in vars(settings).items() if name != "random_seed"}
        run = [
            ("Seed", str(settings.random_seed)),
            ("Sampling", ", ".join(f"{name}={value!r}" for name, value in given.items())),
        ]
    elif analysis.study.incomplete:
        run = [("Seed", "not known: the imputations were made elsewhere")]
    else:
        run = [("Seed", "none: nothing was random")]
    options = ", ".join(f"{name}={value!r}" for name, value in analysis.options.arguments.items())
    versions = ", ".join(f"{name} {version}" for name, version in analysis.versions.items())
    return [*run, ("Estimation", options), ("Versions", versions)]
