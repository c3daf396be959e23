"""A subgroup analysis in words: its leading measure in each level, and the test of interaction."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_name, measure_of
from bayes_psmi.messages import legible, printable
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.results.digits import decimals_of
from bayes_psmi.subgroup_analysis.doubts import level_text
from bayes_psmi.subgroup_analysis.pooled import PooledLevels, over_contrasts

_LEVEL = 0.05


def interaction_text(pooled: PooledLevels) -> str:
    lead, *others = pooled.leading
    title = pooled.analysis.study.kind.title(measure_name(lead))
    if np.isnan(p := pooled.interaction()["p_value"][over_contrasts(lead)]):
        return f"Whether the {title} differs between the levels cannot be tested."
    test = f"test of interaction{' for all contrasts together' * bool(others)}, {p_value_text(p)}"
    if p < _LEVEL:
        return f"The {title} differs between the levels by more than chance explains ({test})."
    return (
        f"The levels' {title}s differ no more than chance explains ({test}). That does not "
        "show that they are equal."
    )


def verdict_text(pooled: PooledLevels) -> str:
    """With the difference itself, if there is only one."""
    (lead, *others), test = pooled.leading, interaction_text(pooled)
    if others or len(pooled.estimable) != 2 or np.isnan(pooled.interaction()["p_value"][lead]):
        return test
    first, second = (legible(level_text(pooled.levels[j])) for j in pooled.estimable)
    how = "divided by" if measure_of(lead).ratio else "minus"
    shown = decimals_of(pooled.analysis, lead).text(pooled.differences().iloc[0])
    return f"{test} Level {second} {how} level {first}: {shown}."


def leading_rows(pooled: PooledLevels, by: str, hidden: Sequence[bool] = ()) -> pd.DataFrame:
    """A row for each contrast and level. ``hidden`` marks the levels whose figures are withheld."""
    analysis, exposure = pooled.analysis, pooled.analysis.study.exposure
    summary, tests, lead = pooled.summary(), pooled.interaction()["p_value"], pooled.leading[0]
    matched = pooled.draws.matched
    sizes, rows = (pooled.draws.sizes[:, :, 0] if matched is None else matched).mean(axis=0), []
    figures, is_named = decimals_of(analysis, lead).figures, bool(contrast_name(lead))
    for label, pair in zip(pooled.leading, exposure.contrasts.values(), strict=True):
        effects = pd.DataFrame(summary.xs(label, level="measure"))
        for j, (level, size) in enumerate(zip(pooled.levels, sizes, strict=True)):
            own = [size.sum()] if exposure.is_quantity else size[[*map(exposure.arms.index, pair)]]
            counts = [f"{n:,.0f}" for n in own]
            cells = [*([" vs ".join(counts)] if is_named else counts), *figures(effects.iloc[j])]
            cells = [printable(level), *([MASK] * len(cells) if any(hidden[j : j + 1]) else cells)]
            ends = [x * (j == 0) for x in (contrast_name(label), p_value_text(tests[label]))]
            rows.append([printable(ends[0]), *cells, ends[1]] if is_named else cells)
    title = analysis.study.kind.title(measure_name(lead))
    effect = [title, f"{100 * analysis.options.ci_prob:g}% interval"]
    if is_named:
        header = ["contrast", printable(by), "rows", *effect, "interaction"]
    else:
        arms = ["matched " * (matched is not None) + x for x in ("treated", "controls")]
        header = [printable(by), *arms, *effect]
    return pd.DataFrame(rows, columns=header)
