"""An unused column that seems to identify people, some of whom have several rows.

Sites, years, codes and measurements repeat too. What marks an identifier is that it has many values
with few rows each, and that those rows agree in the confounders as one person's would.
"""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_psmi.messages import Note, doubt
from bayes_psmi.numerics.arrays import Array

_PERSON = re.compile(
    r"((u?subj(ect)?|pat(ient)?|pt|person|participant|individual|respondent|record|study|child|p|e)"
    r"_?)?(id|identifier)|(subj(ect)?|pat(ient)?|pt|person|participant)_?(no|nr|num|number|code)?"
    r"|seqn|mrn|idno|id_?(num|number|code)"
)
_GROUP = re.compile(
    r"site|cent(re|er)|hosp|clinic|school|practice|ward|region|zip|post|strat|psu|year|date|icd"
)
_FEW_VALUES, _FEW_SHARE = 10, 0.02
"""So many values must repeat, in at least this share of the rows."""
_MOST_ROWS = 20
"""For each value on average, unless the column is named like a person's identifier."""
_AGREE = 0.95
"""A column is fixed if chance would give 20 times as many differences within a value's rows."""
_ALIKE = 6
"""In standard errors: a correlation between a value's rows that chance does not explain."""


def identifier_doubts(unused: pd.DataFrame, confounders: pd.DataFrame) -> Iterator[Note]:
    """A doubt about the first such column of ``unused``, if there is one."""
    for name, cells in unused.items():
        spelled = re.sub(r"[\W_]+", "_", str(name)).strip("_").casefold()
        is_named = bool(_PERSON.fullmatch(spelled))
        if _GROUP.search(spelled) or (codes := _codes(cells, is_named=is_named)) is None:
            continue
        order = np.argsort(codes, kind="stable")
        follows = (np.diff(codes[order]) == 0) & (codes[order[1:]] >= 0)
        pairs = np.array([order[:-1][follows], order[1:][follows]])
        if np.unique(codes[pairs[0]]).size < _FEW_VALUES or follows.mean() < _FEW_SHARE:
            continue
        columns = [
            pd.factorize(x, sort=types.is_numeric_dtype(x))[0] for _, x in confounders.items()
        ]
        fixed = [x for x in columns if _is_fixed(x, pairs)]
        if (
            any(_is_alike(x, pairs) for x in columns) or fixed
            if is_named
            else 2 * len(fixed) >= len(columns) and _describe_people(fixed, codes)
        ):
            yield doubt(
                "repeated_identifier",
                "{name:column} is not used, but looks like an identifier that repeats: its "
                "{values:count} values are in {n:count} rows, and rows with the same value are "
                "alike in the confounders. Each row is taken as a different person, which can make "
                "the intervals too narrow. Keep one row for each person, or use {cluster=name}.",
                name=str(name),
                values=codes.max() + 1,
                n=np.count_nonzero(codes >= 0),
            )
            return


def _codes(cells: pd.Series, *, is_named: bool) -> Array | None:
    """Of whole numbers or labels with few rows each, with -1 for a gap."""
    if types.is_float_dtype(cells):
        if (cells.iloc[:1000].dropna() % 1).any():
            return None
    elif types.infer_dtype(cells) not in ("integer", "string", "categorical"):
        return None
    codes, values = pd.factorize(cells)
    is_fine = is_named or len(values) * _MOST_ROWS >= len(cells)
    return codes if is_fine and len(values) < np.count_nonzero(codes >= 0) else None


def _observed(x: Array, pairs: Array) -> Array:
    return x[pairs][:, (x[pairs] >= 0).all(axis=0)]


def _is_fixed(x: Array, pairs: Array) -> bool:
    first, second = _observed(x, pairs)
    shares = np.bincount(x[x >= 0]) / np.count_nonzero(x >= 0)
    expected = first.size * (1 - shares @ shares)
    return bool(expected >= _FEW_VALUES and np.sum(first != second) <= (1 - _AGREE) * expected)


def _is_alike(x: Array, pairs: Array) -> bool:
    """Whether the ranks are strongly correlated, as are those of one person's repeated values."""
    both = _observed(x, pairs)
    if both.shape[1] < _FEW_VALUES or not np.ptp(both, axis=1).all():
        return False
    return bool(np.corrcoef(both)[0, 1] > max(0.3, _ALIKE / np.sqrt(both.shape[1])))


def _describe_people(fixed: list[Array], codes: Array) -> bool:
    """Whether the fixed columns are a person's traits, and not what ``codes`` is computed from.

    A date of birth fixes an age and its group, but not two traits that vary apart. A code for the
    combinations of some traits does, but has just one value for each combination.
    """

    def distinct(*columns: Array) -> int:
        return len(pd.DataFrame(np.transpose(columns)[codes >= 0]).drop_duplicates())

    if not any(
        distinct(a, b) > max(distinct(a), distinct(b)) + 1 for a, b in combinations(fixed, 2)
    ):
        return False
    values = codes.max() + 1
    return bool(values > 1.05 * distinct(*fixed) or max(map(distinct, fixed)) > 0.8 * values)
