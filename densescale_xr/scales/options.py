"""The options of `dense_scales`, checked as far as they can be without the data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

from densescale_xr.errors import OptionError
from densescale_xr.pipeline.options import (
    Checked,
    check_maxima,
    check_number,
    check_post_smoothing,
    choice,
    option,
    pool_option,
)

MAX_LEVELS = 1024
MAX_LEVEL_RATIO = 8.0

ALGORITHMS = {  # phase, post-smoothing
    "I": ("none", 0.0),
    "II": ("geometric", 0.0),
    "III": ("none", 1.0),
    "IV": ("geometric", 1.0),
}


def geometric_levels(first: float, last: float, count: int) -> tuple[float, ...]:
    """
    >>> geometric_levels(1, 16, 3)
    (1.0, 4.0, 16.0)
    """
    inner = (first * (last / first) ** (k / (count - 1)) for k in range(1, count - 1))
    return (float(first), *inner, float(last))


def _gamma(name: str, value: Any) -> float:
    return check_number(name, value, "a number from 0 up to, but below, 1", lambda v: 0 <= v < 1)


def _weight(name: str, value: Any) -> str | float:
    if isinstance(value, str) and value in ("balanced", "geometric"):
        return value
    wanted = "balanced, geometric or a number from 0.001 to 1000"
    return check_number(name, value, wanted, lambda v: 1e-3 <= v <= 1e3)


def _level_count(name: str, count: int) -> None:
    if not 1 <= count <= MAX_LEVELS:
        raise OptionError(f"{name} has {count} levels; give at least 3 and at most {MAX_LEVELS}")


def _spelled_levels(name: str, text: str) -> tuple[float, ...]:
    try:
        low, high, number = text.split(":")
        first, last, count = float(low), float(high), int(number)
    except ValueError:
        raise OptionError(f"{name} is {text!r}; write MIN:MAX:COUNT, such as 0.5:64:29") from None
    _level_count(name, count)
    if not 0 < first < last < math.inf or count < 2:
        raise OptionError(f"{name} is {text!r}; it needs 0 < MIN < MAX and a COUNT of 3 or more")
    return geometric_levels(first, last, count)


def _levels(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        return _spelled_levels(name, value)
    try:
        listed = [value] if isinstance(value, Real) else value
        _level_count(name, len(listed))
        if getattr(getattr(listed, "dtype", None), "kind", "f") in "mM":
            raise TypeError
        levels = tuple(float(level) for level in listed)
    except OptionError:
        raise
    except (TypeError, ValueError):
        raise OptionError(
            f"{name} is not a sequence of plain numbers; try numpy.geomspace(MIN, MAX, COUNT)"
        ) from None
    if not all(0 < level < math.inf for level in levels):
        raise OptionError(f"{name} holds a level that is not positive and finite; remove it")
    ratios = [above / below for below, above in pairwise(levels)]
    if not ratios:
        return levels
    if min(ratios) <= 1:
        raise OptionError(f"{name} is not in increasing order; sort it and drop repeats")
    if max(ratios) > min(ratios) * (1 + 1e-3):
        raise OptionError(
            f"{name} is not geometric (ratios from {min(ratios):.4g} to {max(ratios):.4g}); "
            "use numpy.geomspace(MIN, MAX, COUNT)"
        )
    return levels


@dataclass(frozen=True)
class Options(Checked):
    """The options of `dense_scales`. `None` leaves the choice to the data or to `algorithm`."""

    over: str | None = choice(
        None, ("space", "time", "space-time"), "axes to analyse (default: all that the data has)"
    )
    sigma_s: tuple[float, ...] | None = option(
        None, _levels, "MIN:MAX:COUNT", "spatial levels: standard deviations in the units of x, y"
    )
    sigma_t: tuple[float, ...] | None = option(
        None, _levels, "MIN:MAX:COUNT", "temporal levels: standard deviations in the units of t"
    )
    temporal: str | None = choice(
        None, ("gaussian", "causal"), "temporal kernel (default: causal for video, else gaussian)"
    )
    gamma_s: float = option(0.25, _gamma, "GAMMA", "spatial normalisation (default: 0.25)")
    gamma_t: float = option(0.25, _gamma, "GAMMA", "temporal normalisation (default: 0.25)")
    weight_s: str | float = option(
        "balanced", _weight, "C", "spatial second-order weight: balanced (default), geometric or C"
    )
    weight_t: str | float = option("balanced", _weight, "C", "the same over time")
    post_smoothing_s: float | None = option(
        None, check_post_smoothing, "c", "smooth Q over space by c times the scale (default: 0)"
    )
    post_smoothing_t: float | None = option(None, check_post_smoothing, "c", "the same over time")
    phase: str | None = choice(
        None, ("exact", "geometric", "linear", "none"), "phase compensation (default: exact)"
    )
    calibration: str = choice(
        "gaussian", ("gaussian", "sine", "none"), "what sigma is true for (default: gaussian)"
    )
    maxima: int = option(1, check_maxima, "N", "hypotheses per point, strongest first (default: 1)")
    pool: Mapping[Any, int] | None = pool_option()
    algorithm: str | None = choice(
        None, tuple(ALGORITHMS), "the paper's presets of phase and post-smoothing"
    )
