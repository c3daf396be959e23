"""The progress bar of an analysis."""

import mmap
import sys
import time
from typing import Any

from tqdm import tqdm

_KNOWN = 0.1
"""The share of the work that must be done before the time left is worth stating."""
_FIRST_GAP = 10
"""Seconds between the first two lines in a file."""
_open_bars: list["ProgressBar"] = []


class ProgressBar(tqdm):
    """Judges the time left by the pace since the first step, and not by the slow start.

    Its ``total`` may be raised at any time. A file or a pipe gets a plain line at the start, one
    whenever the time taken has doubled, and one at the end.
    """

    def __init__(self, description: str, total: float, *, visible: bool, delay: float = 0) -> None:
        in_notebook = "ipykernel" in sys.modules
        self._first: tuple[float, float] | None = None
        self._is_live = in_notebook or bool(sys.stderr and sys.stderr.isatty())
        self._started, self._next_line = time.monotonic(), 0.0
        self._has_explained = mmap.mmap(-1, 1)  # Forked workers share it.
        picture = "{percentage:3.0f}% |{bar}|" if self._is_live else "{percentage:.0f}% after"
        super().__init__(
            total=total,
            desc=description,
            bar_format="{desc} " + picture + " {elapsed}{left}",
            file=sys.stdout if in_notebook else sys.stderr,
            mininterval=0.2 if self._is_live and not in_notebook else 1.0,
            miniters=0,
            ncols=60,
            position=None if self._is_live else 0,
            leave=False,
            delay=delay,
            disable=not visible,
        )

    def __enter__(self) -> "ProgressBar":
        if not self.disable:
            _open_bars.append(self)
        return self

    def __exit__(self, *exception: Any) -> None:
        _open_bars[:] = [bar for bar in _open_bars if bar is not self]
        super().__exit__(*exception)

    def explain(self, text: str) -> None:
        """On a line of its own. Only the first is written."""
        if self._has_explained[0]:
            return
        self._has_explained[0] = 1
        if is_drawn := self._is_live and not self.delay:
            self.clear()
        print(text, file=self.fp, flush=True)
        if is_drawn:
            self.refresh()

    def display(self, msg: str | None = None, pos: int | None = None) -> Any:
        """tqdm calls this for each frame, and with an empty ``msg`` to clear the last."""
        if self._is_live:
            return super().display(msg, pos)
        seconds = time.monotonic() - self._started
        if msg is None and seconds >= self._next_line:
            self._next_line = max(2 * seconds, _FIRST_GAP)
            print(self, file=self.fp, flush=True)
        elif msg is not None and self._next_line:
            ended = f"{self.desc} ended after {self.format_interval(seconds)}"
            print(ended, file=self.fp, flush=True)
        return False

    def advance(self, work: float = 1) -> None:
        self._first = self._first or (time.monotonic(), work)
        self.update(work)

    @property
    def format_dict(self) -> Any:
        shown, left = super().format_dict, ""
        total = max(self.total, self.n)
        if self._first is not None and (done := self.n - self._first[1]) >= _KNOWN * total > 0:
            seconds = (time.monotonic() - self._first[0]) * (total - self.n) / done
            left = f", {self.format_interval(seconds)} left" * (total > self.n)
        return shown | {"left": left, "total": total}


def explain_wait(text: str) -> None:
    """Says why the progress has halted, if any is being shown."""
    for bar in _open_bars[:1]:
        bar.explain(text)
