"""Which columns the joint model has submodels for, in what order, and at what level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.imputation.model.follow_up import FollowUpModel, follow_up_model
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData


@dataclass(frozen=True, eq=False)
class Layout:
    study: StudyData
    include_outcome: bool

    @cached_property
    def arms(self) -> Array:
        """The values that the treatment's basis takes, in rising order."""
        return np.unique(self.study.exposure.basis(self.study.exposure.column.observed))

    @cached_property
    def follow_up(self) -> FollowUpModel:
        kind, arms = self.study.kind, self.arms
        return follow_up_model(kind, arms) if self.include_outcome else FollowUpModel({}, {})

    @cached_property
    def responses(self) -> list[str]:
        """The outcome and its follow-up, whose coefficients differ between the arms."""
        return list(self.follow_up.families) or [self.study.outcome] * self.include_outcome

    @cached_property
    def auxiliary(self) -> list[str]:
        study = self.study
        varied = [name for name in study.auxiliary if np.ptp(study.columns[name].observed) > 0]
        return sorted(varied, key=self._by_gaps)

    @cached_property
    def _confounders(self) -> list[str]:
        incomplete = [name for name in self.study.score_variables if name in self.study.missing]
        return sorted(incomplete, key=self._by_gaps)

    @cached_property
    def cluster_level(self) -> frozenset[str]:
        """The columns with one value for each cluster in every imputation.

        Their submodels have one row for each cluster, and only each other as predictors. So the
        outcome is among them only if all that it must help to impute is too.
        """
        study, clusters = self.study, self.study.sampling.clusters
        if clusters is None:
            return frozenset()
        by_row = {*study.conditions, *study.gates, *study.detection_limits}
        found = {
            name
            for name in study.sampling.shared
            if name not in study.missing or (name not in by_row and self._has_whole_gaps(name))
        }
        follow_up = study.kind.follow_up
        needed = {study.treatment, study.outcome, *self._confounders}
        needed |= {follow_up.name} if follow_up and np.ptp(follow_up.values) else set()
        return frozenset(found if needed <= found else found - set(self.responses))

    def _has_whole_gaps(self, name: str) -> bool:
        clusters, gaps = self.study.sampling.clusters, self.study.columns[name].gaps
        assert clusters is not None
        return bool(clusters.sizes[np.unique(clusters.codes[gaps])].sum() == gaps.size)

    @cached_property
    def order(self) -> list[str]:
        """Incomplete confounders (fewest gaps first), treatment, outcome, then auxiliary columns.

        Before the outcome, what belongs to the cluster comes first, even if it is the treatment.
        """
        before = [*self._confounders, self.study.treatment]
        before.sort(key=lambda name: name not in self.cluster_level)
        return [*before, *self.responses, *self.auxiliary]

    def _by_gaps(self, name: str) -> tuple[int, int, str]:
        """A column follows those that decide where it applies."""
        condition = self.study.conditions.get(name)
        gates = [self._by_gaps(gate) for gate in condition.variables] if condition else []
        gaps = max([self.study.columns[name].gaps.size, *(gate[0] for gate in gates)])
        return gaps, max((gate[1] + 1 for gate in gates), default=0), name
