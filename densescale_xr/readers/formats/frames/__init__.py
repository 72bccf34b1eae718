"""A folder or glob of pictures or of TIFF stacks, as one recording."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, fingerprint
from densescale_xr.readers.axes.names import standard_name
from densescale_xr.readers.axes.timing import Even, Stamps
from densescale_xr.readers.decoding.samples import float_dtype
from densescale_xr.readers.detection import reader_for
from densescale_xr.readers.formats.frames.listing import (
    Arrangement,
    arrange,
    in_one_series,
    list_frames,
)
from densescale_xr.readers.formats.image import Picture, PillowPicture
from densescale_xr.readers.formats.tiff import open_image
from densescale_xr.readers.formats.tiff.scanimage import FoldedSource, cycle_starts
from densescale_xr.readers.recording import Axis, Recording
from densescale_xr.readers.request import Request

_HASHED_FRAMES = 16


def _open_member(file: InputFile, is_joined: bool = False, unfolded: bool = False) -> Any:
    # Writers mark a last stack of three or four frames as colour planes; names keep them apart.
    request = Request(("t", "y", "x") if is_joined else None)
    with file.reporting():
        reader = reader_for(file)
        if reader == "tiff":
            return open_image(file, request, unfolded)
        picture = PillowPicture(file) if reader == "image" else None
    if picture is None or picture.is_animated:
        raise InputError(f"{file.name} is not a single picture; read such files one at a time")
    return picture


def _place_of(member: Picture) -> tuple[Any, ...]:
    return (member.grid_mapping, member.axes["y"], member.axes["x"]) if member.grid_mapping else ()


class FramesSource(FileSource):
    """Time, the axes that the names give, then those of `frame_shape`.

    The files of a row hold `lengths` times each; without `lengths`, each file is one time.
    """

    def __init__(
        self,
        folder: InputFile,
        sizes: dict[str, int],
        layout: Arrangement,
        first: Picture,
        lengths: list[int] | None,
    ) -> None:
        self.rows, self.depth, self.place = layout.rows, first.depth, _place_of(first)
        self.unfolded = first.unfolded
        self.starts = np.cumsum([0, *(lengths or [1] * len(self.rows))])
        self.named_shape = tuple(map(len, layout.labels.values()))
        self.frame_shape = first.shape[1:] if lengths else first.shape
        self.is_joined, self.has_time = bool(lengths), self.starts[-1] > 1 or not layout.labels
        paths = [path for row in self.rows for path in row]
        spread = np.unique(np.linspace(0, len(paths) - 1, _HASHED_FRAMES).astype(int))
        self.hashed = [paths[i] for i in spread]
        shape = (self.starts[-1], *self.named_shape, *self.frame_shape)[not self.has_time :]
        choices = [np.array([sizes[path] for path in paths]), *first.choices[1:]]
        super().__init__(folder, shape, float_dtype(first.dtype), *choices)
        self.witness = folder.witness(paths[0])

    def _digest(self, file: InputFile) -> str:
        return fingerprint([file.sibling(path).digest for path in self.hashed])

    def _open(self, cleanup: ExitStack) -> dict[str, tuple[Any, Any]]:
        """The stacks that are being read, since finding their pages is slow."""
        return {}

    def matching_member(self, file: InputFile) -> Any:
        member = _open_member(file, self.is_joined, self.unfolded)
        is_stack = self.is_joined and len(member.shape) > len(self.frame_shape)
        if (member.shape[is_stack:], member.depth) != (self.frame_shape, self.depth):
            raise InputError(
                f"{file.name} has {member.shape} pixels of {member.depth}, but the first frame has "
                f"{self.frame_shape} of {self.depth}; remove it, or pass a glob that leaves it out"
            )
        if _place_of(member) != self.place:
            raise InputError(
                f"{file.name} lies elsewhere on the ground than the first file; "
                "put all on one grid with gdalwarp, or join tiles with gdal_merge"
            )
        return member

    def _rows_of(self, window: Window) -> range:
        times = window[0] if self.has_time else slice(0, 1)
        first = int(np.searchsorted(self.starts, times.start, "right")) - 1
        return range(first, int(np.searchsorted(self.starts, times.stop)))

    def _read(self, handle: dict[str, tuple[Any, Any]], window: Window) -> NDArray[Any]:
        times, *others = window if self.has_time else (slice(0, 1), *window)
        named, inner = others[: len(self.named_shape)], others[len(self.named_shape) :]
        block = np.empty([part.stop - part.start for part in (times, *others)], self.dtype)
        for row in self._rows_of(window):
            begin, end = self.starts[row : row + 2].tolist()
            start, stop = max(begin, times.start), min(end, times.stop)
            out = block[start - times.start : stop - times.start]
            grid: Any = np.array(self.rows[row], object).reshape(self.named_shape)
            paths = grid[*named, ...]
            for finished in handle.keys() - {*paths.flat}:
                del handle[finished]
            for index, path in np.ndenumerate(paths):
                pages = slice(start - begin, stop - begin)
                out[:, *index] = self._pixels(handle, path, pages, tuple(inner))
        return block if self.has_time else block[0]

    def _pixels(
        self, stacks: dict[str, tuple[Any, Any]], path: str, pages: slice, frame: Window
    ) -> NDArray[Any]:
        file = self.file.sibling(path)
        with file.reporting():
            if path not in stacks:
                member = self.matching_member(file)
                if len(member.shape) == len(frame):
                    return member.crop(member.decode(), frame)
                stacks[path] = member, member.decode()
            member, decoder = stacks[path]
            return member.crop(decoder, (pages, *frame))

    def narrowed(self, window: Window) -> Self:
        narrow, rows = super().narrowed(window), self._rows_of(window)
        narrow.rows = self.rows[rows.start : rows.stop]
        narrow.starts = self.starts[rows.start : rows.stop + 1].copy()
        return narrow


def _lengths(folder: InputFile, rows: list[list[str]], first: Picture, request: Request) -> Any:
    """The times in each row, if the files are parts of one long stack; else None."""
    dims = first.dims
    if dims[0] not in ("t", "page", "z"):
        return None
    lengths: list[int] = []
    for row in rows:
        shapes = [_open_member(folder.sibling(path), True).shape for path in row]
        counts = {shape[0] if len(shape) == len(dims) else 1 for shape in shapes}
        if len(counts) > 1:
            raise InputError(
                f"{folder.sibling(row[0]).name} and the files that go with it differ in length; "
                "pass a glob in quotes for one series"
            )
        lengths += counts
    is_named_time = standard_name(request.renames.get("z")) == "t"
    are_volumes = dims[0] == "z" and len(set(lengths)) == 1 and not is_named_time
    return None if are_volumes else lengths


def _interval(time: Axis | None, where: str) -> dict[str, Axis]:
    """The first stack's own step, which is taken for all."""
    if isinstance(time, Stamps):
        with suppress(InputError):
            step = time.constant_step(where)
            time = time.axis(step) if step else None
    return {"t": time} if isinstance(time, Even) else {}


def _arranged(paths: list[str], first: Picture, request: Request, where: str) -> Arrangement:
    """By the files' names, unless the user's `dims` leave only one axis for all the files."""
    dims, own = request.dims, first.dims
    added = dims[: -len(own)] if isinstance(dims, tuple) else ()
    if own[0] in ("t", "page", "z"):  # stacks, which have times of their own
        return arrange(paths, where, are_timed=False)
    if len(added) == 1 and added[0] != "channel":
        return in_one_series(paths)
    return arrange(paths, where, are_timed=request.rate is not None)


def _split_scan(folder: InputFile, sizes: dict[str, int], first: Any) -> Recording | None:
    """ScanImage starts a new file after so many frames, wherever in a volume it is."""
    if not getattr(first, "scan", None) or not first.scan.has_slices:
        return None
    members = {path: _open_member(folder.sibling(path), unfolded=True) for path in sizes}
    parts = {member.file.name: getattr(member, "scanned", None) for member in members.values()}
    scanned = {name: part for name, part in parts.items() if part}
    if len(scanned) < len(members):
        return None
    cycle = first.scan.cycle(max(part.stop for part in scanned.values()))
    if cycle is None:
        return None
    if not any(p.start % cycle.period if cycle.axes == "TZ" else p.start for p in scanned.values()):
        return None  # each file begins with a whole volume or a scan, and can be read by itself
    starts = cycle_starts(scanned, cycle, folder.name)
    model = max(members.values(), key=lambda member: len(member.scanned))
    lengths = [len(part) for part in scanned.values()]
    has_time = model.dims[0] == "t"
    rows = Arrangement({}, [[path] for path in sizes])
    frames = FramesSource(folder, sizes, rows, model, lengths if has_time else None)
    dims = (*cycle.axes.lower()[: 1 + (cycle.kept > 1)], *model.dims[has_time:])
    source = FoldedSource(frames, starts, cycle.kept)
    return Recording(source, "frames", dims, model.axes, size=sum(sizes.values()))


def open_recording(file: InputFile, request: Request) -> Recording:
    sizes = list_frames(file)
    opening = file.sibling(next(iter(sizes)))
    first = _open_member(opening)
    if first.members:
        # Each file of an OME set describes, and so opens, the whole of it.
        if not {file.sibling(path).name for path in sizes} <= first.members:
            raise InputError(f"{file.name} holds several OME sets; pass any one file of one set")
        return open_image(opening, request).recording()
    if split := _split_scan(file, sizes, first):
        return split
    layout = _arranged(list(sizes), first, request, file.name)
    lengths = _lengths(file, layout.rows, first, request)
    source = FramesSource(file, sizes, layout, first, lengths)
    for member in map(file.sibling, source.hashed):
        source.matching_member(member)
    own = first.dims
    axes = {name: first.axes[name] for name in own[bool(lengths) :] if name in first.axes}
    axes |= {name: xr.Variable(name, np.array(labels)) for name, labels in layout.labels.items()}
    if lengths:
        axes |= _interval(first.axes.get("t"), opening.name)
    dims = ("t", *layout.labels, *own[bool(lengths) :])[not source.has_time :]
    recording = Recording(source, "frames", dims, axes, size=sum(sizes.values()))
    recording.renamed = own[:1] if lengths and own[0] != "t" else ()
    return first.annotate(recording)
