"""Sums of Q over cells: from an engine's pieces, or straight from a stack of smoothed planes."""

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.arrays import Doubles, Integers, Singles
from densescale_xr.jit.decorators import inlined, kernel
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import Pointer, at, load, pointer, prefetch, store
from densescale_xr.jit.simd import LANES, Lanes, larger, splat
from densescale_xr.scales.kernels.measure import Jet, Scales, energy, jet, minus, scales_at

TERMS = len(Jet._fields)


class Course(NamedTuple):
    """Causal time over a stack of planes: the cascade's stages, and then frame differences."""

    rates: Singles  # (stage,): 1 / (1 + μ)
    constants: Singles  # (τ, 4): the weights on Lt² and Ltt², μ, and half that on Lt Ltt
    stops: Integers  # (run,): the frames are cut into runs, which end before these
    slots: Integers  # (run,): where each run's sums go, or −1


class Shares(NamedTuple):
    """A sparse matrix, by rows."""

    starts: Integers  # (row + 1,): where its entries begin
    columns: Integers  # (entry,)
    weights: Singles  # (entry,)


@kernel
def add_to_cells(
    planes: Singles, top: int, left: int, cells: Integers, weights: Doubles, out: Doubles
) -> None:
    """Add the points of `planes` (plane, y, x) from a corner on to `out` (plane, cell).

    `cells` and `weights` are (row, column). A point without weight may hold anything.
    """
    (rows, width), last = cells.shape, len(planes) - 1
    for plane in range(0, last + 1, 4):  # four sums at once, since each waits for its last term
        for row in range(rows):
            one, two = planes[plane, top + row], planes[min(plane + 1, last), top + row]
            three = planes[min(plane + 2, last), top + row]
            four = planes[min(plane + 3, last), top + row]
            a = b = c = d = 0.0
            for x in range(width):
                weight, cell = weights[row, x], cells[row, x]
                if weight:
                    a, b = a + weight * one[left + x], b + weight * two[left + x]
                    c, d = c + weight * three[left + x], d + weight * four[left + x]
                if x + 1 == width or cells[row, x + 1] != cell:
                    for n, value in enumerate((a, b, c, d)):
                        if plane + n <= last:
                            out[plane + n, cell] += value
                    a = b = c = d = 0.0


@inlined
def _jet_at(room: Pointer, plane: int) -> Jet:
    own = at(room, plane * TERMS * LANES)
    first = load(own, 0), load(own, LANES)
    return Jet(*first, load(own, 2 * LANES), load(own, 3 * LANES), load(own, 4 * LANES))


@inlined
def _keep(room: Pointer, plane: int, terms: Jet) -> None:
    own = at(room, plane * TERMS * LANES)
    store(own, 0, terms.x)
    store(own, LANES, terms.y)
    store(own, 2 * LANES, terms.xx)
    store(own, 3 * LANES, terms.yy)
    store(own, 4 * LANES, terms.xy)


@inlined
def _scaled(point: Pointer, apart: int, by: Scales) -> Jet:
    x, y = load(point, 0) * by.x, load(point, apart) * by.y
    xx, yy = load(point, 2 * apart) * by.xx, load(point, 3 * apart) * by.yy
    return Jet(x, y, xx, yy, load(point, 4 * apart) * by.xy)


@inlined
def _moved(a: Jet, d: Jet, by: float) -> Jet:
    return Jet(a.x + d.x * by, a.y + d.y * by, a.xx + d.xx * by, a.yy + d.yy * by, a.xy + d.xy * by)


@inlined
def _add(out: Pointer, part: int, weight: float, parts: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    for n in range(4):
        store(out, n * part, load(out, n * part) + parts[n] * weight)


@kernel
def sum_causal_rows(
    planes: Singles,
    scales: Singles,
    course: Course,
    rows: Shares,
    left: int,
    width: int,
    room: Singles,
    out: Singles,
) -> None:
    """Run the cascade at each point, and sum Q's parts over each run and each cell's rows.

    `planes` are (1, plane, y, x): L with a margin of one; or (TERMS, plane, y, x): its plain
    differences. `scales` begins with their `Scales`. `rows` gives each row its share in the rows of
    cells. `out` is (slot, row of cells, part, τ, x), and is added to from the column `left` on.
    `room` has TERMS vectors for each plane, and two for each run.

    Only Σ Lt² is summed. With Δ for the rise of Lt² over the run, the recursion gives the rest:
    μ (1 + μ) Σ Ltt² = Σ Lt²(stage below) − Σ Lt² − μ Δ, and 2 Σ Lt Ltt = Δ + Σ Ltt².
    """
    mode = flush_denormals()
    (terms, count, height, pitch), (_, cell_rows, _, levels, out_pitch) = planes.shape, out.shape
    factors, own, stages = scales_at(pointer(scales)), pointer(room), len(course.rates)
    apart, part, drive = height * pitch, levels * out_pitch, at(own, stages * TERMS * LANES)
    for row in range(len(rows.starts) - 1):
        for x in range(0, width, LANES):
            for plane in range(count):
                point = at(pointer(planes), plane * apart + row * pitch + x)
                if terms == 1:
                    prefetch(point, 2 * pitch + 2 * LANES + 8)
                    _keep(own, plane, jet(load, point, pitch, factors))
                else:
                    _keep(own, plane, _scaled(point, count * apart, factors))
            for stage in range(stages):
                now, rate, start = _jet_at(own, stage), course.rates[stage], 0
                level = stage - (stages - levels)
                for run in range(len(course.stops)):
                    stop, slot = course.stops[run], course.slots[run]
                    before, slow1, slow2 = energy(now), splat(0), splat(0)
                    for t in range(start, stop):
                        now = _moved(now, minus(_jet_at(drive, t), now), rate)
                        _keep(drive, t, now)
                        slow1 = slow1 + (now.x * now.x + now.y * now.y)
                        slow2 = slow2 + (now.xx * now.xx + now.yy * now.yy + now.xy * now.xy)
                    start, slow = stop, slow1 + slow2
                    below = at(own, (count * TERMS + 2 * run) * LANES)
                    lost, lost2 = load(below, 0) - slow, load(below, LANES) - slow2
                    store(below, 0, slow)
                    store(below, LANES, slow2)
                    if level < 0 or slot < 0:
                        continue
                    w1, w2 = course.constants[level, 0], course.constants[level, 1]
                    mu = course.constants[level, 2]
                    after = energy(now)
                    rise, rise2 = after.total - before.total, after.second - before.second
                    per = np.float32(1) / (mu + mu * mu)
                    fast = larger(lost - rise * mu, 0) * per
                    fast2 = larger(lost2 - rise2 * mu, 0) * per
                    cross = (rise + fast) * course.constants[level, 3]
                    parts = slow * w1 + fast * w2, slow2 * w1 + fast2 * w2, fast * w2, cross
                    for entry in range(rows.starts[row], rows.starts[row + 1]):
                        line = (slot * cell_rows + rows.columns[entry]) * 4 * part
                        target = at(pointer(out), line + level * out_pitch + left + x)
                        _add(target, part, rows.weights[entry], parts)
    restore_denormals(mode)


@kernel
def sum_columns(lines: Singles, cells: Shares, factor: float, out: Doubles) -> None:
    """Add the columns of `lines` (row of cells, plane, x) to `out` (plane, row of cells, cell)."""
    for row in range(lines.shape[0]):
        for plane in range(lines.shape[1]):
            line, sums = lines[row, plane], out[plane, row]
            for cell in range(len(sums)):
                total = 0.0
                for entry in range(cells.starts[cell], cells.starts[cell + 1]):
                    total += cells.weights[entry] * line[cells.columns[entry]]
                sums[cell] += factor * total
