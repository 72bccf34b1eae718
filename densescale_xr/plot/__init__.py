"""Figures of scale maps, on matplotlib. Only the blocks that are shown are computed.

Each function of one panel draws into `ax`, or into a new figure, and returns the axes.
"""

from densescale_xr.plot.figures import overview
from densescale_xr.plot.histograms import scale_histogram
from densescale_xr.plot.planes import magnitude_map, scale_map
from densescale_xr.plot.saving import save
from densescale_xr.plot.signatures import scalogram, signature
from densescale_xr.plot.spectra import spectrum
from densescale_xr.plot.surfaces import scale_surface
from densescale_xr.plot.traces import scale_trace

__all__ = [
    "magnitude_map",
    "overview",
    "save",
    "scale_histogram",
    "scale_map",
    "scale_surface",
    "scale_trace",
    "scalogram",
    "signature",
    "spectrum",
]
