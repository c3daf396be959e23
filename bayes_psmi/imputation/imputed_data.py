"""The internal type behind ``Imputations``: M completed data sets, held as their missing cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_psmi.formula.derived import Derived
from bayes_psmi.imputation.external import SAMPLE, check_cells
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.imputation.names import stems
from bayes_psmi.imputation.sources import NothingImputed, SampledModel, Source
from bayes_psmi.messages import Note, announce
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.left_out import derived_confounders


@dataclass(frozen=True, eq=False)
class ImputedData:
    """In the posterior, the variable with a column's cells has the attribute ``column``."""

    study: StudyData
    idata: xr.DataTree
    source: Source
    notes: tuple[Note, ...] = ()

    @classmethod
    def nothing(cls, study: StudyData) -> "ImputedData":
        """The one data set of a study that needs no imputation."""
        single = xr.Dataset(coords={"chain": [0], "draw": [0]})
        return cls(study, xr.DataTree.from_dict({"posterior": single}), NothingImputed())

    @classmethod
    def external(
        cls,
        study: StudyData,
        cells: Mapping[str, Array],
        source: Source,
        others: xr.Dataset | None = None,
        stats: xr.Dataset | None = None,
    ) -> "ImputedData":
        """From cells of shape (chains, draws, gaps), and any other variables of their posterior."""
        if not study.incomplete:
            return cls.nothing(study)
        notes = announce(check_cells(study, cells))
        shape = next(iter(cells.values())).shape
        if others is None:
            others = xr.Dataset(coords={"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
        posterior, names = others, stems(study)
        for name, draws in cells.items():
            dim = f"{names[name]}_row"
            gaps = {dim: study.columns[name].gaps}
            variable = xr.DataArray(draws, gaps, (*SAMPLE, dim), attrs={"column": name})
            posterior = posterior.drop_dims(dim, errors="ignore")
            posterior = posterior.assign({f"{names[name]}_unobserved": variable})
        groups = {"posterior": posterior} | ({} if stats is None else {"sample_stats": stats})
        return cls(study, xr.DataTree.from_dict(groups), source, notes)

    def focused(self, label: str | None) -> "ImputedData":
        """The same imputations, for the outcome with that label. None is the primary one."""
        study = self.study.focused(label)
        return self if study.label == self.study.label else replace(self, study=study)

    @property
    def model(self) -> SampledModel | None:
        """The source, if it is an imputation model of ours."""
        return self.source if isinstance(self.source, SampledModel) else None

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        return {name: node.to_dataset() for name, node in self.idata.children.items()}

    @cached_property
    def posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Chains and draws."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    @cached_property
    def cells(self) -> dict[str, Array]:
        """Each imputed column's cells, of shape (imputations, gaps)."""
        return {
            variable.attrs["column"]: variable.values.reshape(len(self), -1)
            for variable in self.posterior.variables.values()
            if "column" in variable.attrs
        }

    @cached_property
    def derived(self) -> dict[str, Derived]:
        """Redundant confounders, such as a sum score, whose gaps follow from the other columns."""
        found = derived_confounders(self.study)
        return {name: each for name, each in found.items() if name not in self.cells}

    @property
    def filled(self) -> list[str]:
        """The columns whose gaps are filled, whether imputed or derived."""
        return [*self.cells, *self.derived]

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    def spaced(self, count: int) -> list[int]:
        """Up to ``count`` imputations, evenly spaced among all."""
        return np.unique(np.linspace(0, len(self) - 1, count).astype(int)).tolist()

    def completed(self, k: int) -> pd.DataFrame:
        """The user's table with the gaps filled by imputation ``k``."""
        frame = self.study.table.frame().copy()
        values = next(self.each_values([k]))
        complete = [name for name in self.study.detection_limits if name not in self.study.missing]
        for name in {*self.filled, *complete}:
            column = self.study.columns[name]
            frame[name] = column.fill(frame[name], values[name][column.gaps]).array
        return frame

    def each_values(self, which: Sequence[int] | None = None) -> Iterator[dict[str, Array]]:
        """The study's columns in each imputation. The arrays are reused: copy what you keep."""
        columns = self.study.columns
        values = {name: column.values for name, column in columns.items()}
        values |= {name: values[name].copy() for name in self.filled}
        for k in range(len(self)) if which is None else which:
            for name, cells in self.cells.items():
                values[name][columns[name].gaps] = cells[k]
            for name, derived in self.derived.items():
                values[name][columns[name].gaps] = derived.cells(values)
            yield values

    def parameter_vectors(self, structure: Structure, k: int) -> list[Array]:
        """Each submodel's parameters in one imputation of the model with that structure."""
        where, posterior = divmod(k, self.shape[1]), self.posterior.variables
        return [
            submodel.vector({g.name: posterior[g.name].values[where] for g in submodel.groups})
            for submodel in structure.submodels
        ]
