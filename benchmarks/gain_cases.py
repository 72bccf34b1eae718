"""Times the cases named on its input, for `benchmarks.gain`, with whichever version is imported.

So it uses the public interface alone. The inputs lie in the working folder.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import dask
import numpy as np

import densescale_xr as dsx

BLOCK = {"t": 256, "y": 135, "x": 480}  # as planned for a million frames on workers of 2 GB
PLACES = cycle(range(4, 38, 7))  # blocks with a full run-up, out of each other's reach


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def store(maps: Any) -> None:
    with TemporaryDirectory(dir=".") as folder:
        dsx.write(maps, folder)


def file_to_store(**options: Any) -> float:
    corner = dsx.read("busy.mp4")[:8, :8, :8].compute()
    store(dsx.dense_scales(corner, chunks={"t": 4}, **options))  # loads the kernels
    return seconds(lambda: store(dsx.dense_scales(dsx.read("busy.mp4"), **options)))


def in_memory(name: str) -> float:
    data = np.load(name)
    return median([seconds(lambda: dsx.dense_scales(data).compute()) for _ in range(6)][1:])


def run_up() -> dict[str, float]:
    """On one core: a block that has no run-up and feeds none; one far from any other; and the
    one after that."""
    video, half = dsx.read("long.mp4"), {"y": slice(BLOCK["y"])}
    first = dsx.dense_scales(video, chunks=BLOCK, region={"t": slice(BLOCK["t"])}).isel(half)
    maps = dsx.dense_scales(video, chunks=BLOCK).isel(half)
    lone = next(PLACES)

    def block(maps: Any, number: int) -> float:
        own = maps.isel(t=slice(number * BLOCK["t"], (number + 1) * BLOCK["t"]))
        with dask.config.set(scheduler="sync"):
            return seconds(partial(store, own))

    return {
        "first": block(first, 0),
        "alone": block(maps, lone),
        "following": block(maps, lone + 1),
    }


CASES: dict[str, Callable[[], Any]] = {
    "video": file_to_store,
    "smoothed": partial(file_to_store, post_smoothing_s=1),
    "image": partial(in_memory, "image.npy"),
    "signal": partial(in_memory, "signal.npy"),
    "run-up": run_up,
}

if __name__ == "__main__":
    with dask.config.set(num_workers=2):
        for line in sys.stdin:
            print(json.dumps(CASES[line.strip()]()), flush=True)
