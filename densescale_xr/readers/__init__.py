"""Files and arrays as lazy, labelled DataArrays.

`dispatch.read` checks the options (`request`) and finds the input's format (`detection`). A module
of `formats`, or `objects` for what is already in Python, describes the input as a `Recording`, from
which `recording.label` makes the DataArray. The formats share `access`, `decoding` and `axes`, and
`edits` applies the options to all of them alike.

A *source* is an array that a task reads for itself. A *window* is the part that it reads: one slice
for each axis.
"""

from densescale_xr.readers.dispatch import read

__all__ = ["read"]
