"""Show how far a run has come: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def tracking(saved: int, total: int, *, visible: bool) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with the number of replicates just finished, and just failed."""
    console = Console(stderr=True, quiet=not visible, highlight=False)
    live = visible and (console.is_terminal or console.is_jupyter)
    done, failed = saved, 0
    started = printed = time.monotonic()

    def status() -> str:
        text = f"{done:,} of {total:,} replicates" + (f", {failed:,} failed" if failed else "")
        if saved < done < total:
            left = (time.monotonic() - started) * (total - done) / (done - saved)
            text += f", about {timedelta(seconds=round(left))} left"
        return text

    def advance(finished: int, failures: int) -> None:
        nonlocal done, failed, printed
        done, failed = done + finished, failed + failures
        bar.update(task, completed=done, description=status())
        if not live and (done == total or time.monotonic() - printed > _SECONDS_BETWEEN_LINES):
            console.print(status())
            printed = time.monotonic()

    if saved:
        console.print(f"Continuing: {saved:,} of {total:,} replicates are already saved.")
    bar = Progress(BarColumn(), "{task.description}", console=console, disable=not live)
    task = bar.add_task(status(), total=total, completed=saved)
    with bar:
        yield advance
