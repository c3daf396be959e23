"""The options that say where a run is made and when it is given up. None changes the draws."""

from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from bayes_psmi.messages import refusal, whole_number
from bayes_psmi.runtime.files import as_path
from bayes_psmi.runtime.workers import check_workers

MAX_TIME = 1800.0


@dataclass(frozen=True)
class Controls:
    cores: int | None
    progressbar: bool
    max_time: float = MAX_TIME
    checkpoint: Path | None = None
    scheduler: str | None = None


def read_controls(
    cores: Any, progressbar: bool, max_time: Any, checkpoint: Any, scheduler: Any
) -> Controls:
    cores = None if cores is None else whole_number("cores", cores, 1)
    check_workers(cores, scheduler)
    max_time = MAX_TIME if max_time is None else max_time
    if isinstance(max_time, bool) or not isinstance(max_time, Real) or not float(max_time) >= 0:
        raise refusal(
            "{max_time:option} must be a number of seconds, 0 or more, such as 3600; not {x!r}.",
            x=max_time,
        )
    if checkpoint is not None and not (isinstance(checkpoint, str | PathLike) and checkpoint):
        raise refusal(
            "{checkpoint:option} must be the path of a file, such as 'run.checkpoint'; not {x!r}.",
            x=checkpoint,
        )
    path = None if checkpoint is None else as_path(checkpoint)
    return Controls(cores, progressbar, float(max_time), path, scheduler)
