"""The chain as a PyMC step method. Import this module under ``quiet_pymc``."""

import gc
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.pymc_api import chains_not_restarted
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.pymc_link.draws import Leg
from bayes_psmi.imputation.sampler.pymc_link.parked import Bookmark, Parked
from bayes_psmi.imputation.sampler.pymc_link.points import FreeValues, cells_to_point
from bayes_psmi.imputation.sampler.pymc_link.recorder import Reader
from bayes_psmi.imputation.sampler.settings import sweep_seconds
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.history_downstream import HistoryDownstream, children_of
from bayes_psmi.imputation.sampler.state.start import dispersed_state
from bayes_psmi.imputation.sampler.state.state import State
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.runtime.orphans import end_with

PointDict = dict[str, Any]
_BOOKMARK_SECONDS, _BOOKMARK_SWEEPS = 0.5, 50
"""The least work between bookmarks, each of which costs a few sweeps."""
_MANY_ROWS = 50_000
"""From which a chain's arrays are worth a full garbage collection."""


def _state_at(structure: Structure, draw: dict[str, Array], complete_x: Array | None) -> State:
    submodels = structure.submodels
    cells = {i: draw[each.latent] for i, each in enumerate(submodels) if each.gaps.size}
    return State(structure, cells, [submodel.vector(draw) for submodel in submodels], complete_x)


class BlockedGibbs(BlockedStep):
    """Updates the missing cells and the parameters, except those that are delegated to PyMC.

    A call is one sweep during tuning, and goes from one kept draw to the next after it. With a
    ``pilot``, a chain's whole warm-up is part of its first call. The step keeps its own state
    between calls, and reads from the point only the delegated variables.

    Each of PyMC's chains runs one of the ``legs``. Beside the statistics, a call reports whether it
    has ``drawn``, and now and then a ``bookmark``, if the step ``is_alone``.
    """

    name = "blocked_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "block_acceptance": (float, []),
        "sweeps": (int, []),
        "tuning_sweeps": (int, []),
        "calls": (int, []),
    }

    def __new__(cls, *args: Any, **kwargs: Any) -> "BlockedGibbs":
        # PyMC's own __new__ would keep the model, and so send all its graphs to each worker.
        step = object.__new__(cls)
        step.stats_dtypes = [{name: kind for name, (kind, _) in cls.stats_dtypes_shapes.items()}]
        return step

    def __init__(
        self,
        model: Any,
        structure: Structure,
        read: Reader,
        delegation: Delegation,
        schedule: Schedule,
        pilot: Parked | None,
        legs: Sequence[Leg],
        *,
        is_alone: bool,
    ) -> None:
        self._structure, self._read, self._delegation = structure, read, delegation
        self._schedule, self._pilot, self._legs = schedule, pilot, legs
        self._stretch = max(_BOOKMARK_SECONDS / sweep_seconds(structure), _BOOKMARK_SWEEPS)
        own = delegation.kept(structure)
        self.vars = [model.rvs_to_values[model[name]] for name in own]
        self._is_alone = is_alone
        self._keys = {name: variable.name for name, variable in zip(own, self.vars, strict=True)}
        submodels = structure.submodels
        self._owned = [i for i, each in enumerate(submodels) if each.variables[0] in self._keys]
        self._filled = [i for i, each in enumerate(submodels) if each.latent in self._keys]
        self._free_values = FreeValues([submodels[i] for i in self._owned])
        self.tune, self._process = True, os.getpid()
        self._leg, self._unmarked = legs[0], 0
        self._chain: Chain | None = None
        self._calls: int | None = None
        # Each chain takes this over in turn, and forked workers share its complete columns.
        self._complete_x = structure.complete_design(len(structure.design.names))

    def __getstate__(self) -> dict[str, Any]:
        """A spawned worker builds its own design, which is quicker than being sent one."""
        return vars(self) | {"_complete_x": None}

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def set_rng(self, rng: np.random.Generator) -> None:
        """Start a new chain: PyMC calls this, or ``setup_chain``, before each."""
        # PyMC tells a step which chain it is only through the generator that it spawns for it.
        self._leg = self._legs[rng.bit_generator.seed_seq.spawn_key[0]]  # type: ignore[attr-defined]
        self.tune, self._chain, self._calls, self._unmarked = True, None, 0, 0
        if os.getpid() != self._process:
            end_with(self._process)
            one_blas_thread()  # This holds until the worker ends.

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def step(self, point: PointDict) -> tuple[PointDict, list[dict[str, Any]]]:
        if self._calls is None:
            raise chains_not_restarted()
        self._calls += 1
        stats: dict[str, Any] = {"calls": self._calls, "chain": self._leg.chain, "drawn": False}
        if not self._leg.draws:  # PyMC calls every chain as often as the longest needs.
            return point, [stats]
        chain = self._chain or self._begin()
        self._take_delegated(chain.state, point)
        self._chain = chain = chain if chain.turns else self._warm_up(chain)
        sweeps = self._advance(chain) if chain.turns else 1
        stats |= {"block_acceptance": chain.acceptance, "sweeps": sweeps}
        stats |= {"tuning_sweeps": chain.tuned, "drawn": bool(chain.turns)}
        if chain.turns or not self._is_alone:
            point = self._write(chain, point)
        if self._is_alone:
            self._leg = replace(self._leg, draws=self._leg.draws - bool(chain.turns))
            self._unmarked += sweeps
            if self._unmarked >= self._stretch or not self._leg.draws:
                stats["bookmark"] = Bookmark.of(chain)
                self._leg = replace(self._leg, bookmark=stats["bookmark"])
                self._chain, self._unmarked = None, 0
        return point, [stats]

    def _begin(self) -> Chain:
        structure, leg = self._structure, self._leg
        if structure.rows >= _MANY_ROWS:
            gc.collect()  # Earlier chains linger, since blocks and moves refer to each other.
        if leg.bookmark:
            return leg.bookmark.chain(structure, self._complete_x)
        rng = np.random.default_rng(leg.seed)
        start = partial(dispersed_state, structure, rng, self._complete_x)
        if leg.origin is not None:
            start = partial(_state_at, structure, leg.origin, self._complete_x)
        if self._pilot:
            pilot = self._pilot.restored(structure.shared, will_change=False)
            return self._at_start(pilot.warmed_up(start, rng))
        chain = Chain(start(), self._schedule.tune, rng, self._delegation)
        return chain if self._is_alone else self._at_start(chain)

    def _at_start(self, chain: Chain) -> Chain:
        """With the values of the leg's ``start``, if it has one."""
        if (start := self._leg.start) is None:
            return chain
        submodels = self._structure.submodels
        cells = {i: start[each.latent] for i, each in enumerate(submodels) if each.gaps.size}
        thetas = [submodel.vector(start) for submodel in submodels]
        bookmark = replace(Bookmark.of(chain), cells=cells, thetas=thetas)
        return bookmark.chain(self._structure, self._complete_x)

    def _warm_up(self, chain: Chain) -> Chain:
        """One sweep, or else the end of the warm-up, after which the chain has its ``turns``."""
        if chain.tuned < self._schedule.tune:
            chain.tune()
            return chain
        if not chain.tuned:
            chain.tune()  # Even without a warm-up, each block needs its curvature.
        chain.extend_tuning(self._schedule)
        chain.end_tuning(self._schedule.thin)
        return self._at_start(chain) if self._is_alone else chain

    def _take_delegated(self, state: State, point: PointDict) -> None:
        submodels = self._structure.submodels
        if self._delegation.parameters:
            variables = self._read(point)
            for index in self._delegation.parameters:
                state.set_parameters(index, submodels[index].vector(variables))
        for index in sorted(self._delegation.cells):
            submodel = submodels[index]
            cells: Array = self._read.cells(point, submodel).astype(submodel.likelihood.dtype)
            for group in self._structure.cell_groups[index]:
                own = HistoryDownstream.of(state, index, children_of(state, group), group)
                own.commit(cells[group.places])
            if self._structure.histories is None:
                downstream_of(state, index, Children.of(state, index)).commit(cells)

    def _advance(self, chain: Chain) -> int:
        spacing = max(self._schedule.spacing, math.ceil(self._leg.sweeps / max(chain.turns)))
        chain.advance([spacing * turns for turns in chain.turns])
        return spacing * int(max(chain.turns))

    def _write(self, chain: Chain, point: PointDict) -> PointDict:
        point, state, keys = dict(point), chain.state, self._keys
        for name, value in self._free_values([state.thetas[i] for i in self._owned]).items():
            point[keys[name]] = value
        for index in self._filled:
            submodel = self._structure.submodels[index]
            cells = cells_to_point(submodel, state.targets[index][submodel.gaps])
            key = keys[submodel.latent]
            point[key] = cells.astype(point[key].dtype, copy=False)
        return point
