"""One call of ``pm.sample`` on the model, which takes some chains through a leg each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_psmi.imputation.model.graph import build_model, starting_values
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.pymc_api import chains_not_restarted, quiet_pymc
from bayes_psmi.imputation.sampler.delegation import Delegation
from bayes_psmi.imputation.sampler.pymc_link.draws import Leg
from bayes_psmi.imputation.sampler.pymc_link.parked import Parked
from bayes_psmi.imputation.sampler.pymc_link.points import point_key
from bayes_psmi.imputation.sampler.pymc_link.recorder import Reader
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.runtime.orphans import forks_end_with_this_process

Report = Callable[[int, Mapping[str, Any] | None, dict[str, Any]], None]
"""Hears of every step: its chain, its point if that is a draw, and its statistics."""


@dataclass(frozen=True, eq=False)
class Driver:
    """``delegation`` is None if PyMC's own steps have every variable."""

    structure: Structure
    schedule: Schedule
    delegation: Delegation | None
    is_fast: bool
    pilot: Parked | None

    @cached_property
    def own_model(self) -> Any:
        """For a worker on another machine, which is sent no graph."""
        return build_model(self.structure)

    def run(self, model: Any, legs: Sequence[Leg], cores: int, report: Report) -> None:
        """All of the legs, or else an exception, which may be one that ``report`` raises."""
        tune, cores = self.schedule.tune, min(cores, len(legs))
        starts, stated = starting_values(self.structure), model.rvs_to_initial_values
        if self.is_fast:  # The step warms up and thins by itself.
            calls = max(leg.draws for leg in legs) + (0 if self.pilot else tune)
            options: dict[str, Any] = {"draws": calls, "tune": 0}
        else:
            usual = {name: x for name, x in starts.items() if stated[model[name]] is None}
            initvals = [_free(model, leg.start) if leg.start else usual for leg in legs]
            options = {"draws": legs[0].draws * legs[0].sweeps, "tune": tune, "initvals": initvals}
        listener = _Listener(legs, None if self.is_fast else tune, report, in_turn=cores == 1)
        shortcut = _nothing_compiled(model, starts) if self.is_fast else nullcontext()
        with quiet_pymc() as pm, one_blas_thread(), forks_end_with_this_process():
            from bayes_psmi.imputation.sampler.pymc_link.trace import EmptyTrace

            with suppress(InterruptedError), shortcut:
                pm.sample(
                    **options,
                    chains=len(legs),
                    cores=cores,
                    step=self._step(model, legs),
                    model=model,
                    random_seed=int(np.random.default_rng([*legs[0].seed, 1]).integers(2**53)),
                    callback=listener,
                    trace=EmptyTrace.of(model),
                    nuts_sampler="pymc",
                    blas_cores=None,
                    progressbar=False,
                    compute_convergence_checks=False,
                )
        if any(listener.left):
            raise KeyboardInterrupt

    def _step(self, model: Any, legs: Sequence[Leg]) -> Any:
        from bayes_psmi.imputation.sampler.pymc_link.step import BlockedGibbs

        structure, delegation = self.structure, self.delegation
        if delegation is None or not delegation.kept(structure):
            return None
        if not self.is_fast:  # Beside NUTS, the two must alternate between kept draws.
            legs = [Leg(leg.chain, leg.draws, 1, leg.seed, start=leg.start) for leg in legs]
        read = Reader(model, structure)
        return BlockedGibbs(
            model,
            structure,
            read,
            delegation,
            self.schedule,
            self.pilot,
            legs,
            is_alone=self.is_fast,
        )


def _free(model: Any, variables: Mapping[str, Array]) -> dict[str, Array]:
    return {each.name: variables[each.name].astype(each.dtype) for each in model.free_RVs}


class _Listener:
    """The callback of ``pm.sample``. With ``tune``, it is PyMC that warms up and thins."""

    def __init__(
        self, legs: Sequence[Leg], tune: int | None, report: Report, *, in_turn: bool
    ) -> None:
        self._legs, self._tune, self._report, self._in_turn = legs, tune, report, in_turn
        self.left, self._diverged = [leg.draws for leg in legs], [False] * len(legs)

    def __call__(self, trace: Any, draw: Any) -> None:
        k, leg, calls = draw.chain, self._legs[draw.chain], draw.draw_idx + 1
        # Running chains in turn, PyMC answers Ctrl-C by going on to the next one.
        if self._in_turn and k and self.left[k - 1]:
            raise InterruptedError
        stats = {name: value for each in draw.stats for name, value in each.items()}
        if (stats.get("calls", calls), stats.get("chain", leg.chain)) != (calls, leg.chain):
            raise chains_not_restarted()
        if not self.left[k]:
            return
        if self._tune is not None:
            since = calls - self._tune
            stats |= {"tuning_sweeps": self._tune, "sweeps": leg.sweeps}
            stats["drawn"] = since > 0 and since % leg.sweeps == 0
            if since > 0 and "diverging" in stats:
                stats["diverging"] = self._diverged[k] or any(
                    each.get("diverging") for each in draw.stats
                )
                self._diverged[k] = stats["diverging"] and not stats["drawn"]
        self._report(leg.chain, draw.point if stats["drawn"] else None, stats)
        self.left[k] -= stats["drawn"]
        if not any(self.left):
            raise InterruptedError  # Spares PyMC making a result out of the empty trace.


@contextmanager
def _nothing_compiled(model: Any, starts: Mapping[str, Array]) -> Iterator[None]:
    """Spares PyMC two jobs that are needless while the fast step has every variable.

    It builds the graph of the log density to choose steps, even when none is left to choose. And it
    compiles a function for the first point, of which the step takes only the types. Either can take
    longer than a short run does.
    """
    from pymc.sampling import mcmc

    point = {point_key(model, name): np.zeros_like(value) for name, value in starts.items()}
    own, usual = model, getattr(mcmc, "make_initial_point_fns_per_chain", None)

    def for_each_chain(*, model: Any, chains: int, **options: Any) -> Any:
        if usual and model is not own:
            return usual(model=model, chains=chains, **options)
        return [lambda seed: dict(point)] * chains

    model.logp, model._make_initial_point = lambda: None, lambda **_: lambda seed: dict(point)
    mcmc.make_initial_point_fns_per_chain = for_each_chain
    try:
        yield
    finally:
        mcmc.make_initial_point_fns_per_chain = usual
        del model.logp, model._make_initial_point
