"""What a store holds, and whether it is sound."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

from densescale_xr.errors import StoreError
from densescale_xr.files.locations import Location
from densescale_xr.store import record, shards
from densescale_xr.store.blocks import Blocks
from densescale_xr.store.files import Files
from densescale_xr.store.record import METADATA, Index, StoredArray, read_json, read_record
from densescale_xr.store.resuming import finished_blocks, total_counts
from densescale_xr.store.totals import kept_share

READERS = 4  # each holds one file in memory


def describe(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A summary of a store, finished or not, fit for JSON. Reads none of its values."""
    files = Files(Location.of(store, storage_options))
    stored = read_record(files)
    started = stored.state != record.PREPARING
    blocks = Blocks.of(stored.sizes, stored.chunks)
    finished = finished_blocks(files, stored) if started else {}
    file_sizes = files.sizes("").values()
    complete = stored.state == record.COMPLETE and len(finished) == len(blocks)
    estimates, trusted = total_counts(stored, finished)
    # The recorded totals no longer hold if a finished store has lost blocks.
    known = complete or record.ESTIMATES not in stored.attrs
    done = sum(map(blocks.points, finished))
    under_way = (stored.points - done) * kept_share(files)
    hidden = {record.FORMAT, record.STATE, record.KEEP_BITS, *record.BOOKKEEPING, "coordinates"}
    return {
        "store": str(files),
        "format": stored.attrs[record.FORMAT],
        "complete": complete,
        "blocks": len(blocks) if started else 0,
        "blocks_done": len(finished),
        "points": stored.points if started else 0,
        "points_done": done,
        "fraction": (done + under_way) / stored.points if started else 0.0,
        "estimates": estimates if known else None,
        "trusted": trusted if known else None,
        "sizes": stored.sizes,
        "chunks": stored.chunks,
        "maps": {array.name: _describe_map(array) for array in stored.maps},
        "keep_bits": stored.attrs.get(record.KEEP_BITS),
        "files": len(file_sizes),
        "bytes": sum(file_sizes),
        "attributes": {name: v for name, v in stored.attrs.items() if name not in hidden},
    }


def _describe_map(array: StoredArray) -> dict[str, Any]:
    dtype, units = array.metadata["data_type"], array.attrs.get("units")
    return {"dims": list(array.dims), "dtype": dtype, "units": units}


@dataclass(frozen=True)
class Fault:
    """A file that is missing or damaged."""

    key: str  # its path within the store
    problem: str

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


def verify(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> list[Fault]:
    """Check every chunk against its checksum. A sound, finished store has no faults."""
    files = Files(Location.of(store, storage_options))
    stored = read_record(files, with_maps=True)
    faults = [] if stored.state == record.COMPLETE else [Fault(METADATA, "marked as unfinished")]
    with ThreadPoolExecutor(READERS) as pool:
        for array in stored.arrays.values():
            faults += _metadata_faults(files, array)
            indices = array.indices()
            while some := list(islice(indices, 16 * READERS)):
                checks = [pool.submit(_file_fault, files, array, index) for index in some]
                faults += filter(None, (check.result() for check in checks))
    return faults


def _metadata_faults(files: Files, array: StoredArray) -> Iterator[Fault]:
    key = f"{array.name}/{METADATA}"
    own = read_json(files, key)
    layout = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs")
    if not files.is_file(key):
        yield Fault(key, "missing")
    elif any(own.get(field) != array.metadata.get(field) for field in layout):
        yield Fault(key, "damaged (it differs from the copy in the root's metadata)")


def _file_fault(files: Files, array: StoredArray, index: Index) -> Fault | None:
    key, extent = array.key(index), array.extent(index)
    corner = [i * step for i, step in zip(index, array.file_shape, strict=True)]
    whole = _span(array, corner, extent)
    try:
        content = files.read(key)
    except StoreError as error:  # one bad sector must not hide the other faults
        return Fault(key, f"unreadable{whole}: {error}")
    if content is None:
        return Fault(key, f"missing{whole}")
    inner = array.inner_shape
    if inner is None:
        return None if shards.is_intact(content) else Fault(key, f"damaged{whole}")
    damaged = shards.damaged_chunks(content, array.file_shape, inner, extent)
    if damaged is None:
        return Fault(key, f"damaged index{whole}")
    starts = ([c + i * n for c, i, n in zip(corner, at, inner, strict=True)] for at in damaged)
    spans = [_span(array, start, inner) for start in starts]
    return Fault(key, f"damaged{''.join(spans)}") if spans else None


def _span(array: StoredArray, corner: list[int], shape: Index) -> str:
    axes = zip(array.dims, corner, shape, array.shape, strict=True)
    ranges = [f"{dim} {start}:{min(start + n, size)}" for dim, start, n, size in axes]
    return f" ({', '.join(ranges)})" if ranges else ""
