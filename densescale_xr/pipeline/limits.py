"""The memory and the cores that this job may use, which may be less than the machine has.

`distributed` knows some of these limits, but is slow to import and reads only the root of the
control groups, whereas a batch system puts each job in a group further down.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath

import psutil
from dask.system import cpu_count

OWN_GROUPS, GROUPS = "/proc/self/cgroup", "/sys/fs/cgroup"
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes", "memory.soft_limit_in_bytes")
# Addresses that are reserved but not filled: by the compiler, and by each thread's heap and stack.
_UNFILLED_BYTES, _UNFILLED_BY_THREAD = 200e6, 75e6


def _text(path: str) -> str:
    with suppress(OSError), open(path) as file:  # noqa: PTH123  (as dask reads them)
        return file.read()
    return ""


def _numbers(text: str) -> list[int]:
    """No limit is written as `max`, -1 or 0."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


def _group_folders(controller: str) -> Iterator[str]:
    """The folders of this process's control group and of all above it, in versions 1 and 2."""
    groups = {"": "/", controller: "/"}
    for line in _text(OWN_GROUPS).splitlines():
        names, _, group = line.partition(":")[2].partition(":")
        if not names or controller in names.split(","):
            groups[names] = group
    for names, group in groups.items():
        own = PurePosixPath(group.lstrip("/"))
        yield from (str(PurePosixPath(GROUPS, names, folder)) for folder in (own, *own.parents))


def _slurm(name: str) -> list[int]:
    return _numbers(os.environ.get(f"SLURM_{name}", ""))


def cores() -> int:
    counts = [cpu_count(), *(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))]
    for folder in _group_folders("cpu"):
        first = f"{_text(f'{folder}/cpu.cfs_quota_us')} {_text(f'{folder}/cpu.cfs_period_us')}"
        quotas = map(_numbers, (first, _text(f"{folder}/cpu.max")))
        counts += [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]
    return min(counts)


def _job_limits() -> Iterator[int]:
    yield psutil.virtual_memory().total
    for folder in _group_folders("memory"):
        for name in _MEMORY_FILES:
            yield from _numbers(_text(f"{folder}/{name}"))
    # A site need not enforce what it granted.
    by_core = [each * count for each in _slurm("MEM_PER_CPU") for count in _slurm("CPUS_ON_NODE")]
    yield from (2**20 * megabytes for megabytes in _slurm("MEM_PER_NODE") or by_core)


def _process_limits(threads: int) -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    if (resident := resource.getrlimit(resource.RLIMIT_RSS)[0]) > 0:  # ulimit -m
        yield resident
    if (data := resource.getrlimit(resource.RLIMIT_DATA)[0]) > 0:  # ulimit -d
        yield data
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:  # ulimit -v
        now = psutil.Process().memory_info()
        unfilled = now.vms - now.rss + _UNFILLED_BYTES + threads * _UNFILLED_BY_THREAD
        yield int(max(addresses - unfilled, addresses / 4))


def memory_limit(processes: int = 1, threads: int = 1) -> int:
    """The bytes for each of so many processes of this job."""
    return min([min(_job_limits()) // processes, *_process_limits(threads)])
