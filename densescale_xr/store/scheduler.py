"""The runner that suits dask's current scheduler."""

from __future__ import annotations

import sys

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.local import get_sync

from densescale_xr.store.running import Runner, SerialRunner, ThreadRunner


def current_runner() -> Runner:
    # get_scheduler imports distributed, which is slow, and without it there is no Client.
    configured = "distributed" in sys.modules or dask.config.get("scheduler", None)
    get = get_scheduler() if configured else None
    client = getattr(get, "__self__", None)
    if hasattr(client, "nthreads"):
        from densescale_xr.store.on_cluster import ClusterRunner

        return ClusterRunner(client)
    if get in (None, dask.threaded.get) and dask.config.get("pool", None) is None:
        return ThreadRunner()
    if get is get_sync:
        return SerialRunner(get)
    return Runner(get or dask.threaded.get)


def local_runner() -> Runner:
    """The runner for maps that are in this process's memory, and not worth sending anywhere."""
    runner = current_runner()
    return runner if runner.get is get_sync else ThreadRunner()
