"""The levels of one axis: where between them a maximum lies, and how well that is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.spectral import calibrated, constants
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.method import WaveAxis
from densescale_xr.spectral.peaks import Search
from densescale_xr.spectral.response import PARABOLA_REACH, Calibration, calibration, power_gain

_BLUNTEST = 0.05  # keeps the error of a flat maximum finite
_LEAST_ERROR = 6e-6  # of single precision; relative, as are all errors here


class Evidence(NamedTuple):
    """On one axis of some maxima."""

    level: Indices
    offset: Singles  # from that level, in levels
    sharpness: Singles  # along this axis with the other left free; 1 for a clean sine
    variance: Singles  # of log length, at an snr of 1
    edge: Singles  # the shares of the window that are disturbed
    gap: Singles
    unsmoothed: Singles | float  # in levels, the way to the maximum before post-smoothing
    followed: Singles | float  # the share of that way which is gone


@dataclass(frozen=True)
class Ladder:
    axis: WaveAxis
    cell: float  # in the axis's samples
    moving: bool = False  # whether it is a video's

    @property
    def ends(self) -> tuple[float, float]:
        """Of the range, in levels from the first."""
        span, step = math.log(self.axis.longest / self.axis.shortest), self.axis.log_step
        return 1 - constants.RANGE_SLACK / step, 1 + (span + constants.RANGE_SLACK) / step

    def at_an_end(self, lengths: Singles) -> NDArray[np.bool_]:
        """Whether `estimate` has moved these lengths to an end of the range, from beyond it."""
        axis, slack = self.axis, math.exp(0.9 * constants.RANGE_SLACK)
        low, high = axis.shortest * axis.spacing / slack, axis.longest * axis.spacing * slack
        return (lengths < low) | (lengths > high)

    @property
    def outside(self) -> NDArray[np.bool_]:
        """Which levels lie at or beyond an end of the range."""
        levels = np.arange(len(self.axis.ladder))
        return (levels <= 1) | (levels > self.ends[1] - 0.5)

    @property
    def side(self) -> int:
        """The levels from a maximum to the nearest that a clean sine leaves free."""
        return max(round(constants.SIDE / math.sqrt(self.axis.order) / self.axis.log_step), 2)

    @property
    def sensitivity(self) -> float:
        """To edges and gaps, where it is 1 for a signal at the usual order."""
        plane = calibrated.FILM_EDGE if self.moving else calibrated.PLANE_EDGE
        plane = plane if self.axis.dimensions == 2 else 1
        # The power is calibrated on lower orders. Above the usual one, a band narrows only as √n.
        ratio = constants.USUAL_ORDER / self.axis.order
        return float(plane * ratio ** (calibrated.ORDER_POWER if ratio > 1 else 0.5))

    @property
    def vertices(self) -> Singles:
        """See `peaks.Search`."""
        offsets = calibration(self.axis.order, self.axis.log_step).offset
        reach = np.array(self.ends) - np.arange(len(self.axis.ladder))[:, None]
        even = np.linspace(-PARABOLA_REACH, PARABOLA_REACH, len(offsets))
        return np.interp(reach, offsets, even).astype(np.float32)

    def cut_noise(self, level: Indices, filled: Singles) -> Singles:
        """The factor on a cell's variance from what it leaves out, at up to two edges. It is
        shorter then, and not equally so at all levels."""
        cycles = (self.cell / np.array(self.axis.levels, np.float32)).take(level)
        lost = np.minimum((1 - filled) * cycles, 2 * constants.CELL_EDGE_CYCLES)
        factor = (1 + calibrated.CELL_EDGE_NOISE * lost) / (
            1 - lost / (cycles + constants.CELL_EDGE_CYCLES)
        )
        return np.asarray(factor, np.float32)

    def calibrated(self, vertex: Singles) -> Calibration:
        """What these vertices of a parabola mean."""
        tables = np.array(calibration(self.axis.order, self.axis.log_step), np.float32)
        place = (vertex + PARABOLA_REACH) * ((tables.shape[1] - 1.001) / 2 / PARABOLA_REACH)
        below = place.astype(np.int64)
        part = place - np.floor(place)
        return Calibration(*(t.take(below) + part * np.diff(t).take(below) for t in tables))

    def estimate(self, seen: Evidence, looks: Singles, snr: Singles) -> tuple[Singles, Singles]:
        """The length, in the coordinates' units, and its relative standard error."""
        order, step = self.axis.order, self.axis.log_step
        # A length that changes within the window blunts the maximum, and skews it between levels.
        sharpness = np.clip(seen.sharpness, _BLUNTEST, 1)
        change = np.maximum(1 - sharpness - 1 / np.sqrt(looks * snr), 0)
        offset = (
            seen.offset + calibrated.CHIRP_SKEW * step * change * (seen.offset * sharpness) ** 2
        )
        # Noise beats against the wave. Midway between two levels, the noisier third has no say.
        beating = seen.variance * (calibrated.NOISE_ERROR - np.minimum(seen.offset**2, 0.25))
        sloping = calibrated.SLOPE_ERROR / (order * looks)
        chirping = calibrated.CHIRP_ERROR / (4 * order) * (1 - sharpness)
        variance = ((beating + sloping / snr) / snr + chirping**2) / sharpness**2 + _LEAST_ERROR**2
        if isinstance(seen.unsmoothed, np.ndarray):
            # A window is biased on a curved track, and post-smoothing adds c² / (2 + c²) of that.
            way = seen.unsmoothed * step
            bias = (1 + 2 / max(self.axis.post_smoothing, 0.5) ** 2) ** 2 * np.maximum(
                way**2 - variance, 0
            )
            bias += (calibrated.CHANGE_ERROR * change) ** 2
            variance += np.where(seen.followed > 0, (seen.followed * way) ** 2, bias)
        if len(near := np.flatnonzero(seen.edge + seen.gap > 1e-7)):
            pull, scatter = self._at_edges(seen, near)
            offset[near] -= pull / step
            variance[near] += scatter
        tuned = (np.array(self.axis.levels) * self.axis.spacing).astype(np.float32)
        low, high = (float(tuned[0]) * math.exp(end * step) for end in self.ends)
        lengths = tuned.take(seen.level) * np.exp((offset + seen.followed * seen.unsmoothed) * step)
        return np.clip(lengths, low, high), np.sqrt(variance)

    def _at_edges(self, seen: Evidence, near: Indices) -> tuple[Singles, Singles]:
        """How much an edge lengthens the wave, and the variance that edges and gaps add."""
        cycles = (self.cell / np.array(self.axis.levels, np.float32)).take(seen.level[near])
        diluted = np.minimum(constants.CELL_EDGE_CYCLES / cycles, 1) ** (1 - calibrated.EDGE_POWER)
        # The share is the winning level's. Its logarithm goes as (distance / length)².
        edge = (2 * abs(seen.edge[near])) ** np.exp(-2 * self.axis.log_step * seen.offset[near]) / 2
        pull = calibrated.EDGE_PULL * edge**calibrated.EDGE_POWER
        pull *= (constants.USUAL_ORDER / self.axis.order) ** calibrated.PULL_ORDER_POWER
        pull *= calibrated.PLANE_PULL if self.axis.dimensions == 2 else 1
        fading = pull**2 / (pull**2 + calibrated.SMALL_PULL**2)
        # A long cell gives less weight to the samples near an edge.
        pull *= np.minimum(calibrated.CELL_PULL_CYCLES / cycles, 1) ** 2
        scatter = (calibrated.EDGE_ERROR * pull) ** 2
        scatter += (calibrated.GAP_ERROR * self.sensitivity * diluted) ** 2 * abs(seen.gap[near])
        return pull * diluted * fading, scatter

    def blend(self, sharpness: Singles, coherence: Singles, looks: Any, snr: Singles) -> Singles:
        """Waves that cross blend into one blunt maximum. This error reaches them all."""
        bluntness = np.maximum(
            1 / np.clip(sharpness, _BLUNTEST, 1) - 1 - 2 / np.sqrt(looks * snr), 0
        )
        # For two equal waves, 1 − coherence² is sin² of their angle. Noise adds 1 / snr.
        apart = 1 - np.minimum(coherence, 1) ** 2 - 1 / snr
        crossing = np.clip(apart / (2 * constants.PARALLEL) ** 2, 0, 1)
        spread = np.sqrt(crossing * bluntness / (4 * self.axis.order))  # a level is 1 / (2 √n) wide
        return np.asarray(calibrated.BLEND_ERROR * spread)


def search_on(ladders: Sequence[Ladder], merging: bool) -> Search:
    """The inner ladder comes first. With `merging`, fundamentals are sought among the maxima."""
    flanks, leaks = [], []
    for n, axis in enumerate(ladder.axis for ladder in ladders):
        for distance in np.rint(
            np.array(constants.FLANKS)
            * math.sqrt(constants.USUAL_ORDER / axis.order)
            / axis.log_step
        ):
            flanks += [(step * n, step * (1 - n)) for step in (-distance, distance)]
            leaks += [
                constants.SLACK
                * power_gain(math.exp(axis.log_step * (1 - 2 * distance)), axis.order)
            ] * 2
    inner, outer = ladders[0], ladders[-1]
    sides, outside = [(0, inner.side)], inner.outside[None]
    if len(ladders) == 2:
        sides += [(outer.side, 0)]
        outside = outer.outside[:, None] | outside
    slower = [math.log(constants.LEAST_SLOWER) / ladder.axis.log_step for ladder in (outer, inner)]
    least = constants.LEAST_EXCESS, constants.FAINTEST_FUNDAMENTAL**2
    return Search(
        outer.vertices,
        inner.vertices,
        np.array(flanks, np.int64),
        np.array(leaks, np.float32),
        np.array([len(own.axis.ladder) - own.axis.beyond for own in (outer, inner)]),
        np.array(sides, np.int64),
        outside.astype(np.float32),
        np.array([*slower, *least] * merging, np.float32),
    )
