"""The units in which scales are read off a figure, and in which its limits are given."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from densescale_xr.errors import OptionError
from densescale_xr.plot.ticks import Ruler
from densescale_xr.units import DAY, SECONDS, YEAR, parse_range, size_of

# Each unit is for scales of at least so many seconds.
_HANDY = {"year": 2.4e7, "day": 2.5 * DAY, "h": 6000, "min": 300, "s": 0.025, "ms": 1e-5, "µs": 0}
_HERTZ = ((1e3, "µHz", 1e-6), (30, "mHz", 1e-3), (2e-4, "Hz", 1), (0, "kHz", 1e3))


def _typical_time(attrs: Mapping[Any, Any]) -> float:
    if "periods" in attrs:
        return math.sqrt(math.prod(attrs["periods"]))
    return 10 * attrs["spacing_t"]


def ruler_for(name: str, axis: str, attrs: Mapping[Any, Any], factor: float = 1.0) -> Ruler:
    """The ruler of a scale along "s" or "t". Seconds are read in handier units, such as hours."""
    units, length = attrs.get(f"units_{axis}"), 1.0
    if axis == "t" and units == "s":
        units = next(unit for unit, least in _HANDY.items() if _typical_time(attrs) >= least)
        length = SECONDS[units]
    return Ruler.scaled(name, units, length * factor)


def handy(length: float, units: str) -> str:
    """
    >>> handy(5400, "s"), handy(0.0064, "s"), handy(1024, "pixel"), handy(2.5, "1")
    ('90 min', '6.4 ms', '1,024 pixel', '2.5')
    """
    if units == "s":
        units = next(unit for unit, least in _HANDY.items() if length >= least)
        length /= SECONDS[units]
    return (f"{length:,.0f}" if length >= 100 else f"{length:.3g}") + f" {units}" * (units != "1")


def frequency_ruler(attrs: Mapping[Any, Any], of_periods: bool) -> Ruler:
    """A ruler that reads frequencies, on an axis of periods or of frequencies."""
    units, cycles = attrs.get("units_t", "1"), 1.0
    length = size_of(SECONDS, units) or math.inf
    if (seconds := _typical_time(attrs) * length) < _HANDY["year"]:
        name, hertz = next(unit[1:] for unit in _HERTZ if seconds >= unit[0])
        cycles = hertz * length
    elif length <= YEAR:  # nobody reads nHz
        name, cycles = "1/year", length / YEAR
    else:
        name = "1" if units == "1" else f"1/{units}"
    if not of_periods:
        return Ruler.scaled("frequency", name, cycles)
    return Ruler("frequency", name, lambda at: 1 / at / cycles, lambda f: 1 / f / cycles)


def parsed_limits(limits: Any, units: str | None, positive: bool) -> tuple[float, float]:
    """Limits from a pair or "MIN:MAX". A length or a time may have units of its own."""
    try:
        low, high = map(float, limits.split(":") if isinstance(limits, str) else limits)
    except (TypeError, ValueError):
        low, high = parse_range("limits", limits, units) if units else (math.nan, math.nan)
    if not (0 if positive else -math.inf) < low < high < math.inf:
        order = "0 < low < high" if positive else "low < high"
        raise OptionError(f"limits is {limits!r}; give (low, high) or LOW:HIGH with {order}")
    return low, high
