"""How options are declared and checked, and the checks that the analyses share. Nothing heavy."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

from densescale_xr.errors import OptionError

MAX_POST_SMOOTHING = 16.0
MAX_MAXIMA = 64
MAX_ORDER = 256
Check = Callable[[str, Any], Any]


def check_number(name: str, value: Any, wanted: str, allowed: Callable[[float], bool]) -> float:
    try:
        number = float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number) or not allowed(number):
        raise OptionError(f"{name} is {value!r}; give {wanted}")
    return number


def check_post_smoothing(name: str, value: Any) -> float:
    wanted = f"a number from 0 to {MAX_POST_SMOOTHING:g}"
    return check_number(name, value, wanted, lambda v: 0 <= v <= MAX_POST_SMOOTHING)


def _check_count(name: str, value: Any, most: int) -> int:
    wanted = f"a whole number from 1 to {most}"
    return int(check_number(name, value, wanted, lambda v: v.is_integer() and 1 <= v <= most))


check_maxima = partial(_check_count, most=MAX_MAXIMA)
check_order = partial(_check_count, most=MAX_ORDER)


def is_size(value: Any, or_all: bool = False) -> bool:
    """Whether `value` is a positive whole number; or, with `or_all`, -1 for a whole axis."""
    return isinstance(value, Integral) and (int(value) >= 1 or (or_all and value == -1))


def check_pool(name: str, value: Any) -> dict[Any, int]:
    """
    >>> check_pool("pool", "t=-1, x=8")
    {'t': -1, 'x': 8}
    """
    cells = value
    if isinstance(value, str):
        pairs = [re.fullmatch(r"\s*(.+?)\s*=\s*(-?\d+)\s*", part) for part in value.split(",")]
        cells = all(pairs) and {pair[1]: int(pair[2]) for pair in pairs if pair}
    if not isinstance(cells, Mapping):
        raise OptionError(
            f"{name} is {value!r}; give cell sizes by dimension, such as t=128,y=8,x=8"
        )
    for dim, size in cells.items():
        if isinstance(size, bool) or not is_size(size, or_all=True):
            raise OptionError(
                f"{name} has {size!r} for {dim}; give a number of samples, or -1 for all"
            )
    return {dim: int(size) for dim, size in cells.items()}


def option(default: Any, check: Check, values: str, meaning: str) -> Any:
    return field(default=default, metadata={"check": check, "values": values, "help": meaning})


def choice(default: str | None, choices: tuple[str, ...], meaning: str) -> Any:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise OptionError(f"{name} is {value!r}; choose from {', '.join(choices)}")
        return value

    return option(default, check, "{" + ",".join(choices) + "}", meaning)


def _check_switch(name: str, value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise OptionError(f"{name} is {value!r}; give True or False")
    return bool(value)


def switch(meaning: str) -> Any:
    """An option that is off unless given. Its flag takes no value."""
    return option(False, _check_switch, "", meaning)


def pool_option() -> Any:
    meaning = "average Q over cells of so many samples; -1 for a whole axis"
    return option(None, check_pool, "DIM=N,...", meaning)


@dataclass(frozen=True)
class Checked:
    """Options whose values may be given as text, as on the command line.

    Each field's metadata holds its `check`, and `values` and `help` for its flag.
    """

    def __post_init__(self) -> None:
        for about in fields(self):
            value = getattr(self, about.name)
            checked = about.default
            if value is not None:
                checked = about.metadata["check"](about.name, value)
            object.__setattr__(self, about.name, checked)

    def plain(self) -> dict[str, Any]:
        """The options whose default does not depend on the data, and so need no settling.

        A switch is 1 or absent, since netCDF has no booleans.
        """
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.default is not None}
        return {name: 1 if on is True else on for name, on in plain.items() if on is not False}

    @classmethod
    def from_keywords(
        cls, keywords: Mapping[str, Any], accepted: Collection[str] | None = None
    ) -> Self:
        """Validate keyword arguments, of which only `accepted` apply to the caller."""
        names = [about.name for about in fields(cls)]
        for name in keywords:
            if name not in names:
                near = difflib.get_close_matches(name, names, n=1)
                remedy = f"did you mean {near[0]}?" if near else f"choose from {', '.join(names)}"
                raise OptionError(f"there is no option {name!r}; {remedy}")
            if accepted is not None and name not in accepted:
                raise OptionError(
                    f"{name} does not apply to this stage, which takes {', '.join(accepted)}"
                )
        return cls(**keywords)
