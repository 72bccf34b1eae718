"""`densescale run` and `densescale waves`."""

from __future__ import annotations

import math
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import PurePath
from typing import Any

import dask
import xarray as xr

import densescale_xr as dsx
from densescale_xr.cli import wording
from densescale_xr.cli.arguments import ANALYSES, READING_FLAGS, given
from densescale_xr.cli.console import show_status
from densescale_xr.cli.findings import findings
from densescale_xr.cli.progress import TERMINAL_SECONDS, ProgressLine
from densescale_xr.cli.resources import limit_for, planning, working
from densescale_xr.errors import OptionError, warn
from densescale_xr.files.locations import Location, redact
from densescale_xr.pipeline.planning import TaskTooLargeError
from densescale_xr.pipeline.resources import local_threads, task_budget
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.store import Progress, write
from densescale_xr.store.files import Files
from densescale_xr.store.guards import check_target, refuse_input_inside
from densescale_xr.store.record import Record
from densescale_xr.store.shards import expected_bytes
from densescale_xr.store.writing import checked_keep_bits

_FUNCTIONS: dict[str, Any] = {"run": dsx.dense_scales, "waves": dsx.waves}
_PLANNERS: dict[str, Any] = {"run": dsx.plan, "waves": dsx.plan_waves}
_OTHER_OUTPUTS = {
    "plot": (".png", ".pdf", ".svg", ".jpg", ".mp4"),
    "export": (".csv", ".nc", ".tif", ".tiff"),
}


def checked_options(arguments: Namespace) -> dict[str, Any]:
    """The analysis's keywords. They are refused before an input is opened or a cluster started."""
    kind = ANALYSES[arguments.analysis]
    options = given(arguments, [option.name for option in fields(kind)])
    kind.from_keywords(options)
    checked_keep_bits(arguments.keep_bits)
    return options


def opened(arguments: Namespace, options: dict[str, Any]) -> tuple[xr.DataArray, dict[str, Any]]:
    """The input, and the options with the region and the chunks. The output is checked first."""
    files = Files(Location.of(arguments.output))
    refuse_input_inside(files, arguments.input)
    found = check_target(files, arguments.mode)
    _note_misleading_name(arguments.output)
    data = dsx.read(arguments.input, **given(arguments, READING_FLAGS))
    scope = {"region": _region(arguments, data), "chunks": _chunks(arguments, data, found)}
    return data, options | scope


@contextmanager
def analysed(
    arguments: Namespace, data: xr.DataArray, request: dict[str, Any]
) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """The maps and their request. Threads share one memory, so fewer run if a task needs more."""
    analyse = _FUNCTIONS[arguments.analysis]
    if arguments.workers or arguments.scheduler:
        yield analyse(data, **request), request
        return
    most = local_threads()
    for threads in (most >> halvings for halvings in range(most.bit_length())):
        if arguments.memory_limit:
            request = request | {"memory": task_budget(arguments.memory_limit, threads)}
        with dask.config.set(num_workers=threads):
            try:
                maps = analyse(data, **request)
            except TaskTooLargeError:
                if threads == 1:
                    raise
                continue
            if threads < most:
                warn(f"only {threads} of {most} threads will run, since the memory holds no more")
            yield maps, request
            return


def region_sizes(maps: xr.Dataset) -> dict[str, int]:
    """The sizes of the input that the maps cover: progress counts frames, not pooled cells."""
    return {dim: len(span) for dim, span in recorded_region(maps.attrs).items()}


def store_maps(arguments: Namespace, maps: xr.Dataset, line: ProgressLine | None) -> Progress:
    how = given(arguments, ["mode", "keep_bits"])
    return write(maps, arguments.output, **how, progress=line, progress_every=TERMINAL_SECONDS)


def run(arguments: Namespace) -> None:
    began = time.monotonic()
    data, request = opened(arguments, checked_options(arguments))
    with (
        planning(arguments) as resources,
        analysed(arguments, data, request | resources) as (maps, request),
    ):
        if arguments.dry_run:
            print(plan_report(arguments, data, maps, request))
            return
        with working(arguments):
            line = None if arguments.quiet else ProgressLine(region_sizes(maps))
            done = store_maps(arguments, maps, line)
    show_status("")
    if not arguments.quiet:
        print(_summary(arguments, data, maps, done, time.monotonic() - began))


waves = run  # the arguments say which analysis


def _note_misleading_name(output: str) -> None:
    """Warn of an output such as maps.png. It is not refused, since a store may have any name."""
    suffix = PurePath(output).suffix.lower()
    for command, suffixes in _OTHER_OUTPUTS.items():
        if suffix in suffixes:
            warn(
                f"{redact(output)} will be a Zarr store, whatever its name; "
                f"`densescale {command}` makes a {suffix} file from a store"
            )


def _region(arguments: Namespace, data: xr.DataArray) -> dict[str, slice] | None:
    frames = slice(arguments.start, arguments.stop, arguments.every)
    if frames == slice(None):
        return None
    if "t" not in data.dims:
        raise OptionError(
            "--start, --stop and --every choose frames, but the input has no time; leave them out"
        )
    return {"t": frames}


def _chunks(arguments: Namespace, data: xr.DataArray, found: Record | None) -> Any:
    """A resumed run keeps the store's chunks, since others would change the values slightly."""
    stored = found.chunks if found and arguments.mode == "resume" else {}
    kept = {dim: size for dim, size in stored.items() if dim in data.dims}
    return kept | (arguments.chunks or {}) or None


def _job(arguments: Namespace, data: xr.DataArray, maps: xr.Dataset) -> list[tuple[str, str]]:
    units = {str(name): variable.attrs.get("units") for name, variable in maps.data_vars.items()}
    return [
        ("input", f"{redact(arguments.input)} ({wording.shape(data.sizes)})"),
        ("scales", wording.scales(maps.attrs, units)),
    ]


def plan_report(
    arguments: Namespace, data: xr.DataArray, maps: xr.Dataset, request: dict[str, Any]
) -> str:
    plan = _PLANNERS[arguments.analysis](data, **request)
    variables = maps.data_vars.values()
    raw = sum(math.prod(v.shape) * v.dtype.itemsize for v in variables)
    packed = sum(expected_bytes(v.dtype, arguments.keep_bits) * v.size for v in variables)
    tasks, files = plan.blocks * plan.parts, plan.blocks * len(variables)
    worker = wording.size(limit_for(plan.task_memory))
    rows = [
        ("maps", f"{', '.join(map(str, maps.data_vars))} ({wording.shape(plan.sizes)})"),
        ("chunks", wording.shape(plan.chunks)),
        ("tasks", f"{tasks:,}, doing {plan.redundancy:.2f} times the useful work"),
        ("memory", f"{wording.size(plan.task_memory)} a task; a worker needs a limit of {worker}"),
        ("store", f"about {wording.size(packed)} in {files:,} shards ({wording.size(raw)} raw)"),
    ]
    return wording.table([*_job(arguments, data, maps), *rows])


def _summary(
    arguments: Namespace, data: xr.DataArray, maps: xr.Dataset, done: Progress, seconds: float
) -> str:
    work = f"{done.blocks - done.blocks_resumed:,} of {done.blocks:,} blocks"
    kept = f" ({done.blocks_resumed:,} were there already)" if done.blocks_resumed else ""
    found = [("estimates", wording.share(done.estimates, done.points))]
    if done.trusted is not None:
        found = findings(dsx.open_maps(arguments.output), done.trusted, done.points)
    sizes = {dim: size for values in maps.data_vars.values() for dim, size in values.sizes.items()}
    rows = [
        *found,
        ("computed", f"{work} in {wording.duration(seconds)}{kept}"),
        ("result", f"{redact(arguments.output)} ({wording.shape(sizes)})"),
    ]
    return wording.table([*_job(arguments, data, maps), *rows])
