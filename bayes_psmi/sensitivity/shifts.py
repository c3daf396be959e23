"""Whether a shift of the estimate matters, is negligible, or is lost in Monte Carlo noise."""

from collections.abc import Mapping

import pandas as pd

from bayes_psmi.effects.measures import MEASURES
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.sensitivity.effects import side_of_null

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
    """Whether the leading measure is sensitive (None if noise hides it), and that in words.

    The keys of ``tables`` are phrases that can follow "under".
    """
    measure = base.index[0]
    rows = pd.DataFrame({label: table.loc[measure] for label, table in tables.items()}).T
    rows = rows.astype(float)
    size, noise = rows["shift"].abs(), _SURE * rows["shift_mcse"]
    subject = f"The {MEASURES[measure].title}"
    if size.isna().any():
        return None, f"{subject} has no standard error, so its shifts cannot be judged."
    sensitive: bool | None
    if (size - noise > MATERIAL).any():
        sensitive, worst = True, (size - noise).idxmax()
        text = f"{subject} is sensitive to the priors: it moves by"
    elif (size + noise < MATERIAL).all():
        sensitive, worst = False, size.idxmax()
        text = f"{subject} is not sensitive to these priors: its largest shift is"
    else:
        sensitive, worst = None, (size + noise).idxmax()
        text = (
            "Undecided: the Monte Carlo error is too large to tell whether a shift exceeds "
            f"{MATERIAL} standard errors, so run the analysis with more draws. {subject} moves by"
        )
    text += (
        f" {size[worst]:.3f} standard errors, under {worst} (Monte Carlo error "
        f"{rows['shift_mcse'][worst]:.3f})."
    )
    return sensitive, f"{text} {_intervals(rows, base.loc[measure])}"


def _intervals(rows: pd.DataFrame, own: pd.Series) -> str:
    ratios = (rows["upper"] - rows["lower"]) / (own["upper"] - own["lower"])
    span = " to ".join(dict.fromkeys([f"{ratios.min():.2f}", f"{ratios.max():.2f}"]))
    changed = [str(key) for key, row in rows.iterrows() if side_of_null(row) != side_of_null(own)]
    state = "excludes" if side_of_null(own) else "includes"
    text = f"The interval is {span} times as wide as in the main analysis"
    if not changed:
        return f"{text}, and always {state} the null."
    return (
        f"{text}. The main analysis's interval {state} the null; that changes under "
        f"{', '.join(changed)}."
    )
