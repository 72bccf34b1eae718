"""The labelled input of a job: the roles of its dimensions, and the labels of the results."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import tokenize

from densescale_xr._version import __version__
from densescale_xr.errors import InputError, OptionError, warn
from densescale_xr.pipeline.block import as_slice
from densescale_xr.pipeline.cells import at_centres
from densescale_xr.pipeline.computed import source_of
from densescale_xr.pipeline.coordinates import Sampling, sampling_of
from densescale_xr.pipeline.geography import degrees_of
from densescale_xr.pipeline.geotransform import restated
from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.settings import ORIGIN, Settings, domain
from densescale_xr.pipeline.span import Span
from densescale_xr.schema import MAPS, Role, present

ANALYSED = {"space": "yx", "time": "t", "space-time": "tyx"}
_RESERVED = {"s", "tau", "rank", "delay", "q"}
_RESERVED |= {m.name for m in present(MAPS, Role.SCALE, Role.WEIGHT, Role.FLAGS)}


def check_lengths(sizes: Mapping[Any, int], dims: str, causal: bool) -> None:
    for dim in dims:
        least = 2 if dim == "t" and causal else 3
        if sizes[dim] < least:
            other = "space" if dim == "t" else "time"
            remedy = f"analyse over={other!r} (--over {other})" if len(dims) == 3 else "check dims="
            raise InputError(
                f"{dim} has {sizes[dim]} sample{'s' * (sizes[dim] != 1)}, too few for derivatives; "
                f"give at least {least}, or {remedy}"
            )


def kept_coordinates(data: xr.DataArray) -> xr.Dataset:
    """The coordinates that results inherit, without the encoding, which suits only the input."""
    return data.coords.to_dataset().drop_vars(_RESERVED, errors="ignore").drop_encoding()


def by_dim(name: str, given: Any, data: xr.DataArray) -> dict[Hashable, Any]:
    if not isinstance(given or {}, Mapping):
        raise OptionError(
            f"{name} is {given!r}; give a mapping from dimensions, such as {{'t': ...}}"
        )
    # A dimension that was renamed, such as lat, keeps its old name as a coordinate.
    aliases = {"time": "t"} | {name: c.dims[0] for name, c in data.coords.items() if c.ndim == 1}
    named = {aliases.get(dim, dim): value for dim, value in (given or {}).items()}
    for dim in named:
        if dim not in data.dims:
            dims = ", ".join(map(str, data.dims))
            raise OptionError(f"{name} names {dim!r}, which the input lacks; choose from {dims}")
    return named


def _region(given: Any, data: xr.DataArray) -> tuple[range, ...]:
    spans = {dim: range(size) for dim, size in data.sizes.items()}
    for dim, part in by_dim("region", given, data).items():
        try:
            span = spans[dim][part]
        except (TypeError, ValueError, IndexError):
            span = None
        if not isinstance(span, range) or span.step < 1 or (span.step > 1 and dim != "t"):
            raise OptionError(
                f"region has {part!r} for {dim}; give a slice of indices, with a step only along t"
            )
        if not span:
            raise OptionError(
                f"region leaves nothing of {dim}, which has {data.sizes[dim]} samples; "
                "start before the stop, and inside the data"
            )
        spans[dim] = span
    return tuple(spans.values())


def _default_domain(data: xr.DataArray) -> str:
    """All axes, or only time if the latitudes and longitudes are too few or unevenly spaced."""
    over = domain(None, data.sizes)
    if over == "space-time" and all(d in data.coords and degrees_of(data[d].attrs) for d in "yx"):
        try:
            check_lengths(data.sizes, "yx", causal=False)
            for dim in "yx":  # without units, since only the evenness of the steps is asked
                sampling_of(data[dim].drop_attrs(), dim)
        except InputError as fault:
            cause = str(fault).partition("; ")[0]
            warn(f"only time is analysed, since {cause}; pass over='time' (--over time) to say so")
            return "time"
    return over


def _span(dim: Hashable, size: int, region: range, cell: int) -> Span:
    cell = len(region) if cell == -1 else min(cell, len(region))
    if cell == 1:
        return Span(size, region)
    if region.step > 1:
        raise OptionError(
            f"{dim} is both pooled and taken in steps; leave out the region's step (--every)"
        )
    return Span(size, range(region.start, region.stop, cell), True)


class Subject:
    """The input, whose dimensions have the standard names, and the outputs that are wanted."""

    def __init__(self, data: xr.DataArray, over: str | None, region: Any, pool: Any) -> None:
        self.data, self.over = data, domain(over or _default_domain(data), data.sizes)
        self.analysed = "".join(dim for dim in ANALYSED[self.over] if dim in data.dims)
        self.region, self.pool = _region(region, data), by_dim("pool", pool, data)
        self.resident = data.chunks is None  # in memory already, so its chunks cost nothing more
        self._pixels = {"y", "x"} if {"y", "x"} <= set(data.dims) else set()
        mapping = data.attrs.get("grid_mapping")
        self.grid_mapping: str | None = mapping if mapping in data.coords else None

    @cached_property
    def samplings(self) -> dict[str, Sampling]:
        return {dim: sampling_of(self.data, dim) for dim in self.analysed}

    @cached_property
    def grid(self) -> Grid:
        dims, over_time = self.data.dims, "t" in self.analysed
        spans = [
            _span(dim, self.data.sizes[dim], region, self.pool.get(dim, 1))
            for dim, region in zip(dims, self.region, strict=True)
        ]
        shared = {"t", *self.analysed, *self._pixels}
        return Grid(
            tuple(spans),
            dims.index("t") if "t" in dims else None,
            tuple(dims.index(dim) for dim in self.analysed if dim != "t"),
            over_time,
            over_time and self.samplings["t"].descending,
            tuple(n for n, dim in enumerate(dims) if dim not in shared and not spans[n].pooled),
        )

    @cached_property
    def array(self) -> da.Array:
        return (self.data.variable.chunk("auto") if self.resident else self.data).data

    def labels(self, reserved: Collection[str]) -> xr.Dataset:
        """The coordinates of the outputs, but for those with `reserved` names."""
        spans = dict(zip(self.data.dims, self.region, strict=True))
        cut = {dim: as_slice(s) for dim, s in spans.items() if len(s) < self.data.sizes[dim]}
        labels = kept_coordinates(self.data).drop_vars(reserved, errors="ignore")
        # A cut axis keeps its place in the input, even where it had no coordinate.
        counted = {dim: spans[dim] for dim in cut if dim not in labels.coords}
        labels = labels.isel(cut, missing_dims="ignore").assign_coords(counted)
        for dim, span in zip(self.data.dims, self.grid.spans, strict=True):
            labels = at_centres(labels, dim, span) if span.pooled else labels
        return restated(labels, self.grid_mapping, self.data)

    def provenance(self) -> Settings:
        """The cells, the input, the region and the version."""
        attrs, source, dims = self.data.attrs, source_of(self.array), self.data.dims
        cells, spans = zip(dims, self.grid.spans, strict=True), zip(dims, self.region, strict=True)
        settings: Settings = {f"pool_{dim}": span.cell for dim, span in cells if dim in self.pool}
        settings |= {name: attrs[name] for name in ORIGIN if name in attrs} | {
            "input_identity": tokenize(source.identity if source else self.array.name),
            "input_sizes": " ".join(map(str, self.data.shape)),
            "region": ",".join(f"{dim}={s.start}:{s.stop}:{s.step}" for dim, s in spans),
            "densescale_version": __version__,
        }
        return settings | ({"source_units": str(attrs["units"])} if "units" in attrs else {})
