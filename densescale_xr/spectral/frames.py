"""A video's changes, shrunk frame by frame to what the shortest wavelength needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.pipeline.source import Codes
from densescale_xr.spectral.constants import MOST_MISSING
from densescale_xr.spectral.grids import Mixer, listed
from densescale_xr.spectral.loops import Singles
from densescale_xr.spectral.mixing import mix_codes
from densescale_xr.spectral.response import Floats

_HALF_WIDTH, _KAISER_BETA = 4.5, 6.0  # flat to 0.28 cycles a kept sample, and 60 dB down from 0.72

Note = Callable[[int, NDArray[np.bool_] | None], object]  # hears each frame's missing pixels


@cache
def _low_pass(base: int) -> Floats:
    offsets = np.arange(-int(_HALF_WIDTH * base), int(_HALF_WIDTH * base) + 1)
    return np.sinc(offsets / base) * np.kaiser(len(offsets), _KAISER_BETA)


def _shrinker(window: range, base: int) -> tuple[int, Mixer, Mixer]:
    """The number of the first kept sample; a low-pass to those samples, and a plain mean."""
    first = -(-window.start // base)
    count = max(-(-window.stop // base) - first, 1)

    def around_centres(weights: Floats) -> Mixer:
        start = first * base - window.start - len(weights) // 2
        weights = (weights / weights.sum()).astype(np.float32)[None]
        return Mixer(range(start, start + count * base, base), weights)

    return first, around_centres(_low_pass(base)), around_centres(np.ones(base))


def _less(frame: NDArray[Any], first: NDArray[Any]) -> Singles:
    return (frame - first).astype(np.float32, copy=False)


def halved(values: Singles, axis: int) -> Singles:
    """Every second sample along an axis, low-passed over the known ones."""
    low_pass, known = _shrinker(range(values.shape[axis]), 2)[1], np.isfinite(values)
    if known.all():
        known = np.ones([size if n == axis else 1 for n, size in enumerate(values.shape)], bool)
    else:
        values = np.nan_to_num(values)
    shares = low_pass(known.astype(np.float32), axis)
    result = low_pass(values, axis)
    result /= np.where(shares > 0.7, shares, np.float32(np.nan))
    return result


class Shrinking:
    """Of the frames of a window, given by its pixels along (y, x)."""

    def __init__(self, window: Sequence[range], bases: Sequence[int]) -> None:
        about = [_shrinker(span, base) for span, base in zip(window, bases, strict=True)]
        self.origin = [first for first, _, _ in about]
        self._shape = [len(low_pass.starts) for _, low_pass, _ in about]
        self._steps = [(axis, *about[axis][1:]) for axis in (0, 1) if bases[axis] > 1]
        self.takes_codes = min(bases) > 1

    def _shrunk(self, frame: Singles, plain: bool = False) -> Singles:
        for axis, low_pass, mean in self._steps:
            frame = (mean if plain else low_pass)(frame, 1 + axis)
        return frame

    def coded_changes(
        self, frames: Iterable[Codes], count: int, unit: float, note: Note
    ) -> Singles:
        """The same numbers as `changes` gives for one channel, without a whole frame of floats."""
        (_, down, _), (_, across, _) = self._steps
        video, starts = np.empty((1, count, *self._shape), np.float32), listed(down.starts)
        for t, (plane, black, white) in enumerate(frames):
            if t == 0:
                lines = np.empty((len(starts), plane.shape[1]), np.float32)
            if plane.dtype == np.uint8:
                mix_codes(plane, black, white, starts, down.weights[0], lines)
            else:  # a stream can change its format
                lines = down(Codes(plane, black, white).samples(), 0)
            shrunk = across(lines, 1)
            if t == 0:
                first = shrunk
            np.divide(shrunk - first, unit, out=video[0, t])
            note(t, None)
        return video

    def changes(
        self, frames: Iterable[NDArray[Any]], count: int, units: Floats, note: Note
    ) -> list[Singles]:
        """From frames (channel, y, x) to a video (1, t, y, x) of each channel, in its `units`.

        Each pixel loses its first known value. A missing pixel keeps its last value while the
        frame is shrunk, since anything else would flash in its neighbours.
        """
        videos = [np.empty((1, count, *self._shape), np.float32) for _ in units]
        for t, frame in enumerate(frames):
            if t == 0:
                first, last = np.where(np.isfinite(frame), frame, np.nan), frame
                # Single precision loses nothing if the first frame is taken off after shrinking.
                shrunk_first = self._shrunk(first) if frame.dtype == np.float32 else None
            missing = None
            with np.errstate(invalid="ignore"):
                shrunk = (
                    self._shrunk(_less(frame, first))
                    if shrunk_first is None
                    else self._shrunk(frame) - shrunk_first
                )
                whole = np.isfinite(shrunk.sum())
            if not whole:
                missing, shrunk_first = ~np.isfinite(frame), None
                np.copyto(first, frame, where=np.isnan(first) & ~missing)
                frame = np.where(missing, last, frame)
                lost = self._shrunk(missing.astype(np.float32), plain=True) > MOST_MISSING
                change = np.nan_to_num(_less(frame, first), copy=False, posinf=0, neginf=0)
                shrunk = np.where(lost, np.nan, self._shrunk(change))
            for video, plane, unit in zip(videos, shrunk, units, strict=True):
                np.divide(plane, float(unit), out=video[0, t])
            last = frame
            note(t, missing)
        return videos
