"""The chain as a PyMC step method. Import this module under ``quiet_pymc``."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayes_psmi.arrays import one_blas_thread
from bayes_psmi.imputation.sampler.chain import Chain
from bayes_psmi.imputation.sampler.state import dispersed_state
from bayes_psmi.imputation.structure import Structure

PointDict = dict[str, Any]


class BlockedGibbs(BlockedStep):
    """Updates all missing cells, and every submodel whose priors it knows.

    A call is one sweep during tuning and ``thin`` sweeps after it. The step keeps its own state
    between calls, and reads from the point only the variables that belong to NUTS. The warm-up is
    lengthened until it spans ``extend`` autocorrelation times.
    """

    name = "blocked_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "block_acceptance": (float, []),
        "sweeps": (int, []),
        "tuning_sweeps": (int, []),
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
        read: Callable[[PointDict], Mapping[str, Any]],
        *,
        tune: int,
        extend: int,
        thin: int | None,
    ) -> None:
        self._structure, self._read = structure, read
        self._tune, self._extend, self._requested_thin = tune, extend, thin
        own = [g.name for sub in structure.submodels if sub.is_fast for g in sub.groups]
        own += [sub.latent for sub in structure.submodels if sub.gaps.size]
        self.vars = [model.rvs_to_values[model[name]] for name in own]
        self._keys = {name: variable.name for name, variable in zip(own, self.vars, strict=True)}
        self.set_rng(np.random.default_rng())

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def set_rng(self, rng: np.random.Generator) -> None:
        """Start a new chain: PyMC calls this, or ``setup_chain``, before each."""
        self.rng, self.tune = rng, True
        self._chain: Chain | None = None
        self._thin = self._requested_thin

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def step(self, point: PointDict) -> tuple[PointDict, list[dict[str, Any]]]:
        with one_blas_thread():
            if self._chain is None:
                self._chain = Chain(
                    dispersed_state(self._structure, self.rng), self._tune, self.rng
                )
            chain, submodels = self._chain, self._structure.submodels
            if foreign := [i for i, submodel in enumerate(submodels) if not submodel.is_fast]:
                variables = self._read(point)
                for index in foreign:
                    chain.state.set_parameters(index, submodels[index].vector(variables))
            sweeps = self._advance(chain)
        stats = {
            "block_acceptance": chain.acceptance,
            "sweeps": sweeps,
            "tuning_sweeps": chain.tuned,
        }
        return self._write(chain, point), [stats]

    def _advance(self, chain: Chain) -> int:
        if chain.tuned < self._tune:
            chain.tune()
            if chain.tuned == self._tune and self._extend:
                chain.extend_tuning(self._extend)
            return 1
        if not chain.tuned:
            chain.tune()  # even without a warm-up, each block needs its curvature
        if self._thin is None:
            self._thin = chain.choose_thin()
        for _ in range(self._thin):
            chain.sweep()
        return self._thin

    def _write(self, chain: Chain, point: PointDict) -> PointDict:
        point, state = dict(point), chain.state
        for submodel, theta, y in zip(
            self._structure.submodels, state.thetas, state.targets, strict=True
        ):
            if submodel.is_fast:
                for group in submodel.groups:
                    value = theta[group.positions] / group.multiplier
                    point[self._keys[group.name]] = np.asarray(value)
            if submodel.gaps.size:
                key = self._keys[submodel.latent]
                point[key] = y[submodel.gaps].astype(point[key].dtype, copy=False)
        return point
