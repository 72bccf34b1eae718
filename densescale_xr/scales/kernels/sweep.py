"""Causal video: the cascade, Q and selection, fused over small tiles.

A tile's state stays in cache for a batch of frames. Other tile heights, batches of 16 frames, a
fixed count of levels, unrolling, and measuring Q's parts only at the winners gain nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.arrays import Integers, Singles
from densescale_xr.jit.decorators import inlined, kernel
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import Pointer, at, load32, pointer, prefetch, store
from densescale_xr.scales.kernels.maxima import STRIP
from densescale_xr.scales.kernels.rows import Group, Meter, Row, coarse_row, fine_row
from densescale_xr.scales.kernels.select import Selection, Strip, find_winners, report_winners

TILE_WIDTH = STRIP - 2  # with a margin of one on each side, a row is the selector's strip


class Tiles(NamedTuple):
    """How the tiles cover the measured region. They overlap by their margins."""

    down: int
    across: int
    tile_height: int  # without the margins
    height: int  # of the region
    width: int
    frames: int  # with the next two, the shape of a level in `Group.drive`
    drive_rows: int
    drive_pitch: int


class Core(NamedTuple):
    """The part of the measured region whose maps are wanted."""

    top: int
    left: int
    height: int
    width: int


class Batch(NamedTuple):
    """A few frames, ready to be swept."""

    fine: Group
    coarse: Group
    meter: Meter
    tiles: Tiles


@inlined
def _corner(tiles: Tiles, tile: int) -> tuple[int, int, int]:
    """A tile's top and left within the region, and its rows with the margins."""
    top, left = tile // tiles.across * tiles.tile_height, tile % tiles.across * TILE_WIDTH
    return top, left, min(tiles.tile_height, tiles.height - top) + 2


@inlined
def _work_on(
    batch: Batch, tile: int, frame: int, row: int, advances: bool, measures: bool, only_q: bool
) -> None:
    tiles = batch.tiles
    top, left, _ = _corner(tiles, tile)
    place = Row(
        number=tile * (tiles.tile_height + 2) + row,
        drive=(frame * tiles.drive_rows + top + row) * tiles.drive_pitch + left,
        drive_pitch=tiles.drive_pitch,
        drive_level=tiles.frames * tiles.drive_rows * tiles.drive_pitch,
        above=-tiles.drive_pitch if row else 0,
        frame=frame,
        advances=advances,
        measures=measures and row >= 2,
        only_q=only_q,
    )
    fine_row(batch.fine, place, batch.meter)
    coarse_row(batch.coarse, place, batch.meter)


@kernel
def sweep(frames: Batch, origins: Integers, selection: Selection) -> None:
    """Advance over all frames, and select. `origins` (frame,) has the place of each frame's first
    point in the maps, or -1 if its maps are not wanted."""
    mode = flush_denormals()
    batch, maps, tiles = pointer(frames), pointer(selection), frames.tiles
    parts = batch.meter.parts
    for tile in range(tiles.down * tiles.across):
        top, left, rows = _corner(tiles, tile)
        count = min(TILE_WIDTH, tiles.width - left)
        for frame in range(tiles.frames):
            wanted = origins[frame] >= 0
            for row in range(rows):
                _work_on(batch, tile, frame, row, True, wanted, False)
                if wanted and row >= 2:
                    origin = origins[frame] + (top + row - 2) * tiles.width + left
                    strip = Strip(parts, parts, STRIP, count, origin, 1)
                    find_winners(strip, maps)
                    report_winners(strip, maps)
    restore_denormals(mode)


@inlined
def _prefetch_below(place: Pointer, pitch: int) -> None:
    prefetch(place, pitch + STRIP // 2 - 1)
    prefetch(place, pitch + STRIP - 1)


@kernel
def sweep_into(frames: Batch, frame: int, kept: Singles, needed: NDArray[np.bool_]) -> None:
    """Advance over one frame, and keep its first parts in `kept` (part, s, τ, y, x): all four,
    Q alone, or none. Only the rows `needed` (y, s) are written, with the last tile's whole strip.
    """
    mode = flush_denormals()
    batch, tiles, meter = pointer(frames), frames.tiles, pointer(frames.meter)
    part_count, s_levels, t_levels, height, pitch = kept.shape
    for tile in range(tiles.down * tiles.across):
        top, left, rows = _corner(tiles, tile)
        for row in range(rows):
            y, measures = top + row - 2, part_count > 0 and row >= 2
            for level in range(s_levels if measures else 0):
                meter.spans[2 * level], meter.spans[2 * level + 1] = 0, t_levels * needed[y, level]
            _work_on(batch, tile, frame, row, True, measures, part_count == 1)
            for line in range(part_count * s_levels if measures else 0):
                first = line * t_levels
                for n in range(first, first + meter.spans[2 * (line % s_levels) + 1]):
                    target = at(pointer(kept), (n * height + y) * pitch + left)
                    store(target, 0, load32(meter.parts, n * STRIP))
                    _prefetch_below(target, pitch)
    restore_denormals(mode)


@inlined
def _span_winners(strip: Strip, maps: Selection, meter: Meter) -> None:
    """Narrow `meter.spans` to the levels that reporting these points reads."""
    for i in range(meter.s_levels):
        meter.spans[2 * i], meter.spans[2 * i + 1] = meter.t_levels, 0
    for rank in range(maps.ranks):
        for k in range(strip.length):
            place = rank * maps.points + strip.origin + k
            winner = maps.winners[place]
            if winner and (k == 0 or winner != maps.winners[place - 1]):
                s_level, t_level = winner // meter.t_levels, winner % meter.t_levels
                for i in range(s_level - 1, s_level + 2):
                    meter.spans[2 * i] = min(meter.spans[2 * i], t_level - 1)
                    meter.spans[2 * i + 1] = max(meter.spans[2 * i + 1], t_level + 2)


@kernel
def select_smoothed(
    frames: Batch, frame: int, q: Singles, core: Core, origin: int, selection: Selection
) -> None:
    """Select from `q` (s, τ, y, x), which is the frame's Q over the core, post-smoothed.

    The cascade stands at that frame, and its parts are measured again around the winners.
    `Meter.parts` needs room for a fifth part.
    """
    mode = flush_denormals()
    batch, maps, tiles = pointer(frames), pointer(selection), frames.tiles
    s_levels, t_levels, height, pitch = q.shape
    levels, parts = s_levels * t_levels, batch.meter.parts
    own_q = at(parts, 4 * levels * STRIP)
    for tile in range(tiles.down * tiles.across):
        top, left, rows = _corner(tiles, tile)
        start, stop = max(left, core.left), min(left + TILE_WIDTH, core.left + core.width)
        for row in range(2, rows if start < stop else 2):
            y, x = top + row - 2 - core.top, start - core.left
            if not 0 <= y < core.height:
                continue
            for n in range(levels):
                source = at(pointer(q), (n * height + y) * pitch + x)
                store(own_q, n * STRIP, load32(source, 0))
                _prefetch_below(source, pitch)
            point = origin + y * core.width + x
            strip = Strip(own_q, at(parts, start - left), STRIP, stop - start, point, 1)
            find_winners(strip, maps)
            _span_winners(strip, maps, batch.meter)
            _work_on(batch, tile, frame, row, False, True, False)
            report_winners(strip, maps)
    restore_denormals(mode)
