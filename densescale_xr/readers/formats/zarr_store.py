"""Zarr v2 and v3: bare arrays, groups written by xarray, and OME-Zarr."""

from __future__ import annotations

import asyncio
import base64
import math
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from numpy.typing import NDArray
from zarr.storage import FsspecStore

from densescale_xr.errors import InputError
from densescale_xr.files.locations import ZARR_MARKERS
from densescale_xr.files.zarr_access import readable_store
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, fingerprint
from densescale_xr.readers.axes.timing import measured_axis
from densescale_xr.readers.decoding.cf import Entry, choose_entry, describe
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, choose_variable, distinct

_FORBIDDEN = 403
_HASHED_BYTES, _HASHED_CHUNKS = 2**26, 64
_OME_ROLES = {"time": "t", "channel": "channel", "c": "channel"}


class WebStore(FsspecStore):
    """Zarr on a web server, which may list no folders, and answer 403 for what is absent."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            return await super().get(key, prototype, byte_range)
        except Exception as error:
            if getattr(error, "status", None) == _FORBIDDEN and await self._forbids_the_absent():
                return None
            raise

    async def _forbids_the_absent(self) -> bool:
        """Whether the server answers 403 for absent files, as a bucket does that bars listing.

        No store has all of Zarr's marker files, so such a server sends one and forbids another.
        It is asked every time, so that an expired login is not taken for empty chunks.
        """
        asked = (self.fs._cat_file(f"{self.path}/{marker}") for marker in ZARR_MARKERS)
        answers = await asyncio.gather(*asked, return_exceptions=True)
        statuses = [getattr(answer, "status", None) for answer in answers]
        return _FORBIDDEN in statuses and any(isinstance(answer, bytes) for answer in answers)


def _members_on_the_web(root: Any, variable: str | None) -> dict[str, Any]:
    """The nodes below `root`: those that its metadata name, or else those that can be listed."""
    if images := {path: root[path] for path in _declared_images(root)}:
        return images
    with suppress(Exception):  # servers refuse a listing in many ways
        if listed := dict(sorted(root.members(max_depth=None))):
            return listed
    path = (variable or "").strip("/")
    node = root.get(path) if path else None
    if not isinstance(node, zarr.Array):
        return {} if node is None else {path: node}
    names = [*_dimension_names(node), *f"{node.attrs.get('coordinates', '')}".split()]
    names += f"{node.attrs.get('grid_mapping', '')}".replace(":", " ").split()
    folder, slash, _ = path.rpartition("/")
    beside = {folder + slash + name: root.get(folder + slash + name) for name in names if name}
    return {path: node} | {name: found for name, found in beside.items() if found is not None}


def _dimension_names(array: Any) -> Any:
    names = array.attrs.get("_ARRAY_DIMENSIONS")  # xarray's, in version 2
    return names or getattr(array.metadata, "dimension_names", None) or ()


def _ome_metadata(node: Any) -> dict[str, Any]:
    attrs = dict(node.attrs)
    return attrs.get("ome", attrs)


def _declared_images(root: Any) -> Iterator[str]:
    """The paths of the images in a plate, a well, or a collection that bioformats2raw wrote."""
    metadata = _ome_metadata(root)
    if "plate" in metadata:
        for well in metadata["plate"]["wells"]:
            yield from (f"{well['path']}/{path}" for path in _declared_images(root[well["path"]]))
    elif "well" in metadata:
        yield from (image["path"] for image in metadata["well"]["images"])
    elif "bioformats2raw.layout" in metadata:
        index = root.get("OME")
        series = [] if index is None else _ome_metadata(index).get("series", [])
        yield from series
        number = 0
        while not series and root.get(str(number)) is not None:
            yield str(number)
            number += 1


def _open_node(file: InputFile, path: str = "") -> Any:
    if not file.is_on_the_web:
        return zarr.open(readable_store(file.location), mode="r", path=path)
    system, root = file.filesystem()
    # A file system that is itself asynchronous never closes its session.
    wrapped = AsyncFileSystemWrapper(system, asynchronous=True)
    return zarr.open(WebStore(wrapped, read_only=True, path=root.rstrip("/")), mode="r", path=path)


def _without_pickles(array: Any, where: str) -> Any:
    metadata = array.metadata.to_dict()
    if "pickle" in repr([metadata.get(key) for key in ("filters", "compressor", "codecs")]).lower():
        raise InputError(
            f"{where} is encoded with pickle, which can run code and is never loaded; "
            "save it with another codec"
        )
    return array


class ZarrSource(FileSource):
    """`kept` lists the stored axes to show; the others have length 1."""

    def __init__(self, file: InputFile, path: str, entry: Entry, kept: list[int]) -> None:
        self.path, self.packing, self.kept = path, entry.packing, kept
        shape = tuple(entry.shape[axis] for axis in kept)
        super().__init__(file, shape, self.packing.dtype, self.packing)
        if file.is_remote:
            array = _open_node(file, path)
            first = array.metadata.encode_chunk_key((0,) * array.ndim)
            self.witness = file.witness(posixpath.join(file.filesystem()[1], path, first))

    def _digest(self, file: InputFile) -> str:
        array = _without_pickles(_open_node(file, self.path), file.name)
        grid = [-(-length // size) for length, size in zip(array.shape, array.chunks, strict=True)]
        affordable = _HASHED_BYTES // (math.prod(array.chunks) * array.dtype.itemsize)
        count = min(max(affordable, 2), _HASHED_CHUNKS)
        digests = []
        for number in np.unique(np.linspace(0, math.prod(grid) - 1, count).round().astype(int)):
            corner = np.multiply(np.unravel_index(number, grid), array.chunks)
            chunk = array[tuple(map(slice, corner.tolist(), (corner + array.chunks).tolist()))]
            digests.append(fingerprint(chunk))
        return fingerprint(array.shape, digests)

    def _open(self, cleanup: ExitStack) -> Any:
        return _without_pickles(_open_node(self.file, self.path), self.file.name)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        parts = dict(zip(self.kept, window, strict=True))
        return self.packing(handle[tuple(parts.get(i, 0) for i in range(handle.ndim))])


def _entry(array: Any, where: str) -> Entry:
    attrs, dtype = dict(array.attrs), np.dtype(array.dtype)
    names = _dimension_names(array)
    dims = tuple(name or f"dim_{i}" for i, name in enumerate(names)) if any(names) else None
    if isinstance(attrs.get("_FillValue"), str) and attrs["_FillValue"].endswith("="):
        # xarray's way of fitting any float into JSON.
        attrs["_FillValue"] = np.frombuffer(base64.b64decode(attrs["_FillValue"]), "<f8")[0]
    # 0 is Zarr's default, and chunks that really are all 0 are simply not stored.
    if dtype.kind in "iuf" and array.metadata.fill_value:
        attrs.setdefault("_FillValue", array.metadata.fill_value)
    elif "_ARRAY_DIMENSIONS" in attrs and array.metadata.fill_value == 0:
        attrs.setdefault("_FillValue", 0)  # as xarray writes and reads version 2
    return Entry(array.shape, dtype, dims, attrs, lambda at: _without_pickles(array, where)[at])


def open_recording(file: InputFile, request: Request) -> Recording:
    root, variable = _open_node(file), request.variable
    members = {"": root}
    if isinstance(root, zarr.Group):
        if "multiscales" in _ome_metadata(root):
            return _open_ome(file, root, variable)
        if not file.is_on_the_web:
            members = dict(sorted(root.members(max_depth=None)))
        elif not (members := _members_on_the_web(root, variable)):
            raise InputError(
                f"the server does not list what {file.name} holds; "
                "pass the path of an array or image in it as variable= (--variable)"
            )
        if images := [p for p, node in members.items() if "multiscales" in _ome_metadata(node)]:
            images = [path for path in images if "labels" not in path.split("/")] or images
            return _open_ome(file, members[choose_variable(images, variable, file.name)], None)
    entries = {p: _entry(a, file.name) for p, a in members.items() if isinstance(a, zarr.Array)}
    path = choose_entry(entries, variable, file.name)
    source = ZarrSource(file, path, entries[path], list(range(len(entries[path].shape))))
    return describe(Recording(source, "zarr", size=members[path].nbytes), entries, path, request)


def _open_ome(file: InputFile, group: Any, level: str | None) -> Recording:
    metadata = _ome_metadata(group)
    pyramid = metadata["multiscales"][0]
    levels = {dataset["path"]: dataset for dataset in pyramid["datasets"]}
    path = choose_variable(list(levels), level or next(iter(levels)), file.name)
    array = group[path]
    entry = _entry(array, file.name)
    if not entry.attrs.get("_FillValue"):
        entry.attrs.pop("_FillValue", None)
    # Early versions name axes with plain strings, or not at all.
    axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    names = [_OME_ROLES.get(a.get("type") or a["name"], a["name"].lower()) for a in axes]
    steps, starts = _placement(len(axes), levels[path], pyramid)
    kept = [i for i, name in enumerate(names) if array.shape[i] > 1 or name in ("y", "x")]
    source = ZarrSource(file, posixpath.join(group.path, path), entry, kept)
    recording = Recording(source, "ome-zarr", tuple(names[i] for i in kept), size=array.nbytes)
    for i in kept:
        name, unit = names[i], axes[i].get("unit")
        if name == "channel":
            labels = [c.get("label", "") for c in metadata.get("omero", {}).get("channels", [])]
            labels = labels if len(labels) == array.shape[i] else [""] * array.shape[i]
            recording.axes[name] = xr.Variable(name, np.array(distinct(labels)))
        elif unit or steps[i] != 1:
            recording.axes[name] = measured_axis(float(steps[i]), unit, float(starts[i]))
        elif name in ("y", "x"):
            recording.axes[name] = measured_axis(1.0, "pixel")
    return recording


def _placement(count: int, *owners: dict[str, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The step and start of each axis after the transformations of `owners`, in order."""
    steps, starts = np.ones(count), np.zeros(count)
    for owner in owners:
        for transform in owner.get("coordinateTransformations", []):
            scale = np.asarray(transform.get("scale", 1.0))
            steps, starts = steps * scale, starts * scale + transform.get("translation", 0.0)
    return steps, starts
