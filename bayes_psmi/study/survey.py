"""From ``cluster=``, ``strata=`` and ``sampling_weights=`` to a checked sampling design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import Column, read_column
from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import plain
from bayes_psmi.messages import InputError, Note, counted, listing, old_doubt, old_note
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.follow_up import refuse_rows
from bayes_psmi.study.reading import series_of
from bayes_psmi.study.sampling_design import Grouping, SamplingDesign

_FEW_CLUSTERS = 30
FEW_CLUSTERS_IN_ARM = 10
"""With fewer, the sandwich variance is known to be too small (Cameron and Miller 2015)."""


def read_design(
    frame: pd.DataFrame, cluster: str | None, strata: str | None, weights: str | None
) -> tuple[SamplingDesign, list[Note]]:
    """The design, with a note on anything that was decided about it."""
    notes: list[Note] = []
    layers = None if strata is None else _grouping("strata", strata, frame, notes)
    clusters = None if cluster is None else _grouping("cluster", cluster, frame, notes)
    if clusters is not None and layers is not None:
        clusters = _nested(clusters, layers, notes)
    values = np.ones(len(frame)) if weights is None else _weights(weights, frame, notes)
    design = SamplingDesign(values, weights, clusters, layers)
    _refuse_lone_units(design)
    return design, notes


def _grouping(option: str, name: str, frame: pd.DataFrame, notes: list[Note]) -> Grouping:
    series, group = series_of(frame, name), "cluster" if option == "cluster" else "stratum"
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        raise InputError(f"{option}={name!r} must hold numbers or labels.") from None
    labels = [str(plain(x) if isinstance(x, float) else x) for x in found.tolist()]
    blank = [code for code, label in enumerate(labels) if not label.strip()]
    refuse_rows(
        np.isin(codes, [-1, *blank]),
        frame.index,
        f"{option}={name!r} is missing",
        f"Labels are not imputed. Find each row's {group}, or leave those rows out.",
    )
    if spelled := [label for label in labels if label.strip().casefold() in SPELLINGS]:
        notes.append(
            old_doubt(
                f"In {name!r}, {listing(spelled)} is used as a {group} of its own. If it marks a "
                f"missing label, find each row's {group}, or leave those rows out."
            )
        )
    if len(set(labels)) < len(labels):
        labels = [repr(x) for x in found.tolist()]
    return Grouping(name, codes, labels)


def _nested(clusters: Grouping, strata: Grouping, notes: list[Note]) -> Grouping:
    """Surveys number their clusters afresh in each stratum."""
    codes, pairs = pd.factorize(strata.codes.astype(np.int64) * clusters.count + clusters.codes)
    if pairs.size == clusters.count:
        return clusters
    notes.append(
        old_note(
            f"Labels of {clusters.name!r} repeat across the strata, and are taken as different "
            f"clusters in each: {pairs.size:,} in all."
        )
    )
    where, which = np.divmod(pairs, clusters.count)
    labels = [f"{strata.labels[h]}/{clusters.labels[g]}" for h, g in zip(where, which, strict=True)]
    return Grouping(clusters.name, codes, labels)


def _weights(name: str, frame: pd.DataFrame, notes: list[Note]) -> Array:
    column, subject = read_column(name, series_of(frame, name))[0], f"sampling_weights={name!r}"
    if column.levels is not None:
        raise InputError(f"{subject} must hold numbers, and has {listing(column.levels, 3)}.")
    values = column.values
    refuse_rows(
        np.isnan(values),
        frame.index,
        f"{subject} is missing",
        "Give a row that is outside the weighted sample the weight 0, or leave it out.",
    )
    refuse_rows(values < 0, frame.index, f"{subject} is negative", "Correct those weights.")
    if not values.any():
        raise InputError(f"{subject} is 0 in every row. Check that it is the right column.")
    if zeros := np.count_nonzero(values == 0):
        notes.append(
            old_note(
                f"There is a sampling weight of 0 in {counted(zeros, 'row')}. Such rows inform the "
                "imputations and remain part of the sampling design, but add nothing to the "
                "estimates."
            )
        )
    return values / values.max() / (values / values.max()).mean()


def _refuse_lone_units(design: SamplingDesign) -> None:
    clusters, strata = design.clusters, design.strata
    if clusters is not None and clusters.count == 1:
        raise InputError(
            f"cluster={clusters.name!r} is the same in every row, and a variance needs several "
            "clusters. Check the column, or leave cluster= out."
        )
    if strata is not None and (lone := np.flatnonzero(np.bincount(design.unit_strata) == 1)).size:
        raise InputError(
            f"In strata={strata.name!r}, {listing(strata.labels[h] for h in lone)} "
            f"{'each have' if lone.size > 1 else 'has'} only one "
            f"{'row' if clusters is None else 'cluster'}, from which no variance can be estimated. "
            "Merge such a stratum with a similar one. If you selected some rows of a survey, keep "
            "them all and give the others a sampling weight of 0."
        )


def check_arms(design: SamplingDesign, treatment: Column) -> None:
    """Refuse an arm that has no weight, or that lies within one cluster."""
    for code in (1, 0):
        rows = (treatment.values == code) & (design.weights > 0)
        where = f"{treatment.name!r} is {treatment.label(code)!r}"
        if not rows.any():
            raise InputError(
                f"sampling_weights={design.weighted_by!r} is 0 wherever {where}, so the arms "
                "cannot be compared. Check both columns."
            )
        if design.clusters is not None and clusters_with(design.clusters, rows) == 1:
            raise InputError(
                f"All rows where {where} are in one cluster of {design.clusters.name!r}, so the "
                "treatment's effect cannot be distinguished from that cluster's. Check both "
                "columns."
            )


def clusters_with(clusters: Grouping, rows: Array) -> int:
    return int(np.count_nonzero(np.bincount(clusters.codes[rows])))


def cluster_doubts(design: SamplingDesign, treatment: Column) -> Iterator[Note]:
    if (clusters := design.clusters) is None:
        return
    counted = design.weights > 0
    count = clusters_with(clusters, counted)
    harm = "A cluster-robust variance is then too small, and the intervals can be too narrow."
    if count < _FEW_CLUSTERS:
        repeats = " If their labels repeat across strata, add strata=." * (
            design.weighted_by is not None and design.strata is None
        )
        yield old_doubt(f"There are only {count} clusters in {clusters.name!r}. {harm}{repeats}")
        return
    for code, arm in ((1, "treated"), (0, "control")):
        own = clusters_with(clusters, counted & (treatment.values == code))
        if own < FEW_CLUSTERS_IN_ARM:
            yield old_doubt(
                f"The {arm} rows are in only {own} clusters of {clusters.name!r}. {harm}"
            )
