"""What a move is, and what the moves of one submodel share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bayes_psmi.imputation.model.windows import CellGroup
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.density import Density
from bayes_psmi.imputation.sampler.state.downstream import Downstream
from bayes_psmi.imputation.sampler.state.history_downstream import HistoryDownstream, children_of
from bayes_psmi.imputation.sampler.state.log_prior import LogPrior
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.numerics.arrays import Array

Pace = Literal["parameters", "cells", "sweeps"]

_FEW = 0.15
"""Gaps for each observed value, under which the cells hardly hold the parameters back."""


@dataclass(frozen=True)
class Phase:
    """What a sweep may do besides sampling. After the warm-up it is nothing.

    A chain that was tuned by a pilot is ``arriving`` until it is near the posterior. With
    ``afresh``, the cells are not over-relaxed.
    """

    adapt: bool = False
    precondition: bool = False
    sample_curvature: bool = False
    jump: bool = False
    observe: bool = False
    arriving: bool = False
    afresh: bool = False


class Block:
    """One submodel's parameters and missing cells, among all the chain's ``blocks``.

    It has no ``prior`` if PyMC's own steps have its parameters, and no ``children`` if it has no
    cells or they have those. In long data its ``parts`` have the cells, so only the moves that
    leave the parameters where they are can update them.
    """

    def __init__(
        self,
        state: State,
        index: int,
        rng: np.random.Generator,
        delegation: Delegation,
        blocks: Sequence["Block"],
    ) -> None:
        self.state, self.index, self.rng, self.blocks = state, index, rng, blocks
        self.submodel = own = state.structure.submodels[index]
        self.prior = None if index in delegation.parameters else LogPrior(own)
        has_cells = own.gaps.size and index not in delegation.cells
        is_long = state.structure.histories is not None
        self.children = Children.of(state, index) if has_cells and not is_long else None
        self.group: CellGroup | None = None
        self.groups = state.structure.cell_groups[index] if has_cells else []
        self.rows = None if own.counted is None else np.flatnonzero(own.counted)
        self.few_gaps = own.gaps.size < _FEW * own.observed.size
        self.mostly_missing = own.gaps.size > own.observed.size
        structure = state.structure
        is_covariate = not own.by_arm and own.column != structure.treatment
        all_few = all(each.gaps.size < _FEW * each.observed.size for each in structure.submodels)
        self.is_weakly_coupled = all_few or (self.few_gaps and is_covariate)
        """Whether too few cells bear on its parameters to hold them back."""
        self.moves: list[Move] = []
        self.acceptance = 1.0
        """Its probability, in the last transition of all the coefficients."""
        self.mobility, self._seen = np.ones(own.gaps.size), 0
        """How readily each cell left its value in the warm-up, from 0 to 1."""
        self.information: Array | None = None
        """The likelihood's in each random intercept, once they may give way to other moves."""

    def parts(self) -> Iterator["Block"]:
        """Itself and, in long data, a block without a ``prior`` for each group of its cells."""
        yield self
        for group in self.groups:
            part = copy(self)
            part.submodel, part.group, part.prior, part.groups = group.submodel, group, None, []
            part.children, part.mobility = (
                children_of(self.state, group),
                np.ones(group.places.size),
            )
            yield part

    def density(self, rows: Array | None, downstream: Array | None = None) -> Density:
        assert self.prior is not None
        return Density(self.state, self.index, self.prior, rows, downstream)

    def yielding(self) -> dict[int, Array]:
        """The ``information`` of all the blocks that have any."""
        return {b.index: b.information for b in self.blocks if b.information is not None}

    def downstream(self) -> Downstream:
        assert self.children is not None
        if self.group is not None:
            return HistoryDownstream.of(self.state, self.index, self.children, self.group)
        yielding = None if self.submodel.owners is None else self.yielding()
        return downstream_of(self.state, self.index, self.children, yielding)

    def observe(self, probabilities: Array) -> None:
        self._seen += 1
        self.mobility += (probabilities - self.mobility) / self._seen


class Move(ABC):
    """An update of a block that leaves the posterior unchanged.

    It is made as often as the block's parameters or its cells need, or in every sweep, as its
    ``pace`` says. Whether it ``is_on`` is settled in the warm-up.
    """

    pace: ClassVar[Pace] = "cells"
    is_on = True

    def __init__(self, block: Block) -> None:
        self.block = block

    @staticmethod
    @abstractmethod
    def competence(block: Block) -> bool:
        """Whether it can update this block."""

    @abstractmethod
    def step(self, phase: Phase) -> None: ...

    def replaces(self, other: "Move", phase: Phase) -> bool:
        """Whether its step makes that of another of the block's moves needless."""
        return False

    def tune(self, is_slow: bool) -> None:  # noqa: B027
        """Learn from the warm-up so far. A block that ``is_slow`` should have all that may help."""

    def end_tuning(self) -> None:  # noqa: B027
        """Settle what is left to settle, and free the memory that only the warm-up needs."""


class ParameterMove(Move):
    """One that can as well be made with the block's cells summed out."""

    pace = "parameters"

    def step(self, phase: Phase) -> None:
        self.update(self.block.density(self.block.rows), phase)

    @abstractmethod
    def update(self, density: Density, phase: Phase) -> None: ...
