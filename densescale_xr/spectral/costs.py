"""What one task of `waves` costs, for the planner. Sizes are arrays, one entry a plan."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.pipeline.analysis import MANY_ROWS, Analysis, Cost
from densescale_xr.spectral import lags
from densescale_xr.spectral.layout import engine_axes
from densescale_xr.spectral.method import Ruler, WaveMethod
from densescale_xr.spectral.sampling import BATCH_POINTS

# Bytes.
_PADDED_BYTES = 28  # a sample, its padded copy, and their spectra
_GAP_BYTES = 16  # a sample's depth, and the sums that fill it
_BAND_BYTES = 40  # a point of the finest level: B, Z and three fields, or their weights at gaps
_CUBE_BYTES = 28  # seven fields
_NODE_BYTES = 40  # seven readings, and what blends them
_LAG_SUM_BYTES = 4 * lags.TERMS  # a point of the witness in a pooled cell
_TRACK_BYTES = 4 * (16 + 20 + 16 + 3)  # any point: scores, repetitions, paths, and the best of them
_PYRAMID_BYTES = 32  # a step of its finest octave: waveform, envelope and mask, and copies
_SLOT_BYTES = 40  # a maximum's levels, and Q around it
_SCRATCH_BYTES = 7e6  # of a video: the columns and planes that are transformed together
_PHASE_BYTES, _LINE_BYTES = 7e6, 12  # the anchors' fits; a line's phasors
_OUTPUT_COPIES = 1.8  # the maps, and their encoded or pickled copy
_SUM_COPIES = 5  # a part's cube, two that wait, and two totals
# Blocks stop growing here, so that memory does not grow with the input.
_SIGNAL_SAMPLES, _IMAGE_PIXELS, _FRAMES = 1 << 20, 600_000, 128
_MANY_SAMPLES, _OUTPUT_POINTS, _SPECTRUM_VALUES = 1 << 25, 1 << 23, 1 << 22


class Times(NamedTuple):
    """In nanoseconds on one core; `python -m benchmarks.planner` fits them."""

    sample: float = 14  # to read, centre and transform
    shrink: float = 0.96  # a video's pixel
    plane: float = 5.3  # a kept pixel of a video, to and from its spectrum over time
    band: float = 16  # a point of a level: to transform it back, square and smooth it
    video_band: float = 8.2
    level: float = 8.3  # to look a level up at a node
    node: float = 260  # to judge its maximum
    thinned_node: float = 56  # the same where a slow wave skips nodes
    phase: float = 44  # a kept sample
    hop: float = 400  # to correlate and track, at one point of the witness
    output: float = 1.5  # for each map
    block: float = 7e6  # Python's share of each batch of rows
    calls: float = 1.6e5  # Python's share of each level


TIMES = Times()


class _Side(NamedTuple):
    """A block along one analysed dimension."""

    read: Any  # samples
    padded: Any  # kept samples
    bands: Any  # (level, plan): points
    smoothed: Any  # (level, plan)
    nodes: Any


def _side(ruler: Ruler | None, outputs: Any, covered: Any, size: int) -> _Side:
    if ruler is None:
        return _Side(1, 1, np.ones((1, 1)), np.ones((1, 1)), 1)
    levels = range(len(ruler.axis.ladder))
    about = [(ruler.step(n), ruler.smoothed_step(n), ruler.halo(n)) for n in levels]
    steps, spacings, halos = np.array(about).T[..., None]
    read, smoothed = np.minimum(covered + 2 * halos[-1], size), covered / spacings + 2
    bands = np.minimum(covered + 2 * halos, size + halos) / steps
    nodes = outputs if ruler.cell > 1 else np.minimum(covered / ruler.node_step + 2, outputs)
    padded = (covered + 2 * halos[-1]) / ruler.base
    return _Side(
        read, padded, bands, np.where(ruler.cell >= 2 * spacings, outputs, smoothed), nodes
    )


def _witness_cost(method: WaveMethod, read: Any, cells: Any, summed: bool) -> tuple[Any, Any, Any]:
    """For one row of so many samples: the bytes while it is measured, the bytes of its sums, and
    the time."""
    steps = [read / 2.0**octave for octave in method.inner.lag_octaves]
    hops = [count / lags.HOP + 2 * lags.PADDING for count in steps]
    points = len(hops) * cells if method.cells[2] > 1 else sum(hops)
    working = (
        max(2.0**-method.inner.lag_octaves.start, 0.5) * read * _PYRAMID_BYTES
        + points * _TRACK_BYTES
    )
    if summed or method.cells[2] > 1:
        working = working + (1.5 * hops[0] + 3 * points) * _LAG_SUM_BYTES
    return working, points * _LAG_SUM_BYTES, sum(hops) * TIMES.hop


def _is_spectrum(analysis: Analysis) -> bool:
    return analysis.name == "wave_spectrum"


def task_cost(analysis: Analysis, method: WaveMethod, sizes: list[Any]) -> Cost:
    grid, parts = analysis.grid, analysis.parts
    sizes = [np.atleast_1d(size) for size in sizes]
    covered = analysis.covered(sizes)
    outer, y, x = (
        _side(
            ruler,
            *((1, 1, 1) if axis is None else (sizes[axis], covered[axis], grid.spans[axis].size)),
        )
        for ruler, axis in zip(method.rulers, engine_axes(grid), strict=True)
    )
    output_rows = math.prod(sizes[axis] for axis in grid.rows)
    rows = math.prod(covered[a] if grid.spans[a].pooled else sizes[a] for a in grid.rows)
    read, padded = outer.read * y.read * x.read, outer.padded * y.padded * x.padded
    bands = outer.bands.sum(0) * (y.bands * x.bands).sum(0)
    cube = outer.smoothed.sum(0) * (y.smoothed * x.smoothed).sum(0)
    nodes, levels = outer.nodes * y.nodes * x.nodes, math.prod(method.level_counts)
    values = 6 * levels if _is_spectrum(analysis) else len(method.results) * method.maxima + 1
    sectors = len(method.sectors)  # each is measured and judged, and keeps three fields
    bands, cube, judged = bands * (1 + sectors), cube * (1 + 3 / 7 * sectors), nodes * (1 + sectors)
    pooled_rows = any(grid.spans[axis].pooled for axis in grid.rows)

    batch = np.clip(BATCH_POINTS / padded, 1, rows)
    held = 8 * read * (batch if method.space else rows)
    working = padded * _PADDED_BYTES + read * _GAP_BYTES + y.bands[0] * x.bands[0] * _BAND_BYTES
    time = padded * TIMES.sample
    if method.outer:
        plane = y.read * x.read / math.prod(ruler.base for ruler in method.rulers[1:] if ruler)
        held = 4 * plane * outer.read * (rows - 1) + 24 * y.read * x.read * rows
        planes = np.minimum(outer.bands[0], outer.smoothed[0] * max(1, method.cells[0]) + 16)
        spectrum = 8 * plane * outer.padded * min(0.5, 1.9 / method.outer.levels[0])
        working = (
            _SCRATCH_BYTES
            + spectrum
            + np.maximum(
                4 * plane * outer.read, planes * (18 * plane + 12 * y.bands[0] * x.bands[0])
            )
        )
        time = read * TIMES.shrink + plane * (outer.padded + outer.bands.sum(0)) * TIMES.plane
    if sectors:  # the spectra under one wedge
        working = working + 8 * y.bands[0] * x.bands[0] * outer.bands[0]
    summed, nodes_held = (
        cube * _CUBE_BYTES,
        _NODE_BYTES * method.maxima + _SLOT_BYTES * method.slots,
    )
    if method.witnessed:
        assert grid.time is not None
        read = np.minimum(covered[grid.time] + 2 * method.reaches[2], grid.shape[grid.time])
        batch, held = np.clip(BATCH_POINTS / np.maximum(read, padded), 1, rows), 8 * read * rows
        own, sums, lagging = _witness_cost(method, read, x.nodes, parts > 1 or pooled_rows)
        working, summed, time = working + read * _GAP_BYTES + own, summed + sums, time + lagging
    if method.phase:  # the kept samples stay, and a cell adds them up
        kept = read / math.prod(ruler.base for ruler in method.rulers if ruler)
        sums = (1 + (_SUM_COPIES if parts > 1 else 1)) * output_rows * pooled_rows
        held = held + 4 * kept * (batch + sums) + _PHASE_BYTES + x.read * _LINE_BYTES
        time = time + kept * TIMES.phase
    memory = held + batch * (working + cube * _CUBE_BYTES + judged * nodes_held)
    memory = memory + math.prod(sizes) * 4 * values * _OUTPUT_COPIES
    if parts > 1 or pooled_rows:
        memory = memory + output_rows * summed * (_SUM_COPIES if parts > 1 else 1)
    time = time + bands * (TIMES.video_band if method.outer else TIMES.band)
    time = rows * (time + (TIMES.block + levels * TIMES.calls) / batch)
    judging = TIMES.thinned_node if method.rulers[2].thinned else TIMES.node
    time = time + output_rows * judged * (levels * TIMES.level + judging) / parts
    time = time + math.prod(sizes) * values * TIMES.output / parts
    return Cost(memory, time)


def task_excess(analysis: Analysis, method: WaveMethod, sizes: list[Any]) -> Any:
    grid, covered, points = analysis.grid, analysis.covered(sizes), math.prod(sizes)
    halo, most = method.rulers[2].halo(), _OUTPUT_POINTS
    if _is_spectrum(analysis):
        most = _SPECTRUM_VALUES // math.prod(method.level_counts)
    if method.space and not method.outer:
        return np.maximum(points / most, math.prod(covered) / max(_IMAGE_PIXELS, (2.5 * halo) ** 2))
    assert grid.time is not None
    frames, halo = covered[grid.time], max(analysis.halos[grid.time])
    if method.outer:
        return np.maximum(points / most, frames / max(2 * _FRAMES, 4 * halo))
    longest = max(_SIGNAL_SAMPLES, 4 * halo)
    many = math.prod(grid.spans[axis].size for axis in grid.rows) >= MANY_ROWS
    samples = math.prod(covered) / (_MANY_SAMPLES if many else 2 * longest)
    return np.maximum(np.maximum(points / most, samples), frames / longest)
