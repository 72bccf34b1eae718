"""A sheet of an Excel workbook, written out as text so that the same rules read it."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import IO, Any

import numpy as np
import pandas as pd

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile, require
from densescale_xr.readers.formats.table.columns import recording_of
from densescale_xr.readers.formats.table.layout import split_table
from densescale_xr.readers.formats.table.text import check_size, without_top
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, listed

_FILLED_CELL = re.compile(rb"""\sr=["']([A-Z]{0,3})(\d+)["'][^<>]*(?<!/)>""")
_CELL_BYTES = 8


def open_recording(file: InputFile, request: Request) -> Recording:
    with file.open() as stream:
        _check_unpacked_size(stream, file.name)
        require("openpyxl", "tables", "reading a workbook")
        # openpyxl warns of the styles and extensions that it drops.
        with warnings.catch_warnings(action="ignore"), pd.ExcelFile(stream, "openpyxl") as book:
            name, _, rest = (request.variable or "").partition("/")
            names = [name] if name in book.sheet_names else book.sheet_names
            sheets = book.parse(names, header=None, dtype=object, na_filter=False)
    if name not in sheets:
        name = _sheet_of_samples(sheets, request, file.name)
    elif rest or not (sheets[name] == name).any(axis=None):  # a column may share its sheet's name
        request = replace(request, variable=rest or None)
    text = without_top(_as_text(sheets.pop(name), request, file.name), request.skip, file.name)
    return recording_of(split_table(text, request, file.name, "\t"), request, file.name)


def _check_unpacked_size(stream: IO[bytes], where: str) -> None:
    """Refuse a huge workbook before loading it. Empty cells count, since pandas fills them."""
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{where} is no Excel workbook; save the table as .xlsx or CSV")
        check_size(sum(part.file_size for part in parts), f"{where} unpacks to")
        cells = 0
        for part in parts:
            rows, letters = 0, {b""}
            for found in _FILLED_CELL.finditer(archive.read(part) * ("sheets/" in part.filename)):
                rows = max(rows, int(found[2]))
                letters.add(found[1])
            widths = (sum((c - 64) * 26**n for n, c in enumerate(s[::-1])) for s in letters)
            cells += rows * max(1, *widths)
    check_size(_CELL_BYTES * cells, f"{where} spans {cells:,} cells, which unpack to")


def _sheet_of_samples(sheets: dict[str, pd.DataFrame], request: Request, where: str) -> str:
    """The first with at least a tenth of the fullest one's cells, so that notes are passed over."""
    sizes = {name: np.count_nonzero(sheet != "") for name, sheet in sheets.items()}
    full = [name for name, size in sizes.items() if 10 * size >= max(sizes.values())]
    if len(full) > 1:
        column = f"/{request.variable}" if request.variable else ""
        warn(
            f"{where} has the sheets {listed(full)}, and the first is read; "
            f"to choose one, pass variable='{full[1]}{column}' (--variable)"
        )
    return full[0]


def _as_text(sheet: pd.DataFrame, request: Request, where: str) -> str:
    text, size = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.itertuples(index=False, name=None):
        size += writer.writerow([_written(cell, request.decimal or ".") for cell in row])
        check_size(size, f"{where} unpacks to at least")
    return text.getvalue()


def _written(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        # With a fourth decimal, 1.234 cannot be taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(cell)).replace(".", decimal)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return " ".join(str(cell).splitlines())
