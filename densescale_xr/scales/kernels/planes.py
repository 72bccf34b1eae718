"""A finite filter along each axis of a stack of planes, with reflected edges."""

from typing import NamedTuple

import numpy as np

from densescale_xr.jit.arrays import Floats
from densescale_xr.jit.decorators import kernel
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import at, pointer
from densescale_xr.scales.kernels import fir
from densescale_xr.scales.kernels.fir import GROUP, Filter, Rows


class Patch(NamedTuple):
    """A part of a grid, in each of several planes."""

    planes: Floats  # (plane, row, pitch)
    width: int  # the columns that hold data
    top: int  # the indices of its first sample on the grid
    left: int


@kernel
def filter_planes(
    source: Patch, along_y: Filter, along_x: Filter, out: Patch, between: Floats, pitch: int
) -> None:
    """Fill `out`. `between` has rows of `pitch` for the result of the first pass: all the coarse
    rows where rows are expanded, and otherwise a GROUP of rows at a time."""
    mode = flush_denormals()
    (planes, height, source_pitch), (_, rows, out_pitch) = source.planes.shape, out.planes.shape
    y, given_x = pointer(along_y), pointer(along_x)
    x = Filter(given_x.weights, given_x.taps, given_x.up, given_x.down, given_x.first - source.left)
    size, left, width = source.width, out.left, out.width
    first_row, source_rows = fir.span(y, out.top, rows)
    first_row -= source.top
    spare = np.empty(fir.spare_size(x, left, width), source.planes.dtype)
    offsets = np.empty(source_rows, np.int64)
    rows_first = not y.taps or (x.taps > 0 and y.up > 1)
    for j in range(source_rows):
        offsets[j] = j * pitch if rows_first else fir.reflect(first_row + j, height) * source_pitch
    # The columns onto which reflection maps those that are needed.
    first_column, columns = fir.span(x, left, width)
    last_column = first_column + columns + (GROUP - 1) * x.down
    low = max(min(first_column, 2 * size - last_column), 0)
    high = min(max(last_column, -first_column), size)
    middle = pointer(between)
    for plane in range(planes):
        used, room = pointer(offsets), pointer(spare)  # in the loop, which keeps them alive
        given = at(pointer(source.planes), plane * height * source_pitch)
        corner = at(pointer(out.planes), plane * rows * out_pitch)
        target = Rows(corner, out_pitch, out.top, rows, width)
        if rows_first:
            into, step = (middle, pitch) if y.taps else (target.start, out_pitch)
            for j in range(source_rows):
                line = at(given, fir.reflect(first_row + j, height) * source_pitch)
                fir.horizontally(x, line, size, left, at(into, j * step), width, room)
            if y.taps:
                fir.vertically(y, middle, used, target)
        elif not x.taps:
            fir.vertically(y, at(given, first_column), used, target)
        else:
            for row in range(0, rows, GROUP):
                group = Rows(middle, pitch, out.top + row, min(GROUP, rows - row), high - low)
                fir.vertically(y, at(given, low), at(used, row * y.down), group)
                for j in range(group.height):
                    line = at(middle, j * pitch - low)
                    into = at(target.start, (row + j) * out_pitch)
                    fir.horizontally(x, line, size, left, into, width, room)
    restore_denormals(mode)
