"""The graph of the background: a few tasks read a bounded sample, and one fits each channel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.computed import source_of
from densescale_xr.pipeline.feed import Feed, Job
from densescale_xr.pipeline.grid import Grid, as_float
from densescale_xr.pipeline.layer import GridLayer, Index, stack_layer
from densescale_xr.pipeline.shared import shared
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.spectral.constants import FLOOR_SHARE
from densescale_xr.spectral.layout import engine_axes, engine_window
from densescale_xr.spectral.method import WaveMethod
from densescale_xr.spectral.sampling import TERMS, sample_windows
from densescale_xr.spectral.sector import SPILL

Picks = tuple[range, ...]  # the indices along each axis of the input

_CHANNELS_A_TASK, _SAMPLES_A_TASK = 32, 1 << 21  # of signals, at most
_READ_BYTES, _MEASURED_BYTES = 16, 24  # a sample as read and joined; and while Q is taken of it
_FRAMES, _ROWS = 4, 256  # sampled, of those that share a background
_NEIGHBOURS, _NEIGHBOUR_SAMPLES = 64, 4096  # compared, of the rows that a cell averages
_SLAB_SAMPLES = 1 << 22


def _bounds(picks: Picks) -> Window:
    return tuple(slice(pick.start, pick[-1] + 1) for pick in picks)


def _picked(picks: Picks, t: int | None, source: Source) -> NDArray[Any]:
    """Read a slab of frames at a time, since a source takes no steps."""
    window, steps = list(_bounds(picks)), tuple(slice(None, None, pick.step) for pick in picks)
    if t is None:
        return source.read(tuple(window))[steps].copy()
    frame = math.prod(part.stop - part.start for axis, part in enumerate(window) if axis != t)
    length, slabs = max(1, _SLAB_SAMPLES // frame) if picks[t].step == 1 else 1, []
    for first in picks[t][::length]:
        window[t] = slice(first, min(first + length, picks[t].stop))
        slabs.append(source.read(tuple(window))[steps].copy())
    return np.concatenate(slabs, t)


def _joined(grid: Grid, arrays: Sequence[Any]) -> NDArray[Any]:
    """Samples of the input as (channel, row, outer, y, x)."""
    others = [axis for axis in grid.rows if axis not in grid.own]
    order = [*grid.own, *others, *(axis for axis in engine_axes(grid) if axis is not None)]
    shape = [math.prod(arrays[0].shape[axis] for axis in grid.own), -1]
    shape += [1 if axis is None else arrays[0].shape[axis] for axis in engine_axes(grid)]
    return as_float(np.concatenate([array.transpose(order).reshape(shape) for array in arrays], 1))


def _video_samples(method: WaveMethod, grid: Grid, picks: Picks, source: Source) -> list[Any]:
    from densescale_xr.spectral.run import sample_video

    window = _bounds(picks)
    read, coded = partial(grid.read, source, window), grid.coded(source, window)
    return sample_video(method, engine_window(grid, window), read, coded)


def _decode_ahead(source: Source) -> None:
    """For the sample and the blocks, on a thread that would otherwise wait for the background."""
    with suppress(InputError):  # a task that needs a damaged frame will say so
        for frame in range(source.shape[0]):
            source.codes(frame, slice(0, 1), slice(0, 1))


def _term_shape(method: WaveMethod) -> Index:
    return len(TERMS), *(len(axis.ladder) for axis in reversed(method.axes))


def _fit(
    method: WaveMethod, grid: Grid, picks: Picks, taken: list[Any], neighbours: list[Any], *_: None
) -> NDArray[Any]:
    """`taken` holds what was read of each window; of a video, each channel's sample of Q."""
    from densescale_xr.spectral import background, run

    shape = [len(picks[axis]) for axis in grid.own]
    wide = background.widened(method, [len(span) for span in engine_window(grid, _bounds(picks))])
    if method.outer:
        order = [*grid.own, *(axis for axis in grid.rows if axis not in grid.own)]
        numbers = np.arange(len(taken[0])).reshape([len(picks[axis]) for axis in grid.rows])
        numbers = numbers.transpose([grid.rows.index(axis) for axis in order]).reshape(
            math.prod(shape), -1
        )
        samples = ([window[n] for window in taken for n in own] for own in numbers)
    else:
        samples = ([run.sample_rows(method, rows)] for rows in _joined(grid, taken))
    fits = []
    for channel in samples:
        fits.append(background.fit(method, wide, channel))
        if method.inner.sector:  # its sample lacks the waves outside it, which edges spill into it
            variance = np.median([sample.variance for sample in channel])
            floor = fits[-1][TERMS.index("floor")]
            np.maximum(floor, FLOOR_SHARE * SPILL * 2 * variance, out=floor)
    terms = np.array(fits)
    if neighbours:
        rows = _joined(grid, neighbours)[0]
        rows = rows.reshape(len(rows), *(size for size in rows.shape[1:] if size > 1))
        terms[:, TERMS.index("independence")] = background.independence(rows)
    return terms.reshape(*shape, *_term_shape(method))


def _evenly(size: int, most: int) -> range:
    step = math.ceil(size / most)
    return range((size - 1) % step // 2, size, step)


def _middle(size: int, length: int) -> range:
    return range(size)[max(size - length, 0) // 2 :][:length]


def _windows(method: WaveMethod, grid: Grid, own: Sequence[range]) -> list[Picks]:
    sizes = [span.size for span in grid.spans]
    picks = dict(zip(grid.own, own, strict=True))
    common = [axis for axis in grid.rows if axis not in grid.own]
    for axis in common:
        most = round((_FRAMES if method.space else _ROWS) ** (1 / len(common)))
        picks[axis] = range(sizes[axis]) if method.outer else _evenly(sizes[axis], most)
    analysed = [1 if axis is None else sizes[axis] for axis in engine_axes(grid)]
    windows = (
        picks | dict(zip(engine_axes(grid), w, strict=True))
        for w in sample_windows(method, analysed, grid.frame_size)
    )  # type: ignore[operator]
    return [tuple(window[axis] for axis in range(len(sizes))) for window in windows]


def _samples_of_a_channel(method: WaveMethod, grid: Grid) -> list[int]:
    """In each window."""
    windows = _windows(method, grid, [range(1)] * len(grid.own))
    return [math.prod(map(len, picks)) for picks in windows]


def _channels_a_task(method: WaveMethod, grid: Grid) -> int:
    fitting = _SAMPLES_A_TASK // sum(_samples_of_a_channel(method, grid))
    return 1 if method.space else min(max(fitting, 1), _CHANNELS_A_TASK)


def sampling_memory(method: WaveMethod, grid: Grid) -> float:
    """The projected peak of the tasks that sample and fit the background, in bytes."""
    counts = _samples_of_a_channel(method, grid)
    if method.outer:  # a window is shrunk as it is read, and each has a task of its own
        return counts[0] * _MEASURED_BYTES / math.prod(r.base for r in method.rulers if r)
    channels = min(_channels_a_task(method, grid), grid.shape[grid.own[-1]] if grid.own else 1)
    return sum(counts) * (channels * _READ_BYTES + _MEASURED_BYTES)


def _neighbours(grid: Grid) -> list[Picks]:
    """Some adjacent rows of a cell in the middle of the input, if cells average rows."""
    pooled = [axis for axis in grid.rows if grid.spans[axis].cell > 1]
    if not pooled:
        return []
    analysed = [axis for axis in engine_axes(grid) if axis is not None]
    lengths = dict.fromkeys(analysed, min(round(_NEIGHBOUR_SAMPLES ** (1 / len(analysed))), 256))
    lengths |= {
        axis: min(grid.spans[axis].cell, round(_NEIGHBOURS ** (1 / len(pooled)))) for axis in pooled
    }
    return [tuple(_middle(span.size, lengths.get(axis, 1)) for axis, span in enumerate(grid.spans))]


@dataclass(frozen=True)
class _Table:
    """Makes tasks that exist already."""

    tasks: dict[Index, Task]
    source: Source | None

    def __call__(self, key: Any, index: Index) -> Task:
        return self.tasks[index]


def build_background(method: WaveMethod, grid: Grid, data: da.Array, token: str) -> da.Array:
    """The shared array (*own, term, *levels). No region or chunking changes it."""
    own = [grid.spans[axis].outputs for axis in grid.own]
    steps = [_channels_a_task(method, grid) if axis == grid.own[-1] else 1 for axis in grid.own]
    groups = [
        [span[n : n + step] for n in range(0, len(span), step)]
        for span, step in zip(own, steps, strict=True)
    ]
    name, feed = f"background-{token}", Feed.of(data, source_of(data))
    readings: dict[Index, Task] = {}
    fits: dict[Index, Task] = {}

    def reading(job: Job, window: Window) -> TaskRef:
        key = (f"sample_{name}", len(readings))
        readings[key[1:]] = feed.task(key, job, window)
        return TaskRef(key)

    def read(picks: Picks, measured: bool) -> TaskRef:
        job = (
            partial(_video_samples, method, grid, picks)
            if measured
            else partial(_picked, picks, grid.time)
        )
        return reading(job, _bounds(picks))

    neighbours, ahead = List(*(read(picks, False) for picks in _neighbours(grid))), []
    if method.outer and feed.source and feed.source.keeps_frames:
        ahead.append(reading(_decode_ahead, tuple(slice(0, size) for size in grid.shape)))
    for index in product(*(range(len(along)) for along in groups)):
        windows = _windows(method, grid, [along[i] for along, i in zip(groups, index, strict=True)])
        taken = List(*(read(picks, bool(method.outer)) for picks in windows))
        index += (0,) * len(_term_shape(method))
        fits[index] = Task(
            (name, *index), partial(_fit, method, grid, windows[0]), taken, neighbours, *ahead
        )
    layer = GridLayer(f"sample_{name}", (len(readings),), _Table(readings, feed.source))
    graph = stack_layer(layer, [] if feed.source else [data])
    sample = da.Array(graph, layer.name, ((1,) * len(readings),), object)
    chunks = [tuple(map(len, along)) for along in groups] + [(n,) for n in _term_shape(method)]
    layer = GridLayer(name, tuple(map(len, chunks)), _Table(fits, None))
    return shared(da.Array(stack_layer(layer, [sample]), name, tuple(chunks), float))
