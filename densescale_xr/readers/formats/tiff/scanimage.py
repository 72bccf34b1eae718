"""ScanImage's settings, which say how its pages make channels, slices and times.

A scan may be saved in several files, with volumes or slices that run across their ends.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import tifffile
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.edits.pointwise import EditedSource
from densescale_xr.readers.recording import Axis


class Cycle(NamedTuple):
    """What repeats in the saved frames: a volume of slices ("TZ"), or a slice of times ("ZT")."""

    axes: str
    kept: int
    period: int  # with the frames of the flyback, during which the focus returns

    def starts(self, frames: range) -> NDArray[np.int64]:
        """Where each whole cycle starts among `frames`. A file may begin or end within one."""
        return np.arange(-frames.start % self.period, len(frames) - self.period + 1, self.period)


@dataclass(frozen=True)
class Scan:
    settings: dict[str, Any]

    @classmethod
    def of(cls, tiff: Any) -> Scan | None:
        if not tiff.is_scanimage:
            return None
        page, settings = tiff.pages.first, tiff.scanimage_metadata.get("FrameData")
        if not settings:  # earlier versions repeat them in every page
            lines = f"{page.software}\n{page.description}".splitlines()
            wanted = [line for line in lines if line.startswith(("SI.", "scanimage.SI"))]
            settings = tifffile.matlabstr2py("\n".join(wanted) + "\n") if wanted else None
        return cls(settings) if isinstance(settings, dict) else None

    def _get(self, *endings: str, default: Any = None) -> Any:
        """The first setting that is there. Versions differ in what comes before its name."""
        found = (v for end in endings for k, v in self.settings.items() if k.endswith(f".{end}"))
        return next((value for value in found if np.size(value)), default)

    @property
    def _slices(self) -> int | None:
        if not self._get("hStackManager.enable", default=True):
            return 1
        return self._get("actualNumSlices", "hStackManager.numSlices", "stackNumSlices")

    def _count(self, *endings: str, default: int = 1) -> int:
        value = self._get(*endings, default=default)
        return int(value) if np.size(value) == 1 and math.isfinite(value) else default

    @property
    def _channels(self) -> int:
        return int(np.size(self._get("channelSave", "channelsSave")))

    @property
    def _averaged(self) -> int:
        """How many scanned frames make one that is saved."""
        return max(self._count("logAverageFactor"), 1)

    @property
    def has_slices(self) -> bool:
        return (self._slices or 1) > 1

    @property
    def _is_fast(self) -> bool:
        return bool(self._get("hFastZ.enable", "fastZEnable")) and self.has_slices

    def cycle(self, frames: int) -> Cycle | None:
        """The cycle of a scan of at least `frames` saved frames; None if its settings lack it."""
        scanned = self._count("framesPerSlice", default=0)
        repeats, slices = max(scanned // self._averaged, 1), int(self._slices or 1)
        if self._is_fast:
            scanned = max(scanned, 1)
            whole = slices * scanned + self._count("numDiscardFlybackFrames", default=0)
            whole = self._count("numFramesPerVolumeWithFlyback", default=whole)
            period, rest = divmod(whole, scanned // repeats)
            return None if rest else Cycle("TZ", slices * repeats, period)
        if not scanned:
            is_endless = self._get("framesPerSlice") is not None
            return Cycle("TZ", 1, 1) if is_endless or slices == 1 else None
        if slices == 1 and (self._slices or frames < 2 * repeats):
            return Cycle("TZ", 1, 1)
        if slices > 1 and self._count("actualNumVolumes", "hStackManager.numVolumes") > 1:
            return Cycle("TZ", slices * repeats, slices * repeats)
        return Cycle("ZT", repeats, repeats)

    def frames(self, tiff: Any) -> range:
        """The frames of the scan that this file holds, counted as they are saved."""
        count = len(tiff.pages) // self._channels
        # A page's number counts either the scanned frames or the saved ones.
        first, *others = (_number(tiff, n * self._channels) for n in range(min(count, 2) or 1))
        step = others[0] - first if others else self._averaged
        start = (first - 1) // step if first and step in (1, self._averaged) else 0
        return range(start, start + count)

    def series(self, tiff: Any, unfolded: bool) -> Any:
        """The pages as a series over the axes of the cycle or, if `unfolded`, over time alone."""
        frames, channels = self.frames(tiff), self._channels
        cycle = Cycle("TZ", 1, 1) if unfolded else self.cycle(frames.stop)
        if cycle is None or not len(cycle.starts(frames)):
            cycle = Cycle("IZ", 1, 1)
        places = cycle.starts(frames)[:, None] + np.arange(cycle.kept)
        numbers = places[..., None] * channels + np.arange(channels)
        sizes = {c: n for c, n in zip(cycle.axes + "C", numbers.shape, strict=True) if n != 1}
        pages, first = list(tiff.pages), tiff.pages.first
        shape, axes = (*sizes.values(), *first.shape), "".join(sizes) + first.axes
        kept = [pages[number] for number in numbers.flat]
        return tifffile.TiffPageSeries(kept, shape, first.dtype, axes, kind="scanimage")

    def cautions(self, tiff: Any, where: str) -> list[str]:
        frames = self.frames(tiff)
        cycle = self.cycle(frames.stop)
        if cycle and len(cycle.starts(frames)):
            return []
        return [
            f"the pages of {where} do not make up the volumes or slices of its ScanImage settings, "
            "so they are read in a row as `page`; if the scan has more files, pass their folder"
        ]

    def axes(self, shape: tuple[int, ...]) -> dict[str, Axis]:
        axes: dict[str, Axis] = {}
        cycle = self.cycle(0)
        # Between slow volumes, the stage moves for a time that is not recorded.
        is_timed = not cycle or cycle.axes == "ZT" or cycle.period == 1 or self._is_fast
        if (rate := self._get("scanFrameRate")) and is_timed:
            period = cycle.period if cycle and self._is_fast else 1
            axes["t"] = Even(self._averaged * period / rate, "s")
        corners = np.array(self._get("imagingFovUm", default=()), float)
        # With several regions, a page holds them all, one below the other.
        if corners.shape == (4, 2) and not self._get("mroiEnable"):
            width, height = np.hypot(*np.diff(corners[:3], axis=0).T).tolist()
            if width > 0 and height > 0:
                axes |= {"y": Even(height / shape[0], "µm"), "x": Even(width / shape[1], "µm")}
        return axes


def _number(tiff: Any, page: int) -> int:
    """The number of a page's frame within its scan, counted from 1; 0 if it is not stated."""
    found = tiff.pages[page]
    # Beyond 2 GB, tifffile only computes where the pages of an old file lie.
    text = found.aspage().description if found.offset else ""
    number = re.search(r"frameNumberAcquisition\W+(\d+)", text)
    return int(number[1]) if number else 0


def cycle_starts(parts: dict[str, range], cycle: Cycle, where: str) -> NDArray[np.int64]:
    """Where each whole cycle begins among the frames of all the files."""
    scans: list[range] = []
    for name, part in parts.items():
        if not scans or (not part.start and cycle.axes == "TZ"):
            scans.append(part)
        elif part.start == scans[-1].stop:
            scans[-1] = range(scans[-1].start, part.stop)
        else:
            raise InputError(
                f"{name} does not continue the file before it in {where}; "
                "restore any that is lost, or pass a glob in quotes for one scan"
            )
    offsets = np.cumsum([0, *map(len, scans)])
    starts = [cycle.starts(scan) + offset for scan, offset in zip(scans, offsets, strict=False)]
    if not sum(map(len, starts)):
        raise InputError(f"{where} holds no whole volume or slice; read its files one at a time")
    return np.concatenate(starts)


class FoldedSource(EditedSource):
    """Split the first axis into cycles of `kept` frames. If `kept` is 1, no axis is added."""

    def __init__(self, inner: Source, starts: NDArray[np.int64], kept: int) -> None:
        super().__init__(inner, starts, kept)
        self.starts, self.first, self.kept = starts, 0, kept
        self.shape = (len(starts), *[kept] * (kept > 1), *inner.shape[1:])

    def _frames(self, window: Window) -> list[slice]:
        within = window[1] if self.kept > 1 else slice(0, 1)
        starts = self.starts[window[0].start - self.first : window[0].stop - self.first].tolist()
        return [slice(start + within.start, start + within.stop) for start in starts]

    def inner_window(self, window: Window) -> Window:
        frames = self._frames(window) or [slice(0, 0)]
        return slice(frames[0].start, frames[-1].stop), *window[1 + (self.kept > 1) :]

    def read(self, window: Window) -> NDArray[Any]:
        block = np.empty([part.stop - part.start for part in window], self.dtype)
        rest = self.inner_window(window)[1:]
        for out, frames in zip(block, self._frames(window), strict=True):
            out[...] = self.inner.read((frames, *rest)).reshape(out.shape)
        return block

    def narrowed(self, window: Window) -> Self:
        narrow = super().narrowed(window)
        narrow.starts = self.starts[window[0].start - self.first : window[0].stop - self.first]
        narrow.first = window[0].start
        return narrow
