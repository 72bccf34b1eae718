"""Sizes, times and channel names from OME, ImageJ, microscopes' and baseline TIFF metadata."""

from __future__ import annotations

import posixpath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.axes.timing import Stamps, measured_axis
from densescale_xr.readers.formats.tiff.electron import electron_axes
from densescale_xr.readers.formats.tiff.scanimage import Scan
from densescale_xr.readers.recording import PIXEL_AXES, Axis
from densescale_xr.readers.request import distinct
from densescale_xr.units import seconds_in

_CENTIMETRE = 3
# Graphics programs write these whatever the picture shows.
_PRINT_DPI = (72, 96, 150, 300, 600)


def tiff_axes(tiff: Any, series: Any, number: int, sizes: dict[str, int]) -> dict[str, Axis]:
    """The coordinates of series `number`, by stored axis."""
    page = series.keyframe
    if series.kind == "ome":
        found = _ome_axes(pixels_of(tiff, number), sizes)
    elif tiff.is_imagej:
        found = electron_axes(tiff, page) | _imagej_axes(tiff.imagej_metadata, page)
    else:
        scan = Scan.of(tiff)
        own = scan.axes(page.shape) if scan else electron_axes(tiff, page)
        found = _baseline_axes(page) | own
    return found if {"y", "x"} <= found.keys() else found | PIXEL_AXES


def _pixel_sizes(page: Any) -> dict[str, float]:
    ratios = {name: page.tags.valueof(f"{name.upper()}Resolution", (0, 0)) for name in "yx"}
    return {name: length / count for name, (count, length) in ratios.items() if count and length}


def _baseline_axes(page: Any) -> dict[str, Axis]:
    sizes = _pixel_sizes(page)
    is_for_print = any(round(2.54 / size) in _PRINT_DPI for size in sizes.values())
    if page.tags.valueof("ResolutionUnit") != _CENTIMETRE or is_for_print:
        return {}
    return {name: measured_axis(size, "cm") for name, size in sizes.items()}


def _imagej_axes(metadata: dict[str, Any], page: Any) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    if unit := metadata.get("unit"):
        sizes = _pixel_sizes(page)
        if metadata.get("spacing"):
            sizes["z"] = float(metadata["spacing"])
        for name, size in sizes.items():
            axes[name] = measured_axis(size, str(metadata.get(f"{name}unit", unit)))
    # "fps" is only the speed of playback.
    if metadata.get("finterval"):
        axes["t"] = measured_axis(float(metadata["finterval"]), metadata.get("tunit", "s"))
    return axes


def _ome_axes(pixels: Any, sizes: dict[str, int]) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for name in "zyx":
        key = f"PhysicalSize{name.upper()}"
        if size := float(pixels.get(key, 0)):
            axes[name] = measured_axis(size, pixels.get(f"{key}Unit", "µm"))
    times = {
        int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"])
        * (seconds_in(plane.get("DeltaTUnit", "s")) or np.nan)
        for plane in pixels.iterfind("{*}Plane[@DeltaT]")
        if plane.get("TheZ", "0") == plane.get("TheC", "0") == "0"
    }
    if increment := float(pixels.get("TimeIncrement", 0)):
        axes["t"] = measured_axis(increment, pixels.get("TimeIncrementUnit", "s"))
    # The planes say when frames were taken; the increment only says what was intended.
    count = sizes.get("t", 0)
    if (len(times) == count or (count and not increment)) and len(set(times.values())) > 1:
        frames = sorted(times)
        values = np.array([times[frame] for frame in frames])
        if len(times) != count:  # a lost plane has no time, and is put in step with the others
            step = (values[-1] - values[0]) / (frames[-1] - frames[0])
            strays = np.interp(range(count), frames, values - step * np.array(frames))
            values = strays + step * np.arange(count)
        axes["t"] = Stamps(values - values[0], "s", "frame {}".format)
    names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
    if len(names) == sizes.get("channel"):
        axes["channel"] = xr.Variable("channel", np.array(distinct(names)))
    return axes


def pixels_of(tiff: Any, number: int) -> Any:
    """The element `Pixels` of series `number`. tifffile leaves out images that have no data."""
    root = ElementTree.fromstring(tiff.ome_metadata)
    images = root.findall("{*}Image[{*}Pixels]")
    if len(images) == len(tiff.series):
        return images[number].find("{*}Pixels")
    series = tiff.series[number]
    page = next(page for page in series.pages if page is not None)

    def begins_there(data: Any) -> bool:
        uuid = data.find("{*}UUID")
        if uuid is None or uuid.text == root.get("UUID"):
            is_in_file = page.parent is tiff
        else:
            is_in_file = uuid.get("FileName", "").lower().endswith(page.parent.filename.lower())
        return is_in_file and int(data.get("IFD", 0)) == page.index

    for image in images:
        is_named_so = image.get("Name", "") == series.name
        if is_named_so and any(map(begins_there, image.iterfind("{*}Pixels/{*}TiffData"))):
            return image.find("{*}Pixels")
    raise InputError(
        f"the OME metadata of {tiff.filename} do not say which image it holds; "
        "convert it with Bio-Formats, as in bfconvert IN out.ome.tif"
    )


def refuse_remote_set(tiff: Any, number: int, file: InputFile) -> None:
    """tifffile finds the other files of a set only on a disk, and would call their planes lost."""
    names = {uuid.get("FileName") for uuid in pixels_of(tiff, number).iterfind(".//{*}UUID")}
    system, path = file.filesystem()
    for name in sorted(names - {None, file.name}):
        beside = posixpath.join(posixpath.dirname(path.partition("?")[0]), posixpath.basename(name))
        if system.exists(beside):
            raise InputError(
                f"{file.name} is one of {len(names)} files of an OME set, which can be read only "
                "from a disk; download them all to one folder"
            )
