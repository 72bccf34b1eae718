"""An input's time at a constant rate: as it was recorded, replaced, or interpolated linearly."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.readers.access.files import fingerprint
from densescale_xr.readers.axes.timing import (
    Even,
    Stamps,
    duration_of,
    every_month,
    in_usual_units,
    months_elapsed,
    typical_step,
)
from densescale_xr.readers.edits.pointwise import EditedSource
from densescale_xr.readers.request import Request

# Nothing is interpolated across more typical steps than this.
_LONGEST_BRIDGE = 4.5
# A long step is compared with the median of this many. So six in a row are not taken as gaps.
_NEIGHBOURS = 11
_MAX_GROWTH = 1000
# A new time within this share of a typical step of an old one takes that sample as it is.
_COINCIDENT = 1e-3
Time = Even | Stamps

_MANY_REPEATS = 0.25  # a share of repeated times that is too large to be accidental


def sparse_steps(times: NDArray[np.float64], typical: float) -> NDArray[np.float64]:
    """Where sampling is sparse: the starts of long steps whose neighbours are long too."""
    distinct = np.unique(times)
    steps = np.diff(distinct)
    long = np.flatnonzero(steps > _LONGEST_BRIDGE * typical)
    if len(steps) < _NEIGHBOURS or not long.size:
        return distinct[:0]
    around = sliding_window_view(steps, _NEIGHBOURS)
    local = np.median(around[np.clip(long - _NEIGHBOURS // 2, 0, len(around) - 1)], axis=1)
    return distinct[long[steps[long] <= _LONGEST_BRIDGE * local]]


def count_of_steps(span: float, step: float, typical: float, length: int) -> int:
    """How many samples cover `span` at `step`. Refuses far more than the input's `length`."""
    count = int((span + _COINCIDENT * typical) / step) + 1
    if count > _MAX_GROWTH * length:
        raise InputError(
            f"resampling would make {count:,} samples of {length:,}; "
            "look for a stray time, or pass a lower rate= (--rate)"
        )
    return count


def interpolated(
    block: NDArray[Any],
    stamps: NDArray[np.float64],
    grid: NDArray[np.float64],
    typical: float,
    sparse: NDArray[np.float64],
) -> NDArray[Any]:
    """Interpolate the last axis of `block` from the times `stamps` to `grid`; NaN in gaps."""
    times, starts, repeats = np.unique(stamps, return_index=True, return_counts=True)
    if len(times) < len(stamps):
        block = np.add.reduceat(block, starts, axis=-1) / repeats.astype(block.dtype)
    slack = _COINCIDENT * typical
    left = np.maximum(np.searchsorted(times, grid + slack, "right") - 1, 0)
    past = grid - times[left]
    right = np.where(past <= slack, left, np.minimum(left + 1, len(times) - 1))
    gap = times[right] - times[left]
    weight = np.divide(past, gap, out=np.zeros_like(gap), where=gap > 0)
    weight[(gap > _LONGEST_BRIDGE * typical) & ~np.isin(times[left], sparse)] = np.nan
    base = block[..., left]
    with np.errstate(invalid="ignore"):
        return base + weight.astype(block.dtype) * (block[..., right] - base)


class ResampledSource(EditedSource):
    """`inner` at multiples of `step`. Samples that share a time are averaged.

    `times` ascend from 0; None means multiples of `typical`.
    """

    def __init__(
        self,
        inner: Source,
        axis: int,
        times: NDArray[np.float64] | None,
        typical: float,
        step: float,
    ) -> None:
        super().__init__(inner, axis, times, typical, step)
        self.axis, self.times, self.typical, self.step = axis, times, typical, step
        self.first = 0  # the index in `inner` of times[0]
        length = inner.shape[axis]
        span = typical * (length - 1) if times is None else times[-1]
        count = count_of_steps(span, step, typical, length)
        self.shape = (*inner.shape[:axis], count, *inner.shape[axis + 1 :])
        self.sparse = np.empty(0) if times is None else sparse_steps(times, typical)
        if self.sparse.size:
            self.identity = fingerprint(self.identity, self.sparse)

    def _around(self, window: Window) -> tuple[Window, NDArray[np.float64]]:
        """The window of `inner` that brackets `window`, and its times."""
        wanted = window[self.axis]
        early, late = wanted.start * self.step, (wanted.stop - 1) * self.step
        if self.times is None:
            length = self.inner.shape[self.axis]
            start = min(int(early / self.typical), length - 1)
            stop = min(int(late / self.typical) + 2, length)
            times = self.typical * np.arange(start, stop, dtype=np.float64)
        else:
            before = self.times[np.searchsorted(self.times, early, "right") - 1]
            after = self.times[min(int(np.searchsorted(self.times, late)), len(self.times) - 1)]
            start = int(np.searchsorted(self.times, before))
            stop = int(np.searchsorted(self.times, after, "right"))
            times = self.times[start:stop]
        span = slice(self.first + start, self.first + stop)
        return (*window[: self.axis], span, *window[self.axis + 1 :]), times

    def inner_window(self, window: Window) -> Window:
        return self._around(window)[0]

    def read(self, window: Window) -> NDArray[Any]:
        wanted = window[self.axis]
        if wanted.start == wanted.stop:
            return np.empty([part.stop - part.start for part in window], self.dtype)
        around, stamps = self._around(window)
        block = np.moveaxis(self.inner.read(around), self.axis, -1).astype(self.dtype)
        grid = self.step * np.arange(wanted.start, wanted.stop, dtype=np.float64)
        mixed = interpolated(block, stamps, grid, self.typical, self.sparse)
        return np.ascontiguousarray(np.moveaxis(mixed, -1, self.axis))

    def narrowed(self, window: Window) -> Self:
        around, times = self._around(window)
        narrow = super().narrowed(window)
        if self.times is not None:
            narrow.times, narrow.first = times, around[self.axis].start
            narrow.sparse = np.intersect1d(self.sparse, times)
        return narrow


def stamps_in(times: xr.Variable, time_unit: str | None, where: str) -> Stamps:
    """A coordinate's times. Numbers lose their own unit if the user gives a `time_unit`."""
    if times.dtype.kind == "m":
        return Stamps(times.values / np.timedelta64(1, "s"), "s")
    if times.dtype.kind not in "iufM":
        raise InputError(f"the times of {where} are neither numbers nor dates; pass rate= (--rate)")
    has_own_unit = times.dtype.kind != "M" and not time_unit
    return Stamps(times.values, times.attrs.get("units") if has_own_unit else None)


def settle_time(
    source: Source, position: int, time: Time | xr.Variable | None, request: Request, where: str
) -> tuple[Source, Time | None]:
    """The source and its time axis, at a constant rate or in whole months."""
    if isinstance(time, xr.Variable):
        time = stamps_in(time, request.time_unit, where)
    if request.time_unit and (time is not None or request.step is None):
        time = _in_unit(time, request.time_unit, where)
    if isinstance(time, Stamps) and (step := time.constant_step(where)) is not None:
        if request.rate is None and months_elapsed(time, where) is not None:
            return source, time
        time = time.axis(step)
    if request.rate is not None and (time is None or not request.resample):
        if isinstance(time, Stamps):
            warn(f"{time.irregularity(where)}; {request.rate_option} takes the samples as even")
        return source, request.stated_time
    if isinstance(time, Stamps):
        return _resampled(source, position, time, request, where)
    if time is None or request.rate is None:
        return source, time
    step = wanted_step(request, time.units, where)
    resampled = ResampledSource(source, position, None, abs(time.step), step)
    return resampled, Even(step if time.step > 0 else -step, time.units, time.start)


def no_times_for(unit: str, where: str) -> InputError:
    return InputError(
        f"{where} has no times for time_unit= (--time-unit); pass step='1 {unit}' (--step) "
        "or another step, or name a column of times, as in dims='NAME=t' (--dims)"
    )


def _in_unit(time: Time | None, unit: str, where: str) -> Time:
    if time is None:
        raise no_times_for(unit, where)
    is_dated = time.are_dates if isinstance(time, Stamps) else isinstance(time.start, np.datetime64)
    if is_dated or (duration_of(time.units) or 0) not in (0, duration_of(unit)):
        kind = "dates" if is_dated else f"in {time.units!r}"
        raise InputError(f"the times of {where} are {kind}; leave out time_unit= (--time-unit)")
    if isinstance(time, Stamps):
        return time.counted_in(unit)
    return Even(*in_usual_units(time.step, unit), in_usual_units(time.start, unit)[0])


def _resampled(
    source: Source, position: int, time: Stamps, request: Request, where: str
) -> tuple[Source, Time]:
    elapsed = time.elapsed(where)
    direction = -1 if elapsed[-1] < 0 else 1
    elapsed = elapsed * direction
    steps = np.diff(elapsed)
    if steps.min() < 0:
        raise InputError(f"{time.irregularity(where)}; put the samples in order of time")
    if not steps.any():
        raise InputError(f"{time.irregularity(where)}; pass rate= (--rate) to replace the times")
    has_many_repeats = np.mean(steps == 0) > _MANY_REPEATS
    if has_many_repeats and not request.resample:
        raise InputError(
            f"{time.irregularity(where)}; if it holds several series, label or separate them, and "
            "if its clock is coarser than the sampling, pass rate= (--rate) or step= (--step)"
        )
    if not request.resample:
        # Repeats often come from a clock that is coarser than the sampling.
        otherwise = "" if steps.all() else ", or rate= (--rate) to replace the times"
        raise InputError(f"{time.irregularity(where)}; pass resample=True (--resample){otherwise}")
    if request.rate is None and (months := months_elapsed(time, where)) is not None:
        apart = int(np.quantile(np.diff(months), 0.5, method="lower"))
        if not (months % apart).any():
            resampled = ResampledSource(source, position, months.astype(float), apart, apart)
            return resampled, every_month(time, months, apart)
    step = typical = typical_step(steps)
    if request.rate is not None:
        step = wanted_step(request, time.step_units, where)
    resampled = ResampledSource(source, position, elapsed, typical, step)
    if has_many_repeats:
        warn(
            f"{where} has {len(elapsed):,} samples at {np.count_nonzero(steps) + 1:,} times, and "
            "those that share a time are averaged; if they are different series, read each alone"
        )
    if resampled.sparse.size:
        sparse = np.searchsorted(elapsed, resampled.sparse, "right") - 1
        if (widest := steps[sparse].max()) > _LONGEST_BRIDGE * step:
            warn(
                f"from {time.place(int(sparse[0]))} of {where}, the step grows to "
                f"{widest:.4g}{time.suffix}, and straight lines join the samples; "
                f"there, trust only periods well above {2 * widest:.4g}{time.suffix}"
            )
    return resampled, time.axis(step * direction)


def wanted_step(request: Request, units: str | None, where: str) -> float:
    """The step that `rate` or `step` asks for, in `units`."""
    seconds = duration_of(units or "s")
    if seconds is None or (request.step and not units):
        kind = f"are in {units!r}" if units else "have no unit"
        raise InputError(
            f"the times of {where} {kind}, so {request.rate_option} does not apply; "
            "pass time_unit= (--time-unit), or leave it out to resample at the typical step"
        )
    if request.step:
        return request.step.step * ((duration_of(request.step.units) or 1.0) / seconds)
    return 1 / (float(request.rate or 1.0) * seconds)
