"""Cells as numbers, with either decimal mark."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError

DECIMAL_HINT = "pass decimal=',' or decimal='.' (--decimal)"

_MISSING = re.compile(
    r"|[-–—.?]+|[-+]?(nan|inf|infinity|∞)|n/?a|n\.a\.|<na>|nat|null|none|missing|#[\w/]+[!?]?"
    r"|\*+|(?-i:MM)",
    re.I,
)
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d+(?P<mark>[-/.])\d+(?P=mark)\d+|\d{4}-\d\d|\d\d?/\d{4}"
    rf"|(\d+[-/ .]+)?{_MONTH}[-/ ]+\d+(,?[-/ ]\d+)?"
)
_CLOCK = r"\d+:\d\d(:\d\d)?([.,]\d+)?( ?[ap]m)?( ?(z|utc|[-+]\d\d(:?\d\d)?))?"
_COMPACT = rf"[12]\d{{7}}([t _](\d{{4}}|\d{{6}}(\.\d+)?)z?|[t ]{_CLOCK})"
_MOMENT = re.compile(rf"({_DATE})((t|,? +){_CLOCK})?|{_CLOCK}|{_COMPACT}", re.I)


def _spelled_with(decimal: str) -> re.Pattern[str]:
    group = r"[,'’ \u00a0\u202f]" if decimal == "." else r"[.'’ \u00a0\u202f]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?")


_SPELLED_WITH = {mark: _spelled_with(mark) for mark in ".,"}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _SPELLED_WITH.values())


def is_moment(cell: str) -> bool:
    """Whether `cell` is a date or a time of day."""
    return bool(_MOMENT.fullmatch(cell)) and not is_number(cell)


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell))


@dataclass
class Column:
    name: str
    units: str
    cells: list[str]
    lines: list[int]
    where: str

    def complain(self, row: int, problem: str) -> InputError:
        return InputError(f"line {self.lines[row]} of {self.where}: {self.cells[row]!r} {problem}")

    def sample(self) -> list[str]:
        """Filled cells from all over the column."""
        spread = self.cells[:: len(self.cells) // 500 + 1]
        filled = [cell for cell in spread if not is_missing(cell)]
        return filled or [cell for cell in self.cells if not is_missing(cell)]

    def proven_decimal(self) -> str | None:
        """The decimal mark of the first cell that can be read in only one way."""
        for cell in self.cells:
            if "." in cell or "," in cell:
                marks = [
                    mark for mark, spelling in _SPELLED_WITH.items() if spelling.fullmatch(cell)
                ]
                if len(marks) == 1:
                    return marks[0]
        return None

    def numbers(self, decimal: str) -> NDArray[np.float64]:
        other = "," if decimal == "." else "."
        values = self._plain_numbers(decimal, other)
        if values is None:
            values = self._spelled_numbers(decimal, other)
        values[np.isinf(values)] = np.nan
        return values

    def _plain_numbers(self, decimal: str, other: str) -> NDArray[np.float64] | None:
        """The quick way, for a column without grouped digits or words."""
        joined = "\0".join(self.cells)
        if other in joined or "_" in joined:
            return None
        cells = self.cells if decimal == "." else joined.replace(",", ".").split("\0")
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None

    def _spelled_numbers(self, decimal: str, other: str) -> NDArray[np.float64]:
        plain = str.maketrans(
            {decimal: ".", "−": "-", **dict.fromkeys(f"{other}'’ \u00a0\u202f", None)}
        )
        values = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            if _SPELLED_WITH[decimal].fullmatch(cell):
                values[row] = float(cell.translate(plain))
            elif is_missing(cell):
                values[row] = np.nan
            elif is_number(cell):
                raise self.complain(row, f"does not have {decimal!r} as its decimal mark; mend it")
            else:
                raise self.complain(row, "is not a number; mend it, or empty it if it is missing")
        return values


def decimal_marks(columns: list[Column], delimiter: str, chosen: str | None) -> list[str]:
    """Each column's decimal mark: its own if it shows one, or else that of the others."""
    if chosen:
        return [chosen] * len(columns)
    proven = [column.proven_decimal() for column in columns]
    shown = set(proven) - {None}
    common = shown.pop() if len(shown) == 1 else None
    for column, mark in zip(columns, proven, strict=True):
        if mark or common:
            continue
        # Between semicolons, or among whole numbers such as 987, even a point may group thousands.
        among_whole = any(re.fullmatch(r"-?[1-9]\d\d?\d?", cell) for cell in column.cells)
        doubtful = ".," if delimiter == ";" or among_whole else ","
        for row, cell in enumerate(column.cells):
            if any(sign in cell for sign in doubtful) and is_number(cell):
                raise column.complain(row, f"may have decimals or thousands; {DECIMAL_HINT}")
    return [mark or common or "." for mark in proven]
