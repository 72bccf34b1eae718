"""The pictures in a folder or glob: their order, and the axes that their names give."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from itertools import pairwise, product
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.request import listed

_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".gif")
_DECIMAL = re.compile(r"(\d+\.\d+)")
_SHORT_FOR_CHANNEL = "c|w|cy"
_MOST_CHANNELS = 8  # c001 to c500 are frames
# Of each axis, the words before its number. The first that varies counts. An s or a p may stand
# for much else, so it counts only before a numbered time.
_LABELS = {
    "position": (
        "position|pos|xy|fov|site|tile|well",
        r"[sp](?=\d+[ _-]?(?:[a-z]+\d+[ _-]?)*t(?:ime)?\d)",
    ),
    "z": ("z|zplane|zslice",),
    "channel": ("channel|chan|ch", _SHORT_FOR_CHANNEL),
}
_WAVELENGTHS = range(340, 851)  # in nm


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


class Arrangement(NamedTuple):
    labels: dict[str, list[str]]  # of the axes other than time
    rows: list[list[str]]  # for each time, the paths in the order of those axes


def in_one_series(paths: list[str]) -> Arrangement:
    paths = in_order(paths)
    _warn_of_skipped_numbers(paths)
    return Arrangement({}, [[path] for path in paths])


def arrange(paths: list[str], where: str, are_timed: bool) -> Arrangement:
    """`paths` are in natural order. `are_timed` says that the files must count time."""
    folder = len(os.path.commonprefix(paths).rpartition("/")[0])  # noqa: RUF071
    names = [path[folder:].lstrip("/").rpartition(".")[0] for path in paths]
    keys, names = _labelled(names)
    if len(set(names)) == 1 and len(keys) == 1:
        # Any other lone number counts frames, as does one that the user gives a rate.
        keys = keys if "channel" in keys and not are_timed else {}
    elif "channel" not in keys and (channels := _unlabelled_channels(names, where)):
        keys["channel"] = channels
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for number, path in enumerate(paths):
        groups[tuple(values[number] for values in keys.values())].append(path)
    labels = {axis: sorted(set(values), key=natural_order) for axis, values in keys.items()}
    longest = max(map(len, groups.values()))
    for key in product(*labels.values()):
        if len(groups[key]) != longest:
            which = ", ".join(map("{} {}".format, labels, key))
            raise InputError(
                f"{where} has {len(groups[key])} files for {which}, and {longest} for others; "
                "restore those that are lost, or pass a glob in quotes for one series"
            )
    series = [in_order(groups[key]) for key in product(*labels.values())]
    any(map(_warn_of_skipped_numbers, series))
    return Arrangement(labels, [list(row) for row in zip(*series, strict=True)])


def _labelled(names: list[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The labelled fields that vary, by axis, and the names without them."""
    keys = {}
    for axis, choices in _LABELS.items():
        for words in choices:
            field = re.compile(rf"(?<![a-z])(?:{words})[ _-]?\d+", re.IGNORECASE)
            columns = zip(*(field.findall(name) for name in names), strict=False)
            values = next((list(column) for column in columns if len(set(column)) > 1), [])
            most = _MOST_CHANNELS if words == _SHORT_FOR_CHANNEL else len(names)
            if 1 < len(set(values)) <= most:
                keys[axis], names = values, [field.sub("", name) for name in names]
                break
    return keys, names


def _unlabelled_channels(names: list[str], where: str) -> list[str] | None:
    """The channel of each name, if they count the same times under different words or colours."""
    parts = [re.split(r"(\d+)", name) for name in names]
    numbers = min(len(split) // 2 for split in parts)
    places = [sign * (2 * n + 1) - (sign < 0) for n in range(numbers) for sign in (-1, 1)]
    if not places:
        return None
    place = max(places, key=lambda place: len({int(split[place]) for split in parts}))
    counts = Counter(int(split[place]) for split in parts)
    rests = ["".join([*split[:place], *split[place:][1:]]) for split in parts]
    kinds = sorted(set(rests))
    if len(counts) < 2 or len(kinds) < 2 or len(counts) * len(kinds) > 1.25 * len(names):
        return None
    labels = dict(zip(kinds, _differences(kinds), strict=True))
    has_words = len({re.sub(r"\d+", "", kind) for kind in kinds}) > 1
    colours = sorted(int(label) for label in labels.values() if re.fullmatch(r"\d{3}", label))
    are_colours = len(colours) == len(kinds) <= _MOST_CHANNELS and min(np.diff(colours)) > 10
    if has_words or (are_colours and all(colour in _WAVELENGTHS for colour in colours)):
        return [labels[rest] for rest in rests]
    if len(kinds) <= _MOST_CHANNELS and rests[0] != rests[1]:
        warn(
            f"the files of {where} alternate, as {names[0]} and {names[1]}, and all are taken as "
            "times; if they are channels, pass a glob in quotes for one"
        )
    return None


def _differences(names: list[str]) -> list[str]:
    """Each name without the words and numbers that all begin or end with."""
    tokens = [re.findall(r"\d+|[^\W\d_]+|.", name) for name in names]
    for _ in range(2):
        shared = len(os.path.commonprefix(tokens))  # noqa: RUF071
        tokens = [own[shared:][::-1] for own in tokens]
    return ["".join(own) for own in tokens]


def _warn_of_skipped_numbers(paths: list[str]) -> bool:
    """Whether the one number that varies among the names has uneven steps."""
    names = [path.rpartition("/")[2] for path in paths]
    found = [re.findall(r"\d+", name.rpartition(".")[0]) for name in names]
    if len(names) < 3 or len(set(map(len, found))) > 1:
        return False
    varying = [column for column in zip(*found, strict=True) if len(set(column)) > 1]
    # Among other numbers, one of many digits is a date or a time of day, which skips by nature.
    if len(varying) != 1 or (len(found[0]) > 1 and int(varying[0][0]) > 9999):
        return False
    steps = np.diff([float(number) for number in varying[0]])
    for step, (before, after) in zip(steps, pairwise(names), strict=True):
        if step > 1.5 * abs(steps[0]) or step < abs(steps[0]) / 1.5:
            warn(f"the numbering is uneven by {before}, {after}; frames are taken as even")
            return True
    return False
