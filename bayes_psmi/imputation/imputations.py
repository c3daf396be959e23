"""M completed data sets, held as the draws of their missing cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.arrays import Array
from bayes_psmi.data.study import Study
from bayes_psmi.errors import InputError, Note, announce
from bayes_psmi.imputation import foreign
from bayes_psmi.imputation.foreign import SAMPLE
from bayes_psmi.imputation.names import stems
from bayes_psmi.imputation.settings import Settings
from bayes_psmi.imputation.specification import Specification


@dataclass(frozen=True, eq=False, repr=False)
class Imputations:
    """Made by ``ImputationModel.sample``, ``from_frames`` or ``from_idata``.

    ``idata.posterior`` holds each incomplete column's cells as ``<column>_unobserved``: numbers
    in the column's own units, categories by their position among the levels that occur, and a
    treatment or binary outcome as 0/1. Beside them are the model's parameters, if there is one.
    """

    study: Study
    idata: xr.DataTree
    _source: str
    """One of "model", "frames" and "idata", or "complete" where there was nothing to impute."""
    _notes: tuple[Note, ...] = ()
    _specification: Specification | None = None
    _settings: Settings | None = None

    @classmethod
    def from_frames(cls, study: Study, frames: Sequence[Any]) -> "Imputations":
        """Independent completed data sets made elsewhere, such as by mice or Stata.

        Each must hold the study's rows, with the observed values unchanged.
        """
        require_study(study)
        return cls._from_cells(study, foreign.cells_from_frames(study, frames), "frames")

    @classmethod
    def from_idata(
        cls, study: Study, idata: Any, variables: Mapping[str, str] | None = None
    ) -> "Imputations":
        """The posterior of your own PyMC model, however it was sampled.

        ``variables`` maps a column to the variable with its missing cells, by default
        ``<column>_unobserved``. That has one value per gap, in row order, or one per row, coded
        as in ``Imputations.idata``.
        """
        require_study(study)
        cells, others = foreign.cells_from_idata(study, idata, variables or {})
        stats = foreign.read_group(idata, "sample_stats")
        return cls._from_cells(study, cells, "idata", others, stats)

    @classmethod
    def _from_cells(
        cls,
        study: Study,
        cells: Mapping[str, Array],
        source: str,
        others: xr.Dataset | None = None,
        stats: xr.Dataset | None = None,
    ) -> "Imputations":
        if not study._incomplete:
            single = xr.Dataset(coords={"chain": [0], "draw": [0]})
            return cls(study, xr.DataTree.from_dict({"posterior": single}), "complete")
        notes = announce(foreign.check_cells(study, cells))
        shape = next(iter(cells.values())).shape
        if others is None:
            others = xr.Dataset(coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
        posterior, names = others, stems(study)
        for name, draws in cells.items():
            dim = f"{names[name]}_row"
            gaps = {dim: study._columns[name].gaps}
            variable = xr.DataArray(draws, gaps, (*SAMPLE, dim), attrs={"column": name})
            posterior = posterior.drop_dims(dim, errors="ignore")
            posterior = posterior.assign({f"{names[name]}_unobserved": variable})
        groups = {"posterior": posterior} | ({} if stats is None else {"sample_stats": stats})
        return cls(study, xr.DataTree.from_dict(groups), source, notes)

    @cached_property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """Chains and draws."""
        return self._posterior.sizes["chain"], self._posterior.sizes["draw"]

    @cached_property
    def _cells(self) -> dict[str, Array]:
        """Each imputed column's cells, of shape (imputations, gaps)."""
        return {
            variable.attrs["column"]: variable.values.reshape(len(self), -1)
            for variable in self._posterior.variables.values()
            if "column" in variable.attrs
        }

    def __len__(self) -> int:
        return self._shape[0] * self._shape[1]

    def completed(self, k: int) -> pd.DataFrame:
        """Completed data set ``k``, counted from 0 through one chain after another."""
        if not isinstance(k, Integral) or not -len(self) <= k < len(self):
            raise InputError(f"k must be a whole number from 0 to {len(self) - 1}, not {k!r}.")
        frame = self.study.data.copy()
        for name, cells in self._cells.items():
            frame[name] = self.study._columns[name].fill(frame[name], cells[k]).array
        return frame

    def _each_values(self, which: Sequence[int] | None = None) -> Iterator[dict[str, Array]]:
        """The study's columns in each imputation. The arrays are reused: copy what you keep."""
        columns = self.study._columns
        values = {name: column.values for name, column in columns.items()}
        values |= {name: values[name].copy() for name in self._cells}
        for k in range(len(self)) if which is None else which:
            for name, cells in self._cells.items():
                values[name][columns[name].gaps] = cells[k]
            yield values

    def _parameter_vectors(self, k: int) -> list[Array]:
        """Each submodel's parameters in one imputation of a sampled model."""
        assert self._specification is not None
        where, posterior = divmod(k, self._shape[1]), self._posterior.variables
        return [
            submodel.vector({g.name: posterior[g.name].values[where] for g in submodel.groups})
            for submodel in self._specification.structure.submodels
        ]

    def __repr__(self) -> str:
        if self._source == "complete":
            return "Imputations: none were needed"
        cells = ", ".join(f"{name!r} {draws.shape[1]:,}" for name, draws in self._cells.items())
        chains, draws = self._shape
        return f"{len(self)} imputations ({chains} chain(s) x {draws} draws) of the gaps in {cells}"


def require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"Expected a bp.Study, not {type(study).__name__}.")
