"""HDF5 and netCDF-4, through h5py."""

from __future__ import annotations

import gc
import posixpath
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numpy.typing import NDArray

from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, require
from densescale_xr.readers.decoding.cf import Entry, choose_entry, describe
from densescale_xr.readers.decoding.packing import (
    FILLS,
    LIMITS,
    NETCDF_UNWRITTEN_FLOAT,
    SCALING,
    text_of,
)
from densescale_xr.readers.formats import nwb
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request

_ATTRIBUTES = (
    *("units", "calendar", "axis", "standard_name", "bounds", "climatology", "coordinates"),
    "densescale_units",
    *("grid_mapping", *FILLS, *LIMITS, *SCALING),
)
_OF_GRID_MAPPINGS = ("grid_mapping_name", "crs_wkt", "spatial_ref")
_one_at_a_time = threading.RLock()  # as h5py itself is


@contextmanager
def without_collection(file: InputFile) -> Iterator[None]:
    """h5py holds its lock while it waits for fsspec's thread to fetch bytes.

    If the garbage collector met any object of h5py in that thread, each would wait for the other.
    """
    if not file.is_remote:
        yield
        return
    with _one_at_a_time, ExitStack() as afterwards:
        if gc.isenabled():
            gc.disable()
            afterwards.callback(gc.enable)
        yield


def open_hdf5(file: InputFile, cleanup: ExitStack) -> Any:
    h5py = require("h5py", "hdf5", "reading HDF5 or netCDF-4")
    target = cleanup.enter_context(file.open()) if file.is_remote else file.path
    return cleanup.enter_context(h5py.File(target, "r"))


class Hdf5Source(FileSource):
    def __init__(self, file: InputFile, path: str, entry: Entry) -> None:
        self.path, self.packing = path, entry.packing
        super().__init__(file, entry.shape, self.packing.dtype, path, self.packing)

    def _open(self, cleanup: ExitStack) -> Any:
        return open_hdf5(self.file, cleanup)[self.path]

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        return self.packing(handle[window])

    def read(self, window: Window) -> NDArray[Any]:
        with without_collection(self.file):
            return super().read(window)


def _entry(dataset: Any, is_netcdf: bool) -> Entry:
    is_mapping = any(name in dataset.attrs for name in _OF_GRID_MAPPINGS)
    attrs = {n: dataset.attrs[n] for n in dataset.attrs if is_mapping or n in _ATTRIBUTES}
    attrs = {n: v for n, v in attrs.items() if getattr(v, "shape", ()) is not None}  # not empty
    fill = dataset.fillvalue if dataset.dtype.kind in "iuf" else 0
    # netCDF sets a fill value for every type, but that of an integer may be a real value.
    if fill and (not is_netcdf or fill == NETCDF_UNWRITTEN_FLOAT):
        attrs.setdefault("_FillValue", fill)
    # A coordinate is found by its dataset's name, so a scale's name comes before the label.
    names = [posixpath.basename(axis[0].name) if len(axis) else axis.label for axis in dataset.dims]
    dims = tuple(name or f"dim_{i}" for i, name in enumerate(names)) if any(names) else None
    entry = Entry(dataset.shape, dataset.dtype, dims, attrs, dataset.__getitem__)
    for axis in dataset.dims:
        if len(axis) and axis.label:
            entry.labels[posixpath.basename(axis[0].name)] = axis.label
    return entry


def datasets_in(root: Any) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    root.visititems(nodes.__setitem__)
    return {path: node for path, node in nodes.items() if getattr(node, "shape", None) is not None}


def open_recording(file: InputFile, request: Request) -> Recording:
    with without_collection(file), ExitStack() as cleanup:
        root = open_hdf5(file, cleanup)
        datasets = datasets_in(root)
        if path := nwb.choose_series(datasets, request.variable, file.name):
            entry = _entry(datasets[path], is_netcdf=False)
            entry.attrs |= nwb.packing_of(datasets[path])
            return nwb.describe(Hdf5Source(file, path, entry), datasets[path], file.name)
        is_netcdf = "_NCProperties" in root.attrs or any(
            "_Netcdf4Dimid" in dataset.attrs for dataset in datasets.values()
        )
        entries = {
            path: _entry(dataset, is_netcdf)
            for path, dataset in datasets.items()
            if "not a netCDF variable" not in text_of(dataset.attrs.get("NAME", ""))
        }
        path = choose_entry(entries, request.variable, file.name)
        source = Hdf5Source(file, path, entries[path])
        return describe(
            Recording(source, "netcdf" if is_netcdf else "hdf5"), entries, path, request
        )
