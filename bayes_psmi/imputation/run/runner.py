"""Taking the chains to the end of a round: here, in local processes or on a Dask cluster."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from bayes_psmi.imputation.external import SAMPLE
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.course import Course
from bayes_psmi.imputation.sampler.pymc_link.draws import Leg
from bayes_psmi.imputation.sampler.pymc_link.parked import Parked
from bayes_psmi.imputation.sampler.pymc_link.recorder import Recorder
from bayes_psmi.imputation.sampler.pymc_link.run import Driver, Report
from bayes_psmi.imputation.sampler.settings import check_room, choose_cores
from bayes_psmi.imputation.sampler.tuning.pilot import Pilot
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import Note, doubt, mention, refusal
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.runtime.cluster import Cluster
from bayes_psmi.runtime.progress import ProgressBar
from bayes_psmi.runtime.workers import ONE_AT_A_TIME

_STATS = ("block_acceptance", "sweeps", "tuning_sweeps", "diverging")
_JOB_SECONDS = 3.0
"""After which a job on a cluster hands its chain back, at the next bookmark."""
_LOST_WORKER = doubt(
    "lost_worker",
    "A worker process was lost, so the chains went on with one core, which gives the same draws. "
    "In a script on Windows or macOS, put the analysis under 'if __name__ == \"__main__\":', or "
    "pass {cores=1}.",
)
Step = tuple[int, Mapping[str, Any] | None, dict[str, Any]]


class OutOfTimeError(Exception):
    """A round, or a job on a cluster, has had its time."""


class Runner(ExitStack):
    """Holds the progress bar and any cluster for as long as the run lasts."""

    def __init__(
        self, build: Callable[[], Any], source: SampledModel, schedule: Schedule, controls: Controls
    ) -> None:
        super().__init__()
        structure, settings = source.structure, source.settings
        for option in ("checkpoint", "scheduler"):
            if getattr(controls, option) is not None and not source.is_fast:
                raise refusal(
                    "{x} needs the fast sampler to have every variable, and here PyMC's own steps "
                    'are in use: for {sampler="pymc"}, for a prior that the fast sampler lacks, or '
                    "for an addition to the model. Run without it.",
                    x=mention(option),
                )
        self._build, self._source, self._controls = build, source, controls
        self._schedule, self._cores = schedule, choose_cores(structure, settings, controls.cores)
        check_room(structure, settings, 1 if controls.scheduler else self._cores)
        self._cluster: Cluster | None = None
        self._arrays = WeakValueDictionary[Any, Array]()
        self.notes: list[Note] = []

    @cached_property
    def _model(self) -> Any:
        return self._build()

    @cached_property
    def _bar(self) -> ProgressBar:
        return self.enter_context(ProgressBar("Imputing", 1, visible=self._controls.progressbar))

    @cached_property
    def _recorder(self) -> Recorder:
        return Recorder(self._model, self._source)

    def finish(
        self, course: Course, marked: Callable[[], object] = bool, deadline: float = math.inf
    ) -> None:
        """``marked`` is called whenever the course has something new to keep."""
        if not any(leg.draws for leg in course.legs):
            return
        source, schedule, scheduler = self._source, self._schedule, self._controls.scheduler
        if scheduler is not None and self._cluster is None:
            self._cluster = self.enter_context(Cluster(scheduler))
        # A huge cohort's pilot would keep all the other cores waiting for longer than it saves.
        is_shared = schedule.extend and len(course.legs) > 1 and not source.structure.is_huge
        if is_shared and course.pilot is None:
            self._tune(course)
            marked()
        delegation = source.delegation if source.settings.sampler == "auto" else None
        driver = Driver(source.structure, schedule, delegation, source.is_fast, course.pilot)
        while legs := [leg for leg in course.legs if leg.draws]:
            report = self._reporter(course, marked, deadline)
            if self._cluster is not None:
                _on_cluster(self._cluster, driver, course, report)
                continue
            try:
                driver.run(self._model, legs, self._cores, report)
            except (EOFError, ConnectionError):
                if self._cores == 1:
                    raise
                self._cores, self.notes = 1, [_LOST_WORKER]

    def _tune(self, course: Course) -> None:
        """The bar's total is guessed until the pilot has ended."""
        structure, schedule, bar = self._source.structure, self._schedule, self._bar
        bar.total = schedule.tune + (schedule.thin or 2) * sum(leg.draws for leg in course.legs)

        def tick() -> None:
            bar.total += bar.n >= schedule.tune
            bar.advance()

        rng = np.random.default_rng([self._source.settings.random_seed, 1])
        with one_blas_thread(), warnings.catch_warnings(action="ignore"):
            pilot = Pilot(structure, schedule, rng, tick)
        course.pilot = Parked.of(pilot, structure.shared)
        course.pilot.share_arrays(self._arrays)
        course.constants = {"pilot_sweeps": pilot.sweeps}
        course.pace = pilot.thin

    def _reporter(self, course: Course, marked: Callable[[], object], deadline: float) -> Report:
        bar, is_fast, tune = self._bar, self._source.is_fast, self._schedule.tune
        drawn = [course.size - leg.draws for leg in course.legs]
        # A step of the warm-up is one sweep, and a kept draw is usually about two.
        work = [max(leg.sweeps, course.pace or self._schedule.thin or 2) for leg in course.legs]
        work = work if is_fast else [1] * len(work)
        bar.total = bar.n + sum(
            leg.draws * (each if is_fast else leg.sweeps)
            + tune * (course.pilot is None and leg.bookmark is None)
            for leg, each in zip(course.legs, work, strict=True)
        )

        def report(chain: int, point: Mapping[str, Any] | None, stats: dict[str, Any]) -> None:
            bar.advance(1 if point is None else work[chain])
            if point is not None:
                kept = {name: stats[name] for name in _STATS if name in stats}
                course.draws.put((chain, drawn[chain]), self._recorder.values(point), kept)
                drawn[chain] += 1
            if "bookmark" in stats:
                stats["bookmark"].moves.share_arrays(self._arrays)
                course.mark(chain, stats["bookmark"], drawn[chain])
                marked()
            is_done = min(drawn) == course.size
            if is_done and not is_fast:
                course.legs = [replace(leg, draws=0) for leg in course.legs]
            if not is_done and time.monotonic() > deadline:
                raise OutOfTimeError

        return report

    def groups(self, course: Course, stride: int = 1) -> dict[str, xr.Dataset]:
        """``posterior`` and ``sample_stats``, of every ``stride``-th draw."""
        draws, which = course.draws, range(stride - 1, course.size, stride)
        draws = draws if stride == 1 else draws.taken(which, len(which))
        stats = dict(draws.stats)
        stats["sweeps"] = stride * stats["sweeps"]
        stats["tuning_sweeps"] = stats["tuning_sweeps"] + course.shed[:, None]
        if "diverging" in stats:
            stats["diverging"] = course.draws.stats["diverging"].reshape(*draws.shape, -1).max(2)
        constants = course.constants | {"doublings": course.doublings}
        stats |= {name: np.full(draws.shape, each) for name, each in constants.items()}
        coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, draws.shape, strict=True)}
        return {
            "posterior": self._recorder.posterior(draws),
            "sample_stats": xr.Dataset({name: (SAMPLE, x) for name, x in stats.items()}, coords),
        }


def _on_cluster(cluster: Cluster, driver: Driver, course: Course, report: Report) -> None:
    if cluster.is_empty:
        cluster.share(driver)
    for leg in course.legs:
        if leg.draws:
            cluster.submit(_stretch, leg)
    for steps in cluster.results():
        for step in steps:
            report(*step)
        if (leg := course.legs[steps[0][0]]).draws:
            cluster.submit(_stretch, leg)


def _stretch(driver: Driver, leg: Leg) -> list[Step]:
    """On a worker: the steps of a leg as far as some bookmark, which the last of them holds."""
    steps: list[Step] = []

    def report(chain: int, point: Mapping[str, Any] | None, stats: dict[str, Any]) -> None:
        steps.append((chain, point, stats))
        if "bookmark" in stats and time.monotonic() > deadline:
            raise OutOfTimeError

    with ONE_AT_A_TIME, suppress(OutOfTimeError):
        model, deadline = driver.own_model, time.monotonic() + _JOB_SECONDS
        driver.run(model, [leg], 1, report)
    for _, _, stats in steps[:-1]:
        stats.pop("bookmark", None)
    return steps
