"""The shape of a table: its delimiter, its header, and the rows that hold data."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from densescale_xr.errors import InputError
from densescale_xr.readers.formats.table.cells import DECIMAL_HINT, Column, is_missing, is_value
from densescale_xr.readers.formats.table.header import Heading, find_header
from densescale_xr.readers.formats.table.rows import (
    COMMENT,
    NO_DELIMITER,
    SPACES,
    Body,
    Row,
    cells_of,
    rows_of,
)
from densescale_xr.readers.formats.table.settings import Settings, take_settings_beside

_SAMPLED_ROWS, _FOOTER_ROWS, _ROWS_AHEAD = 400, 8, 40


@dataclass
class Table:
    columns: list[Column]
    delimiter: str
    has_header: bool
    blank_line: int | None  # the first one between rows of data
    settings: Settings
    has_types: bool  # whether the header declares which columns are numbers


def _sample_lines(text: str) -> list[str]:
    """Lines from the second half of the text, where titles and settings have ended."""
    middle = text.rfind("\n", 0, len(text) // 2) + 1
    lines = (line for line in io.StringIO(text[middle : middle + 2**22]) if line.strip())
    sample = [line for line in islice(lines, _SAMPLED_ROWS) if not COMMENT.match(line)]
    return sample if len(sample) > 2 * _FOOTER_ROWS else text[-(2**22) :].split("\n")


def _find_delimiter(sample: list[str]) -> str:
    """The first candidate that splits most lines into cells, with a number among them."""
    with_digits = [line for line in sample if re.search(r"\d", line)]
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


def split_table(text: str, decimal: str | None, where: str) -> Table:
    sample = _sample_lines(text)
    delimiter = _find_delimiter(sample)
    table = _split(text, sample, delimiter, where)
    if delimiter == "," and _is_one_column(text, table, decimal):
        return _split(text, sample, NO_DELIMITER, where)
    return table


def _is_one_column(text: str, table: Table, decimal: str | None) -> bool:
    """Whether the commas in rows such as 12,5 are decimal marks."""
    if len(table.columns) != 2 or table.has_header or decimal == ".":
        return False
    first, second = table.columns
    pairs = zip(first.cells, second.cells, strict=True)
    if not all(re.fullmatch(r"-?\d+,\d*([eE].+)?", f"{a},{b}") or not a + b for a, b in pairs):
        return False
    counts = [int(cell) for cell in first.cells if cell]
    if decimal == "," or not all(a < b for a, b in pairwise(counts)):
        above = text.split("\n", first.lines[0] - 1)[: first.lines[0] - 1]
        if decimal == "," or any(line.strip() and not COMMENT.match(line) for line in above):
            return True
        cell = f"{first.cells[0]},{second.cells[0]}"
        raise InputError(
            f"line {first.lines[0]} of {first.where}: {cell!r} may be one number or two; "
            + DECIMAL_HINT
        )
    return False


def _split(text: str, sample: list[str], delimiter: str, where: str) -> Table:
    body = Body(sample, delimiter)
    if not body.valued:
        raise InputError(f"{where} has no column of numbers; pass a table of samples")
    rows = rows_of(io.StringIO(text), delimiter)
    # A quoted empty cell is how a table of one column marks a missing sample.
    filled = (row for row in rows if any(row.cells) or (body.width == 1 and row.cells))
    above: list[Row] = []
    ahead = list(islice(filled, _ROWS_AHEAD))
    row = ahead.pop(0)
    while ahead and not body.starts_at(above, row, ahead):
        above.append(row)
        ahead.extend(islice(filled, 1))
        row = ahead.pop(0)
    top = enumerate(islice(io.StringIO(text), row.line - 1), 1)
    comments = {n: line.strip("\n").lstrip("#%/ \t") for n, line in top if _is_remark(line)}
    header = find_header(above, comments, delimiter, body)
    if header is None and above and delimiter == "," and 1 < len(above[-1].cells) < body.width:
        raise InputError(
            f"line {row.line} of {where} has {body.width} cells under {len(above[-1].cells)} "
            "names; if it has decimal commas, save it with semicolons between the cells"
        )
    names = header or [Heading()] * body.width
    lines: list[int] = []
    everything: list[str] = []
    width = len(names)
    for line, cells in _without_footer(chain([row], ahead, filled), body):
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"line {line} of {where} has {len(cells)} cells where {width} are "
                    "expected; mend it, or put quotes around cells that hold the delimiter"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        everything += cells
    columns = [_column(name, everything[i::width], lines, where) for i, name in enumerate(names)]
    if not lines:
        raise InputError(f"{where} has no rows of numbers; pass a table of samples")
    blank = next((a + 1 for a, b in pairwise(lines) if b > a + 1), None)
    noted = [row.cells for row in above] + [cells_of(c, delimiter) for c in comments.values()]
    settings = Settings([*take_settings_beside(columns), *noted], delimiter, body)
    has_types = any(name.is_declared_numeric for name in names)
    return Table(columns, delimiter, header is not None, blank, settings, has_types)


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//"))


def _column(heading: Heading, cells: list[str], lines: list[int], where: str) -> Column:
    if heading.is_declared_numeric:
        # Gauges say why they have no reading: "Ice", "Eqp".
        cells = ["" if cell.isalpha() else cell for cell in cells]
    return Column(heading.name, heading.units, cells, lines, where)


def _without_footer(rows: Iterator[Row], body: Body) -> Iterator[Row]:
    """The rows but for a few at the end that start with words, such as totals."""
    held: list[Row] = []
    for row in rows:
        first = row.cells[body.valued[0]] if body.valued[0] < len(row.cells) else "words"
        is_words = first[:1].isalpha() and not (is_value(first) or is_missing(first))
        held.append(row)
        if not is_words or len(held) > _FOOTER_ROWS:
            yield from held
            held.clear()
