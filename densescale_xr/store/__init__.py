"""Zarr stores of maps: writing, resuming, opening and checking them."""

from densescale_xr.store.inspection import Fault, describe, verify
from densescale_xr.store.opening import open_maps
from densescale_xr.store.progress import Progress
from densescale_xr.store.writing import write

__all__ = ["Fault", "Progress", "describe", "open_maps", "verify", "write"]
