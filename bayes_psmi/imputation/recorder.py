"""Keeps the draws as ``pm.sample`` makes them.

PyMC's own trace would also hold every missing cell of the warm-up, which for a large cohort is
many times the memory of the imputations themselves.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.arrays import Array
from bayes_psmi.imputation.graph import coordinates
from bayes_psmi.imputation.settings import Settings
from bayes_psmi.imputation.structure import Structure

_STATS = ("block_acceptance", "sweeps", "tuning_sweeps", "diverging")


class Reader:
    """Parameters on their own scale, from a point, which holds them on the sampler's scale."""

    def __init__(self, model: Any, structure: Structure) -> None:
        def value(name: str) -> Any:
            return model.rvs_to_values[model[name]]

        groups = structure.groups
        self._plain = [(g.name, value(g.name).name, g.is_scale) for g in groups if g.is_fast]
        self._others = [group.name for group in groups if not group.is_fast]
        self._keys = [value(name).name for name in self._others]
        if self._others:
            outputs = model.replace_rvs_by_values([model[name] for name in self._others])
            inputs = [value(name) for name in self._others]
            self._function = model.compile_fn(
                outputs, inputs=inputs, mode="FAST_COMPILE", point_fn=False
            )

    def __call__(self, point: Mapping[str, Any]) -> dict[str, Array]:
        found = {name: np.exp(point[key]) if log else point[key] for name, key, log in self._plain}
        if self._others:
            values = self._function(*(point[key] for key in self._keys))
            found.update(zip(self._others, values, strict=True))
        return found


class Recorder:
    """A callback for ``pm.sample`` that keeps every ``stride``-th draw after the warm-up."""

    def __init__(
        self,
        structure: Structure,
        settings: Settings,
        read: Reader,
        tune: int,
        stride: int,
        tick: Callable[[], object],
        *,
        in_turn: bool,
    ) -> None:
        self._structure, self._read, self._tick = structure, read, tick
        self._tune, self._stride = tune, stride
        self._shape = (settings.chains, settings.draws)
        self._kept = np.zeros(settings.chains, dtype=int)
        self._parameters = {
            g.name: np.empty(self._shape + g.positions.shape) for g in structure.groups
        }
        self._cells = {
            name: np.empty((*self._shape, structure.columns[name].gaps.size))
            for name in structure.imputed
        }
        self._stats: dict[str, Array] = {}
        self._in_turn = in_turn

    @property
    def finished(self) -> bool:
        return bool((self._kept == self._shape[1]).all())

    def __call__(self, trace: Any, draw: Any) -> None:
        # Running chains in turn, PyMC answers Ctrl-C by going on to the next one.
        if self._in_turn and draw.chain and self._kept[draw.chain - 1] < self._shape[1]:
            raise InterruptedError
        self._tick()
        if draw.draw_idx < self._tune:
            return
        position, within = divmod(draw.draw_idx - self._tune, self._stride)
        where = (draw.chain, position)
        for stats in draw.stats:
            for name in (name for name in _STATS if name in stats):
                kept = self._stats.setdefault(
                    name, np.zeros(self._shape, np.asarray(stats[name]).dtype)
                )
                kept[where] = kept[where] | stats[name] if name == "diverging" else stats[name]
        if within == self._stride - 1:
            self._keep(where, draw.point)
            self._kept[draw.chain] += 1

    def _keep(self, where: tuple[int, int], point: Mapping[str, Any]) -> None:
        structure = self._structure
        for name, value in self._read(point).items():
            self._parameters[name][where] = value
        for name, cells in self._cells.items():
            ys = [point[structure.submodels[index].latent] for index in structure.parts[name]]
            cells[where] = structure.plans[name].report(structure.plans[name].decode(ys))

    def groups(self, constants: Mapping[str, int]) -> dict[str, xr.Dataset]:
        """The groups ``posterior`` and ``sample_stats``, with ``constants`` among the latter."""
        stats = self._stats | {name: np.full(self._shape, n) for name, n in constants.items()}
        structure, sample = self._structure, ("chain", "draw")
        coords = {dim: np.arange(size) for dim, size in zip(sample, self._shape, strict=True)}
        variables: dict[str, Any] = {
            group.name: ((*sample, *group.dims), self._parameters[group.name])
            for group in structure.groups
        }
        for name, cells in self._cells.items():
            stem = structure.stems[name]
            variables[f"{stem}_unobserved"] = ((*sample, f"{stem}_row"), cells, {"column": name})
        return {
            "posterior": xr.Dataset(variables, coords | coordinates(structure)),
            "sample_stats": xr.Dataset({k: (sample, v) for k, v in stats.items()}, coords),
        }
