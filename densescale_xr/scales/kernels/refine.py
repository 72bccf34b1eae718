"""From maxima on the grid of levels to their scales and magnitudes, by `scales.theory.tables`.

Everything is a vector with one point in each lane. docs/phase.md derives the formulas.
"""

from typing import NamedTuple

from densescale_xr.jit import simd
from densescale_xr.jit.decorators import inlined
from densescale_xr.jit.memory import Pointer, at, gather, gather_four
from densescale_xr.jit.simd import Lanes, index, larger, real, root, smaller, splat
from densescale_xr.scales.kernels.maxima import STRIP, UNDERFLOW
from densescale_xr.scales.theory.tables import (
    CAUSAL_CONSTANTS,
    CHANNELS,
    CYCLE_NODES,
    OFFSET_NODES,
    SHARE_NODES,
    Table,
)

_TINY = 1e-37


class Around(NamedTuple):
    """A quantity at three neighbouring levels of one axis."""

    below: Lanes
    own: Lanes
    above: Lanes


class Entry(NamedTuple):
    """The channels of `Table.entries`."""

    factor: Lanes  # on σ
    shift: Lanes  # levels to the compensated scale
    gain: Lanes  # on the magnitude
    kappa2: Lanes  # κ², with causal time


class Level(NamedTuple):
    """A row of `Table.levels`."""

    start: Lanes  # of the level's table in `Table.entries`
    sigma: Lanes  # calibrated, in the coordinates' units
    norm: Lanes  # variance^Γ


class Stage(NamedTuple):
    """The start of a row of `Table.causal`."""

    first: Lanes  # undoes the weight on Lt
    bend: Lanes  # undoes the weight on Ltt
    mu: Lanes
    weight: Lanes  # τ², the level's say in κ²


class Moments(NamedTuple):
    """Products of the temporal derivatives, each summed over the spatial terms."""

    a: Lanes  # Lt²
    b: Lanes  # Lt Ltt
    c: Lanes  # Ltt²


@inlined
def around(array: Pointer, place: Lanes, step: int) -> Around:
    """`place` is that of each point's own level, and the next level lies `step` further on."""
    below, above = at(array, -step), at(array, step)
    return Around(gather(below, place), gather(array, place), gather(above, place))


@inlined
def level_of(table: Table, level: Lanes) -> Level:
    number, sigma, norm, _ = gather_four(table.levels, level * 4)
    return Level(index(number) * table.size, sigma, norm)


@inlined
def _node(fraction: Lanes, cells: float) -> tuple[Lanes, Lanes]:
    """The table cell that holds `fraction` of an axis, and the place within it."""
    place = smaller(larger(fraction * cells, 0), cells - 0.0001)
    cell = index(place)
    return cell, place - real(cell)


@inlined
def _blend(near: Entry, far: Entry, along: Lanes) -> Entry:
    return Entry(
        near.factor + (far.factor - near.factor) * along,
        near.shift + (far.shift - near.shift) * along,
        near.gain + (far.gain - near.gain) * along,
        near.kappa2 + (far.kappa2 - near.kappa2) * along,
    )


@inlined
def _linear(entries: Pointer, place: Lanes, along: Lanes) -> Entry:
    near, far = gather_four(entries, place), gather_four(at(entries, CHANNELS), place)
    return _blend(Entry(*near), Entry(*far), along)


@inlined
def _parabola(values: Around, offset: Lanes) -> Lanes:
    below, own, above = values
    return own + offset * 0.5 * (above - below + offset * ((above - own) + (below - own)))


@inlined
def by_parabola(table: Table, level: Level, q: Around, total: Around, second: Around) -> Entry:
    """The entry for the parabola's offset, and for the second order's share there."""
    offset = (q.above - q.below) / (((q.own - q.below) + (q.own - q.above)) * 2 + _TINY)
    shares = Around(
        second.below / (total.below + _TINY),
        second.own / (total.own + _TINY),
        second.above / (total.above + _TINY),
    )
    row, across = _node(offset + 0.5, OFFSET_NODES - 1.0)
    column, along = _node(root(larger(_parabola(shares, offset), 0)), SHARE_NODES - 1.0)
    place = level.start + (row * SHARE_NODES + column) * CHANNELS
    near = _linear(table.entries, place, along)
    return _blend(near, _linear(at(table.entries, SHARE_NODES * CHANNELS), place, along), across)


@inlined
def _moments(stage: Stage, total: Lanes, second: Lanes, cross: Lanes, unit: Lanes) -> Moments:
    return Moments(
        (total - second) * unit * (stage.first * stage.first),
        cross * unit * (stage.first * stage.bend),
        second * unit * (stage.bend * stage.bend),
    )


@inlined
def _recurrence(stage: Stage, own: Moments, below: Moments) -> tuple[Lanes, Lanes]:
    """Weighted, the two sides of a sine's recurrence at one level: κ² Lt[t-1]² and Lt[t-1]²."""
    rate = splat(1) / (stage.mu + 1)
    previous = larger(own.a - own.b * 2 + own.c, 0)
    bend = larger(below.c - own.c + (own.b + stage.mu * own.c - below.b) * rate * 2, 0)
    # The positive root, in the form that does not cancel.
    size = root(previous)
    solved = size * (bend / (root(rate * rate * previous + bend) + rate * size + _TINY))
    return solved * stage.weight / stage.mu, previous * stage.weight


@inlined
def by_moments(
    table: Table, level: Level, number: Lanes, total: Around, second: Around, cross: Around
) -> tuple[Entry, Lanes]:
    """The entry for the frequency that fits the causal level `number` and the next, and the mean
    of Q over a cycle."""
    row = number * CAUSAL_CONSTANTS
    finer = Stage(*gather_four(at(table.causal, -CAUSAL_CONSTANTS), row))
    stage = Stage(*gather_four(table.causal, row))
    coarser = Stage(*gather_four(at(table.causal, CAUSAL_CONSTANTS), row))
    stretch, start, _, _ = gather_four(at(table.causal, 4), row)

    scale = larger(total.below, larger(total.own, total.above)) + _TINY
    unit = splat(1) / scale  # keeps the moments within float32
    below = _moments(finer, total.below, second.below, cross.below, unit)
    own = _moments(stage, total.own, second.own, cross.own, unit)
    above = _moments(coarser, total.above, second.above, cross.above, unit)
    top, bottom = _recurrence(stage, own, below)
    more_top, more_bottom = _recurrence(coarser, above, own)
    cycle = root((bottom + more_bottom) / (top + more_top + _TINY))  # 1 / κ
    cell, along = _node(cycle * stretch - start, CYCLE_NODES - 1.0)
    entry = _linear(table.entries, level.start + cell * CHANNELS, along)

    kappa2 = entry.kappa2
    amplitude2 = (kappa2 * (own.a - own.b) + own.c) / (kappa2 - kappa2 * kappa2 * 0.25)
    weights = splat(0.5) / (stage.first * stage.first) + kappa2 * 0.5 / (stage.bend * stage.bend)
    return entry, larger(amplitude2, 0) * weights * scale


@inlined
def inner_level(place: Lanes, count: int) -> tuple[Lanes, Lanes]:
    """The inner level nearest to a place among `count` levels, and the distance from it."""
    place = smaller(larger(place, 0), count - 1)
    nearest = index(smaller(larger(place + 0.5, 1), count - 2))
    return nearest, place - real(nearest)


@inlined
def between(values: Around, offset: Lanes) -> Lanes:
    """Q between levels, kept from undershooting."""
    least = smaller(values.below, smaller(values.own, values.above))
    return larger(_parabola(values, offset), least)


@inlined
def refined(
    q: Pointer, parts: Pointer, step: int, flat: Lanes, space: Table, time: Table
) -> tuple[Lanes, Lanes, Lanes]:
    """σ_s, σ_t and the magnitude of the inner maxima at the `flat` levels."""
    s_levels, t_levels = space.level_count, time.level_count
    i = index((flat + 0.5) * (1 / t_levels))
    j = index(flat) - i * t_levels
    in_q = index(flat) * STRIP + simd.lane_numbers()
    in_parts = simd.far(index(flat)) * step + simd.far(simd.lane_numbers())
    part, next_s, next_t = s_levels * t_levels * step, t_levels * STRIP, STRIP
    sigma_s = sigma_t = s_offset = t_offset = splat(0)
    gain = splat(1)
    if s_levels > 1:
        total = around(at(parts, space.total_part * part), in_parts, t_levels * step)
        second = around(at(parts, space.second_part * part), in_parts, t_levels * step)
        level = level_of(space, i)
        entry = by_parabola(space, level, around(q, in_q, next_s), total, second)
        sigma_s, gain = level.sigma * entry.factor, level.norm * entry.gain
        i, s_offset = inner_level(real(i) + entry.shift, s_levels)
    if t_levels > 1:
        total = around(at(parts, time.total_part * part), in_parts, step)
        second = around(at(parts, time.second_part * part), in_parts, step)
        level = level_of(time, j)
        if time.by_moments:
            cross = around(at(parts, (time.second_part + 1) * part), in_parts, step)
            entry, steady = by_moments(time, level, j, total, second, cross)
            now = gather(q, in_q) if time.smoothed else total.own
            more = entry.gain * steady / (now + UNDERFLOW)
        else:
            entry = by_parabola(time, level, around(q, in_q, next_t), total, second)
            j, t_offset = inner_level(real(j) + entry.shift, t_levels)
            more = entry.gain
        sigma_t, gain = level.sigma * entry.factor, gain * level.norm * more

    there = (i * t_levels + j) * STRIP + simd.lane_numbers()
    along, offset = (next_s, s_offset) if s_levels > 1 else (next_t, t_offset)
    magnitude = between(around(q, there, along), offset)
    if s_levels > 1 and t_levels > 1 and not time.by_moments:
        below = between(around(at(q, -next_t), there, along), offset)
        above = between(around(at(q, next_t), there, along), offset)
        magnitude = between(Around(below, magnitude, above), t_offset)
    return sigma_s, sigma_t, magnitude * gain
