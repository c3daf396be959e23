"""From ``cluster=``, ``strata=`` and ``sampling_weights=`` to a checked sampling design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_psmi.columns.column import read_column
from bayes_psmi.columns.gap_spellings import SPELLINGS
from bayes_psmi.columns.suspects import plain
from bayes_psmi.messages import InputError, Note, doubt, listing, mention, refusal, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.follow_up import exclude, refuse_rows
from bayes_psmi.study.arms import arms_of
from bayes_psmi.study.reading import BY_DOMAIN, series_of
from bayes_psmi.study.sampling_design import Grouping, SamplingDesign
from bayes_psmi.treatments.base import Treatment

_FEW_CLUSTERS = 30
FEW_CLUSTERS_IN_ARM = 10
"""With fewer, the sandwich variance is known to be too small (Cameron and Miller 2015)."""


def read_design(
    frame: pd.DataFrame, cluster: str | None, strata: str | None, weights: str | None, out: Array
) -> tuple[SamplingDesign, list[Note]]:
    """The design, with a note on anything that was decided. The rows ``out`` get no weight."""
    notes: list[Note] = []
    layers = None if strata is None else _grouping("strata", strata, frame, notes)
    clusters = None if cluster is None else _grouping("cluster", cluster, frame, notes)
    if clusters is not None and layers is not None:
        clusters = _nested(clusters, layers, notes)
    values = 1.0 * ~out if weights is None else _weights(weights, frame, out, notes)
    design = SamplingDesign(values, weights, clusters, layers)
    _refuse_lone_units(design)
    return design, notes


def _grouping(option: str, name: str, frame: pd.DataFrame, notes: list[Note]) -> Grouping:
    series, group = series_of(frame, name), "cluster" if option == "cluster" else "stratum"
    given = mention(option, repr(name))
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        raise refusal("{given} must hold numbers or labels.", given=given) from None
    labels = [str(plain(x) if isinstance(x, float) else x) for x in found.tolist()]
    blank = [code for code, label in enumerate(labels) if not label.strip()]
    remedy = say("Labels are not imputed. Find each row's {x}, or ", x=group) + exclude(name)
    refuse_rows(np.isin(codes, [-1, *blank]), frame.index, given + say(" is missing"), remedy)
    if spelled := [label for label in labels if label.strip().casefold() in SPELLINGS]:
        notes.append(
            doubt(
                "missing_label",
                "In {name:column}, {spelled:levels|name} is used as a {group} of its own. If it "
                "marks a missing label, find each row's {group}, or exclude those rows with "
                "{eligible=}.",
                name=name,
                spelled=spelled,
                group=group,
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
        remark(
            "nested_clusters",
            "Labels of {name:column} repeat across the strata, and are taken as different clusters "
            "in each: {n:count} in all.",
            name=clusters.name,
            n=pairs.size,
        )
    )
    where, which = np.divmod(pairs, clusters.count)
    labels = [f"{strata.labels[h]}/{clusters.labels[g]}" for h, g in zip(where, which, strict=True)]
    return Grouping(clusters.name, codes, labels)


def _weights(name: str, frame: pd.DataFrame, out: Array, notes: list[Note]) -> Array:
    column = read_column(name, series_of(frame, name))[0]
    given, values = say("{sampling_weights=name}", name=name), np.where(out, 0, column.values)
    if column.levels is not None:
        labels = listing(column.levels, 3)
        raise refusal("{given} must hold numbers, and has {x:text}.", given=given, x=labels)
    remedy = say("Give a row outside the weighted sample the weight 0, or ") + exclude(name)
    refuse_rows(np.isnan(values), frame.index, given + say(" is missing"), remedy)
    refuse_rows(values < 0, frame.index, given + say(" is negative"), "Correct those weights.")
    if not values.any():
        raise refusal("{given} is 0 in every row. Check that it is the right column.", given=given)
    if zeros := np.count_nonzero(column.values == 0):
        notes.append(
            remark(
                "zero_weights",
                "There is a sampling weight of 0 in {n:count|row}. Such rows remain part of the "
                "sampling design and inform any imputations, but add nothing to the estimates, "
                "and are in no other count.",
                n=zeros,
            )
        )
    values = values / values.max()
    return values / values[values > 0 if BY_DOMAIN.get() else slice(None)].mean()


def _refuse_lone_units(design: SamplingDesign) -> None:
    clusters, strata = design.clusters, design.strata
    if clusters is not None and clusters.count == 1:
        raise refusal(
            "{cluster=name} is the same in every row, and a variance needs several clusters. Check "
            "the column, or leave {cluster=} out.",
            name=clusters.name,
        )
    if strata is not None and (lone := np.flatnonzero(np.bincount(design.unit_strata) == 1)).size:
        raise refusal(
            "In {strata=name}, {lone:levels|name} {have} only one {unit}, from which no variance "
            "can be estimated. Merge such a stratum with a similar one. If you selected some rows "
            "of a survey, keep them all and say who is analysed with {eligible=}, or give the "
            "others a sampling weight of 0.",
            name=strata.name,
            lone=[strata.labels[h] for h in lone],
            have="each have" if lone.size > 1 else "has",
            unit="row" if clusters is None else "cluster",
        )


def check_arms(design: SamplingDesign, exposure: Treatment) -> None:
    """Refuse an arm that has no weight, or that lies within one cluster."""
    for arm in arms_of(exposure):
        rows = arm.rows & (design.weights > 0)
        if not rows.any():
            raise refusal(
                "{sampling_weights=name} is 0 wherever {arm.where}, so the arms cannot be "
                "compared. Check both columns.",
                name=design.weighted_by,
                arm=arm,
            )
        if design.clusters is not None and clusters_with(design.clusters, rows) == 1:
            raise InputError(
                f"All rows where {arm.where} are in one cluster of {design.clusters.name!r}, so "
                "the treatment's effect cannot be distinguished from that cluster's. Check both "
                "columns."
            )


def clusters_with(clusters: Grouping, rows: Array) -> int:
    return int(np.count_nonzero(np.bincount(clusters.codes[rows])))


def cluster_doubts(design: SamplingDesign, exposure: Treatment) -> Iterator[Note]:
    if design.design_df == 0:
        yield doubt(
            "no_degrees_of_freedom",
            "No stratum has more than one sampling unit with a weight above 0. That leaves no "
            "degrees of freedom, so there are no confidence intervals or p-values. Merge similar "
            "strata, or widen the selection of rows.",
        )
    if (clusters := design.clusters) is None:
        return
    counted = design.weights > 0
    facts, may_lack_strata = [], False
    if (count := clusters_with(clusters, counted)) < _FEW_CLUSTERS:
        facts.append(say("There are only {n:count} clusters in", n=count))
        may_lack_strata = design.weighted_by is not None and design.strata is None
    else:
        for arm in arms_of(exposure):
            if (n := clusters_with(clusters, counted & arm.rows)) < FEW_CLUSTERS_IN_ARM:
                facts += [
                    say("The {x:arm} rows are in only {n:count} clusters of", x=arm.regime, n=n)
                ]
    for fact in facts:
        yield doubt(
            "few_clusters",
            "{fact} {name:column}. A cluster-robust variance is then too small, and the intervals "
            "can be too narrow.{advice}",
            fact=fact,
            name=clusters.name,
            advice=say(" If their labels repeat across strata, add {strata=}.") * may_lack_strata,
        )
