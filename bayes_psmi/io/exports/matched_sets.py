"""Who is matched with whom, as columns of an export."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.base import Kept
from bayes_psmi.adjustment.matching import Matching
from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import Note, doubt, say


def match_names(weighting: Any) -> list[str]:
    if not isinstance(weighting, Matching):
        return []
    return ["match_rank", "match_first", "match_last"] if weighting.replace else ["matched_set"]


def match_columns(kept: Kept) -> list[Any]:
    """Of one imputation. They count from 1, and are missing where they do not apply."""
    if "matched_set" in kept:
        columns = [kept["matched_set"] + 1]
    else:
        has_match = kept["high"] > kept["low"]
        columns = [kept["rank"] + 1, has_match * (kept["low"] + 1), has_match * kept["high"]]
    return [pd.arrays.IntegerArray(x.astype(np.int32), x == 0) for x in columns]


def match_note(options: Options, names: list[str]) -> Note:
    """``names`` are the exported ones, from the first of these columns to the weight."""
    arms = ["treated", "control"][:: -1 if options.estimand == "ATC" else 1]
    if options.weighting.replace:
        form = say(
            "With replacement there are no sets. A {arms[0]:arm} row is matched, in equal shares, "
            "with the {arms[1]:arm} rows of its imputation whose {x[0]!r} is from its {x[1]!r} to "
            "its {x[2]!r}. A standard error must allow for rows that are used more than once.",
            arms=arms,
            x=names,
        )
    elif options.weighting.method == "subclass":
        form = say("{x!r} numbers the subclasses afresh in each imputation.", x=names[0])
    else:
        form = say(
            "{x!r} numbers the sets afresh in each imputation. Cluster a standard error by it.",
            x=names[0],
        )
    return doubt(
        "export_matches",
        "{form} Any row without a match is in the file too, with 0 as its {weight!r}.",
        form=form,
        weight=names[-1],
    )
