"""The band of each level, cut from a Fourier transform and brought back on the level's own grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from densescale_xr.kernels.arrays import Scratch
from densescale_xr.spectral.filling import windowed
from densescale_xr.spectral.grids import LevelGrid, common_step, fourier_window, needed_samples
from densescale_xr.spectral.loops import Complexes, Singles, pass_ring, ring_energy
from densescale_xr.spectral.method import SHORTEST
from densescale_xr.spectral.response import Floats, band_edges, power_gain

_LEAST_GAIN = 1e-4
_POINTS_IN_CACHE = 1 << 16
_POINTS_AT_ONCE = 1 << 18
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


class Rhythms:
    """The analytic bands over time, of values (a, t, b) whose first sample is number `origin`.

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
        if values.shape[2] == 1 and len(window) > 3 * length:
            self._length, self._margin, hop = length, margin, length - 2 * margin
            first, stop = needed_samples(grids, quantum)
            self._window = window = range(first, first + hop * math.ceil((stop - first) / hop))
            padded = windowed(values, 1, origin, range(first - margin, window.stop + margin), True)
            segments = sliding_window_view(padded[..., 0], length, axis=1)[:, ::hop]
            values, origin, window = segments.reshape(-1, length, 1), 0, range(length)
        kept = self._bins(grids[0]).stop
        self._spectrum = np.empty((len(values), kept, values.shape[2]), np.complex64)
        for columns in self._columns():
            padded = windowed(values[..., columns], 1, origin, window, extend=True)
            self._spectrum[..., columns] = fft.rfft(padded, axis=1)[:, :kept]

    def _columns(self) -> list[slice]:
        rows, _, count = self._spectrum.shape
        width = max(16, _POINTS_AT_ONCE // (rows * self._length))
        return [slice(first, first + width) for first in range(0, count, width)]

    def _bins(self, grid: LevelGrid) -> slice:
        low, high = band_edges(grid.ruler.axis.order, _LEAST_GAIN)
        cycles = self._length / grid.ruler.length(grid.level)
        stop = min(math.ceil(high * cycles) + 1, self._length // 2 + 1)
        return slice(min(int(low * cycles), stop - 1), stop)

    def band(self, grid: LevelGrid) -> Complexes:
        """(a, sample, b), with the modulus of a sine's amplitude. Its phase is shifted."""
        bins, size, margin = (
            self._bins(grid),
            round(self._length / grid.step),
            round(self._margin / grid.step),
        )
        cycles = np.arange(bins.start, bins.stop, dtype=np.float32) / self._length
        gain = np.sqrt(
            power_gain((cycles * grid.ruler.length(grid.level)) ** 2, grid.ruler.axis.order)
        )
        if cycles[-1] > 1 / SHORTEST:
            gain *= _fade(cycles)
        gain = (gain * (2 / self._length)).astype(np.complex64)[:, None]
        out = np.empty((self._rows, len(grid.samples), self._spectrum.shape[2]), np.complex64)
        for part in self._columns():
            passed = self._spectrum[:, bins, part] * gain
            for first in range(size, len(gain), size):  # sampling folds the spectrum
                passed[:, : min(size, len(gain) - first)] += passed[:, first : first + size]
            band = fft.ifft(passed[:, :size], size, axis=1, norm="forward", overwrite_x=True)
            band = band[:, margin : size - margin].reshape(self._rows, -1, band.shape[2])
            out[..., part] = band[:, _wanted(grid, self._window)]
        return out


def _lowest(spectrum: Complexes, axis: int, size: int) -> Complexes:
    """The `size` lowest frequencies, in the order of a transform of that size."""
    count = spectrum.shape[axis]
    if size >= count:
        return spectrum
    rising, _, falling = np.split(spectrum, [(size + 1) // 2, count - size // 2], axis)
    return np.concatenate([rising, falling], axis)


class _Cut(NamedTuple):
    """How one level is cut from a transform along one dimension."""

    window: range  # the kept samples that are transformed
    size: int  # of the level's grid over that window
    wanted: slice  # of that grid
    length: float  # to which the level is tuned, in kept samples


_ENDLESS = _Cut(range(1), 1, slice(0, 1), 0.0)  # across a profile


def _cuts(grids: Sequence[LevelGrid], moving: bool) -> list[_Cut]:
    window = fourier_window(grids, zeros_beyond=moving)
    lengths = (grid.ruler.length(grid.level) / grid.ruler.base for grid in grids)
    return [
        _Cut(window, _size(g, window), _wanted(g, window), n)
        for g, n in zip(grids, lengths, strict=True)
    ]


class Rings:
    """The bands over space. The finest octave has a transform of its own, as has every two more:
    fine levels need little of the margin that coarse ones do."""

    def __init__(
        self, rows: Sequence[LevelGrid], columns: Sequence[LevelGrid], moving: bool
    ) -> None:
        axis = columns[0].ruler.axis
        self._moving, self._order = moving, axis.order
        count = max(1, round(math.log(2) / axis.log_step / axis.ladder.step))
        self._octaves = []
        firsts = [0, *range(count + 1, len(columns) - 1, 2 * count)]
        for first, stop in pairwise([*firsts, len(columns)]):
            across = _cuts(columns[first:stop], moving)
            down = _cuts(rows[first:stop], moving) if rows else [_ENDLESS] * len(across)
            self._octaves.append(list(enumerate(zip(down, across, strict=True), first)))
        self._scratch = Scratch()
        self._gains: dict[int, tuple[Singles, Complexes]] = {}

    def _gain(self, level: int, cuts: Sequence[_Cut]) -> tuple[Singles, Complexes]:
        if level in self._gains:
            return self._gains[level]
        ratios, fades = [], []
        for cut in cuts:
            cycles = np.arange(cut.size // 2 + 1, dtype=np.float32) / len(cut.window)
            ratios.append(cycles * cut.length)
            fades.append(_fade(cycles) / len(cut.window))
        squared = ratios[0][:, None] ** 2 + ratios[1] ** 2
        gain = np.sqrt(power_gain(squared, self._order))
        gain *= (gain > _LEAST_GAIN**2) * fades[0][:, None] * fades[1]
        turn = (ratios[1] + 1j * ratios[0][:, None]).astype(np.complex64, copy=False)
        turn *= 1 / np.sqrt(squared + 1e-20)
        if self._moving:  # it serves again at each period
            self._gains[level] = gain, turn
        return gain, turn

    def _spectra(
        self, planes: Singles | Complexes, origin: Sequence[int], y: _Cut, x: _Cut
    ) -> Complexes:
        top, extend = max(y.window.start - origin[0], 0), not self._moving
        planes = planes[:, top : y.window.stop - origin[0]]
        spectra = self._scratch.get("spectra", (len(planes), y.size, x.size), np.complex64)
        lines = max(16, _POINTS_IN_CACHE // len(x.window))
        count, width = max(1, lines // planes.shape[1]), x.size if self._moving else x.size // 2 + 1
        for first in range(0, len(planes), count):
            some, out = planes[first : first + count], spectra[first : first + count]
            halfway = np.empty((*some.shape[:2], width), np.complex64)
            for row in range(0, some.shape[1], lines):
                padded = windowed(some[:, row : row + lines], 2, origin[1], x.window, extend)
                across = _lowest(fft.fft(padded), 2, width) if self._moving else fft.rfft(padded)
                halfway[:, row : row + lines] = across[..., :width]
            padded = windowed(halfway, 1, origin[0] + top, y.window, extend)
            out[..., :width] = _lowest(fft.fft(padded, axis=1, overwrite_x=True), 1, y.size)
            if width < x.size:  # the other half of a real image's spectrum mirrors this one
                mirrored = out[:, -np.arange(y.size), x.size - width : 0 : -1]
                np.conjugate(mirrored, out=out[..., width:])
        return spectra

    def energies(
        self, planes: Singles | Complexes, origin: Sequence[int]
    ) -> Iterator[tuple[int, Singles]]:
        """Each level, and its Q and direction as (plane, 3, y, x), which the next overwrites.

        `planes` are (plane, y, x), and their first kept sample is number `origin`.
        """
        for octave in self._octaves:
            spectra = self._spectra(planes, origin, *octave[0][1])
            for level, (y, x) in octave:
                gain, turn = self._gain(level, (y, x))
                wanted = (cut.wanted.stop - cut.wanted.start for cut in (y, x))
                out = self._scratch.get("fields", (len(planes), 3, *wanted), np.float32)
                count = max(1, _POINTS_IN_CACHE // (y.size * x.size))
                for first in range(0, len(planes), count):
                    some = slice(first, first + count)
                    bands = self._scratch.get(
                        "bands", (2, len(out[some]), y.size, x.size), np.complex64
                    )
                    pass_ring(spectra[some], gain, turn, bands)
                    bands = fft.ifft2(bands, norm="forward", overwrite_x=True)
                    ring_energy(bands, y.wanted.start, x.wanted.start, self._moving, out[some])
                yield level, out
