"""One row of a tile of causal video: advancing its cascade, and measuring it.

The cascade is fed smoothed frame differences, so each stage holds Lt, and Ltt is the difference
from the stage below over μ. At coarse levels of s, float32 has too few digits for second
differences, so there a stage holds the two first differences of Lt over space, taken in float64.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from densescale_xr.jit.arrays import Floats, Integers, Singles
from densescale_xr.jit.decorators import inlined
from densescale_xr.jit.memory import (
    Loader,
    Pointer,
    at,
    load32,
    load_wide,
    prefetch,
    store,
    stored_as,
)
from densescale_xr.jit.simd import lanes_in, narrow
from densescale_xr.scales.kernels.maxima import STRIP
from densescale_xr.scales.kernels.measure import (
    Jet,
    Scales,
    energy,
    jet,
    minus,
    scales_at,
    video_parts,
)


class Group(NamedTuple):
    """The s levels that are held alike: the fine ones as values, or the coarse ones as slopes."""

    drive: Floats  # (level, frame, y, x): smoothed frame differences over all the tiles
    state: Floats  # (tile y, tile x, row, pitch); a row starts with (level, stage, [slope,] STRIP)
    rates: Floats  # (stage,): 1 / (1 + μ)
    first_level: int
    levels: int
    stages: int
    pitch: int


class Meter(NamedTuple):
    """How a row is measured, and where to."""

    spatial: Singles  # (s, 6): `Scales`, and the square of what rounding leaves on a constant
    temporal: Singles  # (τ, 4): the weights on Lt², (μ Ltt)², twice their product, and the floor
    loudness: Singles  # (frame,): the square of the greatest difference so far
    parts: Singles  # (4, s, τ, STRIP): Q, its second orders over space and time, the cross term
    spans: Integers  # (s, 2): the start and stop of the τ levels to measure
    s_levels: int
    t_levels: int


class Row(NamedTuple):
    """Where a row lies, and what to do there. Measuring is of the row above it."""

    number: int  # counted through all tiles of `Group.state`
    drive: int  # its start within the first level of `Group.drive`
    drive_pitch: int
    drive_level: int  # how much further on the next level is
    above: int  # how much further on the row above is; a tile's first row stands in for its own
    frame: int
    advances: bool
    measures: bool
    only_q: bool


@inlined
def _advance_values(drive: Pointer, above: int, state: Pointer, group: Group) -> None:
    value = load32(drive, 0)
    for stage in range(group.stages):
        before = load32(state, stage * STRIP)
        value = before + (value - before) * group.rates[stage]
        store(state, stage * STRIP, value)


@inlined
def _advance_slopes(drive: Pointer, above: int, state: Pointer, group: Group) -> None:
    """The differences to the next column, and from the row above."""
    here = load32(drive, 0)
    across = stored_as(state, load32(drive, 1) - here)
    down = stored_as(state, here - load32(drive, above))
    for stage in range(group.stages):
        own, rate = at(state, stage * 2 * STRIP), group.rates[stage]
        across = load32(own, 0) + (across - load32(own, 0)) * rate
        down = load32(own, STRIP) + (down - load32(own, STRIP)) * rate
        store(own, 0, across)
        store(own, STRIP, down)


@inlined
def _jet_of_slopes(load: Loader, corner: Pointer, pitch: int, scales: Scales) -> Jet:
    left, right = load(corner, pitch), load(corner, pitch + 1)
    upper, lower = at(corner, pitch + STRIP), at(corner, 2 * pitch + STRIP)
    up, down = load(upper, 1), load(lower, 1)
    twist = (load(upper, 2) + load(lower, 2)) - (load(upper, 0) + load(lower, 0))
    return Jet(
        narrow(right + left) * scales.x,
        narrow(down + up) * scales.y,
        narrow(right - left) * scales.xx,
        narrow(down - up) * scales.yy,
        narrow(twist) * scales.xy,
    )


def _row_routine(advance: Callable[..., None], jet_of: Callable[..., Jet], size: int) -> Any:
    """Make the routine for levels that keep `size` numbers for each stage of a row."""

    @inlined
    def measure(stages: Pointer, pitch: int, level: int, row: Row, meter: Meter) -> None:
        """`stages` starts two rows up, at the stage below the first τ level."""
        start, stop = meter.spans[2 * level], meter.spans[2 * level + 1]
        if start >= stop:
            return
        if not row.advances:  # else the state is in cache already
            for line in range(start * size, (stop + 1) * size, 16):
                prefetch(stages, 3 * pitch + line)
        spatial, part = at(meter.spatial, 6 * level), meter.s_levels * meter.t_levels * STRIP
        scales, lanes = scales_at(spatial), lanes_in(load_wide(stages, 0))
        floor = spatial[5] * meter.loudness[row.frame]
        for x in range(0, STRIP, lanes):
            below = jet_of(load_wide, at(stages, start * size + x), pitch, scales)
            energy_below = energy(below).total
            for j in range(start, stop):
                corner, w = at(stages, (j + 1) * size + x), at(meter.temporal, 4 * j)
                own = jet_of(load_wide, corner, pitch, scales)
                slow, fast = energy(own), energy(minus(below, own))
                q, second_s, second_t = video_parts(slow, fast, w[0], w[1], w[3] * floor)
                out = at(meter.parts, (level * meter.t_levels + j) * STRIP + x)
                store(out, 0, q)
                if not row.only_q:
                    store(out, part, second_s)
                    store(out, 2 * part, second_t)
                    # |a + b|² - |a|² - |b|² gives the cross term for free.
                    store(out, 3 * part, (energy_below - slow.total - fast.total) * w[2])
                below, energy_below = own, slow.total

    @inlined
    def work_on(group: Group, row: Row, meter: Meter) -> None:
        hidden = group.stages - meter.t_levels - 1
        for n in range(group.levels):
            state = at(group.state, row.number * group.pitch + n * group.stages * size)
            if row.advances:
                drive = at(group.drive, n * row.drive_level + row.drive)
                for line in range(0, STRIP + 1, 8):
                    prefetch(drive, 2 * row.drive_pitch + line)
                advance(drive, row.above, state, group)
            if row.measures:
                stages = at(state, hidden * size - 2 * group.pitch)
                measure(stages, group.pitch, group.first_level + n, row, meter)

    return work_on


fine_row = _row_routine(_advance_values, jet, STRIP)
coarse_row = _row_routine(_advance_slopes, _jet_of_slopes, 2 * STRIP)
