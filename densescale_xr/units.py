"""One vocabulary of units: their names and sizes, and amounts and ranges that carry them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

from densescale_xr.errors import OptionError

DAY = 86400.0
YEAR = 365.2425 * DAY  # the mean of the Gregorian calendar
_AMOUNT = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(1/\w+|[^\d\s.,:+-][^:,]*?)?\s*"
)


def _table(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


SECONDS = _table(
    {
        "fs": 1e-15,
        "ps": 1e-12,
        "ns nsec nanosecond": 1e-9,
        "us µs μs usec microsecond": 1e-6,
        "ms msec milli millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": DAY,
        "wk week": 7 * DAY,
        "mo month": YEAR / 12,
        "a y yr year": YEAR,
        "ka kyr": 1e3 * YEAR,
        "Ma Myr": 1e6 * YEAR,
    }
)
METRES = _table(
    {
        "pm": 1e-12,
        "Å angstrom": 1e-10,
        "nm nanometer nanometre": 1e-9,
        "µm um μm \\u00b5m micron micrometer micrometre": 1e-6,
        "mm millimeter millimetre": 1e-3,
        "cm centimeter centimetre": 1e-2,
        "in inch": 0.0254,
        "ft foot feet": 0.3048,
        "m meter metre": 1,
        "km kilometer kilometre": 1e3,
    }
)
_CYCLES_PER = _table({"GHz": 1e-9, "MHz": 1e-6, "kHz khz": 1e-3, "Hz hz hertz": 1, "mHz": 1e3})
_CYCLES_PER |= _table({"bpm rpm cpm": 60, "cph": 3600, "cpd": DAY, "cpy": YEAR})
_COUNTS = _table({"px pixel voxel frame sample": 1})


def size_of(table: dict[str, float], units: str) -> float | None:
    """The size of `units` in a table. Names, unlike symbols, may be plural or in capitals."""
    name = units.partition(" since ")[0].strip()
    spelled = name.lower().removesuffix("s") if len(name) > 2 else name
    return table.get(name) or table.get(spelled)


def is_count(units: str) -> bool:
    """Whether these are pixels or samples, and so no physical units."""
    return units == "1" or bool(size_of(_COUNTS, units))


def seconds_in(units: str | None) -> float | None:
    """The length of a unit that a clock shows. A file's "a", "y" or "Ma" may be anything."""
    word = (units or "").strip().lower()
    seconds = SECONDS.get(word) or SECONDS.get(word.removesuffix("s") if len(word) > 3 else "", 0)
    return float(seconds) if 1e-9 <= seconds <= DAY else None


def symbol_of(units: str | None) -> str | None:
    """
    >>> symbol_of("Microns"), symbol_of("metre"), symbol_of("pixels"), symbol_of("Mm")
    ('µm', 'm', 'pixel', 'Mm')
    """
    word = (units or "").lower().removesuffix("s")
    symbols = {METRES[symbol]: symbol for symbol in ("nm", "µm", "mm", "cm", "m")}
    symbol = symbols.get(METRES.get(word, 0), word)
    return symbol if symbol != word or word == "pixel" else units


def power(units: str, exponent: float) -> str:
    if units == "1" or exponent == 0:
        return "1"
    return f"{units if units.isalpha() else f'({units})'}^{exponent:g}"


def quotient(above: str, below: str) -> str:
    """
    >>> quotient("m", "s"), quotient("1", "day"), quotient("pixel", "1")
    ('m/s', '1/day', 'pixel')
    """
    return above if below == "1" else f"{above}/{below if below.isalpha() else f'({below})'}"


def energy_units(settings: Mapping[str, Any], normalised_over: str = "") -> str:
    """The units of Q: the input's squared, times a power of each γ-normalised axis's units."""
    factors = [power(settings.get("source_units", "1"), 2)]
    factors += [power(settings[f"units_{a}"], -2 * settings[f"gamma_{a}"]) for a in normalised_over]
    return " ".join(factor for factor in factors if factor != "1") or "1"


class Amount(NamedTuple):
    value: float
    units: str | None  # None for those of the coordinate


def _amount(end: Any) -> Amount | None:
    if isinstance(end, Amount):
        return end
    if isinstance(end, str):
        found = _AMOUNT.fullmatch(end)
        return found and Amount(float(found[1]), found[2])
    if isinstance(end, timedelta):
        return Amount(end.total_seconds(), "s")
    if hasattr(end, "magnitude"):  # of pint
        return Amount(float(end.magnitude), f"{end.units:~C}" or None)
    if getattr(getattr(end, "dtype", None), "kind", "") == "m":
        return Amount(float(end / type(end)(1, "s")), "s")
    return Amount(float(end), None) if isinstance(end, Real) and not isinstance(end, bool) else None


def check_range(name: str, value: Any) -> tuple[Amount, Amount]:
    """
    >>> check_range("periods", "8:30h")
    (Amount(value=8.0, units='h'), Amount(value=30.0, units='h'))
    """
    try:
        low, high = map(_amount, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        low = high = None
    if low is None or high is None:
        raise OptionError(f"{name} is {value!r}; give a pair, or MIN:MAX such as 5:20 or 8h:30h")
    return Amount(low.value, low.units or high.units), Amount(high.value, high.units or low.units)


def _factor(given: str, units: str, spacing: float | None) -> float | None:
    """One of `given`, in `units`."""
    if given == units:
        return 1.0
    if size_of(_COUNTS, given):
        return 1.0 if size_of(_COUNTS, units) else spacing
    for table in (SECONDS, METRES):
        if (one := size_of(table, given)) and (other := size_of(table, units)):
            return one / other
    return None


def length_in(amount: Amount, units: str, spacing: float | None = None) -> float | None:
    """None where the units are of another kind. `spacing` is one sample, in `units`."""
    factor = _factor(amount.units or units, units, spacing)
    return factor and amount.value * factor


def frequency_in(amount: Amount, units: str, spacing: float | None = None) -> float | None:
    """A frequency in cycles for each of `units`; None if it cannot be converted.

    >>> frequency_in(Amount(90, "bpm"), "s"), frequency_in(Amount(2, "/day"), "h") * 12
    (1.5, 1.0)
    """
    if amount.units is None:
        return amount.value
    if seconds := size_of(_CYCLES_PER, amount.units):
        cycle = length_in(Amount(seconds, "s"), units)
    else:
        per = re.fullmatch(r"(?:1|cycles?)?\s*/\s*(.+)", amount.units)
        cycle = length_in(Amount(1, per[1]), units, spacing) if per else None
    return cycle and amount.value / cycle


def parse_range(name: str, value: Any, units: str) -> tuple[float, float]:
    """
    >>> parse_range("limits", "8h:30h", "s")
    (28800.0, 108000.0)
    """
    low, high = (length_in(end, units) for end in check_range(name, value))
    if low is None or high is None:
        raise OptionError(
            f"{name} is {value!r}, which cannot be put in {units}; give plain numbers"
        )
    return low, high


def spoken(length: float, units: str) -> str:
    """A length as text. Many seconds are also given in a larger unit.

    >>> spoken(44712, "s"), spoken(12.345, "pixel"), spoken(3, "1")
    ('44,712 s (12.42 h)', '12.35 pixel', '3')
    """
    text = f"{length:,.0f}" if 1e4 <= length < 1e12 else f"{length:.4g}"
    text += "" if units == "1" else f" {units}"
    for name, least in (("yr", 2 * YEAR), ("d", 3 * DAY), ("h", 7200), ("min", 300)):
        if units == "s" and length >= least:
            return f"{text} ({length / SECONDS[name]:.4g} {name})"
    return text
