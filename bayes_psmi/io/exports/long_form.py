"""The original table and each completed one, with weights, in the layout of another program."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.columns.column import Column
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.io.dtypes import index_levels
from bayes_psmi.io.exports.censoring_weights import censoring_weights
from bayes_psmi.io.exports.matched_sets import match_columns, match_names, match_note
from bayes_psmi.messages import Note, doubt
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.outcomes.time_to_event import TimeToEvent
from bayes_psmi.results.result import Result, analysis_of

# Some beginnings, the empty name, and the words that Stata or Mata reserves.
_STATA_REFUSES = re.compile(
    r"\d|_mi_|(|str\d+|strL|_all|_b|_coef|_cons|_n|_N|_pi|_pred|_rc|_se|_skip|aggregate|array"
    "|boolean|break|byte|case|catch|class|colvector|complex|const|continue|default|delegate|delete"
    "|do|double|else|eltypedef|end|enum|explicit|export|external|float|for|friend|function|global"
    "|goto|if|in|inline|int|local|long|NULL|pragma|protected|quad|rowvector|short|typedef|typename"
    "|using|virtual|with)$"
)


def stata_name(name: str) -> str:
    """The nearest name that Stata and its ``mi`` commands accept."""
    legal = "".join(c if _stata_takes(c) else "_" for c in name)
    if _STATA_REFUSES.match(legal):
        legal = f"v_{legal}"
    return legal[:32]


def _stata_takes(character: str) -> bool:
    """Digits of ASCII and any letter, but for the few between ASCII and U+00C0."""
    if character.isascii():
        return character.isalnum()
    return ord(character) >= 0xC0 and character.isalpha()


@dataclass(frozen=True)
class Style:
    imputation: str
    row: str
    gap: str
    """A missing value in a CSV file."""
    legal_name: Callable[[str], str]


STYLES = {
    "mice": Style(".imp", ".id", "NA", lambda name: name),
    "stata": Style("mi_m", "mi_id", "", stata_name),
}


@dataclass(frozen=True, eq=False)
class LongForm:
    """Columns: the imputation's number, the row's, the table's index and columns, any weights."""

    result: Result
    style: Style

    @cached_property
    def _imputations(self) -> ImputedData:
        return analysis_of(self.result).imputations

    @cached_property
    def data(self) -> pd.DataFrame:
        """The original table, with gaps for the values that lie beyond a detection limit."""
        study = self._imputations.study
        frame = study.table.frame().copy(deep=False)
        for name in study.detection_limits:
            frame[name] = study.columns[name].values
        return frame

    @cached_property
    def _index(self) -> list[tuple[str, pd.Series]]:
        """The levels of the table's index, unless it only counts the rows."""
        index = self.data.index
        if index.names == [None] and index.equals(pd.RangeIndex(len(index))):
            return []
        names = ["index" if name is None else str(name) for name in index.names]
        return list(zip(names, index_levels(index), strict=True))

    @cached_property
    def given_names(self) -> list[str]:
        """Of the user's index and columns, and then of those that stand before the weight."""
        index = (name for name, _ in self._index)
        return [*index, *map(str, self.data.columns), *self.added]

    @property
    def added(self) -> list[str]:
        return [*self._of_matches, *["censoring_weight"] * self._is_censored]

    @property
    def _of_matches(self) -> list[str]:
        return match_names(analysis_of(self.result).options.weighting)

    @property
    def _is_censored(self) -> bool:
        return analysis_of(self.result).options.censoring is not None

    @cached_property
    def names(self) -> list[str]:
        """Of all columns. A name that can stay does; the others make way for it."""
        style, given = self.style, self.given_names
        taken, chosen = {style.imputation, style.row}, dict[int, str]()
        first_columns = [*range(len(self._index), len(given)), *range(len(self._index))]
        for changing in (False, True):
            for j in (j for j in first_columns if j not in chosen):
                name = free_name(style.legal_name(given[j]), taken)
                if changing or name == given[j]:
                    chosen[j] = name
                    taken.add(name)
        weight = free_name("iptw", taken) if "weight" in taken else "weight"
        return [style.imputation, style.row, *(chosen[j] for j in range(len(given))), weight]

    @cached_property
    def study_columns(self) -> dict[str, Column]:
        """The columns of the analysis, by their exported names."""
        study = self._imputations.study
        pairs = zip(self.names[2 + len(self._index) :], self.data.columns, strict=False)
        return {new: study.columns[old] for new, old in pairs if old in study.columns}

    @property
    def rows(self) -> int:
        return len(self.data) * (1 + len(self._imputations))

    @property
    def weight_label(self) -> str:
        result, estimand = self.result, ESTIMANDS[self.result.estimand]
        population = estimand.population_of(self._imputations.study.exposure)
        named = f", in {population}" * (population != estimand.population)
        kind = "Matching" if "matched" in result.draws else "Propensity-score"
        return f"{kind} weight for the {result.estimand}{named}"

    def notes(self) -> Iterator[Note]:
        study, options = self._imputations.study, analysis_of(self.result).options
        pairs = zip(self.given_names, self.names[2:-1], strict=True)
        if renamed := [f"{old!r} as {new!r}" for old, new in pairs if old != new]:
            yield doubt(
                "export_renamed",
                "Column names that are already in use, or not allowed in this format, are changed: "
                "{renamed:text}.",
                renamed=", ".join(renamed),
            )
        if study.detection_limits:
            yield doubt(
                "export_limits",
                "In imputation 0, values of {names:columns} beyond a detection limit are exported "
                "as missing.",
                names=study.detection_limits,
            )
        if self._is_censored:
            yield doubt(
                "export_weights_incomplete",
                "Censoring weights change with time. {name!r} holds those at each row's event or "
                "the horizon. Multiplied by {weight!r}, they give the weighted risks and "
                "restricted means as means, but do not suit a survival curve or a Cox model.",
                name=self.names[-2],
                weight=self.names[-1],
            )
        if self._of_matches:
            yield match_note(options, self.names[-1 - len(self.added) :])
        if options.adjustment.predicts:
            yield doubt(
                "export_weights_incomplete",
                "The exported weights are from the learned scores, and the outcome models are not "
                "exported. The weights alone give another estimate, which has the learner's bias "
                "and no valid standard error.",
            )
        elif options.estimator.has_outcome_model:
            which = "targeted" if options.augment == "tmle" else "augmented"
            why = "The exported weights alone give the weighted, not the {x}, estimate."
            yield doubt("export_weights_incomplete", why, x=which)
        if study.sampling.weighted_by is not None:
            yield doubt(
                "export_sampling_weights",
                "The exported weights already include the sampling weights {name:column}, so do "
                "not multiply them again.",
                name=study.sampling.weighted_by,
            )
        if self.names[-1] != "weight":
            yield doubt(
                "export_renamed",
                "The table has its own column 'weight', so the propensity-score weights are "
                "exported as {name!r}.",
                name=self.names[-1],
            )

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """Imputation 0, the original data without weights, and then each completed data set."""
        imputations, data = self._imputations, self.data
        unmatched = [pd.array([None] * len(data), "Int32") for _ in self._of_matches]
        yield self._block(
            0, data, [*unmatched, *np.full((1 + self._is_censored, len(data)), np.nan)]
        )
        for k, weights in enumerate(self._weights()):
            matches = match_columns(analysis_of(self.result).estimator.kept[k]) if unmatched else []
            yield self._block(k + 1, imputations.completed(k), [*matches, *weights])

    def _weights(self) -> np.ndarray:
        """By imputation, kind of weight and row."""
        analysis = analysis_of(self.result)
        weights = self.result.weights().to_numpy().reshape(len(self._imputations), 1, -1)
        if not self._is_censored:
            return weights
        kind, estimator = analysis.study.kind, analysis.estimator
        assert isinstance(kind, TimeToEvent)
        with one_blas_thread():
            censoring = [
                [censoring_weights(kind, estimator.sample(values), own[0])]
                for values, own in zip(self._imputations.each_values(), weights, strict=True)
            ]
        return np.concatenate([censoring, weights], axis=1)

    @cached_property
    def _widened(self) -> set[str]:
        """Filled columns whose dtype cannot hold the cells of every imputation."""
        imputations, data = self._imputations, self.data
        whole = [name for name in imputations.filled if pd.api.types.is_integer_dtype(data[name])]
        columns = [imputations.study.columns[name] for name in whole]
        return {
            column.name
            for values in imputations.each_values()
            for column in columns
            if column.fill(data[column.name], values[column.name][column.gaps]).dtype
            != data[column.name].dtype
        }

    def _block(self, number: int, frame: pd.DataFrame, added: list[Any]) -> pd.DataFrame:
        columns = [
            np.full(len(frame), number),
            np.arange(1, len(frame) + 1),
            *(level.array for _, level in self._index),
            *(_plain(cells, name in self._widened).array for name, cells in frame.items()),
            *added,
        ]
        return pd.DataFrame(dict(zip(self.names, columns, strict=True)))


def now_text(form: str, names: list[str]) -> Iterator[Note]:
    """Doubt the columns, if any, whose values a type of file cannot hold as they are."""
    if names:
        words = "{form} has no type for the values of {names:columns}: they are now text."
        yield doubt("export_as_text", words, form=form, names=names)


def _plain(cells: pd.Series, widen: bool) -> pd.Series:
    if isinstance(cells.dtype, pd.SparseDtype):
        cells = cells.sparse.to_dense()
    return cells.astype("Float64") if widen else cells


def free_name(name: str, taken: set[str], longest: int = 32) -> str:
    """``name``, or else ``name_2`` and so on, within the length that Stata allows."""
    if name not in taken:
        return name
    numbered = (f"{name[: longest - 1 - len(str(n))]}_{n}" for n in count(2))
    return next(candidate for candidate in numbered if candidate not in taken)
