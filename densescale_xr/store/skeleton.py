"""All of a store but its maps' values: metadata and coordinates."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from xarray.indexes import RangeIndex
from zarr.storage import MemoryStore

from densescale_xr._version import __version__
from densescale_xr.errors import StoreError
from densescale_xr.files.locations import redact
from densescale_xr.store import record, shards, units
from densescale_xr.store.blocks import inner_shape
from densescale_xr.store.record import METADATA, Record, StoredArray

COORDINATE_CHUNK = 2**20


@dataclass(frozen=True)
class Skeleton:
    record: Record
    small_files: dict[str, bytes]
    ranges: dict[str, xr.Variable]  # long lazy coordinates, which are never whole in memory

    def files(self) -> Iterator[tuple[str, Iterable[bytes]]]:
        """The key and content of every file but the root's metadata and the maps' shards."""
        for name, array in self.record.arrays.items():
            yield f"{name}/{METADATA}", [record.encode_json(array.metadata)]
        for key, content in self.small_files.items():
            yield key, [content]
        for name, variable in self.ranges.items():
            array = self.record.arrays[name]
            for index in array.indices():
                yield array.key(index), _encode_slab(variable, array, index[0])


def _encode_slab(variable: xr.Variable, array: StoredArray, index: int) -> Iterator[bytes]:
    (step,) = array.file_shape
    values = variable[index * step : (index + 1) * step].values.astype(variable.dtype, copy=False)
    yield from shards.encode_chunk(values, (step,), 0)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return redact(value) if isinstance(value, str) else value


def _json_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in attrs.items():
        try:
            plain[str(name)] = json.loads(json.dumps(_plain(value), allow_nan=False))
        except (TypeError, ValueError):
            raise StoreError(
                f"the attribute {name} cannot be stored as JSON; make it text or a finite number"
            ) from None
    return {name: value for name, value in plain.items() if name not in record.BOOKKEEPING}


def _array_attrs(variable: xr.Variable) -> dict[str, Any]:
    attrs = _json_attrs(variable.attrs)
    if variable.dtype.kind in "mM":  # xarray chooses these
        return {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return units.for_disk(attrs)


def _digest(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _fingerprint(values: np.ndarray[Any, Any]) -> str:
    if values.dtype.kind in "biufcmM":
        return _digest(np.ascontiguousarray(values).reshape(-1).view(np.uint8))
    return _digest(json.dumps(values.tolist(), default=str).encode())


def _long_range(maps: xr.Dataset, name: str) -> list[float] | None:
    """The start and step of a coordinate that is long and held as a formula."""
    index = maps.xindexes.get(name)
    if maps.variables[name].size <= COORDINATE_CHUNK:
        return None
    if isinstance(index, RangeIndex):
        return [float(index.start), float(index.step)]
    steps = getattr(index, "index", None)
    return [steps.start, steps.step] if isinstance(steps, pd.RangeIndex) else None


def _add_array(store: MemoryStore, name: str, variable: xr.Variable, **layout: Any) -> None:
    zarr.create_array(
        store,
        name=name,
        shape=variable.shape,
        dtype=variable.dtype.newbyteorder("<"),
        dimension_names=[str(dim) for dim in variable.dims],
        compressors=shards.codecs(),
        zarr_format=3,
        **layout,
    )


def _add_map(store: MemoryStore, name: str, variable: xr.Variable, labels: list[str]) -> None:
    attrs = _array_attrs(variable)
    # A dask name is a hash of all the steps to the values, so it tells changed maps apart.
    attrs[record.FINGERPRINT] = _digest(variable.data.name.encode())
    if labels:
        attrs["coordinates"] = " ".join(labels)
    shard = tuple(map(int, variable.data.chunksize))
    inner = inner_shape([str(dim) for dim in variable.dims], shard)
    fill = shards.fill_value(name, variable.dtype)
    _add_array(store, name, variable, shards=shard, chunks=inner, fill_value=fill, attributes=attrs)


def _add_coordinate(store: MemoryStore, name: str, variable: xr.Variable, given: Any) -> None:
    """Let xarray encode dates and labels, but with no encoding inherited from the input."""
    values = variable.values if given is None else given
    # Hash the steps and not the values, whose last bits may differ between machines.
    mark = _fingerprint(values) if given is None else _digest(variable.data.name.encode())
    attrs = _array_attrs(variable) | {record.FINGERPRINT: mark}
    encoding: dict[str, Any] = {"compressors": shards.codecs()}
    if values.dtype.kind in "US":  # Zarr 3 has no settled type for text of a fixed width
        values = values.astype(str).astype(object)
    elif values.dtype.kind == "f":
        encoding["_FillValue"] = None
    if values.ndim == 1:
        encoding["chunks"] = (min(values.size, COORDINATE_CHUNK),)
    # Under its own name, xarray would build an index for this coordinate, which nothing needs.
    alone = xr.Dataset(coords=xr.Coordinates({name: (variable.dims, values, attrs)}, indexes={}))
    how: Any = {"zarr_format": 3, "consolidated": False, "write_empty_chunks": True}
    try:
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            alone.to_zarr(store, mode="a", encoding={name: encoding}, **how)
    except (TypeError, ValueError, NotImplementedError) as cause:
        why = " ".join(str(cause).split())
        raise StoreError(f"cannot store the coordinate {name} ({why}); drop it") from None


def skeleton_of(
    maps: xr.Dataset,
    variables: Mapping[str, xr.Variable],
    keep_bits: int | None,
    computed: Mapping[str, Any],
) -> Skeleton:
    """Build the metadata in memory, so that any refusal comes before anything is written.

    `computed` has the values of the coordinates that follow from shared values.
    """
    content: dict[str, Any] = {}
    store = MemoryStore(content)
    coordinates = {str(name): maps.variables[name] for name in maps.coords}
    ranges = {}
    for name, variable in coordinates.items():
        if formula := _long_range(maps, name):
            ranges[name] = variable
            attrs = _array_attrs(variable) | {record.RANGE: formula}
            attrs[record.FINGERPRINT] = _fingerprint(np.array(formula))
            _add_array(store, name, variable, chunks=(COORDINATE_CHUNK,), attributes=attrs)
        else:
            _add_coordinate(store, name, variable, computed.get(name))
    labels = [name for name in coordinates if name not in maps.dims]
    for name, variable in variables.items():
        own = [label for label in labels if set(coordinates[label].dims) <= set(variable.dims)]
        _add_map(store, name, variable, [label for label in own if label.split() == [label]])

    attrs = {"Conventions": record.CONVENTIONS, "densescale_version": __version__}
    attrs |= _json_attrs(maps.attrs)
    attrs.pop(record.KEEP_BITS, None)
    attrs |= {record.FORMAT: record.FORMAT_VERSION, record.STATE: record.WRITING}
    attrs |= {record.MAPS: list(variables), record.COORDINATES: list(coordinates)}
    attrs |= {record.KEEP_BITS: keep_bits} if keep_bits else {}
    of_maps = {dim for variable in variables.values() for dim in variable.dims}
    loose = [name for name in labels if not set(coordinates[name].dims) <= of_maps]
    if loose := [name for name in loose if name.split() == [name]]:
        attrs["coordinates"] = " ".join(loose)  # so xarray finds those that no map names
    files = {key: buffer.to_bytes() for key, buffer in content.items() if key != METADATA}
    arrays = {
        name: StoredArray(name, json.loads(files.pop(f"{name}/{METADATA}")))
        for name in (*variables, *coordinates)
    }
    return Skeleton(Record(attrs, arrays), files, ranges)
