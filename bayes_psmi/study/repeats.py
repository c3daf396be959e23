"""Rows that are copies of other rows, as a faulty merge or a file of visits leaves them.

How often rows repeat by chance depends on how all the columns go together, which is not known. So
the test is conditional. Take rows that share a *key*: an identifier, a finely measured column, or
an unusual set of confounders. If they are different people, their treatment and outcome will often
differ. If they are copies, they will not.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betainc

from bayes_psmi.messages import Message, Note, doubt, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData

_CHANCE = 1e-5
"""Every finely measured column of a wide table is tried as a key, so each gets a strict limit."""
_FEW, _FEW_SHARE = 5, 0.01
"""Fewer copies than these, or than this share, change a standard error by under about 1%."""
_ALIKE, _COPIED = 2 / 3, 1 / 4
"""Rows that share a key are alike even when they are different people. So they may differ only
``_ALIKE`` times as often as unrelated rows by nature, and count as copies under ``_COPIED``."""
_UNUSUAL = 0.1
"""The expected number of other rows with a set of confounders, under which that set is unusual."""
_PROBE, _FINE = 2000, 20
"""A column is a key if its first ``_PROBE`` rows have a new value in one of ``_FINE``."""
_PATTERNS = 16
"""So many counts share a factor by chance once in 65,000. Textbook tables have fewer cells."""


@dataclass(frozen=True)
class _Key:
    """``codes`` are -1 in the rows that the key says nothing about."""

    codes: Array
    column: str | None = None
    """Its name, if it is one of the study's columns."""
    beyond: Message | None = None
    """What to call it, if it is not made of the study's columns."""


def repeat_doubts(study: StudyData) -> Iterator[Note]:
    # The checksums include the cluster, and the variance allows for copies within one.
    if study.sampling.clusters is None and (finding := _evidence_of_copies(study)):
        yield doubt(
            "repeated_rows",
            "{finding} Each row is taken as a different person, so copies make the intervals too "
            "narrow and the p-values too small. Look for a merge or an append that multiplied the "
            "rows, and keep one row for each person. If a person rightly has several rows, name "
            "their identifier with {cluster=}.",
            finding=finding,
        )


def _evidence_of_copies(study: StudyData) -> Message | None:
    rows, least = _codes(study.table.checksums), max(_FEW, _FEW_SHARE * study.rows)
    if _repeats(rows) < least:
        return None
    codes = {name: _codes(column.values) + 1 for name, column in study.columns.items()}
    results = _combined([codes[study.treatment], codes[study.outcome]])
    for key in _keys(study, codes):
        same = _combined([rows, key.codes + 1])
        if _repeats(same) >= least and _are_copies(key, same, results, codes):
            return _describe(same if key.beyond else rows, key.beyond)
    counts = np.bincount(rows)
    if counts.size < _PATTERNS or (factor := np.gcd.reduce(counts)) == 1:
        return None
    return say(
        "Each of the {n:count} different rows of the analysed columns occurs a multiple of "
        "{factor:figure} times, as if every row had been repeated.",
        n=counts.size,
        factor=factor,
    )


def _codes(values: Array | pd.Series | pd.Index) -> Array:
    """0, 1, 2 and so on for the distinct values, and -1 for a gap."""
    return pd.factorize(values)[0]


def _combined(columns: Iterable[Array]) -> Array:
    """Codes for the distinct combinations of codes, none of which is negative."""
    combined, size = np.zeros(1, dtype=np.int64), 1
    for codes in columns:
        width = int(codes.max()) + 1
        if size * width > np.iinfo(np.int64).max:
            combined = _codes(combined)
            size = int(combined.max()) + 1
        combined, size = combined * width + codes, size * width
    return _codes(combined)


def _repeats(codes: Array) -> int:
    return codes.size - int(codes.max()) - 1


def _keys(study: StudyData, codes: dict[str, Array]) -> Iterator[_Key]:
    """First what lies beyond the study's columns, since an identifier counts the copies best."""
    frame = study.table.shared
    others = ((name, cells) for name, cells in frame.items() if name not in study.columns)
    beyond = [(say("{name:column}", name=name), cells) for name, cells in others]
    if not frame.index.is_unique:
        beyond.append((say("the index"), frame.index.to_series()))
    for called, cells in beyond:
        try:
            if _is_fine(cells.iloc[:_PROBE]):
                yield _Key(_codes(cells), beyond=called)
        except (TypeError, NotImplementedError):
            continue  # Cells that hold lists cannot be compared, and identify nobody.
    for name, column in study.columns.items():
        if _is_fine(column.values[:_PROBE]):
            yield _Key(codes[name] - 1, column=name)
    yield _Key(_unusual([codes[name] for name in (*study.confounders, *study.auxiliary)]))


def _is_fine(cells: Array | pd.Series) -> bool:
    return int(_codes(cells).max()) + 1 >= max(_FEW, len(cells) / _FINE)


def _unusual(columns: list[Array]) -> Array:
    """Codes for the combinations that would seldom recur if the columns were independent."""
    combined = _combined(columns)
    own = np.bincount(combined)
    example = np.empty(own.size, dtype=int)
    example[combined] = np.arange(combined.size)
    expected = np.full(own.size, float(combined.size))
    for codes in columns:
        # A combination's own copies must not make its values look common.
        expected *= (np.bincount(codes)[codes[example]] - own + 1) / combined.size
    return np.where(expected[combined] < _UNUSUAL, combined, -1)


def _are_copies(key: _Key, same: Array, results: Array, codes: dict[str, Array]) -> bool:
    """Whether the rows that share a key are identical far more often than chance allows.

    Each value of the key counts once, so that one common value cannot decide. ``same`` codes the
    identical rows, and ``results`` the treatment and outcome.
    """
    sizes = np.bincount(key.codes + 1)[key.codes + 1]
    shared = np.flatnonzero((key.codes >= 0) & (sizes > 1))
    weights = 1 / sizes[shared]
    groups = round(weights.sum())
    if groups < 2:
        return False
    partners = (np.bincount(same)[same[shared]] - 1) / (sizes[shared] - 1)
    if partners.min() == 1:
        # No two different rows share this key, so it identifies a person: any column could differ.
        others = _combined(each for name, each in codes.items() if name != key.column)
        chance = _agreement(others, np.ones(others.size)) ** groups
        if (key.column or key.beyond) and chance < _CHANCE:
            return True
    differing = max(groups - float(weights @ partners), 0.0)
    unrelated = 1 - _agreement(results[shared], weights)
    if differing >= _COPIED * unrelated * groups:
        return False
    # The binomial chance of so few differences, for a count that need not be whole.
    return bool(betainc(groups - differing, differing + 1, 1 - _ALIKE * unrelated) < _CHANCE)


def _agreement(codes: Array, weights: Array) -> float:
    """The chance that two rows drawn at random, by their weights, have the same code."""
    return float(np.square(np.bincount(codes, weights) / weights.sum()).sum())


def _describe(same: Array, beyond: Message | None) -> Message:
    copy = int(pd.Index(same).duplicated().argmax())
    return say(
        "{n:count} of the {same.size:count} rows repeat an earlier row in every analysed column"
        "{also}, far more than chance allows. The first such pair is at the positions "
        "{original:figure} and {copy:figure}, counting from 0.",
        n=_repeats(same),
        same=same,
        also=say(" and in ") + beyond if beyond else "",
        original=(same == same[copy]).argmax(),
        copy=copy,
    )
