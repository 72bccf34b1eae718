"""One axis of a grid: which outputs it has, and which samples they describe."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Edges = tuple[NDArray[np.int64], NDArray[np.int64]]


@dataclass(frozen=True)
class Span:
    size: int  # of the whole input
    outputs: range  # samples; if pooled, the first sample of each cell, up to the last one's end
    pooled: bool = False
    part: range | None = None  # the samples summed here, of a single cell too long for one task

    @property
    def split(self) -> bool:
        return self.part is not None

    @property
    def covered(self) -> range:
        if self.part is not None:
            return self.part
        return range(self.outputs.start, self.outputs.stop if self.pooled else self.outputs[-1] + 1)

    def cut(self, first: int, count: int) -> Span:
        """The same axis with only `count` outputs, from number `first` on."""
        some = self.outputs[first : first + count]
        stop = min(some.stop, self.outputs.stop)
        return replace(self, outputs=range(some.start, stop, some.step))

    @property
    def cell(self) -> int:
        return self.outputs.step if self.pooled else 1

    def cell_edges(self) -> Edges:
        begins = np.arange(self.outputs.start, self.outputs.stop, self.outputs.step)
        return begins, np.minimum(begins + self.cell, self.outputs.stop)

    def summed_edges(self) -> Edges:
        begins, ends = self.cell_edges()
        return np.maximum(begins, self.covered.start), np.minimum(ends, self.covered.stop)

    def output_of(self, samples: NDArray[np.int64]) -> NDArray[np.int64]:
        """The output to which each of these samples belongs, or −1."""
        output, within = np.divmod(samples - self.outputs.start, self.outputs.step)
        inside = (samples >= self.covered.start) & (samples < self.covered.stop)
        return np.where(inside & ((within == 0) | self.pooled), output, -1)


POINT = Span(1, range(1))  # of a dimension that the data lacks
