"""Whether a store belongs to this run, and which of its blocks are finished."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from densescale_xr.errors import StoreError
from densescale_xr.store import record
from densescale_xr.store.blocks import Blocks
from densescale_xr.store.files import Files
from densescale_xr.store.record import Index, Record, StoredArray, chunk_key

RECEIPTS = f"{record.WORK}/blocks"
_COMPARED_APART = {record.STATE, record.KEEP_BITS, *record.BOOKKEEPING, "coordinates"}
_INPUT = {"source", "source_format", "source_size", "input_identity"}


class Counts(NamedTuple):
    """Of some points: how many have a scale, and how many have no flag."""

    estimates: int
    trusted: int | None = None


def receipt_key(block: Index, counts: Counts) -> str:
    """An empty file whose name says it all, so that one listing reads every receipt."""
    numbers = "-".join(str(count) for count in counts if count is not None)
    return f"{RECEIPTS}/{'.'.join(map(str, block))}-{numbers}"


def total_counts(stored: Record, finished: Mapping[Index, Counts]) -> Counts:
    """Those of the whole store if it was ever complete, or else of its finished blocks."""
    if record.ESTIMATES in stored.attrs:
        return Counts(stored.attrs[record.ESTIMATES], stored.attrs.get(record.TRUSTED))
    estimates = sum(counts.estimates for counts in finished.values())
    trusted = sum(counts.trusted or 0 for counts in finished.values())
    return Counts(estimates, trusted if stored.counts_trusted else None)


def finished_blocks(files: Files, stored: Record) -> dict[Index, Counts]:
    """The blocks that need no more work."""
    blocks = Blocks.of(stored.sizes, stored.chunks)
    if record.ESTIMATES in stored.attrs:  # it was complete once, and its receipts are summed
        finished = dict.fromkeys(blocks, Counts(0))
    else:
        names = (name.split("-") for name in files.names(RECEIPTS) if name[0].isdigit())
        finished = {
            tuple(map(int, block.split("."))): Counts(*map(int, counts)) for block, *counts in names
        }
    for array in stored.maps:
        present, dims = files.sizes(array.name), array.dims
        finished = {
            block: count
            for block, count in finished.items()
            if present.get(chunk_key(blocks.index_in(dims, block)))
        }
    return finished


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return "unset" if value is None else repr(value)


def _changes(old: dict[str, Any], new: dict[str, Any], skip: set[str]) -> Iterator[str]:
    for name in new | old:
        if name not in skip and old.get(name) != new.get(name):
            yield f"{name} was {_brief(old.get(name))} and is now {_brief(new.get(name))}"


def _input_changes(old: Record, new: Record) -> Iterator[str]:
    # The identity alone decides, since a file may be renamed.
    if old.attrs.get("input_identity") != new.attrs.get("input_identity"):
        was, now = (
            f"{attrs.get('source', 'an array')} (identity {str(attrs.get('input_identity'))[:12]})"
            for attrs in (old.attrs, new.attrs)
        )
        yield f"the input was {was} and is now {now}"


def _option_changes(old: Record, new: Record) -> Iterator[str]:
    yield from _changes(old.attrs, new.attrs, _COMPARED_APART | _INPUT)
    was, now = ({"keep_bits": side.attrs.get(record.KEEP_BITS)} for side in (old, new))
    yield from _changes(was, now, set())


def _shape_changes(old: Record, new: Record) -> Iterator[str]:
    if sorted(old.names) != sorted(new.names):
        yield f"the variables were {', '.join(old.names)} and are now {', '.join(new.names)}"
    elif list(old.sizes.items()) != list(new.sizes.items()):
        yield f"the sizes were {old.sizes} and are now {new.sizes}"


def _chunk_changes(old: Record, new: Record) -> Iterator[str]:
    if old.chunks != new.chunks:
        yield (
            f"the chunks are now {new.chunks}, so pass chunks={old.chunks} in Python, "
            "or leave out --chunks"
        )


def _array_changes(old: Record, new: Record) -> Iterator[str]:
    for name in new.attrs[record.COORDINATES]:
        was, now = old.arrays[name].attrs, new.arrays[name].attrs
        if was.get(record.FINGERPRINT) != now[record.FINGERPRINT]:
            yield f"the coordinate {name} has other values"
    for name, array in new.arrays.items():
        changes = _changes(old.arrays[name].attrs, array.attrs, _COMPARED_APART)
        yield from (f"{name}'s {change}" for change in changes)


def _computation_changes(old: Record, new: Record) -> Iterator[str]:
    for array in new.maps:
        if old.arrays[array.name].attrs.get(record.FINGERPRINT) != array.attrs[record.FINGERPRINT]:
            yield (
                f"{array.name} is computed by other steps "
                "(was it changed after the analysis, or was dask upgraded?)"
            )
            return


def _as_begun(old: Record, new: Record) -> Record:
    """`new` without the grid mapping, if the store was begun by a release that kept none."""
    named = {array.attrs.get("grid_mapping") for array in new.maps}
    if named == {None} or any("grid_mapping" in array.attrs for array in old.maps):
        return new
    lacking = named - set(old.names)
    arrays = {name: array for name, array in new.arrays.items() if name not in lacking}
    for array in new.maps:
        attrs = {k: v for k, v in array.attrs.items() if k not in ("grid_mapping", "coordinates")}
        if labels := [n for n in array.attrs.get("coordinates", "").split() if n not in lacking]:
            attrs["coordinates"] = " ".join(labels)
        arrays[array.name] = StoredArray(array.name, array.metadata | {"attributes": attrs})
    kept = [name for name in new.attrs[record.COORDINATES] if name not in lacking]
    return Record(new.attrs | {record.COORDINATES: kept}, arrays)


def check_same_run(files: Files, old: Record, new: Record) -> None:
    """Refuse with the first kind of difference, since the later kinds follow from it."""
    new = _as_begun(old, new)
    kinds = (_input_changes, _option_changes, _shape_changes, _chunk_changes, _array_changes)
    for kind in (*kinds, _computation_changes):
        if changes := list(kind(old, new)):
            raise StoreError(
                f"cannot resume {files}: {', and '.join(changes)}; "
                "repeat the first run exactly, or overwrite the store"
            )
