"""Maps that are one series, and tables, as CSV. No cell can run as a spreadsheet's formula."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from densescale_xr import schema
from densescale_xr.errors import OptionError
from densescale_xr.export.rasters import units_of
from densescale_xr.pipeline.cycles import with_cycles
from densescale_xr.schema import Role
from densescale_xr.store.blocks import slabs

_ROWS = 2**18
_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe leads."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def _cells(values: Any) -> Any:
    if values.dtype.kind in "OSUT":
        return np.vectorize(_as_text, [object])(values.astype(object))
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "M":  # pandas would choose a format anew for each slab
        return np.char.rstrip(np.char.rstrip(np.datetime_as_string(values, "ns"), "0"), ".")
    return values


def _text(rows: pd.DataFrame, header: bool = True) -> str:
    # With CRLF, a label that holds either character is quoted.
    return rows.to_csv(index=False, header=header, lineterminator="\r\n")


def table_text(table: pd.DataFrame) -> str:
    return _text(pd.DataFrame({_as_text(n): _cells(own.to_numpy()) for n, own in table.items()}))


def _heading(column: xr.DataArray) -> str:
    units = "s" if column.dtype.kind == "m" else units_of(column)
    return _as_text(f"{column.name}" + (f" [{units}]" if units else ""))


def _rows(maps: xr.Dataset, along: list[Hashable]) -> pd.DataFrame:
    """One for each point of the series, channel and rank."""
    maps = with_cycles(maps)
    dims = [*along, *(dim for dim in reversed(schema.leading(maps).dims) if dim not in along)]
    sizes, columns = {dim: maps.sizes[dim] for dim in dims}, {}
    labels = [name for name, label in maps.coords.items() if name not in dims and not label.ndim]
    labels = [name for name in labels if name != schema.leading(maps).attrs.get("grid_mapping")]
    others = (name for name in maps.data_vars if set(maps[name].dims) <= set(dims))
    first = sorted(schema.present(maps, Role.SCALE, Role.LENGTH), key=lambda m: m.axis)
    for name in [*dims, *labels, *dict.fromkeys([*(m.name for m in first), *others])]:
        spread = xr.Variable(maps[name].dims, _cells(maps[name].values)).set_dims(sizes)
        columns[_heading(maps[name])] = spread.values.ravel()
    return pd.DataFrame(columns)


def write_series(maps: xr.Dataset, path: Path) -> None:
    axes: list[Hashable] = [dim for dim in "tyx" if dim in maps.dims]
    if len(long := [dim for dim in axes if maps.sizes[dim] > 1]) > 1:
        raise OptionError(
            f"CSV is for one series, but these maps vary along {' and '.join(map(str, long))}; "
            "use .nc or .tif, or make a table of their medians with summarize"
        )
    if not axes:  # a single point
        path.write_bytes(_text(_rows(maps.compute(), [])).encode())
        return
    dim = (long or axes)[0]
    if dim not in maps.coords:
        maps = maps.assign_coords({dim: pd.RangeIndex(maps.sizes[dim])})
    step = max(1, _ROWS * maps.sizes[dim] // schema.leading(maps).size)
    with path.open("w", encoding="utf-8", newline="") as file:
        for slab in slabs(schema.leading(maps), dim, 16 * _ROWS):
            block = maps.isel({dim: slab}).compute()
            for start in range(0, block.sizes[dim], step):
                rows = _rows(block.isel({dim: slice(start, start + step)}), [dim])
                file.write(_text(rows, header=not file.tell()))
