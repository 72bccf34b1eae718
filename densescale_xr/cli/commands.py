"""The commands that read a store, and `demo`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import densescale_xr as dsx
from densescale_xr import store
from densescale_xr.cli import wording
from densescale_xr.cli.arguments import READING_FLAGS, given
from densescale_xr.errors import OptionError, StoreError, warn
from densescale_xr.export import export as export_maps
from densescale_xr.export import whole_file
from densescale_xr.export.csv import table_text
from densescale_xr.files.locations import Location, redact
from densescale_xr.readers.repeating import options_of_run
from densescale_xr.results.summary import overall
from densescale_xr.scales.options import Options


def info(arguments: Namespace) -> None:
    about = store.describe(arguments.store)
    if arguments.json:
        print(json.dumps(about | _medians(arguments.store, about), indent=2))
    else:
        print(_info_table(about))


def _medians(place: str, about: dict[str, Any]) -> dict[str, Any]:
    medians, share = None, None
    if about["complete"]:
        try:
            medians, share = overall(store.open_maps(place))
        except (ValueError, RuntimeError, OSError) as cause:  # the rest is still worth printing
            warn(f"the medians cannot be read ({cause}); run `densescale verify`")
    return {"medians": medians, "medians_read": share}


def _state(about: dict[str, Any]) -> str:
    if about["complete"]:
        return "complete"
    if not about["blocks"]:
        return "unfinished: no block was begun; run again with --resume"
    percent = wording.percent_done(about["fraction"])
    blocks = f"{about['blocks_done']:,} of {about['blocks']:,} blocks"
    if about["fraction"] > about["points_done"] / about["points"]:
        blocks += ", and running sums for more"
    return f"unfinished: {blocks} ({percent} %); run again with --resume"


def _info_table(about: dict[str, Any]) -> str:
    attrs, bits = about["attributes"], about["keep_bits"]
    units = {name: variable["units"] for name, variable in about["maps"].items()}
    usual = (option.name for option in fields(Options) if not option.name.startswith("sigma"))
    names = dict.fromkeys([*usual, "order_s", "order_t", "harmonics"])
    options = [f"{name}={attrs[name]}" for name in names if attrs.get(name) is not None]
    if "directions" in attrs:
        options.append("directions={:g}:{:g}".format(*attrs["directions"]))
    source = [str(attrs[name]) for name in ("source", "source_format") if attrs.get(name)]
    if attrs.get("input_identity"):
        source.append(f"identity {attrs['input_identity']}")
    points, estimates = about["points_done"], about["estimates"]
    known = points and estimates is not None
    trusted = about["trusted"] if known else None
    storage = [f"{wording.size(about['bytes'])} in {about['files']:,} files"]
    storage += [f"{about['bytes'] / points:.2f} bytes a point"] if points else []
    storage += [f"{bits} bits kept" if bits else "lossless"]
    writer = f"densescale_xr {attrs.get('densescale_version')}, format {about['format']}"
    rows = {
        "store": about["store"],
        "state": _state(about),
        "input": ", ".join(source),
        "region": str(attrs.get("region") or ""),
        "maps": f"{', '.join(units)} ({wording.shape(about['sizes'])})" if units else "",
        "scales": wording.scales(attrs, units),
        "options": " ".join(options),
        "estimates": wording.share(estimates, points) if known else "",
        "trusted": "" if trusted is None else f"{100 * trusted / points:.1f} % have no flag",
        "chunks": wording.shape(about["chunks"]),
        "storage": ", ".join(storage),
        "written by": writer,
    }
    return wording.table(rows.items())


def verify(arguments: Namespace) -> None:
    faults = store.verify(arguments.store)
    for fault in faults:
        print(fault)
    if faults:
        raise StoreError(
            f"{arguments.store} is not sound (faults: {len(faults):,}); "
            "delete any damaged file and repeat its run with --resume"
        )
    print(f"{redact(arguments.store)} is complete, and every chunk matches its checksum")


def _opened_for_output(arguments: Namespace, *also_read: str | None) -> xr.Dataset:
    """The store's maps, unless the output would overwrite something that the command reads."""
    output = arguments.output
    if any(Location.of(read).holds(output) for read in (arguments.store, *also_read) if read):
        raise OptionError(f"{redact(output)} is part of what is read; choose another output")
    return store.open_maps(arguments.store)


def export(arguments: Namespace) -> None:
    export_maps(_opened_for_output(arguments), arguments.output)
    print(f"wrote {redact(arguments.output)}")


def plot(arguments: Namespace) -> None:
    maps, data = _opened_for_output(arguments, arguments.input), None
    if arguments.input:
        reading, places = given(arguments, READING_FLAGS), (arguments.input, arguments.store)
        data = dsx.read(arguments.input, **options_of_run(maps.attrs, reading, places))
    dsx.plot.save(
        maps,
        arguments.output,
        data=data,
        t=arguments.time,
        quantities=arguments.quantity,
        limits=dict(arguments.limits or ()),
        fade=not arguments.no_fade,
        dpi=arguments.dpi,
    )
    print(f"wrote {arguments.output}")


def summarize(arguments: Namespace) -> None:
    _tabulate(arguments, lambda maps: dsx.summarize(maps, arguments.labels), arguments.labels)


def episodes(arguments: Namespace) -> None:
    _tabulate(arguments, lambda maps: dsx.episodes(maps, min_cycles=arguments.min_cycles))


def _tabulate(
    arguments: Namespace, tabulate: Callable[[xr.Dataset], pd.DataFrame], labels: str | None = None
) -> None:
    output = arguments.output
    if Path(output).suffix.lower() != ".csv":
        raise OptionError(f"cannot write a table to {redact(output)}; end the name in .csv")
    maps = _opened_for_output(arguments, labels)
    with whole_file(output, maps) as partial:
        table = tabulate(maps)
        partial.write_bytes(table_text(table).encode())
    print(wording.written(output, table))


def demo(arguments: Namespace) -> None:
    from densescale_xr.demo import run_demo

    print(run_demo(Path(arguments.folder)))
