"""Which axis of the input plays which role, and which outputs are wanted along each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.pipeline.layer import Index
from densescale_xr.pipeline.source import Codes, Source, Window
from densescale_xr.pipeline.span import Span

Halos = Sequence[tuple[int, int]]  # for each axis: the samples needed before and after an output


def as_float(samples: NDArray[Any]) -> NDArray[Any]:
    """`samples` as a contiguous array, in a float type that holds every value."""
    exact = samples.dtype.itemsize <= 2 or samples.dtype == np.float32
    return np.require(samples, np.float32 if exact else np.float64, ["C", "A", "W"])


@dataclass(frozen=True)
class Grid:
    """The axes of a whole job, or of one block. Engines see them as (t, channel, y, x).

    The carried axes, which are neither t nor analysed, are flattened into `channel`.
    A single spatial axis is x.
    """

    spans: tuple[Span, ...]  # for each axis of the input
    time: int | None = None  # the axis t, whether it is analysed or not
    space: tuple[int, ...] = ()  # the analysed spatial axes
    over_time: bool = False
    backwards: bool = False  # t descends, so engines get the frames in reverse
    own: tuple[int, ...] = ()  # the carried axes that list separate recordings: no pixels or cells

    @classmethod
    def whole(cls, shape: Sequence[int], *roles: Any) -> Grid:
        """The grid that has an output at every sample."""
        return cls(tuple(Span(size, range(size)) for size in shape), *roles)

    @property
    def shape(self) -> Index:
        return tuple(span.size for span in self.spans)

    @property
    def output_shape(self) -> Index:
        return tuple(len(span.outputs) for span in self.spans)

    @property
    def pooled(self) -> bool:
        return any(span.pooled for span in self.spans)

    @property
    def dense(self) -> Grid:
        """The same grid without pooling: each sample of its cells has an output."""
        spans = (Span(span.size, span.covered) if span.pooled else span for span in self.spans)
        return replace(self, spans=tuple(spans))

    @cached_property
    def carried(self) -> list[int]:
        return [axis for axis in range(len(self.spans)) if axis not in (self.time, *self.space)]

    @cached_property
    def rows(self) -> list[int]:
        """The axes that are not analysed, with t first."""
        return self.carried if self.over_time or self.time is None else [self.time, *self.carried]

    @property
    def frame_size(self) -> int:
        """The rows of one recording, such as the pixels of a film that is analysed over time."""
        return math.prod(self.spans[axis].size for axis in self.rows if axis not in self.own)

    @cached_property
    def _order(self) -> list[int]:
        return [axis for axis in (self.time, *self.carried, *self.space) if axis is not None]

    @property
    def plane(self) -> tuple[int | None, ...]:
        """The axes that engines know as (y, x)."""
        return (None,) * (2 - len(self.space)) + self.space

    def grouped(self, values: Any) -> tuple[Any, ...]:
        """One value for each axis as (t, channel, y, x), with the product of the carried ones."""
        t, *sides = (1 if axis is None else values[axis] for axis in (self.time, *self.plane))
        return t, math.prod(values[axis] for axis in self.carried), *sides

    def to_block(self, array: NDArray[Any]) -> NDArray[Any]:
        block = array.transpose(self._order).reshape(self.grouped(array.shape))
        return as_float(block[::-1] if self.backwards else block)

    def from_block(self, array: NDArray[Any]) -> NDArray[Any]:
        """Rearrange outputs whose last axes are (t, channel, y, x) into the input's axes."""
        lead, shape = array.ndim - 2 - len(self.plane), self.output_shape
        if self.backwards:
            array = np.flip(array, lead)
        array = array.reshape(*array.shape[:lead], *(shape[axis] for axis in self._order))
        back = (lead + self._order.index(axis) for axis in range(len(shape)))
        return array.transpose(*range(lead), *back)

    def read(self, source: Source, window: Window, start: int, stop: int) -> NDArray[Any]:
        """The frames of a window from `start` to `stop`, as floats (t, channel, y, x)."""
        parts, t = list(window), self.time
        if t is not None:
            parts[t] = slice(window[t].start + start, window[t].start + stop)
            if self.backwards:
                parts[t] = slice(window[t].stop - stop, window[t].stop - start)
        return self.to_block(source.read(tuple(parts)))

    def coded(self, source: Source, window: Window) -> Iterator[Codes] | None:
        """A window's frames one by one as they are stored, where the source has them so."""
        if not source.coded or (self.time, self.space, self.backwards) != (0, (1, 2), False):
            return None
        return (source.codes(t, *window[1:]) for t in range(window[0].start, window[0].stop))

    def cut(self, sizes: Index, index: Index) -> Grid:
        """The grid of the block at `index`, where a block has `sizes` outputs along the axes."""
        each = zip(self.spans, sizes, index, strict=True)
        return replace(self, spans=tuple(span.cut(i * size, size) for span, size, i in each))

    def part_counts(self, lengths: Index) -> Index:
        both = zip(self.spans, lengths, strict=True)
        return tuple(math.ceil(span.cell / length) if length else 1 for span, length in both)

    def part(self, lengths: Index, number: int) -> Grid:
        """One part of a block's cell. A last cell may end before the part, which is then empty."""
        index = np.unravel_index(number, self.part_counts(lengths))
        spans = (
            replace(span, part=span.covered[n * length :][:length]) if length else span
            for span, length, n in zip(self.spans, lengths, index, strict=True)
        )
        return replace(self, spans=tuple(spans))

    def window(self, halos: Halos) -> Window:
        return tuple(
            slice(max(span.covered.start - before, 0), min(span.covered.stop + after, span.size))
            for span, (before, after) in zip(self.spans, halos, strict=True)
        )

    def row_outputs(self, axes: Sequence[int]) -> NDArray[np.int64]:
        """For the rows that are read along these axes, in C order: their output row, or −1."""
        rows = np.zeros((), np.int64)
        for span in (self.spans[axis] for axis in axes):
            outputs = span.output_of(np.array(span.covered))
            skipped = (rows < 0)[..., None] | (outputs < 0)
            rows = np.where(skipped, -1, rows[..., None] * len(span.outputs) + outputs)
        return rows.ravel()
