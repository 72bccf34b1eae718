"""The shape of a table: its delimiter, its header, and the rows that hold data."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import NamedTuple

from densescale_xr.errors import InputError
from densescale_xr.readers.axes.timing import seconds_in
from densescale_xr.readers.formats.table.cells import DECIMAL_HINT, Column, is_missing, is_value

_SPACES, _NO_DELIMITER = " ", "\0"
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|sep=.$|$)")
_UNITS = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|\s/\s(\S+))")
_HOLDS_NUMBER = re.compile(r"(?!ch|signal|sensor|trace)(.*\s)?[-+<>~(]?\d", re.I)
_SAMPLED_ROWS, _FOOTER_ROWS = 400, 8


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    columns: list[Column]
    delimiter: str
    has_header: bool
    blank_line: int | None  # the first one between rows of data


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Every row. A comment or a blank line has no cells."""
    kept = ("\n" if _COMMENT.match(line) else line for line in lines)
    if delimiter == _SPACES:
        # Units in brackets belong to the name before them.
        fields = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?')
        for number, line in enumerate(kept, 1):
            yield Row(number, [cell.strip('"') for cell in fields.findall(line)])
        return
    separator = "\x1f" if delimiter == _NO_DELIMITER else delimiter
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield Row(reader.line_num, list(map(str.strip, cells)))


def _sample_lines(text: str) -> list[str]:
    """Lines from the second half of the text, where titles and settings have ended."""
    middle = text.rfind("\n", 0, len(text) // 2) + 1
    lines = (line for line in io.StringIO(text[middle : middle + 2**22]) if line.strip())
    sample = [line for line in islice(lines, _SAMPLED_ROWS) if not _COMMENT.match(line)]
    return sample if len(sample) > 2 * _FOOTER_ROWS else text[-(2**22) :].split("\n")


def _find_delimiter(sample: list[str]) -> str:
    """The first candidate that splits most lines into cells, with a number among them."""
    with_digits = [line for line in sample if re.search(r"\d", line)]
    splits = {}
    for delimiter in ("\t", ";", "|", _SPACES, ","):
        rows = [row.cells for line in with_digits for row in _rows([line], delimiter)]
        rows = [cells for cells in rows if len(cells) > 1 and any(map(is_value, cells))]
        if delimiter == _SPACES and any("," in line for line in with_digits):
            # "0,5 1,5" has decimal commas; "1, 2" and "2024-01-01 12:00,5" have comma delimiters.
            rows = [r for r in rows if all(re.fullmatch(r"-?\d+(,\d+)?([eE].*)?", c) for c in r)]
        splits[delimiter] = len(rows)
    best = max(splits.values())
    if best <= len(with_digits) / 4:
        return _NO_DELIMITER
    return next(delimiter for delimiter, count in splits.items() if count >= 0.6 * best)


class _Body:
    """What a row of data looks like."""

    def __init__(self, sample: list[str], delimiter: str) -> None:
        rows = [row.cells for line in sample for row in _rows([line], delimiter)]
        rows = [cells for cells in rows if any(map(is_value, cells))]
        widths = Counter(map(len, rows)).most_common(1)
        self.width = widths[0][0] if widths else 0
        self.valued = []
        for i in range(self.width):
            filled = [cells[i] for cells in rows if i < len(cells) and not is_missing(cells[i])]
            if 2 * sum(map(is_value, filled)) > len(filled):
                self.valued.append(i)

    def is_named_by(self, cells: list[str]) -> bool:
        last = self.valued[-1]
        return len(cells) > last and bool(cells[last]) and not all(map(is_value, cells))

    def values_in(self, row: Row) -> int | None:
        """How many values `row` has, or None if it has words where values belong."""
        cells = [row.cells[i] for i in self.valued if i < len(row.cells)]
        filled = [cell for cell in cells if not is_missing(cell)]
        return len(filled) if all(map(is_value, filled)) else None

    def starts_at(self, above: list[Row], row: Row, following: Row | None) -> bool:
        """Whether `row` is the first of the data. One with a bad cell is, to be refused later."""
        if above and set(row.cells) <= {"", "-"} and any(row.cells):
            return False  # a row of units, for columns that have none
        if row.cells == ["", *map(str, range(self.width - 1))] and self.width > 1:
            return False  # the header that pandas writes for unnamed columns
        count = self.values_in(row)
        if count is None:
            if len(row.cells) != self.width:
                return False
            cells = [row.cells[i] for i in self.valued]
            is_under_header = any(
                last.line == row.line - 1 and self.is_named_by(last.cells) for last in above[-1:]
            )
            is_numeric = all(_HOLDS_NUMBER.match(cell) for cell in cells)
            return (len(cells) > 1 and is_value(cells[0])) or (is_under_header and is_numeric)
        goes_on = following is None or self.values_in(following) is not None
        return goes_on or 2 * count > len(self.valued)


def split_table(text: str, decimal: str | None, where: str) -> Table:
    sample = _sample_lines(text)
    delimiter = _find_delimiter(sample)
    table = _split(text, sample, delimiter, where)
    if delimiter == "," and _is_one_column(text, table, decimal):
        return _split(text, sample, _NO_DELIMITER, where)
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
        if decimal == "," or any(line.strip() and not _COMMENT.match(line) for line in above):
            return True
        cell = f"{first.cells[0]},{second.cells[0]}"
        raise InputError(
            f"line {first.lines[0]} of {first.where}: {cell!r} may be one number or two; "
            + DECIMAL_HINT
        )
    return False


def _split(text: str, sample: list[str], delimiter: str, where: str) -> Table:
    body = _Body(sample, delimiter)
    if not body.valued:
        raise InputError(f"{where} has no column of numbers; pass a table of samples")
    rows = _rows(io.StringIO(text), delimiter)
    # A quoted empty cell is how a table of one column marks a missing sample.
    filled = (row for row in rows if any(row.cells) or (body.width == 1 and row.cells))
    above: list[Row] = []
    row, following = next(filled), next(filled, None)
    while not body.starts_at(above, row, following) and following is not None:
        above.append(row)
        row, following = following, next(filled, None)
    header = _find_header(above, text, row.line, delimiter, body)
    if header is None and above and delimiter == "," and 1 < len(above[-1].cells) < body.width:
        raise InputError(
            f"line {row.line} of {where} has {body.width} cells under {len(above[-1].cells)} "
            "names; if it has decimal commas, save it with semicolons between the cells"
        )
    names = header or [("", "")] * body.width
    lines: list[int] = []
    everything: list[str] = []
    width = len(names)
    for line, cells in _without_footer(chain([row], filter(None, [following]), filled), body):
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"line {line} of {where} has {len(cells)} cells where {width} are "
                    "expected; mend it, or put quotes around cells that hold the delimiter"
                )
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        everything += cells
    columns = [Column(*name, everything[i::width], lines, where) for i, name in enumerate(names)]
    if not lines:
        raise InputError(f"{where} has no rows of numbers; pass a table of samples")
    blank = next((a + 1 for a, b in pairwise(lines) if b > a + 1), None)
    return Table(columns, delimiter, header is not None, blank)


def _without_footer(rows: Iterator[Row], body: _Body) -> Iterator[Row]:
    """The rows but for a few at the end that start with words, such as totals."""
    held: list[Row] = []
    for row in rows:
        first = row.cells[body.valued[0]] if body.valued[0] < len(row.cells) else "words"
        is_words = first[:1].isalpha() and not (is_value(first) or is_missing(first))
        held.append(row)
        if not is_words or len(held) > _FOOTER_ROWS:
            yield from held
            held.clear()


def _find_header(
    above: list[Row], text: str, data_line: int, delimiter: str, body: _Body
) -> list[tuple[str, str]] | None:
    """The name and units of each column."""
    candidates = [row.cells for row in above]
    if not any(map(body.is_named_by, candidates)) and body.width > 1:
        # NumPy and many instruments write the header as a comment.
        comments = islice(io.StringIO(text), data_line - 1)
        bare = [line.lstrip("#%/ \t") for line in comments if line.startswith(("#", "%", "//"))][
            -1:
        ]
        candidates = [r.cells for r in _rows(bare, delimiter) if len(r.cells) == body.width]
    units: list[str] = []
    if len(candidates) > 1 and body.is_named_by(candidates[-2]) and _are_units(candidates[-1]):
        units = [cell.strip("()[]-") for cell in candidates.pop()]
    names = next((cells for cells in reversed(candidates) if body.is_named_by(cells)), None)
    if names is None:
        return None
    names = names + [""] * (body.width - len(names))
    units += [""] * len(names)
    return [_name_and_units(name, unit) for name, unit in zip(names, units, strict=False)]


def _are_units(cells: list[str]) -> bool:
    bracketed = all(re.fullmatch(r"-?|[(\[].*[)\]]", cell) for cell in cells)
    return (
        bracketed
        or seconds_in(cells[0]) is not None
        or cells[0].lower() in ("", "-", "yr", "years")
    )


def _name_and_units(heading: str, units: str) -> tuple[str, str]:
    found = _UNITS.fullmatch(heading)
    if found is None or units:
        return heading, units
    return found[1], (found[2] or found[3] or "").strip()
