"""The names and units of the columns, from the rows and comments above the data."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import NamedTuple

from densescale_xr.readers.formats.table.cells import is_value
from densescale_xr.readers.formats.table.rows import SPACES, Body, Row, cells_of, gives_widths
from densescale_xr.readers.formats.table.words import (
    bare_units,
    is_about_time,
    is_unit,
    name_and_units,
    names_time,
)
from densescale_xr.units import seconds_in

_MOST_ROWS = 5
_STATISTIC = re.compile(r"|smp|avg|max|min|tot|std|wvc|tm[xn]|smm|med|mean|sum|inst", re.I)
_TYPE = re.compile(r"(u?int|float)\d*|double|real|integer|string|str|datetime(64)?|ieee4|fp2", re.I)
_NUMBERED = re.compile(r"col(?:umn|\.)?\s*(\d+)\s*[:=]\s*(.+)", re.I)
_INTRODUCTION = re.compile(r"^(columns?|fields|names|variables|format|units)\s*[:=]\s*", re.I)


class Heading(NamedTuple):
    name: str = ""
    units: str = ""
    is_declared_numeric: bool = False


def find_header(
    above: list[Row], comments: dict[int, str], delimiter: str, body: Body
) -> list[Heading] | None:
    """`comments` are by line, and without their marks."""
    if any(body.is_named_by(row.cells) for row in above):
        below = [cells_of(text, delimiter) for n, text in comments.items() if n > above[-1].line]
        units = [cells for cells in below[:1] if _are_plainly_units(cells, body)]
        return _headings([row.cells for row in above] + units, body)
    if body.width == 1:
        return None
    # NumPy and many instruments write the header as a comment.
    texts = [text for text in comments.values() if text.strip("-=#*_ ")]
    split = [_comment_cells(_INTRODUCTION.sub("", text), delimiter, body.width) for text in texts]
    rows = list(takewhile(bool, reversed(split[-_MOST_ROWS:])))[::-1]
    # Remarks may follow a header, which then counts only if it surely is one.
    rows = rows or [cells for cells in split if cells and _is_time_with_units(cells[0])][-1:]
    numbered = {int(m[1]): m[2] for text in texts if (m := _NUMBERED.fullmatch(text.strip()))}
    if len(numbered) == body.width:
        rows = [[numbered[number] for number in sorted(numbered)]]
    return _headings(rows, body, is_comment=True)


def _is_time_with_units(heading: str) -> bool:
    return seconds_in(name_and_units(heading)[1]) is not None


def _comment_cells(text: str, delimiter: str, width: int) -> list[str]:
    """A comment as one cell a column. People write these more loosely than they do rows."""
    words = cells_of(text, SPACES)
    for cells in (
        cells_of(text, delimiter),
        re.split(r"\s*[,;|]\s+|\s*\t\s*|\s{2,}", text.strip()),
        cells_of(text, ","),
        re.split(r"(?<=[)\]])\s+", text.strip()),
    ):
        if len(cells) == width:
            return cells
    if len(words) >= width and names_time(words[0]):
        if len(words) == width:
            return words
        if _is_time_with_units(words[0]):
            others = [" ".join(words[1:])] if width == 2 else map(str, range(2, width + 1))
            return [words[0], *others]
    return []


def _headings(rows: list[list[str]], body: Body, is_comment: bool = False) -> list[Heading] | None:
    units: list[str] = []
    widths: list[str] = []
    rows = list(rows)
    while len(rows) > 1 and any(map(body.is_named_by, rows[-_MOST_ROWS:-1])):
        if gives_widths(rows[-1]):
            widths = rows.pop()
        elif _tells_processing(rows[-1]):
            rows.pop()
        elif not units and body.is_named_by(rows[-2]) and _are_units(rows[-1], body, is_comment):
            are_names = _told_apart(rows[-2], rows[-1], "{word}", body) != rows[-2]
            if are_names and not rows[-1][0] and not _are_plainly_units(rows[-1], body):
                break
            units = rows.pop()
        else:
            break
    named = [i for i, cells in enumerate(rows) if body.is_named_by(cells)]
    if not named:
        return None
    top = named[-1] if is_comment else _row_naming_time(rows, named[-1], body)
    if not units:
        units = next((row for row in rows[top + 1 : named[-1] + 1] if any(map(is_unit, row))), [])
    names = rows[top] + [""] * (body.width - len(rows[top]))
    has_units_row = bool(units)
    for cells in rows[top + 1 :]:
        names = _told_apart(names, cells, "{name} {word}", body)
    for cells in rows[:top][:-_MOST_ROWS:-1]:
        names = _told_apart(names, cells, "{word} {name}", body)
    units, widths = (cells + [""] * len(names) for cells in (units, widths))
    headings = []
    for name, unit, width in zip(names, map(bare_units, units), widths, strict=False):
        is_element = has_units_row and re.search(r"\(\d+\)$", name)  # of an array, as in T(1)
        labels = (name, unit) if unit or is_element else name_and_units(name)
        headings.append(Heading(*labels, width.lower().endswith("n")))
    return headings


def _told_apart(names: list[str], cells: list[str], pattern: str, body: Body) -> list[str]:
    """Names that repeat, joined with the words of another row of the header.

    A word that stands over several columns is written in the first of them.
    """
    words = cells + [""] * len(names)
    for i in range(1, len(words)):
        words[i] = words[i] or words[i - 1]
    signals = [i for i in body.valued if names[i] and not is_about_time(names[i])]
    if len(cells) < body.width - 1 or any(map(is_value, cells[1:])):
        return names
    if len({(words[i], names[i]) for i in signals}) == len({names[i] for i in signals}):
        return names
    return [
        pattern.format(name=name, word=words[i]).strip() if i in signals else name
        for i, name in enumerate(names)
    ]


def _row_naming_time(rows: list[list[str]], last: int, body: Body) -> int:
    """Of several rows of words, the names are in the one that calls a column time."""
    for number in range(last, max(last - _MOST_ROWS, -1), -1):
        cells = rows[number]
        if not body.is_named_by(cells) or any(map(is_value, cells)):
            break
        if any(names_time(cell) and cell != "T" for cell in cells):
            return number
    return last


def _tells_processing(cells: list[str]) -> bool:
    """Whether a row says how each column was sampled, or of what type it is."""
    if all(_TYPE.fullmatch(cell) for cell in cells):
        return True
    return not cells[0] and all(_STATISTIC.fullmatch(cell) for cell in cells)


def _are_units(cells: list[str], body: Body, is_comment: bool) -> bool:
    """Whether a row under the names gives their units."""
    if all(re.fullmatch(r"-?|[(\[（].*[)\]）]", cell) for cell in cells):
        return True
    if seconds_in(cells[0]) is not None or cells[0].lower() in ("", "-", "yr", "years"):
        return not is_comment or _are_plainly_units(cells, body)
    return _are_plainly_units(cells, body)


def _are_plainly_units(cells: list[str], body: Body) -> bool:
    if len(cells) <= body.valued[-1]:
        return False
    filled = [cells[i] for i in body.valued if cells[i].strip("-")]
    # Single letters, as in A, B, C, are as likely to be names.
    return 2 * sum(map(is_unit, filled)) > len(filled) and not all(
        re.fullmatch("[A-Z]", cell) for cell in filled
    )
