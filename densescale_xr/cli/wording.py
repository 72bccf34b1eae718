"""Numbers and attributes as a person would say them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from densescale_xr.files.locations import redact
from densescale_xr.schema import Role, present
from densescale_xr.units import spoken


def amount(number: float) -> str:
    """
    >>> amount(24.96), amount(1234567.0)
    ('25', '1,234,567')
    """
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def size(count: float) -> str:
    """
    >>> size(512), size(999_900), size(2e9)
    ('512 B', '1 MB', '2 GB')
    """
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def duration(seconds: float) -> str:
    """
    >>> duration(3.14), duration(200), duration(36_500)
    ('3.1 s', '3 min 20 s', '10 h 8 min')
    """
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"


def shape(sizes: Mapping[Any, int]) -> str:
    return ", ".join(f"{dim} {count:,}" for dim, count in sizes.items())


def share(estimates: int, points: int) -> str:
    return f"{100 * estimates / max(points, 1):.1f} % of {points:,} points have a scale"


def percent_done(fraction: float) -> int:
    """The percentage of unfinished work that is done, so never 100."""
    return min(int(100 * fraction + 1e-9), 99)


def unit_of_work(sizes: Mapping[str, int]) -> tuple[str, int]:
    """What a rate is best counted in, and how many of those there are."""
    if "t" in sizes:
        return "frames" if "x" in sizes else "samples", sizes["t"]
    return "pixels", math.prod(count for dim, count in sizes.items() if dim != "rank")


def scales(attrs: Mapping[str, Any], units: Mapping[str, str | None]) -> str:
    """What was searched, for each map named in `units`."""
    parts = []
    for length in present(units, Role.LENGTH):
        if ends := attrs.get(length.searched):
            low, high = (spoken(end, units[length.name] or "1") for end in ends)
            parts.append(f"{length.searched} {low} to {high}")
    cells = [f"{name[5:]}={size}" for name, size in attrs.items() if name.startswith("pool_")]
    parts += [f"pooled over {','.join(cells)}"] * bool(cells)
    for name in (scale.searched for scale in present(units, Role.SCALE)):
        if levels := attrs.get(name):
            span = f"{levels[0]:.3g} to {amount(levels[-1])}"
            unit = "" if units[name] in (None, "1") else f" {units[name]}"
            parts.append(f"{name} {span}{unit} ({len(levels)} levels)")
    if attrs.get("temporal"):
        parts.append(f"{attrs['temporal']} time")
    return ", ".join(parts)


def table(rows: Iterable[tuple[str, str]]) -> str:
    """Labels and texts in two columns, without the rows that have no text."""
    return "\n".join(f"{label:<11}{text}" for label, text in rows if text)


def written(output: str, table: Any) -> str:
    """Reports a table's file. It names the units, which the table's headings leave out."""
    units = table.attrs.get("units", {})
    named = ", ".join(f"{name} in {unit}" for name, unit in units.items() if unit != "1")
    rows = f"{len(table):,} row{'s' * (len(table) != 1)}"
    return f"wrote {redact(output)}: {rows}" + f", with {named}" * bool(named)
