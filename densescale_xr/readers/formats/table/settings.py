"""What an instrument notes above or beside its samples: a start, a step or a rate, and units."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from densescale_xr.readers.formats.table.cells import Column, is_value
from densescale_xr.readers.formats.table.rows import SPACES, Body
from densescale_xr.readers.formats.table.words import bare_units, name_and_units
from densescale_xr.units import seconds_in

# Keys are compared in lower case, as letters and digits alone.
_SAMPLING = "(?:sampl(?:e|ing)|scan|log(?:ging)?|acquisition|recording|epoch|bin|measurement)"
_STEP = (
    rf"{_SAMPLING}(?:interval|period)|epoch(?:length)?|(?:[xt]|time|horizontal)?(?:inc|incr|increment)"
    r"|delta[xt]|dt|time(?:step|interval)|interval"
)
_RATE = rf"{_SAMPLING}(?:rate|freq|frequency)|fs|rate|samplespersec(?:ond)?"
_VAGUE = ("interval", "deltax", "epoch")  # without a unit, these need not be steps of time
_START = r"start(?:time|date)?|[xt](?:0|zero|org|origin|start)"
_TIME_UNITS = r"(?:horizontal|x|time)units?(?:label)?|xdimension"
_VALUE_UNITS = r"(?:vertical|y)units?(?:label)?"
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
_PER_SECOND = re.compile(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s(?:ec|econd)?|1?/s)")
_LOOSE_ENTRY = re.compile(r"([^,;\t]+?)(?:\s*[,;\t]\s*| +(?=[-+.\d]))(.+)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_MOST_ROWS_BESIDE = 40


def take_settings_beside(columns: list[Column]) -> list[list[str]]:
    """Empty the columns with keys, values and units in their first rows alone, and return these."""
    length = len(columns[0].lines)
    count, rows = min(_MOST_ROWS_BESIDE, length - 1), list[list[str]]()
    tops = [[] if any(islice(c, count, None)) else list(islice(c, count)) for c in columns]
    for position, (keys, values) in enumerate(pairwise(tops)):
        words = set(keys) - {""}
        if len(words) > 2 and not any(map(is_value, words)) and any(values):
            units = [top for top in tops[position + 2 :][:1] if top and not any(map(is_value, top))]
            rows += map(list, zip(keys, values, *units, strict=True))
            for column in columns[position : position + 2]:
                column.blocks = ["\n" * (length - 1)]
    return rows


def entries_in(rows: list[list[str]], body: Body) -> Iterator[list[str]]:
    """A key and what follows it, in each of the ways in which these are laid out."""
    for cells in rows:
        if len(cells) > 1:
            yield cells
        line = body.delimiter.join(cells).rstrip(body.delimiter)
        for part in re.split(r"[;\t|]|,(?!\d)", line):
            if found := re.fullmatch(r"\s*([^:=]+?)\s*[:=]\s*(.+?)\s*", part):
                yield list(found.groups())
        # The table's delimiter is not always that of its settings.
        is_unsplit = body.delimiter == SPACES or not any(cells[1:])
        if is_unsplit and (found := _LOOSE_ENTRY.fullmatch(line)):
            yield [found[1], *re.split(r"\s*(?:[;\t]|,(?!\d))\s*", found[2])]
    for upper, lower in pairwise(rows):
        # Headings to the right of the data, each with a single value under it.
        yield from map(list, list(zip(upper, lower, strict=False))[body.valued[-1] + 1 :])


class Settings:
    def __init__(self, entries: list[list[str]], time_unit: str | None) -> None:
        self._entries = []
        for heading, *values in entries:
            name, units = name_and_units(heading.rstrip(":= "))
            self._entries.append((re.sub(r"[\W_]", "", name.lower()), units, values))
        stated = next((bare_units(values[0]) for *_, values in self._under(_TIME_UNITS)), "")
        self.time_units = "s" if stated.lower() == "time" else stated
        self._is_unit_given = time_unit is not None
        self.step = self._step()  # with its units, which are seconds if they are known
        self.start = self._start()

    def _under(self, keys: str) -> Iterator[tuple[str, str, list[str]]]:
        return (entry for entry in self._entries if re.fullmatch(keys, entry[0]))

    def _quantities(self, keys: str) -> Iterator[tuple[str, float, str]]:
        for key, units, (value, *others) in self._under(keys):
            clock = re.fullmatch(r"(\d+):(\d\d):([\d.]+)", value)
            if clock and re.fullmatch(_STEP, key):
                yield key, 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]), "s"
            # In 1,000 the comma may group thousands.
            if (found := _QUANTITY.fullmatch(value)) and not re.match(r"[1-9]\d*,\d{3}\b", value):
                beside = [bare_units(cell) for cell in others[:1] if not is_value(cell)]
                yield key, float(found[1].replace(",", ".")), found[2] or units or "".join(beside)

    def _step(self) -> tuple[float, str | None] | None:
        for key, step, units in self._quantities(_STEP):
            units = units or self.time_units
            if step > 0 and (seconds := seconds_in(units)):
                return step * seconds, "s"
            # Oscilloscopes leave out the seconds, but a logger's 10 may as well be minutes.
            if step > 0 and not units and (self._is_unit_given or key not in _VAGUE):
                return step, "s" if step < 1 and not self._is_unit_given else None
        for key, rate, units in self._quantities(_RATE):
            found = _PER_SECOND.fullmatch(units)
            if rate > 0 and (found or (not units and key != "rate")):
                return 1 / (rate * _PREFIXES[found[1] if found else ""]), "s"
            if rate > 0 and key != "rate" and (seconds := seconds_in(units)):
                return rate * seconds, "s"  # loggers call their interval a rate
        return None

    def _start(self) -> float | np.datetime64:
        for *_, values in self._under(_START):
            iso = r"(19|20)\d\d-(0\d|1[012])-([012]\d|3[01])([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
            if found := re.fullmatch(f"({iso})Z?", values[0]):
                return np.datetime64(found[1], "ns")
        for _, start, units in self._quantities(_START):
            if not units or units.isalpha():  # not the rest of a date or a time of day
                return start * (seconds_in(units or self.time_units) or 1.0)
        return 0.0

    def value_units(self, position: int) -> str:
        """The units stated above a column, or else those stated for all."""
        rows = [values for *_, values in self._under(_VALUE_UNITS)]
        if len(stated := {cell for values in rows for cell in values if cell}) == 1:
            return stated.pop()
        return next((values[position - 1] for values in rows if 0 < position <= len(values)), "")
