"""What a format's reader finds, and the DataArray that the user's options make of it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.graphs.source import Source, Window, lazy_array
from densescale_xr.readers.access.files import fingerprint
from densescale_xr.readers.axes.names import axis_names, chunks_by_position
from densescale_xr.readers.axes.timing import Even, Stamps, seconds_in, typical_step
from densescale_xr.readers.edits.pointwise import MappedSource, Placeholders
from densescale_xr.readers.edits.resampling import ResampledSource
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
    time_alias: str | None = None  # a column that the user's dims= has already made the time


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


def label(recording: Recording, request: Request, chunks: Any, where: str) -> xr.DataArray:
    source = recording.source
    if request.missing:
        source = MappedSource(source, Placeholders(request.missing))
    if recording.time_alias and isinstance(request.dims, dict):
        others = {old: new for old, new in request.dims.items() if old != recording.time_alias}
        request = replace(request, dims=others)
    dims = axis_names(recording.dims, source.shape, request, where)
    renames = dict(zip(recording.dims or (), dims, strict=False))
    axes = {
        new: recording.axes[old]
        for old, new in renames.items()
        if old in recording.axes and _still_applies(recording.axes[old], old, new)
    }
    if "t" in dims:
        source, time = settle_time(source, dims.index("t"), axes.pop("t", None), request, where)
        if time is not None:
            axes["t"] = time
    attrs = {"units": recording.units} if recording.units else {}
    data = xr.DataArray(as_array(source, dims, chunks), dims=dims, attrs=attrs)
    data.name = recording.name
    for name, axis in axes.items():
        data = data.assign_coords(_coordinate(name, axis, data.sizes[name]))
    for name, extra in recording.extra_coords.items():
        along = [renames[str(old)] for old in extra.dims]
        if "t" not in along and name not in dims:
            data = data.assign_coords({name: (along, extra.values, extra.attrs)})
    return data


def as_array(source: Source, dims: tuple[Any, ...], chunks: Any) -> Any:
    """`source` as a dask array, or loaded if `chunks` is None."""
    if chunks is not None:
        return lazy_array(source, chunks_by_position(chunks, dims, source.shape))
    try:
        return source.read(tuple(slice(0, length) for length in source.shape))
    finally:
        source.close()


def _still_applies(axis: Axis, old: str, new: str) -> bool:
    """Micrometres are no times, and labels no positions, whatever the axis is renamed to."""
    if isinstance(axis, xr.Variable):
        return new not in ("t", "y", "x") or axis.dtype.kind in "iufmM"
    return new not in ("t", "y", "x") or (old == "t") == (new == "t")


def _coordinate(name: str, axis: Axis, count: int) -> Any:
    if isinstance(axis, Even):
        return axis.coordinate(name, count)
    if isinstance(axis, Stamps):
        return {name: (name, axis.values, {"units": axis.units} if axis.units else {})}
    return {name: (name, axis.values, axis.attrs)}


def as_stamps(times: xr.Variable, where: str) -> Stamps:
    if times.dtype.kind == "m":
        return Stamps(times.values / np.timedelta64(1, "s"), "s")
    if times.dtype.kind not in "iufM":
        raise InputError(f"the times of {where} are neither numbers nor dates; pass rate= (--rate)")
    return Stamps(times.values, None if times.dtype.kind == "M" else times.attrs.get("units"))


def settle_time(
    source: Source, position: int, time: Axis | None, request: Request, where: str
) -> tuple[Source, Even | None]:
    """The source and its time axis, at a constant rate."""
    if isinstance(time, xr.Variable):
        time = as_stamps(time, where)
    if isinstance(time, Stamps) and (step := time.constant_step(where)) is not None:
        time = time.axis(step)
    if request.rate is not None and (time is None or not request.resample):
        if isinstance(time, Stamps):
            message = f"{time.irregularity(where)}; rate= (--rate) takes the samples as even"
            warn(message)
        return source, Even(1 / float(request.rate), "s")
    if isinstance(time, Stamps):
        return _resampled(source, position, time, request, where)
    if time is None or request.rate is None:
        return source, time
    step = _step_at_rate(request.rate, time.units, where)
    resampled = ResampledSource(source, position, None, abs(time.step), step)
    return resampled, Even(step if time.step > 0 else -step, time.units, time.start)


def _resampled(
    source: Source, position: int, time: Stamps, request: Request, where: str
) -> tuple[Source, Even]:
    elapsed = time.elapsed(where)
    direction = -1 if elapsed[-1] < 0 else 1
    elapsed = elapsed * direction
    steps = np.diff(elapsed)
    if steps.min() < 0:
        raise InputError(f"{time.irregularity(where)}; put the samples in order of time")
    if not steps.any():
        raise InputError(f"{time.irregularity(where)}; pass rate= (--rate) to replace the times")
    if not request.resample:
        # Repeats often come from a clock that is coarser than the sampling.
        otherwise = "" if steps.all() else ", or rate= (--rate) to replace the times"
        raise InputError(f"{time.irregularity(where)}; pass resample=True (--resample){otherwise}")
    step = typical = typical_step(steps)
    if request.rate is not None:
        step = _step_at_rate(request.rate, "s" if time.are_dates else time.units, where)
    return ResampledSource(source, position, elapsed, typical, step), time.axis(step * direction)


def _step_at_rate(rate: float, units: str | None, where: str) -> float:
    seconds = seconds_in(units or "s")
    if seconds is None:
        raise InputError(
            f"the times of {where} are in {units!r}, and rate= (--rate) counts samples a second; "
            "leave it out to resample at the typical step"
        )
    return 1 / (float(rate) * seconds)
