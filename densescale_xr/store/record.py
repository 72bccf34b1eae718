"""What a store's root says about it: format, state and arrays."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from densescale_xr.errors import StoreError
from densescale_xr.schema import flags_vouch
from densescale_xr.store import units
from densescale_xr.store.files import Files

FORMAT_VERSION = 1
CONVENTIONS = "CF-1.11"
METADATA = "zarr.json"
WORK = ".densescale"  # locks and receipts; gone from a finished store

# Attributes of the root.
FORMAT = "densescale_format"
STATE = "densescale_state"
KEEP_BITS = "densescale_keep_bits"
MAPS = "densescale_maps"
COORDINATES = "densescale_coordinates"
ESTIMATES = "densescale_estimates"
TRUSTED = "densescale_trusted"
# Attributes of an array.
FINGERPRINT = "densescale_fingerprint"
RANGE = "densescale_range"
# These describe the store and not the maps, so `open_maps` leaves them out.
BOOKKEEPING = (MAPS, COORDINATES, ESTIMATES, TRUSTED, FINGERPRINT, RANGE)

PREPARING, WRITING, COMPLETE = "preparing", "writing", "complete"
RANK = "rank"

Index = tuple[int, ...]


@dataclass(frozen=True)
class StoredArray:
    """One array, as its Zarr metadata describes it."""

    name: str
    metadata: dict[str, Any]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.metadata.get("dimension_names") or ())

    @property
    def shape(self) -> Index:
        return tuple(self.metadata["shape"])

    @property
    def attrs(self) -> dict[str, Any]:
        return units.from_disk(self.metadata.get("attributes", {}))

    @property
    def file_shape(self) -> Index:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def inner_shape(self) -> Index | None:
        """The shape of the chunks within a file, if the array is sharded."""
        codec = self.metadata["codecs"][0]
        sharded = codec["name"] == "sharding_indexed"
        return tuple(codec["configuration"]["chunk_shape"]) if sharded else None

    def indices(self) -> Iterator[Index]:
        return product(*map(range, chunk_counts(self.shape, self.file_shape)))

    def extent(self, index: Index) -> Index:
        """How much of the array the file at `index` holds."""
        axes = zip(index, self.file_shape, self.shape, strict=True)
        return tuple(min(step, size - i * step) for i, step, size in axes)

    def key(self, index: Index) -> str:
        return f"{self.name}/{chunk_key(index)}"


def chunk_counts(shape: Index, chunk: Index) -> Index:
    return tuple(-(-size // step) for size, step in zip(shape, chunk, strict=True))


def chunk_key(index: Index) -> str:
    return "/".join(["c", *map(str, index)])


@dataclass(frozen=True)
class Record:
    """The root's attributes, and each array's metadata by name."""

    attrs: dict[str, Any]
    arrays: dict[str, StoredArray]

    @property
    def state(self) -> str:
        return str(self.attrs[STATE])

    @property
    def counts_trusted(self) -> bool:
        return flags_vouch(self.attrs[MAPS])

    @property
    def names(self) -> list[str]:
        return [*self.attrs[MAPS], *self.attrs[COORDINATES]]

    @property
    def maps(self) -> list[StoredArray]:
        return [self.arrays[name] for name in self.attrs[MAPS] if name in self.arrays]

    def _by_dim(self, field: str) -> dict[str, int]:
        pairs = (zip(array.dims, getattr(array, field), strict=True) for array in self.maps)
        return {dim: size for pair in pairs for dim, size in pair}

    @property
    def sizes(self) -> dict[str, int]:
        return self._by_dim("shape")

    @property
    def chunks(self) -> dict[str, int]:
        """The size of a block along each dimension that blocks divide."""
        return {dim: size for dim, size in self._by_dim("file_shape").items() if dim != RANK}

    @property
    def points(self) -> int:
        return math.prod(size for dim, size in self.sizes.items() if dim != RANK)

    def updated(self, changes: dict[str, Any]) -> Record:
        return Record(self.attrs | changes, self.arrays)

    def encode(self) -> bytes:
        """The root's metadata. It is one file, so the state changes in one step."""
        inline = {name: array.metadata for name, array in self.arrays.items()}
        consolidated = {"kind": "inline", "must_understand": False, "metadata": inline}
        group = {"zarr_format": 3, "node_type": "group", "attributes": self.attrs}
        return encode_json(group | {"consolidated_metadata": consolidated})


def encode_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, indent=2, allow_nan=False).encode()


def read_json(files: Files, key: str) -> dict[str, Any]:
    """The document at `key`; empty if it is missing or damaged."""
    try:
        document = json.loads(files.read(key) or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def find_record(files: Files) -> Record | None:
    """The record of a store that densescale wrote; `None` for anything else."""
    root = read_json(files, METADATA)
    attrs = root.get("attributes")
    if not isinstance(attrs, dict) or FORMAT not in attrs:
        return None
    if attrs[FORMAT] != FORMAT_VERSION:
        raise StoreError(
            f"{files} has store format {attrs[FORMAT]}, and this version knows only "
            f"{FORMAT_VERSION}; upgrade densescale_xr"
        )
    if not all(name in attrs for name in (STATE, MAPS, COORDINATES)):
        return None
    record = Record(attrs, {})
    inline = (root.get("consolidated_metadata") or {}).get("metadata", {})
    for name in record.names if record.state != PREPARING else ():
        metadata = inline.get(name) or read_json(files, f"{name}/{METADATA}")
        if not metadata:
            raise StoreError(f"{files} has lost {name}/{METADATA}; restore it from a copy")
        record.arrays[name] = StoredArray(name, metadata)
    return record


def read_record(files: Files, with_maps: bool = False) -> Record:
    """Refuses what is not a store; and if `with_maps`, a store that is not yet laid out."""
    record = find_record(files)
    if record is not None and with_maps and record.state == PREPARING:
        raise StoreError(f"{files} is unfinished and holds no maps yet; resume its run")
    if record is not None:
        return record
    if files.is_file(METADATA) and not read_json(files, METADATA):
        raise StoreError(f"{files} has a damaged {METADATA}; restore it from a copy")
    if files.is_file("") or set(files.names()) - {WORK}:
        raise StoreError(f"{files} is not a store that densescale wrote; check the path")
    raise StoreError(f"there is no store at {files}; check the path")
