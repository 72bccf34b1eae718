"""What a format's reader finds, and the DataArray that the user's options make of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.pipeline.source import Source, Window, lazy_array
from densescale_xr.readers.access.files import fingerprint
from densescale_xr.readers.axes.names import axis_names, chunks_by_position
from densescale_xr.readers.axes.timing import Even, Stamps
from densescale_xr.readers.decoding.conventions import with_settled_axes
from densescale_xr.readers.edits.long_form import check_one_series
from densescale_xr.readers.edits.pointwise import MappedSource, Placeholders
from densescale_xr.readers.edits.resampling import settle_time
from densescale_xr.readers.request import Request

Axis = Even | Stamps | xr.Variable

PIXEL_AXES: dict[str, Axis] = {"y": Even(1.0, "pixel"), "x": Even(1.0, "pixel")}


@dataclass
class Recording:
    """Samples with the file's own names and coordinates for their axes."""

    source: Source
    format: str
    dims: tuple[str, ...] | None = None
    axes: dict[str, Axis] = field(default_factory=dict)
    units: str | None = None
    name: str | None = None
    extra_coords: dict[str, xr.Variable] = field(default_factory=dict)
    size: int | None = None  # in bytes, for an input that is a folder
    renamed: tuple[str, ...] = ()  # the names in the user's dims= that the format has dealt with
    roles: dict[str, str] = field(default_factory=dict)  # t, y or x, for axes called otherwise
    attrs: dict[str, Any] = field(default_factory=dict)
    beside: dict[str, xr.Variable] = field(default_factory=dict)  # 1-D variables of the same file
    data_bar: int | None = None  # the first row of a strip of text below the picture

    def place(self, name: str, grid_mapping: dict[str, Any]) -> None:
        """Say where on the globe `y` and `x` lie, as CF does."""
        self.extra_coords[name] = xr.Variable((), 0, grid_mapping)
        self.attrs["grid_mapping"] = name


class MemorySource(Source):
    """Samples that are already in memory. A task is given only those of its window."""

    def __init__(self, values: NDArray[Any], identity: str | None = None) -> None:
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.origin = (0,) * values.ndim
        self.identity = identity or fingerprint(values, values.shape, values.dtype.name)

    def _view(self, window: Window) -> NDArray[Any]:
        pairs = zip(window, self.origin, strict=True)
        return self.values[tuple(slice(w.start - o, w.stop - o) for w, o in pairs)]

    def read(self, window: Window) -> NDArray[Any]:
        return self._view(window).copy()

    def narrowed(self, window: Window) -> Source:
        narrow = MemorySource(self._view(window), self.identity)
        narrow.shape, narrow.origin = self.shape, tuple(part.start for part in window)
        return narrow


def label(recording: Recording, request: Request, where: str) -> xr.DataArray:
    """The DataArray of a file, with the user's names for its axes and with equal steps of time."""
    source = recording.source
    if request.missing:
        source = MappedSource(source, Placeholders(request.missing))
    request = request.without_renaming(*recording.renamed)
    dims = axis_names(recording.dims, source.shape, request, where, recording.roles)
    renames: dict[Any, Any] = dict(zip(recording.dims or (), dims, strict=False))
    axes = {
        new: recording.axes[old]
        for old, new in renames.items()
        if old in recording.axes and _still_applies(recording.axes[old], old, new)
    }
    if "t" in dims:
        # ImageJ keeps its frame interval even where it calls the frames slices.
        if "t" not in renames and isinstance(interval := recording.axes.get("t"), Even):
            axes.setdefault("t", interval)
        position, given = dims.index("t"), axes.pop("t", None)
        beside = {n: v.values for n, v in recording.beside.items() if renames[v.dims[0]] == "t"}
        if beside and isinstance(given, xr.Variable):
            check_one_series(source, position, given.values, beside, where)
        source, time = settle_time(source, position, given, request, where)
        if time is not None:
            axes["t"] = time
    attrs = {"units": recording.units} if recording.units else {}
    data = over_source(source, dims, None, attrs | recording.attrs, recording.name)
    for name, axis in axes.items():
        data = data.assign_coords(coordinate_of(name, axis, data.sizes[name]))
    for name, extra in recording.extra_coords.items():
        along = [renames[old] for old in extra.dims]
        if "t" not in along and name not in dims:
            data = data.assign_coords({name: (along, extra.values, extra.attrs)})
    return with_settled_axes(data, renames)


def over_source(
    source: Source, dims: tuple[Any, ...], coords: Any, attrs: dict[Any, Any], name: Any
) -> xr.DataArray:
    array = lazy_array(source, chunks_by_position("auto", dims, source.shape))
    data = xr.DataArray(array, coords, dims, attrs=attrs)
    data.name = name
    return data


def _still_applies(axis: Axis, old: str, new: str) -> bool:
    """Whether a coordinate suits its renamed axis: a depth is no time, nor a label a position."""
    if isinstance(axis, xr.Variable):
        return new not in ("t", "y", "x") or axis.dtype.kind in "iufmM"
    return new not in ("t", "y", "x") or (old == "t") == (new == "t")


def coordinate_of(name: str, axis: Axis, count: int) -> Any:
    if isinstance(axis, Even):
        return axis.coordinate(name, count)
    if isinstance(axis, Stamps):
        return {name: (name, axis.values, {"units": axis.units} if axis.units else {})}
    return {name: (name, axis.values, axis.attrs)}


def signal_shape(length: int, channels: int) -> tuple[int, ...]:
    return (length,) if channels == 1 else (length, channels)


def signal_recording(
    source: Any, format: str, time: Axis | None, labels: Sequence[str], units: Sequence[str] = ()
) -> Recording:
    """Time by channel, from a Source or an array. A single channel gets no axis."""
    if isinstance(source, np.ndarray):
        source = MemorySource(source.reshape(signal_shape(*source.shape)))
    recording = Recording(source, format, ("t", "channel")[: len(source.shape)])
    if time is not None:
        recording.axes["t"] = time
    if len(labels) == 1:
        recording.name = labels[0] or None
    else:
        recording.axes["channel"] = xr.Variable("channel", np.array(labels))
    if len(set(units)) == 1:
        recording.units = units[0]
    elif units:
        recording.extra_coords["channel_units"] = xr.Variable("channel", np.array(units))
    return recording
