"""`densescale batch`: one analysis of many files, with a store for each and one table for all."""

from __future__ import annotations

import uuid
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

import densescale_xr as dsx
from densescale_xr.cli import run, wording
from densescale_xr.cli.console import say, show_status
from densescale_xr.cli.progress import ProgressLine
from densescale_xr.cli.recordings import SUMMARY, recordings
from densescale_xr.cli.resources import planning, working
from densescale_xr.errors import DensescaleError, OptionError, warn
from densescale_xr.export.csv import table_text
from densescale_xr.files.locations import Location, redact
from densescale_xr.pipeline.resources import slots
from densescale_xr.results.labels import labels_in
from densescale_xr.store.files import Files

_MOST_AT_ONCE = 32  # files under way on a cluster; each is a thread of the client


class _Outcome(NamedTuple):
    name: str
    text: str
    table: pd.DataFrame | None = None
    failed: bool = False


def _analysed(
    arguments: Namespace, options: dict[str, Any], resources: dict[str, int], name: str, place: str
) -> _Outcome:
    store = f"{arguments.folder.rstrip('/')}/{name}.zarr"
    own = Namespace(**vars(arguments), input=place, output=store)
    data, request = run.opened(own, options)
    with run.analysed(own, data, request | resources) as (maps, request):
        if arguments.dry_run:
            return _Outcome(name, "\n" + run.plan_report(own, data, maps, request))
        is_shown = not (arguments.quiet or arguments.workers or arguments.scheduler)
        line = ProgressLine(run.region_sizes(maps), title=name) if is_shown else None
        done = run.store_maps(own, maps, line)
    table = dsx.summarize(dsx.open_maps(store), arguments.labels)
    share = (table["points"] * table["trusted"]).sum() / max(table["points"].sum(), 1)
    state = "skipped, as it was finished" if done.blocks_resumed == done.blocks else "done"
    counted = "have a scale" if done.trusted is None else "are trusted"
    return _Outcome(name, f"{state}; {100 * share:.1f} % of the points {counted}", table)


def _attempt(analyse: Callable[[str, str], _Outcome], recording: tuple[str, str]) -> _Outcome:
    try:
        return analyse(*recording)
    except Exception as error:  # whatever is wrong with one file, the others still run
        why = error if isinstance(error, DensescaleError | OSError) else repr(error)
        return _Outcome(recording[0], f"failed: {why}", failed=True)


def _in_order(work: Callable[[Any], _Outcome], items: Iterable[Any], at_once: int) -> Iterator[Any]:
    if at_once == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(at_once, "densescale-batch")
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _joined(outcomes: list[_Outcome]) -> pd.DataFrame:
    """One table. Where the files differ in a map's units, a column says which each row has."""
    found = {own.name: own.table for own in outcomes if own.table is not None}
    units = pd.DataFrame([table.attrs["units"] for table in found.values()], list(found))
    mixed = [name for name in units if units[name].nunique() > 1]
    if mixed:
        warn(f"the files differ in the units of {', '.join(mixed)}; see the columns NAME_units")
    keys, parts = ["source"], []
    for source, table in found.items():
        table = table.rename(columns={"source": "source_"})
        own = list(table.columns[: table.columns.get_loc("points")])
        keys += [key for key in own if key not in keys]
        # As objects, or a file without channels would turn the others' numbers into floats.
        table = table.astype(dict.fromkeys(own, object)).assign(source=source)
        parts.append(table.assign(**{f"{name}_units": units[name][source] for name in mixed}))
    joined = pd.concat(parts, ignore_index=True)
    last = [f"{name}_units" for name in mixed]
    joined = joined[[*keys, *joined.columns.drop([*keys, *last]), *last]]
    joined.attrs["units"] = {n: units[n].dropna().iloc[0] for n in units if n not in mixed}
    return joined


def _checked_folder(folder: str) -> Files:
    files = Files(Location.of(folder))
    files.location.check_writable()
    if files.is_file(""):
        raise OptionError(f"{files} is a file; end the command with a folder for the results")
    if not (files.read(SUMMARY) or b"source,").startswith(b"source,"):
        raise OptionError(
            f"{files} holds a {SUMMARY} that densescale did not write; choose another folder"
        )
    return files


def batch(arguments: Namespace) -> None:
    options, files = run.checked_options(arguments), _checked_folder(arguments.folder)
    found, outcomes = recordings(arguments.inputs, arguments.folder), []
    if arguments.labels:
        labels_in(arguments.labels)  # a wrong name must not wait for the first analysis
    with (
        planning(arguments) as resources,
        nullcontext() if arguments.dry_run else working(arguments),
    ):
        # A small file is one task, so a cluster needs several files at once. Threads share a file.
        at_once = min(slots(), _MOST_AT_ONCE) if arguments.workers or arguments.scheduler else 1
        attempt = partial(_attempt, partial(_analysed, arguments, options, resources))
        for outcome in _in_order(attempt, found.items(), at_once):
            outcomes.append(outcome)
            show_status("")
            if outcome.failed:
                say(f"{outcome.name}: {outcome.text}")
            elif arguments.dry_run or not arguments.quiet:
                print(redact(f"{outcome.name}: {outcome.text}"), flush=True)
    if any(outcome.table is not None for outcome in outcomes):
        table = _joined(outcomes)
        files.put(SUMMARY, [table_text(table).encode()], scratch=f".{uuid.uuid4().hex}.partial")
        if not arguments.quiet:
            print(wording.written(f"{arguments.folder.rstrip('/')}/{SUMMARY}", table))
    if failed := [outcome.name for outcome in outcomes if outcome.failed]:
        named = ", ".join(failed[:10]) + ", and more" * (len(failed) > 10)
        raise DensescaleError(f"{len(failed):,} of {len(found):,} files failed: {named}")
