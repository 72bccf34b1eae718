"""Choosing block sizes: the plan that finishes first among those that fit in memory."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.utils import format_bytes

from densescale_xr.errors import OptionError
from densescale_xr.pipeline.analysis import Analysis, Cost
from densescale_xr.pipeline.computed import source_of
from densescale_xr.pipeline.subject import Subject

_WORTH_MORE_MEMORY = 1.6  # the gain in speed for which a task may exceed what is comfortable
_TASK_OVERHEAD = 3e6  # nanoseconds
# For each sample of a frame. `python -m benchmarks.planner` measures the time of a video's codec.
_DECODER_BYTES, _READING_TIME, _CODEC_TIME = 24, 2.0, 9.0


class TaskTooLargeError(OptionError):
    """No block fits in the memory of one task."""


@dataclass(frozen=True)
class Plan:
    """How a job is cut into blocks, each of which is one heavy task."""

    sizes: dict[Hashable, int]  # of the output
    chunks: dict[Hashable, int]
    blocks: int
    task_memory: int  # projected peak of one task, in bytes
    redundancy: float  # projected work over that of a single block
    parts: int = 1  # the heavy tasks of each block, where a pooled cell is too long for one


def _task_cost(analysis: Analysis, subject: Subject, sizes: list[Any]) -> Cost:
    """The analysis's cost of one task, plus that of starting it and of reading its input."""
    data, grid, (memory, time) = subject.array, analysis.grid, analysis.cost(sizes)
    windows = [n + sum(h) for n, h in zip(analysis.covered(sizes), analysis.halos, strict=True)]
    source = source_of(data)
    held: Any = source.held_bytes if source else 0
    if source is None and not subject.resident:  # it is handed whole chunks
        held = data.dtype.itemsize
        for window, chunk, length in zip(windows, data.chunksize, grid.shape, strict=True):
            held = held * np.minimum((np.ceil((window - 1) / chunk) + 1) * chunk, length)
    elif source is not None and grid.time is not None:  # files hold whole frames
        frames = grid.shape[grid.time]
        frame = math.prod(grid.shape) // frames
        held += min(frame, 1 << 24) * _DECODER_BYTES
        each = _CODEC_TIME if source.coded and not source.keeps_frames else _READING_TIME
        time = time + np.minimum(windows[grid.time], frames) * frame * each
    return Cost(memory + held, time + _TASK_OVERHEAD)


def _even_sizes(length: int, steps: int) -> list[int]:
    """Block sizes that cut `length` into nearly equal parts, largest first."""
    counts = {*range(1, min(length, steps // 4) + 1)}
    counts |= {-(-length // round(size)) for size in np.geomspace(1, length, steps)}
    counts |= {-(-length // (1 << bit)) for bit in range(length.bit_length())}
    return sorted({-(-length // count) for count in counts}, reverse=True)


def _candidates(analysis: Analysis, fixed: Mapping[int, int]) -> list[Any]:
    """For each axis, its size in every plan considered."""
    lengths = analysis.grid.output_shape
    free = [axis for axis in analysis.grid.carried if axis not in fixed]
    options: dict[int, list[int]] = {}
    for axis, length in enumerate(lengths):
        if axis not in free:
            options[axis] = [min(fixed[axis], length)] if axis in fixed else _even_sizes(length, 32)
    carried = _even_sizes(math.prod(lengths[axis] for axis in free), 16)
    *grids, room = (grid.ravel() for grid in np.meshgrid(*options.values(), carried, indexing="ij"))
    sizes = dict(zip(options, grids, strict=True))
    for axis in reversed(free):  # the carried axes fill up from the last
        sizes[axis] = -(-lengths[axis] // -(-lengths[axis] // np.minimum(room, lengths[axis])))
        room = np.maximum(room // sizes[axis], 1)
    return [sizes[axis].astype(float) for axis in range(len(lengths))]


def plan_blocks(
    analysis: Analysis, subject: Subject, fixed: Mapping[int, int], memory: int, workers: int
) -> Plan:
    """Sizes along the axes that are not `fixed`, for `workers` tasks of `memory` bytes each."""
    lengths, split = analysis.grid.output_shape, enumerate(analysis.part_lengths)
    sizes = _candidates(analysis, {**fixed, **{axis: 1 for axis, length in split if length}})
    needed, time = _task_cost(analysis, subject, sizes)
    blocks: Any = math.prod(np.ceil(n / size) for n, size in zip(lengths, sizes, strict=True))
    if needed.min() > memory:
        remedy = "smaller chunks, " if fixed else ""
        if source_of(subject.array) is None and not subject.resident:
            remedy += "smaller chunks of the input, "
        raise TaskTooLargeError(
            f"one task needs at least {format_bytes(int(needed.min()))}, but may use only "
            f"{format_bytes(memory)}; use {remedy}more memory for each worker thread "
            f"(--memory-limit), {analysis.remedy}"
        )
    fits, excess = needed <= memory, analysis.excess(sizes)
    fits &= excess <= max(1, excess[fits].min())
    # The last term prefers less work among plans that finish together.
    rounds = blocks * analysis.parts / workers
    finish = np.where(fits, time * (np.ceil(rounds) + rounds / 20), np.inf)
    finish[needed > analysis.comfortable_memory] *= _WORTH_MORE_MEMORY
    best = int(finish.argmin())
    ideal = np.max(_task_cost(analysis, subject, [np.float64(length) for length in lengths]).time)
    return Plan(
        dict(zip(subject.data.dims, lengths, strict=True)),
        {dim: int(size[best]) for dim, size in zip(subject.data.dims, sizes, strict=True)},
        int(blocks[best]),
        int(max(needed[best], analysis.preparing_memory)),
        max(float(time[best] * blocks[best] / ideal), 1.0),
        analysis.parts,
    )
