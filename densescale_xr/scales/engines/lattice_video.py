"""Pooled causal video, measured only at the levels and points that `theory.lattice` names.

Smoothing in space and in time commute. So only the cascade of the unsmoothed frames is kept. Its
stages are smoothed along with each batch of frame differences, and start the cascade at each point.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from densescale_xr.jit.arrays import Scratch, aligned, whole_vectors, widened
from densescale_xr.jit.simd import LANES
from densescale_xr.pipeline.block import Array, Block, unit_gain
from densescale_xr.scales.engines.buffers import STACK_CELLS, STACK_FRAMES, STACK_TILE
from densescale_xr.scales.engines.cells import NOT_NEAR, Cells, Sums
from densescale_xr.scales.engines.missing import NEVER, without_wild
from densescale_xr.scales.engines.oblique import Directions
from densescale_xr.scales.engines.spatial import in_pixels, jet_scales, with_margin, within
from densescale_xr.scales.kernels import smoothing
from densescale_xr.scales.kernels.planes import Patch
from densescale_xr.scales.kernels.pooling import TERMS, Course, Shares, sum_causal_rows, sum_columns
from densescale_xr.scales.kernels.recursion import advance
from densescale_xr.scales.kernels.smoothing import Region, apply_filters, over, reduced, sources
from densescale_xr.scales.method import Method
from densescale_xr.scales.theory.cascade import time_constants
from densescale_xr.scales.theory.gaussian import differencing, expanding
from densescale_xr.scales.theory.lattice import Cell, Level, measured_levels, shares

_TAIL = 1e-5  # of a kernel
_ORDERS = (0, 1), (1, 0), (0, 2), (2, 0), (1, 1)  # along y and x, of the terms of a `Jet`
_ROUNDING = 4 * np.finfo(float).eps
_HEADROOM = 2.0**10  # how far the planes may stray from an amplitude of 1
_TYPICAL_SAMPLES = 512


class _Stack:
    """For each channel: the cascade's stages, and then the frame differences yet to enter it."""

    def __init__(self, block: Block, rates: Array) -> None:
        (_, channels, *sides), self._block, self._rates = block.shape, block, rates
        self.planes = aligned((channels, len(rates) + STACK_FRAMES, *sides), np.float32)
        self.count, self._next = len(rates), 0  # of the planes in use; the next frame
        self.gains = np.ones(channels)
        self.last_missing: Array | None = None  # (channel, y, x): the frame when each last was
        self._peaks = np.zeros(channels)  # of the planes in use, without the gain
        self._previous: Array | None = None

    def advance(self) -> None:
        """Take the differences into the cascade."""
        stages = len(self._rates)
        for n, planes in enumerate(self.planes.reshape(*self.planes.shape[:2], -1)):
            advance(planes[stages : self.count], self._rates, planes[:stages])
            self._peaks[n] = max(planes[:stages].max(), -planes[:stages].min()) / self.gains[n]
        self.count = stages

    def _push(self, channel: int, steps: Array) -> None:
        # Q ignores what is uniform in space, and float32 has no digits to spare for it.
        some = steps.ravel()[:: steps.size // _TYPICAL_SAMPLES | 1]
        if typical := np.partition(some, len(some) // 2)[len(some) // 2]:
            steps -= typical
        peak = self._peaks[channel] = max(self._peaks[channel], steps.max(), -steps.min())
        if peak and not 1 / _HEADROOM < peak * self.gains[channel] < _HEADROOM:
            used = self.planes[channel, : self.count]
            np.multiply(used, unit_gain(peak) / self.gains[channel], out=used, dtype=float)
            self.gains[channel] = unit_gain(peak)
        gain = self.gains[channel]
        gain = gain.astype(steps.dtype) if 1e-30 < gain < 1e30 else gain
        np.multiply(steps, gain, out=self.planes[channel, self.count])

    def read(self, stop: int) -> Iterator[Array | None]:
        """Read the frames before `stop`. Yields where each is missing, if anywhere."""
        for first, frames in self._block.slabs(self._next, stop):
            for number, frame in enumerate(without_wild(frames), first):
                if self.count == self.planes.shape[1]:
                    self.advance()
                with np.errstate(invalid="ignore", over="ignore"):
                    steps = frame - (frame if self._previous is None else self._previous)
                self._previous, missing = frame, None
                if not np.isfinite(steps).all():  # a step from or to a gap counts as no change
                    np.copyto(steps, 0, where=~np.isfinite(steps))
                    if self.last_missing is None:
                        self.last_missing = np.full(frame.shape, -NEVER, np.int32)
                    np.copyto(self.last_missing, number, where=(missing := ~np.isfinite(frame)))
                if steps.dtype == float:
                    np.copyto(steps, 0, where=abs(steps) <= _ROUNDING * abs(frame))
                for channel, own in enumerate(steps):
                    self._push(channel, own)
                self.count, self._next = self.count + 1, number + 1
                yield missing

    def skip_to(self, frame: int) -> bool:
        """Read frames that are not measured. Returns whether there were any."""
        return sum(1 for _ in self.read(frame)) > 0


def _shares(matrix: csr_array) -> Shares:
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    return Shares(starts, columns, matrix.data.astype(np.float32))


class _Lattice:
    """The points at which one level is measured. They count from the input's corner."""

    def __init__(self, method: Method, level: Level, block: Block, cells: Cells) -> None:
        assert method.space
        self.level, self._scales = level, jet_scales(method)[level.number]
        spans, matrices = [], []
        sides = cells.rows, cells.columns
        for axis, step, own in zip(block.grid.space, level.step, sides, strict=True):
            points, weights = shares(block.grid.spans[axis].covered, step)
            spans.append(range(points[0, 0], points[-1, -1] + 1))
            where = np.repeat(own, points.shape[1]), points.ravel() - points[0, 0]
            matrices.append(csr_array((weights.ravel(), where), (own[-1] + 1, len(spans[-1]))))
        self.region: Region = spans[0], spans[1]
        self._rows, self._columns = _shares(matrices[0].T.tocsr()), _shares(matrices[1])
        y, x = sigmas = in_pixels(method, method.space.sigma[level.number])
        self._plain = expanding(y * y, 1, _TAIL), expanding(x * x, 1, _TAIL)
        each = zip(sigmas, level.base, level.step, strict=True)
        self._y, self._x = (differencing(*along, _TAIL) for along in each)

    @property
    def needed(self) -> Region:
        """The region of the base grid from which this level is smoothed."""
        return sources((self._y[0], self._x[0]), self.region)

    def _planes(self, source: Patch, tile: Region, scratch: Scratch) -> Array:
        """The smoothed planes over one tile, as `sum_causal_rows` takes them."""
        count, dtype = len(source.planes), source.planes.dtype
        if self.level.step == (1, 1):
            rows, columns = with_margin(tile)
            shape = 1, count, len(rows) | 1, whole_vectors(len(columns))
            planes = scratch.get("planes", shape, dtype)
            apply_filters(self._plain, source, over(planes[0], rows, columns), scratch)
            return planes
        rows, columns = tile
        shape = TERMS, count, len(rows), whole_vectors(len(columns) + 1)
        planes = scratch.get("planes", shape, dtype)
        for order, taps in enumerate(self._y):
            down = reduced((taps, None), source, sources((None, self._x[0]), tile), scratch)
            for (y, x), term in zip(_ORDERS, planes, strict=True):
                if y == order:
                    apply_filters((None, self._x[x]), down, over(term, *tile), scratch)
        return planes

    def add(
        self, source: Patch, course: Course, factor: float, sums: list[Array], scratch: Scratch
    ) -> None:
        """Measure this level, and add it to each slot's `sums` (part × τ, row of cells, cell)."""
        (rows, columns), (height, width) = self.region, STACK_TILE
        shape = len(sums), sums[0].shape[1], 4, len(course.constants), whole_vectors(len(columns))
        lines = scratch.get("lines", shape, np.float32)
        lines[...] = 0
        vectors = len(source.planes) * TERMS + 2 * len(course.stops)
        room = scratch.get("room", (vectors, LANES), np.float32)
        for top in range(0, len(rows), height):
            band = self._rows._replace(starts=self._rows.starts[top : top + height + 1])
            for left in range(0, len(columns), width):
                tile = rows[top : top + height], columns[left : left + width]
                planes = self._planes(source, tile, scratch)
                sum_causal_rows(planes, self._scales, course, band, left, len(tile[1]), room, lines)
        for own, out in zip(lines.reshape(*shape[:2], -1, shape[-1]), sums, strict=True):
            sum_columns(own, self._columns, factor, out)


class _Run(NamedTuple):
    """Frames of one cell that are measured together."""

    cell: int
    frames: range
    last: bool  # of its cell


def _batches(frames: range, cells: Array) -> Iterator[list[_Run]]:
    batch: list[_Run] = []
    edges = [*np.flatnonzero(np.diff(cells, prepend=-1)).tolist(), len(frames)]
    for start, stop in pairwise(edges):
        runs = -(-(stop - start) // STACK_FRAMES)
        for n in range(runs):
            first, end = (start + (stop - start) * k // runs for k in (n, n + 1))
            own = range(frames[first], frames[end - 1] + 1)
            is_long = batch and own.stop - batch[0].frames.start > STACK_FRAMES
            if is_long or len(batch) == STACK_CELLS:
                yield batch
                batch = []
            batch.append(_Run(int(cells[start]), own, end == stop))
    yield batch


class _Tally:
    """The running sums of one cell of time."""

    def __init__(self, block: Block, cells: Cells, levels: tuple[int, int]) -> None:
        self._cells, self._core = cells, (block.rows, block.columns)
        # As (channel, s, part × τ, y, x), so that each level's share is contiguous.
        self.parts = np.zeros((cells.shape[1], levels[0], 4 * levels[1], *cells.shape[2:]))
        self._frames, self._missing = 0, np.zeros((), np.int32)
        self._distance: Array | None = None

    def note(self, run: _Run, stack: _Stack) -> None:
        """Read the run's frames."""
        for missing in stack.read(run.frames.stop):
            if missing is not None:
                self._missing = self._missing + within(missing, self._core)
        self._frames += len(run.frames)
        if stack.last_missing is not None:
            since = np.clip(run.frames.start - stack.last_missing, 0, NEVER)
            self._distance = since if self._distance is None else np.minimum(self._distance, since)

    def sums(self, moments: Array) -> Sums:
        cells, parts = self._cells, self.parts
        parts = parts.reshape(*parts.shape[:2], 4, -1, *parts.shape[3:]).transpose(2, 1, 3, 0, 4, 5)
        sides = (np.bincount(own) for own in (cells.channels, cells.rows, cells.columns))
        known = samples = np.einsum("c,y,x->cyx", *sides)[None] * float(self._frames)
        if self._missing.ndim:  # a lattice cannot leave samples out, so their cell's mean stands
            known = samples - cells.reduced(np.add, self._missing[None])
            parts *= (known / samples)[0]
        near = NOT_NEAR if self._distance is None else cells.near(self._distance[None])
        return Sums(parts[:, :, :, None], known, near, moments)


def lattice_sums(method: Method, cell: Cell, block: Block) -> Iterator[Sums]:
    """The sums of each cell of time in turn, at the measured levels."""
    assert method.time
    cells, scratch, time = Cells(method, block), Scratch(), method.time
    lattices = [_Lattice(method, level, block, cells) for level in measured_levels(method, cell)]
    rates = (1 / (1 + time_constants(time))).astype(np.float32)
    first, second = np.array([time.order_weights(sigma) for sigma in time.sigma]).T
    mu = 1 / rates[-len(first) :].astype(float) - 1  # that of the rounded rate
    constants = np.stack([first, second, mu, np.sqrt(first * second) / 2], 1).astype(np.float32)
    directions = Directions(method, block)
    stack, tallies, span = _Stack(directions.watched, rates), {}, widened(block.frames, 0)
    corner = [block.window[axis].start for axis in block.grid.space]
    for batch in _batches(block.frames, cells.frames):
        start, stops, slots = batch[0].frames.start, [], []
        stack.skip_to(start)
        stack.advance()
        for slot, run in enumerate(batch):
            skips = stack.skip_to(run.frames.start)
            if run.cell not in tallies:
                tallies[run.cell] = _Tally(block, cells, (len(lattices), len(constants)))
            tallies[run.cell].note(run, stack)
            stops += [run.frames.start - start] * skips + [run.frames.stop - start]
            slots += [-1] * skips + [slot]
        course = Course(rates, constants, np.array(stops), np.array(slots))
        for planes, gain, row in zip(stack.planes, stack.gains, cells.channels, strict=True):
            source = frames = Patch(planes[: stack.count], planes.shape[2], *corner)
            base = 1, 1
            for n, lattice in enumerate(lattices):
                if lattice.level.base != base:
                    base = lattice.level.base
                    needs = [other.needed for other in lattices if other.level.base == base]
                    source = frames  # frees the last base
                    source = smoothing.on_base(base, frames, needs, scratch)
                sums = [tallies[run.cell].parts[row, n] for run in batch]
                lattice.add(source, course, 1 / gain**2, sums, scratch)
        del sums, source
        block.advance((batch[-1].frames.stop - span.start) / len(span))
        for done in (run.cell for run in batch if run.last):
            yield tallies.pop(done).sums(directions.moments(range(done, done + 1)))
