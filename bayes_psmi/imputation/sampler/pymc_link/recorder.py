"""Keeps the draws as ``pm.sample`` makes them.

PyMC's own trace would also hold every missing cell of the warm-up, which for a large cohort is
many times the memory of the imputations themselves.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.formula.conditions import gates_of
from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.model.graph import coordinates
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.pymc_api import chains_not_restarted
from bayes_psmi.imputation.sampler.pymc_link.points import cells_from_point, point_key
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.numerics.arrays import Array

_STATS = ("block_acceptance", "sweeps", "tuning_sweeps", "diverging")


class Reader:
    """Variables on their own scale, from a point, which holds them on the sampler's scale."""

    def __init__(self, model: Any, structure: Structure) -> None:
        self._keys = {variable.name: point_key(model, variable.name) for variable in model.free_RVs}
        self._plain = [group for group in structure.groups if group.is_fast]
        self._raw_keys = [(g.free_variable, self._keys[g.free_variable]) for g in self._plain]
        slow = [(g.name, g.free_variable) for g in structure.groups if not g.is_fast]
        self._others = _Evaluator(model, list(dict.fromkeys(n for pair in slow for n in pair)))

    def __call__(self, point: Mapping[str, Any]) -> dict[str, Array]:
        """The parameters."""
        return self.completed(self.raw(point))

    def raw(self, point: Mapping[str, Any]) -> dict[str, Array]:
        """What ``completed`` needs of a point."""
        return self._others(point) | {name: point[key] for name, key in self._raw_keys}

    def completed(self, found: dict[str, Array]) -> dict[str, Array]:
        """The parameters, from ``raw`` values, which may have leading axes."""
        for group in self._plain:
            if group.is_scale:
                found[group.free_variable] = np.exp(found[group.free_variable])
        for group in self._plain:
            if group.sd is not None:
                sd = found[group.sd.name][(..., *[None] * group.positions.ndim)]
                found[group.name] = group.location + group.units(sd) * found[group.free_variable]
        return found

    def cells(self, point: Mapping[str, Any], submodel: Submodel) -> Array:
        """A submodel's missing cells, on its likelihood's scale."""
        return cells_from_point(submodel, point[self._keys[submodel.latent]])


class _Evaluator:
    """Variables of the model, as PyMC computes them from a point."""

    def __init__(self, model: Any, names: list[str]) -> None:
        self._names, self._keys = names, [variable.name for variable in model.value_vars]
        if names:
            outputs = model.replace_rvs_by_values([model[name] for name in names])
            self._function = model.compile_fn(
                outputs,
                inputs=model.value_vars,
                mode="FAST_COMPILE",
                point_fn=False,
                on_unused_input="ignore",
            )

    def __call__(self, point: Mapping[str, Any]) -> dict[str, Array]:
        if not self._names:
            return {}
        return dict(zip(self._names, self._function(*(point[k] for k in self._keys)), strict=True))


class Recorder:
    """A callback for ``pm.sample`` that keeps every ``stride``-th draw after the warm-up."""

    def __init__(
        self,
        model: Any,
        source: SampledModel,
        read: Reader,
        tune: int,
        stride: int,
        tick: Callable[[bool], object],
        *,
        in_turn: bool,
    ) -> None:
        structure, settings = source.structure, source.settings
        self._model, self._structure, self._read, self._tick = model, structure, read, tick
        self._tune, self._stride = tune, stride
        self._shape = (settings.chains, settings.draws)
        self._kept = np.zeros(settings.chains, dtype=int)
        added = [model.named_vars.get(name) for name in source.additions.names]
        valued = {*model.free_RVs, *model.deterministics}
        self._added = _Evaluator(model, [v.name for v in added if v in valued])
        self._draws: dict[str, Array] = {}
        self._stats: dict[str, Array] = {}
        self._in_turn = in_turn

    @property
    def finished(self) -> bool:
        return bool((self._kept == self._shape[1]).all())

    def __call__(self, trace: Any, draw: Any) -> None:
        # Running chains in turn, PyMC answers Ctrl-C by going on to the next one.
        if self._in_turn and draw.chain and self._kept[draw.chain - 1] < self._shape[1]:
            raise InterruptedError
        if any(stats.get("calls", draw.draw_idx + 1) != draw.draw_idx + 1 for stats in draw.stats):
            raise chains_not_restarted()
        self._tick(draw.draw_idx >= self._tune)
        if draw.draw_idx < self._tune:
            return
        position, within = divmod(draw.draw_idx - self._tune, self._stride)
        where = (draw.chain, position)
        for stats in draw.stats:
            for name in [name for name in _STATS if name in stats]:
                if name not in self._stats:
                    self._stats[name] = np.zeros(self._shape, np.asarray(stats[name]).dtype)
                kept = self._stats[name]
                kept[where] = kept[where] | stats[name] if name == "diverging" else stats[name]
        if within == self._stride - 1:
            self._keep(where, draw.point)
            self._kept[draw.chain] += 1

    def _keep(self, where: tuple[int, int], point: Mapping[str, Any]) -> None:
        structure, found = self._structure, self._read.raw(point) | self._added(point)
        # PyMC's predictive and likelihood functions need the free variables behind the cells.
        for submodel in (submodel for submodel in structure.submodels if submodel.gaps.size):
            found[submodel.latent] = _compact(submodel, self._read.cells(point, submodel))
        for name, value in found.items():
            if name not in self._draws:
                self._draws[name] = np.empty(self._shape + np.shape(value), np.asarray(value).dtype)
            self._draws[name][where] = value

    def _decode(self) -> None:
        """Add the cells in their columns' units, now that the chains no longer need the memory."""
        structure, draws = self._structure, self._draws
        columns, submodels = structure.columns, structure.submodels
        gates = {name: columns[name].values.copy() for name in gates_of(structure.conditions)}
        keys = {name: f"{structure.stems[name]}_unobserved" for name in structure.imputed}
        for name, key in keys.items():
            draws[key] = np.empty((*self._shape, columns[name].gaps.size))
        for where in np.ndindex(self._shape):
            for name, key in keys.items():
                latents = [draws[submodels[i].latent][where] for i in structure.parts[name]]
                cells = structure.decoded(name, latents)
                draws[key][where] = structure.reported(name, cells, gates)
                if name in gates:
                    gates[name][columns[name].gaps] = draws[key][where]

    def groups(self, constants: Mapping[str, int]) -> dict[str, xr.Dataset]:
        """The groups ``posterior`` and ``sample_stats``, with ``constants`` among the latter."""
        self._draws = self._read.completed(self._draws)
        self._decode()
        stats = self._stats | {name: np.full(self._shape, n) for name, n in constants.items()}
        structure, sample = self._structure, ("chain", "draw")
        coords = {dim: np.arange(size) for dim, size in zip(sample, self._shape, strict=True)}
        marks = {f"{structure.stems[n]}_unobserved": {"column": n} for n in structure.imputed}
        order = dict.fromkeys([*(group.name for group in structure.groups), *marks, *self._draws])
        variables = {n: ((*sample, *self._dims(n)), self._draws[n], marks.get(n)) for n in order}
        used = {dim for dims, *_ in variables.values() for dim in dims}
        given = self._model.coords.items()
        labels = {dim: list(values) for dim, values in given if dim in used and values is not None}
        return {
            "posterior": xr.Dataset(variables, coords | labels | coordinates(structure)),
            "sample_stats": xr.Dataset({k: (sample, v) for k, v in stats.items()}, coords),
        }

    def _dims(self, name: str) -> list[str]:
        """As the model names them, or else as ArviZ would."""
        given = self._model.named_vars_to_dims.get(name) or [None] * (self._draws[name].ndim - 2)
        return [f"{name}_dim_{axis}" if dim is None else dim for axis, dim in enumerate(given)]


def _compact(submodel: Submodel, cells: Array) -> Array:
    """The codes of levels need no more than two bytes each."""
    return cells.astype(np.int16) if isinstance(submodel.likelihood, FiniteLikelihood) else cells
