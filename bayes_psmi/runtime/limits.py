"""Sizes past which a request is refused at once, instead of exhausting the machine."""

import os
from pathlib import Path

from bayes_psmi.messages import Message, refusal

LIMITS = {
    "rows": 20_000_000,
    "design columns": 2_000,
    "levels": 500,
    "imputations": 100_000,
    "coefficients": 5_000,
}


def check_limit(kind: str, count: int, subject: str | Message, remedy: str) -> None:
    """Refuse ``count`` things of a ``kind`` listed in ``LIMITS`` when they are too many."""
    if count > LIMITS[kind]:
        said = {"subject": subject, "kind": kind, "most": LIMITS[kind], "remedy": remedy}
        template = "{subject} has {n:count} {kind}; the limit is {most:number|,}. {remedy}"
        raise refusal(template, n=count, **said)


def total_memory() -> int:
    """Bytes of memory in this machine or container, or 64 GB where the system does not say."""
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 64 * 10**9
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def check_memory(numbers: int, subject: str | Message, remedy: str | Message) -> None:
    """Refuse to hold more 8-byte numbers than fit in memory."""
    needed, available = 8 * numbers, total_memory()
    if needed > available:
        raise refusal(
            "{subject} would need {gb[0]:number|,.1f} GB of memory, and this machine has "
            "{gb[1]:number|,.1f} GB. {remedy}",
            subject=subject,
            gb=(needed / 1e9, available / 1e9),
            remedy=remedy,
        )
