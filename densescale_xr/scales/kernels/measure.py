"""Q and its parts from smoothed data, into `parts` (part, s, τ, row, column).

The parts are Q, its second-order part along each scale axis, and for causal time the signed
cross term. Differences are taken in the data's precision, and squared in float32.
"""

from typing import NamedTuple

from densescale_xr.jit.arrays import Doubles, Floats, Integers, Singles
from densescale_xr.jit.decorators import inlined, kernel
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import Loader, Pointer, at, load, pointer, prefetch, store
from densescale_xr.jit.simd import LANES, Lanes, larger, narrow

_ROWS_AT_ONCE = 4  # of an image, which share their loads


class Scales(NamedTuple):
    """The factors that turn a level's plain differences into a `Jet`."""

    x: float
    y: float
    xx: float
    yy: float
    xy: float


class Jet(NamedTuple):
    """Spatial derivatives, so weighted that the Q of an image is the sum of their squares."""

    x: Lanes
    y: Lanes
    xx: Lanes
    yy: Lanes
    xy: Lanes


class Energy(NamedTuple):
    """A jet's sums of squares."""

    total: Lanes
    second: Lanes  # of the second order alone


class _Line(NamedTuple):
    """A row of the 3 x 3 samples around each point."""

    left: Lanes
    centre: Lanes
    right: Lanes


class Steps(NamedTuple):
    """Video with Gaussian time, as L(t) - L(t - 1) at some of the levels."""

    pool: Floats  # (slot, plane, y, x), with a margin of one
    slots: Integers  # (frame + 1,): of a frame's backward difference; the next is its forward one
    levels: Integers  # (plane,): flat
    constants: Singles  # (plane, 8): `Scales`, the weights on the sum and the difference, the floor


@inlined
def scales_at(constants: Pointer) -> Scales:
    return Scales(constants[0], constants[1], constants[2], constants[3], constants[4])


@inlined
def _line(load: Loader, left: Pointer) -> _Line:
    return _Line(load(left, 0), load(left, 1), load(left, 2))


@inlined
def _jet_of_lines(above: _Line, own: _Line, below: _Line, scales: Scales) -> Jet:
    return Jet(
        narrow(own.right - own.left) * scales.x,
        narrow(below.centre - above.centre) * scales.y,
        narrow((own.left + own.right) - own.centre * 2) * scales.xx,
        narrow((above.centre + below.centre) - own.centre * 2) * scales.yy,
        narrow((below.right - below.left) - (above.right - above.left)) * scales.xy,
    )


@inlined
def jet(load: Loader, corner: Pointer, pitch: int, scales: Scales) -> Jet:
    """One row below and one column right of `corner`."""
    own, below = at(corner, pitch), at(corner, 2 * pitch)
    return _jet_of_lines(_line(load, corner), _line(load, own), _line(load, below), scales)


@inlined
def energy(d: Jet) -> Energy:
    second = d.xx * d.xx + d.yy * d.yy + d.xy * d.xy
    return Energy(second + d.x * d.x + d.y * d.y, second)


@inlined
def minus(a: Jet, b: Jet) -> Jet:
    return Jet(a.x - b.x, a.y - b.y, a.xx - b.xx, a.yy - b.yy, a.xy - b.xy)


@inlined
def _plus(a: Jet, b: Jet) -> Jet:
    return Jet(a.x + b.x, a.y + b.y, a.xx + b.xx, a.yy + b.yy, a.xy + b.xy)


@inlined
def video_parts(
    slow: Energy, fast: Energy, w1: float, w2: float, floor: Lanes | float
) -> tuple[Lanes, Lanes, Lanes]:
    """Q and its second orders over space and over time, from the energies of Lt and of Ltt."""
    second_t = fast.total * w2
    second_s = slow.second * w1 + fast.second * w2
    return larger(slow.total * w1 + second_t - floor, 0), second_s, second_t


@inlined
def _level(parts: Singles, level: int) -> tuple[Pointer, int]:
    """Where a flat level's Q starts, and how much further on each next part does."""
    _, s_levels, t_levels, rows, pitch = parts.shape
    return at(pointer(parts), level * rows * pitch), s_levels * t_levels * rows * pitch


@kernel
def measure_image(
    plane: Doubles, scales: Singles, noise: float, parts: Singles, level: int
) -> None:
    """`plane` (y, x) has a margin of one, and `scales` begins with the level's `Scales`. Rounding
    leaves a √Q of up to `noise` times L on a constant."""
    mode = flush_denormals()
    (rows, pitch), width = plane.shape, parts.shape[4]
    (out, part), factors = _level(parts, level), scales_at(pointer(scales))
    for top in range(0, rows - 2, _ROWS_AT_ONCE):
        for x in range(0, width, LANES):
            column = at(pointer(plane), x)
            above = _line(load, at(column, top * pitch))
            own = _line(load, at(column, (top + 1) * pitch))
            for row in range(top, min(top + _ROWS_AT_ONCE, rows - 2)):
                below = _line(load, at(column, (row + 2) * pitch))
                total, second = energy(_jet_of_lines(above, own, below, factors))
                floor = narrow(own.centre) * noise
                store(out, row * width + x, larger(total - floor * floor, 0))
                store(out, part + row * width + x, second)
                above, own = own, below
    restore_denormals(mode)


@kernel
def measure_signal(
    line: Doubles, roots: tuple[float, float], noise: float, parts: Singles, level: int
) -> None:
    """`line` (time, channel) has a margin of one sample. `roots` are the factors on Lt and Ltt."""
    mode = flush_denormals()
    (times, step), given, (out, part) = line.shape, pointer(line), _level(parts, level)
    for x in range(0, (times - 2) * step, LANES):
        before, centre, after = load(given, x), load(given, x + step), load(given, x + 2 * step)
        slope = narrow(after - before) * (0.5 * roots[0])
        bend = narrow((after - centre) - (centre - before)) * roots[1]
        floor = narrow(centre) * noise
        store(out, x, larger(slope * slope + bend * bend - floor * floor, 0))
        store(out, part + x, bend * bend)
    restore_denormals(mode)


@kernel
def measure_causal_signal(slopes: Doubles, roots: Singles, parts: Singles) -> None:
    """`slopes` (1 + level, point) is Lt of the stage below the levels, then of each. `roots`
    (level, 2) are the factors on Lt and on its difference from the stage below, which is μ Ltt."""
    mode = flush_denormals()
    count = slopes.shape[1]
    for level in range(len(roots)):
        below, (out, part) = at(pointer(slopes), level * count), _level(parts, level)
        root1, root2 = roots[level, 0], roots[level, 1]
        for x in range(0, count, LANES):
            own = load(below, count + x)
            slope, bend = narrow(own) * root1, narrow(load(below, x) - own) * root2
            store(out, x, slope * slope + bend * bend)
            store(out, part + x, bend * bend)
            store(out, 2 * part + x, slope * bend)
    restore_denormals(mode)


@inlined
def _jet_and_prefetch(corner: Pointer, height: int, pitch: int, scales: Scales) -> Jet:
    for line in range(0, LANES, 8):  # the same place in the next plane
        prefetch(corner, (height + 2) * pitch + line)
    return jet(load, corner, pitch, scales)


# Stores that bypass the cache, or slopes kept in float32, gain 3 % at most here.
@kernel
def measure_steps(steps: Steps, top: int, parts: Singles) -> None:
    """Measure as many rows from `top` as `parts` (frame, part, s, τ, row, column) has."""
    mode = flush_denormals()
    slots, (_, planes, height, pitch) = steps.slots, steps.pool.shape
    _, part_count, s_levels, t_levels, rows, width = parts.shape
    slot, part = planes * height * pitch, s_levels * t_levels * rows * width
    for n in range(len(steps.levels)):
        constants = at(pointer(steps.constants), n * steps.constants.shape[1])
        scales, w1, w2, floor = scales_at(constants), constants[5], constants[6], constants[7]
        for row in range(rows):
            given = at(pointer(steps.pool), (n * height + top + row) * pitch)
            out = at(pointer(parts), (steps.levels[n] * rows + row) * width)
            for x in range(0, width, LANES):
                back = _jet_and_prefetch(at(given, slots[0] * slot + x), height, pitch, scales)
                for k in range(1, len(slots)):
                    ahead = _jet_and_prefetch(at(given, slots[k] * slot + x), height, pitch, scales)
                    slow, fast = energy(_plus(ahead, back)), energy(minus(ahead, back))
                    q, second_s, second_t = video_parts(slow, fast, w1, w2, floor)
                    target = at(out, (k - 1) * part_count * part + x)
                    store(target, 0, q)
                    store(target, part, second_s)
                    store(target, 2 * part, second_t)
                    back = ahead
    restore_denormals(mode)
