"""The options of `read`, parsed and checked once, from Python's values or a flag's text."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import chain
from numbers import Integral, Real
from typing import Any

import numpy as np

from densescale_xr.errors import InputError
from densescale_xr.readers.axes.timing import Even, duration_of, in_usual_units, measured_axis
from densescale_xr.units import seconds_in

Dims = str | Sequence[str] | Mapping[str, str] | None
Missing = float | str | Sequence[float | str] | None
Crop = str | Mapping[str, slice | tuple[int | None, int | None]] | None
PixelSize = str | float | Sequence[str | float] | Mapping[str, str | float] | None
Step = str | float | timedelta | np.timedelta64 | None

_LENGTH = re.compile(r"\s*([\d.]+(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*(?:/\s*(?:px|pixel))?\s*")


@dataclass(frozen=True)
class Request:
    dims: tuple[str, ...] | dict[str, str] | None = None
    rate: float | None = None
    variable: str | None = None
    resample: bool = False
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[float, ...] = ()  # placeholders, which become NaN after the format has read
    step: Even | None = None  # if it is given, `rate` is set too, to the same in hertz
    time_unit: str | None = None
    skip: int = 0
    pixel_size: dict[str, Even] = field(default_factory=dict)
    mask: str | None = None  # its name, for the record
    crop: dict[str, slice] = field(default_factory=dict)
    shrink: int = 1

    @property
    def renames(self) -> dict[str, str]:
        """The new name of each old one, if `dims` renames axes or columns."""
        return self.dims if isinstance(self.dims, dict) else {}

    @property
    def stated_time(self) -> Even | None:
        """The time axis that `rate` or `step` gives."""
        return self.step or (Even(1 / float(self.rate), "s") if self.rate else None)

    @property
    def rate_option(self) -> str:
        """The option that gave the rate, for messages."""
        return "step= (--step)" if self.step else "rate= (--rate)"

    def without_renaming(self, *columns: str) -> Request:
        """The request without the entries of `dims` for columns that have already become axes."""
        if not isinstance(self.dims, dict):
            return self
        done = {name.casefold() for name in columns}
        return replace(self, dims={k: v for k, v in self.dims.items() if k.casefold() not in done})

    def __post_init__(self) -> None:
        rate = self.rate
        if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
            raise InputError(
                f"the rate is {rate!r}; pass samples a second, above 0, as rate= (--rate)"
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(
                f"{self.decimal!r} is no decimal mark; pass '.' or ',' as decimal= (--decimal)"
            )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(
                f"{self.date_order!r} is no date order; "
                "pass 'dmy', 'mdy' or 'ymd' as date_order= (--date-order)"
            )
        unit = self.time_unit
        if unit is not None and not (isinstance(unit, str) and duration_of(unit)):
            raise InputError(
                f"{unit!r} is no unit of time; "
                "pass one such as ms, s, min, h, day, year or kyr as time_unit= (--time-unit)"
            )
        if isinstance(self.skip, bool) or not isinstance(self.skip, Integral) or self.skip < 0:
            raise InputError(f"skip= (--skip) is {self.skip!r}; pass a number of lines, such as 2")
        if not (isinstance(self.shrink, Integral) and self.shrink >= 1):
            raise InputError(
                f"shrink= (--shrink) is {self.shrink!r}; "
                "pass a whole number, such as 2 to halve each side"
            )


def _unclear(option: str, value: Any, remedy: str) -> InputError:
    flag = option.replace("_", "-")
    return InputError(f"cannot understand {option}={value!r} (--{flag}); {remedy}")


def parse_dims(dims: Dims) -> tuple[str, ...] | dict[str, str] | None:
    """Names by position, or new names by old name."""
    if dims is None:
        return None
    if isinstance(dims, Mapping):
        return dict(dims)
    if isinstance(dims, str):
        parts = [[word.strip() for word in item.split("=")] for item in dims.split(",")]
        if all(len(part) == 1 and all(part) for part in parts):
            return tuple(part[0] for part in parts)
        if all(len(part) == 2 and all(part) for part in parts):
            return {part[0]: part[1] for part in parts}
    elif isinstance(dims, Sequence) and all(isinstance(name, str) and name for name in dims):
        return tuple(dims)
    raise _unclear("dims", dims, "name every axis, as in t,y,x, or rename some, as in z=t")


def parse_missing(missing: Missing) -> tuple[float, ...]:
    """The finite placeholders, in order. NaN and infinities are missing in any case."""
    try:
        items = [] if missing is None else np.ravel(np.array(missing, object)).tolist()
        parts = chain.from_iterable(i.split(",") if isinstance(i, str) else [i] for i in items)
        return tuple(sorted(filter(math.isfinite, set(map(float, parts)))))
    except (TypeError, ValueError):
        remedy = "pass the numbers that stand for no data, as in -9999 or -999,-888"
        raise _unclear("missing", missing, remedy) from None


def _by_axis(text: str) -> dict[str, str]:
    return {name.strip(): value for name, value in (item.split("=") for item in text.split(","))}


def parse_crop(crop: Crop) -> dict[str, slice]:
    try:
        spans: Any = _by_axis(crop) if isinstance(crop, str) else {} if crop is None else crop
        return {name: _span(span) for name, span in spans.items()}
    except (AttributeError, TypeError, ValueError):
        remedy = "give whole indices from a start to a stop by axis, as in 'y=100:400,x=0:640'"
        raise _unclear("crop", crop, remedy) from None


def _span(given: Any) -> slice:
    if isinstance(given, str):
        given = [int(end) if end.strip() else None for end in given.split(":")]
    if not isinstance(given, slice):
        start, stop = given
        given = slice(start, stop)
    if given.indices(1)[2] != 1:  # which also refuses what is no index
        raise ValueError
    return given


def parse_step(step: Step, time_unit: str | None) -> Even | None:
    """The time between samples. A bare number is in `time_unit`.

    >>> parse_step("15min", None).step, parse_step(2, "days").units
    (900.0, 'day')
    """
    if step is None:
        return None
    text = f"{step:~}" if hasattr(step, "magnitude") else str(step)
    if isinstance(step, timedelta):
        text = f"{step / timedelta(seconds=1)} s"
    found = _LENGTH.fullmatch(text)
    units = (found[2] or time_unit) if found else None
    with suppress(ValueError):
        if found and duration_of(units) and 0 < float(found[1]) < math.inf:
            return Even(*in_usual_units(float(found[1]), units))
    remedy = "give a time above 0 with its unit, as in '15min', '0.5 s' or '1 day'"
    raise _unclear("step", step, remedy)


def parse_pixel_size(size: PixelSize) -> dict[str, Even]:
    if size is None:
        return {}
    try:
        given: Any = _by_axis(size) if isinstance(size, str) and "=" in size else size
        if not isinstance(given, Mapping):
            pair = given if isinstance(given, tuple | list) else (given, given)
            given = dict(zip("yx", pair, strict=True))
        axes = {dim: _length(length) for dim, length in given.items()}
        if not axes.keys() <= {"y", "x"} or len({axis.units for axis in axes.values()}) != 1:
            raise ValueError
    except ValueError:
        remedy = "give a length above 0, as in '0.5 um', or two in one unit, as in "
        raise _unclear("pixel_size", size, remedy + "'y=0.5 um,x=0.25 um'") from None
    return axes


def _length(given: Any) -> Even:
    found = _LENGTH.fullmatch(f"{given:~}" if hasattr(given, "magnitude") else str(given))
    if not found or not 0 < float(found[1]) < math.inf or seconds_in(found[2]):
        raise ValueError
    return measured_axis(float(found[1]), found[2] or None)


def choose_variable(names: Sequence[Any], wanted: str | None, where: str) -> Any:
    """The one of `names` that is asked for, or the only one."""
    if not names:
        raise InputError(f"{where} holds no array of numbers; choose another input")
    if wanted is None:
        if len(names) == 1:
            return names[0]
        problem = "holds several variables"
    else:
        for fold in (str, str.casefold):
            found = [n for n in names if fold(str(n).strip("/")) == fold(wanted.strip("/"))]
            if len(found) == 1:
                return found[0]
        problem = f"has no single variable {wanted!r}"
    raise InputError(f"{where} {problem}; pass variable= (--variable) with one of {listed(names)}")


def choose_channels(labels: Sequence[str], wanted: str | None, where: str) -> list[int]:
    """The positions of the channel, or comma-separated channels, asked for; by default all."""
    if wanted is None:
        return list(range(len(labels)))
    is_one = wanted.casefold() in map(str.casefold, labels)
    names = [wanted] if is_one else [name.strip() for name in wanted.split(",")]
    return [labels.index(choose_variable(labels, name, where)) for name in names]


def distinct(labels: Sequence[str]) -> list[str]:
    """Unique labels: an empty one becomes its position, and a repeat gets its position added."""
    result: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        label = label or str(number)
        while label in result:
            label = f"{label} #{number}"
        result[label] = None
    return list(result)


def listed(names: Sequence[Hashable], most: int = 12) -> str:
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def written(value: Any) -> str:
    """As text, with a whole float written as an integer."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
