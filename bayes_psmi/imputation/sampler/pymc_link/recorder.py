"""From the points that ``pm.sample`` gives to the variables of a posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_psmi.formula.conditions import gates_of
from bayes_psmi.imputation.external import SAMPLE
from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.model.graph import coordinates
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.model.submodel import Submodel
from bayes_psmi.imputation.pymc_api import quiet_pymc
from bayes_psmi.imputation.sampler.pymc_link.draws import Draws
from bayes_psmi.imputation.sampler.pymc_link.points import cells_from_point, point_key
from bayes_psmi.imputation.sources import SampledModel
from bayes_psmi.numerics.arrays import Array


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
    """Takes from each point what is kept of it, and labels the draws."""

    def __init__(self, model: Any, source: SampledModel) -> None:
        self._model, self._structure = model, source.structure
        added = [model.named_vars.get(name) for name in source.additions.names]
        valued = {*model.free_RVs, *model.deterministics}
        with quiet_pymc():
            self._read = Reader(model, source.structure)
            self._added = _Evaluator(model, [v.name for v in added if v in valued])

    def values(self, point: Mapping[str, Any]) -> dict[str, Array]:
        found = self._read.raw(point) | self._added(point)
        # PyMC's predictive and likelihood functions need the free variables behind the cells.
        for submodel in (each for each in self._structure.submodels if each.gaps.size):
            found[submodel.latent] = _compact(submodel, self._read.cells(point, submodel))
        return found

    def _decoded(self, draws: Draws) -> dict[str, Array]:
        """The cells in their columns' units."""
        structure, values = self._structure, draws.values
        columns, submodels = structure.columns, structure.submodels
        gates = {name: columns[name].values.copy() for name in gates_of(structure.conditions)}
        found = {n: np.empty((*draws.shape, columns[n].gaps.size)) for n in structure.imputed}
        for where in np.ndindex(draws.shape):
            for name, kept in found.items():
                latents = [values[submodels[i].latent][where] for i in structure.parts[name]]
                kept[where] = structure.reported(name, structure.decoded(name, latents), gates)
                if name in gates:
                    gates[name][columns[name].gaps] = kept[where]
        return {f"{structure.stems[name]}_unobserved": kept for name, kept in found.items()}

    def posterior(self, draws: Draws) -> xr.Dataset:
        values = self._read.completed(dict(draws.values)) | self._decoded(draws)
        structure = self._structure
        coords = {dim: np.arange(size) for dim, size in zip(SAMPLE, draws.shape, strict=True)}
        marks = {f"{structure.stems[n]}_unobserved": {"column": n} for n in structure.imputed}
        order = dict.fromkeys([*(group.name for group in structure.groups), *marks, *values])
        variables = {n: (self._dims(n, values[n]), values[n], marks.get(n)) for n in order}
        used = {dim for dims, *_ in variables.values() for dim in dims}
        given = self._model.coords.items()
        labels = {dim: list(each) for dim, each in given if dim in used and each is not None}
        return xr.Dataset(variables, coords | labels | coordinates(structure))

    def _dims(self, name: str, draws: Array) -> tuple[str, ...]:
        """As the model names them, or else as ArviZ would."""
        given = self._model.named_vars_to_dims.get(name) or [None] * (draws.ndim - 2)
        return *SAMPLE, *(f"{name}_dim_{k}" if dim is None else dim for k, dim in enumerate(given))


def _compact(submodel: Submodel, cells: Array) -> Array:
    """The codes of levels need no more than two bytes each."""
    return cells.astype(np.int16) if isinstance(submodel.likelihood, FiniteLikelihood) else cells
