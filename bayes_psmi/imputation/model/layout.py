"""Which columns the joint model has submodels for, in what order, and at what level."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bayes_psmi.imputation.model.follow_up import FollowUpModel, counts_model, hazards_model
from bayes_psmi.imputation.model.transitions import MultiState
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.study.data import StudyData
from bayes_psmi.treatments.basis import Basis


class Step(NamedTuple):
    """Outcomes' columns and times whose submodels have the same predictors."""

    columns: list[str]
    follow_up: FollowUpModel


def _is_cut(binary: Array, fuller: Array) -> bool:
    seen = ~np.isnan(binary + fuller)
    sides = [fuller[seen & (binary == level)] for level in np.unique(binary[~np.isnan(binary)])[:3]]
    if len(sides) != 2 or min(map(len, sides)) < 5 or np.unique(fuller[seen]).size < 3:
        return False
    return bool(sides[0].max() < sides[1].min() or sides[1].max() < sides[0].min())


@dataclass(frozen=True, eq=False)
class Layout:
    study: StudyData
    include_outcome: bool
    against_reference: bool = False

    @cached_property
    def basis(self) -> Basis:
        return self.study.exposure.basis(against_reference=self.against_reference)

    @cached_property
    def kinds(self) -> dict[str, Outcome]:
        """The outcomes in the model, by their columns. A shared status has the first."""
        found: dict[str, Outcome] = {}
        for kind in self.study.outcomes.values() if self.include_outcome else ():
            found.setdefault(kind.column.name, kind)
        return found

    @cached_property
    def cut_from(self) -> dict[str, str]:
        """Each binary outcome that says whether another is past a threshold, with that other.

        It comes last, so that the fuller outcome is the one that informs the confounders.
        """
        values = {name: kind.column for name, kind in self.kinds.items() if not kind.causes}
        return {
            name: other
            for (name, binary), (other, fuller) in permutations(values.items(), 2)
            if self.kinds[name].follow_up is None and _is_cut(binary.values, fuller.values)
        }

    @cached_property
    def multi_state(self) -> MultiState:
        kinds = self.study.outcomes.values() if self.include_outcome else ()
        return MultiState([kind for kind in kinds if kind.causes], self.basis)

    @cached_property
    def steps(self) -> list[Step]:
        """The outcomes, each conditional on those before it: all times to an event, then the rest.

        A regression on an event and its time can be close to the truth, even for an outcome that
        they determine. A proportional hazard given something measured later cannot.
        """
        is_alone, steps = not self.study.secondary, []
        if earlier := list(self.multi_state.kinds):
            model = hazards_model(self.multi_state, is_alone=is_alone)
            steps.append(Step(list(model.families), model))
        for name, kind in sorted(self.kinds.items(), key=lambda pair: pair[0] in self.cut_from):
            if kind.follow_up is None:
                steps.append(Step([name], FollowUpModel()))
            elif not kind.causes:
                model = counts_model(kind, self.basis, earlier, is_alone=is_alone)
                steps.append(Step(list(model.families), model))
                earlier.append(kind)
        return steps

    @cached_property
    def follow_up(self) -> FollowUpModel:
        """That of all the steps together."""
        found = FollowUpModel()
        for step in self.steps:
            for name, entries in vars(step.follow_up).items():
                getattr(found, name).update(entries)
        return found

    @cached_property
    def responses(self) -> list[str]:
        """The outcomes and their follow-up, whose coefficients differ between the arms."""
        return [name for step in self.steps for name in step.columns]

    @cached_property
    def predicting(self) -> list[Step]:
        """The steps that some later submodel is conditional on."""
        return self.steps if self.auxiliary else self.steps[:-1]

    @cached_property
    def values_predicting(self) -> list[str]:
        """Of those steps, the outcomes that are predictors themselves, having no stand-ins."""
        return [step.columns[0] for step in self.predicting if not step.follow_up.transitions]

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
        needed = {study.treatment, *self._confounders}
        for kind in study.outcomes.values():
            time = kind.follow_up
            needed |= {kind.column.name, *([time.name] if time and np.ptp(time.values) else [])}
        return frozenset(found if needed <= found else found - set(self.responses))

    def _has_whole_gaps(self, name: str) -> bool:
        clusters, gaps = self.study.sampling.clusters, self.study.columns[name].gaps
        assert clusters is not None
        return bool(clusters.sizes[np.unique(clusters.codes[gaps])].sum() == gaps.size)

    @cached_property
    def order(self) -> list[str]:
        """Incomplete confounders (fewest gaps first), treatment, outcomes, auxiliary columns.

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
