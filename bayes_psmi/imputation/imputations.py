"""The imputations, as users hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pandas as pd
import xarray as xr

from bayes_psmi.imputation.external import cells_from_frames, cells_from_idata, read_group
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.run.controls import read_controls
from bayes_psmi.imputation.run.extension import extended
from bayes_psmi.imputation.sources import ExternalFrames, ExternalPosterior
from bayes_psmi.messages import InputError, counted, legible, whole_number
from bayes_psmi.study.study import Study, data_of


@dataclass(frozen=True, eq=False, repr=False)
class Imputations:
    """The imputed values of a study, ready for ``estimate``.

    They are made by ``ImputationModel.sample``, ``from_frames`` or ``from_idata``, and ``len``
    gives their number.

    ``idata.posterior`` holds each incomplete column's imputed values as ``<column>_unobserved``:
    numbers in the column's own units, categories by their position among the levels that occur, and
    a treatment or binary outcome as 0/1. Beside them are the model's parameters, if there is one.

    Attributes
    ----------
    study
        The study whose missing values were imputed.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> result.imputations.idata["posterior"]["income_unobserved"].shape
    (2, 10, 62)
    """

    study: Study
    _internal: ImputedData

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ and PyMC."""
        return self._internal.idata

    @classmethod
    def from_frames(cls, study: Study, frames: Sequence[Any]) -> "Imputations":
        """Use independent completed data sets that were made elsewhere, such as by mice or Stata.

        Parameters
        ----------
        study
            The study, made from the data with their missing values.
        frames
            At least two DataFrames. Each must hold the study's rows, with the observed values
            unchanged.

        Returns
        -------
        Imputations
            Pass them to ``estimate``.

        Examples
        --------
        Constants take the place of real imputations here.

        >>> import bayes_psmi as bp
        >>> data = bp.datasets.nhefs()
        >>> study = bp.Study(data, "qsmk", "death", ["age", "income"])
        >>> frames = [data.fillna({"income": value}) for value in (17, 18, 19)]
        >>> len(bp.Imputations.from_frames(study, frames))
        3
        """
        data = data_of(study)
        cells = cells_from_frames(data, frames)
        return cls(study, ImputedData.external(data, cells, ExternalFrames()))

    @classmethod
    def from_idata(
        cls, study: Study, idata: Any, variables: Mapping[str, str] | None = None
    ) -> "Imputations":
        """Use the posterior of your own PyMC model, however it was sampled.

        Parameters
        ----------
        study
            The study, made from the data with their missing values.
        idata
            What ``pm.sample`` returned. Each of its draws becomes one imputation.
        variables
            For each column, the name of the variable that holds its missing values, by default
            ``<column>_unobserved``. The variable has one value for each missing value, in row
            order, or one for each row, coded as in ``Imputations.idata``.

        Returns
        -------
        Imputations
            Pass them to ``estimate``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
        >>> model = bp.ImputationModel(study)
        >>> idata = model.sample(10, chains=2, random_seed=1, progressbar=False).idata
        >>> len(bp.Imputations.from_idata(study, idata))
        20
        """
        data = data_of(study)
        cells, others = cells_from_idata(data, idata, variables or {})
        stats = read_group(idata, "sample_stats")
        return cls(study, ImputedData.external(data, cells, ExternalPosterior(), others, stats))

    def extend(
        self,
        draws: int,
        *,
        cores: int | None = None,
        scheduler: str | None = None,
        progressbar: bool = True,
    ) -> "Imputations":
        """These imputations, and more from each chain, which goes on from its last draw.

        Parameters
        ----------
        draws
            The number of imputations to add to each chain.
        cores, scheduler, progressbar
            As for ``ImputationModel.sample``. They do not change the results.

        Returns
        -------
        Imputations
            New ones, in which each chain has its old draws first. Pass them to ``estimate``.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
        >>> first = bp.ImputationModel(study).sample(10, chains=2, random_seed=1, progressbar=False)
        >>> len(first.extend(5, progressbar=False))
        30
        """
        controls = read_controls(cores, progressbar, None, None, scheduler)
        more = extended(self._internal, whole_number("draws", draws, 1), controls)
        return Imputations(self.study, more)

    def __len__(self) -> int:
        return len(self._internal)

    def completed(self, k: int) -> pd.DataFrame:
        """One completed data set.

        Parameters
        ----------
        k
            The number of the imputation, counted from 0 through one chain after another.

        Returns
        -------
        pandas.DataFrame
            The study's table, with imputed values in place of the missing ones.

        Examples
        --------
        >>> import bayes_psmi as bp
        >>> data = bp.datasets.nhefs()
        >>> study = bp.Study(data, "qsmk", "death", ["age", "income"])
        >>> frames = [data.fillna({"income": value}) for value in (17, 18, 19)]
        >>> imputations = bp.Imputations.from_frames(study, frames)
        >>> print(imputations.completed(0)["income"].isna().sum())
        0
        """
        if not isinstance(k, Integral) or not -len(self) <= k < len(self):
            raise InputError(f"k must be a whole number from 0 to {len(self) - 1}, not {k!r}.")
        return self._internal.completed(k)

    def __repr__(self) -> str:
        if not self._internal.cells:
            return "Imputations: none were needed"
        cells = ", ".join(f"{name!r} ({x.shape[1]:,})" for name, x in self._internal.cells.items())
        chains, draws = self._internal.shape
        return (
            f"{len(self)} imputations ({counted(chains, 'chain')} of {counted(draws, 'draw')}) of "
            f"the missing values in {legible(cells)}"
        )


def imputed_data_of(imputations: object) -> ImputedData:
    """What the internals work with. Anything but ``Imputations`` is refused."""
    if not isinstance(imputations, Imputations):
        raise InputError(
            f"estimate takes Imputations, not {type(imputations).__name__}. Pass "
            "result.imputations, or ImputationModel(study).sample()."
        )
    return imputations._internal
