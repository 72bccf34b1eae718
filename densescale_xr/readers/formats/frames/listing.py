"""The pictures in a folder or glob, in natural order."""

from __future__ import annotations

import re
from pathlib import PurePosixPath
from typing import Any

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.request import listed

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif")
_DECIMAL = re.compile(r"(\d+\.\d+)")


def natural_order(path: str) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", path.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path


def list_frames(file: InputFile) -> dict[str, int]:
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
    return {path: sizes[path] for path in in_order(list(sizes))}


def in_order(paths: list[str]) -> list[str]:
    """Natural order; but where names differ only in a decimal number, 0.25 comes before 0.5."""
    parts = [_DECIMAL.split(path.rpartition("/")[2]) for path in paths]
    folders = {path.rpartition("/")[0] for path in paths}
    if len(folders) == 1 and all(len(p) == 3 and p[::2] == parts[0][::2] for p in parts):
        values = {path: float(p[1]) for path, p in zip(paths, parts, strict=True)}
        if len(set(values.values())) == len(paths):
            return sorted(paths, key=values.__getitem__)
    return sorted(paths, key=natural_order)
