"""Finite filters down the columns of a plane, and along one of its rows."""

from typing import NamedTuple

from densescale_xr.jit.arrays import Floats
from densescale_xr.jit.decorators import inlined, routine
from densescale_xr.jit.memory import (
    Loader,
    Pointer,
    at,
    load1,
    load4,
    load8,
    load_block,
    load_line,
    load_pair,
    store,
)
from densescale_xr.jit.simd import lanes_in, summed

GROUP = 4  # outputs computed together, which share their loads
MOST_AT_ONCE = 64  # outputs in a vector of `_convolve`
_STRETCH = 1 << 11  # outputs along a row whose copies stay in the first-level cache


class Filter(NamedTuple):
    """out[i] = Σ_j weight(i % up, j) · source[i // up · down + first + j]."""

    weights: Floats  # flat, as `kernels.smoothing.laid_out` orders them for each loop
    taps: int  # without any, samples are copied
    up: int
    down: int
    first: int


class Rows(NamedTuple):
    """Where consecutive rows of output go."""

    start: Pointer
    pitch: int
    first: int  # the first one's index
    height: int
    width: int


@inlined
def reflect(index: int, size: int) -> int:
    folded = index % (2 * size)
    return min(folded, 2 * size - 1 - folded)


@inlined
def span(along: Filter, start: int, count: int) -> tuple[int, int]:
    """The first source index of these outputs, and how many sources they use."""
    cycles = (start + count - 1) // along.up - start // along.up + 1
    first = start // along.up * along.down + along.first
    return first, (cycles - 1) * along.down + max(along.taps, 1)


@inlined
def _sum_rows(
    load: Loader,
    source: Pointer,
    offsets: Pointer,
    count: int,
    weights: tuple[Pointer, ...],
    targets: tuple[Pointer, ...],
    width: int,
) -> None:
    """Four weighted sums of the `count` rows at `offsets`. The last vector steps back to fit."""
    lanes = lanes_in(load(source, 0))
    for start in range(0, width, lanes):
        x = min(start, width - lanes)
        a = b = c = d = load(source, offsets[0] + x) * 0
        for j in range(count):
            given = load(at(source, x), offsets[j])
            a, b = a + given * weights[0][j], b + given * weights[1][j]
            c, d = c + given * weights[2][j], d + given * weights[3][j]
        store(targets[0], x, a)
        store(targets[1], x, b)
        store(targets[2], x, c)
        store(targets[3], x, d)


@inlined
def _weights_of(along: Filter, row: int, top: int) -> Pointer:
    """An output row's weights, shifted to start at the cycle `top`. Zeros surround them."""
    margin, cycle = (GROUP - 1) * along.down, row // along.up
    start = (row - cycle * along.up) * (along.taps + 2 * margin) + margin
    return at(along.weights, start - (cycle - top) * along.down)


@routine
def vertically(along: Filter, source: Pointer, offsets: Pointer, out: Rows) -> None:
    """`offsets` are those of the source rows that `out` needs."""
    to, pitch, first, last = out.start, out.pitch, out.first, out.height - 1
    for a in range(0, out.height, GROUP):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        top = (first + a) // along.up
        count = ((first + d) // along.up - top) * along.down + along.taps
        weights = (
            _weights_of(along, first + a, top),
            _weights_of(along, first + b, top),
            _weights_of(along, first + c, top),
            _weights_of(along, first + d, top),
        )
        targets = at(to, a * pitch), at(to, b * pitch), at(to, c * pitch), at(to, d * pitch)
        used = at(offsets, (top - first // along.up) * along.down)
        if out.width >= lanes_in(load_pair(source, 0)):
            _sum_rows(load_pair, source, used, count, weights, targets, out.width)
        elif out.width >= 4:
            _sum_rows(load4, source, used, count, weights, targets, out.width)
        else:
            _sum_rows(load1, source, used, count, weights, targets, out.width)


@inlined
def _convolve(line: Pointer, along: Filter, out: Pointer, width: int) -> None:
    """Filter with symmetric weights. The small terms are added first, to round less.

    The last vector steps back to fit, or runs over if it is the only one.
    """
    lanes, middle, last = lanes_in(load_block(line, 0)), along.taps // 2, along.taps - 1
    for start in range(0, width, lanes):
        x = max(min(start, width - lanes), 0)
        sums = load_block(line, x) * 0
        for j in range(middle):
            pair = load_block(line, x + j) + load_block(line, x + last - j)
            sums = sums + pair * along.weights[j]
        store(out, x, sums + load_block(line, x + middle) * along.weights[middle])


@inlined
def _reduce(line: Pointer, along: Filter, out: Pointer, width: int) -> None:
    """Dot products, with vectors along the taps."""
    weights, taps, down = along.weights, along.taps, along.down
    for x in range(0, width, GROUP):
        x1, x2, x3 = min(x + 1, width - 1), min(x + 2, width - 1), min(x + 3, width - 1)
        a = b = c = d = load8(weights, 0) * 0
        for j in range(0, taps, 8):
            given, shared = at(line, j), load8(weights, j)
            a, b = a + load8(given, x * down) * shared, b + load8(given, x1 * down) * shared
            c, d = c + load8(given, x2 * down) * shared, d + load8(given, x3 * down) * shared
        out[x], out[x1], out[x2], out[x3] = summed(a), summed(b), summed(c), summed(d)


@inlined
def _expand(line: Pointer, along: Filter, out: Pointer, cycles: int) -> None:
    """Whole groups of cycles of `up` outputs, with vectors across the phases."""
    weights, taps, up, down = along.weights, along.taps, along.up, along.down
    lanes = lanes_in(load_line(line, 0))
    for cycle in range(0, cycles, GROUP):
        given, target = at(line, cycle * down), at(out, cycle * up)
        # Backwards, so that each cycle overwrites what the one before left beyond its end.
        for phase in range((up - 1) // lanes * lanes, -1, -lanes):
            a = b = c = d = load_line(weights, 0) * 0
            for j in range(taps):
                shared = load_line(weights, phase * taps + j * lanes)
                a, b = a + shared * given[j], b + shared * given[down + j]
                c, d = c + shared * given[2 * down + j], d + shared * given[3 * down + j]
            store(target, phase, a)
            store(target, up + phase, b)
            store(target, 2 * up + phase, c)
            store(target, 3 * up + phase, d)


@inlined
def _copy(source: Pointer, out: Pointer, count: int) -> None:
    whole = count & -8
    for i in range(0, whole, 8):
        store(out, i, load8(source, i))
    for i in range(whole, count):
        out[i] = source[i]


@inlined
def _copy_reflected(source: Pointer, size: int, start: int, out: Pointer, count: int) -> None:
    """Copy from the index `start` of a row of `size` that is mirrored again and again."""
    done, place = 0, start % (2 * size)
    while done < count:
        forwards = place < size
        run = min((size if forwards else 2 * size) - place, count - done)
        if forwards:
            _copy(at(source, place), at(out, done), run)
        else:
            for i in range(run):
                out[done + i] = source[2 * size - 1 - place - i]
        done, place = done + run, size * forwards


@inlined
def spare_size(along: Filter, start: int, width: int) -> int:
    """The room that `horizontally` needs for these outputs."""
    overrun = (GROUP + 2) * (along.up + along.down) + 2 * MOST_AT_ONCE
    return span(along, start, width)[1] + min(width, max(_STRETCH, 16 * along.up)) + overrun


@routine
def horizontally(
    along: Filter, source: Pointer, size: int, start: int, out: Pointer, width: int, spare: Pointer
) -> None:
    """`width` outputs from `start`, of a row of `size` that continues by reflection."""
    up = along.up
    stretch = max(_STRETCH // along.down, 64) if up == 1 else max(_STRETCH, 16 * up)
    for x in range(0, width, stretch):
        count, target = min(stretch, width - x), at(out, x)
        short = along.down == up == 1 and count < MOST_AT_ONCE
        lowest, length = span(along, start + x, count)
        length += (GROUP - 1) * along.down * (up > 1)
        line = at(source, lowest)
        if short or lowest < 0 or lowest + length > size:  # only the ends need a copy
            _copy_reflected(source, size, lowest, spare, length)
            line = spare
        # Loops that run over their end write behind the line, and are copied from there.
        result = at(spare, length + MOST_AT_ONCE) if short or up > 1 else target
        if not along.taps:
            result = line
        elif up > 1:
            phase = (start + x) % up
            _expand(line, along, result, (phase + count - 1) // up + 1)
            result = at(result, phase)
        elif along.taps % 2 == 0:  # those that reduce, or that are not symmetric
            _reduce(line, along, result, count)
        else:
            _convolve(line, along, result, count)
        if short or up > 1 or not along.taps:
            _copy(result, target, count)
