"""Dates and times of day: as text, as plain digits, or spread over several columns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densescale_xr.readers.axes.labels import codes_of, names_series
from densescale_xr.readers.axes.timing import Stamps
from densescale_xr.readers.formats.table.cells import Parsed, block_of, stamps_of
from densescale_xr.readers.formats.table.dates import (
    clock_seconds,
    is_clock,
    parse_dates,
    past_midnight,
    summer_shift,
)
from densescale_xr.readers.formats.table.words import YEAR, month_of, names_time
from densescale_xr.readers.request import Request
from densescale_xr.units import seconds_in

# Each part's headings and range. The first "mm" is the month, and the next the minute.
_PARTS = {
    "year": (rf"#?({YEAR}|yy|yyyy)", 0, 9999),
    "month": (r"month|mon|mo|mm|monat|mois|mes", 1, 12),
    "day": (r"day|dd|dy|da|tag|jour|d[ií]a", 1, 31),
    "yearday": (r"doy|ddd|yday|jday|day|day ?of ?(the )?year|jul(ian)? ?day|julian", 1, 366),
    "hour": (r"hour|hh|hr|stunde|heure|hora", 0, 24),
    "minute": (r"minutes?|min|mm|mn|mi", 0, 59),
    "second": (r"seconds?|secs?|ss", 0, 61),
    "millisecond": (r"millisec(ond)?s?|msec|ms", 0, 999),
}
_CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}
_DIGIT_CLOCK = re.compile(r"time|zeit|hhmm(ss)?|hr ?mn|hour( ?minute)?|hr|utc")
_YEAR_FIRST = {n: "yyyymmddHHMMSS"[:n] for n in (6, 8, 10, 12, 14)} | {7: "yyyyjjj"}
_FIELDS = {"y": "year", "m": "month", "d": "day", "j": "yearday"}
_HANDS = {"H": (3600, 24), "M": (60, 59), "S": (1, 60)}  # each one's length and highest value
_DATE_HEADING = re.compile(r"date|datum|fecha|yymm|ddmm|mmdd|yyyy|^(year ?)?month$|^day$|^ymd")
_YEARS = 1600, 2200


def calendar_times(
    table: Parsed, chosen: int | None, request: Request
) -> tuple[Stamps, set[int]] | None:
    """The times, and the columns that they are made of. None if the table has no dates."""
    moments = table.moments if chosen is None else [chosen] * (chosen not in table.numbers)
    clocks = [i for i in moments if is_clock(table.columns[i].sample[0])]
    days = [i for i in moments if i not in clocks]
    if request.time_unit and not moments:
        return None
    table, order = _with_named_months(table), request.date_order
    parts = {} if chosen is not None else _named_parts(table) or _unnamed_parts(table)
    numeric = [i for i in table.numbers if chosen in (None, i)]
    if days:
        first, used = days[0], set[int]()
        dates = parse_dates(table.columns[first], order)
    elif "day" in parts or "yearday" in parts:
        first, used = parts["year"], set(parts.values())
        dates = _dates_of({n: table.numbers[i] for n, i in parts.items() if n not in _CLOCK_PARTS})
    elif found := {i: d for i in numeric if (d := digit_dates(table, i, order)) is not None}:
        (first, dates), used = next(iter(found.items())), set(found)
    elif clocks:
        clock = table.columns[clocks[0]]
        return stamps_of(past_midnight(clock_seconds(clock), _series(table)), "s", clock), set()
    elif "month" in parts:
        year, month = (table.numbers[parts[name]] for name in ("year", "month"))
        times = stamps_of(year + (month - 1) / 12, "year", table.columns[0])
        return times, {parts["year"], parts["month"]}
    elif "minute" in parts and not any(names_time(column.name) for column in table.columns):
        seconds, hands = _time_of_day(table, parts, set())
        seconds = past_midnight(seconds, _series(table))
        # "hr" and "min" may as well be a heart rate and a minimum, which go both ways.
        steps = np.diff(seconds)
        is_clock_time = min(np.sum(steps < 0), np.sum(steps > 0)) <= len(steps) / 20
        return (stamps_of(seconds, "s", table.columns[0]), hands) if is_clock_time else None
    else:
        return None
    column = table.columns[first]
    is_typed_day = column.typed is not None and (dates == dates.astype("M8[D]")).all()
    if is_typed_day or not any(":" in cell for cell in column.sample):
        if clocks:
            dates = _later(dates, clock_seconds(table.columns[clocks[0]]))
            after = clocks[0] + 1
            if after in table.numbers and re.fullmatch(_PARTS["millisecond"][0], table.key(after)):
                dates, used = _later(dates, table.numbers[after] / 1000), used | {after}
        elif ("hour" in parts and parts["hour"] in used) or (dates[1:] == dates[:-1]).any():
            seconds, hands = _time_of_day(table, parts, used)
            dates, used = _later(dates, seconds), used | hands
    return stamps_of(dates + summer_shift(table.columns), None, column), used


def _with_named_months(table: Parsed) -> Parsed:
    """With a column of months' names or of quarters as numbers, under the heading "month"."""
    keys = {i: table.key(i) for i in table.numbers}
    found = {i: 3 * table.numbers[i] - 2 for i, key in keys.items() if key in ("quarter", "qtr")}
    for position, words in table.words.items():
        months = [month_of(word) for word in words.categories[:100]]
        if len(set(months)) >= 4 and all(months):  # fewer may be words such as "marker"
            found[position] = np.array(months, float)[words.codes]
    if not found or any(re.fullmatch(_PARTS["month"][0], key) for key in keys.values()):
        return table
    finest = max(found, key=lambda i: len(set(found[i])))
    columns = [replace(c, name="month") if i == finest else c for i, c in enumerate(table.columns)]
    return replace(table, columns=columns, numbers=table.numbers | {finest: found[finest]})


def _series(table: Parsed) -> NDArray[np.int64]:
    """A number for each row's series, where a heading such as "well" shows that there are some."""
    named = [v for i, v in (table.numbers | table.words).items() if names_series(table.key(i))]
    series = codes_of(np.zeros(len(table.columns[0].lines)), *named)
    return series if series.max() < len(series) / 4 else 0 * series


def _later(dates: NDArray[Any], seconds: NDArray[np.float64]) -> NDArray[Any]:
    return dates + pd.to_timedelta(seconds, unit="s").round("us").as_unit("us").to_numpy()


def _fits(values: NDArray[np.float64], part: str) -> bool:
    """Whether nearly all values suit this part of a date. A bad cell is reported later."""
    _, low, high = _PARTS[part]
    is_fine = (values >= low) & (values <= high)
    if part in ("year", "month", "minute"):
        is_fine &= values == np.round(values)
    return bool(np.mean(is_fine | np.isnan(values)) > 0.9)


def _named_parts(table: Parsed) -> dict[str, int]:
    found: dict[str, int] = {}

    def take(part: str, among: Iterable[int] = table.numbers) -> bool:
        for i in among:
            is_free = i in table.numbers and i not in found.values()
            is_named = is_free and re.fullmatch(_PARTS[part][0], table.key(i))
            if is_named and _fits(table.numbers[i], part):
                found[part] = i
                return True
        return False

    if take("year"):
        if take("month"):
            take("day")
        elif not np.diff(table.numbers[found["year"]]).all():  # one day a year is a measurement
            take("yearday")
    if take("hour"):
        for before, part in pairwise(_CLOCK_PARTS):
            # Away from the hour, "min" is a minimum and "mm" the rain.
            spelled = [i for i in table.numbers if table.key(i) == part]
            if not take(part, [*spelled, found[before] + 1]):
                break
    return found


def _unnamed_parts(table: Parsed) -> dict[str, int]:
    """Leading columns without names, as many as it takes to tell the rows apart in order."""
    found: dict[str, int] = {}
    if 0 not in table.numbers or not (np.abs(table.numbers[0] - 1900) <= 300).all():
        return {}
    count = np.zeros(len(table.numbers[0]))
    for position, part in enumerate(["year", "month", "day", "hour", "minute", "second"]):
        if table.key(position) or position + 1 not in table.numbers:
            break
        if not _fits(table.numbers[position], part):
            break
        found[part], count = position, 100 * count + table.numbers[position]
        steps = np.diff(count)
        if (steps > 0).all() or (steps < 0).all():
            return found
    return {}


def _time_of_day(
    table: Parsed, parts: dict[str, int], used: set[int]
) -> tuple[NDArray[np.float64], set[int]]:
    """Seconds since midnight, from columns of hours and minutes or from digits such as 1345."""
    if "hour" in parts:
        hands = {parts[name]: length for name, length in _CLOCK_PARTS.items() if name in parts}
        return np.sum([length * table.numbers[i] for i, length in hands.items()], 0), set(hands)
    for position, values in table.numbers.items():
        if position in used or not _DIGIT_CLOCK.fullmatch(table.key(position)):
            continue
        column = table.columns[position]
        if length := seconds_in(column.units):
            return length * values, {position}
        digits = max(len(cell.partition(".")[0]) for cell in column)
        if digits <= 2 and values.max() <= 24:
            return 3600 * values, {position}
        hours, rest = np.divmod(values * (100 if digits <= 4 else 1), 10_000)
        minutes, seconds = np.divmod(rest, 100)
        if hours.max() <= 24 and minutes.max() < 60 and seconds.max() < 60:
            return 3600 * hours + 60 * minutes + seconds, {position}
    return np.zeros(len(table.columns[0].lines)), set()


def _full_years(years: NDArray[np.float64]) -> NDArray[np.float64]:
    """Years of two digits are from 1969 to 2068, as POSIX has it."""
    return years + np.where(years >= 69, 1900, 2000) if np.nanmax(years) < 100 else years


def _dates_of(parts: dict[str, NDArray[np.float64]]) -> NDArray[Any]:
    """Dates from a year, with a month and a day or a day of the year. NaT where there is none."""
    ones = np.ones_like(parts["year"])
    fields = {"month": parts.get("month", ones), "day": parts.get("day", ones)}
    frame = pd.DataFrame({"year": _full_years(parts["year"]), **fields})
    dates = pd.to_datetime(frame, errors="coerce")
    if "yearday" in parts:
        later = dates + pd.to_timedelta(parts["yearday"] - 1, unit="D").round("ms")
        dates = later.where(later.dt.year == dates.dt.year)
    return dates.to_numpy()


def digit_dates(table: Parsed, position: int, order: str | None) -> NDArray[Any] | None:
    """The dates in a column of numbers, if its heading or its jumps show that it has dates."""
    column, values = table.columns[position], table.numbers[position]
    heading = f"{table.key(position)} {column.units.lower()}".strip()
    if seconds_in(column.units) or not (values > 100).all() or (values % 1).any():
        return None
    width = max(len(f"{values.max():.0f}"), len(column.first) * column.first.isdigit())
    if not _DATE_HEADING.search(heading):
        is_possible = width in _YEAR_FIRST and _is_ordered(values)
        dates = _read(values, _YEAR_FIRST[width]) if is_possible else None
        jumps = dates is not None and _unevenness(values) > 1.2 * _unevenness(dates)
        return dates if jumps else None
    layouts = _layouts(width, heading, order)
    readings = {form: dates for form in layouts if (dates := _read(values, form)) is not None}
    if len(readings) > 1 and _YEAR_FIRST.get(width) not in readings:
        remedy = "write it as 2024-01-31, or pass date_order= (--date-order)"
        raise column.complain(0, f"may be a date in several orders; {remedy}")
    if readings:
        return next(iter(readings.values()))
    if heading in ("date", "datum") and all(re.fullmatch(r"[12]\d{7}", c) for c in column):
        # This names the line of a day that does not exist.
        return parse_dates(replace(column, blocks=[block_of(list(column))], typed=None), order)
    return None


def _layouts(width: int, heading: str, order: str | None) -> list[str]:
    if spelled := re.search(r"(ddmm|mmdd)yy(yy)?|(?<!y)yymmdd", heading):
        return [spelled[0]]
    layouts = [_YEAR_FIRST[width]] if width in _YEAR_FIRST else []
    if order == "ymd":
        return ["yymmdd"] if width in (5, 6) and "month" not in heading else layouts
    if width in (6, 8):
        year = "y" * (width - 4)
        last = {"dmy": f"ddmm{year}", "mdy": f"mmdd{year}"}
        layouts += [last[order]] if order else [*last.values(), *["yymmdd"] * (width == 6)]
    return layouts


def _read(values: NDArray[np.float64], layout: str) -> NDArray[Any] | None:
    """The dates, if all exist and are in order."""
    rest, fields = values, {}
    for letter, run in groupby(reversed(layout)):
        rest, fields[letter] = np.divmod(rest, 10 ** len(list(run)))
    years = _full_years(fields["y"]) if layout.count("y") == 2 else fields["y"]
    if rest.any() or years.min() < _YEARS[0] or years.max() > _YEARS[1]:
        return None
    dates = _dates_of(
        {name: fields[letter] for letter, name in _FIELDS.items() if letter in fields}
    )
    for letter, (length, highest) in _HANDS.items():
        if letter in fields:
            if fields[letter].max() > highest:
                return None
            dates = dates + (length * fields[letter]).astype("m8[s]")
    return None if np.isnat(dates).any() or not _is_ordered(dates) else dates


def _is_ordered(values: NDArray[Any]) -> bool:
    """Whether the values go one way, but for a few faults, which are later reported by line."""
    steps = np.diff(pd.unique(values)).astype(np.float64)  # several series repeat their dates
    return bool(min(np.sum(steps < 0), np.sum(steps > 0)) <= len(steps) / 100)


def _unevenness(values: NDArray[Any]) -> float:
    """The longest step over the shortest. Digits jump at the end of a month; the dates do not."""
    steps = np.abs(np.diff(np.unique(values)).astype(np.float64))
    return float(steps.max() / steps.min()) if steps.size else 1.0
