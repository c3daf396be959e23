"""The study's copy of the user's table, which users can reach, and so change, as ``study.data``."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_psmi.messages import InputError
from bayes_psmi.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class StudyTable:
    """The frame, and what its index and analysed columns were when the study was made.

    Imputed cells are stored by row position, so they fit only the rows in their first order.
    """

    shared: pd.DataFrame
    index: pd.Index
    analysed: tuple[str, ...]
    checksums: Array

    @classmethod
    def of(cls, frame: pd.DataFrame, analysed: Iterable[str]) -> "StudyTable":
        names = tuple(dict.fromkeys(analysed))
        return cls(frame, frame.index, names, _checksums(frame, names))

    def frame(self) -> pd.DataFrame:
        """The table in its first order. Refused if the analysed values are no longer all there."""
        frame, index = self.shared, self.index
        same_labels = len(frame) == len(index) and frame.index.is_unique and index.is_unique
        if same_labels and not frame.index.equals(index) and index.isin(frame.index).all():
            frame = frame.reindex(index)
        present = all(name in frame.columns for name in self.analysed)
        if not present or not np.array_equal(_checksums(frame, self.analysed), self.checksums):
            raise InputError(
                "The rows or the analysed columns of study.data were changed in place after the "
                "study was made, so the imputations no longer fit them. Undo the change, or "
                "analyse the changed table afresh. To sort or edit it, use study.data.copy()."
            )
        return frame


def _checksums(frame: pd.DataFrame, names: tuple[str, ...]) -> Array:
    """One number for each row."""
    return pd.util.hash_pandas_object(frame[list(names)], index=False).to_numpy()
