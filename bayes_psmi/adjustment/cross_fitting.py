"""Each row's score and expected outcomes, from models that were fitted to the other folds."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_psmi.adjustment.base import Kept, Task
from bayes_psmi.messages import Message, say
from bayes_psmi.numerics.arrays import Array, one_blas_thread
from bayes_psmi.numerics.learning.stack import STACKED, predict
from bayes_psmi.numerics.learning.training import INNER_FOLDS, Training, dealt
from bayes_psmi.numerics.logistic import SeparationError
from bayes_psmi.runtime.late_imports import late_import


class UnlearnableError(Exception):
    """Its one argument is a ``Message`` that says why."""


def cross_fit(task: Task, learner: str, folds: int | str) -> Kept:
    """``score`` and each ``outcome_<position>`` have a row for each arm.

    Each has its ``_learners``: their weights, averaged over the folds. A row without a sampling
    weight takes no part, and gets values that count for nothing.
    """
    rows, units = _shuffled(task)
    x, arms, base = task.x[1:, rows].T, task.arms[:, rows], task.base[rows]
    arm, count = arms.argmax(axis=0), len(arms)
    fold = task.columns[folds][rows] if isinstance(folds, str) else dealt(units, arm, folds)
    kept = {"score": np.full(task.arms.shape, 1 / count), "score_learners": np.zeros(len(STACKED))}
    for j in task.outcomes:
        kept[f"outcome_{j}"] = np.zeros(task.arms.shape)
        kept[f"outcome_{j}_learners"] = np.zeros((count, len(STACKED)))
    parts = fold == np.unique(fold)[:, None]
    seed = int(task.lots(rows[:1])[0] % 2**31)

    def fitted(y: Array, is_binary: bool, own: Array, new: Array, what: str) -> tuple[Array, Array]:
        kinds = arm if y.ndim > 1 else y * is_binary
        weights = base[own] / base[own].mean()
        data = Training(x[own], y[..., own], is_binary, weights, units[own], seed, kinds[own])
        try:
            predicted, shares = predict(learner, data, x[new])
        except SeparationError:
            why = say("the terms predict {what} perfectly outside one of the folds", what=what)
            raise UnlearnableError(why) from None
        return predicted, shares / len(parts)

    with _one_thread(learner):
        for new in parts:
            if few := _too_few(task, units, (arms > 0) & ~new):
                raise UnlearnableError(few)
            e, shares = fitted(arms if count > 2 else arms[0], True, ~new, new, "the treatment")
            kept["score"][:, rows[new]] = e if count > 2 else (e, 1 - e)
            kept["score_learners"] += shares
            for j, (y, is_binary) in task.outcomes.items():
                for k in range(count):
                    m, shares = fitted(y[rows], is_binary, ~new & (arm == k), new, "an outcome")
                    kept[f"outcome_{j}"][k, rows[new]] = m
                    kept[f"outcome_{j}_learners"][k] += shares
    return kept


def _shuffled(task: Task) -> tuple[Array, Array]:
    """The rows with a weight, in a random order that their own has no say in, and their units.

    A unit is a cluster, or else a row. They are numbered in a random order too.
    """
    rows = np.flatnonzero(task.base > 0)
    # Rows that were alike as observed may differ as imputed.
    imputed = [task.z, *(y for y, _ in task.outcomes.values()), *task.x[1:]]
    rows = rows[np.lexsort([*(each[rows] for each in imputed), task.lots(rows)])]
    if task.clusters is None:
        return rows, np.arange(rows.size)
    codes = np.unique(task.clusters[rows], return_inverse=True)[1]
    lots = np.zeros(codes.max() + 1, np.uint64)
    np.add.at(lots, codes, task.lots(rows))
    return rows, lots.argsort().argsort()[codes]


def _too_few(task: Task, units: Array, training: Array) -> Message | None:
    for name, rows in zip(task.exposure.arms, training, strict=True):
        if np.unique(units[rows]).size < INNER_FOLDS:
            return say(
                "the {arm:arm} arm has too few {units} outside one of the folds",
                arm=name,
                units="rows" if task.clusters is None else "clusters",
            )
    return None


@contextmanager
def _one_thread(learner: str) -> Iterator[None]:
    """The imputations are shared among the cores already. Only a loaded library can be limited."""
    if learner != "glm":
        late_import("sklearn.ensemble")
    with one_blas_thread() if learner == "glm" else threadpool_limits(1):
        yield
