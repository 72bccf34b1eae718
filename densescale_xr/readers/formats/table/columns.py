"""A table as a signal: one column for time, and the other numbers as channels."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.edits.long_form import widened
from densescale_xr.readers.formats.table.calendar import digit_dates
from densescale_xr.readers.formats.table.cells import (
    Column,
    Parsed,
    decimal_marks,
    is_missing,
    is_moment,
    is_number,
)
from densescale_xr.readers.formats.table.dates import is_clock
from densescale_xr.readers.formats.table.layout import Table
from densescale_xr.readers.formats.table.placeholders import (
    warn_of_numbers_above,
    warn_of_placeholders,
)
from densescale_xr.readers.formats.table.settings import Settings
from densescale_xr.readers.formats.table.time_column import find_time
from densescale_xr.readers.formats.table.words import name_and_units
from densescale_xr.readers.recording import MemorySource, Recording, signal_recording
from densescale_xr.readers.request import Request, choose_channels, distinct, listed

_RECORD = re.compile(r"(rec|record|scan)( ?(no\.?|nr|nbr|num|number|#))?|#")
_TIME_WORD = re.compile("time|date|year|month", re.I)
_UNITS = ("unit", "units")  # the heading of a long table's column of them
_IDENTIFIER = re.compile(r"(site|stations?|stn|serial|logger|device)( ?(id|no|number))?|id")


def recording_of(table: Table, request: Request, where: str) -> Recording:
    labels = distinct([column.name for column in table.columns])
    time_name, time_position = _column_renamed_to_time(table, labels, request)
    parsed, settings = _parse(table, labels, request), Settings(table.entries, request.time_unit)
    time, used, wide = None, set[int](), None
    if table.is_turned or not _is_matrix(table, request):
        for position in list(parsed.numbers)[: 0 if table.has_header else 1]:
            warn_of_numbers_above(parsed.numbers[position], table.columns[position], request)
        time, used = find_time(parsed, settings, time_position, request)
    if time is not None and table.is_turned:
        time = replace(time, place=lambda row: f"sample {row + 1} along the row")
    if not isinstance(request.dims, tuple):
        # Dates beside those of the time may be labels, as when each forecast was issued.
        days = [i for i in parsed.moments if not is_clock(table.columns[i].sample[0])]
        others = parsed.numbers | parsed.words | {i: table.columns[i].labels() for i in days[1:]}
        columns = {labels[i]: others[i] for i in sorted(others) if i not in used}
        wide = widened(time, columns, request, where)
    if wide:
        time, samples, names = wide.time, wide.samples, wide.names
        channels = [labels.index(origin) for origin in wide.origins]
        stated = next((w for i, w in parsed.words.items() if parsed.key(i) in _UNITS), None)
        by_row = [stated[row] if stated is not None else "" for row in wide.first_rows]
    else:
        channels = _channels(parsed, used, labels, request.variable, where)
        if request.variable is None and _is_archive(table, parsed, used, request):
            channels = [i for i in channels if not _is_bookkeeping(parsed, i)] or channels
        names = [labels[i] if table.has_header or len(channels) > 1 else "" for i in channels]
        samples, by_row = np.stack([parsed.numbers[i] for i in channels], axis=1), [""] * len(names)
    _warn_of_text(parsed, labels, used, wide.labels if wide else [], where)
    warn_of_placeholders({labels[i]: parsed.numbers[i] for i in channels}, request, where)
    if time is not None and time.values[-1] < time.values[0]:
        # Causal filters must run forward in time.
        time, samples = time.take(np.arange(len(samples))[::-1]), samples[::-1]
    if time is None and table.blank_line:
        warn(
            f"line {table.blank_line} of {where} has no cells and is skipped; "
            "if it stands for a missing sample, write NaN there"
        )
    units = [
        table.columns[i].units or settings.value_units(i) or stated_units
        for i, stated_units in zip(channels, by_row, strict=True)
    ]
    recording = signal_recording(samples, "table", time, names, units)
    recording.renamed = (time_name or "", *(wide.labels if wide else ()))
    if wide and len(set(wide.origins)) == 1:
        recording.name = wide.origins[0]
    if table.is_turned and isinstance(request.dims, tuple) and len(names) > 1:
        recording.source, recording.dims = MemorySource(samples.T), ("channel", "t")
    return recording


def _is_matrix(table: Table, request: Request) -> bool:
    """Whether every column is a position, so that a first one that rises is no time."""
    dims = request.dims or {}
    names = [dims.get(own, own) for own in ("t", "channel")] if isinstance(dims, dict) else dims
    if len(names) != 2 or names[0].lower() in ("t", "time") or names[1] == "channel":
        return False
    return len({re.sub(r"\d+", "0", c.name) for c in table.columns if any(c)}) == 1


def _channels(
    table: Parsed, used: set[int], labels: list[str], wanted: str | None, where: str
) -> list[int]:
    found = [position for position in table.numbers if position not in used]
    if not found:
        for column in (table.columns[i] for i in table.words if i not in used):
            if (row := _first_fault(column)) is not None:
                raise column.complain(row, "is not a plain number; write the samples as -1.5")
        raise InputError(f"{where} has times but no column of numbers; add the samples")
    if wanted is None:
        return found
    headed = [i for i in found if wanted == f"{labels[i]}, {table.columns[i].units}"]
    return headed or [found[i] for i in choose_channels([labels[i] for i in found], wanted, where)]


def _is_archive(table: Table, parsed: Parsed, used: set[int], request: Request) -> bool:
    """Whether this is a logger's or an agency's layout. A plain table keeps all its numbers."""
    has_record_units = any(column.units == "RN" for column in table.columns)  # TOA5
    digits = (digit_dates(parsed, i, request.date_order) for i in used if i in parsed.numbers)
    return table.has_types or has_record_units or any(dates is not None for dates in digits)


def _is_bookkeeping(table: Parsed, position: int) -> bool:
    """Whether a column numbers the records or the station."""
    key, steps = table.key(position), np.diff(table.numbers[position])
    if _RECORD.fullmatch(key):
        return bool(2 * np.sum(steps == 1) > len(steps))
    return bool(_IDENTIFIER.fullmatch(key)) and not steps.any()


def _column_renamed_to_time(
    table: Table, labels: list[str], request: Request
) -> tuple[str | None, int | None]:
    """The column that dims="NAME=t" makes the time. The name may be given with its units."""
    for old, new in request.renames.items():
        for position, (label, column) in enumerate(zip(labels, table.columns, strict=True)):
            is_whole = column.units and name_and_units(old) == (column.name, column.units)
            if new in ("t", "time") and (old.casefold() == label.casefold() or is_whole):
                return old, position
    return None, None


def _parse(table: Table, labels: list[str], request: Request) -> Parsed:
    numeric, moments, words = [], [], {}
    for position, column in enumerate(table.columns):
        sample = column.sample
        if 2 * sum(map(is_moment, sample)) > len(sample):
            moments.append(position)
        elif sample and 2 * sum(map(is_number, sample)) >= len(sample):
            numeric.append(position)
        elif sample:
            is_time = position == 0 and request.rate is None and _TIME_WORD.search(labels[0])
            if is_time and (row := _first_fault(column)) is not None:
                raise column.complain(row, "is not a time; write numbers, or dates as 2024-01-31")
            words[position] = column.labels()
    columns = [table.columns[position] for position in numeric]
    marks = decimal_marks(columns, table.delimiter, request.decimal)
    numbers = [column.numbers(mark) for column, mark in zip(columns, marks, strict=True)]
    return Parsed(table.columns, dict(zip(numeric, numbers, strict=True)), moments, words)


def _first_fault(column: Column) -> int | None:
    """The row of the first cell that is no number or date, in a column of text with digits."""
    if not any(re.search(r"\d", cell) for cell in column.sample):
        return None
    is_fine = (is_missing(cell) or is_number(cell) or is_moment(cell) for cell in column)
    return next((row for row, fine in enumerate(is_fine) if not fine), None)


def _warn_of_text(
    table: Parsed, labels: list[str], used: set[int], series: list[str], where: str
) -> None:
    """Warn of the columns that are left out as text although they have digits."""
    # RDB's qualifying codes, such as A:[91], are in columns whose names end in _cd.
    unused = [i for i in table.words if i not in used and not labels[i].endswith("_cd")]
    unused = [i for i in unused if labels[i] not in series and table.key(i) not in _UNITS]
    faults = {i: row for i in unused if (row := _first_fault(table.columns[i])) is not None}
    for position, row in list(faults.items())[:1]:
        warn(
            f"{listed([labels[i] for i in faults])} in {where} is text, not numbers, and is left "
            f"out ({table.columns[position].complain(row, 'is no number')})"
        )
