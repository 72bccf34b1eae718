"""Which columns of a table tell the time, and the times that they tell."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densescale_xr.readers.axes.timing import Stamps, seconds_in
from densescale_xr.readers.formats.table.cells import Column
from densescale_xr.readers.formats.table.dates import (
    clock_seconds,
    is_clock,
    parse_dates,
    past_midnight,
)
from densescale_xr.readers.request import Request

_TIME = r"t|times?|time ?stamps?|date ?time|date|elapsed( ?time)?|zeit|datum|temps|tiempo|tempo|tid"
_YEAR = r"years?|yr|jahr|ann[ée]e|año"
_COUNTER = re.compile(r"|#|index|idx|n|no\.?|nr\.?|row|sample|frame|unnamed: 0")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_DAY = 86400.0


@dataclass
class Parsed:
    """The columns of a table by position: numbers, and dates or times of day."""

    columns: list[Column]
    numbers: dict[int, NDArray[np.float64]]
    moments: list[int]

    def key(self, position: int) -> str:
        return re.sub(r"[\s_]+", " ", self.columns[position].name.casefold()).strip()


def find_time(
    table: Parsed, chosen: int | None, request: Request
) -> tuple[Stamps | None, set[int]]:
    """The time of each row, and the columns that are no signals because they only count time."""
    named = [position for position in table.numbers if _is_named_time(table, position)]
    rising = [i for i in named if _rises(table.numbers[i])]
    first = min(table.numbers, default=-1)
    counters = set()
    if first == 0 and len(table.numbers) > 1 and _COUNTER.fullmatch(table.key(0)):
        counters = {0} if (np.diff(table.numbers[0]) == 1).all() else set()
    if chosen in table.numbers:
        assert chosen is not None
        return _numeric_times(table, chosen, request), {chosen, *counters}
    if chosen is not None or table.moments:
        positions = table.moments if chosen is None else [chosen]
        return _moments([table.columns[i] for i in positions], request), {*rising, *counters}
    if calendar := _calendar_columns(table):
        return _calendar_times(table, calendar), {*calendar.values(), *counters}
    if rising or (named and len(table.numbers) > 1):
        position = (rising or named)[0]
        return _numeric_times(table, position, request), {position, *rising, *counters}
    if len(table.numbers) > 1 and _counts_time(table, first, request):
        return _numeric_times(table, first, request), {first}
    return None, set()


def _is_named_time(table: Parsed, position: int) -> bool:
    if _time_units(table, position) is None:
        return False
    # "T" may be a temperature and "min" a minimum, so their values must bear the name out.
    key, steps = table.key(position), np.diff(table.numbers[position])
    is_doubtful = not re.match(f"({_TIME}|{_YEAR})\\b", key) or (key == "t" and position > 0)
    return not is_doubtful or bool(np.sum(steps < 0) < np.sum(steps > 0) / 10)


def _time_units(table: Parsed, position: int) -> str | None:
    """The units of a column whose heading says that it is time: "" if it gives none."""
    key, units = table.key(position), table.columns[position].units
    if re.fullmatch(f"(decimal )?({_YEAR})", key):
        return "year"
    if seconds_in(key) and not units and (len(key) > 1 or key == "s"):
        return key
    if re.fullmatch(_TIME, key):
        # "T (°C)" is a temperature.
        is_time = key != "t" or not units or seconds_in(units) or re.fullmatch(_YEAR, units)
        return units if is_time else None
    suffixed = re.fullmatch(rf"(?:{_TIME})(?: in |[ /])(?P<units>\S+)", key)
    if suffixed and (seconds_in(suffixed["units"]) or re.fullmatch(_YEAR, suffixed["units"])):
        return suffixed["units"]
    return units if seconds_in(units) and "time" in key else None


def _rises(values: NDArray[np.float64]) -> bool:
    """Whether `values` go one way as times do, if only with a few faults."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9)


def _counts_time(table: Parsed, position: int, request: Request) -> bool:
    """Whether a first column with an unknown heading is the time."""
    values = table.numbers[position]
    if not _rises(values):
        return False
    if request.rate is None or request.resample or not table.key(position):
        return True
    return bool(np.isfinite(values).all()) and Stamps(values, None).constant_step("") is not None


def _stamps(values: NDArray[Any], units: str | None, column: Column) -> Stamps:
    return Stamps(values, units, lambda row: f"line {column.lines[row]}")


def _numeric_times(table: Parsed, position: int, request: Request) -> Stamps:
    column, values = table.columns[position], table.numbers[position]
    if table.key(position) in ("date", "datum") and all(
        re.fullmatch(r"[12]\d{7}", cell) for cell in column.cells
    ):
        return _moments([column], request)
    units = _time_units(table, position) or column.units
    seconds = seconds_in(units)
    if seconds is None:
        return _stamps(
            values, "year" if re.fullmatch(_YEAR, units, re.I) else units or None, column
        )
    if seconds == _DAY:
        return _stamps(values, "day", column)
    return _stamps(values * seconds if seconds >= 1 else values / round(1 / seconds), "s", column)


def _moments(columns: list[Column], request: Request) -> Stamps:
    """Times from the first column of dates, the first of times of day, or both."""
    clock = next((column for column in columns if is_clock(column.sample()[0])), None)
    day = next((column for column in columns if not is_clock(column.sample()[0])), None)
    if day is None:
        assert clock is not None
        return _stamps(past_midnight(clock_seconds(clock)), "s", clock)
    dates = parse_dates(day, request.date_order)
    if clock is not None and not any(":" in cell for cell in day.sample()):
        dates = dates + pd.to_timedelta(clock_seconds(clock), unit="s").round("us").to_numpy()
    return _stamps(dates, None, day)


def _calendar_columns(table: Parsed) -> dict[str, int]:
    """Columns called year, month and so on, if there are at least those two."""
    positions, found = {table.key(i): i for i in table.numbers}, {}
    for part in _CALENDAR:
        if part not in positions:
            break
        found[part] = positions[part]
    return found if len(found) > 1 else {}


def _calendar_times(table: Parsed, calendar: dict[str, int]) -> Stamps:
    parts = {name: table.numbers[position] for name, position in calendar.items()}
    column = table.columns[calendar["year"]]
    if len(parts) == 2:
        return _stamps(parts["year"] + (parts["month"] - 1) / 12, "year", column)
    return _stamps(pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy(), None, column)


def oldest_first(time: Stamps, samples: NDArray[Any]) -> tuple[Stamps, NDArray[Any]]:
    """Reverse a table that has its newest row first: causal filters must run forward in time."""
    if not time.values[-1] < time.values[0]:
        return time, samples
    last, place = len(samples) - 1, time.place
    return replace(time, values=time.values[::-1], place=lambda i: place(last - i)), samples[::-1]
