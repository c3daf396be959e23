import sys
from functools import partial

import numpy as np
import pytest

from bayes_psmi.messages import InputError
from bayes_psmi.runtime import limits
from bayes_psmi.runtime.workers import run_jobs


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("flag", "name"), [("-v", "RLIMIT_AS"), ("-d", "RLIMIT_DATA")])
def test_the_check_agrees_with_what_a_ulimit_allows(flag, name):
    import resource

    import psutil

    kind, used = getattr(resource, name), psutil.Process().memory_info()
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, ((used.vms if flag == "-v" else used.data) + 4 * 10**8, before[1]))
    try:
        limits.check_memory(40_000_000, "It", "")
        np.empty(40_000_000)
        with pytest.raises(InputError, match=f"0.480 GB .* ulimit {flag} leaves 0.[34]"):
            limits.check_memory(60_000_000, "It", "")
        with pytest.raises(MemoryError):
            np.empty(60_000_000)
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 10**8}),
        ("0::/job/step", {"job/memory.max": 10**8, "job/step/memory.max": "max"}),
        ("4:memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 10**8}),
        ("4:cpu,memory:/docker/unseen", {"memory/memory.limit_in_bytes": 10**8}),
    ],
)
def test_a_control_group_limits_memory(tmp_path, monkeypatch, membership, files):
    for name, content in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(limits, "_group_limits", limits._group_limits.__wrapped__)
    with pytest.raises(InputError, match=r"8\.0 GB of memory, and this job or container has 0\.1"):
        limits.check_memory(10**9, "It", "")


def test_workers_are_not_handed_data_in_files():
    assert set(run_jobs([partial(type, np.zeros(10**6))] * 2, 2, None)) == {np.ndarray}
