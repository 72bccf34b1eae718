"""What each maximum says: its length, error, strength and direction, and whether to trust it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.spectral import calibrated, constants
from densescale_xr.spectral.fields import ACROSS, ALONG, EDGE, GAP, OUTER_EDGE
from densescale_xr.spectral.ladder import Evidence, Ladder, search_on
from densescale_xr.spectral.lookup import Cube, climb
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.method import WaveMethod
from densescale_xr.spectral.noise import Candidates, Noise, gathered, unit_of
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.vertex import LEAST_Q, Top, top_of

Flags = NDArray[np.uint16]
Mask = NDArray[np.bool_]

_LEAST_SNR = 0.05  # keeps the error of a maximum that lies under the noise finite


class Reading(NamedTuple):
    """What some `Candidates` say."""

    values: Singles  # (map, candidate): `method.maps` but the speed
    flags: Flags
    steady: Mask  # whether it is a sine that stands well above all near it
    sharp: Mask  # whether its maximum is nearly as sharp as a clean sine's
    near_gap: Mask  # whether a gap disturbs it, however strong it is
    looks_gained: Any  # by pooling, over one sample


def _ramp(values: Any, none: float, whole: float) -> Singles:
    """From 0 at `none` to 1 at `whole`."""
    return np.clip((values - none) / (whole - none), 0, 1)


def _length(vectors: Singles) -> Singles:
    """Of those whose squares fit; `np.hypot` is slower."""
    return np.asarray(np.sqrt(vectors[0] ** 2 + vectors[1] ** 2))


def _wave_energy(q: Singles, noise: Singles) -> Singles:
    return np.maximum(q - noise, constants.LEAST_WAVE_SHARE * q)


def _side_share(sides: Singles, top: Singles, one_sided: Any = False) -> Singles:
    """The Q on both sides of a maximum, as a share of its own `top`, along the axis where that is
    most. It is the sides' geometric mean, in which a wrong slope of the noise cancels; or where
    `one_sided`, the quieter side, which may be one that is not seen."""
    quick, slow = np.maximum(sides / top, 0).swapaxes(0, 1)
    both = np.sqrt(np.fmin(quick, slow) * np.fmax(quick, slow))  # NaN is beyond the levels
    share = np.where(one_sided, np.minimum(quick, slow), both)
    share[1:] *= constants.SIDE_OVER_TIME
    return np.fmax(np.fmax.reduce(share), 0)


class Judge:
    """`terms` are (channel, term, outer level, inner level). A cell averages `rows` rows."""

    def __init__(self, method: WaveMethod, terms: Floats, rows: int) -> None:
        self.method, self.noise = method, Noise(method, terms, rows)
        cells = method.inner_cell, method.cells[0]
        self.ladders = [
            Ladder(axis, cell, bool(method.outer))
            for axis, cell in zip(method.axes, cells, strict=False)
        ]
        self.search = search_on(self.ladders, method.merging and bool(method.space))
        self._units = unit_of(terms).astype(np.float32)

    def read(self, cube: Cube, seen: Candidates, later: bool = False) -> Reading:
        """`later` candidates are of a rank after the first."""
        method, ladders, noise = self.method, self.ladders, self.noise
        fields = [GAP, EDGE, OUTER_EDGE][: 1 + len(ladders)] + [ALONG, ACROSS] * bool(method.space)
        weight, shares = gathered(cube, fields, seen)
        gap, edges, heading = shares[0], shares[1 : 1 + len(ladders)], shares[1 + len(ladders) :]
        places, looks = noise.places(seen), noise.looks(seen, weight)
        around, removed = noise.without_slope(seen, looks)
        top = top_of(around, ladders)
        sampled = noise.between(noise.background.noise, places, top)
        height, local = top.height + removed * sampled, sampled * noise.loudness(seen, looks)
        excess, snr = (np.clip(height / own - 1, _LEAST_SNR, 1e12) for own in (sampled, local))

        lengths, errors = [], []
        way, followed = self._unsmoothed(cube, seen, top, excess)
        variances, levels = noise.variances(seen, weight, ladders), (seen.inner, seen.outer)
        for n, ladder in enumerate(ladders):
            shape = levels[n], top.offsets[n], top.sharpnesses[n]
            evidence = Evidence(*shape, variances[n], edges[n], gap, way, followed)
            length, error = ladder.estimate(evidence, looks, snr)
            lengths.append(length)
            errors.append(error)
        sure_looks = noise.sure_looks(looks, local / sampled)
        weak = self._is_weak(cube, seen, top, heading, sure_looks, snr)
        if not later:  # a stronger wave beats against a later one, which overstates its error
            weak |= np.max(errors, axis=0) > constants.AGREEMENT
        if method.inner.dimensions == 2 and not method.outer:
            coherence = _length(heading / np.maximum(seen.q - local, 1e-6 * seen.q))
            blend = ladders[0].blend(top.least_sharpness, coherence, looks, snr)
            errors[0] = np.sqrt(errors[0] ** 2 + blend**2)

        line = noise.between(noise.background.line, places, top)
        beside = _side_share(seen.sides, height / sampled)
        values = [
            *lengths,
            *(length * error for length, error in zip(lengths, errors, strict=True)),
            self._amplitude(seen, top, height, sampled, gap + edges.sum(axis=0)),
            height / np.where(noise.unsampled.take(seen.channels), local, line),
            np.maximum(1 - beside, 0) / (1 + constants.BAND_WIDTHS * beside),
        ]
        if method.space:
            values.append(self._direction(heading, seen.q, local, looks))
        loudest = noise.background.floor.take(seen.channels) / constants.FLOOR_SHARE
        flags = weak * np.uint16(Flag.WEAK) | self._nearness(
            edges, gap, constants.EDGE_SPILL * loudest / height
        )
        sharp = top.least_sharpness > constants.STEADY_SHARPNESS
        one_sided = (sharp | later) & (noise.several and bool(method.space))
        unexplained = _side_share(seen.sides - (1 + 1 / np.sqrt(looks)), excess, one_sided)
        if method.space or method.merging:
            flags |= (~weak & (unexplained > constants.MOST_SIDE_SHARE)) * np.uint16(Flag.APERIODIC)
        alone = (looks > constants.STEADY_LOOKS**2) & (unexplained < constants.MOST_SIDE_SHARE)
        steady = ~weak & sharp & (alone | (beside < constants.STEADY_SIDE_SHARE))
        gained = noise.looks_gained(sure_looks)
        near_gap = gap * ladders[0].sensitivity > calibrated.MOST_GAP
        return Reading(np.array(values, np.float32), flags, steady, sharp, near_gap, gained)

    def may_be_steady(self, seen: Candidates) -> Any:
        """A quick test, with room for a top that lies above its level's Q."""
        over_noise = seen.q / self.noise.background.noise.take(self.noise.places(seen))
        alone = _side_share(seen.sides, over_noise) < constants.SLACK * constants.STEADY_SIDE_SHARE
        return alone | self.noise.pooled

    def _is_weak(
        self, cube: Cube, seen: Candidates, top: Top, heading: Singles, looks: Any, snr: Singles
    ) -> Mask:
        """Whether noise could have made the maximum, or it is as blunt as a spike's."""
        method, noise = self.method, self.noise
        least = constants.LEAST_SHARPNESS * math.sqrt(constants.USUAL_ORDER / method.axes[-1].order)
        weak: Mask = top.least_sharpness < min(least, constants.STEADY_SHARPNESS)
        weak |= snr + 1 < noise.threshold(seen, looks)
        if method.inner.dimensions == 2 and not method.outer:
            strictest = noise.threshold(seen, looks, noise.directions(seen))
            some = np.flatnonzero(~weak & (snr + 1 < strictest))
            unit = heading.take(some, 1) / seen.q.take(some)
            unit /= _length(unit) + LEAST_Q
            own = np.broadcast_to(looks, snr.shape)[some]
            most = noise.directed_threshold(cube, seen.only(some), unit, own, self.ladders[0].side)
            weak[some] = snr[some] + 1 < most
        return weak

    def _unsmoothed(self, cube: Cube, seen: Candidates, top: Top, snr: Singles) -> tuple[Any, Any]:
        """Q follows a changing wave better before post-smoothing. Of a signal's strong maxima: the
        way to the nearest maximum of that, in levels; and the share of the way to go."""
        if self.method.space or self.noise.pooled or not self.method.inner.post_smoothing:
            return 0.0, 0.0
        # Noise alone blunts a maximum by up to 2 / (snr + 1).
        blunt = constants.FOLLOWED_SHARPNESS, constants.STEADY_SHARPNESS
        share = _ramp(top.least_sharpness + 2 / (snr + 1), *blunt)
        share *= _ramp(snr, *constants.FOLLOWED_SNR)
        some, way = np.flatnonzero(snr > constants.FOLLOWED_SNR[0]), np.zeros_like(snr)
        start = seen.inner[some]
        level, q = start.copy(), np.empty((3, len(some)), np.float32)
        climb(cube, seen.nodes[some], self.method.level_counts[1] - 1, level, q)
        way[some] = level - start + top_of(q[None], self.ladders).offsets[0] - top.offsets[0][some]
        return way, share

    def _amplitude(
        self, seen: Candidates, top: Top, height: Singles, noise: Singles, disturbed: Singles
    ) -> Singles:
        # A length that varies within the window spreads the same energy over more levels.
        focus = np.clip(top.focus, constants.LEAST_SHARPNESS, 1)
        energy = _wave_energy(height, noise) / np.sqrt(focus)
        overshoot = 1 + calibrated.EDGE_OVERSHOOT * disturbed
        return np.asarray(np.sqrt(energy) / overshoot * self._units.take(seen.channels))

    def _direction(self, heading: Singles, q: Singles, noise: Singles, looks: Any) -> Singles:
        """In degrees; NaN where none dominates, or where noise could have made one."""
        (y, x), (along, across) = self.method.signs, heading / q
        by_chance = np.minimum(2 * noise / np.sqrt(looks), q / constants.SLACK)
        least = np.maximum(constants.LEAST_COHERENCE * (q - noise), by_chance) / q
        clear, turn = along**2 + across**2 > least**2, 360 if self.method.outer else 180
        parts = (across * y, along * x) if self.method.outer else (across * (y * x), along)
        angle = np.arctan2(*parts, out=np.full_like(q, np.nan), where=clear)
        angle *= turn / (2 * math.pi)
        angle += np.float32(turn) * (angle < 0)
        return angle * (angle < turn)

    def _nearness(self, edges: Singles, gap: Singles, spill: Singles) -> Flags:
        """A strong wave that is cut off spills into other levels, so a faint maximum needs more
        room. `spill` is that Q over the maximum's, for each disturbed share."""
        # Edges over time and over space disturb different estimates, so they do not add up.
        factors = np.array([ladder.sensitivity for ladder in self.ladders], np.float32)
        edge = (edges * np.maximum(factors[:, None] / calibrated.MOST_EDGE, spill)).max(axis=0)
        gap = gap * np.maximum(factors.max() / calibrated.MOST_GAP, spill)
        bits = (2 * edge > gap) * np.uint16(Flag.NEAR_EDGE)
        bits |= (2 * gap > edge) * np.uint16(Flag.NEAR_MISSING)
        return bits * (edge + gap > 1)

    def sine_at(self, seen: Candidates, periods: Singles) -> tuple[Singles, Singles]:
        """Of signals: the amplitude and snr at these periods, in samples, beside the candidates."""
        axis, places, background = self.method.inner, self.noise.places(seen), self.noise.background
        offset = np.log(periods / np.float32(axis.levels[0])) / axis.log_step
        offset = np.clip(offset - seen.inner.astype(np.float32), -1, 1)
        finer, level, coarser = np.log(np.maximum(seen.around[0], LEAST_Q))
        bend = np.minimum(finer + coarser - 2 * level, 0)
        q = np.exp(level + offset * (coarser - finer + offset * bend) / 2)
        energy = _wave_energy(q, background.noise.take(places))
        line = background.line.take(places)
        line = np.where(self.noise.unsampled.take(seen.channels), line * seen.flanks, line)
        return np.sqrt(energy) * self._units.take(seen.channels), q / line

    def beyond(self, seen: Candidates) -> tuple[Mask, Singles]:
        """Of candidates at the range's ends: along which axes they are waves outside it, and their
        lengths in the coordinates' units. Both are (axis, candidate)."""
        around, noise = np.log(np.maximum(seen.around, LEAST_Q)), self.noise
        lines = around[len(around) // 2], around[:, 1]
        outside, wavy, lengths = False, [], []
        least = constants.SLACK * constants.LEAST_SHARPNESS  # such a wave is seen from one side
        for ladder, line, level in zip(self.ladders, lines, (seen.inner, seen.outer), strict=False):
            axis, bend = ladder.axis, np.maximum(2 * line[1] - line[0] - line[2], 1e-6)
            place = level + np.clip((line[2] - line[0]) / (2 * bend), -6, 6)
            outside = outside | (place < ladder.ends[0]) | (place > ladder.ends[1])
            wavy.append(bend > least * 4 * axis.order * axis.log_step**2)
            lengths.append(axis.levels[0] * axis.spacing * np.exp(axis.log_step * place))
        local = seen.flanks * noise.background.noise.take(noise.places(seen))
        loud = seen.around.max(axis=(0, 1)) > noise.threshold(seen, noise.looks(seen)) * local
        return outside & np.array(wavy) & loud, np.array(lengths, np.float32)

    def why_none(self, loudest: Indices) -> Flags:
        """The flags of nodes without a maximum; see `peaks.Maxima`."""
        flags = np.zeros(len(loudest), np.uint16)
        levels = np.divmod(loudest, self.method.level_counts[1])[::-1]
        for ladder, level in zip(self.ladders, levels, strict=False):
            finest, coarsest = Flag.FINEST_S, Flag.COARSEST_S
            if ladder.axis.temporal:
                finest, coarsest = Flag.FINEST_T, Flag.COARSEST_T
            flags[level <= 1] |= int(finest)
            flags[(level > 1) & (level + 1 > ladder.ends[1])] |= int(coarsest)
        flags[flags == 0] = Flag.WEAK
        flags[loudest < 0] = Flag.FLAT
        return flags
