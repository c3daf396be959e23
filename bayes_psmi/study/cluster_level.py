"""Columns that belong to the cluster and not to the row, such as a hospital's size."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Note, counted, listing, old_note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.sampling_design import Grouping

_CHANCE = 1e-4
"""Of unrelated values agreeing within every cluster, under which they belong to the cluster."""


def _cluster_values(column: Column, clusters: Grouping) -> Array:
    """An observed value from each cluster, or NaN if it has none."""
    seen, values = ~np.isnan(column.values), np.full(clusters.count, np.nan)
    values[clusters.codes[seen]] = column.values[seen]
    return values


def is_shared(column: Column, clusters: Grouping) -> bool:
    """Whether the observed values agree within each cluster, more than chance would explain.

    A cluster with ``n`` unrelated values would agree with the probability ``sum p^n``.
    """
    seen = ~np.isnan(column.values)
    codes, observed = clusters.codes[seen], column.values[seen]
    if (observed != _cluster_values(column, clusters)[codes]).any():
        return False
    shares = np.unique(observed, return_counts=True)[1] / observed.size
    sizes, counts = np.unique(np.bincount(codes), return_counts=True)
    with np.errstate(divide="ignore"):
        log_chance = sum(
            count * np.log(np.sum(shares**size))
            for size, count in zip(sizes, counts, strict=True)
            if size > 1
        )
    return bool(log_chance < np.log(_CHANCE))


def share_values(
    names: Iterable[str], clusters: Grouping, frame: pd.DataFrame, columns: dict[str, Column]
) -> list[Note]:
    """Fill each gap from its cluster's observed value, in both ``frame`` and ``columns``."""
    notes, imputed = [], []
    for name in names:
        column = columns[name]
        cells = _cluster_values(column, clusters)[clusters.codes[column.gaps]]
        if known := np.count_nonzero(~np.isnan(cells)):
            seen = np.flatnonzero(~np.isnan(column.values))
            donors, source = np.zeros(clusters.count, dtype=int), np.arange(len(frame))
            donors[clusters.codes[seen]] = seen
            filled = column.gaps[~np.isnan(cells)]
            source[filled] = donors[clusters.codes[filled]]
            frame[name] = frame[name].array.take(source)
            columns[name] = replace(column, values=column.values[source])
            notes.append(
                old_note(
                    f"{name!r} is constant within the clusters, so the cluster's observed value is "
                    f"used to fill in {counted(known, 'missing value')}."
                )
            )
        imputed += [name] * bool(columns[name].gaps.size)
    if imputed:
        notes.append(
            old_note(
                f"Since {listing(imputed)} {'are' if imputed[1:] else 'is'} constant within the "
                "clusters, a cluster without a value gets one imputed value for all its rows."
            )
        )
    return notes
