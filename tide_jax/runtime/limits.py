"""What this process may use: cores, memory and open files."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
_SPARE_FILES = 64


def usable_cores(cgroup: Path = _CGROUP) -> int:
    """Count the cores that this process's affinity and its container's quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            quota, period = map(int, " ".join((cgroup / f).read_text() for f in files).split())
            if quota > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def usable_memory(cgroup: Path = _CGROUP) -> int:
    """Return the bytes that this process could hold in all, by the machine and its container."""
    machine, held = psutil.virtual_memory(), psutil.Process().memory_info().rss
    # macOS makes room by compressing, and by adding swap.
    free = machine.total if sys.platform == "darwin" else machine.available + held
    limits = [free + psutil.swap_memory().free]
    for folder in _own_groups(cgroup):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
                limits.append(int((folder / name).read_text()))
    return min(limits)


def _own_groups(cgroup: Path) -> Iterator[Path]:
    """A container's limit is at the root, and that of a Slurm job further down."""
    yield from (cgroup, cgroup / "memory")
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            if controller in ("", "memory"):
                own = Path(path.lstrip("/"))
                yield from (cgroup / controller / x for x in (own, *own.parents))


def file_limits() -> tuple[float, float]:
    """Return how many files may be open now, and how far the process may raise that."""
    if sys.platform == "win32":
        return math.inf, math.inf
    import resource

    soft, hard = (math.inf if x < 0 else x for x in resource.getrlimit(resource.RLIMIT_NOFILE))
    return soft, hard


@contextlib.contextmanager
def room_for_files(wanted: int) -> Iterator[int]:
    """Raise the limit on open files for a block, if need be. Yield how many of `wanted` fit."""
    soft, hard = file_limits()
    used = _SPARE_FILES + psutil.Process().num_fds() if soft < math.inf else 0
    if used + wanted <= soft:
        yield wanted
        return
    import resource

    before, raised = resource.getrlimit(resource.RLIMIT_NOFILE), int(min(used + wanted, hard))
    resource.setrlimit(resource.RLIMIT_NOFILE, (raised, before[1]))
    try:
        yield max(raised - used, 0)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
