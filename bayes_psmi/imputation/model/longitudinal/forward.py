"""The joint model's predictors for some people, built up a period and a column at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from bayes_psmi.formula.history import History, Lag
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.numerics.arrays import Array


class Forward:
    """The caller adds each column to ``now`` in time order, and can ask for a design before each.

    Only what the ``submodels`` need is computed, and any ``further`` histories.
    """

    def __init__(
        self,
        structure: Structure,
        submodels: Iterable[Submodel],
        people: int,
        further: Mapping[str, History] | None = None,
    ) -> None:
        assert structure.histories is not None
        self._design = design = structure.design
        used = np.zeros(len(design.names), bool)
        for submodel in submodels:
            used[submodel.filled % submodel.width] = True
        self._terms = [k for k, span in enumerate(design.spans) if used[span].any()]
        named = (name for k in self._terms for name in design.terms[k].variables)
        self._histories = {**structure.histories.behind(named).each, **(further or {})}
        self._past, self._written = defaultdict[str, list[Array]](list), 0
        self._x = np.zeros((len(design.names), people))
        self._x[0] = 1
        self.now: dict[str, Array] = {}
        self.before = defaultdict[str, Array](lambda: np.zeros(people))

    def begin(self, given: Mapping[str, Array]) -> None:
        """The next period, with the columns that are known from its start."""
        if self.now:
            self.add_histories()
            for name, history in self._histories.items():
                self._past[name].append(history.own(self.now))
            self.before |= self.now
        self.now, self._written = dict(given), 0

    def add_histories(self) -> None:
        """Those that the columns so far allow."""
        now, past = self.now, self._past
        for name, history in self._histories.items():
            if name in now:
                continue
            if isinstance(history, Lag):
                now[name] = history.latest(past[name], self.before[name])
            elif history.inner.variables <= now.keys():
                now[name] = history.latest([*past[name], history.own(now)], self.before[name])

    def design(self, submodel: Submodel) -> Array:
        self.add_histories()
        for k in self._terms[self._written :]:
            if self._design.spans[k].stop > submodel.width:
                break
            self._design.write(self._x, k, self.now, slice(None))
            self._written += 1
        return self._x
