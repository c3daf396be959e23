"""Running ``pm.sample`` on the model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.imputation.model.graph import starting_values
from bayes_psmi.imputation.pymc_api import quiet_pymc
from bayes_psmi.imputation.sampler.pymc_link.points import point_key
from bayes_psmi.imputation.sampler.pymc_link.recorder import Reader, Recorder
from bayes_psmi.imputation.sampler.tuning.pilot import Pilot
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import Note, doubt
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.runtime.progress import ProgressBar

_NUTS_THIN = 4
"""Where PyMC's steps alternate with the cells' updates, which correlates successive draws."""
_LOST_WORKER = doubt(
    "lost_worker",
    "A worker process was lost, so the chains were run again on one core, which gives the same "
    "draws. In a script on Windows or macOS, put the analysis under "
    "'if __name__ == \"__main__\":', or pass {cores=1}.",
)


def sample_posterior(
    model: Any, source: SampledModel, cores: int, progressbar: bool
) -> tuple[xr.DataTree, list[Note]]:
    """The draws, whole, or else an exception: an interrupted run returns nothing."""
    try:
        return xr.DataTree.from_dict(_run(model, source, cores, progressbar)), []
    except (EOFError, ConnectionError):
        if cores == 1:
            raise
        return xr.DataTree.from_dict(_run(model, source, 1, progressbar)), [_LOST_WORKER]


@contextmanager
def _nothing_compiled(model: Any, starts: Mapping[str, Array]) -> Iterator[None]:
    """Spares PyMC two jobs that are needless while the fast step has every variable.

    PyMC 5 builds the graph of the log density to choose steps, even when none is left to choose.
    PyMC 6 compiles a function for the first point, of which the step takes only the types. Either
    can take longer than a short run does.
    """
    point = {point_key(model, name): np.zeros_like(value) for name, value in starts.items()}
    model.logp, model._make_initial_point = lambda: None, lambda **_: lambda seed: dict(point)
    try:
        yield
    finally:
        del model.logp, model._make_initial_point


def _pilot(source: SampledModel, schedule: Schedule, bar: ProgressBar) -> Pilot:
    """The bar's total is guessed until the pilot has ended, and known after that."""
    settings = source.settings
    bar.total -= (settings.chains - 1) * schedule.tune

    def tick() -> None:
        bar.total += bar.n >= schedule.tune
        bar.advance()

    rng = np.random.default_rng([settings.random_seed, 1])
    pilot = Pilot(source.structure, schedule, rng, tick)
    bar.total = pilot.sweeps + settings.chains * settings.draws * pilot.thin
    return pilot


def _run(model: Any, source: SampledModel, cores: int, progressbar: bool) -> dict[str, xr.Dataset]:
    structure, settings, fast = source.structure, source.settings, source.is_fast
    schedule = Schedule.of(settings, fast=fast)
    tune = schedule.tune
    # The fast step thins inside itself. Beside NUTS, the two must alternate between kept draws.
    stride = 1 if fast else settings.thin or _NUTS_THIN
    # A step of the fast warm-up is one sweep, and a kept draw is usually about two.
    work = (settings.thin or 2) if fast else 1
    total = settings.chains * (tune + settings.draws * stride * work)
    # Unless the fast step is alone, it is PyMC that counts the warm-up and the thinning.
    constants = {} if fast else {"tuning_sweeps": tune, "sweeps": stride}
    bar = ProgressBar("Imputing", total, visible=progressbar)
    with bar, quiet_pymc() as pm, one_blas_thread():
        from bayes_psmi.imputation.sampler.pymc_link.step import BlockedGibbs
        from bayes_psmi.imputation.sampler.pymc_link.trace import EmptyTrace

        read, step, pilot = Reader(model, structure), None, None
        # A huge cohort's pilot would keep all the other cores waiting for longer than it saves.
        if schedule.extend and settings.chains > 1 and not structure.is_huge:
            pilot = _pilot(source, schedule, bar)
            tune, work, constants = 0, pilot.thin, {"pilot_sweeps": pilot.sweeps}
        if settings.sampler == "auto" and source.delegation.kept(structure):
            step = BlockedGibbs(model, structure, read, source.delegation, schedule, pilot)

        def tick(kept: bool) -> None:
            bar.advance(work if kept else 1)

        recorder = Recorder(model, source, read, tune, stride, tick, in_turn=cores == 1)

        def record(trace: Any, draw: Any) -> None:
            recorder(trace, draw)
            if recorder.finished:
                raise InterruptedError  # Spares PyMC making a result out of the empty trace.

        starts = starting_values(structure)
        stated = model.rvs_to_initial_values
        shortcut = _nothing_compiled(model, starts) if fast else nullcontext()
        with suppress(InterruptedError), shortcut:
            pm.sample(
                settings.draws * stride,
                tune=tune,
                chains=settings.chains,
                cores=cores,
                step=step,
                model=model,
                initvals={name: x for name, x in starts.items() if stated[model[name]] is None},
                random_seed=settings.random_seed,
                callback=record,
                trace=EmptyTrace.of(model),
                nuts_sampler="pymc",
                blas_cores=None,
                progressbar=False,
                compute_convergence_checks=False,
            )
        del step  # It holds a design matrix.
    if not recorder.finished:
        raise KeyboardInterrupt
    return recorder.groups(constants)
