"""The work of one task of `waves`. Results end in the axes (row, outer, y, x)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.pipeline.block import Array, Block
from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.source import Codes
from densescale_xr.pipeline.span import Span
from densescale_xr.spectral.background import Sample, take_sample, widened
from densescale_xr.spectral.blending import Correlation
from densescale_xr.spectral.centring import centred, glance, without_wild
from densescale_xr.spectral.crossing import Crossing
from densescale_xr.spectral.cube import Tile, measure
from densescale_xr.spectral.fields import ACROSS, ALONG, Q
from densescale_xr.spectral.frames import Note, Shrinking
from densescale_xr.spectral.judging import Judge
from densescale_xr.spectral.layout import engine_spans, engine_window
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.maps import maps_of, spectrum_of
from densescale_xr.spectral.method import WaveMethod
from densescale_xr.spectral.noise import unit_of
from densescale_xr.spectral.phase import phases, with_room
from densescale_xr.spectral.repetition import Witness
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.sampling import BATCH_POINTS, TERMS

Mask = NDArray[np.bool_]
Read = Callable[[int, int], Array]  # a window's frames from, to; as (t, channel, y, x)

_READ_SAMPLES = 1 << 21
_READING_SHARE = 0.4  # of a video's task, for the progress shown

# A block makes many arrays of a few megabytes. glibc returns each to the system, and must fault its
# pages in again, until it has once freed a larger one of at most 32 MiB; see mallopt(3).
np.empty(31 << 20, np.uint8)


class Measured(NamedTuple):
    """Of some rows at a time."""

    rows: Indices  # of the output
    cube: Singles
    present: Mask | None  # which outputs are, unless all
    samples: Singles | None  # for the phase: the kept ones (row, outer, y, x), with gaps filled
    lagged: Correlation | Singles | None = None  # from the witness; its sums, if they are asked for


Cubes = Iterator[Measured]


@dataclass(frozen=True)
class Work:
    """What a task is to give. Its rows are the channels; of images, those of each frame."""

    method: WaveMethod
    grid: Grid
    terms: Floats  # the backgrounds (channel, term, outer level, inner level)
    channels: Indices  # (output row,): which of the backgrounds it has
    result: str  # a key of `_FINISHES`

    @cached_property
    def spans(self) -> list[Span]:
        """Along (outer, y, x)."""
        return engine_spans(self.grid)

    @cached_property
    def tile(self) -> Tile:
        return Tile(self.method, self.spans)

    @cached_property
    def witness(self) -> Witness | None:
        span, reach = self.spans[2], self.method.reaches[2]
        window = range(
            max(span.covered.start - reach, 0), min(span.covered.stop + reach, span.size)
        )
        return Witness(self.method.inner, span, window) if self.method.witnessed else None

    @cached_property
    def row_outputs(self) -> Indices:
        """(frame or 1, channel): the output row of each row that is read, or −1."""
        channels = math.prod(len(self.grid.spans[axis].covered) for axis in self.grid.carried)
        return self.grid.row_outputs(self.grid.rows).reshape(-1, channels)

    @property
    def pooled_rows(self) -> int:
        """The rows in a whole cell."""
        return math.prod(self.grid.spans[axis].cell for axis in self.grid.rows)

    def sums(self, block: Block) -> tuple[Singles, ...]:
        """The block's share of its cells: a positive number where they are present, their cube,
        for the phase the sum of their samples, and the witness's sums."""
        known = np.zeros((len(self.channels), *(len(s.outputs) for s in self.spans)), np.float32)
        totals: list[Singles] = []
        for rows, cube, present, *more in _cubes(self, block, summing=True):
            parts = [part for part in (cube, *more) if isinstance(part, np.ndarray)]
            totals = totals or [np.zeros((len(known), *p.shape[1:]), np.float32) for p in parts]
            for n, row in enumerate(rows):
                known[row] += 1 if present is None else present[n]
                for total, part in zip(totals, parts, strict=True):
                    total[row] += part[n]
        for total in totals:
            total /= self.pooled_rows
        return known, *totals

    def from_sums(self, total: Sequence[Array]) -> list[Array]:
        (known, cube, *others), step, witness = total, _rows_at_once(self), self.witness
        runs = (np.arange(n, min(n + step, len(cube))) for n in range(0, len(cube), step))
        cubes = (
            Measured(
                n,
                cube[n],
                known[n] > 0,
                with_room(others[0][n]) if self.method.phase else None,
                witness.from_sums(others[-1][n]) if witness else None,
            )
            for n in runs
        )
        return _FINISHES[self.result](self, cubes)

    def whole(self, block: Block) -> list[Array]:
        """`method.results`, each with a leading rank, and the flags; or Q with leading levels."""
        if self.pooled_rows > 1:
            return self.from_sums(self.sums(block))
        return _FINISHES[self.result](self, _cubes(self, block))


def _tame_frames(read: Read, count: int, frame_size: int) -> Iterator[Array]:
    """One by one, as (channel, y, x), without wild values."""
    before: dict[int, Array] = {}
    for run in _frames(read, count, frame_size):
        tame = [without_wild(run[:, n], before.get(n)) for n in range(run.shape[1])]
        before = before or {n: glance(own) for n, own in enumerate(tame)}
        yield from np.stack(tame, 1) if len(tame) > 1 else tame[0][:, None]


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


def _batches(work: Work, block: Block, most: int) -> Iterator[tuple[Indices, Array]]:
    """Output rows, and their samples (row, outer, y, x), of signals or images."""
    window = engine_window(block.grid, block.window)
    outputs, (_, height, width) = work.row_outputs, map(len, window)
    if not work.method.space:
        samples = None
        for n, run in enumerate(_frames(block.read, width, outputs.size)):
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
        planes = block.read(frame, min(frame + step, len(outputs))).reshape(-1, 1, height, width)
        for first in range(0, len(rows), most):
            yield rows[first : first + most], planes[first : first + most]


def _changes(
    method: WaveMethod,
    window: Sequence[range],
    read: Read,
    coded: Iterator[Codes] | None,
    units: Floats,
    note: Note,
) -> tuple[list[Singles], list[int]]:
    """The videos of `Shrinking.changes`, and their origin along (y, x)."""
    count, height, width = map(len, window)
    shrinking = Shrinking(window[1:], [ruler.base if ruler else 1 for ruler in method.rulers[1:]])
    if coded and shrinking.takes_codes:  # a byte is never wild or missing
        return [shrinking.coded_changes(coded, count, float(units[0]), note)], shrinking.origin
    frames = (
        (codes.samples()[None] for codes in coded)
        if coded
        else _tame_frames(read, count, len(units) * height * width)
    )
    return shrinking.changes(frames, count, units, note), shrinking.origin


def _video_cubes(work: Work, block: Block, units: Floats) -> Cubes:
    window = engine_window(block.grid, block.window)
    rows, count = work.row_outputs[0], len(window[0])
    present = np.zeros((len(rows), *(len(span.outputs) for span in work.spans)), bool)
    outputs = work.spans[0].output_of(np.array(window[0]))

    def note(t: int, missing: Mask | None) -> None:
        if outputs[t] >= 0:
            present[:, outputs[t]] |= missing is None or _present(
                work.spans[1:], window[1:], missing
            )
        block.advance(_READING_SHARE * (t + 1) / count)

    videos, origin = _changes(work.method, window, block.read, block.coded, units[rows], note)
    for n in range(len(rows)):

        def advance(share: float, done: int = n) -> None:
            block.advance(_READING_SHARE + 0.4 * (done + share) / len(rows))

        if work.method.phase:
            videos[0] = with_room(videos[0])
        kept = videos[0] if work.method.phase else None
        # Popped, so that it is otherwise freed as soon as it is transformed.
        cube = measure(work.tile, videos.pop(0), (window[0].start, *origin), advance)
        yield Measured(rows[n : n + 1], cube, None if present[n].all() else present[n, None], kept)


def _cubes(work: Work, block: Block, summing: bool = False) -> Cubes:
    units = unit_of(work.terms)[work.channels]
    if work.method.outer:
        yield from _video_cubes(work, block, units)
        return
    window = engine_window(block.grid, block.window)
    done, count = 0, int((work.row_outputs >= 0).sum())
    for rows, samples in _batches(work, block, _rows_at_once(work)):
        data, missing = centred(samples, units[rows])
        cube = measure(work.tile, data, [span.start for span in window])
        present = None if missing is None else _present(work.spans, window, missing)
        lagged: Correlation | Singles | None = None
        if witness := work.witness:
            floors = work.terms[work.channels[rows], TERMS.index("floor"), 0, 0] / units[rows] ** 2
            given = data[:, 0, 0], None if missing is None else missing[:, 0, 0], floors
            lagged = witness.sums(*given) if summing else witness.correlation(*given)
        kept = with_room(data) if work.method.phase else None
        yield Measured(rows, cube, present, kept, lagged)
        done += len(rows)
        block.advance(done / count)


def _rows_at_once(work: Work) -> int:
    sides = zip(work.spans, work.method.reaches, strict=True)
    padded = math.prod(len(span.covered) + 2 * min(reach, span.size) for span, reach in sides)
    return max(1, BATCH_POINTS // padded)


def _phases(work: Work, rows: Indices, samples: Singles, maps: list[Array]) -> Singles:
    sides = zip(work.spans, work.method.reaches, strict=True)
    first = [max(span.covered.start - reach, 0) for span, reach in sides]
    origin = [-(-n // r.base) if r else 0 for n, r in zip(first, work.method.rulers, strict=True)]
    units = unit_of(work.terms)[work.channels[rows]]
    return phases(work.method, work.spans, samples, origin, units, maps)


def _finish(work: Work, cubes: Cubes) -> list[Array]:
    judge = Judge(work.method, work.terms, work.pooled_rows)
    crossing = Crossing(work.method, work.terms, work.pooled_rows) if work.method.sectors else None
    results: list[Array] = []
    for rows, cube, present, samples, lagged in cubes:
        track = None
        if work.witness and isinstance(lagged, Correlation):
            track = work.witness.follow(lagged, len(rows), work.tile.lattices[2].nodes)
        if sector := work.method.inner.sector:
            sector.disown(cube[:, Q], cube[:, ALONG], cube[:, ACROSS])
        *maps, flags = maps_of(work.tile, cube, work.channels[rows], judge, crossing, track)
        if sector:
            sector.confine(dict(zip(work.method.maps, maps, strict=True)), flags)
        if samples is not None:
            maps.append(_phases(work, rows, samples, maps))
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


def _spectrum(work: Work, cubes: Cubes) -> list[Array]:
    units, parts = unit_of(work.terms)[work.channels], []
    for rows, cube, present, _, lagged in cubes:
        own = [spectrum_of(work.tile, cube, units[rows])]
        if work.witness and isinstance(lagged, Correlation):
            own.append(work.witness.at_levels(lagged, len(rows)).reshape(own[0].shape))
        parts.append(np.where(True if present is None else present, own, np.nan))
    return list(np.concatenate(parts, axis=3))


_FINISHES = {"wave_maps": _finish, "wave_spectrum": _spectrum}


def _unit_for(samples: Array) -> Floats:
    known = glance(without_wild(glance(samples)))
    return np.ldexp(1.0, np.frexp([np.ptp(known) if known.size else 0])[1])


def sample_rows(method: WaveMethod, rows: Array) -> Sample:
    """Of one channel's signals or images (row, outer, y, x)."""
    unit, some = _unit_for(rows), glance(without_wild(glance(rows)))
    values = centred(rows, unit.repeat(len(rows)))[0]
    sample = take_sample(widened(method, rows.shape[1:]), values, float(unit[0]))
    # A trend is taken off the values, but its rounding stays.
    rounding = float(np.finfo(rows.dtype).eps * some.std(dtype=float)) ** 2 if some.size else 0
    return sample._replace(rounding=10 * rounding)


def sample_video(
    method: WaveMethod, window: Sequence[range], read: Read, coded: Iterator[Codes] | None
) -> list[Sample]:
    """One for each channel."""
    if coded:
        first = next(coded)
        planes, coded = first.samples()[None], chain([first], coded)
    else:
        planes = read(0, 1)[0]
    units = np.concatenate([_unit_for(plane) for plane in planes])
    videos = _changes(method, window, read, coded, units, lambda *_: None)[0]
    wide = widened(method, [len(span) for span in window])
    return [take_sample(wide, video, unit) for video, unit in zip(videos, units, strict=True)]
