"""`dense_scales` with `pool`: Q is averaged over each cell, and the selection made once a cell."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from densescale_xr.pipeline.analysis import Arrays, Cost
from densescale_xr.pipeline.block import Array, Block
from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.layer import Index
from densescale_xr.scales import costs
from densescale_xr.scales.analysis import Scales
from densescale_xr.scales.engines.buffers import STACK_CELLS, STACK_FRAMES
from densescale_xr.scales.theory.lattice import Cell, level_weights, measured_levels

if TYPE_CHECKING:
    from densescale_xr.scales.engines.cells import Sums

_PART_BYTES = 1000e6  # for which a cell is split further. Like the parts, it depends on no machine
_SUM_COPIES = 5  # a part's sums, two that wait, and two totals
_SELECTING_BYTES, _SELECTING_TIME = 8e6, 25  # in all; nanoseconds for a level of a cell
# Blocks stop growing here, so that memory does not grow with the input.
_SUM_BYTES, _FILM_FRAMES, _FILM_PIXELS, _FILM_CELLS = 256e6, 1024, 1 << 21, 1 << 22


class PooledScales(Scales):
    remedy = "a lower greatest sigma, less post-smoothing, or smaller cells"

    @property
    def lattice_cell(self) -> Cell | None:
        """The sides of a cell if Q is measured on lattices, and `None` if at every sample."""
        if self.method.causal and len(self.grid.space) == 2 and not self.method.post_smoothed:
            y, x = (self.grid.spans[axis].cell for axis in self.grid.space)
            return y, x
        return None

    def _samples(self, sizes: list[Any]) -> list[Any]:
        """Along each axis, how many samples of one task contribute their Q to an output."""
        each = zip(sizes, self.covered(sizes), self.grid.spans, strict=True)
        return [covered if span.pooled else size for size, covered, span in each]

    def _runs(self, sizes: list[Any]) -> tuple[Any, Any]:
        """The cells of time that are measured together on lattices, and their frames."""
        assert self.grid.time is not None
        step = self.grid.spans[self.grid.time].outputs.step
        runs = np.minimum(sizes[self.grid.time], min(STACK_CELLS, -(-STACK_FRAMES // step)))
        return runs, np.minimum(runs * step, STACK_FRAMES)

    def _measuring(self, samples: list[Any], sizes: list[Any]) -> Cost:
        block = costs.extent_of(self.grid.dense, samples)
        if cell := self.lattice_cell:
            return costs.lattice_cost(self.method, cell, block, *self._runs(sizes))
        return costs.summing_cost(self.method, block)

    def _sum_bytes(self, sizes: list[Any]) -> Any:
        """The bytes of the cells' sums that one task holds."""
        method, cells = self.method, math.prod(sizes)
        s_levels, t_levels = method.level_counts
        if cell := self.lattice_cell:
            s_levels = len(measured_levels(method, cell))
            if self.parts == 1:
                cells = cells / self.grid.grouped(sizes)[0] * self._runs(sizes)[0]
        values = s_levels * t_levels * (len(method.parts) + method.post_smoothed)
        return cells * (8 * (values + 8) + 2 * math.prod(method.level_counts))

    @cached_property
    def part_lengths(self) -> Index:
        """The usual lengths, halved until a part fits `_PART_BYTES` or halving saves little."""
        spans = self.grid.spans
        lengths = [n or span.cell for n, span in zip(super().part_lengths, spans, strict=True)]

        def memory(samples: list[int]) -> float:
            return float(self._measuring(samples, [1] * len(spans)).memory)

        def burden(samples: list[int]) -> float:
            """Memory, times the work for a sample, which the halos raise as parts shrink."""
            return float(math.prod(self._measuring(samples, [1] * len(spans))) / math.prod(samples))

        while memory(lengths) > _PART_BYTES:
            halved = ([*lengths[:a], -(-n // 2), *lengths[a + 1 :]] for a, n in enumerate(lengths))
            if not (lighter := [own for own in halved if memory(own) < 0.9 * memory(lengths)]):
                break
            lengths = min(lighter, key=burden)
        return tuple(n if n < span.cell else 0 for n, span in zip(lengths, spans, strict=True))

    def cost(self, sizes: list[Any]) -> Cost:
        memory, time = self._measuring(self._samples(sizes), sizes)
        memory = memory + self._sum_bytes(sizes) * (_SUM_COPIES if self.parts > 1 else 1)
        memory = memory + 1.5 * math.prod(sizes) * costs.map_bytes(self.method) + _SELECTING_BYTES
        selecting = math.prod(sizes) * math.prod(self.method.level_counts) * _SELECTING_TIME
        return Cost(memory, time + selecting / self.parts)

    def excess(self, sizes: list[Any]) -> Any:
        samples, sums = self._samples(sizes), self._sum_bytes(sizes) / _SUM_BYTES
        if not self.lattice_cell and self.parts > 1:
            return np.maximum(sums, self._measuring(samples, sizes).memory / _PART_BYTES)
        if not self.lattice_cell:
            dense = costs.block_excess(self.method, self.grid.dense, samples, False)
            return np.maximum(sums, dense)
        frames, *frame = self.grid.grouped(self.covered(sizes))
        longest = max(_FILM_FRAMES, *self.halos[self.grid.time or 0])
        shares = frames / longest, math.prod(frame) / _FILM_PIXELS, math.prod(sizes) / _FILM_CELLS
        return np.max(np.broadcast_arrays(sums, *shares), axis=0)

    def _sums(self, block: Block) -> Iterator[Sums]:
        """The sums over the block's cells, in order of t. Late imports keep numba on workers."""
        from densescale_xr.scales.engines.cells import full_sums
        from densescale_xr.scales.engines.lattice_video import lattice_sums

        if self.lattice_cell:
            return lattice_sums(self.method, self.lattice_cell, block)
        return iter([full_sums(self.method, block)])

    def chunk(self, block: Block, *shared: Array) -> Arrays:
        runs = list(self._sums(block))
        if len(runs) == 1:
            return runs[0]
        parts, known, near, moments = zip(*runs, strict=True)
        levels = self.method.level_counts
        near = tuple(np.broadcast_to(own, (*levels, *known[0].shape)) for own in near)
        return [np.concatenate(each, -4) for each in (parts, known, near, moments)]

    def finalize(self, grid: Grid, total: Arrays, *shared: Array) -> Arrays:
        from densescale_xr.scales.engines.cells import Sums, cell_maps

        cell = self.lattice_cell
        return cell_maps(self.method, Sums(*total), cell and level_weights(self.method, cell))

    def whole(self, block: Block, *shared: Array) -> Arrays:
        """A film's sums are far larger than its maps, so each goes as soon as it is complete."""
        runs = map(partial(self.finalize, block.grid), self._sums(block))
        return [np.concatenate(each, -4) for each in zip(*runs, strict=True)]
