"""MATLAB's .mat files: version 7.3 through h5py, and earlier ones through SciPy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from densescale_xr.errors import warn
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, SharedCache
from densescale_xr.readers.axes.names import may_be_colour, standard_name
from densescale_xr.readers.decoding.packing import text_of
from densescale_xr.readers.formats import hdf5
from densescale_xr.readers.formats.hdf5 import datasets_in, open_hdf5, without_collection
from densescale_xr.readers.recording import Recording
from densescale_xr.readers.request import Request, choose_variable

_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# As MATLAB's own functions lay out signals, images and films.
_DIMS = {1: ("t",), 2: ("y", "x"), 3: ("y", "x", "t"), 4: ("y", "x", "channel", "t")}
_ROLES = {"row": "y", "column": "x"}

# Before version 7.3, a variable is compressed as a whole, so it is loaded once and kept.
_loaded: SharedCache[NDArray[Any]] = SharedCache(2)


class MatlabSource(FileSource):
    """A variable of the `stored` shape, as MATLAB shows it; a row or a column has one axis."""

    def __init__(
        self, file: InputFile, name: str, stored: tuple[int, ...], dtype: np.dtype[Any]
    ) -> None:
        self.name, self.stored, self.is_hdf5 = name, stored, _is_hdf5(file)
        is_vector = len(stored) == 2 and 1 in stored
        self.kept = [int(np.argmax(stored))] if is_vector else list(range(len(stored)))
        super().__init__(file, tuple(stored[axis] for axis in self.kept), dtype, "matlab", name)

    def _open(self, cleanup: ExitStack) -> Any:
        if self.is_hdf5:
            return open_hdf5(self.file, cleanup)[self.name.replace(".", "/")]
        return _variable(self.file, self.name)

    def _read(self, handle: Any, window: Window) -> NDArray[Any]:
        parts = dict(zip(self.kept, window, strict=True))
        index = tuple(parts.get(axis, 0) for axis in range(len(self.stored)))
        # Columns come first in the file, so HDF5 sees the axes reversed.
        return handle[index[::-1]].T if self.is_hdf5 else handle[index].copy()

    def read(self, window: Window) -> NDArray[Any]:
        with without_collection(self.file):
            return super().read(window)


def _is_hdf5(file: InputFile) -> bool:
    """The header's text may name any version; HDF5 begins after its 512 bytes."""
    return file.head(516)[512:] == b"\x89HDF"


def _fields(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays of numbers in a variable, with those of a struct as `name.field`."""
    if isinstance(value, MatlabOpaque | MatlabFunction):  # their numbers are only references
        return
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value.flat[0][field])
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value


def _arrays(file: InputFile, name: str) -> dict[str, NDArray[Any]]:
    with file.open() as stream:
        return dict(_fields(name, scipy.io.loadmat(stream, variable_names=[name])[name]))


def _variable(file: InputFile, name: str) -> NDArray[Any]:
    return _loaded.get((file.cache_key, name), lambda: _arrays(file, name.partition(".")[0])[name])


def _shapes(file: InputFile, variable: str | None) -> dict[str, tuple[int, ...]]:
    try:
        with file.open() as stream:
            listing = scipy.io.whosmat(stream)
    except TypeError:  # SciPy cannot list a datetime, string or table, but can load what is beside
        with file.open() as stream, warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(stream)
        return {name: array.shape for item in loaded.items() for name, array in _fields(*item)}
    shapes = {name: shape for name, shape, kind in listing if kind in _NUMBERS}
    for name, _, kind in listing:
        if kind == "struct" and variable not in shapes:
            shapes |= {field: array.shape for field, array in _arrays(file, name).items()}
    return shapes


def _source(file: InputFile, variable: str | None) -> MatlabSource:
    """Of the variable that is asked for, or of the only one that is more than a single number."""

    def choose(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
        shapes.pop("__function_workspace__", None)  # where MATLAB keeps its objects, as bytes
        names = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        return choose_variable(names, wanted, file.name)

    if not _is_hdf5(file):
        name = choose(shapes := _shapes(file, variable), variable)
        return MatlabSource(file, name, shapes[name], _variable(file, name).dtype)
    with without_collection(file), ExitStack() as cleanup:
        datasets = {
            path.replace("/", "."): dataset
            for path, dataset in datasets_in(open_hdf5(file, cleanup)).items()
            if text_of(dataset.attrs.get("MATLAB_class")) in _NUMBERS
            and not path.startswith("#")  # the contents of cells and objects
            and not dataset.attrs.get("MATLAB_empty")
        }
        wanted = variable and variable.strip("/").replace("/", ".")
        name = choose({name: dataset.shape for name, dataset in datasets.items()}, wanted)
        dataset = datasets[name]
        dtype = np.dtype(complex) if dataset.dtype.names == ("real", "imag") else dataset.dtype
        return MatlabSource(file, name, dataset.shape[::-1], dtype)


def _names_stored_order(dims: tuple[str, ...], source: MatlabSource) -> bool:
    """Whether `dims` lists the axes as HDF5 shows them, which is the reverse of MATLAB's order.

    A program that treats the file as plain HDF5 lists them so, and must keep getting its result.
    """
    names = tuple(map(standard_name, dims))
    if len(names) != len(source.stored) or len(names) == 1:
        return False
    if len(names) != len(source.shape):  # both axes of a vector
        return dict(zip(names, source.stored[::-1], strict=True)).get("t") != 1
    if "t" in names and not {"y", "x"} <= {*names}:  # signals, of which time is the long axis
        return source.stored[::-1][names.index("t")] >= source.stored[names.index("t")]
    return names[:2] != ("y", "x")


def _full_names(dims: tuple[str, ...] | dict[str, str] | None) -> tuple[str, ...]:
    """A name for each axis, if `dims` lists them or makes signals of a matrix's y and x."""
    if not isinstance(dims, dict):
        return dims or ()
    names = tuple(standard_name(dims.get(own, own)) for own in "yx")
    return names if dims.keys() <= {"y", "x"} and "t" in names else ()


def _as_stored(source: MatlabSource, names: tuple[str, ...], request: Request) -> Recording:
    path, file = source.name.replace(".", "/"), source.file
    recording = hdf5.open_recording(file, replace(request, variable=path))
    if len(source.shape) > 1:
        sizes = ", ".join(map("{}={}".format, names, source.stored[::-1]))
        warn(
            f"dims= (--dims) is taken in the order in which {file.name} stores its axes, the "
            f"reverse of MATLAB's, which gives {sizes}; to name them as MATLAB shows them, pass "
            "names such as dims='row=t,column=channel'"
        )
    return recording


def open_recording(file: InputFile, request: Request) -> Recording:
    source = _source(file, request.variable)
    if source.is_hdf5 and _names_stored_order(names := _full_names(request.dims), source):
        return _as_stored(source, names, request)
    shape, dims = source.shape, _DIMS.get(len(source.shape))
    if may_be_colour(shape) and shape[2] == 3:
        dims = ("y", "x", "channel")
    own = {_ROLES[name]: name for name in request.renames if name in _ROLES}
    dims = dims and tuple(own.get(dim, dim) for dim in dims)
    return Recording(source, "matlab", dims, name=source.name)
