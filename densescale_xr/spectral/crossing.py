"""Waves that cross. A ring blends those of like length, so each narrow sector is judged too.

Where the sectors show two such waves, these take the place of the ring's maximum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.flags import Flag
from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.spectral.fields import FIELDS
from densescale_xr.spectral.judging import Judge
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.method import USUAL_ORDER, WaveMethod
from densescale_xr.spectral.noise import unit_of
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.sampling import TERMS
from densescale_xr.spectral.sector import SPILL

Flags = NDArray[np.uint16]
AtNodes = Callable[[Singles, Judge], tuple[Singles, Flags]]  # values (map, rank, node), and flags

_NEAR = int(Flag.NEAR_EDGE | Flag.NEAR_MISSING)
# A curved wave shows in a run of sectors, each a step further round. Crossing ones differ by more.
_LEAST_DEGREES = 33.0
_SAME_DEGREES, _SAME_LENGTH = 10.0, 1.25  # of one wave in two sectors
_BLENDED = 0.6  # in log length, at the usual order: a ring feels a wave this far from its own
_LEAST_PARTNER = 0.15  # of a wave's amplitude; a fainter one turns its direction by under 1°
# Of a ring's power, what the parted waves must hold, which those of a maze seldom do. In a video's
# short window, two waves beat, and the ring's power swings about their sum.
_EXPLAINED = 0.75, 0.5
_AS_LONG = 1.15  # what an edge spills into another direction is longer than this
_LEAST_GAIN = 0.15  # of the sector in which a wave is read
_LEAST_DOUBT = 0.03  # of a wave's amplitude: no less of a leak is worth a lower gain


class _Rules(NamedTuple):
    axes: int  # the first so many maps are lengths
    amplitude: int  # which maps these are
    snr: int
    direction: int
    turn: float
    centres: Singles  # (sector,)
    gains: Singles  # at even steps of the offset from a centre, over one turn
    share: float  # of the ring's noise, in a sector
    explained: float
    blended: Singles  # (axis,): ratios of lengths


@inlined
def _apart(a: float, b: float, turn: float) -> float:
    return abs(a - b - turn * np.floor((a - b) / turn + 0.5))


@inlined
def _gain(rules: _Rules, sector: int, direction: float) -> float:
    offset = _apart(direction, rules.centres[sector], rules.turn)
    return float(rules.gains[int(offset / rules.turn * len(rules.gains) + 0.5)])


@inlined
def _ratio(waves: Floats, a: int, b: int, axis: int) -> float:
    return float(max(waves[a, axis] / waves[b, axis], waves[b, axis] / waves[a, axis]))


@inlined
def _one_wave(rules: _Rules, waves: Floats, a: int, b: int, degrees: float) -> bool:
    return (
        _apart(waves[a, rules.direction], waves[b, rules.direction], rules.turn) < degrees
        and _ratio(waves, a, b, 0) < _SAME_LENGTH
        and _ratio(waves, a, b, rules.axes - 1) < _SAME_LENGTH
    )


@routine
def _distinct(rules: _Rules, waves: Floats, about: Indices, count: int, amplitudes: Floats) -> None:
    """The true amplitude of each sound wave that no other sector shows more strongly, or else 0."""
    raw = rules.amplitude
    for a in range(count):
        gain = _gain(rules, about[a, 0], waves[a, rules.direction])
        sound = gain > _LEAST_GAIN and not about[a, 1] & ~_NEAR
        for b in range(count if sound else 0):
            stronger = waves[b, raw] > waves[a, raw] or (waves[b, raw] == waves[a, raw] and b < a)
            sound = sound and not (stronger and _one_wave(rules, waves, a, b, _LEAST_DEGREES))
        amplitudes[a] = waves[a, raw] / gain if sound else 0


@routine
def _partner(rules: _Rules, waves: Floats, amplitudes: Floats, count: int, a: int) -> int:
    """Of the waves that cross this one and that a ring blends with it, the nearest; or −1."""
    nearest, least, last = -1, rules.turn, rules.axes - 1
    for b in range(count):
        degrees = _apart(waves[a, rules.direction], waves[b, rules.direction], rules.turn)
        if (
            min(amplitudes[a], amplitudes[b]) > _LEAST_PARTNER * max(amplitudes[a], amplitudes[b])
            and _LEAST_DEGREES <= degrees < least
            and _ratio(waves, a, b, 0) < rules.blended[0]
            and _ratio(waves, a, b, last) < rules.blended[last]
        ):
            nearest, least = b, degrees
    return nearest


@routine
def _clearest(
    rules: _Rules, waves: Floats, about: Indices, amplitudes: Floats, count: int, a: int, b: int
) -> int:
    """The sector's reading of wave `a` that noise and its partner `b` disturb least."""
    best, clearness = a, 0.0
    noise = waves[a, rules.amplitude] ** 2 / waves[a, rules.snr]
    for other in range(count):
        sector = about[other, 0]
        gain = _gain(rules, sector, waves[other, rules.direction])
        if (
            gain > _LEAST_GAIN
            and about[other, 1] == about[a, 1]
            and _one_wave(rules, waves, a, other, _SAME_DEGREES)
        ):
            leak = amplitudes[b] * _gain(rules, sector, waves[b, rules.direction])
            own = gain**2 / (noise + leak**2 + (_LEAST_DOUBT * amplitudes[a]) ** 2)
            best, clearness = (other, own) if own > clearness else (best, clearness)
    return best


@routine
def _parted(
    rules: _Rules, waves: Floats, about: Indices, count: int, amplitudes: Floats, chosen: Indices
) -> int:
    """Choose a reading of each wave that has a partner, and undo its sector's gain."""
    parted = 0
    _distinct(rules, waves, about, count, amplitudes)
    for a in range(count):
        b = _partner(rules, waves, amplitudes, count, a) if amplitudes[a] else -1
        if b >= 0:
            chosen[parted] = _clearest(rules, waves, about, amplitudes, count, a, b)
            parted += 1
    for n in range(parted):
        a = chosen[n]
        gain = _gain(rules, about[a, 0], waves[a, rules.direction])
        waves[a, rules.amplitude] /= gain
        waves[a, rules.snr] *= rules.share / gain**2
    return parted


@inlined
def _within(rules: _Rules, waves: Floats, blend: int, a: int) -> bool:
    """Whether a ring's maximum may hold this wave."""
    last = rules.axes - 1
    return bool(
        _ratio(waves, blend, a, 0) ** 1.5 < rules.blended[0]
        and _ratio(waves, blend, a, last) ** 1.5 < rules.blended[last]
    )


@routine
def _replaces(
    rules: _Rules, waves: Floats, about: Indices, parted: Indices, blend: int, kept: Indices
) -> bool:
    """Whether the `parted` waves explain a ring's maximum. If so, they are marked as `kept`."""
    power, last = 0.0, rules.axes - 1
    for a in parted:
        power += waves[a, rules.amplitude] ** 2 * _within(rules, waves, blend, a)
    if not power > rules.explained * waves[blend, rules.amplitude] ** 2:
        return False
    for a in parted:
        if _within(rules, waves, blend, a):
            kept[a] = 1
            longer = max(waves[a, 0] / waves[blend, 0], waves[a, last] / waves[blend, last])
            if longer < _AS_LONG:  # then the ring knows as well how near an edge or a gap is
                about[a, 1] = about[blend, 1] & _NEAR
    return True


@kernel
def part_waves(
    rules: _Rules, found: Singles, found_flags: Flags, values: Singles, flags: Flags
) -> None:
    """Revise the ring's `values` (map, rank, node) and `flags` by those `found` in each sector."""
    sectors, maps, ranks, nodes = found.shape
    room = (sectors + 1) * ranks
    waves, amplitudes = np.empty((room, maps)), np.empty(room)  # amplitudes get squared
    about = np.empty((room, 2), np.int64)  # the sector and the flags
    chosen, kept = np.empty(room, np.int64), np.empty(room, np.int64)
    for node in range(nodes):
        count = 0
        for sector, rank in np.ndindex(sectors, ranks):
            if not math.isnan(found[sector, rules.direction, rank, node]):
                for name in range(maps):
                    waves[count, name] = found[sector, name, rank, node]
                about[count, 0], about[count, 1] = sector, found_flags[sector, node]
                count += 1
        parted = _parted(rules, waves, about, count, amplitudes, chosen)
        if not parted:
            continue
        kept[:] = 0
        for rank in range(ranks):
            own = count + rank
            for name in range(maps):
                waves[own, name] = values[name, rank, node]
            about[own, 1] = flags[node]
            if not math.isnan(waves[own, 0]):
                kept[own] = not _replaces(rules, waves, about, chosen[:parted], own, kept)
        rank = 0
        values[:, :, node] = np.nan
        while rank < ranks and kept.any():
            best = int(kept.argmax())
            for n in range(best, room):
                best = n if kept[n] and waves[n, rules.snr] > waves[best, rules.snr] else best
            kept[best], flags[node] = 0, flags[node] if rank else about[best, 1]
            # One set of flags vouches for all ranks, so a doubtful later one is left out.
            if flags[node] or not about[best, 1]:
                for name in range(maps):
                    values[name, rank, node] = waves[best, name]
                rank += 1


class Crossing:
    """For a method that has `sectors`. The arguments are those of its `Judge`."""

    def __init__(self, method: WaveMethod, terms: Floats, rows: int) -> None:
        sector, row = method.sectors[0], method.maps.index
        share = min(sector.share / method.inner.direction_share, 1)
        units, terms = unit_of(terms), terms.copy()
        terms[:, [TERMS.index("background"), TERMS.index("noise")]] *= share
        terms[:, TERMS.index("floor")] *= 1 if method.inner.sector else SPILL
        self._scales = ((units / unit_of(terms)) ** 2).astype(np.float32)  # to its judge's units
        self._judge = Judge(
            replace(method, space=replace(method.inner, sector=sector)), terms, rows
        )
        blended = [math.exp(_BLENDED * math.sqrt(USUAL_ORDER / a.order)) for a in method.axes]
        self._rules = _Rules(
            len(method.axes),
            row("amplitude"),
            row("snr"),
            row("direction"),
            sector.turn,
            np.array([own.centre for own in method.sectors], np.float32),
            sector.gains_by_offset,
            share,
            _EXPLAINED[bool(method.outer)],
            np.array(blended, np.float32),
        )

    def part(
        self, at_nodes: AtNodes, cube: Singles, channels: Indices, values: Singles, flags: Flags
    ) -> None:
        """Revise what `at_nodes` gave for the ring. The cube is overwritten."""
        count = len(self._rules.centres)
        found = np.empty((count, *values.shape), np.float32)
        found_flags = np.empty((count, len(flags)), np.uint16)
        scales = self._scales[channels, None, None]
        for n in range(count):
            np.multiply(cube[:, FIELDS + 3 * n :][:, :3], scales, out=cube[:, :3])
            found[n], found_flags[n] = at_nodes(cube, self._judge)
        beyond = flags & np.uint16(Flag.BEYOND_RANGE)  # which no parting of the waves within undoes
        part_waves(self._rules, found, found_flags, values, flags)
        flags |= beyond
