"""Whether a shift of the estimate matters, is negligible, or is lost in Monte Carlo noise."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import contrast_name, measure_of
from bayes_psmi.messages import joined
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.sensitivity.effects import leading, named, side_of_null

MATERIAL = 0.25
"""In standard errors. A bias of this size lowers the coverage of a 95% interval to 94.3%."""
_SURE = 2
"""Monte Carlo errors by which a shift must clear ``MATERIAL``, either way, to be decided."""


def with_shift(effects: pd.DataFrame, base: pd.DataFrame, mcse: Array | pd.Series) -> pd.DataFrame:
    """Add the change from ``base`` and its Monte Carlo error, in standard errors of ``base``."""
    return effects[["estimate", "se", "lower", "upper"]].assign(
        shift=(effects["estimate"] - base["estimate"]) / base["se"], shift_mcse=mcse / base["se"]
    )


def is_decided(row: pd.Series) -> bool:
    """Whether the shift is clearly on one side of ``MATERIAL``."""
    return bool(abs(abs(row["shift"]) - MATERIAL) > _SURE * row["shift_mcse"])


def judge(tables: Mapping[str, pd.DataFrame], base: pd.DataFrame) -> tuple[bool | None, str]:
    """Whether any contrast of the leading measure is sensitive (None if unsure), and the words.

    The keys of ``tables`` are phrases that can follow "under".
    """
    labels = leading(base)
    keys = [(phrase, label) for phrase in tables for label in labels]
    rows = pd.concat([table.loc[labels] for table in tables.values()], ignore_index=True)
    size, noise = rows["shift"].abs().to_numpy(), _SURE * rows["shift_mcse"].to_numpy()
    if np.isnan(size).any():
        subject = named(keys[np.isnan(size).argmax()][1])
        return None, f"The {subject} has no standard error, so its shifts cannot be judged."
    sensitive: bool | None
    if (size - noise > MATERIAL).any():
        sensitive, worst = True, np.nanargmax(size - noise)
        text = f"The {named(keys[worst][1])} is sensitive to the priors: it moves by"
    elif (size + noise < MATERIAL).all():
        sensitive, worst = False, size.argmax()
        text = f"The {named(labels[0])} is not sensitive to these priors: its largest shift is"
        if len(labels) > 1:
            text = (
                f"The {measure_of(labels[0]).title} is not sensitive to these priors in any "
                f"contrast: the largest shift, for {contrast_name(keys[worst][1])}, is"
            )
    else:
        sensitive, worst = None, (size + np.nan_to_num(noise)).argmax()
        text = (
            "Undecided: the Monte Carlo error is too large to tell whether a shift exceeds "
            f"{MATERIAL} standard errors, so run the analysis with more draws. The "
            f"{named(keys[worst][1])} moves by"
        )
    text += (
        f" {size[worst]:.3f} standard errors, under {keys[worst][0]} (Monte Carlo error "
        f"{rows['shift_mcse'].iloc[worst]:.3f})."
    )
    if len(labels) > 1 and sensitive:
        clear = (keys[k][1] for k in np.flatnonzero(size - noise > MATERIAL))
        others = [contrast_name(x) for x in dict.fromkeys(clear) if x != keys[worst][1]]
        text += (
            f" It is also sensitive for {joined(others)}."
            if others
            else " No other contrast is clearly sensitive."
        )
    return sensitive, f"{text} {_intervals(tables, base.loc[labels])}"


def _intervals(tables: Mapping[str, pd.DataFrame], base: pd.DataFrame) -> str:
    rows = pd.concat([table.loc[base.index] for table in tables.values()])
    ratios = (rows["upper"] - rows["lower"]) / (base["upper"] - base["lower"])[rows.index]
    span = " to ".join(dict.fromkeys([f"{ratios.min():.2f}", f"{ratios.max():.2f}"]))
    subject = "The intervals are" if len(base) > 1 else "The interval is"
    text, changes = f"{subject} {span} times as wide as in the main analysis", []
    for label, own in base.iterrows():
        side, which = side_of_null(own), f" for {contrast_name(str(label))}" * (len(base) > 1)
        state = "excludes" if side else "includes"
        sides = {key: side_of_null(x.iloc[x.index.get_loc(label)]) for key, x in tables.items()}
        if changed := [key for key in sides if sides[key] != side]:
            changes.append(
                f"The main analysis's interval{which} {state} the null; that changes under "
                f"{', '.join(changed)}."
            )
    if changes:
        return " ".join([f"{text}.", *changes])
    if len(base) > 1:
        return f"{text}, and none changes whether it includes the null."
    return f"{text}, and always {state} the null."
