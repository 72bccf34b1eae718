"""The shape of a table: its delimiter, its header, and the rows that hold data."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np

from densescale_xr.errors import InputError
from densescale_xr.readers.formats.table.cells import DECIMAL_HINT, Column, is_value
from densescale_xr.readers.formats.table.header import Heading, find_header
from densescale_xr.readers.formats.table.rows import (
    COMMENT,
    FOOTER_ROWS,
    NO_DELIMITER,
    SPACES,
    Body,
    Row,
    cells_of,
    lines_of,
    pieces_of,
)
from densescale_xr.readers.formats.table.settings import entries_in, take_settings_beside
from densescale_xr.readers.formats.table.turned import turned_text
from densescale_xr.readers.request import Request

_SAMPLED_ROWS, _ROWS_AHEAD = 400, 40
_SAMPLED_TEXT, _SAMPLED_LINE = 2**22, 2**14  # characters


@dataclass
class Table:
    columns: list[Column]
    has_header: bool
    delimiter: str = NO_DELIMITER
    blank_line: int | None = None  # the first one between rows of data
    entries: list[list[str]] = field(default_factory=list)  # each setting's key and values
    has_types: bool = False  # whether the header declares which columns are numbers
    is_turned: bool = False  # whether the file has time along a row


def _sample_lines(text: str) -> list[str]:
    """Lines from the second half of the text, where titles and settings have ended."""
    middle = text.rfind("\n", 0, len(text) // 2) + 1
    lines = (line for line in lines_of(text, middle, middle + _SAMPLED_TEXT) if line.strip())
    sample = [line for line in islice(lines, _SAMPLED_ROWS) if not COMMENT.match(line)]
    if len(sample) > 2 * FOOTER_ROWS:
        return sample
    return text[text.rfind("\n", 0, -_SAMPLED_TEXT) + 1 :].split("\n")


def _find_delimiter(sample: list[str]) -> str:
    """The first candidate that splits most lines into cells, with a number among them."""
    with_digits = [line[:_SAMPLED_LINE] for line in sample if re.search(r"\d", line)]
    splits = {}
    for delimiter in ("\t", ";", "|", SPACES, ","):
        rows = [cells_of(line, delimiter) for line in with_digits]
        rows = [cells for cells in rows if len(cells) > 1 and any(map(is_value, cells))]
        if delimiter == SPACES and any("," in line for line in with_digits):
            # "0,5 1,5" has decimal commas; "1, 2" and "2024-01-01 12:00,5" have comma delimiters.
            rows = [r for r in rows if all(re.fullmatch(r"-?\d+(,\d+)?([eE].*)?", c) for c in r)]
        splits[delimiter] = len(rows)
    best = max(splits.values())
    if best <= len(with_digits) / 4:
        return NO_DELIMITER
    return next(delimiter for delimiter, count in splits.items() if count >= 0.6 * best)


def split_table(text: str, request: Request, where: str, delimiter: str | None = None) -> Table:
    sample = _sample_lines(text)
    body = Body(sample, delimiter or _find_delimiter(sample))
    if turned := turned_text(text, body, request, where):
        body = Body(_sample_lines(turned), body.delimiter if body.delimiter in ",;" else "\t")
        return replace(_split(turned, body, f"{where} (turned on its side)"), is_turned=True)
    table = _split(text, body, where)
    if body.delimiter == "," and _is_one_column(text, table, request.decimal):
        return _split(text, Body(sample, NO_DELIMITER), where)
    return table


def _is_one_column(text: str, table: Table, decimal: str | None) -> bool:
    """Whether the commas in rows such as 12,5 are decimal marks."""
    if len(table.columns) != 2 or table.has_header or decimal == ".":
        return False
    first, second = table.columns
    pairs = zip(first, second, strict=True)
    if not all(re.fullmatch(r"-?\d+,\d*([eE].+)?", f"{a},{b}") or not a + b for a, b in pairs):
        return False
    if decimal == ",":
        return True
    if all(a < b for a, b in pairwise(int(cell) for cell in first if cell)):
        return False  # the first numbers rise, as times do
    above = islice(lines_of(text), first.lines[0] - 1)
    if any(line.strip() and not COMMENT.match(line) for line in above):
        return True  # under a single name
    cell, line = f"{first.first},{second.first}", f"line {first.lines[0]} of {first.where}"
    raise InputError(f"{line}: {cell!r} may be one number or two; {DECIMAL_HINT}")


def _split(text: str, body: Body, where: str) -> Table:
    if not body.valued:
        raise InputError(f"{where} has no column of numbers; pass a table of samples")
    filled, delimiter = body.filled_rows(lines_of(text)), body.delimiter
    above: list[Row] = []
    ahead = list(islice(filled, _ROWS_AHEAD))
    row = ahead.pop(0)
    while ahead and not body.starts_at(above, row, ahead):
        above.append(row)
        ahead.extend(islice(filled, 1))
        row = ahead.pop(0)
    # A row's number is that of its last line, and a quoted cell may have several.
    start = row.line - sum(cell.count("\n") for cell in row.cells)
    top = enumerate(islice(lines_of(text), start - 1), 1)
    remarks = ((n, line) for n, line in top if line.lstrip().startswith(("#", "%", "//")))
    comments = {n: line.strip("\n").lstrip("#%/ \t") for n, line in remarks}
    header = find_header(above, comments, delimiter, body)
    if header is None and above and delimiter == "," and 1 < len(above[-1].cells) < body.width:
        raise InputError(
            f"line {row.line} of {where} has {body.width} cells under {len(above[-1].cells)} "
            "names; if it has decimal commas, save it with semicolons between the cells, "
            "and if those are no names, pass skip= (--skip)"
        )
    names = header or [Heading()] * body.width
    pieces = list(pieces_of(text, start, body, len(names), where))
    if not pieces:
        raise InputError(f"{where} has no rows of numbers; pass a table of samples")
    lines = np.concatenate([lines for lines, _ in pieces])
    columns = []
    for position, (name, units, is_declared_numeric) in enumerate(names):
        blocks = [own[position] for _, own in pieces]
        if is_declared_numeric:  # gauges say why they have no reading: "Ice", "Eqp"
            blocks = [re.sub(r"(?m)^[^\W\d_]+$", "", block) for block in blocks]
        columns.append(Column(name, units, blocks, lines, where))
    blank = next(iter(lines[:-1][np.diff(lines) > 1] + 1), None)
    noted = [row.cells for row in above] + [cells_of(c, delimiter) for c in comments.values()]
    entries = list(entries_in([*take_settings_beside(columns), *noted], body))
    has_types = any(name.is_declared_numeric for name in names)
    return Table(columns, header is not None, delimiter, blank, entries, has_types)
