"""Fit the times by which the planner compares plans. Run it on an otherwise idle machine.

A projected time is a sum of counts, each times a constant. So the constants follow from the
processor times of single blocks by least squares. It prints them, and writes nothing.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import av
import dask
import numpy as np
from scipy import optimize

import densescale_xr as dsx
from benchmarks.inputs import Array, Input, mirrored, photographs, voice
from benchmarks.runs import Bench
from densescale_xr.pipeline import job, planning
from densescale_xr.scales import costs as scale_costs
from densescale_xr.spectral import costs as wave_costs

_PRIOR = 0.2  # the weight of today's value, which settles what the blocks cannot tell apart


class Block(NamedTuple):
    call: Callable[..., Any]
    data: Array
    options: dict[str, Any]

    def maps(self) -> Any:
        data = dsx.read(self.data)
        return self.call(data, chunks=dict.fromkeys(data.dims, -1), memory="20GB", **self.options)

    def seconds(self) -> float:
        """Without the background, which is no part of a block."""
        maps = self.maps()
        return _least_time(maps.compute) - _least_time(maps.coords.to_dataset().compute)

    def projected(self) -> float:
        """In seconds, by the constants as they stand."""
        with patch.object(job, "plan_blocks", wraps=planning.plan_blocks) as planned:
            self.maps()
        analysis = planned.call_args.args[0]
        sizes = [np.float64(size) for size in analysis.grid.output_shape]
        return float(np.max(analysis.cost(sizes).time)) * analysis.parts / 1e9


def _least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _codec_time(path: Path) -> float:
    """For a pixel, on one thread."""
    with av.open(path) as video:
        video.streams.video[0].thread_count, start = 1, time.process_time()
        pixels = sum(frame.width * frame.height for frame in video.decode(video=0))
    return (time.process_time() - start) / pixels


def _wave_blocks(film: Array) -> Iterator[Block]:
    block, sound = partial(Block, dsx.waves), voice(min(film.size // 16, 1 << 20)).astype("f4")
    for periods in ((4, 32), (8, 256), (27, 213), (100, 800)):
        for more in ({}, {"harmonics": "apart"}, {"pool": "t=2048"}, {"phase": True}):
            yield block(sound, {"periods": periods} | more)
        yield block(sound[: len(sound) // 16], {"periods": periods})
    image = mirrored(photographs(), (3 * film.shape[1],) * 2).astype("f4")
    for wavelengths in ((4, 32), (8, 64), (20, 80)):
        for more in ({}, {"pool": "y=16,x=16"}, {"phase": True}):
            yield block(image, {"wavelengths": wavelengths} | more)
    for wavelengths in ((8, 32), (16, 64), (32, 96)):
        for pool in (None, "t=32,y=8,x=8", "t=-1,y=16,x=16"):
            frames = film if pool else film[: len(film) // 2]
            yield block(frames, {"wavelengths": wavelengths, "periods": (6, 24), "pool": pool})


def _pooled_blocks(film: Array) -> Iterator[Block]:
    for pool in ("t=32,y=8,x=8", "t=64,y=32,x=32", "t=16,y=4,x=4"):
        for more in ({}, {"sigma_s": "4:32:7"}, {"sigma_s": "1:4:5"}, {"sigma_t": "1:4:3"}):
            yield Block(dsx.dense_scales, film, {"pool": pool} | more)


def _fitted(counts: Array, seconds: Array, today: Array) -> Array:
    """With the least error in the logarithm. `counts` is (block, constant)."""

    def misses(logs: Array) -> Array:
        return np.r_[np.log(counts @ (today * np.exp(logs)) / seconds), _PRIOR * logs]

    return today * np.exp(optimize.least_squares(misses, np.zeros(len(today))).x)


def refit(module: ModuleType, name: str, blocks: list[Block]) -> None:
    """Of the named tuple of times in this module."""
    times = getattr(module, name)

    def projected(values: Array) -> Array:
        with patch.object(module, name, times._make(values)):
            return np.array([block.projected() for block in blocks])

    today, fixed = np.array(times, float), projected(np.zeros(len(times)))
    counts = np.array([projected(own) - fixed for own in np.eye(len(times))]).T
    seconds = np.array([block.seconds() for block in blocks])
    rest, numbers = np.maximum(seconds - fixed, seconds / 4), np.arange(len(blocks))
    unseen = [counts[n] @ _fitted(counts[numbers != n], rest[numbers != n], today) for n in numbers]
    print(
        f"{module.__name__}.{name}:",
        times._make(float(f"{t:.2g}") for t in _fitted(counts, rest, today)),
    )
    for label, own in (("as they stand", counts @ today), ("fitted without the block", unseen)):
        ratios = np.quantile((own + fixed) / seconds, [0, 0.1, 0.5, 0.9, 1]).round(2)
        print(f"  projected over measured, {label} (least, 10, 50, 90 %, most):", *ratios)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.planner", description=__doc__)
    Bench.add_flags(parser)
    bench = Bench.of(parser.parse_args(argv))
    with dask.config.set(scheduler="sync"):
        film = dsx.read(bench.path(Input("film", (128, 270, 480))))
        large = bench.path(Input("film", (256, 1080, 1920)))
        print(f"a video's codec: {_codec_time(large) * 1e9:.1f} ns a pixel")
        refit(wave_costs, "TIMES", list(_wave_blocks(film.values)))
        refit(scale_costs, "LATTICE_TIMES", list(_pooled_blocks(film.values)))


if __name__ == "__main__":
    main()
