"""Warnings for videos that play otherwise than they were filmed."""

from __future__ import annotations

import re
from fractions import Fraction
from typing import Any

from densescale_xr.errors import warn

_CAPTURE_RATE = re.compile(r"(capture|record(ing)?|sensor)[-_. ]?(fps|frame[-_ ]?rate)", re.I)
_NOTICEABLE = 0.02


def warn_of_another_rate(stream: Any, where: str) -> None:
    """Slow motion and time lapse: the file's times are those of playing."""
    played = float(stream.guessed_rate or 0)
    for name, value in (stream.container.metadata | stream.metadata).items():
        found = _CAPTURE_RATE.search(name) and re.match(r"(\d+\.?\d*)(?:/([1-9]\d*))?", value)
        filmed = float(found[1]) / int(found[2] or 1) if found else 0
        if filmed and played and abs(filmed / played - 1) > _NOTICEABLE:
            warn(
                f"{where} was filmed at {filmed:g} frames a second but plays at {played:.4g}, "
                f"and its times are those of playing; pass rate={filmed:g} (--rate) for real time"
            )
            return


def warn_of_oblong_pixels(aspect: Fraction | None, is_turned: bool, where: str) -> None:
    if aspect and abs(aspect - 1) > _NOTICEABLE:
        size = f"y={float(aspect):.5g},x=1" if is_turned else f"y=1,x={float(aspect):.5g}"
        warn(
            f"{where} is anamorphic: its stored pixels are {aspect} as wide as they are high, but "
            f"are analysed as squares; pass pixel_size='{size}' (--pixel-size {size})"
        )
