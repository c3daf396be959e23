"""Our figures beside the published ones, as Markdown tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

Tables = Mapping[str, pd.DataFrame]

_LEGEND = "Ours ± its Monte Carlo SE, with the published figure in brackets."


def document(ours: Tables, published: Tables) -> str:
    """One section for each table that the run can fill."""
    return "\n".join(
        f"## {title}\n\n{legend}\n\n{_table(frame)}\n"
        for title, legend, frame in _sections(ours, published)
        if len(frame)
    )


def _sections(ours: Tables, published: Tables) -> Iterator[tuple[str, str, pd.DataFrame]]:
    checks, performance = ours["checks"], ours["performance"]
    counts = checks.groupby("rule", sort=False)["met"].agg(cells="size", met="sum")
    yield "Expectations", "For log RR, and for MD in the scenarios beyond the paper.", counts
    missed = checks[~checks["met"]].set_index(["rule", "scenario", "method"]).drop(columns="met")
    missed = missed.map(_number, digits=4).assign(
        missed_by_mcses=missed["missed_by_mcses"].map(lambda value: _number(value, 1))
    )
    yield "Cells that miss", "Each value was expected between `low` and `high`.", missed
    yield "Replicates", "What was run.", ours["scenarios"]

    figures = [("bias", "Bias", 3), ("coverage", "Coverage", 3)]
    for measure, scale in [("RR", "log RR"), ("OR", "log OR"), ("RD", "RD")]:
        rows = _of(performance, measure)
        for figure, title, digits in figures:
            cells = _beside(rows, _of(published["performance"], measure), figure, digits)
            yield f"{title} for {scale}", _LEGEND, _spread(cells, "method")

    paired = _beside(_of(performance, "RR"), None, "bias_vs_full", 3)
    paired = paired.drop("full", level="method", errors="ignore")
    legend = "Measured within each cohort, which removes most of the Monte Carlo error."
    yield "Bias for log RR against the full-data estimate", legend, _spread(paired, "method")

    beyond = _of(performance, "MD")
    columns = ["bias", "bias_vs_full", "coverage"]
    cells = pd.DataFrame({figure: _beside(beyond, None, figure, 3) for figure in columns})
    legend = (
        "The true MD is 1. `bias_vs_full` is measured against each cohort's full-data estimate."
    )
    yield "Beyond the paper", legend, cells

    if "variances" in ours:
        rows, theirs = _of(ours["variances"], "RR"), _of(published["variances"], "RR")
        rows = rows.drop(index="crude", level="method", errors="ignore")
        columns = ["fixed", "paper", "variance", "empirical_variance"]
        cells = pd.DataFrame({figure: _beside(rows, theirs, figure, 4) for figure in columns})
        yield (
            "Variance estimators for log RR",
            _LEGEND,
            cells.rename(columns={"variance": "sandwich"}),
        )
    if "balance" in ours:
        cells = _beside(ours["balance"], published["balance"], "imbalance", 1)
        yield "Standardised differences, in percent", _LEGEND, _spread(cells, "term")


def _of(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[table.index.get_level_values("measure") == measure].droplevel("measure")


def _number(value: float, digits: int) -> str:
    return f"{value:z.{digits}f}" if np.isfinite(value) else ""


def _beside(ours: pd.DataFrame, theirs: pd.DataFrame | None, figure: str, digits: int) -> pd.Series:
    known = theirs[figure].dropna().to_dict() if theirs is not None and figure in theirs else {}

    def cell(key: tuple[str, ...], value: float, mcse: float) -> str:
        text = f"{_number(value, digits)} ± {_number(mcse, digits)}" if np.isfinite(value) else ""
        return f"{text} ({_number(known[key], min(digits, 3))})" if key in known else text

    cells = map(cell, ours.index, ours[figure], ours[f"{figure}_mcse"])
    return pd.Series(list(cells), ours.index, dtype=object)


def _spread(cells: pd.Series, level: str) -> pd.DataFrame:
    """Move a level of the index to the columns, keeping the order of both."""
    rows, columns = cells.index.droplevel(level).unique(), cells.index.unique(level)
    return cells.unstack(level).reindex(index=rows, columns=columns).fillna("")


def _table(frame: pd.DataFrame) -> str:
    frame = frame.reset_index()
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
