"""A table as a signal: one column for time, and the other numbers as channels."""

from __future__ import annotations

import re

import numpy as np

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.table.cells import decimal_marks, is_moment, is_number
from densescale_xr.readers.formats.table.digit_dates import digit_dates
from densescale_xr.readers.formats.table.layout import Table, split_table
from densescale_xr.readers.formats.table.parsed import Parsed
from densescale_xr.readers.formats.table.placeholders import warn_of_placeholders
from densescale_xr.readers.formats.table.text import decode
from densescale_xr.readers.formats.table.time_column import find_time, oldest_first
from densescale_xr.readers.recording import MemorySource, Recording
from densescale_xr.readers.request import Request, choose_channels, distinct, listed
from densescale_xr.readers.signals import signal_recording, signal_shape

MAX_BYTES = 2**28
_RECORD = re.compile(r"(rec|record|scan)( ?(no\.?|nr|nbr|num|number|#))?|#")
_IDENTIFIER = re.compile(r"(site|stations?|stn|serial|logger|device)( ?(id|no|number))?|id")


def open_recording(file: InputFile, request: Request) -> Recording:
    if file.size > MAX_BYTES:
        raise InputError(
            f"{file.name} has {file.size:,} bytes, above the limit of {MAX_BYTES:,} for tables, "
            "which are read whole; convert it to Zarr, netCDF or .npy"
        )
    text = decode(file.head(file.size), request.encoding, file.name)
    table = split_table(text, request.decimal, file.name)
    labels = distinct([column.name for column in table.columns])
    time_name, time_position = _column_renamed_to_time(labels, request)
    parsed = _parse(table, labels, request)
    if _is_matrix(table, request):
        time, used = None, set[int]()
    else:
        time, used = find_time(parsed, table.settings, time_position, request)
    channels = _channels(parsed, used, labels, request.variable, file.name)
    if request.variable is None and _is_archive(table, parsed, used, request):
        channels = [i for i in channels if not _is_bookkeeping(parsed, i)] or channels
    warn_of_placeholders({labels[i]: parsed.numbers[i] for i in channels}, request, file.name)
    samples = np.stack([parsed.numbers[i] for i in channels], axis=1)
    if time is not None:
        time, samples = oldest_first(time, samples)
    elif table.blank_line:
        warn(
            f"line {table.blank_line} of {file.name} has no cells and is skipped; "
            "if it stands for a missing sample, write NaN there"
        )
    source = MemorySource(samples.reshape(signal_shape(*samples.shape)))
    names = [labels[i] if table.has_header or len(channels) > 1 else "" for i in channels]
    units = [table.columns[i].units or table.settings.value_units(i) for i in channels]
    recording = signal_recording(source, "table", time, names, units)
    recording.time_alias = time_name
    return recording


def _is_matrix(table: Table, request: Request) -> bool:
    """Whether every column is a position, so that a first one that rises is no time."""
    dims = request.dims or {}
    names = [dims.get(own, own) for own in ("t", "channel")] if isinstance(dims, dict) else dims
    if len(names) != 2 or names[0].lower() in ("t", "time") or names[1] == "channel":
        return False
    return len({re.sub(r"\d+", "0", c.name) for c in table.columns if any(c.cells)}) == 1


def _channels(
    table: Parsed, used: set[int], labels: list[str], wanted: str | None, where: str
) -> list[int]:
    found = [position for position in table.numbers if position not in used]
    if not found:
        for column in (c for i, c in enumerate(table.columns) if i not in {*used, *table.moments}):
            for row in (row for row, cell in enumerate(column.cells) if re.search(r"\d", cell)):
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


def _column_renamed_to_time(labels: list[str], request: Request) -> tuple[str | None, int | None]:
    """The column that dims="NAME=t" makes the time."""
    folded = [label.casefold() for label in labels]
    for old, new in request.dims.items() if isinstance(request.dims, dict) else ():
        if new in ("t", "time") and old.casefold() in folded:
            return old, folded.index(old.casefold())
    return None, None


def _parse(table: Table, labels: list[str], request: Request) -> Parsed:
    numeric, moments, skipped = [], [], []
    for position, column in enumerate(table.columns):
        sample = column.sample()
        if 2 * sum(map(is_moment, sample)) > len(sample):
            moments.append(position)
        elif sample and 2 * sum(map(is_number, sample)) >= len(sample):
            numeric.append(position)
        elif any(character.isdigit() for cell in sample for character in cell):
            if position == 0 and request.rate is None and _is_meant_as_time(labels[0]):
                row = column.cells.index(sample[0])
                raise column.complain(row, "is not a time; write numbers, or dates as 2024-01-31")
            if not labels[position].endswith("_cd"):  # RDB's qualifying codes, such as A:[91]
                skipped.append(labels[position])
    if skipped:
        warn(f"{listed(skipped)} in {table.columns[0].where} is text, not numbers, and is left out")
    columns = [table.columns[position] for position in numeric]
    marks = decimal_marks(columns, table.delimiter, request.decimal)
    numbers = [column.numbers(mark) for column, mark in zip(columns, marks, strict=True)]
    return Parsed(table.columns, dict(zip(numeric, numbers, strict=True)), moments)


def _is_meant_as_time(label: str) -> bool:
    return any(word in label.casefold() for word in ("time", "date", "year", "month"))
