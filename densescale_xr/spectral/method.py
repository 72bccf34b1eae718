"""The options of `waves` as settled for one input, and the grids that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from densescale_xr.spectral import constants, lags
from densescale_xr.spectral.constants import USUAL_LEVELS_AN_OCTAVE, USUAL_ORDER
from densescale_xr.spectral.response import band_edges, variance
from densescale_xr.spectral.sector import Sector

SHORTEST = 2.5  # samples: the gains fade from here to the Nyquist frequency
_SAMPLES_AFTER_SHRINKING = 4  # in the shortest wavelength
_POOLED_REACH = 0.75
_LONGEST_MEMORY = 10_000  # of a track, in samples, so that a wide range does not need a vast halo
_MEMORIES_READ = 8  # around a block. With fewer, the chunks move the track in pure noise
_FADE_REACH = 24  # samples over which that fading rings


def round_step(most: float) -> float:
    """The greatest of 1, 1.5, 2, 3, 4, 6, … up to `most`. Such steps have small common multiples.

    >>> round_step(0.4), round_step(1.7), round_step(11)
    (1.0, 1.5, 8.0)
    """
    power = 2.0 ** math.floor(math.log2(max(most, 1)))
    return 1.5 * power if 1.5 * power <= most else power


@dataclass(frozen=True)
class WaveAxis:
    """The wavelengths or the periods that are searched, in samples."""

    shortest: float
    longest: float
    order: int
    post_smoothing: float
    dimensions: int  # 2 over a plane, 1 along a profile or over time
    temporal: bool
    spacing: float = 1.0  # of the samples, in the coordinates' units
    density: float = USUAL_LEVELS_AN_OCTAVE  # levels an octave, at the usual order
    spare: int = 0  # further levels beyond the longest
    beyond: int = (
        0  # and more, which only look for a wave beyond the range, with no halo of their own
    )
    rungs: range | None = None  # the levels, where they are not those of the range
    sector: Sector | None = None  # the directions that pass, unless all do

    @property
    def direction_share(self) -> float:
        """Of a whole ring's noise, and so of its independent directions, what a level holds."""
        return self.sector.share if self.sector else 1.0

    @cached_property
    def log_step(self) -> float:
        """A band's width goes as 1 / √n."""
        return math.log(2) / max(round(self.density * math.sqrt(self.order / USUAL_ORDER)), 3)

    @cached_property
    def ladder(self) -> range:
        """The levels, counted from `shortest`. A maximum needs one beyond each end."""
        steps = math.ceil(math.log(self.longest / self.shortest) / self.log_step - 1e-6)
        return self.rungs or range(-1, steps + 2 + self.spare + self.beyond)

    @property
    def longest_lag(self) -> float:
        """The longest period at which a signal is compared with itself."""
        return constants.BEYOND * self.longest

    @property
    def memory(self) -> float:
        """Of the track through a signal's repetition, in samples."""
        return max(min(constants.MEMORY_CYCLES * self.longest, _LONGEST_MEMORY), self.longest)

    @property
    def lag_octaves(self) -> range:
        return lags.octaves(self.shortest, self.longest_lag)

    def length(self, rung: float) -> float:
        return self.shortest * math.exp(rung * self.log_step)

    @property
    def levels(self) -> list[float]:
        """The length to which each level is tuned."""
        return [self.length(rung) for rung in self.ladder]


@dataclass(frozen=True)
class Ruler:
    """One dimension of the data under an axis. Lengths are in that dimension's samples."""

    axis: WaveAxis
    pixel: float  # one sample, in those of the axis
    cell: int  # 1 where nothing is pooled
    base: int  # the step of the samples that are kept as they are read
    sigmas: float  # how far windows reach
    thinned: bool = False  # whether a slow wave is judged at fewer nodes

    @cached_property
    def _lengths(self) -> list[float]:
        return [length / self.pixel for length in self.axis.levels]

    @cached_property
    def _envelopes(self) -> list[float]:
        return [math.sqrt(2 * variance(length, self.axis.order)) for length in self._lengths]

    def length(self, level: int) -> float:
        return self._lengths[level]

    def envelope(self, level: int) -> float:
        """The σ of the Gaussian under which the level's kernel oscillates."""
        return self._envelopes[level]

    def smoothing(self, level: int) -> float:
        return self.axis.post_smoothing * self.envelope(level) / math.sqrt(2)

    def step(self, level: int) -> float:
        """Of the grid on which the band B lives."""
        axis, length = self.axis, self.length(level)
        if not axis.temporal:
            rate = 2 * band_edges(axis.order, 1e-2)[1]
        else:  # B is analytic, so only |B|² need be resolved; and only on average, over a cell
            rate = (6.6 if self.cell < 2 * length else 4.0) / math.sqrt(axis.order)
        return self.base * round_step(length / rate / self.base)

    def smoothed_step(self, level: int) -> float:
        """Of the grid on which Q lives."""
        step = self.step(level)
        if self.axis.temporal:
            return step
        return step * max(1, math.floor(0.85 * self.smoothing(level) / step))

    @property
    def node_step(self) -> float:
        """Of the grid on which maxima are sought. It suits the first level that can win."""
        level = min(1, len(self.axis.ladder) - 1)
        if not self.axis.temporal:
            return self.smoothed_step(level)
        return round_step(
            0.85 * math.hypot(self.envelope(level) / math.sqrt(2), self.smoothing(level))
        )

    @property
    def last(self) -> int:
        """The coarsest level that sets a halo."""
        return len(self.axis.ladder) - 1 - (0 if self.axis.rungs else self.axis.beyond)

    def halo(self, level: int | None = None) -> int:
        level = self.last if level is None else min(level, self.last)
        length = self.length(level)
        window = math.hypot(self.envelope(level), self.smoothing(level))
        tail = 2 * length / self.axis.order  # kernels of a low order fall off slowly
        fade = _FADE_REACH * self.base if self.length(0) < 5 * self.base else 0
        # A long cell dilutes what is cut off at its ends.
        sigmas = self.sigmas * (
            _POOLED_REACH if self.cell >= 2 * min(length, self.axis.longest / self.pixel) else 1
        )
        return math.ceil(max(sigmas * (window + tail), fade * self.sigmas / 4))


@dataclass(frozen=True)
class WaveMethod:
    """An image has `space`, a signal has `time`, and a video has both.

    A field with the name of a setting, such as `maxima`, takes that setting's value.
    """

    space: WaveAxis | None
    time: WaveAxis | None
    pixel: tuple[float, float] = (1.0, 1.0)  # height and width, in units of `space.spacing`
    cells: tuple[int, int, int] = (1, 1, 1)  # along (outer, y, x)
    signs: tuple[int, int] = (1, 1)  # turn a direction along (y, x) into rising coordinates
    maxima: int = 1
    harmonics: str = "apart"
    sigmas: float = 3.4
    halvings: tuple[int, int] = (0, 0)  # of the kept samples along (y, x), beyond the usual
    phase: bool = False
    backwards: bool = False  # whether time falls from sample to sample

    @property
    def inner(self) -> WaveAxis:
        axis = self.space or self.time
        assert axis
        return axis

    @property
    def outer(self) -> WaveAxis | None:
        return self.time if self.space else None

    @property
    def axes(self) -> tuple[WaveAxis, ...]:
        return (self.inner, self.outer) if self.outer else (self.inner,)

    @property
    def merging(self) -> bool:
        return self.harmonics == "merge"

    @property
    def witnessed(self) -> bool:
        """Whether the data is compared with itself at lags over time; see `repetition`."""
        return self.merging and not self.space

    @property
    def slots(self) -> int:
        """Of `peaks.Maxima`. Later ranks that are harmonics of the first are dropped."""
        return self.maxima + 2 + constants.TOP_RESOLVED * (self.merging and self.maxima > 1)

    @property
    def reaches(self) -> list[int]:
        """The samples that are read around a block, along (outer, y, x)."""
        outer, y, x = (ruler.halo() if ruler else 0 for ruler in self.rulers)
        if self.witnessed and self.cells[2] == 1:  # the track remembers
            x = max(x, math.ceil(_MEMORIES_READ * self.inner.memory))
        return [outer, y, x]

    @property
    def inner_cell(self) -> float:
        """The side of a square cell of the same area, in the inner axis's samples."""
        sides = [ruler.cell * ruler.pixel for ruler in self.rulers[1:] if ruler]
        return math.prod(sides) ** (1 / len(sides))

    @property
    def level_counts(self) -> tuple[int, int]:
        """Along the outer and the inner axis."""
        return len(self.outer.ladder) if self.outer else 1, len(self.inner.ladder)

    @cached_property
    def rulers(self) -> tuple[Ruler | None, Ruler | None, Ruler]:
        """Along (outer, y, x)."""

        def spatial(dim: int) -> Ruler:
            room = self.inner.shortest / self.pixel[dim] / _SAMPLES_AFTER_SHRINKING
            base = (max(int(room + 1e-9), 1) if self.outer else 1) << self.halvings[dim]
            cell, thinned = self.cells[1 + dim], self.witnessed and self.maxima == 1
            return Ruler(self.inner, self.pixel[dim], cell, base, self.sigmas, thinned)

        outer = Ruler(self.outer, 1.0, self.cells[0], 1, self.sigmas) if self.outer else None
        return outer, spatial(0) if self.inner.dimensions == 2 else None, spatial(1)

    @property
    def maps(self) -> tuple[str, ...]:
        """The names of the maps of numbers, in the order that the engine gives them."""
        lengths = ("wavelength",) * bool(self.space) + ("period",) * bool(self.time)
        errors = tuple(f"{name}_error" for name in lengths)
        motion = ("direction",) * bool(self.space) + ("speed",) * bool(self.outer)
        return (*lengths, *errors, "amplitude", "snr", "repetition", *motion)

    @cached_property
    def sectors(self) -> tuple[Sector, ...]:
        """Those that are measured beside the ring, to part waves that cross; see `crossing`."""
        axis, video = self.inner, bool(self.outer)
        if self.maxima == 1 or not self.space or axis.rungs:
            return ()
        whole = Sector.of(
            (0, 360 if video else 180), axis.order, self.signs, axis.dimensions, video
        )
        return (axis.sector or whole).cut_up()

    @property
    def results(self) -> tuple[str, ...]:
        """Those maps, and what is made from them."""
        return self.maps + ("phase",) * self.phase
