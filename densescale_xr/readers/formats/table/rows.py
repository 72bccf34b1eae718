"""Lines as rows of cells, what a row of data looks like, and those rows split into columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.readers.formats.table.cells import block_of, is_missing, is_value

SPACES, NO_DELIMITER = " ", "\0"
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```|sep=.$|$)")
_LINE = re.compile(r".*\n|.+")
# Units in brackets belong to the name before them.
_WORD = re.compile(r'"[^"]*"|[(\[]\S*[)\]](?!\S)|\S+(?: [(\[][^)\]]*[)\]])?')
_HOLDS_NUMBER = re.compile(r"(?!ch|signal|sensor|trace)(.*\s)?[-+<>~(]?\d", re.I)
PIECE = 2**18  # characters
FOOTER_ROWS = 8
_CELLS_A_BATCH = 2**16
_ODD_QUOTES = re.compile(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"')

Piece = tuple[NDArray[np.int32], list[str]]  # the line of each row, and a block for each column


class Row(NamedTuple):
    line: int
    cells: list[str]


def lines_of(text: str, start: int = 0, stop: int | None = None) -> Iterator[str]:
    """Without the copy that StringIO makes, at four bytes a character."""
    return (line[0] for line in _LINE.finditer(text, start, len(text) if stop is None else stop))


def rows_of(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Every row. A comment or a blank line has no cells."""
    kept = ("\n" if COMMENT.match(line) else line for line in lines)
    if delimiter == SPACES:
        for number, line in enumerate(kept, first):
            yield Row(number, [cell.strip('"') for cell in _WORD.findall(line)])
        return
    separator = "\x1f" if delimiter == NO_DELIMITER else delimiter
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield Row(first - 1 + reader.line_num, list(map(str.strip, cells)))


def cells_of(line: str, delimiter: str) -> list[str]:
    return next(rows_of([line], delimiter), Row(0, [])).cells


def gives_widths(cells: list[str]) -> bool:
    """Whether this row underlines the names, or gives widths and types as RDB does: 5s 14n."""
    widths = [cell for cell in cells if re.fullmatch(r"\d+[sndSND]|[-=_]{3,}", cell)]
    are_seconds = all(cell[-1] in "sS" for cell in widths)
    return len(widths) > max(1, sum(map(bool, cells)) * 2 / 3) and not are_seconds


class Body:
    """What a row of data looks like."""

    def __init__(self, sample: list[str], delimiter: str) -> None:
        self.delimiter = delimiter
        rows = [cells_of(line, delimiter) for line in sample]
        rows = [cells for cells in rows if any(map(is_value, cells))]
        widths = Counter(map(len, rows)).most_common(1)
        self.width = widths[0][0] if widths else 0
        self.starts_empty = 2 * sum(not cells[0] for cells in rows) > len(rows)
        self.valued = []  # the columns that mostly hold numbers or dates
        for i in range(self.width):
            filled = [cells[i] for cells in rows if i < len(cells) and not is_missing(cells[i])]
            if 2 * sum(map(is_value, filled)) > len(filled):
                self.valued.append(i)

    def filled_rows(self, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        # A quoted empty cell is how a table of one column marks a missing sample.
        rows = rows_of(lines, self.delimiter, first)
        return (row for row in rows if any(row.cells) or (self.width == 1 and row.cells))

    def is_named_by(self, cells: list[str]) -> bool:
        """Whether a row could be the names: it reaches the last column of values, and has words."""
        last = self.valued[-1]
        return len(cells) > last and bool(cells[last]) and not all(map(is_value, cells))

    def values_in(self, row: Row) -> int | None:
        """How many values `row` has, or None if it has words where values belong."""
        cells = [row.cells[i] for i in self.valued if i < len(row.cells)]
        filled = [cell for cell in cells if not is_missing(cell)]
        return len(filled) if all(map(is_value, filled)) else None

    def starts_at(self, above: list[Row], row: Row, ahead: list[Row]) -> bool:
        """Whether `row` is the first of the data. A bad cell in it is reported later."""
        if above and not "".join(row.cells).strip("-") and any(row.cells):
            return False  # a rule, or a row of units for columns that have none
        if row.cells == ["", *map(str, range(self.width - 1))] and self.width > 1:
            return False  # the header that pandas writes for unnamed columns
        is_count = self.width > 3 and row.cells == [*map(str, range(self.width))]
        if is_count and not above and ahead and "." in "".join(ahead[0].cells):
            return False  # and the same without an index
        if (above and gives_widths(row.cells)) or self._is_setting(row, ahead):
            return False
        count = self.values_in(row)
        if count is None:
            if len(row.cells) != self.width:
                return False
            cells = [row.cells[i] for i in self.valued]
            is_under_header = any(
                last.line == row.line - 1 and self.is_named_by(last.cells) for last in above[-1:]
            )
            # A header further down shows that this row is only a setting.
            worded = [row, *takewhile(lambda later: self.values_in(later) is None, ahead)]
            is_numeric = all(
                _HOLDS_NUMBER.match(cell)
                for each in worded
                for i, cell in enumerate(each.cells)
                if i in self.valued
            )
            return (len(cells) > 1 and is_value(cells[0])) or (is_under_header and is_numeric)
        is_title = count == 0 and not all(map(is_missing, row.cells))
        if is_title and not any(self.is_named_by(last.cells) for last in above):
            return False
        goes_on = not ahead or self.values_in(ahead[0]) is not None
        return goes_on or 2 * count > len(self.valued)

    def _is_setting(self, row: Row, ahead: list[Row]) -> bool:
        """Whether `row` has a label where data has none, as have the rows down to a header."""
        for labelled in (row, *ahead):
            if not self.starts_empty or not labelled.cells[0] or is_value(labelled.cells[0]):
                break
            if self.values_in(labelled) is None:
                return True
        return False


def pieces_of(text: str, line: int, body: Body, width: int, where: str) -> Iterator[Piece]:
    """The rows from `line` on. pandas splits those pieces in which every line is a row."""
    start = sum(map(len, islice(lines_of(text), line - 1)))
    can_be_cut = '"' not in text or not _ODD_QUOTES.search(text, start)  # no cell spans lines
    while start < len(text):
        stop = text.find("\n", start + PIECE) + 1 if can_be_cut else 0
        is_last = not 0 < stop < len(text) - PIECE
        stop = len(text) if is_last else stop
        blocks = None if is_last else _plain_blocks(text[start:stop], body.delimiter, width)
        count = text.count("\n", start, stop)
        if blocks:
            yield np.arange(line, line + count, dtype=np.int32), blocks
        else:
            rows = body.filled_rows(lines_of(text, start, stop), line)
            yield from _batches(_without_footer(rows, body) if is_last else rows, width, where)
        start, line = stop, line + count


def _plain_blocks(piece: str, delimiter: str, width: int) -> list[str] | None:
    """Split a piece with pandas; None if it has comments, uneven rows or words with spaces."""
    if re.search(r'\n[\s,;|"]*?(\n|#(?!N/A)|%|//|```|sep=)', "\n" + piece):
        return None
    if delimiter == SPACES and (not piece.isascii() or re.search(r"""["(\[]""", piece)):
        return None
    separator = {SPACES: r"\s+", NO_DELIMITER: "\x1f"}.get(delimiter, delimiter)
    verbatim = {"dtype": object, "na_filter": False, "skipinitialspace": True, "low_memory": False}
    try:
        cells = pd.read_csv(io.StringIO(piece), sep=separator, header=None, **verbatim).to_numpy()
    except pd.errors.ParserError:
        return None
    if len(cells) != piece.count("\n") or cells.shape[1] < width or cells[:, width:].any():
        return None
    return ["\n".join(map(str.strip, column)) for column in cells.T[:width].tolist()]


def _batches(rows: Iterator[Row], width: int, where: str) -> Iterator[Piece]:
    while batch := list(islice(rows, _CELLS_A_BATCH // width + 1)):
        for line, cells in batch:
            if any(cells[width:]):
                raise InputError(
                    f"line {line} of {where} has {len(cells)} cells where {width} are "
                    "expected; mend it, or put quotes around cells that hold the delimiter"
                )
            cells[width:] = [""] * (width - len(cells))
        columns = zip(*(row.cells for row in batch), strict=True)
        yield np.array([row.line for row in batch], np.int32), list(map(block_of, columns))


def _without_footer(rows: Iterator[Row], body: Body) -> Iterator[Row]:
    """The rows but for a few at the end that start with words, such as totals."""
    held: list[Row] = []
    for row in rows:
        first = row.cells[body.valued[0]] if body.valued[0] < len(row.cells) else "words"
        is_words = first[:1].isalpha() and not (is_value(first) or is_missing(first))
        held.append(row)
        if not is_words or len(held) > FOOTER_ROWS:
            yield from held
            held.clear()
