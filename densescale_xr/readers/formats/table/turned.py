"""A table with time along a row, rewritten with time down a column."""

from __future__ import annotations

import csv
import io
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.formats.table.cells import (
    Column,
    block_of,
    is_missing,
    is_moment,
    is_number,
    is_value,
)
from densescale_xr.readers.formats.table.rows import Body, Row, lines_of
from densescale_xr.readers.formats.table.words import is_about_time
from densescale_xr.readers.request import Request

_LEAST_TIMES, _ROWS_SEARCHED, _ROWS_OF_TIME = 8, 200, 4


def turned_text(text: str, body: Body, request: Request, where: str) -> str | None:
    """The table with time down a column; None if time does not run along a row."""
    is_asked = request.dims in (("channel", "t"), ("channel", "time"))
    if len(body.valued) < _LEAST_TIMES or (isinstance(request.dims, tuple) and not is_asked):
        return None
    lead = body.valued[0]
    top = list(islice(body.filled_rows(lines_of(text)), _ROWS_SEARCHED))
    full = [row for row in top if body.is_named_by(row.cells) or body.values_in(row)]
    heads = full[:_ROWS_OF_TIME]
    named = [
        r for r in heads if any(map(is_about_time, r.cells[:lead])) and _tells_times(r, lead, 0.9)
    ]
    times = [row for row in heads if row in named or _tells_times(row, lead, 1)]
    if len(full) < 2 or not (named or full[0] in times):
        return None
    first, count = min(times), text.count("\n") + 1 - times[0].line
    if not (named or is_moment(first.cells[lead])):
        # Bare numbers may as well be the names of channels, or the first row of a matrix.
        names = {tuple(row.cells[:lead]) for row in full}
        has_names = any(map(any, names))
        if not _is_even(first.cells[lead:]) or (has_names and len(names) < len(full)):
            return None
        is_count = first.cells[lead : lead + 2] in (["0", "1"], ["1", "2"])
        is_narrow = body.width < (1 if has_names else 4) * count
        if not is_asked and (is_count or not has_names) and is_narrow:
            if has_names:
                warn(
                    f"the numbers in line {first.line} of {where} are read as names; "
                    "if they are times, pass dims='channel,t' (--dims)"
                )
            return None
    return _turned(text, body, first, named[0] if named else first)


def _steps(cells: list[str]) -> NDArray[np.float64]:
    """The differences between successive numbers among `cells`."""
    numbers = list(filter(is_number, cells))
    column = Column("", "", [block_of(numbers)], np.arange(len(numbers), dtype=np.int32), "")
    try:
        return np.diff(column.numbers(column.proven_decimal() or "."))
    except InputError:
        return np.empty(0)


def _tells_times(row: Row, lead: int, share: float) -> bool:
    """Whether `share` of a row's cells are dates, or numbers that go one way."""
    cells = [cell for cell in row.cells[lead:] if not is_missing(cell)]
    if len(cells) < _LEAST_TIMES or (share == 1 and not is_value(row.cells[lead])):
        return False
    in_order = 1 + abs(np.sign(_steps(cells)).sum())
    return bool(max(sum(map(is_moment, cells)), in_order) >= share * len(cells))


def _is_even(cells: list[str]) -> bool:
    """Whether the numbers step evenly, apart from a few gaps after the first step."""
    steps = _steps(cells)
    is_usual = np.abs(steps / np.median(steps) - 1) < 0.2
    return bool(is_usual[0] and is_usual.mean() > 0.9)


def _turned(text: str, body: Body, first: Row, time: Row) -> str:
    """Transpose the table. Short rows above the times stay, since they may hold settings."""
    lead, turned = body.valued[0], io.StringIO()
    delimiter = body.delimiter if body.delimiter in ",;" else "\t"
    writer = csv.writer(turned, delimiter=delimiter, lineterminator="\n")
    heads: list[str] = []
    series: list[NDArray[Any]] = []
    for line, cells in body.filled_rows(lines_of(text)):
        if line < first.line and not body.is_named_by(cells):
            writer.writerow(cells)
        elif line == time.line:
            heads.insert(0, next(filter(is_about_time, cells[:lead]), "time"))
            series.insert(0, np.array(cells[lead:], "T"))
        elif line >= first.line and sum(map(is_value, cells[lead:])) > 1:
            heads.append(" ".join(filter(None, cells[:lead])) or str(len(heads)))
            series.append(np.array(cells[lead:], "T"))
    writer.writerow(heads)
    writer.writerows(zip_longest(*series))
    return turned.getvalue()
