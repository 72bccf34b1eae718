"""`write`: from lazy maps to a finished store, in steps that are each safe to interrupt."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr._version import __version__
from densescale_xr.errors import OptionError
from densescale_xr.files.locations import Location
from densescale_xr.pipeline.layer import GridLayer, layer_of
from densescale_xr.pipeline.source import sources_under
from densescale_xr.pipeline.sums import sums_in
from densescale_xr.store import guards, prerequisites, record, resuming, tasks
from densescale_xr.store.blocks import check_storable, on_one_grid
from densescale_xr.store.files import Files
from densescale_xr.store.lease import Lease, hold
from densescale_xr.store.placement import naming_grid_mapping
from densescale_xr.store.progress import Progress, Tally
from densescale_xr.store.record import METADATA, Index, Record
from densescale_xr.store.resuming import RECEIPTS, Counts
from densescale_xr.store.running import Runner
from densescale_xr.store.scheduler import current_runner, local_runner
from densescale_xr.store.skeleton import Skeleton, skeleton_of
from densescale_xr.store.totals import TOTALS, Totals, read_total

MAX_KEEP_BITS = 23  # all that float32 has


def checked_keep_bits(keep_bits: Any) -> int | None:
    if keep_bits is None:
        return None
    whole = isinstance(keep_bits, Integral) and not isinstance(keep_bits, bool)
    if not whole or not 1 <= int(keep_bits) <= MAX_KEEP_BITS:
        raise OptionError(
            f"keep_bits is {keep_bits!r}; give a whole number from 1 to {MAX_KEEP_BITS}"
        )
    return int(keep_bits)


def write(
    maps: xr.Dataset,
    store: str | os.PathLike[str],
    *,
    mode: str = "create",
    keep_bits: int | None = None,
    progress: Callable[[Progress], object] | None = None,
    progress_every: float | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Progress:
    """Compute `maps` on the current dask scheduler and store them as Zarr.

    Parameters
    ----------
    maps
        The result of `dense_scales` or `waves`, lazy or not.
    store
        A folder, or the URL of one in an object store.
    mode
        `"create"` refuses an existing store. `"resume"` computes only what a store of the same
        run lacks. `"overwrite"` replaces a store that densescale wrote. All three start a
        store where there is none.
    keep_bits
        Round floats to this many bits of mantissa, for a smaller store. The relative error is
        at most `2 ** -(keep_bits + 1)`. By default nothing is lost.
    progress
        Called when work starts and after each block.
    progress_every
        Also call `progress` within blocks, at most once in so many seconds. Its `fraction` moves.
    storage_options
        For fsspec, if `store` is a URL. They are sent to the workers, and never stored.

    Returns
    -------
    The final `Progress`.
    """
    files = Files(Location.of(store, storage_options))
    keep_bits = checked_keep_bits(keep_bits)
    guards.check_target(files, mode)
    check_storable(maps)
    maps = naming_grid_mapping(maps)
    variables, blocks = on_one_grid(maps)
    derived = prerequisites.derived_coordinates(maps)
    blank = {name: np.zeros(array.shape, array.dtype) for name, array in derived.items()}
    skeleton = skeleton_of(maps, variables, keep_bits, blank)
    guards.refuse_output_inside(files, maps)
    if mode == "overwrite":
        guards.refuse_lazy_input_inside(files, list(variables.values()))
    runner = local_runner() if maps.__dask_graph__() is None else current_runner()

    with hold(files) as lease, runner.working():
        found = guards.check_target(files, mode)  # again, now that nobody else can change it
        stored, finished = None, {}
        if mode == "resume" and found is not None and found.state != record.PREPARING:
            stored, finished = found, resuming.finished_blocks(files, found)
            if not resuming.may_continue(files, found, skeleton.record, len(finished)):
                return Tally(found, finished, Totals(lease, {}), progress, progress_every).now
        unfinished = len(finished) < len(blocks)
        if unfinished:
            runner.backlog = (len(blocks) - len(finished)) * _jobs_for_a_block(variables)
            runner.check_workers(tasks.Probe(lease, sources_under(maps), __version__))
        shared = prerequisites.shared_layers(maps, runner, files, stored)
        if derived:
            values = prerequisites.coordinate_values(maps, shared)
            skeleton = skeleton_of(maps, variables, keep_bits, values)
        if stored is None:
            stored = _start(lease, found, skeleton)
        else:
            _reopen(lease, stored, skeleton, unfinished)

        writer = tasks.BlockWriter(lease, blocks, tuple(stored.maps), keep_bits)
        work, totals = _with_totals(tasks.Work(variables, shared, writer), finished)
        tally = Tally(stored, finished, totals, progress, progress_every)
        _compute(runner, work, totals, tally, finished)

        if stored.state != record.COMPLETE or unfinished:
            done = {record.STATE: record.COMPLETE, record.ESTIMATES: tally.now.estimates}
            done |= {record.TRUSTED: tally.now.trusted} if stored.counts_trusted else {}
            lease.put(METADATA, [stored.updated(done).encode()])
        files.remove(RECEIPTS)
        files.remove(TOTALS)
    return tally.now


def _jobs_for_a_block(variables: Mapping[str, xr.Variable]) -> int:
    sums = (found for v in variables.values() for found in sums_in(v.data.dask).values())
    return 1 + max((total.parts for _, total in sums), default=0)


def _missing(work: tasks.Work, finished: Mapping[Index, Counts]) -> Iterator[tasks.Batch]:
    return work.batches(block for block in work.writer.blocks if block not in finished)


def _with_totals(work: tasks.Work, finished: Mapping[Index, Counts]) -> tuple[tasks.Work, Totals]:
    """The same work with its sums read from the store, and the sums that must be put there."""
    lease, sums = work.writer.lease, sums_in(work.graph)
    if not sums:
        return work, Totals(lease, {})
    readers = {
        name: GridLayer(name, grid, partial(read_total, lease.files, total.parts))
        for name, (grid, total) in sums.items()
    }
    rest = replace(work, given={**work.given, **readers})
    keys = {k for batch in _missing(rest, finished) for k in batch.graph if layer_of(k) in sums}
    return rest, Totals(lease, {key: sums[key[0]][1] for key in sorted(keys)})


def _compute(
    runner: Runner, work: tasks.Work, totals: Totals, tally: Tally, finished: Mapping[Index, Counts]
) -> None:
    tally.running, runner.tick = runner.running, tally.tick
    runner.backlog = tally.now.blocks - len(finished) + totals.parts - totals.parts_done
    parts = (job for rest in totals.unfinished() for job in work.part_jobs(*rest, runner.compute))
    totals.add_up(runner.in_order(parts), tally.tick)
    runner.run(_missing(work, finished), tally.add)


def _start(lease: Lease, old: Record | None, skeleton: Skeleton) -> Record:
    """Lay out an empty store. From the first write on it is marked as ours and as unusable."""
    new, old_names = skeleton.record, old.names if old else []
    leftover = [name for name in old_names if name not in new.names]
    listed = {record.COORDINATES: [*new.attrs[record.COORDINATES], *leftover]}
    preparing = Record(new.attrs | listed | {record.STATE: record.PREPARING}, {})
    lease.put(METADATA, [preparing.encode()])
    for name in set(lease.files.names()).intersection(old_names):
        lease.files.remove(name)
    lease.files.remove(RECEIPTS)
    lease.files.remove(TOTALS)
    for key, parts in skeleton.files():
        lease.put(key, parts)
    lease.put(METADATA, [new.encode()])
    return new


def _reopen(lease: Lease, stored: Record, skeleton: Skeleton, unfinished: bool) -> None:
    """Put back any coordinate or metadata file that was deleted as damaged."""
    if unfinished and stored.state == record.COMPLETE:
        lease.put(METADATA, [stored.updated({record.STATE: record.WRITING}).encode()])
    for key, parts in skeleton.files():
        if key.partition("/")[0] in stored.arrays and not lease.files.is_file(key):
            lease.put(key, parts)
