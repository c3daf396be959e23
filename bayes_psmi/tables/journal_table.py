"""The baseline table as a journal prints it, with every cell as text."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_psmi.messages import refusal
from bayes_psmi.messages.numbers import (
    count_and_percent,
    mean_and_sd,
    median_and_quartiles,
    percent,
)
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.tables.describe import Description, Figures, Variable
from bayes_psmi.tables.labels import Labels
from bayes_psmi.tables.small_counts import WITHHELD
from bayes_psmi.tables.view import View


def stages(view: View) -> tuple[str, str]:
    """What figures are called before the treatment's weights are used, and after."""
    before = "Sampling weights only" if view.is_weighted else f"Before {view.adjusting}"
    return before, f"After {view.adjusting}"


class Row(NamedTuple):
    """A row of a table. One that is ``indented`` is a level of the variable above it."""

    label: str
    cells: Sequence[str]
    indented: bool = False


def line_cells(
    variable: Variable, figures: Figures, line: int, groups: slice, *, counts: bool = True
) -> list[str]:
    """One line of a variable in some groups. Without ``counts``, a level is a percentage."""
    count, mean, sd = (each[line, groups] for each in figures[:3])
    if variable.codes is not None:
        if counts:
            return [count_and_percent(*pair) for pair in zip(count, mean, strict=True)]
        return ["-" if np.isnan(share) else f"{percent(100 * share)}%" for share in mean]
    if variable.by_median:
        scale = 10 * np.fmax.reduce(figures.quartiles[2] - figures.quartiles[0])
        return [median_and_quartiles(each, scale) for each in figures.quartiles.T[groups]]
    scale = np.fmax.reduce(figures.sd[line])
    return [mean_and_sd(*pair, scale) for pair in zip(mean, sd, strict=True)]


def variable_rows(
    labels: Labels,
    variable: Variable,
    lines: Sequence[Sequence[str]],
    hidden: Array,
    first: Sequence[str] = (),
) -> Iterator[Row]:
    """A variable's rows, from the cells of its ``lines``. The cells ``first`` lead its top row."""
    name, codes = variable.column.name, variable.codes
    cells = [[WITHHELD] * len(x) if hide else x for x, hide in zip(lines, hidden, strict=True)]
    if codes is None:
        statistic = "median (IQR)" if variable.by_median else "mean (SD)"
        yield Row(f"{labels.column(name)}, {statistic}", [*first, *cells[0]])
    elif codes.size == 2 and all(labels.is_answer(name, code) for code in codes):
        yes = int(labels.code(name, codes[0]).casefold() not in ("yes", "true"))
        yield Row(labels.equals(name, codes[yes]), [*first, *cells[yes]])
    else:
        yield Row(labels.column(name), [*first, *[""] * len(cells[0])])
        for code, line in zip(codes, cells, strict=True):
            yield Row(labels.code(name, code), [*[""] * len(first), *line], indented=True)


def participants(view: View) -> str:
    return "Participants" + " (all counts are unweighted)" * view.is_weighted


def stage_header(view: View, stage: int) -> list[str]:
    imbalance = f"{view.treatment.imbalance_heading} (%)"
    return [*["Missing"] * (stage == 0), "Overall", *view.treatment.arms, imbalance]


def stage_rows(view: View, described: Mapping[str, Description], stage: int) -> list[Row]:
    """The table before the adjustment (``stage`` 0) or after it (1)."""
    effective = view.effective_sizes
    # Where a few people carry an arm's weight, its weighted figures are theirs.
    too_few = stage == 1 and view.small.any(effective)
    if stage == 0:
        sizes = [f"{size:,.0f}" for size in (view.sizes.sum(), *view.sizes)]
        rows = [Row(participants(view), ["", *sizes, ""])]
    else:
        rows = list(_sizes_after(view, effective))
    counts = stage == 0 or view.matched is not None
    for name, description in described.items():
        variable, figures, differences = description
        lines = [
            [
                *line_cells(variable, figures, line, description.groups(stage), counts=counts),
                f"{difference:.1f}".replace("nan", "-"),
            ]
            for line, difference in enumerate(differences[:, stage].mean(axis=0))
        ]
        missing = view.missing_at_baseline(name)
        hidden = view.hidden_lines(description) | too_few
        if stage == 1:
            # A standardised difference rests on two unknown counts, and gives neither away.
            for line in compress(lines, view.hidden_after(description)):
                line[:-1] = [WITHHELD] * (len(line) - 1)
        rows += variable_rows(view.labels, variable, lines, hidden, [missing] * (stage == 0))
    return rows


def _sizes_after(view: View, effective: Array) -> Iterator[Row]:
    def cells(*sizes: float) -> list[str]:
        return [WITHHELD if view.hides_matched else f"{size:,.0f}" for size in sizes]

    if view.matched is not None:
        yield Row(participants(view), [*cells(view.analysed.sum(), *view.analysed), ""])
    yield Row("Effective sample size", ["", *cells(*effective), ""])


def journal_table(view: View, part: str) -> pd.DataFrame:
    """Both stages side by side, indexed by variable and level."""
    if view.small.any(view.sizes):
        raise refusal(
            "Fewer than {min_count=least} people are treated, or untreated, in the first period. "
            "The report describes everyone together.",
            least=view.small.least,
        )
    described = view.describe(part)
    before, after = (stage_rows(view, described, stage) for stage in (0, 1))
    if view.matched is None:
        after.insert(0, Row(before[0].label, [""] * len(after[0].cells)))
    before.insert(1, Row(after[1].label, [""] * len(before[0].cells)))
    index: list[tuple[str, str]] = []
    for row in before:
        index.append((index[-1][0], row.label) if row.indented else (row.label, ""))
    columns = [
        (stages(view)[stage], name) for stage in (0, 1) for name in stage_header(view, stage)
    ]
    return pd.DataFrame(
        [[*left.cells, *right.cells] for left, right in zip(before, after, strict=True)],
        ordered_index(index, ["variable", "level"]),
        ordered_index(columns, [None, None]),
    )


def ordered_index(keys: Sequence[tuple[str, str]], names: Sequence[str | None]) -> pd.MultiIndex:
    """With levels in order of appearance, pandas need not sort the table to look a row up."""
    each = (pd.factorize(pd.Index(labels)) for labels in zip(*keys, strict=True))
    codes, levels = zip(*each, strict=True)
    return pd.MultiIndex(levels, codes, names=names)
