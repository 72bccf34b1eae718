"""TIFF and BigTIFF, with ImageJ's, OME's and ScanImage's metadata, and GeoTIFF."""

from __future__ import annotations

from contextlib import ExitStack

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile, require
from densescale_xr.readers.formats.image import Picture
from densescale_xr.readers.formats.tiff import geo
from densescale_xr.readers.formats.tiff.pixels import TiffImage
from densescale_xr.readers.formats.tiff.series import open_tiff, refusing_lost_pages
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request


def open_image(file: InputFile, request: Request, unfolded: bool = False) -> Picture:
    """`unfolded` gives the frames of a ScanImage file in a row, whatever their slices."""
    with ExitStack() as cleanup, refusing_lost_pages(file):
        tiff = open_tiff(file, cleanup)
        if not geo.needs_gdal(tiff):
            return TiffImage(file, tiff, request, unfolded)
        try:
            require("rasterio", "geo", "reading a GeoTIFF")
        except InputError:
            return geo.without_gdal(file, tiff, request)
        if geo.is_one_raster(tiff):
            return geo.Raster(file, tiff, request)
        return geo.placed_pages(TiffImage(file, tiff, request), tiff)


def open_recording(file: InputFile, request: Request) -> Recording:
    return open_image(file, request).recording()
