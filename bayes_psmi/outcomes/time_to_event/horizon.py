"""The period over which risks and restricted means are taken."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_psmi.messages import Note, chained, doubt, mention, number, refusal, remark, say, voiced
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.time_to_event.arms import FollowedRows
from bayes_psmi.outcomes.time_to_event.times import Times

_SHARE, _FEW = 0.1, 10
"""A curve is commonly ended where a tenth of the rows are left, since it is noisy after that."""


@dataclass(frozen=True, eq=False)
class Period:
    """``followers`` has the rows that are known to follow each regime. ``start`` is as given."""

    kind: FollowedRows
    followers: Mapping[str, Array]
    start: float | None

    @cached_property
    def _arms(self) -> dict[str, Times]:
        return {arm: self.kind.times.take(rows) for arm, rows in self.followers.items()}

    @cached_property
    def _start(self) -> float:
        return -math.inf if self.start is None else float(self.kind.times.recorded(self.start))

    def _has_ended(self, arm: str) -> bool:
        """Whether all of the arm's last rows had an event, so that its curve is known for ever."""
        exits = self._arms[arm].exits
        return bool(self.kind.risk_sets.ends[self.followers[arm]][exits == exits.max()].all())

    def default_horizon(self) -> float:
        """The latest time at which each arm has a tenth of its peak at risk, or ten if it can.

        It is not rounded, since the result would then depend on the units of time.
        """
        ends = []
        for own in self._arms.values():
            sizes = own.at_risk(own.exits)
            left = max(math.ceil(_SHARE * sizes.max()), min(_FEW, math.ceil(sizes.max() / 2)))
            ends.append(float(own.exits[sizes >= left].max()))
        return min(ends) or float(min(own.exits.max() for own in self._arms.values()))

    def check(self, horizon: float, option: str) -> None:
        """Refuse a time to which some arm was not followed, or before which it had not begun."""
        name, at = self.kind.time.name, self.kind.times.recorded(horizon)
        given = mention(option, number(horizon))
        for arm, own in sorted(self._arms.items(), key=lambda item: item[1].exits.max()):
            if not (last := own.exits.max()):
                raise refusal(
                    "{time=name} is 0 in every {arm:arm} row, so they were not followed.",
                    name=name,
                    arm=arm,
                )
            if self._start >= last or (at > last and not self._has_ended(arm)):
                raise refusal(
                    "{given} is past the follow-up of the {arm:arm} arm, whose last {name:column} "
                    "is {last:figure}. Choose an earlier time, in the same units.",
                    given=mention("start", number(self._start)) if self._start >= last else given,
                    arm=arm,
                    name=name,
                    last=last,
                )
            if option == "horizon" and own.entries is not None and at <= own.entries.min():
                raise refusal(
                    "{given} is before anyone in the {arm:arm} arm has entered, which is at "
                    "{first:figure}. Give it on the scale of {name:column}, and not as a duration.",
                    given=given,
                    arm=arm,
                    first=own.entries.min(),
                    name=name,
                )
        if option == "horizon" and at <= self._start:
            raise refusal(
                "{start=start} is not before the horizon, {horizon:number}. Both are times on the "
                "scale of {name:column}. Choose an earlier start, or a later {horizon=}.",
                start=self.start,
                horizon=horizon,
                name=name,
            )

    def notes(self, horizon: float, *, chosen: bool) -> Iterator[Note]:
        at = float(self.kind.times.recorded(horizon))
        left = {arm: int(own.at_risk(at)) for arm, own in self._arms.items()}
        if chosen:
            each = (say("{n:count} {arm:arm}", n=n, arm=arm) for arm, n in left.items())
            yield remark(
                "default_horizon",
                "No horizon was given, so it is {horizon:number}, when {left} rows are still at "
                "risk.{remedy}",
                horizon=horizon,
                left=chained(each, ", ", " and "),
                remedy=voiced(" Set your own with {horizon=}.", reader=""),
            )
        for arm in [arm for arm, own in self._arms.items() if at > own.exits.max()]:
            del left[arm]
            yield doubt(
                "arm_ended",
                "The last of the {arm:arm} arm had an event at {last:figure}, before the horizon "
                "of {horizon:number}, so its curve is known from then on. The intervals treat that "
                "as certain, and are too narrow if others like them could have lasted longer.",
                arm=arm,
                last=self._arms[arm].exits.max(),
                horizon=horizon,
            )
        if left and left[arm := min(left, key=left.__getitem__)] < _FEW:
            yield doubt(
                "few_at_risk",
                "At the horizon of {horizon:number}, the {arm:arm} arm has only {n:count|row} "
                "still at risk, so the risks and their intervals are unreliable. Choose an earlier "
                "horizon.",
                horizon=horizon,
                arm=arm,
                n=left[arm],
            )
        if self.kind.entry is not None:
            yield from self._early_doubts(at)

    def _early_doubts(self, horizon: float) -> Iterator[Note]:
        """Of times at which anyone has an event while an arm, which grows later, is still small."""
        kind, counted = self.kind, np.any(list(self.followers.values()), axis=0)
        times = kind.times.exits[counted & kind.risk_sets.ends]
        # Nobody may yet be there to have an event just after the start.
        times = np.unique(np.append(times, np.nextafter(self._start, math.inf)))
        times = times[(times > self._start) & (times <= horizon)][self.start is None :]
        found = []
        for arm, own in self._arms.items():
            sizes, peak = own.at_risk(times), own.exits[own.at_risk(own.exits).argmax()]
            scarce = (sizes < min(_FEW, own.at_risk(peak))) & (times < peak)
            scarce |= (sizes == 0) & (times < own.exits.max())
            if scarce.any():
                found.append((times[scarce][-1], arm, sizes[scarce].min()))
        if found:
            last, arm, fewest = max(found)
            yield doubt(
                "few_entered",
                "The {arm:arm} arm has as few as {n:count|row} at risk at times up to "
                "{last:figure}, before others enter. One event there moves its whole curve, and "
                "events are missed while nobody is at risk, so the risks are unreliable. The "
                "hazard ratio is less affected. {remedy}.",
                arm=arm,
                n=fewest,
                last=last,
                remedy=voiced(
                    "Count risks from a later time, with {start=}",
                    reader="Consider counting risks from a later time",
                ),
            )
