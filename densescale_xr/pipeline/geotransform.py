"""GDAL's `GeoTransform`, kept true when a grid is cut, thinned or pooled.

It leads from (column, row, 1) to the CRS. A turned grid has no other record of its place, for its
`y` and `x` are only distances along its sides.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.pipeline.settings import recorded_region

Grid = TypeVar("Grid", xr.DataArray, xr.Dataset)
Matrix = NDArray[np.float64]

# Like `GeoTransform`, but from (x, y, 1), so that it holds for any selection of a turned grid.
_FROM_COORDINATES = "coordinate_transform"


def _matrix(text: Any) -> Matrix | None:
    numbers = re.findall(r"(?<![\w.])-?[\d.]+(?:[eE][-+]?\d+)?", str(text))
    if len(numbers) != 6:
        return None
    left, a, b, top, d, e = map(float, numbers)
    return np.array([[a, b, left], [d, e, top], [0, 0, 1]])


def _text(matrix: Matrix) -> str:
    return " ".join(map(str, matrix[:2, [2, 0, 1]].ravel().tolist()))


def turn_of(grid: xr.DataArray | xr.Dataset, mapping: Mapping[str, Any]) -> Matrix | None:
    """The matrix from (x, y, 1) to the CRS; None unless the grid is turned."""
    given = _matrix(mapping.get("GeoTransform"))
    if given is None or not (given[0, 1] or given[1, 0]):
        return None
    if (known := _matrix(mapping.get(_FROM_COORDINATES))) is not None:
        return known
    if not {"y", "x"} <= set(grid.coords):  # as from rioxarray: its pixels are only counted
        return given @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]]
    return given / [*np.hypot(*given[:2, :2]), 1]


def step_of_cells(grid: xr.DataArray | xr.Dataset, dim: str, offsets: NDArray[Any]) -> float:
    """The step between two or more cells' centres. If they are pooled, the last may be short."""
    if len(offsets) > 2:
        return float(offsets[-2] - offsets[0]) / (len(offsets) - 2)
    cell = grid.attrs.get(f"pool_{dim}", 0) if "region" in grid.attrs else 0
    samples = len(recorded_region(grid.attrs).get(dim, ())) if cell else 0
    # The centres of an axis's only two cells are half its length apart.
    return float(offsets[1] - offsets[0]) * (2 * cell / samples if cell < samples < 2 * cell else 1)


def _layout(grid: xr.DataArray | xr.Dataset, lone_steps: NDArray[Any]) -> Matrix:
    """The matrix from (column, row, 1) to (x, y, 1). `lone_steps` serve axes of one sample."""
    matrix = np.eye(3)
    for axis, dim in enumerate("xy"):
        values = grid[dim].values.astype(float).ravel() if dim in grid.coords else np.arange(2.0)
        step = step_of_cells(grid, dim, values) if len(values) > 1 else lone_steps[axis]
        matrix[axis, axis], matrix[axis, 2] = step, values[0] - step / 2
    return matrix


def _are_positions(axis: xr.DataArray) -> bool:
    if axis.ndim > 1 or not axis.size or axis.dtype.kind not in "iuf":
        return False
    return bool(np.diff(axis.values.ravel()).all())


def restated(grid: Grid, name: str | None, before: xr.DataArray | xr.Dataset) -> Grid:
    """`grid`, made from `before`, with the transform in its grid mapping `name` fitted to it."""
    if name is None or name not in grid.coords or name not in before.coords:
        return grid
    attrs = dict(before[name].attrs)
    given, turn = _matrix(attrs.get("GeoTransform")), turn_of(before, attrs)
    axes = (one[dim] for one in (grid, before) for dim in "yx" if dim in one.coords)
    if given is None or not np.linalg.det(given) or not all(map(_are_positions, axes)):
        return grid
    if turn is None:
        earlier = _layout(before, np.diag(given))
        moved = given @ np.linalg.solve(earlier, _layout(grid, np.diag(earlier)))
    else:
        moved = turn @ _layout(grid, np.diag(np.linalg.solve(turn, given)))
        attrs[_FROM_COORDINATES] = _text(turn)
    if np.allclose(moved, given, rtol=0, atol=1e-6 * np.abs(given[:2, :2]).max()):
        return grid
    attrs["GeoTransform"] = _text(moved)
    return grid.assign_coords({name: ((), grid[name].values, attrs)})
