"""A table as a signal: one column for time, and the other numbers as channels."""

from __future__ import annotations

import numpy as np

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.table.cells import decimal_marks, is_moment, is_number
from densescale_xr.readers.formats.table.layout import Table, split_table
from densescale_xr.readers.formats.table.text import decode
from densescale_xr.readers.formats.table.time_column import Parsed, find_time, oldest_first
from densescale_xr.readers.recording import MemorySource, Recording
from densescale_xr.readers.request import Request, choose_channels, distinct, listed
from densescale_xr.readers.signals import signal_recording, signal_shape

MAX_BYTES = 2**28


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
    time, used = find_time(parsed, time_position, request)
    channels = [position for position in parsed.numbers if position not in used]
    if not channels:
        raise InputError(f"{file.name} has times but no column of numbers; add the samples")
    chosen = choose_channels([labels[i] for i in channels], request.variable, file.name)
    channels = [channels[i] for i in chosen]
    samples = np.stack([parsed.numbers[i] for i in channels], axis=1)
    if time is not None:
        time, samples = oldest_first(time, samples)
    elif table.blank_line:
        _warn(
            f"line {table.blank_line} of {file.name} has no cells and is skipped; "
            "if it stands for a missing sample, write NaN there"
        )
    source = MemorySource(samples.reshape(signal_shape(*samples.shape)))
    names = [labels[i] if table.has_header or len(channels) > 1 else "" for i in channels]
    recording = signal_recording(
        source, "table", time, names, [table.columns[i].units for i in channels]
    )
    recording.time_alias = time_name
    return recording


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
            skipped.append(labels[position])
    if skipped:
        _warn(
            f"{listed(skipped)} in {table.columns[0].where} is text, not numbers, and is left out"
        )
    columns = [table.columns[position] for position in numeric]
    marks = decimal_marks(columns, table.delimiter, request.decimal)
    numbers = [column.numbers(mark) for column, mark in zip(columns, marks, strict=True)]
    return Parsed(table.columns, dict(zip(numeric, numbers, strict=True)), moments)


def _is_meant_as_time(label: str) -> bool:
    return any(word in label.casefold() for word in ("time", "date", "year", "month"))


def _warn(message: str) -> None:
    warn(message)
