"""CSV, TSV and other delimited text, as spreadsheets and instruments save it."""

from densescale_xr.readers.formats.table.columns import open_recording

__all__ = ["open_recording"]
