"""Sizes past which a request is refused at once, instead of exhausting the machine."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayes_psmi.messages import Message, refusal

LIMITS = {
    "rows": 20_000_000,
    "design columns": 2_000,
    "levels": 500,
    "imputations": 100_000,
    "coefficients": 5_000,
}
_PROCESS, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_ULIMITS = {"ulimit -v": ("RLIMIT_AS", "VmSize"), "ulimit -d": ("RLIMIT_DATA", "VmData")}
"""A shell's limits on memory: the name of each, and of what Linux counts against it."""


def check_limit(kind: str, count: int, subject: str | Message, remedy: str) -> None:
    """Refuse ``count`` things of a ``kind`` listed in ``LIMITS`` when they are too many."""
    if count > LIMITS[kind]:
        said = {"subject": subject, "kind": kind, "most": LIMITS[kind], "remedy": remedy}
        template = "{subject} has {n:count} {kind}; the limit is {most:number|,}. {remedy}"
        raise refusal(template, n=count, **said)


def total_memory() -> int:
    """The most bytes that this process may have: the machine's, its job's or its own limit."""
    return min([_physical_memory(), *_group_limits(), *_ulimits().values()])


def check_memory(numbers: int, subject: str | Message, remedy: str | Message) -> None:
    """Refuse to hold more 8-byte numbers than fit in memory."""
    needed, available = 8 * numbers, total_memory()
    holder = "this job or container has" if available in _group_limits() else "this machine has"
    for name, left in left_by_ulimits().items():
        if left <= available:
            available, holder = left, f"the limit set by {name} leaves"
    if needed > available:
        digits = 1 if min(available, needed - available) >= 1e8 else 3
        raise refusal(
            "{subject} would need {gb[0]:number} GB of memory, and {holder} {gb[1]:number} GB. "
            "{remedy}",
            subject=subject,
            gb=[f"{size / 1e9:,.{digits}f}" for size in (needed, available)],
            holder=holder,
            remedy=remedy,
        )


def left_by_ulimits() -> dict[str, int]:
    """Bytes under each limit that is set. The libraries alone take much of such a limit."""
    return {name: max(most - _in_use(_ULIMITS[name][1]), 0) for name, most in _ulimits().items()}


def _physical_memory() -> int:
    """64 GB where the system does not say."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 64 * 10**9


@cache
def _group_limits() -> list[int]:
    """Those of Linux's control groups, by which Docker, Slurm and systemd limit memory."""
    limits = []
    for file in _group_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits


def _group_files() -> Iterator[Path]:
    """For the process's own group and all above it, in versions 2 and 1 of control groups."""
    for controllers, group in re.findall(r"^\d+:(.*?):/(.*)", _about_process("cgroup"), re.M):
        for folder in (Path(group), *Path(group).parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _ulimits() -> dict[str, int]:
    if sys.platform == "win32":
        return {}
    import resource

    soft = {name: resource.getrlimit(getattr(resource, x))[0] for name, (x, _) in _ULIMITS.items()}
    return {name: limit for name, limit in soft.items() if limit != resource.RLIM_INFINITY}


def _in_use(counter: str) -> int:
    found = re.search(rf"^{counter}:\s*(\d+) kB", _about_process("status"), re.M)
    return 1024 * int(found[1]) if found else 0


def _about_process(name: str) -> str:
    try:
        return (_PROCESS / name).read_text(errors="replace")
    except OSError:
        return ""
