"""The missing cells of long data, in groups that can be updated at once, with the rows they affect.

A cell reaches later rows through lags and sums. Cells are independent, given all else, if no row
is reached by two of them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_psmi.formula.history import Histories, History, Mean, Window
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.panel import Panel


@dataclass(frozen=True, eq=False)
class CellGroup:
    """``submodel`` has only these gaps, which are at ``places`` among all of its own.

    They change the ``histories``, in the rows of the ``window``.
    """

    submodel: Submodel
    places: Array
    histories: tuple[History, ...]
    window: Window

    @cached_property
    def filled(self) -> Array:
        """Which of the window's rows hold a cell. One of a baseline column is in them all."""
        return (self.window.own.position == 0) | (self.submodel.owners is not None)

    def take(self, which: Array) -> "CellGroup":
        """Some of the cells, which must be in order."""
        whole, rows, own = self.window
        window = Window(whole, rows[np.isin(own.person, which)], Panel(own.lengths[which]))
        return CellGroup(_only(self.submodel, which), self.places[which], self.histories, window)


def _only(submodel: Submodel, places: Array) -> Submodel:
    limits = None if submodel.limits is None else submodel.limits[:, places]
    return replace(submodel, gaps=submodel.gaps[places], limits=limits)


def cell_groups(submodel: Submodel, histories: Histories) -> list[CellGroup]:
    panel, gaps, groups = histories.panel, submodel.gaps, []
    position, person = panel.position[gaps], panel.person[gaps]
    for is_first in (True, False):
        places = np.flatnonzero((position == 0) == is_first)
        reaches = histories.reaches(submodel.column, from_first=is_first)
        changed = tuple(x for name, x in histories.each.items() if name in reaches)
        reach = math.inf if submodel.owners is not None else max(reaches.values())
        to_last = any(isinstance(history, Mean) for history in changed)
        if to_last or math.isinf(reach):
            turns = np.arange(places.size) - np.searchsorted(person[places], person[places])
        else:
            turns = position[places] % (int(reach) + 1)
        for own in (places[turns == turn] for turn in np.unique(turns)):
            window = _window(panel, gaps[own], reach, to_last)
            groups.append(CellGroup(_only(submodel, own), own, changed, window))
    return groups


def _window(panel: Panel, starts: Array, reach: float, to_last: bool) -> Window:
    lasts = panel.lasts[panel.person[starts]]
    ends = np.minimum(starts + reach, lasts).astype(int)
    own = Panel(ends - starts + 1 + (to_last & (ends < lasts)))
    rows = starts[own.person] + own.position
    rows[own.lasts] = lasts if to_last else ends
    return Window(panel, rows, own)
