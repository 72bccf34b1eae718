"""Labels of regions, from an array or an image file, put on the grid of the maps."""

from __future__ import annotations

import os
from collections.abc import Hashable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from PIL import Image, ImageOps

from densescale_xr import schema
from densescale_xr.errors import InputError
from densescale_xr.files.locations import Location, redact
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.readers import read
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.repeating import recorded
from densescale_xr.results.pieces import AXES, PIECE_POINTS

Array = NDArray[Any]
_SMALL = 8 * PIECE_POINTS  # labels of so many points are kept in memory


def _painted(path: str | os.PathLike[str]) -> xr.DataArray:
    """The labels of a colour picture: palette indices, or 0xRRGGBB. Brightness would merge some."""
    with InputFile(Location.of(path)).open() as stream:
        image = ImageOps.exif_transpose(Image.open(stream))
    red, green, blue, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
    is_grey = np.array_equal(red, green) and np.array_equal(red, blue)
    if is_grey or image.mode == "P":
        values = np.asarray(image if image.mode == "P" else red)
    else:
        values = red.astype(np.uint32) << 16 | green.astype(np.uint32) << 8 | blue
    about = {"colours": not is_grey and image.mode != "P"}
    return xr.DataArray(np.where(alpha, values, np.float32("nan")), dims=("y", "x"), attrs=about)


def labels_in(path: str | os.PathLike[str]) -> xr.DataArray:
    labels = read(path)
    kind = labels.attrs.get("source_format")
    if kind == "jpeg":
        raise InputError(
            f"the labels {redact(path)} are a JPEG, whose compression changes values; "
            "save them as PNG or TIFF"
        )
    if kind in ("png", "gif", "bmp", "webp") and labels.dtype.kind == "f" and labels.ndim == 2:
        return _painted(path)
    return labels


def _with_dims(values: Any, maps: xr.Dataset) -> xr.DataArray:
    """Name a bare array's axes by their number: space, time, both, or all those of the input."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(float), np.nan)
    values = values if isinstance(values, da.Array) else np.asarray(values)
    dims = [dim for dim in schema.leading(maps).dims if dim != "rank"]
    for chosen in (("y", "x"), ("t",), AXES, dims):
        if (own := [dim for dim in dims if dim in chosen]) and len(own) == values.ndim:
            return xr.DataArray(values, dims=own)
    raise InputError(
        f"the labels have {values.ndim} dimensions, and the maps have {', '.join(map(str, dims))}; "
        "give one label for each pixel of a frame, or for each sample of a signal"
    )


def _oriented(labels: xr.DataArray, maps: xr.Dataset, dim: Hashable) -> xr.DataArray:
    """Labels that carry the maps' own coordinate are matched by it, and not by position."""
    if dim not in labels.coords or dim not in maps.coords:
        return labels
    theirs, ours = labels[dim], maps[dim]
    units = theirs.attrs.get("units")
    if units == "pixel" or (units and units != ours.attrs.get("units")):
        return labels  # any image has these, wherever it was cut from
    if not maps.attrs.get(f"pool_{dim}") and labels.get_index(dim).is_unique:
        places = labels.get_index(dim).get_indexer(pd.Index(ours.values))
        if (places >= 0).all():
            return labels.isel({dim: places})
    if dim in AXES and ours.size > 1 and theirs.size > 1:
        rising = [bool(along[1].values > along[0].values) for along in (theirs, ours)]
        return labels if rising[0] == rising[1] else labels.isel({dim: slice(None, None, -1)})
    return labels


def _samples(maps: xr.Dataset, dim: Hashable, given: int) -> tuple[slice, int]:
    """Which of `given` labels along `dim` the maps cover, and how many lie in one point."""
    size, name = maps.sizes[dim], str(dim)
    if given == size:
        return slice(None), 1
    regions = recorded_region({"region": ""} | maps.attrs)
    region, cell = regions.get(name, range(size)), int(maps.attrs.get(f"pool_{dim}", 1))
    # Old stores do not record the input's size. It was at least the end of the region.
    sizes = dict(zip(regions, str(maps.attrs.get("input_sizes", "")).split(), strict=False))
    analysed, reading = int(sizes.get(name, region.stop)), recorded(maps.attrs)
    if len(region[::cell]) != size:
        raise InputError(
            f"the labels have {given:,} points along {dim}, and these selected maps {size:,}; "
            "select the same part of the labels, or pass the whole maps"
        )
    if given == analysed:
        return slice(region.start, region.stop, region.step), cell
    # Like a mask, they may have the size of the file, before it was cropped and shrunk.
    crop = reading.get("crop", {}).get(name, (None, None))
    kept, factor = range(given)[slice(*crop)], reading.get("shrink", 1) if name in ("y", "x") else 1
    if len(kept) // factor == analysed and (factor == 1 or region.step == 1):
        own = kept[region.start * factor : region.stop * factor : region.step]
        return slice(own.start, own.stop, own.step), cell * factor
    raise InputError(
        f"the labels have {given:,} points along {dim}, the analysed input {analysed:,} and the "
        f"maps {size:,}; give labels as large as the input's frames"
    )


def _distinct(values: Array) -> Array:
    found = pd.unique(values.ravel())
    return np.sort(found[pd.notna(found)])


def _coded(values: Array, names: Array, cells: tuple[int, ...]) -> Array:
    """The place in `names` of the label that most samples of each cell have."""
    codes = pd.Index(names).get_indexer(pd.Index(values.ravel())).reshape(values.shape)
    if max(cells) == 1:
        return codes.astype(np.int32)
    shape = [-(-size // cell) for size, cell in zip(values.shape, cells, strict=True)]
    along = np.ix_(*(np.arange(n) // cell for n, cell in zip(values.shape, cells, strict=True)))
    kinds = len(names) + 1
    pairs, counts = np.unique(
        np.ravel_multi_index(along, shape) * kinds + codes + 1, return_counts=True
    )
    by_count = pairs[np.lexsort((counts, pairs // kinds))]
    commonest = by_count[np.diff(by_count // kinds, append=-1) != 0]
    return (commonest % kinds - 1).reshape(shape).astype(np.int32)


def _shown(names: Array, colours: bool) -> Array:
    if names.dtype.kind != "f":
        return names
    if not np.isfinite(names).all() or (names % 1).any():
        raise InputError(
            "the labels are not whole numbers, as after resizing or in a TIFF with colours; "
            "give one integer for each region"
        )
    whole = names.astype(np.int64)
    return np.array([f"#{colour:06x}" for colour in whole], object) if colours else whole


def labels_for(maps: xr.Dataset, given: Any) -> tuple[Array, xr.Variable]:
    """The sorted labels, and for each point of the maps its label's place among them, or −1."""
    if isinstance(given, str | os.PathLike):
        labels = labels_in(given)
        if labels.attrs.get("source_format") == "npy":  # which names no axes
            labels = _with_dims(labels.data, maps)
    else:
        labels = given if isinstance(given, xr.DataArray) else _with_dims(given, maps)
    dims = [dim for dim in schema.leading(maps).dims if dim != "rank"]
    labels = labels.squeeze([dim for dim, n in labels.sizes.items() if n == 1 and dim not in dims])
    if not labels.dims or not set(labels.dims) <= set(dims):
        raise InputError(
            f"the labels lie along {labels.dims}, and the maps along {tuple(dims)}; "
            "give labels along dimensions of the maps"
        )
    for dim in labels.dims:
        labels = _oriented(labels, maps, dim)
    spans, cells = zip(*(_samples(maps, dim, n) for dim, n in labels.sizes.items()), strict=True)
    values = labels.data if labels.chunks else da.from_array(labels.values, -1, name=False)
    side = round(PIECE_POINTS ** (1 / labels.ndim))
    values = values[spans].rechunk([max(side // cell, 1) * cell for cell in cells])

    found = dask.compute(*map(dask.delayed(_distinct), values.to_delayed().ravel()))
    names = _distinct(np.concatenate(found))
    shown = _shown(names, bool(labels.attrs.get("colours")))
    chunks = [tuple(-(-n // c) for n in own) for own, c in zip(values.chunks, cells, strict=True)]
    coded = partial(_coded, names=names, cells=cells)
    codes = values.map_blocks(coded, chunks=tuple(chunks), meta=np.zeros((0,) * values.ndim, "i4"))
    return shown, xr.Variable(labels.dims, codes.compute() if codes.size <= _SMALL else codes)
