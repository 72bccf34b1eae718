"""What may be written over: only a store of ours, and never the input or a place in it."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from densescale_xr.errors import OptionError, StoreError
from densescale_xr.files.locations import ZARR_MARKERS, Location
from densescale_xr.pipeline.source import Source, sources_under
from densescale_xr.store.files import Files
from densescale_xr.store.record import COMPLETE, METADATA, WORK, Record, find_record

MODES = ("create", "resume", "overwrite")
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # left by file browsers


def check_target(files: Files, mode: str) -> Record | None:
    """Refuse a place that `mode` may not write to. Returns the record of a store there."""
    if mode not in MODES:
        raise OptionError(f"mode is {mode!r}; choose from {', '.join(MODES)}")
    files.location.check_writable()
    if not files.location.is_local and set(files.location.address) & set("*?["):
        # fsspec would read it as a pattern, and could delete from other stores.
        raise StoreError(f"the URL of {files} holds *, ? or [; choose an output without them")
    if files.is_file(""):
        raise StoreError(f"{files} is a file, and is never replaced; choose another output")
    found = find_record(files)
    entries = set(files.names()) - _LITTER - {WORK}
    if found is None:
        if entries:
            raise StoreError(
                f"{files} exists and is not a store that densescale wrote, so it is never "
                "changed; choose another output"
            )
        return None
    if mode == "create":
        unfinished = "" if found.state == COMPLETE else ", unfinished"
        raise StoreError(
            f"{files} already exists{unfinished}; choose another output, or use --resume or "
            '--overwrite (in Python, mode="resume" or "overwrite")'
        )
    if mode == "overwrite" and (foreign := entries - {METADATA, *found.names}):
        raise StoreError(
            f"{files} holds {min(foreign)}, which densescale did not write; "
            "move it out or choose another output"
        )
    return found


def refuse_input_inside(files: Files, place: str | os.PathLike[str]) -> None:
    """Refuse an output that holds the input, or lies within it."""
    _refuse_holding(files, place)
    _refuse_within(files, Location.of(place))


def _refuse_holding(files: Files, place: str | os.PathLike[str]) -> None:
    if files.location.holds(place):
        raise StoreError(f"{files} is or holds the input; choose another output")


def _refuse_within(files: Files, place: Location) -> None:
    if place.holds(files.location.address) and not files.location.holds(place.address):
        raise StoreError(
            f"{files} lies inside the input {place}, which it would change; "
            "choose an output beside it"
        )


def _read_places(source: object) -> Iterator[Location]:
    """The files and folders of a source, and of those that it is made from."""
    if file := getattr(source, "file", None):
        yield file.location
    for part in vars(source).values():
        if isinstance(part, Source):
            for origin in part.origins():
                yield from _read_places(origin)


def refuse_output_inside(files: Files, maps: xr.Dataset) -> None:
    """Refuse to write into a folder or a Zarr store from which these maps are read."""
    for source in sources_under(maps):
        for place in _read_places(source):
            _refuse_within(files, place)
    above = files.path("").parents if files.location.is_local else ()
    stores = [up for up in above if any(os.path.lexists(up / mark) for mark in ZARR_MARKERS)]
    # The output lies in a Zarr store, which the maps may read through another library.
    if stores and (graph := maps.__dask_graph__()) is not None:
        for path in _paths_in(graph):
            if any(Location.of(store).holds(path) for store in stores):
                _refuse_within(files, Location.of(path))


class _PathFinder(cloudpickle.Pickler):
    """Finds the paths in a task by pickling it, which visits every object of any library."""

    def __init__(self) -> None:
        super().__init__(SimpleNamespace(write=len))  # a file that discards the pickle
        self.paths: set[str] = set()

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, PurePath) or (isinstance(value, str) and _is_path_like(value)):
            self.paths.add(str(value))
        elif isinstance(value, np.memmap) and value.filename:
            self.paths.add(str(value.filename))
        return "skipped" if isinstance(value, np.ndarray | PurePath) else None


def _is_path_like(text: str) -> bool:
    return ("/" in text or os.sep in text) and "\n" not in text and "\0" not in text


def _paths_in(graph: Any) -> set[str]:
    finder = _PathFinder()
    for layer in getattr(graph, "layers", {"": graph}).values():
        with suppress(pickle.PicklingError, TypeError):  # threads can run what cannot be pickled
            finder.dump(layer)
    return finder.paths


def refuse_lazy_input_inside(files: Files, variables: list[xr.Variable]) -> None:
    """Refuse to clear a store from which these variables have yet to be read."""
    for path in _paths_in(HighLevelGraph.merge(*(variable.data.dask for variable in variables))):
        _refuse_holding(files, path)
        if not files.location.is_local and "://" not in path:  # fsspec drops the protocol
            _refuse_holding(files, f"{files.location.address.partition('://')[0]}://{path}")
