"""The files that `densescale batch` is given, and the name of each among the results."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator, Sequence

from densescale_xr.errors import InputError, OptionError
from densescale_xr.files.locations import ZARR_MARKERS, Location, redact
from densescale_xr.readers.formats.frames.listing import natural_order

SUMMARY = "summary.csv"


def _matches(given: str) -> tuple[Location, str, list[str]]:
    """The paths on its file system, and the folder from which their names are counted."""
    place = Location.of(given)
    if place.protocol in ("http", "https"):  # a server has no listing, and ? begins a query
        return place, "", []
    system, path = place.filesystem()
    path = posixpath.normpath(path) if place.is_local else path.rstrip("/")
    if system.isdir(path) and not any(system.exists(f"{path}/{mark}") for mark in ZARR_MARKERS):
        folder, paths = path, system.ls(path, detail=False)
    elif system.exists(path) or not (wild := re.search(r"[*?[]", path)):
        return place, posixpath.dirname(path), [path]  # an absent file fails in its turn
    else:
        folder, paths = posixpath.dirname(path[: wild.start()]), system.glob(path)
    shown = [path for path in paths if "/." not in path[len(folder) :]]
    if not shown:
        raise InputError(f"no file matches {redact(given)}; check the pattern")
    return place, folder, shown


def _named(inputs: Sequence[str]) -> Iterator[tuple[str, str]]:
    found = [_matches(given) for given in inputs]
    folders = [f"/{folder.lstrip('/')}" for _, folder, paths in found if paths]
    top = posixpath.commonpath(folders) if folders else "/"
    for given, (place, _, paths) in zip(inputs, found, strict=True):
        if not paths:
            yield place.name, given
        for path in paths:
            yield posixpath.relpath(f"/{path.lstrip('/')}", top), place.beside(path).address


def recordings(inputs: Sequence[str], results: str) -> dict[str, str]:
    """The address of each, by its path below the folder that holds them all, in natural order."""
    named: dict[str, str] = {}
    for name, address in _named(inputs):
        if named.setdefault(name, address) != address:
            raise OptionError(f"two inputs are both called {name}; analyse them into two folders")
    # An earlier batch's results may match the pattern too.
    folder, stores = Location.of(results), {f"{name}.zarr" for name in named}

    def is_result(address: str) -> bool:
        if not folder.holds(address):
            return False
        parts = address.removeprefix(folder.address.rstrip("/")).strip("/").split("/")
        inside = ("/".join(parts[:n]) for n in range(1, len(parts) + 1))
        return parts in ([SUMMARY], [""]) or not stores.isdisjoint(inside)

    kept = {n: named[n] for n in sorted(named, key=natural_order) if not is_result(named[n])}
    if not kept:
        raise InputError(f"only results in {redact(results)} match; check the pattern")
    return kept
