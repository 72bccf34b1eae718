"""The one selector: local maxima of Q over scale, ranked, refined and flagged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.arrays import Singles
from densescale_xr.jit.decorators import inlined, kernel, routine
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import Pointer, at, gather, load32, pointer, store, stored_as
from densescale_xr.jit.simd import (
    LANES,
    Lanes,
    far,
    index,
    lane,
    lane_numbers,
    real,
    smaller,
    splat,
    unsigned,
    where,
)
from densescale_xr.scales.kernels.maxima import STRIP, flags_of, strongest_maximum
from densescale_xr.scales.kernels.refine import refined
from densescale_xr.scales.theory.tables import Table

STRIPS_FETCHED = 8  # levels lie far apart in memory: fetch a few cache lines of each at a time


class Selection(NamedTuple):
    """What the selector reads besides Q, and the maps that it writes."""

    space: Table
    time: Table
    values: Singles  # (map, rank, point): σ of each axis that there is, then the magnitude
    flags: NDArray[np.uint8]  # (point,)
    winners: NDArray[np.uint16]  # (rank, point): flat levels; 0 where there is none
    ranks: int
    points: int


class Piece(NamedTuple):
    """Q at `rows` by `width` points, in arrays from `jit.arrays.aligned`."""

    parts: Singles  # (part, s, τ, row, column), before post-smoothing
    q: Singles  # (s, τ, row, column), after it
    rows: int
    width: int
    corner: tuple[int, int] = (0, 0)  # of the points in `parts`


class Places(NamedTuple):
    """Where a piece's points go among those of the maps."""

    origin: int
    row_stride: int
    stride: int = 1


class Strip(NamedTuple):
    """Up to STRIP points side by side."""

    q: Pointer  # (s, τ, STRIP)
    parts: Pointer  # (part, s, τ, `step`); read only at a winner and its neighbours
    step: int
    length: int  # how many points there are
    origin: int  # of the first among the points of the maps
    stride: int


@inlined
def _put(out: Pointer, stride: int, count: int, vector: Lanes) -> None:
    if stride == 1 and count == LANES:
        store(out, 0, stored_as(out, vector))
    else:
        for k in range(count):
            out[k * stride] = lane(vector, k)


@routine
def find_winners(strip: Strip, maps: Selection) -> None:
    """Write the points' flags and winning levels."""
    s_levels, t_levels = maps.space.level_count, maps.time.level_count
    for first in range(0, strip.length, LANES):
        q, lanes = at(strip.q, first), min(LANES, strip.length - first)
        point = strip.origin + first * strip.stride
        best, least = splat(np.inf), splat(0)
        for rank in range(maps.ranks):
            best, winner = strongest_maximum(q, s_levels, t_levels, best)
            if rank == 0:
                bits, least = flags_of(q, maps.space, maps.time, best)
                _put(at(maps.flags, point), strip.stride, lanes, index(bits))
            winner = where(best >= least, winner, splat(0))
            _put(at(maps.winners, rank * maps.points + point), strip.stride, lanes, index(winner))


@routine
def report_winners(strip: Strip, maps: Selection) -> None:
    """Write the scales and magnitudes of the winners that `find_winners` wrote."""
    spatial, temporal = maps.space.level_count > 1, maps.time.level_count > 1
    any_inner_level, nothing = splat(maps.time.level_count * spatial + temporal), splat(np.nan)
    for first in range(0, strip.length, LANES):
        q, parts = at(strip.q, first), at(strip.parts, first)
        lanes = min(LANES, strip.length - first)
        own = far(index(smaller(real(lane_numbers()), lanes - 1))) * strip.stride
        for rank in range(maps.ranks):
            place = rank * maps.points + strip.origin + first * strip.stride
            winner = real(unsigned(gather(at(maps.winners, place), own)))
            found = winner > 0
            level = where(found, winner, any_inner_level)
            values = refined(q, parts, strip.step, level, maps.space, maps.time)
            for n, wanted in enumerate((spatial, temporal, True)):
                if wanted:
                    value = where(found, values[n], nothing)
                    _put(at(maps.values, place), strip.stride, lanes, value)
                    place += maps.ranks * maps.points


@kernel
def select(piece: Piece, places: Places, selection: Selection, room: Singles) -> None:
    """Select at each point of the piece. `room` is (STRIPS_FETCHED, s, τ, STRIP)."""
    mode = flush_denormals()
    s_levels, t_levels, q_rows, q_pitch = piece.q.shape
    _, _, _, part_rows, part_pitch = piece.parts.shape
    levels, (top, left) = s_levels * t_levels, piece.corner
    q, parts = pointer(piece.q), pointer(piece.parts)
    strips, maps = pointer(room), pointer(selection)
    for row in range(piece.rows):
        for start in range(0, piece.width, STRIPS_FETCHED * STRIP):
            stop = min(start + STRIPS_FETCHED * STRIP, piece.width)
            for level in range(levels):
                for x in range(start, stop, STRIP):
                    fetched = load32(q, (level * q_rows + row) * q_pitch + x)
                    store(strips, (x - start) * levels + level * STRIP, fetched)
            for x in range(start, stop, STRIP):
                strip = Strip(
                    at(strips, (x - start) * levels),
                    at(parts, (top + row) * part_pitch + left + x),
                    part_rows * part_pitch,
                    min(STRIP, piece.width - x),
                    places.origin + row * places.row_stride + x * places.stride,
                    places.stride,
                )
                find_winners(strip, maps)
                report_winners(strip, maps)
    restore_denormals(mode)
