"""Edits that treat each sample by itself, and the base of every edited source."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from densescale_xr.pipeline.source import Source, Window
from densescale_xr.readers.access.files import fingerprint
from densescale_xr.readers.decoding.samples import float_dtype

# Placeholders beyond this, such as -3.4e38, are seldom typed with all their digits.
_HUGE = 1e30

Pointwise = Callable[[NDArray[Any]], NDArray[Any]]


class EditedSource(Source):
    """A source that is made from another."""

    def __init__(self, inner: Source, *choices: object) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape, float_dtype(inner.dtype)
        self.identity = fingerprint(inner.identity, *choices)

    def inner_window(self, window: Window) -> Window:
        """The window of `inner` that is needed to make `window`."""
        return window

    def narrowed(self, window: Window) -> Self:
        narrow = copy.copy(self)
        narrow.inner = self.inner.narrowed(self.inner_window(window))
        return narrow

    def close(self) -> None:
        self.inner.close()

    def check_visible(self) -> None:
        self.inner.check_visible()


class MappedSource(EditedSource):
    """`function` of each sample. Its repr enters the identity, so it must show its settings."""

    def __init__(self, inner: Source, function: Pointwise) -> None:
        super().__init__(inner, function)
        self.function, self.dtype = function, function(np.empty(0, inner.dtype)).dtype

    def read(self, window: Window) -> NDArray[Any]:
        return self.function(self.inner.read(window))


@dataclass(frozen=True)
class Placeholders:
    """Turns the numbers that stand for no data into NaN."""

    numbers: tuple[float, ...]

    def __call__(self, block: NDArray[Any]) -> NDArray[Any]:
        values = block.astype(float_dtype(block.dtype))
        # Scaling rounds a placeholder, and so does a passage through float32.
        rounding = np.finfo(values.dtype).eps if block.dtype.kind == "f" else 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for number in self.numbers:
                slack = abs(number) * (0.01 if abs(number) > _HUGE else float(rounding))
                low, high = np.float64(number - slack), np.float64(number + slack)
                values[(values >= low) & (values <= high)] = np.nan
                if rounding and not number.is_integer():
                    values[values == np.float32(number)] = np.nan
        return values
