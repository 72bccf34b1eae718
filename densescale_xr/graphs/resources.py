"""How many tasks run at once, and how much memory each may use."""

from __future__ import annotations

import sys
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT

# A dask worker pauses at 80 % of its limit, and the libraries take their share first.
_USABLE, _LIBRARIES = 0.75, 350e6


def task_budget(limit: float, threads: int = 1) -> int:
    """For each of the threads of a process with this memory limit."""
    return int(max(_USABLE * limit - _LIBRARIES, limit / 10) / threads)


def _cluster_workers() -> list[dict[str, Any]]:
    if "distributed" not in sys.modules:  # then there is no Client, and no need to import it
        return []
    try:
        client = sys.modules["distributed"].default_client()
    except ValueError:
        return []
    return list(client.scheduler_info(n_workers=-1)["workers"].values())


def local_threads() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def available() -> tuple[int, int]:
    """The task slots of the current scheduler, and the bytes for each task."""
    machine = psutil.virtual_memory().total
    if workers := _cluster_workers():
        budgets = (task_budget(w["memory_limit"] or machine, w["nthreads"]) for w in workers)
        return sum(worker["nthreads"] for worker in workers), min(budgets)
    threads = local_threads()
    return threads, task_budget(machine, threads)
