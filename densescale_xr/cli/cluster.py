"""Start a local cluster, or join one, for the length of a run."""

from __future__ import annotations

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from multiprocessing import resource_tracker

import dask
from distributed import Client, LocalCluster
from distributed.comm import get_address_host_port

from densescale_xr.cli.console import say
from densescale_xr.errors import OptionError
from densescale_xr.pipeline.resources import await_first_worker

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
# The workers use every core, so dask's monitoring takes processor time from them.
_LESS_MONITORING = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}


def _silence_dask() -> None:
    """Hide dask's log. The command itself says in one line why a run ended."""
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def _shielding_children() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but only this process should act on it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # now, since starting it later would unblock SIGINT
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def local_cluster(workers: int, memory_limit: int, quiet: bool) -> Iterator[None]:
    # Tasks keep no results, so spilling frees nothing, and a paused worker would never resume.
    limits = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")}
    # dask makes malloc give freed memory back at once, and fetching it again is slow.
    malloc = {"MALLOC_TRIM_THRESHOLD_": 1 << 26, "MALLOC_MMAP_THRESHOLD_": 1 << 25}
    environment = "distributed.nanny.pre-spawn-environ"
    _silence_dask()
    settings = limits | _LESS_MONITORING | {environment: dask.config.get(environment) | malloc}
    with dask.config.set(settings):
        with _shielding_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
            )
        try:
            if find_spec("bokeh") and not quiet:
                say(f"dashboard: {cluster.dashboard_link}")
            with Client(cluster) as client:
                client.forward_logging("densescale_xr", logging.WARNING)
                yield
        finally:
            with suppress(TimeoutError):  # a busy worker is killed rather than waited for
                cluster.close()


@contextmanager
def joined_cluster(address: str) -> Iterator[int]:
    """Yields the most threads that any of its workers has."""
    _silence_dask()
    try:
        # Check the address first: a Client that fails on it would remain dask's default.
        get_address_host_port(address)
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as cause:
        raise OptionError(
            f"cannot reach a scheduler at {address} ({cause}); "
            "give the address that `dask scheduler` printed"
        ) from None
    with client:
        client.forward_logging("densescale_xr", logging.WARNING)
        await_first_worker(client)  # the plan depends on their memory
        yield max(client.nthreads().values(), default=1)
