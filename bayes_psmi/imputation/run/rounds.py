"""A run in rounds, each of which is judged by the checks that would otherwise warn of it."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import xarray as xr

from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.mixing import Mixing, mean_names, model_mixing, monitored_draws
from bayes_psmi.imputation.run.checkpoint import Checkpoint
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.course import Course
from bayes_psmi.imputation.run.extension import first_legs, last_draws
from bayes_psmi.imputation.run.runner import OutOfTimeError, Runner
from bayes_psmi.imputation.run.stopping import ceiling_after, early_mixing, held_to, passed_check
from bayes_psmi.imputation.sampler.pymc_link.draws import Leg
from bayes_psmi.imputation.sampler.tuning.schedule import Schedule
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.messages import Message, Note, doubt, say, voiced

_FIRST_DRAWS, _FIRST_IN_ALL = 24, 96
"""The least in each chain, and in all, by which ``draws="auto"`` judges the chains."""
_MANY_DOUBLINGS, _FAR_APART = 2, 1.4
"""Chains that are still held to so high an R-hat after so many are likely in separate modes."""
_RANGE = 4
"""It returns from a quarter of those draws up to four times as many."""


@dataclass(frozen=True)
class Lack:
    """What is ``unsettled``, and how many ``imputations`` might settle it.

    ``ceiling`` is the R-hat to which it must come down.
    """

    unsettled: Message
    imputations: float = 0
    ceiling: float = math.inf
    chains_agree: bool = False


class Judge(Protocol):
    """An analysis that has a say in when the run ends."""

    @property
    def options(self) -> str:
        """Whatever decides its answers, besides the imputations."""

    def __call__(
        self,
        imputations: ImputedData,
        labels: list[tuple[int, int]],
        ceiling: float,
        *,
        is_full: bool,
    ) -> Lack | None:
        """A draw has the same label in every call. Once it ``is_full``, no more can be added."""


def most_draws(chains: int) -> int:
    """In each chain, with ``draws="auto"``."""
    return _RANGE**2 * math.ceil(max(_FIRST_DRAWS, _FIRST_IN_ALL / chains) / _RANGE)


def sample_posterior(
    model: Callable[[], Any],
    source: SampledModel,
    controls: Controls,
    checkpoint: Checkpoint | None = None,
    judge: Judge | None = None,
    *,
    is_auto: bool = False,
    legs: list[Leg] | None = None,
) -> ImputedData:
    """The draws, whole, or else an exception: an interrupted run returns nothing.

    With ``is_auto``, the settings have the most draws that the run may return. ``legs`` take
    the place of the usual first ones.
    """
    deadline, settings = time.monotonic() + controls.max_time, source.settings
    checkpoint = checkpoint or Checkpoint(None)
    first = settings.draws // _RANGE if is_auto and source.is_fast else settings.draws
    schedule = Schedule.of(replace(settings, draws=first), fast=source.is_fast)
    may_space_out = settings.tune is None and settings.thin is None
    with Runner(model, source, schedule, controls) as runner:
        reviewer = _Reviewer(runner, source, judge if is_auto or may_space_out else None, is_auto)
        course = checkpoint.opened(source, is_auto, judge.options if judge else None)
        course = course or Course.of(legs or first_legs(source, first))
        while True:
            try:
                with checkpoint.keeping(course) as marked:
                    runner.finish(course, marked, deadline if course.earlier else math.inf)
            except OutOfTimeError:
                assert course.earlier is not None
                review = reviewer(course.earlier)
                break
            review = reviewer(course)
            is_full = course.size == settings.draws
            if review.lack is None or (is_full and not may_space_out):
                return replace(review.imputations, notes=tuple(runner.notes))
            if time.monotonic() >= deadline:
                break
            course = _going_on(course, review, source)
    assert review.lack is not None
    unsettled = "precision" if review.lack.chains_agree else "convergence"
    record = {"max_time": controls.max_time, "unsettled": unsettled}
    review.imputations.idata["sample_stats"].attrs |= record
    return replace(
        review.imputations, notes=(*runner.notes, _stopped(review.lack, course, controls))
    )


@dataclass(frozen=True)
class _Review:
    """``steered_by`` has the judge's options, if it was the judge who found the ``lack``."""

    imputations: ImputedData
    lack: Lack | None
    steered_by: str | None = None


@dataclass(frozen=True)
class _Reviewer:
    runner: Runner
    source: SampledModel
    judge: Judge | None
    is_auto: bool

    def __call__(self, course: Course) -> _Review:
        """The chains are judged on all their draws, and the effect on as few as will do."""
        settings, whole = self.source.settings, self._imputations(course, 1)
        if course.size == settings.draws:
            usual = model_mixing(whole)
            mixing = held_to(usual, course.ceiling)
        else:
            usual, mixing = None, early_mixing(*monitored_draws(whole), settings.draws)
        if mixing and not mixing.passes:
            ceiling = ceiling_after(usual, course.ceiling)
            return _Review(whole, Lack(_disagreement(whole, mixing), ceiling=ceiling))
        if self.judge is None:
            return _Review(whole, None)
        lack = None
        passed = passed_check(*monitored_draws(whole), settings.draws) if self.is_auto else {}
        for size in self._sizes(course):
            if lack and size < course.size and size * settings.chains < lack.imputations:
                continue
            stride = course.size // size
            imputations = whole if stride == 1 else self._imputations(course, stride)
            imputations.idata["sample_stats"].attrs |= passed
            labels = [(course.doublings, k) for k in range(stride - 1, course.size, stride)]
            lack = self.judge(
                imputations, labels, course.effect_ceiling, is_full=size == settings.draws
            )
            if lack is None:
                break
        return _Review(imputations, lack, self.judge.options)

    def _sizes(self, course: Course) -> Iterator[int]:
        size = self.source.settings.draws // (_RANGE**2 if self.is_auto else 1)
        while size < course.size:
            if size >= course.least:
                yield size
            size *= 2
        yield course.size

    def _imputations(self, course: Course, stride: int) -> ImputedData:
        groups, source = self.runner.groups(course, stride), self.source
        if self.is_auto:
            groups["sample_stats"].attrs |= {"draws": "auto", "checked_draws": course.size}
            source = replace(source, settings=replace(source.settings, draws=course.size // stride))
        return ImputedData(source.specification.study, xr.DataTree.from_dict(groups), source)


def _going_on(course: Course, review: _Review, source: SampledModel) -> Course:
    assert review.lack is not None
    settings, size = source.settings, 2 * course.size
    if not source.is_fast:
        following = course.restarted(last_draws(review.imputations))
    elif course.size == settings.draws:
        following = course.spaced_out()
    else:
        size *= 2 if size * settings.chains < review.lack.imputations else 1
        following = course.lengthened(min(size, settings.draws))
    if review.steered_by is None:
        return replace(following, ceiling=review.lack.ceiling)
    return replace(
        following,
        least=following.size,
        steered_by=review.steered_by,
        effect_ceiling=review.lack.ceiling,
    )


def _disagreement(imputations: ImputedData, mixing: Mixing) -> Message:
    name = voiced("{name!r}", reader="a parameter of the imputation model", name=mixing.name)
    if column := mean_names(imputations.cells).get(mixing.name):
        name = say("the mean imputed value of {n:column}", n=column)
    return say("the chains had not been shown to agree about {name}", name=name)


def _stopped(lack: Lack, course: Course, controls: Controls) -> Note:
    more = max(round(4 * controls.max_time), 60)
    remedy = "Run it again with {max_time=more} or more, and with {checkpoint=} to keep its work."
    if controls.checkpoint is not None:
        remedy = "Run it again with the same checkpoint and {max_time=more}, and it will go on."
    reader = "It needs more time."
    if course.doublings >= _MANY_DOUBLINGS and _FAR_APART < lack.ceiling < math.inf:
        hopeless = (
            " But the chains stayed far apart as the run grew, so time may not help. That can "
            "happen if a confounder was never measured in some range of people, or if two were "
            "never measured together. If so, leave out that confounder or those people."
        )
        remedy, reader = remedy + hopeless, reader + hopeless
    return doubt(
        "time_limit",
        "The run reached its time limit of {limit:number|g} s while {unsettled}. {remedy}",
        limit=controls.max_time,
        unsettled=lack.unsettled,
        remedy=voiced(remedy, reader=reader, more=more),
    )
