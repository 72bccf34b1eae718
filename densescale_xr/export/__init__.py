"""Maps as files for other tools, each of which appears whole or not at all."""

from __future__ import annotations

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from densescale_xr import schema
from densescale_xr.errors import DensescaleError, OptionError
from densescale_xr.export.csv import write_series
from densescale_xr.export.geotiff import is_placed, write_geotiff
from densescale_xr.export.imagej import write_imagej
from densescale_xr.export.netcdf import write_netcdf
from densescale_xr.files.locations import Location, is_url, redact
from densescale_xr.pipeline.cycles import with_cycles
from densescale_xr.store.files import patiently, sync_to_disk

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _DiskError(DensescaleError, OSError):
    """A file could not be written to its end."""


def export(maps: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write maps as a file for other tools, a block at a time.

    `.csv` is for one series, such as a signal or a film pooled over its frame. `.tif` is for an
    image or video, and `.nc` (netCDF) for any maps. A `.tif` is a GeoTIFF if the maps have a
    place on the ground, or else a hyperstack for Fiji.
    An older file at `path` is replaced, unless it may be the input of the maps.
    """
    schema.check_maps(maps)
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise OptionError(f"cannot export to {redact(path)}; end the name in .csv, .nc or .tif")
    with whole_file(path, maps) as partial:
        writer(maps, partial)


def _may_be_input(target: Path, origin: xr.Dataset | xr.DataArray) -> bool:
    """Maps record only the name and the size of their input, so a match of either counts."""
    names = (origin.attrs.get("source"), origin.encoding.get("source"))
    named = any(name and Path(str(name)).name == target.name for name in names)
    return named or target.stat().st_size == origin.attrs.get("source_size")


@contextmanager
def whole_file(path: str | os.PathLike[str], *origins: xr.Dataset | xr.DataArray) -> Iterator[Path]:
    """A temporary name that becomes `path` on success. The inputs of `origins` are spared."""
    if is_url(path):
        raise OptionError(f"cannot write to the URL {redact(path)}; give a local file")
    target = Path(Location.of(path).address)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}").absolute()
    try:
        if target.is_dir():
            raise OptionError(f"{path} is a folder; name a file")
        if target.exists() and any(_may_be_input(target, origin) for origin in origins):
            raise OptionError(f"{path} exists and may be the input itself; choose another name")
        partial.touch()
    except OSError as error:
        raise OptionError(
            f"cannot write {path} ({error.strerror}); choose a folder that exists and is writable"
        ) from None
    try:
        yield partial
        with partial.open("r+b") as file:  # a network disk may tell only now that it is full
            sync_to_disk(file.fileno())
        patiently(partial.replace, target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        why = f"cannot write {path} ({os.strerror(error.errno)}); make room, or choose another disk"
        failure = _DiskError(why)
        failure.errno = error.errno
        raise failure from None
    finally:
        partial.unlink(missing_ok=True)


def _write_netcdf(maps: xr.Dataset, path: Path) -> None:
    if not (find_spec("h5netcdf") and find_spec("h5py")):
        raise OptionError(
            'netCDF needs h5netcdf and h5py; run pip install ".[hdf5]" in a checkout, '
            "or pip install h5netcdf h5py"
        )
    write_netcdf(maps, path)


def _write_tiff(maps: xr.Dataset, path: Path) -> None:
    (write_geotiff if is_placed(maps) else write_imagej)(with_cycles(maps), path)


_WRITERS = {".csv": write_series, ".nc": _write_netcdf, ".tif": _write_tiff, ".tiff": _write_tiff}
