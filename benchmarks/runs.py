"""One timed run, in a process of its own so that its peak memory is its own."""

from __future__ import annotations

import io
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import dask
import numpy as np

import densescale_xr as dsx

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "56a0be8"


class Run(NamedTuple):
    result: Any
    peak: float  # resident bytes of the largest process


def _with_peak(function: Callable[..., Any], args: Any, keywords: Any) -> Run:
    result = function(*args, **keywords)
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    unit = 1 if sys.platform == "darwin" else 1024
    return Run(result, max(usage.ru_maxrss for usage in usages) * unit)


def apart(function: Callable[..., Any], *args: Any, **keywords: Any) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, args, keywords).result()


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _warm_up(path: Path, options: dict[str, Any]) -> None:
    """Load the libraries and the compiled kernels, those of a later block's run-up included."""
    data = dsx.read(path)
    corner = data[(slice(8),) * data.ndim].compute(scheduler="sync")
    maps = dsx.dense_scales(corner, chunks={corner.dims[0]: 4}, **options)
    with TemporaryDirectory() as store:
        dsx.write(maps.compute(scheduler="sync"), store)


def file_to_store(
    path: Path, threads: int = 2, workers: int = 0, region: Any = None, **options: Any
) -> float:
    """From opening the file to a complete store, on threads or on workers of 2 GB each."""
    with ExitStack() as cleanup:
        store = Path(cleanup.enter_context(TemporaryDirectory(dir=path.parent))) / "maps.zarr"
        if workers:
            from distributed import Client

            from densescale_xr.cli.cluster import local_cluster

            cleanup.enter_context(local_cluster(workers, 2 * 10**9, quiet=True))
            Client.current().run(_warm_up, path, options)
        else:
            cleanup.enter_context(dask.config.set(num_workers=threads))
        _warm_up(path, options)
        return seconds(
            lambda: dsx.write(dsx.dense_scales(dsx.read(path), region=region, **options), store)
        )


def in_memory(path: Path, **options: Any) -> float:
    """From an array to computed maps on two threads: the median of five."""
    data = np.load(path)
    with dask.config.set(num_workers=2):
        times = [seconds(lambda: dsx.dense_scales(data, **options).compute()) for _ in range(6)]
    return float(np.median(times[1:]))


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "densescale_xr"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    names = list(heading)
    for row in (names, ["---"] * len(names), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)


def gigabytes(count: float) -> str:
    return f"{count / 1e9:.2f} GB"
