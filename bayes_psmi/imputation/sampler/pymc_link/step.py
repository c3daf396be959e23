"""The chain as a PyMC step method. Import this module under ``quiet_pymc``."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.pymc_api import chains_not_restarted
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.pymc_link.points import FreeValues, cells_to_point
from bayes_psmi.imputation.sampler.pymc_link.recorder import Reader
from bayes_psmi.imputation.sampler.state.children import Children
from bayes_psmi.imputation.sampler.state.cluster_downstream import downstream_of
from bayes_psmi.imputation.sampler.state.state import State, dispersed_state
from bayes_psmi.imputation.sampler.tuning.chain import Chain
from bayes_psmi.imputation.sampler.tuning.pilot import Pilot
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.numerics.arrays import Array, one_blas_thread

PointDict = dict[str, Any]


class BlockedGibbs(BlockedStep):
    """Updates the missing cells and the parameters, except those that are delegated to PyMC.

    A call is one sweep during tuning, and goes from one kept draw to the next after it. With a
    ``pilot``, a chain's whole warm-up is part of its first call. The step keeps its own state
    between calls, and reads from the point only the delegated variables.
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
        pilot: Pilot | None,
    ) -> None:
        self._structure, self._read, self._delegation = structure, read, delegation
        self._schedule, self._pilot = schedule, pilot
        own = delegation.kept(structure)
        self.vars = [model.rvs_to_values[model[name]] for name in own]
        self._is_alone = len(self.vars) == len(model.value_vars)
        self._keys = {name: variable.name for name, variable in zip(own, self.vars, strict=True)}
        submodels = structure.submodels
        self._owned = [i for i, each in enumerate(submodels) if each.variables[0] in self._keys]
        self._filled = [i for i, each in enumerate(submodels) if each.latent in self._keys]
        self._free_values = FreeValues([submodels[i] for i in self._owned])
        self.rng, self.tune = np.random.default_rng(), True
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
        self.rng, self.tune = rng, True
        self._chain, self._calls = None, 0

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def step(self, point: PointDict) -> tuple[PointDict, list[dict[str, Any]]]:
        if self._calls is None:
            raise chains_not_restarted()
        self._calls += 1
        if self._chain is None:
            # This holds in a worker until it ends. Elsewhere the caller's own limit ends it.
            one_blas_thread()
            start = partial(dispersed_state, self._structure, self.rng, self._complete_x)
            self._chain = (
                self._pilot.warmed_up(start, self.rng)
                if self._pilot
                else Chain(start(), self._schedule.tune, self.rng, self._delegation)
            )
        chain = self._chain
        self._take_delegated(chain.state, point)
        sweeps = self._advance(chain)
        is_read = bool(chain.turns) or not self._is_alone
        stats = {
            "block_acceptance": chain.acceptance,
            "sweeps": sweeps,
            "tuning_sweeps": chain.tuned,
            "calls": self._calls,
        }
        return self._write(chain, point) if is_read else point, [stats]

    def _take_delegated(self, state: State, point: PointDict) -> None:
        submodels = self._structure.submodels
        if self._delegation.parameters:
            variables = self._read(point)
            for index in self._delegation.parameters:
                state.set_parameters(index, submodels[index].vector(variables))
        for index in sorted(self._delegation.cells):
            submodel = submodels[index]
            cells: Array = self._read.cells(point, submodel).astype(submodel.likelihood.dtype)
            downstream_of(state, index, Children.of(state, index)).commit(cells)

    def _advance(self, chain: Chain) -> int:
        schedule = self._schedule
        if not chain.turns:
            if chain.tuned < schedule.tune:
                chain.tune()
                return 1
            if not chain.tuned:
                chain.tune()  # Even without a warm-up, each block needs its curvature.
            chain.extend_tuning(schedule)
            chain.end_tuning(schedule.thin)
        chain.advance([schedule.spacing * turns for turns in chain.turns])
        return schedule.spacing * max(chain.turns)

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
