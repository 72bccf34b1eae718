"""The work of one task of `waves`. Results end in the axes (row, outer, y, x)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.spectral.background import Sample, take_sample, widened
from densescale_xr.spectral.cube import FIELDS, Tile, measure
from densescale_xr.spectral.frames import Shrinking
from densescale_xr.spectral.judging import Judge, unit_of
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.maps import maps_of, spectrum_of
from densescale_xr.spectral.method import WaveMethod
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.sampling import BATCH_POINTS
from densescale_xr.spectral.span import Span

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Read = Callable[[int, int], Array]  # a window's frames from, to; as (t, channel, y, x)

_READ_SAMPLES = 1 << 21
_READING_SHARE = 0.4  # of a video's task, for the progress shown


@dataclass(frozen=True)
class Work:
    """What a task is to give. Its rows are the channels; of images, those of each frame."""

    method: WaveMethod
    spans: Sequence[Span]  # (outer, y, x)
    window: Sequence[range]  # (outer, y, x): the samples that are read
    row_outputs: Indices  # (frame or 1, channel): the output row of each row, or −1
    channels: Indices  # (output row,): which of the backgrounds it has
    pooled_rows: int  # the rows in a whole cell
    advance: Callable[[float], object]


def _frames(read: Read, count: int, frame_size: int) -> Iterator[Array]:
    step = max(1, _READ_SAMPLES // frame_size)
    for first in range(0, count, step):
        yield read(first, min(first + step, count))


def _present(spans: Sequence[Span], window: Sequence[range], missing: Mask) -> Mask:
    """Which outputs have a known sample, along the last dimensions."""
    known = ~missing
    for axis, span, read in zip(range(-len(spans), 0), spans, window, strict=True):
        begins, ends = (edges - read.start for edges in span.summed_edges())
        lines = np.moveaxis(known, axis, 0)
        lines = np.logical_or.reduceat(lines[: ends[-1]], begins) if span.pooled else lines[begins]
        known = np.moveaxis(lines, 0, axis)
    return known


def _centred(rows: Array, units: Floats) -> tuple[Singles, Mask | None]:
    """In multiples of `units` from each row's mean, with NaN for all that is missing."""
    axes, missing = (1, 2, 3), None
    with np.errstate(invalid="ignore", over="ignore"):
        means = rows.mean(axes, keepdims=True)
        if not np.isfinite(means).all() and not (known := np.isfinite(rows)).all():
            rows, missing = np.where(known, rows, np.nan), ~known
            means = np.nansum(rows, axes, float, keepdims=True) / known.sum(axes, keepdims=True)
    centred = np.subtract(rows, means.astype(rows.dtype), order="C")
    centred *= (1 / units).astype(rows.dtype).reshape(-1, 1, 1, 1)
    return centred.astype(np.float32, copy=False), missing


def _batches(work: Work, read: Read, most: int) -> Iterator[tuple[Indices, Array]]:
    """Output rows, and their samples (row, outer, y, x), of signals or images."""
    outputs, (_, height, width) = work.row_outputs, map(len, work.window)
    if not work.method.space:
        samples = None
        for n, run in enumerate(_frames(read, width, outputs.size)):
            if samples is None:
                samples, step = np.empty((width, outputs.size), run.dtype), len(run)
            samples[n * step : (n + 1) * step] = run[:, :, 0, 0]
        assert samples is not None
        for first in range(0, outputs.size, most):
            yield outputs[0, first : first + most], samples.T[first : first + most, None, None]
        return
    wanted = np.flatnonzero(outputs[:, 0] >= 0)
    step = max(1, most // outputs.shape[1]) if len(wanted) == len(outputs) else 1
    for frame in wanted[::step]:
        rows = outputs[frame : frame + step].ravel()
        planes = read(frame, min(frame + step, len(outputs))).reshape(-1, 1, height, width)
        for first in range(0, len(rows), most):
            yield rows[first : first + most], planes[first : first + most]


def _shrinking(method: WaveMethod, window: Sequence[range]) -> Shrinking:
    return Shrinking(window[1:], [ruler.base if ruler else 1 for ruler in method.rulers[1:]])


def _video_cubes(
    work: Work, tile: Tile, read: Read, units: Floats
) -> Iterator[tuple[Indices, Singles, Mask | None]]:
    rows, (count, height, width) = work.row_outputs[0], map(len, work.window)
    present = np.zeros((len(rows), *(len(span.outputs) for span in work.spans)), bool)
    outputs = work.spans[0].output_of(np.array(work.window[0]))

    def note(t: int, missing: Mask | None) -> None:
        if outputs[t] >= 0:
            present[:, outputs[t]] |= missing is None or _present(
                work.spans[1:], work.window[1:], missing
            )
        work.advance(_READING_SHARE * (t + 1) / count)

    shrinking = _shrinking(work.method, work.window)
    frames = (frame for run in _frames(read, count, len(rows) * height * width) for frame in run)
    videos = shrinking.changes(frames, count, units[rows], note)
    for n in range(len(rows)):

        def advance(share: float, done: int = n) -> None:
            work.advance(_READING_SHARE + 0.4 * (done + share) / len(rows))

        # Popped, so that it is freed as soon as it is transformed.
        cube = measure(tile, videos.pop(0), (work.window[0].start, *shrinking.origin), advance)
        yield rows[n : n + 1], cube, None if present[n].all() else present[n : n + 1]


def _cubes(
    work: Work, tile: Tile, read: Read, terms: Floats
) -> Iterator[tuple[Indices, Singles, Mask | None]]:
    """For some rows at a time: their output rows, their cube, and unless all are, which outputs
    are present."""
    units = unit_of(terms)[work.channels]
    if work.method.outer:
        yield from _video_cubes(work, tile, read, units)
        return
    done, count = 0, int((work.row_outputs >= 0).sum())
    for rows, samples in _batches(work, read, _rows_at_once(work)):
        data, missing = _centred(samples, units[rows])
        cube = measure(tile, data, [span.start for span in work.window])
        yield rows, cube, None if missing is None else _present(work.spans, work.window, missing)
        done += len(rows)
        work.advance(done / count)


def _rows_at_once(work: Work) -> int:
    sides = zip(work.spans, work.method.rulers, strict=True)
    padded = math.prod(len(span.covered) + 2 * ruler.halo() for span, ruler in sides if ruler)
    return max(1, BATCH_POINTS // padded)


def _finish(
    work: Work, tile: Tile, cubes: Iterator[tuple[Indices, Singles, Mask | None]], terms: Floats
) -> list[Array]:
    judge = Judge(work.method, terms, work.pooled_rows)
    results: list[Array] = []
    for rows, cube, present in cubes:
        *maps, flags = maps_of(tile, cube, work.channels[rows], judge)
        if present is not None:
            flags[~present] = Flag.MISSING
            for values in maps:
                values[:, ~present] = np.nan
        if len(rows) == len(work.channels):
            return [*maps, flags]
        arrays = [*maps, flags]
        results = results or [
            np.empty((*a.shape[:-4], len(work.channels), *a.shape[-3:]), a.dtype) for a in arrays
        ]
        for result, array in zip(results, arrays, strict=True):
            result[..., rows[0] : rows[-1] + 1, :, :, :] = array
    return results


def _spectrum(
    work: Work, tile: Tile, cubes: Iterator[tuple[Indices, Singles, Mask | None]], terms: Floats
) -> list[Array]:
    units, parts = unit_of(terms)[work.channels], []
    for rows, cube, present in cubes:
        parts.append(
            np.where(
                True if present is None else present, spectrum_of(tile, cube, units[rows]), np.nan
            )
        )
    return [np.concatenate(parts, axis=2)]


_FINISHES = {"maps": _finish, "spectrum": _spectrum}


def sums(work: Work, read: Read, terms: Floats) -> tuple[Singles, Singles]:
    """This task's share of its cells: their cube, and a positive number where they are present."""
    tile = Tile(work.method, work.spans)
    total = np.zeros((len(work.channels), FIELDS, tile.points), np.float32)
    known = np.zeros((len(total), *(len(span.outputs) for span in work.spans)), np.float32)
    for rows, cube, present in _cubes(work, tile, read, terms):
        for n, row in enumerate(rows):
            total[row] += cube[n]
            known[row] += 1 if present is None else present[n]
    total /= work.pooled_rows
    return total, known


def from_sums(work: Work, stage: str, total: Sequence[Array], terms: Floats) -> list[Array]:
    (cube, known), step = total, _rows_at_once(work)
    runs = (np.arange(first, min(first + step, len(cube))) for first in range(0, len(cube), step))
    cubes = ((rows, cube[rows], known[rows] > 0) for rows in runs)
    return _FINISHES[stage](work, Tile(work.method, work.spans), cubes, terms)


def whole(work: Work, stage: str, read: Read, terms: Floats) -> list[Array]:
    """`method.maps`, each with a leading rank, and the flags; or Q with its two leading levels."""
    if work.pooled_rows > 1:
        return from_sums(work, stage, sums(work, read, terms), terms)
    tile = Tile(work.method, work.spans)
    return _FINISHES[stage](work, tile, _cubes(work, tile, read, terms), terms)


def _unit_for(samples: Array) -> Floats:
    some = samples.ravel()[:: samples.size >> 16 | 1]
    known = some[np.isfinite(some)]
    return np.ldexp(1.0, np.frexp([np.ptp(known) if known.size else 0])[1])


def sample_rows(method: WaveMethod, rows: Array) -> Sample:
    """Of one channel's signals or images (row, outer, y, x)."""
    unit = _unit_for(rows)
    return take_sample(widened(method, rows.shape[1:]), _centred(rows, unit)[0], float(unit[0]))


def sample_video(
    method: WaveMethod, window: Sequence[range], channels: int, read: Read
) -> list[Sample]:
    """One for each channel."""
    count, height, width = sizes = [len(span) for span in window]
    units = np.concatenate([_unit_for(plane) for plane in read(0, 1)[0]])
    frames = (frame for run in _frames(read, count, channels * height * width) for frame in run)
    videos = _shrinking(method, window).changes(frames, count, units, lambda *_: None)
    wide = widened(method, sizes)
    return [take_sample(wide, video, unit) for video, unit in zip(videos, units, strict=True)]
