"""The progress bar of an analysis."""

import sys
import time
from typing import Any

from tqdm import tqdm

_KNOWN = 0.1
"""The share of the work that must be done before the time left is worth stating."""


class ProgressBar(tqdm):
    """Judges the time left by the pace since the first step, and not by the slow start."""

    def __init__(self, description: str, total: float, *, visible: bool, delay: float = 0) -> None:
        self._first: tuple[float, float] | None = None
        super().__init__(
            total=total,
            desc=description,
            bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}{left}",
            file=sys.stdout if "ipykernel" in sys.modules else sys.stderr,
            mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 1.0,
            miniters=0,
            ncols=60,
            leave=False,
            delay=delay,
            disable=not visible,
        )

    def advance(self, work: float = 1) -> None:
        self._first = self._first or (time.monotonic(), work)
        self.update(work)

    @property
    def format_dict(self) -> Any:
        shown, left = super().format_dict, ""
        if self._first is not None and (done := self.n - self._first[1]) >= _KNOWN * self.total:
            seconds = (time.monotonic() - self._first[0]) * (self.total - self.n) / done
            left = f", {self.format_interval(seconds)} left"
        return shown | {"left": left}
