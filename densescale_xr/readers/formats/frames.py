"""A folder or glob of pictures as a video, in natural order."""

from __future__ import annotations

import re
from contextlib import ExitStack
from importlib import import_module
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.graphs.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, fingerprint
from densescale_xr.readers.decoding.samples import float_dtype
from densescale_xr.readers.detection import reader_for
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, listed

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif")
_HASHED_FRAMES = 16
_DECIMAL = re.compile(r"(\d+\.\d+)")


def _natural_order(path: str) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", path.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path


def _open_frame(file: InputFile) -> Any:
    reader = reader_for(file)
    if reader == "tiff":
        frame = import_module(f"{__package__}.tiff").TiffImage(file, Request())
    elif reader == "image":
        frame = import_module(f"{__package__}.image").Picture(file)
    else:
        frame = None
    if frame is None or len(frame.shape) != 2 or getattr(frame, "is_animated", False):
        raise InputError(f"{file.name} is not a single picture; read such files one at a time")
    return frame


class FramesSource(FileSource):
    def __init__(self, folder: InputFile, sizes: dict[str, int], first: Any) -> None:
        self.paths, self.first, self.depth = list(sizes), 0, first.depth
        spread = np.unique(np.linspace(0, len(sizes) - 1, _HASHED_FRAMES).astype(int))
        self.hashed = [self.paths[i] for i in spread]
        shape = (len(sizes), *first.shape)
        super().__init__(folder, shape, float_dtype(first.dtype), np.array([*sizes.values()]))

    def _digest(self, file: InputFile) -> str:
        return fingerprint([file.sibling(path).digest for path in self.hashed])

    def _open(self, cleanup: ExitStack) -> None:
        return None

    def matching_frame(self, file: InputFile) -> Any:
        frame = _open_frame(file)
        if (frame.shape, frame.depth) != (self.shape[1:], self.depth):
            raise InputError(
                f"{file.name} has {frame.shape} pixels of {frame.depth}, but the first frame has "
                f"{self.shape[1:]} of {self.depth}; remove it, or pass a glob that leaves it out"
            )
        return frame

    def _read(self, handle: None, window: Window) -> NDArray[Any]:
        block = np.empty([part.stop - part.start for part in window], self.dtype)
        for out, path in zip(block, self._paths(window), strict=True):
            file = self.file.sibling(path)
            with file.reporting():
                frame = self.matching_frame(file)
                out[...] = frame.crop(frame.decode(), window[1:])
        return block

    def _paths(self, window: Window) -> list[str]:
        return self.paths[window[0].start - self.first : window[0].stop - self.first]

    def narrowed(self, window: Window) -> Self:
        narrow = super().narrowed(window)
        narrow.paths, narrow.first = self._paths(window), window[0].start
        return narrow


def _list_frames(file: InputFile) -> dict[str, int]:
    """The size of each frame, by path, in order."""
    system, path = file.filesystem()
    is_folder = system.isdir(path)
    entries = system.ls(path, detail=True) if is_folder else system.glob(path, detail=True).values()
    sizes, suffixes = {}, set()
    for entry in entries:
        name = PurePosixPath(entry["name"])
        if name.suffix.lower() in _SUFFIXES and not name.name.startswith("."):
            sizes[entry["name"]] = entry["size"]
            suffixes.add(name.suffix.lower())
    if not sizes:
        found = "is no Zarr store and holds" if is_folder else "does not exist and matches"
        raise InputError(f"{file.location} {found} no PNG, JPEG or TIFF frames; check the path")
    if is_folder and len(suffixes) > 1:
        raise InputError(
            f"{file.name} mixes {listed(sorted(suffixes))} files; "
            f"pass a glob in quotes, such as '{file.name}/*{min(suffixes)}'"
        )
    return {path: sizes[path] for path in _in_order(list(sizes))}


def _in_order(paths: list[str]) -> list[str]:
    """Natural order; but where names differ only in a decimal number, 0.25 comes before 0.5."""
    parts = [_DECIMAL.split(path.rpartition("/")[2]) for path in paths]
    folders = {path.rpartition("/")[0] for path in paths}
    if len(folders) == 1 and all(len(p) == 3 and p[::2] == parts[0][::2] for p in parts):
        values = {path: float(p[1]) for path, p in zip(paths, parts, strict=True)}
        if len(set(values.values())) == len(paths):
            return sorted(paths, key=values.__getitem__)
    return sorted(paths, key=_natural_order)


def _warn_of_skipped_numbers(paths: list[str]) -> None:
    names = [path.rpartition("/")[2] for path in paths]
    found = [re.fullmatch(r"\D*(\d+)\D*", name.rpartition(".")[0]) for name in names]
    if len(names) < 3 or not all(found):
        return
    steps = np.diff([float(match[1]) for match in found if match])
    for step, (before, after) in zip(steps, pairwise(names), strict=True):
        if step > 1.5 * abs(steps[0]) or step < abs(steps[0]) / 1.5:
            message = f"the numbering is uneven by {before}, {after}; frames are taken as even"
            warn(message)
            return


def open_recording(file: InputFile, request: Request) -> Recording:
    sizes = _list_frames(file)
    paths = list(sizes)
    opening = file.sibling(paths[0])
    with opening.reporting():
        first = _open_frame(opening)
    source = FramesSource(file, sizes, first)
    for member in map(file.sibling, source.hashed):
        with member.reporting():
            source.matching_frame(member)
    _warn_of_skipped_numbers(paths)
    axes = {name: first.axes[name] for name in "yx"}
    return Recording(source, "frames", ("t", "y", "x"), axes, size=sum(sizes.values()))
