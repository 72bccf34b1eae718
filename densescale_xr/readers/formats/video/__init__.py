"""Video through PyAV, as (t, y, x) luminance from 0 (black) to 1 (white)."""

from densescale_xr.readers.formats.video.source import open_recording

__all__ = ["open_recording"]
