"""Evenly spaced axes, and whether recorded times make one.

Steps of whole calendar months differ in length, and still count as even.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.units import DAY, SECONDS, YEAR, seconds_in, size_of, symbol_of

LAZY_COORDINATE_ABOVE = 2_000_000
# The width of the band, in steps, within which times may stray from a constant rate.
_JITTER = 0.2
_LEAST_PATTERN = 8  # rounding makes at least this many steps differ; fewer are taken as faults
_SHORT = 100  # samples: too few to show how their times were rounded
_MONTH = SECONDS["month"]
_STRAY = 3.5 * DAY  # February is 2.4 days short, and a date may be rounded to a day


def duration_of(units: str | None) -> float | None:
    """The length of a unit in seconds. Unlike `seconds_in`, it knows months and years too."""
    return (seconds_in(units) or size_of(SECONDS, units)) if units else None


def in_usual_units(values: Any, units: str | None) -> tuple[Any, str | None]:
    """Times in units from nanoseconds to hours as seconds. Other units stay."""
    seconds = seconds_in(units)
    if seconds is None or seconds == DAY:
        return values, "day" if seconds else units or None
    return (values * seconds if seconds >= 1 else values / round(1 / seconds)), "s"


@dataclass(frozen=True)
class Even:
    """An evenly spaced axis. If it starts at a date, its step is in seconds."""

    step: float
    units: str | None
    start: Any = 0.0

    def coordinate(self, name: str, count: int) -> xr.Coordinates:
        attrs = {"units": self.units} if self.units else {}
        if isinstance(self.start, np.datetime64):
            return xr.Coordinates({name: self._dates(count)})
        if count <= LAZY_COORDINATE_ABOVE:
            return xr.Coordinates({name: (name, self.start + self.step * np.arange(count), attrs)})
        stop = self.start + self.step * count
        index = xr.indexes.RangeIndex.linspace(self.start, stop, count, endpoint=False, dim=name)
        coordinates = xr.Coordinates.from_xindex(index)
        coordinates.variables[name].attrs.update(attrs)
        return coordinates

    def _dates(self, count: int) -> NDArray[Any]:
        year, span = 1970 + self.start.astype("M8[Y]").astype(int), abs(self.step) * count / YEAR
        # Nanoseconds reach only from 1678 to 2262.
        unit, ticks = ("ns", 1e9) if abs(year - 1970) + span < 290 else ("us", 1e6)
        step = np.array(round(self.step * ticks), f"m8[{unit}]")
        return self.start.astype(f"M8[{unit}]") + step * np.arange(count)


def measured_axis(step: float, units: str | None, start: float = 0.0) -> Even:
    """An axis from a file's metadata, with clock units as seconds and lengths as symbols."""
    seconds = seconds_in(units)
    if seconds is not None:
        return Even(step * seconds, "s", start * seconds)
    return Even(step, symbol_of(units), start)


@dataclass(frozen=True)
class Stamps:
    """The time of every sample, as numbers or dates, just as it was recorded."""

    values: NDArray[Any]
    units: str | None
    place: Callable[[int], str] = "sample {}".format  # where a sample is, for messages
    nominal_step: float | None = None  # from a header; believed only if the whole span agrees
    written_unit: float = 1.0  # the file's own unit, expressed in `units`

    def counted_in(self, units: str | None) -> Stamps:
        """The same times, taken to be in `units`."""
        values, usual = in_usual_units(self.values, units)
        return replace(self, values=values, units=usual, written_unit=in_usual_units(1.0, units)[0])

    @property
    def are_dates(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def step_units(self) -> str | None:
        return "s" if self.are_dates else self.units

    @property
    def suffix(self) -> str:
        """What follows the size of a step in a message."""
        return f" {self.step_units or ''}".rstrip()

    def take(self, rows: Any) -> Stamps:
        """Those of some rows. Messages still give their places in the file."""
        place = self.place
        return replace(self, values=self.values[rows], place=lambda i: place(int(rows[i])))

    def elapsed(self, where: str) -> NDArray[np.float64]:
        """The time since the first sample, in seconds for dates."""
        known = np.isfinite(self.values)
        if not known.all():
            place = self.place(int(known.argmin()))
            raise InputError(f"{where} has no time at {place}; fill it in or remove that sample")
        if self.are_dates:
            return (self.values - self.values[0]) / np.timedelta64(1, "s")
        # Integers first: a float cannot hold nanoseconds since 1970.
        wide = self.values.astype(np.float64 if self.values.dtype.kind == "f" else np.int64)
        return (wide - wide[0]).astype(np.float64)

    def axis(self, step: float) -> Even:
        first = self.values[0]
        return Even(step, self.step_units, first if self.are_dates else float(first))

    def constant_step(self, where: str) -> float | None:
        """The step over the whole span, or None if the rate is not constant."""
        times = self.elapsed(where)
        if len(times) == 1:
            return self.nominal_step or 1.0
        step = float(times[-1]) / (len(times) - 1)
        steps = np.diff(times) * np.sign(step)
        if step == 0 or steps.min() < 0:
            return None
        spread = np.ptp(times - step * np.arange(len(times)))
        if steps.min() == 0 or spread > max(_JITTER * abs(step), 2 * _rounding_unit(steps)):
            return self._step_before_rounding(times)
        nominal = self.nominal_step
        if nominal and abs(nominal - step) * len(steps) <= np.ptp(steps) + 1e-9 * abs(step):
            return nominal
        return step

    def _step_before_rounding(self, times: NDArray[np.float64]) -> float | None:
        """The step of times that were written with too few digits, so that some may repeat.

        With a fixed number of significant digits, each power of ten has its own rounding.
        """
        counts = np.arange(len(times)) - (len(times) - 1) / 2
        step = float(counts @ times / (counts @ counts))
        strays, steps = times - step * counts, np.abs(np.diff(times))
        ends = [0, len(times)]
        if not self.are_dates:
            with np.errstate(divide="ignore"):
                powers = np.floor(np.log10(np.abs(self.values / self.written_unit)) + 1e-12)
            ends[1:1] = (np.flatnonzero(powers[1:] != powers[:-1]) + 1).tolist()
        # A short stretch cannot show its rounding, so it gets the widest tolerance of the others.
        spans = [(a, b) for a, b in pairwise(ends) if b - a > min(_SHORT, len(times) / 4)]
        roundings = [_rounding_unit(steps[a : b - 1]) if b - a > 2 else 0.0 for a, b in spans]
        bands = [max(_JITTER * abs(step), 1.05 * rounding) for rounding in roundings]
        fits = [np.ptp(strays[a:b]) <= band for (a, b), band in zip(spans, bands, strict=True)]
        if not spans or not all(fits) or np.ptp(strays) > max(bands):
            return None
        # The same number of rows at every time may as well be replicates.
        rows = np.diff(np.flatnonzero(steps))
        is_pattern = rows.size and np.sum(rows != np.median(rows)) >= _LEAST_PATTERN
        return step if steps.all() or is_pattern else None

    def irregularity(self, where: str) -> str:
        """What keeps these times from being a constant rate, and where."""
        times = self.elapsed(where)
        steps = np.diff(times) * (-1 if times[-1] < 0 else 1)
        typical, units = typical_step(steps), self.suffix
        ratios = steps / typical
        faults = {"time runs backwards": ratios < 0, "a time is repeated": ratios == 0}
        long = ratios > 1.5
        faults["there is a gap" if long.sum() <= 1 + len(steps) // 20 else "the rate varies"] = long
        fault, found = next(
            ((fault, found) for fault, found in faults.items() if found.any()),
            ("the rate varies", np.abs(ratios - 1)),
        )
        index = int(found.argmax())
        time = self.values[index + 1]
        shown = np.datetime_as_string(time, "auto") if self.are_dates else f"{time:.10g}{units}"
        return (
            f"in {where}, {fault} at {self.place(index + 1)} (t = {shown}), with a step of "
            f"{steps[index]:.6g}{units} where {typical:.6g} is typical"
        )


def typical_step(steps: NDArray[np.float64]) -> float:
    """The mean of the steps near the median, in which rounding errors cancel."""
    forward = steps[steps > 0]
    if not forward.size:
        return 1.0
    median = np.quantile(forward, 0.5, method="lower")
    return float(forward[np.abs(forward - median) < 0.4 * median].mean())


def _rounding_unit(steps: NDArray[np.float64]) -> float:
    """The unit that times were rounded to, if their steps are k and k + 1 of it; else 0."""
    short, unit = steps.min(), float(np.ptp(steps))
    if unit == 0:
        return 0.0
    units = steps / unit
    if np.abs(units - np.round(units)).max() > 0.01:
        return 0.0
    if short < unit / 2:
        return unit if np.count_nonzero(steps == 0) >= _LEAST_PATTERN else 0.0
    # Among steps of 1, a rare step of 2 is a lost sample.
    long = np.count_nonzero(steps > short + unit / 2)
    return unit if short > 1.5 * unit or long >= max(_LEAST_PATTERN, len(steps) / 10) else 0.0


def months_elapsed(time: Stamps, where: str) -> NDArray[np.int64] | None:
    """The months from the first sample to each, if every step is whole calendar months."""
    seconds = seconds_in(time.step_units)
    if seconds is None or len(time.values) < 3:
        return None
    elapsed = time.elapsed(where)
    steps = np.diff(elapsed) * seconds * np.sign(elapsed[-1])
    counts = np.round(steps / _MONTH)
    if counts.min() < 1 or np.abs(steps - counts * _MONTH).max() > _STRAY:
        return None
    # Steps of exactly 28 or 30 days follow no calendar.
    return None if np.ptp(steps / counts) < 60 else np.r_[0, np.cumsum(counts)].astype(np.int64)


def every_month(time: Stamps, months: NDArray[np.int64], apart: int) -> Stamps:
    """`time`, which holds `months`, with a time for each multiple of `apart` that it lacks."""
    wanted = np.arange(0, months[-1] + 1, apart)
    if not time.are_dates:
        return replace(time, values=np.interp(wanted, months, time.values))
    first: Any = time.values[0]
    # From the nearest turn of a month, so that months' ends stay ends.
    turn = (first + np.timedelta64(10, "D")).astype("M8[M]")
    direction = 1 if time.values[-1] > first else -1
    values = (turn + direction * wanted).astype(time.values.dtype) + (first - turn)
    values[months // apart] = time.values
    return replace(time, values=values)
