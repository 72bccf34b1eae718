"""The band of each level, cut from a Fourier transform and brought back on the level's own grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from densescale_xr.jit.arrays import Scratch, aligned
from densescale_xr.jit.simd import LANES
from densescale_xr.spectral.filling import windowed
from densescale_xr.spectral.grids import LevelGrid, common_step, fourier_window, needed_samples
from densescale_xr.spectral.loops import Complexes, Singles, band_energy, pass_band
from densescale_xr.spectral.method import SHORTEST
from densescale_xr.spectral.response import (
    Floats,
    band_edges,
    best_v,
    power_gain,
    second_order_weight,
)
from densescale_xr.spectral.rhythm import pixel_band, transform_pixels
from densescale_xr.spectral.ring import Ring, Side, pass_wedge, ring_energy, transform_planes
from densescale_xr.spectral.sector import Sector
from densescale_xr.spectral.strips import POINT, plan

_LEAST_GAIN = 1e-4
_KEPT_WINDOW = 1 << 15  # the gains of longer ones are not worth their memory
_POINTS_AT_ONCE = 1 << 17
_SEGMENT_SAMPLES, _SEGMENT_HALOS = 4096, 12


def _fade(cycles: Floats) -> Floats:
    """By cycles a sample. It is the same for all levels, so it moves no maximum."""
    beyond = np.clip((cycles - 1 / SHORTEST) / (0.5 - 1 / SHORTEST), 0, 1)
    return np.cos(beyond * (np.pi / 2)) ** 2


def _wanted(grid: LevelGrid, window: range) -> slice:
    first = grid.samples.start - round(window.start * grid.ruler.base / grid.step)
    return slice(first, first + len(grid.samples))


def _size(grid: LevelGrid, window: range) -> int:
    return round(len(window) * grid.ruler.base / grid.step)


def _passed(order: int, window: int, length: float) -> range:
    """The frequencies, in cycles a window, that the level of this length lets through."""
    low, high = band_edges(order, _LEAST_GAIN)
    stop = min(math.ceil(high * window / length) + 1, window // 2 + 1)
    return range(min(int(low * window / length), stop - 1), stop)


def _gains(order: int, window: int, length: float, bins: range) -> Singles:
    """Of those frequencies, from one transform without a factor to the next."""
    cycles = np.arange(bins.start, bins.stop, dtype=np.float32) / window
    gain = np.sqrt(power_gain((cycles * length) ** 2, order)) / window
    if bins.stop - 1 > window / SHORTEST:
        gain *= _fade(cycles)
    return np.asarray(gain, np.float32)


@lru_cache(maxsize=256)
def _short_band(order: int, window: int, length: float) -> tuple[int, Singles]:
    bins = _passed(order, window, length)
    return bins.start, _gains(order, window, length, bins)


def _band(grid: LevelGrid, window: int) -> tuple[int, Singles]:
    """A level's first frequency over time, and its gains."""
    make = _short_band if window <= _KEPT_WINDOW else _short_band.__wrapped__
    return make(grid.ruler.axis.order, window, grid.ruler.length(grid.level))


class Rhythms:
    """The analytic bands of signals (row, t) whose first sample is number `origin`.

    A long signal is cut into overlapping segments, whose transforms fit the cache and fill the
    processor's vectors.
    """

    def __init__(self, values: Singles, origin: int, grids: Sequence[LevelGrid]) -> None:
        self._window = window = fourier_window(grids, zeros_beyond=False)
        quantum, halo = common_step(grids), grids[-1].ruler.halo()
        margin = quantum * math.ceil(halo / quantum)
        length = quantum * fft.next_fast_len(
            max(_SEGMENT_SAMPLES, _SEGMENT_HALOS * margin) // quantum, True
        )
        self._length, self._margin, self._rows = len(window), 0, len(values)
        if len(window) > 3 * length:
            self._length, self._margin, hop = length, margin, length - 2 * margin
            first, stop = needed_samples(grids, quantum)
            self._window = range(first, first + hop * math.ceil((stop - first) / hop))
            window = range(first - margin, self._window.stop + margin)
        padded = windowed(values, 1, origin, window, extend=True)
        segments = sliding_window_view(padded, self._length, axis=1)
        self._spectra = fft.rfft(segments[:, :: self._length - 2 * self._margin])
        self._scratch = Scratch()

    def energy(self, grid: LevelGrid) -> Singles:
        """|B|² as (row, sample), which the next overwrites."""
        (first, gain), size = _band(grid, self._length), round(self._length / grid.step)
        passed = self._scratch.get("passed", (*self._spectra.shape[:2], size), np.complex64)
        pass_band(self._spectra.view(np.float32), first, 2 * gain, passed.view(np.float32))
        band = fft.ifft(passed, norm="forward", overwrite_x=True)
        out = self._scratch.get("energy", (self._rows, len(grid.samples)), np.float32)
        band_energy(band, round(self._margin / grid.step), _wanted(grid, self._window).start, out)
        return out


class PixelRhythms:
    """The analytic bands over time, of videos (row, t, pixel) whose first frame is `origin`."""

    def __init__(self, values: Singles, origin: int, grids: Sequence[LevelGrid]) -> None:
        self._window = window = fourier_window(grids, zeros_beyond=False)
        (first, gain), self._pixels = _band(grids[0], len(window)), values.shape[2]
        own, pairs = plan(len(window)), math.ceil(self._pixels / POINT)
        self._room, self._scratch = aligned((own.pitch,), np.float32), Scratch()
        self._spectra = aligned((len(values), 2 * pairs, first + len(gain), 2, LANES), np.float32)
        width = POINT * max(1, _POINTS_AT_ONCE // (POINT * len(window)) | 1)
        for video, spectra in zip(values, self._spectra, strict=True):
            for x in range(0, self._pixels, width):
                run = range(x, min(x + width, pairs * POINT))
                some = windowed(video[:, x : run.stop], 1, x, run, extend=False)
                padded = np.ascontiguousarray(windowed(some, 0, origin, window, extend=True))
                transform_pixels(padded, own, self._room, spectra[x // LANES :])

    def band(self, grid: LevelGrid) -> Singles:
        """(row, sample, part, pixel), which the next overwrites. It has the modulus of a sine's
        amplitude, and a shifted phase."""
        first, gain = _band(grid, len(self._window))
        own, start = plan(_size(grid, self._window)), _wanted(grid, self._window).start
        shape = len(self._spectra), len(grid.samples), 2, self._pixels
        out = self._scratch.get("band", shape, np.float32)
        for spectra, band in zip(self._spectra, out, strict=True):
            pixel_band(spectra, first, gain, own, start, self._room, band)
        return out


class Cut(NamedTuple):
    """How one level is cut from a transform along one dimension."""

    window: range  # the kept samples that are transformed
    size: int  # of the level's grid over that window
    wanted: slice  # of that grid
    length: float  # to which the level is tuned, in kept samples


def _cuts(grids: Sequence[LevelGrid], moving: bool) -> list[Cut]:
    window = fourier_window(grids, zeros_beyond=moving)
    lengths = (grid.ruler.length(grid.level) / grid.ruler.base for grid in grids)
    return [
        Cut(window, _size(g, window), _wanted(g, window), n)
        for g, n in zip(grids, lengths, strict=True)
    ]


def _groups(grids: Sequence[LevelGrid]) -> list[slice]:
    """The levels over space that share a transform. The finest octave has its own, as has every
    two more: fine levels need little of the margin that coarse ones do."""
    axis = grids[0].ruler.axis
    count = max(1, round(math.log(2) / axis.log_step / axis.ladder.step))
    firsts = [0, *range(count + 1, len(grids) - 1, 2 * count), len(grids)]
    return [slice(*ends) for ends in pairwise(firsts)]


@lru_cache(maxsize=256)
def _side(order: int, size: int, finest: int, window: int, length: float) -> Side:
    """For a grid of this `size`, from spectra with the `finest` one."""
    first = (finest // 2 - size // 2) // LANES * LANES
    count = math.ceil((finest // 2 + (size + 1) // 2 - first) / LANES) * LANES
    bins, own = first - finest // 2 + np.arange(count), plan(size)
    inside, ratios = (-size <= 2 * bins) & (2 * bins < size), bins * (length / window)
    falling = np.exp(np.maximum(best_v(order) * (0.5 - ratios**2), -30))
    factors = np.array([ratios, falling, inside * _fade(abs(bins) / window) / window], np.float32)
    return Side(
        own, first, count, np.where(inside, own.places[bins % size], size * POINT), *factors
    )


class _Group(NamedTuple):
    """Levels that share a transform."""

    levels: range
    down: list[Cut]
    across: list[Cut]
    rings: list[Ring]


class Rings:
    """The bands over a plane."""

    def __init__(
        self, rows: Sequence[LevelGrid], columns: Sequence[LevelGrid], moving: bool
    ) -> None:
        axis = columns[0].ruler.axis
        self._moving, self._sector, self._scratch = moving, axis.sector, Scratch()
        shape = axis.order, second_order_weight(axis.order) * best_v(axis.order), _LEAST_GAIN**4
        self._groups = []
        for levels in _groups(columns):
            both = _cuts(rows[levels], moving), _cuts(columns[levels], moving)
            sides = (
                [_side(axis.order, c.size, cuts[0].size, len(c.window), c.length) for c in cuts]
                for cuts in both
            )
            rings = [Ring(*shape, *pair) for pair in zip(*sides, strict=True)]
            self._groups.append(_Group(range(len(columns))[levels], *both, rings))

    def _spectra(self, planes: Singles, origin: Sequence[int], y: Cut, x: Cut) -> Singles:
        top, left = y.window.start - origin[0], x.window.start - origin[1]
        down, across = plan(len(y.window)), plan(len(x.window))
        strips = math.ceil(min(across.points, planes.shape[3]) / LANES)
        room = self._scratch.room("strips", across.pitch + strips * down.pitch, np.float32)
        shape = len(planes), math.ceil(y.size / LANES), x.size, 2, LANES
        spectra = self._scratch.get("spectra", shape, np.float32)
        transform_planes(
            np.ascontiguousarray(planes), top, left, down, across, y.size, room, spectra
        )
        return spectra

    def _levels(
        self, spectra: Singles, group: _Group, shares: Singles
    ) -> Iterator[tuple[int, Singles]]:
        for level, y, x, ring in zip(*group, strict=True):
            wanted = (cut.wanted.stop - cut.wanted.start for cut in (y, x))
            out = self._scratch.get("fields", (len(shares) or len(spectra), 3, *wanted), np.float32)
            strips = ring.down.length // LANES
            size = 2 * (ring.down.plan.pitch + strips * ring.across.plan.pitch)
            size += (strips if len(spectra) > 1 else 1) * ring.across.length * POINT
            room = self._scratch.room("strips", size, np.float32)
            corner = y.wanted.start, x.wanted.start
            ring_energy(spectra, ring, *corner, self._moving, shares, room, out)
            yield level, out

    def energies(
        self, planes: Singles, origin: Sequence[int], sectors: Sequence[Sector], shares: Singles
    ) -> Iterator[tuple[int, int, Singles]]:
        """Each level; 0 for the ring, or else the number of one of the further `sectors`, from 1;
        and its Q and direction as (plane, 3, y, x), which the next overwrites.

        `planes` are (plane, part, y, x), and their first kept sample is number `origin`.
        Unless `shares` (sum, plane) is empty, those sums take the place of the planes.
        """
        for group in self._groups:
            spectra = self._spectra(planes, origin, group.down[0], group.across[0])
            if self._sector:
                pass_wedge(
                    spectra, group.rings[0], _centre(self._sector), self._sector.gains, spectra
                )
            yield from ((level, 0, out) for level, out in self._levels(spectra, group, shares))
            for n, sector in enumerate(sectors, 1):
                passed = self._scratch.get("wedge", spectra.shape, np.float32)
                pass_wedge(spectra, group.rings[0], _centre(sector), sector.gains, passed)
                yield from ((level, n, out) for level, out in self._levels(passed, group, shares))


def _centre(sector: Sector) -> tuple[float, float]:
    y, x = sector.heading()  # under a positive frequency, a wave lies opposite to its travel
    return -y, -x


class Profiles:
    """The same as `Rings`, where space has one dimension."""

    def __init__(self, columns: Sequence[LevelGrid], moving: bool) -> None:
        self._axis, self._moving = columns[0].ruler.axis, moving
        self._groups = [(own.start, _cuts(columns[own], moving)) for own in _groups(columns)]

    @staticmethod
    def _ways(sector: Sector | None) -> Singles:
        """The gains of the positive and of the negative frequencies."""
        if not sector:
            return np.ones(2, np.float32)
        y, x = _centre(sector)
        chords = np.hypot(np.array([1, -1]) - x, y)
        return sector.gains[np.rint(chords * (len(sector.gains) - 1) / 2).astype(int)]

    def _spectra(self, planes: Singles, origin: int, window: range) -> Complexes:
        if not self._moving:
            return fft.rfft(windowed(planes[:, 0, 0], 1, origin, window, extend=True))
        lines = np.empty((len(planes), len(window)), np.complex64)
        lines.real, lines.imag = (
            windowed(planes[:, n, 0], 1, origin, window, False) for n in (0, 1)
        )
        return fft.fft(lines, overwrite_x=True)

    def _fields(self, spectra: Complexes, cut: Cut, ways: Singles) -> Singles:
        """B is the sum of the two ways, and Z their difference. At rest, they mirror each other."""
        level = self._axis.order, len(cut.window), cut.length
        stop = min((cut.size + 1) // 2, _passed(*level).stop)
        gains = _gains(*level, range(1, stop)) * ways[:, None]
        out = np.zeros((len(spectra), 3, 1, cut.wanted.stop - cut.wanted.start), np.float32)
        count = max(1, _POINTS_AT_ONCE // (4 * cut.size))
        for first in range(0, len(spectra), count):
            some, fields = spectra[first : first + count], out[first : first + count, :, 0]
            both = np.zeros((1 + self._moving, len(some), cut.size), np.complex64)
            both[0, :, 1:stop] = some[:, 1:stop] * gains[0]
            if self._moving:
                both[1, :, :-stop:-1] = some[:, :-stop:-1] * gains[1]
            both = fft.ifft(both, norm="forward", overwrite_x=True)[..., cut.wanted]
            powers = both.real**2 + both.imag**2
            if self._moving:
                fields[:, 0], fields[:, 1] = powers[1] + powers[0], powers[1] - powers[0]
                fields[:, 2] = 2 * (both[1] * both[0].conj()).imag
            else:
                fields[:, 0], fields[:, 1] = 4 * powers[0], 8 * both[0].imag ** 2
        return out

    def energies(
        self, planes: Singles, origin: Sequence[int], sectors: Sequence[Sector], shares: Singles
    ) -> Iterator[tuple[int, int, Singles]]:
        for first, cuts in self._groups:
            spectra = self._spectra(planes, origin[1], cuts[0].window)
            for n, sector in enumerate((None, *sectors)):
                ways = self._ways(self._axis.sector) * self._ways(sector)
                for level, cut in enumerate(cuts, first):
                    fields = self._fields(spectra, cut, ways)
                    yield level, n, np.tensordot(shares, fields, 1) if len(shares) else fields
