"""Discrete Gaussian smoothing of a part of a stack of planes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from densescale_xr.jit.arrays import CACHE_LINE, Array, Scratch, aligned, whole_vectors
from densescale_xr.scales.kernels.fir import GROUP, Filter
from densescale_xr.scales.kernels.planes import Patch, filter_planes
from densescale_xr.scales.theory.gaussian import Taps, base_step, gaussian_filter, onto_base

Region = tuple[range, range]  # rows and columns
Sigma = tuple[float, float]  # along y and x, where 0 leaves an axis alone
Pass = tuple[Taps | None, Taps | None]


def _for_columns(taps: Taps, lanes: int) -> tuple[Array, int, int, int]:
    up, count = taps.weights.shape
    margin = (GROUP - 1) * taps.down
    return np.pad(taps.weights, [(0, 0), (margin, margin)]), count, up, taps.down


def _for_rows(taps: Taps, lanes: int) -> tuple[Array, int, int, int]:
    """To expand, short cycles are joined until their phases fill a vector."""
    up, count = taps.weights.shape
    if up == 1:
        return taps.weights, count, 1, taps.down
    joined = max(1, lanes // up)
    table = np.zeros((-(-joined * up // lanes) * lanes, count + joined - 1))
    for k in range(joined):
        table[k * up : (k + 1) * up, k : k + count] = taps.weights
    by_vector = table.reshape(-1, lanes, table.shape[1]).transpose(0, 2, 1)
    return by_vector, table.shape[1], joined * up, joined


@lru_cache(maxsize=2048)
def laid_out(taps: Taps | None, vertical: bool, dtype: np.dtype[Any]) -> Filter:
    if taps is None:
        return Filter(np.empty(0, dtype), 0, 1, 1, 0)
    lay_out = _for_columns if vertical else _for_rows
    weights, count, up, down = lay_out(taps, CACHE_LINE // dtype.itemsize)
    flat = aligned((np.size(weights),), dtype)
    flat[:] = np.ravel(weights)
    return Filter(flat, count, up, down, taps.first)


def apply_filters(taps: Pass, source: Patch, out: Patch, scratch: Scratch) -> None:
    """Fill `out` from `source`, with these taps along y and along x."""
    dtype = source.planes.dtype
    y, x = laid_out(taps[0], True, dtype), laid_out(taps[1], False, dtype)
    rows = out.planes.shape[1] // y.up + 1 + y.taps if y.up > 1 else GROUP
    pitch = whole_vectors(out.width if y.up > 1 else source.width) if y.taps and x.taps else 0
    filter_planes(source, y, x, out, scratch.room("between", rows * pitch, dtype), pitch)


def _reflected(span: range, first: int, count: int) -> range:
    """The samples, among `count` from `first`, onto which reflection maps `span`."""
    end = first + count
    start, stop = min(span.start, 2 * end - span.stop), max(span.stop, 2 * first - span.start)
    return range(max(start, first), min(stop, end))


def over(planes: Array, rows: range, columns: range) -> Patch:
    """`planes` as the patch that covers these rows and columns."""
    return Patch(planes, len(columns), rows.start, columns.start)


def sources(taps: Pass, region: Region) -> Region:
    (y, x), (rows, columns) = taps, region
    return y.sources(rows) if y else rows, x.sources(columns) if x else columns


def reduced(taps: Pass, source: Patch, region: Region, scratch: Scratch) -> Patch:
    """Filter onto `region` of the coarse grid. An axis without taps keeps its samples and edges."""
    rows, columns = region
    if not taps[0]:
        rows = _reflected(rows, source.top, source.planes.shape[1])
    if not taps[1]:
        columns = _reflected(columns, source.left, source.width)
    planes = np.empty((len(source.planes), len(rows), len(columns)), source.planes.dtype)
    coarse = over(planes, rows, columns)
    apply_filters(taps, source, coarse, scratch)
    return coarse


def _passes(sigma: Sigma, resample: bool, bases: tuple[int, int]) -> tuple[Pass, Pass]:
    """The pass onto the coarse grid, and the one back from it."""
    both = zip(sigma, bases, strict=True)
    y, x = (gaussian_filter(s, resample, base) if s else (None, None) for s, base in both)
    return (y[0], x[0]), (y[1], x[1])


class Smoothed:
    """`source` smoothed by σ, and continued beyond its edges by reflection.

    The pass onto the coarse grid is made at once, for all of `region`; `fill` then gives any
    part of it. Without `resample`, a constant stays exactly constant. `source` may lie on a grid
    that is `bases` apart.

    Float32 planes may fill a float64 result. Their rounding errors then arise on the coarse
    grid and are smooth, so second differences do not magnify them.
    """

    def __init__(
        self,
        source: Patch,
        sigma: Sigma,
        region: Region,
        scratch: Scratch,
        resample: bool = True,
        bases: tuple[int, int] = (1, 1),
    ) -> None:
        reduce, self._expand = _passes(sigma, resample, bases)
        if any(reduce):
            source = reduced(reduce, source, sources(self._expand, region), scratch)
        self._source, self._scratch = source, scratch

    def fill(self, out: Array, rows: range, columns: range) -> Array:
        """Write into `out`, which is (plane, rows, columns or more)."""
        if self._source.planes.dtype != out.dtype:
            self._source = self._source._replace(planes=self._source.planes.astype(out.dtype))
        apply_filters(self._expand, self._source, over(out, rows, columns), self._scratch)
        return out


def whole(planes: Array) -> Patch:
    return Patch(planes, planes.shape[2], 0, 0)


def smooth(
    planes: Array, sigma: Sigma, region: Region, out: Array, scratch: Scratch, resample: bool = True
) -> Array:
    """`Smoothed` in one go."""
    return Smoothed(whole(planes), sigma, region, scratch, resample).fill(out, *region)


def _bases(sigma: Sigma) -> tuple[int, int]:
    y, x = (base_step(s) for s in sigma)
    shared = all(base > 1 for base, s in zip((y, x), sigma, strict=True) if s)
    return (y, x) if shared else (1, 1)


def _hull(spans: Sequence[range]) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))


def on_base(bases: tuple[int, int], source: Patch, needs: list[Region], scratch: Scratch) -> Patch:
    """`source` on the shared grid whose points are `bases` apart, over all the regions needed."""
    rows, columns = map(_hull, zip(*needs, strict=True))
    y, x = (onto_base(base) if base > 1 else None for base in bases)
    return reduced((y, x), source, (rows, columns), scratch)


def smoothed_levels(
    planes: Array, sigmas: Sequence[Sigma], regions: Sequence[Region], scratch: Scratch
) -> Iterator[Smoothed]:
    """The same planes at each of the ascending `sigmas`. Coarse levels start from shared base
    grids, so that few passes go over all of the planes."""
    for bases, run in groupby(zip(sigmas, regions, strict=True), lambda level: _bases(level[0])):
        levels, source = list(run), whole(planes)
        if len(levels) == 1:  # there is nothing to share
            bases = 1, 1
        if bases != (1, 1):
            passes = ((_passes(sigma, True, bases), region) for sigma, region in levels)
            needs = [sources(down, sources(up, region)) for (down, up), region in passes]
            source = on_base(bases, source, needs, scratch)
        yield from (Smoothed(source, *level, scratch, bases=bases) for level in levels)
