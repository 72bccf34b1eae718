"""The second witness over time: is each cycle like the next, and at which period?

docs/waves-method.md gives the formulas. `lags` has the tables, and `correlating` and `tracking` the
compiled loops.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.pipeline.span import Span
from densescale_xr.spectral import constants, lags
from densescale_xr.spectral.blending import Correlation, blend
from densescale_xr.spectral.correlating import Series, correlate
from densescale_xr.spectral.filling import windowed
from densescale_xr.spectral.grids import Mixer, blurred_boxes
from densescale_xr.spectral.lags import HOP, TERMS, low_pass
from densescale_xr.spectral.loops import Singles, add_tone_energy, extend_by_means, root_above
from densescale_xr.spectral.method import WaveAxis
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.tracking import MOVES, NEVER, Best, Points, Trellis, read_track, track

_HALF_BAND, _HALFWAY = low_pass(15, 0.25, 4.5), low_pass(16, 0.5, 5)
_TRIANGLE = np.array([0.25, 0.5, 0.25])


class Track(NamedTuple):
    """At each node, in C order of (row, time). Periods count samples."""

    period: Singles
    repetition: Singles
    score: Singles  # the repetition, lowered where a part of the period repeats too
    curvature: Singles  # of the repetition, over log period
    period_beyond: Singles  # 0 unless a period beyond the range scores higher
    repetition_beyond: Singles
    room: Singles  # the cycles to the nearer end of the data
    clear: NDArray[np.bool_]  # whether those are enough


def _filtered(values: Singles, origin: int, weights: Floats, steps: range) -> Singles:
    """(row, step) at these steps, of values whose first is number `origin`."""
    first = steps.start - origin - (len(weights) - 1) // 2
    starts = range(first, first + len(steps) * steps.step, steps.step)
    return Mixer(starts, weights.astype(np.float32)[None])(values, 1)


def _above(harmonic: float) -> Floats:
    """A high-pass on the grid that is an octave finer than that of the period."""
    weights = -low_pass(25, harmonic / (2 * HOP * math.sqrt(2)), 3.5)
    weights[12] += 1
    return weights


class Witness:
    """For the signals of one block. `window` holds the samples that are read around `span`."""

    def __init__(self, axis: WaveAxis, span: Span, window: range) -> None:
        self._axis, self._span, self._window = axis, span, window
        self._octaves = axis.lag_octaves
        self.periods = lags.periods(self._octaves)
        # A lag just outside the range is the nearest one to the periods at its end.
        self._first = max(int(np.searchsorted(self.periods, axis.shortest, "right")) - 1, 0)
        self._inside = int(np.searchsorted(self.periods, axis.longest)) + 1

    def _steps(self, octave: int) -> range:
        samples, step = self._window, 2.0**octave
        first = math.ceil(samples.start / step)
        return range(first, max(math.floor((samples.stop - 1) / step), first) + 1)

    def _hops(self, octave: int) -> range:
        steps = self._steps(octave)
        return range(steps.start // HOP - lags.PADDING, -(-steps.stop // HOP) + lags.PADDING)

    def _padded(self, octave: int) -> range:
        """The steps of the octave's hops."""
        hops = self._hops(octave)
        return range(HOP * hops.start, HOP * hops.stop)

    def _inner(self, octave: int) -> slice:
        """Of those, the ones on the data."""
        steps, origin = self._steps(octave), self._padded(octave).start
        return slice(steps.start - origin, steps.stop - origin)

    def _extended(self, values: Singles, octave: int) -> Singles:
        """Padded steps, whose padding is overwritten."""
        extend_by_means(values[..., None], self._inner(octave).start, self._inner(octave).stop)
        return values

    def _halved(self, values: Singles, weights: Floats, octave: int) -> Singles:
        """From an octave's padded steps to those of the next."""
        coarser, origin = self._padded(octave + 1), self._padded(octave).start
        kept = range(2 * coarser.start, 2 * coarser.stop, 2)
        return self._extended(_filtered(values, origin, weights, kept), octave + 1)

    def _doubled(self, values: Singles, weights: Floats) -> Singles:
        """From the padded steps of octave 0 to those of the finer one."""
        steps, origin = self._padded(-1), self._padded(0).start
        whole = range(steps.start // 2, steps.stop // 2)
        both = (
            values[:, whole.start - origin :][:, : len(whole)],
            _filtered(values, origin, weights, whole),
        )
        return self._extended(np.stack(both, -1).reshape(len(values), -1), -1)

    def _series(
        self,
        octave: int,
        waveform: Singles,
        energy: Singles | None,
        known: Singles | None,
        floors: Singles,
    ) -> Series:
        envelope, mask = np.empty_like(waveform), np.empty_like(waveform)
        inner = self._inner(octave)
        if energy is None:
            envelope[:] = np.sqrt(floors)[:, None]
        else:
            root_above(energy, floors, envelope)
        mask[:, : inner.start] = mask[:, inner.stop :] = 0
        mask[:, inner] = 1 if known is None else np.rint(known[:, inner])
        return Series(waveform.ravel(), envelope.ravel(), mask.ravel())

    def _pyramid(
        self, signals: Singles, missing: NDArray[np.bool_] | None, floors: Floats
    ) -> Iterator[tuple[int, Series]]:
        """Each octave, and its series over the hops of all rows."""

        def padded(values: Singles) -> Singles:
            return windowed(values, 1, self._window.start, self._padded(0), extend=True)

        # Any fainter repetition is rounding.
        least = (floors / constants.SHALLOWEST**2).astype(np.float32)
        waveform, energy = padded(signals), None
        known = None if missing is None else padded((~missing).astype(np.float32))
        if self._octaves.start < 0:
            finer = None if known is None else self._doubled(known, np.array([1.0, 0]))
            yield -1, self._series(-1, self._doubled(waveform, _HALFWAY), None, finer, least)
        for octave in range(self._octaves.stop):
            if octave in self._octaves:
                yield octave, self._series(octave, waveform, energy, known, least)
            if octave + 1 == self._octaves.stop:
                return
            above, steps = _above(constants.ENVELOPE_FROM), self._padded(octave)
            if energy is not None:  # that holds the higher octaves
                above -= _above(2 * constants.ENVELOPE_FROM)
            detail = _filtered(waveform, steps.start, above, range(steps.start - 1, steps.stop + 1))
            energy = np.zeros(waveform.shape, np.float32) if energy is None else energy
            add_tone_energy(detail, energy)
            energy = self._halved(energy, _TRIANGLE, octave)
            waveform = self._halved(waveform, _HALF_BAND, octave)
            known = None if known is None else self._halved(known, _TRIANGLE, octave)

    def _groups(self, octave: int) -> int:
        """See `correlate`. Under 16 samples a cycle, the waveform holds all there is."""
        halves = self.periods.reshape(-1, 2, 8)[octave - self._octaves.start]
        wanted = (halves[:, -1] >= self.periods[self._first]) & (
            halves[:, 0] <= self._axis.longest_lag
        )
        return (3 if octave > 0 else 1) * int(wanted[0] + 4 * wanted[1])

    def points(self, rows: int) -> Points:
        hops = [self._hops(octave) for octave in self._octaves]
        counts = np.array([len(self._span.outputs if self._span.pooled else own) for own in hops])
        rates = 2.0 ** -np.array(self._octaves) / HOP * (not self._span.pooled)
        firsts = np.array([own.start for own in hops])
        return Points(rows * (np.cumsum(counts) - counts), counts, firsts, rates)

    def _room(self, rows: int) -> tuple[Points, Correlation]:
        points = self.points(rows)
        count = rows * int(points.counts.sum())
        return points, Correlation(*(np.empty((count, n), np.float32) for n in (16, 20)))

    def correlation(
        self, signals: Singles, missing: NDArray[np.bool_] | None, floors: Floats
    ) -> Correlation:
        """Of `signals` (row, sample), whose gaps are filled. `floors` is each row's least power."""
        if self._span.pooled:
            return self.from_sums(self.sums(signals, missing, floors))
        (points, room), nothing = self._room(len(signals)), np.empty((0, 0), np.float32)
        pyramid = self._pyramid(signals, missing, floors)
        for offset, (octave, series) in zip(points.offsets, pyramid, strict=True):
            out = Correlation(*(own[offset:] for own in room))
            correlate(series, lags.tables(), self._groups(octave), nothing, out)
        return room

    def sums(self, signals: Singles, missing: NDArray[np.bool_] | None, floors: Floats) -> Singles:
        """The same, as (row, point, term): sums that add up over a cell's rows and parts."""
        parts, nothing = [], np.empty((0, 0), np.float32)
        for octave, series in self._pyramid(signals, missing, floors):
            sums: Singles = np.empty((len(series.known) // HOP, TERMS), np.float32)
            correlate(
                series, lags.tables(), self._groups(octave), sums, Correlation(nothing, nothing)
            )
            sums = sums.reshape(len(signals), -1, TERMS)
            if self._span.pooled:
                first, hop = self._hops(octave).start, HOP * 2.0**octave
                begins, ends = ((edge - 0.5) / hop - first for edge in self._span.summed_edges())
                sums = blurred_boxes(begins, ends, 0.5)(sums, 1)
            parts.append(sums)
        return np.concatenate(parts, axis=1)

    def from_sums(self, sums: Singles) -> Correlation:
        points, room = self._room(len(sums))
        parts = np.split(sums, np.cumsum(points.counts)[:-1], axis=1)
        blend(np.concatenate([part.reshape(-1, TERMS) for part in parts]), lags.tables(), room)
        return room

    def _trellis(self) -> Trellis:
        periods, numbers = self.periods, np.arange(len(self.periods))
        penalties = constants.OCTAVE_PENALTY * np.log2(periods / periods[0])
        penalties[(numbers < self._first) | (periods > self._axis.longest_lag)] = 1e6
        costs = np.full((2, MOVES, len(periods)), NEVER)
        for move in range(1, MOVES + 1):
            cost = constants.CHANGE_PENALTY * (periods[move:] - periods[:-move])
            cost[max(self._inside - move, 0) : self._inside] = NEVER  # no path leaves the range
            costs[0, move - 1, move:] = costs[1, move - 1, :-move] = cost
        memory = self._axis.memory
        fading = np.exp(-HOP * 2.0 ** np.array(self._octaves) / 2 / memory)
        tables = penalties, costs.reshape(2 * MOVES, -1), fading, memory * (1 - fading)
        return Trellis(*(table.astype(np.float32) for table in tables))

    def follow(self, correlation: Correlation, rows: int, nodes: Floats) -> Track:
        points, trellis, scores = self.points(rows), self._trellis(), correlation.scores
        best = Best(np.empty((2, len(scores)), np.float32), np.zeros((2, len(scores)), np.uint8))
        if self._span.pooled:  # each cell stands alone
            values = scores - trellis.penalties.reshape(-1, 16).repeat(rows * len(nodes), 0)
            beyond = (np.arange(len(self.periods)) >= self._inside).reshape(-1, 16)
            for side in (0, 1):
                own = np.where(beyond.repeat(rows * len(nodes), 0) == side, values, -NEVER)
                best.values[side], best.lags[side] = own.max(1), own.argmax(1)
        else:
            track(scores, points, trellis, self._inside, rows, best)
        out = np.empty((6, rows, len(nodes)), np.float32)
        read_track(best, *correlation, points, nodes, self._inside, out)
        out[[0, 4]] *= 2.0 ** (self._octaves.start - 1)
        room = np.minimum(nodes, self._span.size - 1 - nodes).astype(np.float32) / out[0]
        enough = np.clip(constants.EDGE_SHARE * self._span.size / out[0], *constants.EDGE_CYCLES)
        return Track._make([*out.reshape(6, -1), room.ravel(), (room > enough).ravel()])

    def at_levels(self, correlation: Correlation, rows: int) -> Singles:
        """The greatest repetition near each level of Q, as (level, row, output); or NaN."""
        points, outputs, axis = self.points(rows), np.array(self._span.outputs), self._axis
        levels = np.rint(np.log(self.periods / axis.levels[0]) / axis.log_step).astype(int)
        result = np.full((len(axis.ladder), rows, len(outputs)), np.nan, np.float32)
        for lag in np.flatnonzero((levels >= 0) & (levels < len(result))):
            offset, count, first, rate = (own[lag // 16] for own in points)
            slot = lag % 16 + 1 + lag % 16 // 8 * 2
            line = correlation.repetitions[offset : offset + rows * count, slot].reshape(rows, -1)
            hops = np.rint(outputs * rate - first).astype(int) if rate else slice(None)
            result[levels[lag]] = np.fmax(result[levels[lag]], line[:, hops])
        return result
