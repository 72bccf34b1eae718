"""The columns of a table, and their cells as numbers with either decimal mark, dates or text."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.readers.axes.timing import Stamps
from densescale_xr.readers.formats.table.words import key_of
from densescale_xr.readers.request import written

DECIMAL_HINT = "pass decimal=',' or decimal='.' (--decimal)"

_SAMPLED = 500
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
    """A column of text, kept in blocks with one cell a line: a string each would take 50 bytes.

    A format that has types gives its numbers and dates as `typed` instead.
    """

    name: str
    units: str
    blocks: list[str]
    lines: NDArray[np.int32]
    where: str
    typed: NDArray[Any] | None = None

    def __iter__(self) -> Iterator[str]:
        if self.typed is not None:
            return map(written, self.typed)
        return chain.from_iterable(block.split("\n") for block in self.blocks)

    @property
    def first(self) -> str:
        return next(iter(self)) if self.typed is not None else self.blocks[0].partition("\n")[0]

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name

    def parts(self) -> Iterator[Column]:
        """A column for each block."""
        start = 0
        for block in self.blocks:
            stop = start + block.count("\n") + 1
            yield replace(self, blocks=[block], lines=self.lines[start:stop])
            start = stop

    def complain(self, row: int, problem: str) -> InputError:
        cell = next(islice(self, row, None))
        return InputError(f"line {self.lines[row]} of {self.where}: {cell!r} {problem}")

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from all over the column."""
        apart = len(self.lines) // _SAMPLED + 1
        if self.typed is not None:
            spread: Iterable[str] = map(written, self.typed[::apart])
        else:
            spread = islice(self, 0, None, apart)
        filled = [cell for cell in spread if not is_missing(cell)]
        return filled or list(islice((c for c in self if c and not is_missing(c)), _SAMPLED))

    def labels(self) -> pd.Categorical:
        numbers: dict[str, int] = {}
        codes = np.fromiter((numbers.setdefault(cell, len(numbers)) for cell in self), np.int32)
        return pd.Categorical.from_codes(codes, pd.Index(numbers, object))

    def with_marks(self) -> Iterator[tuple[int, str]]:
        """The cells that have a point or a comma, by row."""
        if any("." in block or "," in block for block in self.blocks):
            yield from ((row, cell) for row, cell in enumerate(self) if "." in cell or "," in cell)

    def proven_decimal(self) -> str | None:
        """The decimal mark of the first cell that can be read in only one way."""
        for _, cell in self.with_marks():
            marks = [mark for mark, spelling in _SPELLED_WITH.items() if spelling.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
        return None

    def numbers(self, decimal: str) -> NDArray[np.float64]:
        if self.typed is not None:
            values = self.typed.astype(np.float64)
        else:
            values = np.concatenate([part._numbers(decimal) for part in self.parts()])
        values[np.isinf(values)] = np.nan
        return values

    def _numbers(self, decimal: str) -> NDArray[np.float64]:
        block, other = self.blocks[0], "," if decimal == "." else "."
        if other not in block and "_" not in block:
            with suppress(ValueError):  # the quick way, without grouped digits or words
                return np.array([float(c or "nan") for c in block.replace(",", ".").split("\n")])
        plain = str.maketrans(
            {decimal: ".", "−": "-", **dict.fromkeys(f"{other}'’ \u00a0\u202f", None)}
        )
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self):
            if _SPELLED_WITH[decimal].fullmatch(cell):
                values[row] = float(cell.translate(plain))
            elif is_missing(cell):
                values[row] = np.nan
            elif is_number(cell):
                raise self.complain(row, f"does not have {decimal!r} as its decimal mark; mend it")
            else:
                raise self.complain(row, "is not a number; mend it, or empty it if it is missing")
        return values


def block_of(cells: Collection[str]) -> str:
    block = "\n".join(cells)
    is_one_a_line = block.count("\n") == len(cells) - 1
    return block if is_one_a_line else "\n".join(cell.replace("\n", " ") for cell in cells)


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
        among_whole = any(re.search(r"(?m)^-?[1-9]\d\d?\d?$", block) for block in column.blocks)
        doubtful = ".," if delimiter == ";" or among_whole else ","
        for row, cell in column.with_marks():
            if any(sign in cell for sign in doubtful) and is_number(cell):
                raise column.complain(row, f"may have decimals or thousands; {DECIMAL_HINT}")
    return [mark or common or "." for mark in proven]


@dataclass
class Parsed:
    """The columns of a table by position: numbers, dates or times of day, and text."""

    columns: list[Column]
    numbers: dict[int, NDArray[np.float64]]
    moments: list[int]
    words: dict[int, pd.Categorical]

    def key(self, position: int) -> str:
        return key_of(self.columns[position].name)


def rises(values: NDArray[np.float64], share: float = 0.9) -> bool:
    """Whether `values` go one way as times do, if only with a few faults."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) >= share)


def stamps_of(values: NDArray[Any], units: str | None, column: Column) -> Stamps:
    lines = column.lines  # so that the cells can be freed
    return Stamps(values, units, lambda row: f"line {lines[row]}")
