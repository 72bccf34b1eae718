"""Logarithmic axes whose ticks are round numbers in real units."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from densescale_xr.plot.style import Array, label

_MANTISSAS = ((4, (1,)), (2.4, (1, 3)), (1, (1, 2, 5)), (0.5, (1, 1.5, 2, 3, 5, 7)))


@dataclass(frozen=True)
class Ruler:
    """How an axis is read: its label, and the way from positions to readings and back."""

    name: str
    units: str | None
    reading: Callable[[Any], Any]
    position: Callable[[Any], Any]
    note: str = ""  # a second line of the label

    @classmethod
    def scaled(cls, name: str, units: str | None = None, unit: float = 1.0) -> Ruler:
        return cls(name, units, lambda position: position / unit, lambda reading: reading * unit)

    @property
    def label(self) -> str:
        return f"{label(self.name, self.units)}\n{self.note}".strip()

    def spoken(self, position: float) -> str:
        units = "" if self.units in (None, "1") else f" {self.units}"
        return f"{self.name} {self.reading(position):.4g}{units}"


def round_values(low: float, high: float) -> Array:
    decades = math.log10(high / low)
    mantissas = next((steps for least, steps in _MANTISSAS if decades > least), None)
    if mantissas is None:
        values = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        powers = np.arange(math.floor(math.log10(low)), math.log10(high) + 1, 1 + decades // 8)
        values = np.outer(10.0**powers, mantissas).ravel()
    return values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]


def log_edges(levels: Array) -> Array:
    """Halfway between the levels in log scale."""
    inner = np.sqrt(levels[1:] * levels[:-1])
    return np.array([levels[0] ** 2 / inner[0], *inner, levels[-1] ** 2 / inner[-1]])


def tick_text(value: float, as_power: bool = False) -> str:
    mantissa, _, exponent = format(value, ".4e" if as_power else ".5g").partition("e")
    if not exponent:
        return mantissa
    mantissa = f"{float(mantissa):g}"
    power = f"10^{{{int(exponent)}}}"
    return f"${power}$" if mantissa == "1" else rf"${mantissa}{{\times}}{power}$"


class _RoundReadings(Locator):
    def __init__(self, ruler: Ruler) -> None:
        self.ruler = ruler

    def __call__(self) -> Any:
        assert self.axis
        low, high = np.sort(self.ruler.reading(self.axis.get_view_interval()))
        return self.ruler.position(round_values(low, high)) if 0 < low < high else []


class _Readings(Formatter):
    """Labels ticks in a ruler's units. If one label needs a power of ten, all get one."""

    def __init__(self, ruler: Ruler) -> None:
        self.ruler = ruler

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_text(self.ruler.reading(x))

    def format_ticks(self, values: Any) -> list[str]:
        readings = [self.ruler.reading(value) for value in values]
        as_powers = any("$" in tick_text(reading) for reading in readings)
        return [tick_text(reading, as_powers) for reading in readings]


class _Apart(Locator):
    """Every second or third tick of another locator, where their labels would touch."""

    def __init__(self, inner: Locator) -> None:
        self.inner = inner

    def set_axis(self, axis: Any) -> None:
        super().set_axis(axis)
        self.inner.set_axis(axis)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self.inner.nonsingular(v0, v1)

    def __call__(self) -> Any:
        axis: Any = self.axis
        ends, ticks = axis.get_view_interval(), np.asarray(self.inner(), float)
        scale = axis.get_transform().transform
        places = (scale(ticks) - scale(ends)[0]) / np.diff(scale(ends))
        inside = abs(places - 0.5) <= 0.5 + 1e-9
        if inside.sum() < 2:
            return ticks
        ticks, upright, text = ticks[inside], axis.axis_name == "y", axis.majorTicks[0].label1
        points = axis.axes.bbox.size[int(upright)] * 72 / axis.figure.dpi
        places, room = places[inside] * points, np.full(ticks.size, 1.3 * text.get_fontsize())
        if upright == (text.get_rotation() == 90):  # the text runs along the axis
            labels = axis.major.formatter.format_ticks(ticks)
            letters = [len(re.sub(r"\\times|[$^{}]", "", words)) for words in labels]
            room = (0.635 * np.array(letters) + 0.32) * text.get_fontsize()  # digits, and a space
        for step in range(1, ticks.size):
            if (abs(np.diff(places[::step])) >= (room[::step][1:] + room[::step][:-1]) / 2).all():
                return ticks[::step]
        return ticks[:1]


def keep_apart(axis: Axis) -> None:
    """Leave out ticks whose labels would collide, at whatever size the axis is drawn."""
    axis.set_major_locator(_Apart(axis.get_major_locator()))


def keep_in_view(axis: Axis, value: float) -> None:
    """Widen a rising axis, if need be, so that `value` lies on it."""
    low, high = axis.get_view_interval()
    margin = 0.03 * (high - low if axis.get_scale() == "linear" else value * math.log(high / low))
    if not low <= value <= high:
        axis.set_view_interval(min(low, value - margin), max(high, value + margin))


def graduate(axis: Axis, ruler: Ruler) -> None:
    linear = MaxNLocator(4, steps=[1, 3, 4.5, 9] if ruler.units == "degree" else [1, 2, 5])
    axis.set_major_locator(linear if axis.get_scale() == "linear" else _RoundReadings(ruler))
    axis.set_major_formatter(_Readings(ruler))
    if ruler.units == "radian" and np.ptp(axis.get_view_interval()) > np.pi:
        axis.set_ticks(np.pi / 2 * np.arange(-2, 3), ["−π", "−π/2", "0", "π/2", "π"])
    keep_apart(axis)
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(ruler.label)


def add_ruler(ax: Any, side: str, ruler: Ruler | None) -> None:
    """A second reading of an axis that is already logarithmic, on the opposite side."""
    if ruler is None:
        return
    upright = side in ("left", "right")
    twin = (ax.secondary_yaxis if upright else ax.secondary_xaxis)(side)
    axis = twin.yaxis if upright else twin.xaxis
    graduate(axis, ruler)
    axis.set_major_locator(_Apart(_RoundReadings(ruler)))  # its scale is not yet its parent's
