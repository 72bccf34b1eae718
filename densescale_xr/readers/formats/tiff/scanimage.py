"""ScanImage's settings, which say how its pages make channels, slices and times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile

from densescale_xr.readers.axes.timing import Even
from densescale_xr.readers.recording import Axis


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
        found = (
            v for end in endings for key, v in self.settings.items() if key.endswith(f".{end}")
        )
        return next((value for value in found if np.size(value)), default)

    @property
    def _slices(self) -> int | None:
        if not self._get("hStackManager.enable", default=True):
            return 1
        return self._get("actualNumSlices", "hStackManager.numSlices", "stackNumSlices")

    @property
    def _volume(self) -> tuple[int, int] | None:
        """The frames of a volume without and with the flyback, if volumes follow each other."""
        if not self._get("hFastZ.enable", "fastZEnable") or (self._slices or 1) < 2:
            return None
        repeats = self._get("framesPerSlice", default=1)
        frames = (self._slices or 1) * (int(repeats) if math.isfinite(repeats) else 1)
        flyback = int(self._get("numDiscardFlybackFrames", default=0))
        whole = self._get("numFramesPerVolumeWithFlyback", default=frames + flyback)
        return frames, int(whole)

    def series(self, tiff: Any) -> Any:
        """None for a stack that is scanned a slice at a time, which is what tifffile expects."""
        found, channels = tiff.series[0], np.size(self._get("channelSave", "channelsSave"))
        if not self._volume and (self._slices or 1 + ("Z" in found.axes)) > 1:
            return None
        frames, whole = self._volume or (1, 1)
        pages = list(tiff.pages)
        times = len(pages) // (whole * channels)  # a stopped scan ends within a volume
        numbers = np.arange(times * whole * channels).reshape(times, whole, channels)[:, :frames]
        sizes = {code: size for code, size in zip("TZC", numbers.shape, strict=True) if size != 1}
        first, kept = tiff.pages.first, [pages[number] for number in numbers.flat]
        shape, axes = (*sizes.values(), *first.shape), "".join(sizes) + first.axes
        return tifffile.TiffPageSeries(kept, shape, first.dtype, axes, kind="scanimage")

    def axes(self, shape: tuple[int, ...]) -> dict[str, Axis]:
        axes: dict[str, Axis] = {}
        if rate := self._get("scanFrameRate"):
            averaged = self._get("logAverageFactor", default=1)
            axes["t"] = Even(averaged * (self._volume or (1, 1))[1] / rate, "s")
        corners = np.array(self._get("imagingFovUm", default=()), float)
        # With several regions, a page holds them all, one below the other.
        if corners.shape == (4, 2) and not self._get("mroiEnable"):
            width, height = np.hypot(*np.diff(corners[:3], axis=0).T).tolist()
            if width > 0 and height > 0:
                axes |= {"y": Even(height / shape[0], "µm"), "x": Even(width / shape[1], "µm")}
        return axes
