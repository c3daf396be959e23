"""The hazards of a study's times to an event, which together are one multi-state model.

Times that run side by side cannot be regressed on each other as they stand: someone who never
relapses has the same time for relapse as for death. So each event's hazard is conditional on what
has happened by then, and the product of those hazards is the likelihood of a row's whole history
(Andersen, Borgan, Gill and Keiding 1993). What happens at one moment is counted once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bayes_psmi.imputation.families.base import Part
from bayes_psmi.imputation.families.hazard import hazard_part
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.hazards.risk_sets import RiskSets
from bayes_psmi.outcomes.base import Outcome
from bayes_psmi.outcomes.time_to_event.times import merged, rounding_error
from bayes_psmi.treatments.basis import Basis

FEWEST_ENDS = 10
"""Fewer say too little to repay a submodel of censoring, or one of their own for a cause."""
_OTHERS = "other follow-up"


class Transition(NamedTuple):
    """One hazard of a ``column``. It counts the ``events``, each a status column and its level.

    If it runs from an earlier event, ``since`` names that, and its time is among the predictors.
    It ``is_partial`` if some of its cause's events or time at risk belong to other hazards.
    """

    column: str
    part: Part
    events: frozenset[tuple[str, Any]] = frozenset()
    since: str | None = None
    is_partial: bool = False


@dataclass(frozen=True, eq=False)
class _Cause:
    """The ``rows`` of a status that some ``levels`` end. ``text`` is empty for its own event."""

    column: str
    levels: tuple[Any, ...]
    text: str
    rows: Array
    time: Array

    @property
    def name(self) -> str:
        return f"{self.column}={self.text}" if self.text else self.column

    def at(self, time: Array) -> Array:
        return self.rows & (self.time == time)


def time_of(kind: Outcome) -> Array:
    assert kind.follow_up is not None
    return kind.follow_up.values


@dataclass(frozen=True, eq=False)
class MultiState:
    """``kinds`` are times to an event. Those that share a status are its competing causes."""

    kinds: Sequence[Outcome]
    basis: Basis

    @cached_property
    def statuses(self) -> dict[str, Outcome]:
        """For each status column, the first outcome that has it."""
        found: dict[str, Outcome] = {}
        for kind in self.kinds:
            found.setdefault(kind.column.name, kind)
        return found

    @cached_property
    def _times(self) -> dict[str, Array]:
        times = np.array([time_of(kind) for kind in self.statuses.values()])
        if len(times) > 1:
            times = merged(times, rounding_error(times))
        return dict(zip(self.statuses, times, strict=True))

    @cached_property
    def _entry(self) -> Array | None:
        return self.kinds[0].entered

    @cached_property
    def _causes(self) -> list[_Cause]:
        """Status by status: the competing causes, with the rare ones as one, and then the event."""
        found, analysed = [], {(kind.column.name, kind.event) for kind in self.kinds}
        for name, kind in self.statuses.items():
            causes = kind.causes
            *others, event = causes
            common = [x for x in others if causes[x].sum() >= FEWEST_ENDS or (name, x) in analysed]
            rare = tuple(x for x in others if x not in common)
            for levels in filter(None, [*((x,) for x in common), rare, (event,)]):
                text = " or ".join(map(str, levels)) * (levels != (event,))
                rows = np.any([causes[x] for x in levels], axis=0)
                found.append(_Cause(name, levels, text, np.asarray(rows), self._times[name]))
        return found

    @cached_property
    def _owned(self) -> dict[_Cause, Array]:
        """Events at one moment belong to the rarest cause, as a fatal stroke does to stroke."""
        owned: dict[_Cause, Array] = {}
        for cause in sorted(self._causes, key=lambda cause: cause.rows.sum()):
            taken = np.any([other.at(cause.time) for other in owned], axis=0)
            owned[cause] = cause.rows & ~taken
        return owned

    @cached_property
    def onsets(self) -> dict[str, Array]:
        """By each cause's name, the time from which a row has had it, which may be infinite."""
        return {c.name: np.where(self._owned[c], c.time, np.inf) for c in self._causes}

    def events(self) -> Iterator[Transition]:
        for cause in self._causes:
            others = [c for c in self._causes if c.column != cause.column]
            onsets = {c.name: self.onsets[c.name] for c in others}
            shared = [c.name for c in others if (self._owned[c] & cause.at(c.time)).any()]
            for rows, together in self._by_coincidence(cause, others):
                along = [c for c in others if 2 * (rows & c.at(cause.time)).sum() > rows.sum()]
                events = frozenset((c.column, x) for c in (cause, *along) for x in c.levels)
                for since, later, sets in self._by_state(cause.time, rows, onsets):
                    part = hazard_part(sets, " of a competing event" * bool(cause.text), self.basis)
                    if cause.text:
                        part = replace(part, suffix=f"={cause.text}", tag=f"cause_{cause.text}")
                    part = _named(_named(part, "with", together), "after", [since] if since else [])
                    part = _described(_described(part, "before", later), "not with", shared)
                    is_partial = bool(later) or (sets.ends != cause.rows).any()
                    yield Transition(cause.column, part, events, since, bool(is_partial))

    def _by_coincidence(
        self, cause: _Cause, others: Sequence[_Cause]
    ) -> list[tuple[Array, list[str]]]:
        """A cause's own events, divided by the others that often, but not always, come with it."""
        groups: list[tuple[Array, list[str]]] = [(self._owned[cause], [])]
        for other in others:
            tied, whole, groups = other.at(cause.time), groups, []
            for rows, names in whole:
                halves = [(rows & tied, [*names, other.name]), (rows & ~tied, names)]
                are_common = min(half.sum() for half, _ in halves) >= FEWEST_ENDS
                groups += halves if are_common else [(rows, names)]
        return [group for group in groups if group[0].any()]

    def _by_state(
        self, time: Array, ends: Array, onsets: Mapping[str, Array], first: Array | None = None
    ) -> Iterator[tuple[str | None, list[str], RiskSets]]:
        """The risk sets since each of the ``onsets`` until the next, and last those before any.

        An onset is passed over if few of the ends follow it, and few would be expected to. Each
        set comes with the name of the onset that opens it, or else those that close it.
        """
        whole = RiskSets.of(time, ends, first, self._entry)
        clock = np.append(0, whole.nelson_aalen())

        def matters(onset: Array) -> bool:
            expected = clock[whole.exits] - clock[np.searchsorted(whole.times, onset, "right")]
            return bool(max(x[onset < time].sum() for x in (ends, expected)) >= FEWEST_ENDS)

        onsets = {name: onset for name, onset in onsets.items() if matters(onset)}
        for name, start in (*onsets.items(), (None, np.full(time.size, -np.inf))):
            stop = np.min([time, *(np.where(x > start, x, np.inf) for x in onsets.values())], 0)
            is_last = (stop == time) & (start < time)
            if (ends & is_last).any():
                entry = self._entry if name is None else np.minimum(start, stop)
                leave = None if first is None else first & is_last
                sets = RiskSets.of(stop, ends & is_last, leave, entry)
                yield name, [] if name else list(onsets), sets

    def censoring(self) -> Iterator[Transition]:
        """Under each time column, the losses that no event or longer follow-up accounts for."""
        earlier: dict[str, Array] = {}
        for name in sorted(self.statuses, key=lambda name: -self._times[name].mean()):
            kind, time = self.statuses[name], self._times[name]
            assert kind.follow_up is not None
            assert kind.censoring_sets is not None
            if (column := kind.follow_up.name) in earlier:
                continue
            found: list[tuple[str | None, list[str], RiskSets]] = [(None, [], kind.censoring_sets)]
            if len(self.statuses) > 1:
                ended = np.asarray(np.any([cause.at(time) for cause in self._causes], axis=0))
                known = np.any([time == other for other in earlier.values()], axis=0)
                lost = kind.censoring_sets.ends & ~ended & ~known
                onsets = {_OTHERS: np.max(list(earlier.values()), axis=0)} if earlier else {}
                found = list(self._by_state(time, lost, onsets, ended))
            for since, _, sets in found:
                if sets.ends.sum() >= FEWEST_ENDS:
                    part = hazard_part(sets, " of censoring", self.basis)
                    yield Transition(column, _named(part, "after", [since] if since else []))
            earlier[column] = time

    def in_other_units(self) -> Iterator[tuple[str, str, float]]:
        """Pairs of time columns of which one is a multiple of the other where both are censored."""
        for a, b in combinations(self.statuses.values(), 2):
            assert a.follow_up is not None
            assert b.follow_up is not None
            ended = np.any([*a.causes.values(), *b.causes.values()], axis=0)
            times = np.array([time_of(a), time_of(b)])
            times = np.unique(times[:, ~ended & (times > 0).all(axis=0)], axis=1)
            if times.shape[1] >= FEWEST_ENDS:
                low, ratio, high = np.quantile(times[0] / times[1], [0.25, 0.5, 0.75])
                if high < 1.05 * low and not 0.5 < ratio < 2:
                    yield a.follow_up.name, b.follow_up.name, float(ratio)


def _named(part: Part, word: str, names: Sequence[str]) -> Part:
    text = f" {word} {' and '.join(names)}" * bool(names)
    return replace(part, suffix=part.suffix + text, tag=(part.tag + text).strip())


def _described(part: Part, word: str, names: Sequence[str]) -> Part:
    text = f", {word} {' or '.join(names)}" * bool(names)
    return replace(part, description=part.description + text)
