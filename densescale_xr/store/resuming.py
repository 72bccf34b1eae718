"""Whether a store belongs to this run, and which of its blocks are finished."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from densescale_xr.errors import StoreError, warn
from densescale_xr.pipeline.settings import ORIGIN
from densescale_xr.store import record
from densescale_xr.store.blocks import Blocks
from densescale_xr.store.files import Files
from densescale_xr.store.record import Index, Record, chunk_key

RECEIPTS = f"{record.WORK}/blocks"
_COMPARED_APART = {record.STATE, record.KEEP_BITS, *record.BOOKKEEPING, "coordinates"}
_VERSION = "densescale_version"
_INPUT = {*ORIGIN, "input_identity", "input_sizes"}


class Counts(NamedTuple):
    """How many points have a scale, and how many have no flag."""

    estimates: int
    trusted: int | None = None


def receipt_key(block: Index, counts: Counts) -> str:
    """A receipt marks a finished block. Its counts are in its name, so one listing reads all."""
    numbers = "-".join(str(count) for count in counts if count is not None)
    return f"{RECEIPTS}/{'.'.join(map(str, block))}-{numbers}"


def total_counts(stored: Record, finished: Mapping[Index, Counts]) -> Counts:
    """The counts of the whole store if it was ever complete, or else of its finished blocks."""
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
    # Compare the input's hash and not its name, since a file may be renamed.
    if old.attrs.get("input_identity") != new.attrs.get("input_identity"):
        was, now = (
            f"{attrs.get('source', 'an array')} (identity {str(attrs.get('input_identity'))[:12]})"
            for attrs in (old.attrs, new.attrs)
        )
        yield f"the input was {was} and is now {now}"


def _option_changes(old: Record, new: Record, skip: Iterable[str] = ()) -> Iterator[str]:
    yield from _changes(old.attrs, new.attrs, {*_COMPARED_APART, *_INPUT, *skip})
    was, now = ({"keep_bits": side.attrs.get(record.KEEP_BITS)} for side in (old, new))
    yield from _changes(was, now, set())


def _shape_changes(old: Record, new: Record) -> Iterator[str]:
    if sorted(old.names) != sorted(new.names):
        yield f"the variables were {', '.join(old.names)} and are now {', '.join(new.names)}"
    elif list(old.sizes.items()) != list(new.sizes.items()):
        yield f"the sizes were {old.sizes} and are now {new.sizes}"
    elif old.chunks != new.chunks:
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


def _refuse(files: Files, changes: list[str]) -> None:
    if changes:
        raise StoreError(
            f"cannot resume {files}: {', and '.join(changes)}; "
            "repeat the first run exactly, or overwrite the store"
        )


def may_continue(files: Files, old: Record, new: Record, blocks_done: int) -> bool:
    """Whether this run may write to the store. One of another run is refused, by the first
    difference only, as that causes the rest.

    Another release may compute other values, so its store is left as it is, and must be finished.
    """
    version = old.attrs.get(_VERSION)
    if version == new.attrs.get(_VERSION):
        kinds = (_input_changes, _option_changes, _shape_changes, _array_changes)
        for kind in (*kinds, _computation_changes):
            _refuse(files, list(kind(old, new)))
        return True
    if old.state != record.COMPLETE or blocks_done < len(Blocks.of(old.sizes, old.chunks)):
        raise StoreError(
            f"cannot resume {files}: densescale_xr {version} began it, and the values of this "
            f"version, {new.attrs.get(_VERSION)}, may differ; finish it with {version}, "
            "or overwrite the store"
        )
    # A setting that only one of the releases knows is no change of the request.
    one_sided = {n for n in old.attrs.keys() ^ new.attrs.keys() if not n.startswith("pool_")}
    changes = [*_input_changes(old, new)] or [*_option_changes(old, new, {_VERSION, *one_sided})]
    _refuse(files, changes)
    warn(f"{files} was finished by densescale_xr {version}, and is kept; overwrite it to renew it")
    return False
