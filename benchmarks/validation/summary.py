"""Turn a run into the summary tables, the checks, their Markdown and the figures."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_psmi import simulation
from benchmarks.validation import figures, markdown, rules

HERE = Path(__file__).parent
_LABELS = ("scenario", "measure", "method", "view", "term")


def published() -> dict[str, pd.DataFrame]:
    """The paper's tables, indexed like ours."""
    tables = {}
    for path in (HERE / "published").glob("*.csv"):
        table = pd.read_csv(path, dtype={"scenario": str})
        labels = [label for label in _LABELS if label in table]
        tables[path.stem] = table.set_index(labels).sort_index()
    return tables


def summarise(results: xr.Dataset, folder: Path, images: Path) -> pd.DataFrame:
    """Write the tables to ``folder`` and the figures to ``images``, and return the checks."""
    paper = published()
    ours = {
        "scenarios": _scenarios(results),
        "performance": simulation.performance(results),
        "failures": simulation.failures(results),
    }
    if "estimator_variance" in results:
        ours["variances"] = simulation.variance_table(results)
    if "imbalance" in results:
        ours["balance"] = simulation.balance_table(results)
    ours["checks"] = rules.check(ours["performance"], paper["performance"])

    folder.mkdir(parents=True, exist_ok=True)
    images.mkdir(parents=True, exist_ok=True)
    for name, table in ours.items():
        table.to_csv(folder / f"{name}.csv", index=name != "checks", float_format="%.5g")
    (folder / "tables.md").write_text(markdown.document(ours, paper), encoding="utf-8")
    for name, figure in figures.draw(ours["performance"], paper["performance"]).items():
        figure.savefig(images / f"validation-{name}.png", dpi=110)
    return ours["checks"]


def _scenarios(results: xr.Dataset) -> pd.DataFrame:
    counts = xr.Dataset(
        {
            "replicates": results["done"].sum("replicate"),
            "failed": (results["error"] != "").sum("replicate"),
            "not_converged": results["not_converged"].sum("replicate"),
            "mean_complete_cases": results["complete_cases"].mean("replicate").round(1),
        }
    )
    settings = pd.DataFrame.from_dict(json.loads(results.attrs["settings"]), orient="index")
    return counts.to_dataframe().join(settings[["draws", "random_seed", "version"]])
