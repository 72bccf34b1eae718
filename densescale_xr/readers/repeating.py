"""The options of `read` are recorded, so that a file can be read again as a run read it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from densescale_xr.errors import warn
from densescale_xr.files.locations import Location, is_url
from densescale_xr.readers.request import Request

READING = "source_reading"
_OPTIONS = (
    *("dims", "rate", "variable", "resample", "missing", "pixel_size", "mask", "crop", "shrink"),
    *("step", "time_unit", "skip", "encoding", "decimal", "date_order"),
)


def recorded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    try:
        options = json.loads(attrs.get(READING, "{}"))
        return {name: options[name] for name in _OPTIONS if name in options}
    except (TypeError, ValueError):
        return {}


def _merged(earlier: dict[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    clock = {"rate", "step"}  # either replaces the other
    replaced = clock if clock & later.keys() else set()
    return {name: value for name, value in earlier.items() if name not in replaced} | dict(later)


def record(request: Request, attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attribute for the options that are set, on top of those of an earlier reading."""
    options = vars(request) | {"shrink": request.shrink * (request.shrink > 1)}
    options["crop"] = {dim: (span.start, span.stop) for dim, span in request.crop.items()}
    spacings = request.pixel_size.items()
    options["pixel_size"] = {dim: f"{even.step!r} {even.units or ''}" for dim, even in spacings}
    if request.step:
        options |= {"step": f"{request.step.step!r} {request.step.units}", "rate": None}
    given = {name: options[name] for name in _OPTIONS if options[name]}
    merged = _merged(recorded(attrs), given)
    return {READING: json.dumps(merged, default=lambda number: number.item())} if given else {}


def mask_name(mask: Any) -> str | None:
    """The mask's file name alone, since results must not show a folder or credentials."""
    if isinstance(mask, str | os.PathLike):
        return Location.of(mask).name
    return None if mask is None else "an array"


def options_of_run(
    attrs: Mapping[Any, Any], given: Mapping[str, Any], beside: Iterable[Any]
) -> dict[str, Any]:
    """A run's options of `read`, updated by those `given`. Its mask is sought `beside` files."""
    options = _merged(recorded(attrs), given)
    if "mask" in options and "mask" not in given:
        name = Path(str(options.pop("mask"))).name
        folders = [*(Path(file).parent for file in beside if not is_url(file)), Path()]
        if found := [folder / name for folder in folders if (folder / name).is_file()]:
            options["mask"] = found[0]
        else:
            warn(
                f"the run's mask ({name}) is not beside the input, so the input and its Q are "
                "shown unmasked; give the mask again (--mask)"
            )
    return options
