"""Predictors that only the imputation model has: the survey's design, and summaries of others."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from bayes_psmi.columns.column import Column
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.formula.terms import Term, main_effect, plain_factor
from bayes_psmi.imputation.model.family_choice import used_as_categories
from bayes_psmi.imputation.model.layout import Layout
from bayes_psmi.numerics.arrays import Array, group_totals
from bayes_psmi.study.cluster_level import is_shared
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.sampling_design import Grouping

_MOST_STRATA = 100
"""With more, a column for each would be too slow, and random intercepts stand for them."""
_SPANNED = 0.05
"""With less of its SD left, as by an age in whole years, a time of entry adds only collinearity."""
_CLUSTERS_PER_STRATUM = 5
"""With fewer, as in most national surveys, the clusters' intercepts say as much as the strata."""


@dataclass(frozen=True, eq=False)
class Context:
    """Complete columns, under names that the study's columns do not have.

    Attributes
    ----------
    weight, strata
        The log sampling weight and the stratum, which predict in every submodel.
    entry
        The time of a delayed entry, which does too, since surviving to it selects people.
    cluster_means
        Of the score's complete terms. They stand for those in a cluster-level submodel.
    outcome
        What stands for an outcome with follow-up in later submodels, by the column that it follows.
    onsets
        The time of each event from which another's hazard runs, for those hazards alone.
    grouping
        The clusters, or else the strata, that get random intercepts.
    constant
        The columns, these and the study's, that are constant within clusters.
    """

    weight: list[Column] = field(default_factory=list)
    strata: list[Column] = field(default_factory=list)
    cluster_means: list[Column] = field(default_factory=list)
    outcome: dict[str, list[Column]] = field(default_factory=dict)
    grouping: Grouping | None = None
    constant: frozenset[str] = frozenset()
    entry: list[Column] = field(default_factory=list)
    onsets: dict[str, list[Column]] = field(default_factory=dict)

    @property
    def _of_follow_up(self) -> list[Column]:
        return list(chain(*self.outcome.values(), self.entry, *self.onsets.values()))

    @property
    def columns(self) -> dict[str, Column]:
        every = (*self.weight, *self.strata, *self.cluster_means, *self._of_follow_up)
        return {column.name: column for column in every}

    @property
    def terms(self) -> list[Term]:
        """Every stratum has an indicator, since their coefficients are shrunk to a common mean."""
        plain = (*self.weight, *self.cluster_means, *self._of_follow_up)
        return [*map(main_effect, plain), *(Term((plain_factor(c),)) for c in self.strata)]


def context_of(layout: Layout) -> Context:
    study, sampling = layout.study, layout.study.sampling

    def column(name: str, values: Array, levels: list[str] | None = None) -> list[Column]:
        while name in study.columns or name in study.design.names:
            name += "'"
        found = Column(name, values.astype(float), None if levels is None else tuple(levels))
        return [found] if np.ptp(values) > 1e-9 * np.abs(values).max(initial=1) else []

    # A weight of 0 has no logarithm, and is taken as the smallest there is.
    weights = np.maximum(sampling.weights, sampling.weights[sampling.weights > 0].min())
    weight, strata = column("log(sampling weight)", np.log(weights)), []
    clusters, layers = sampling.clusters, _unless_in_score(study, sampling.strata)
    grouping = _unless_in_score(study, clusters)
    if layers and grouping and grouping.count < _CLUSTERS_PER_STRATUM * layers.count:
        layers = None
    if layers is not None and layers.count <= _MOST_STRATA:
        strata = column("stratum", layers.codes, layers.labels)
    elif grouping is None:
        grouping = layers
    means, constant = list[Column](), set[str]()
    if clusters is not None:
        if layout.cluster_level & set(layout.order):
            means = [c for name, x in _cluster_means(layout, clusters) for c in column(name, x)]
        shared = [c for c in weight if is_shared(c, clusters)]
        constant = {*layout.cluster_level, *(c.name for c in (*shared, *strata, *means))}
    outcome = {
        names[-1]: [c for name, values in model.predictors.items() for c in column(name, values)]
        for names, model in layout.predicting
    }
    onsets = {name: column(f"time of {name}", x) for name, x in layout.follow_up.onsets.items()}
    if study.secondary and layout.cluster_level & set(layout.responses):
        constant |= {c.name for c in chain(*outcome.values(), *onsets.values())}
    entry = [c for values in _unless_spanned(study) for c in column("time of entry", values)]
    return Context(weight, strata, means, outcome, grouping, frozenset(constant), entry, onsets)


def _unless_spanned(study: StudyData) -> list[Array]:
    """The times of entry, unless there are none or the score's complete terms determine them."""
    entries = (kind.entered for kind in study.outcomes.values())
    if (entry := next((each for each in entries if each is not None), None)) is None:
        return []
    x = study.design.matrix(placeholder_values(study.columns), study.rows)
    x = x[~study.design.columns_using(study.missing)].T
    residuals = entry - x @ np.linalg.lstsq(x, entry, rcond=None)[0]
    return [entry] * bool(residuals.std() > _SPANNED * entry.std())


def _unless_in_score(study: StudyData, grouping: Grouping | None) -> Grouping | None:
    """Groups of one row, or with a coefficient each in the score, need nothing more."""
    if grouping is None or grouping.sizes.max() == 1:
        return None
    name, design = grouping.name, study.design
    in_score = name in study.score_variables and used_as_categories(study.columns[name], design)
    return None if in_score else grouping


def _cluster_means(layout: Layout, clusters: Grouping) -> list[tuple[str, Array]]:
    study, design = layout.study, layout.study.design
    complete = ~design.columns_using(study.missing)
    varying = np.flatnonzero(complete & ~design.columns_within(layout.cluster_level))
    x = design.matrix(placeholder_values(study.columns), study.rows)[varying]
    means = group_totals(x, clusters.codes, clusters.count) / clusters.sizes
    return [
        (f"cluster mean({design.names[j]})", mean[clusters.codes])
        for j, mean in zip(varying, means, strict=True)
    ]
