"""Which columns of a table tell the time, and the times that they tell."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import warn
from densescale_xr.readers.axes.labels import codes_of, labels_of_repeats, may_label
from densescale_xr.readers.axes.timing import Stamps, duration_of, typical_step
from densescale_xr.readers.formats.table.calendar import calendar_times
from densescale_xr.readers.formats.table.cells import Parsed, rises, stamps_of
from densescale_xr.readers.formats.table.settings import Settings
from densescale_xr.readers.formats.table.words import TIME, YEAR, is_about_time
from densescale_xr.readers.request import Request
from densescale_xr.units import SECONDS, seconds_in

_COUNTER = re.compile(r"|#|index|idx|n|no\.?|nr\.?|row|sample|frame|unnamed: 0")
_CLOCK_UNITS = ("s", "ms", "us", "ns", "min", "h")


def find_time(
    table: Parsed, settings: Settings, chosen: int | None, request: Request
) -> tuple[Stamps | None, set[int]]:
    """The time of each row, and the columns that are no signals because they only count time."""
    named = [position for position in table.numbers if _is_named_time(table, position)]
    rising = [i for i in named if rises(table.numbers[i])]
    first, has_several = min(table.numbers, default=-1), len(table.numbers) > 1
    is_index = has_several and (np.diff(table.numbers[first]) == 1).all()
    counters = {0} if first == 0 and is_index and _COUNTER.fullmatch(table.key(0)) else set()
    if dated := calendar_times(table, chosen, request):
        return dated[0], {*dated[1], *counters, *(() if chosen in table.numbers else rising)}
    if chosen is not None:
        return _numeric_times(table, settings, chosen, request), {chosen, *counters}
    if rising or (named and has_several):
        position = (rising or named)[0]
        used = {position, *rising, *counters, *_repeats(table, position)}
        return _numeric_times(table, settings, position, request), used
    if settings.step and is_index and table.numbers[first][0].is_integer():
        counts = table.numbers[first]
        return _counted(table, settings, counts - (counts[0] == 1)), {first}
    taken = _time_of_series(table, counters)
    if taken is None and has_several and _counts_time(table, first, request):
        taken = first if _may_be_clock(table, settings, first) else None
    if has_several and request.rate is None and (taken is not None or not settings.step):
        taken = _among_other_times(table, taken)
    if taken is not None:
        used = {taken, *counters, *_repeats(table, taken)}
        return _numeric_times(table, settings, taken, request), used
    if settings.step:
        return _counted(table, settings, np.arange(len(table.columns[0].lines))), set()
    return None, set()


def _may_be_clock(table: Parsed, settings: Settings, position: int) -> bool:
    """Where the settings state a step, a column that merely rises is a signal."""
    if not settings.step or table.columns[position].units == settings.step[1]:
        return True
    steps = np.abs(np.diff(table.numbers[position]))
    return bool(np.mean(np.abs(steps - np.nanmedian(steps)) < 0.2 * steps) > 0.5)


def _repeats(table: Parsed, position: int) -> set[int]:
    """Instruments may write the time again before each channel."""
    times, key = table.numbers[position], table.key(position)
    same = {i for i, v in table.numbers.items() if table.key(i) == key and np.array_equal(v, times)}
    if not key:  # equal numbers alone are no sign, unless each channel stands in a block of its own
        same = {i for i in same if i - 1 not in table.numbers}
    return same if 2 * len(same) <= len(table.numbers) else set()


def _counted(table: Parsed, settings: Settings, counts: NDArray[Any]) -> Stamps:
    """Times from a start and a step."""
    assert settings.step is not None
    step, units = settings.step
    start = settings.start
    if isinstance(start, float):
        return stamps_of(start + step * counts, units, table.columns[0])
    if units != "s":
        return stamps_of(step * counts, units, table.columns[0])
    elapsed = np.round(step * 1e9 * counts).astype("m8[ns]")
    return stamps_of(start + elapsed, None, table.columns[0])


def _is_named_time(table: Parsed, position: int) -> bool:
    if _time_units(table, position) is None:
        return False
    # "T" may be a temperature and "min" a minimum, so their values must bear the name out.
    key, steps = table.key(position), np.diff(table.numbers[position])
    is_doubtful = not re.match(f"({TIME}|{YEAR})\\b", key) or (key == "t" and position > 0)
    return not is_doubtful or bool(np.sum(steps < 0) < np.sum(steps > 0) / 10)


def _time_units(table: Parsed, position: int) -> str | None:
    """The units of a column whose heading says that it is time: "" if it gives none."""
    key, units = table.key(position), table.columns[position].units
    if re.fullmatch(f"(decimal )?({YEAR})", key):
        return "year"
    if seconds_in(key) and not units and (len(key) > 1 or key == "s"):
        return key
    if re.fullmatch(TIME, key):
        # "T (°C)" is a temperature.
        is_time = key != "t" or not units or seconds_in(units) or re.fullmatch(YEAR, units)
        return units if is_time else None
    suffixed = re.fullmatch(rf"(?:{TIME})(?: in |[ /])(?P<units>\S+)", key)
    if suffixed and (seconds_in(suffixed["units"]) or re.fullmatch(YEAR, suffixed["units"])):
        return suffixed["units"]
    return units if seconds_in(units) and "time" in key else None


def _counts_time(table: Parsed, position: int, request: Request) -> bool:
    """Whether a first column with an unknown heading is the time."""
    values = table.numbers[position]
    if rises(values) and (request.rate is None or request.resample or not table.key(position)):
        return True
    is_known = len(values) > 1 and np.isfinite(values).all()
    return bool(is_known and Stamps(values, None).constant_step(""))


def _numeric_times(table: Parsed, settings: Settings, position: int, request: Request) -> Stamps:
    column, values = table.columns[position], table.numbers[position]
    time = stamps_of(values, None, column)
    if request.time_unit:
        return time
    units = _time_units(table, position) or column.units or settings.time_units
    if not units and settings.step and settings.step[1]:
        # The column is in whichever unit makes its step the stated one.
        seconds = settings.step[0] / typical_step(np.abs(np.diff(values)))
        units = next((u for u in _CLOCK_UNITS if abs(seconds / SECONDS[u] - 1) < 0.02), "")
    return time.counted_in("year" if re.fullmatch(YEAR, units, re.I) else units)


def _time_of_series(table: Parsed, counters: set[int]) -> int | None:
    """The first column that rises within each label, where it repeats from label to label."""
    columns = table.words | table.numbers
    labels = {i: values for i, values in columns.items() if may_label(table.key(i), values)}
    signals = [i for i in table.numbers if i not in {*labels, *counters}]
    if len(signals) < 2:
        return None
    values = table.numbers[signals[0]]
    if not labels and (np.diff(values) >= 0).all():
        others = {str(i): table.numbers[i] for i in signals[1:]}
        found = labels_of_repeats(codes_of(values), others)
        labels = {int(i): others[i] for i in found if len(found) < len(others)}
    if not labels or len(np.unique(values)) > len(values) * 2 / 3:
        return None
    series = codes_of(*labels.values())
    order = np.argsort(series, kind="stable")
    steps = np.diff(values[order])[np.diff(series[order]) == 0]
    is_rising = len(steps) > len(values) / 2 and np.mean(steps > 0) > 0.97
    return signals[0] if is_rising else None


def _among_other_times(table: Parsed, taken: int | None) -> int | None:
    """Check the column `taken` as time against any other whose heading hints at time."""
    if taken is not None and is_about_time(table.columns[taken].heading):
        return taken
    for position, values in table.numbers.items():
        column = table.columns[position]
        if position != taken and is_about_time(column.heading) and rises(values, 0.99):
            if taken is None and duration_of(column.units):
                return position
            used = "the row" if taken is None else repr(table.columns[taken].heading or "column 1")
            warn(
                f"{column.where} is read with {used} as its time; if {column.heading!r} is the "
                f"time, pass dims='{column.name}=t' (--dims)"
            )
            break
    return taken
