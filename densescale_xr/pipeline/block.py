"""The unit of work: a window of input, and the part of it whose results are wanted."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.source import Codes, Window

Array = NDArray[Any]
SLAB_SAMPLES = 1 << 20  # read at a time


class Series(NamedTuple):
    """The blocks that differ from one only in their frames. Frames count in the whole input."""

    name: Hashable  # the same for them, and for no others
    origin: int  # the first frame of this block's window
    later: range  # the first output frame of each later block


@dataclass(frozen=True)
class Block:
    """Its arrays have the axes (t, channel, y, x), and its indices count from the window."""

    grid: Grid  # cut to the outputs of this block
    window: Window  # the samples that they need
    read: Callable[[int, int], Array]  # frames from, to; as float32 or float64
    series: Series | None = None
    advance: Callable[[float], None] = lambda share: None  # is told what share of it is done
    coded: Iterator[Codes] | None = None  # the same frames as `read` gives; see `Grid.coded`

    @classmethod
    def of(cls, frames: Array) -> Block:
        """All of an array (t, channel, y, x)."""
        grid = Grid.whole(frames.shape, 0, (2, 3))
        return cls(grid, grid.window([(0, 0)] * 4), lambda start, stop: frames[start:stop])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.grid.grouped([part.stop - part.start for part in self.window])

    @property
    def output_shape(self) -> tuple[int, ...]:
        return self.grid.grouped(self.grid.output_shape)

    def _wanted(self, axis: int | None) -> range:
        """The samples that have an output, or that lie in a cell."""
        if axis is None:
            return range(1)
        span, part = self.grid.spans[axis], self.window[axis]
        first = span.covered.start - part.start
        if axis == self.grid.time and self.grid.backwards:
            first = part.stop - span.covered.stop
        return range(first, first + len(span.covered), 1 if span.pooled else span.outputs.step)

    @cached_property
    def frames(self) -> range:
        """The wanted frames. Unlike `rows` and `columns`, they may have a step."""
        return self._wanted(self.grid.time)

    @cached_property
    def rows(self) -> range:
        return self._wanted(self.grid.plane[-2])

    @cached_property
    def columns(self) -> range:
        return self._wanted(self.grid.plane[-1])

    def outputs_along(self, axis: int | None) -> Array:
        """The index of the output (or cell) of each of the `frames`, `rows` or `columns`."""
        if axis is None:
            return np.zeros(1, np.int64)
        span = self.grid.spans[axis]
        wanted = span.covered if span.pooled else span.outputs
        outputs = span.output_of(np.arange(wanted.start, wanted.stop, wanted.step))
        if axis == self.grid.time and self.grid.backwards:
            return len(span.outputs) - 1 - outputs[::-1]
        return outputs

    @property
    def dense(self) -> Block:
        """The same block without pooling: each sample of its cells has an output."""
        return replace(self, grid=self.grid.dense)

    def part(self, number: int, count: int) -> Block:
        """This block for one of `count` equal parts of its work. Progress is scaled to match."""
        return replace(self, advance=lambda share: self.advance((number + share) / count))

    def slabs(self, start: int, stop: int, length: int = 0) -> Iterator[tuple[int, Array]]:
        """Consecutive runs of frames, each with the index of its first."""
        length = length or max(1, SLAB_SAMPLES // int(np.prod(self.shape[1:])))
        for first in range(start, stop, length):
            yield first, self.read(first, min(first + length, stop))

    def wanted_in(self, start: int, stop: int) -> tuple[slice, slice]:
        """The wanted frames among these: as indices of the output, and counted from `start`."""
        frames = self.frames
        low, high = (
            min(max(-((frames.start - edge) // frames.step), 0), len(frames))
            for edge in (start, stop)
        )
        if low == high:
            return slice(low, low), slice(0, 0)
        inside = slice(frames[low] - start, frames[high - 1] - start + 1, frames.step)
        return slice(low, high), inside


def as_slice(span: range) -> slice:
    return slice(span.start, span.stop, span.step)


def unit_gain(amplitude: Any) -> Any:
    """The power of two that brings an amplitude to about 1, so that Q fits in float32."""
    return np.ldexp(1.0, -np.clip(np.frexp(amplitude)[1], -500, 500))


def centred(samples: Array, axis: int | None = None) -> tuple[Array, Array]:
    """`samples`, which are overwritten, without their mean and scaled to about 1; and the gain."""
    mean = samples.mean(axis=axis)
    samples -= mean
    amplitude = np.maximum(samples.max(axis=axis), -samples.min(axis=axis))
    gain = unit_gain(amplitude)
    samples *= gain * (amplitude > 8 * np.finfo(float).eps * abs(mean))
    return samples, gain
