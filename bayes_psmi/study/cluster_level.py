"""Columns that belong to the cluster and not to the row, such as a hospital's size."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column
from bayes_psmi.messages import Note, remark
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.sampling_design import Grouping

_CHANCE = 1e-4
"""Of unrelated values agreeing within every cluster, under which they belong to the cluster."""


def _donors(column: Column, clusters: Grouping) -> Array:
    """For each row, a row of its cluster in which the column is observed, or -1 if none is."""
    seen, donors = np.flatnonzero(~np.isnan(column.values)), np.full(clusters.count, -1)
    donors[clusters.codes[seen]] = seen
    return donors[clusters.codes]


def is_shared(column: Column, clusters: Grouping) -> bool:
    """Whether the observed values agree within each cluster, more than chance would explain.

    A cluster with ``n`` unrelated values would agree with the probability ``sum p^n``.
    """
    seen = ~np.isnan(column.values)
    codes, observed = clusters.codes[seen], column.values[seen]
    if (observed != column.values[_donors(column, clusters)[seen]]).any():
        return False
    shares = np.unique(observed, return_counts=True)[1] / observed.size
    sizes, counts = np.unique(np.bincount(codes), return_counts=True)
    with np.errstate(divide="ignore"):
        log_chances = np.log([np.sum(shares**size) for size in sizes[sizes > 1]])
    return bool(np.sum(counts[sizes > 1] * log_chances) < np.log(_CHANCE))


def share_values(
    names: Iterable[str], clusters: Grouping, frame: pd.DataFrame, columns: dict[str, Column]
) -> list[Note]:
    """Fill each gap from its cluster's observed value, in both ``frame`` and ``columns``."""
    notes, imputed = [], []
    for name in names:
        column, donors = columns[name], _donors(columns[name], clusters)
        if (filled := np.isnan(column.values) & (donors >= 0)).any():
            source = np.where(filled, donors, np.arange(len(frame)))
            frame[name] = frame[name].array.take(source)
            columns[name] = replace(column, values=column.values[source])
            notes.append(
                remark(
                    "cluster_level_column",
                    "{name:column} is constant within the clusters, so the cluster's observed "
                    "value is used to fill in {n:count|missing value}.",
                    name=name,
                    n=filled.sum(),
                )
            )
        imputed += [name] * bool(columns[name].gaps.size)
    if imputed:
        notes.append(
            remark(
                "imputed_by_cluster",
                "Since {names:columns} {are} constant within the clusters, a cluster without a "
                "value gets one imputed value for all its rows.",
                names=imputed,
                are="are" if imputed[1:] else "is",
            )
        )
    return notes
