"""Inputs that a task reads for itself, so that no samples pass through the graph."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from numpy.typing import NDArray

from densescale_xr.pipeline.layer import Chunks, Graph, GridLayer, Index, chunk_edges, layer_of

Window = tuple[slice, ...]  # one per axis, with explicit in-range start and stop, and no step
_AUTOMATIC_BYTES, _AUTOMATIC_FRAMES = 2**24, 64  # an automatic chunk exceeds at most one of them


class Codes(NamedTuple):
    """A frame as it is stored. Its samples are (plane − black) / (white − black)."""

    plane: NDArray[Any]
    black: int
    white: int

    def samples(self, out: NDArray[np.float32] | None = None) -> NDArray[np.float32]:
        out = np.subtract(self.plane, np.float32(self.black), out=out)
        out /= np.float32(self.white - self.black)
        return out


class Source(ABC):
    """An array that can be read a window at a time, in any process.

    A task calls `read` on its own `narrowed` source for one slab of its window after another,
    in order of time. Neighbouring tasks overlap: a causal one starts some 800 frames early.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    identity: str  # equal for equal content and reading options, wherever the file lies
    held_bytes = 0  # that a task holds in order to read, apart from a decoder
    coded = False  # whether it is a video (t, y, x) of one byte a pixel, which has `codes`
    keeps_frames = False  # whether those are decoded once for all the tasks of a process

    @abstractmethod
    def read(self, window: Window) -> NDArray[Any]:
        """The samples of `window`, with NaN for missing ones."""

    def codes(self, frame: int, y: slice, x: slice) -> Codes:
        """Part of one frame, in a quarter of the bytes that `read` takes."""
        raise NotImplementedError

    def narrowed(self, window: Window) -> Source:
        """A source with the same indices that need only serve `window`, and pickles small."""
        return self

    def origins(self) -> list[Source]:
        """The sources that a worker must be able to see."""
        return [self]

    def close(self) -> None:  # noqa: B027
        """Release what reading has opened. A later `read` opens it again."""

    def check_visible(self) -> None:  # noqa: B027
        """Raise `InputError` if this process cannot see the same input."""


def _read_chunk(source: Source, window: Window) -> NDArray[Any]:
    with closing(source):
        return source.read(window)


@dataclass(frozen=True)
class _ChunkReader:
    source: Source
    edges: Chunks

    def window(self, first: Index, last: Index) -> Window:
        spans = zip(self.edges, first, last, strict=True)
        return tuple(slice(along[i], along[j + 1]) for along, i, j in spans)

    def __call__(self, key: Any, index: Index) -> Task:
        window = self.window(index, index)
        return Task(key, _read_chunk, self.source.narrowed(window), window)


def _reader(graph: HighLevelGraph, name: str) -> _ChunkReader | None:
    make_task = getattr(graph.layers.get(name), "make_task", None)
    return make_task if isinstance(make_task, _ChunkReader) else None


def reading_in_turn(graph: HighLevelGraph, tasks: Graph) -> tuple[Graph, list[Source]]:
    """Some `tasks` of `graph`, with each file left open between chunks; and what to close."""
    tasks, sources = dict(tasks), []
    for name in graph.layers:
        reader, indices = _reader(graph, name), [key[1:] for key in tasks if layer_of(key) == name]
        if reader and indices:
            corners = np.min(indices, axis=0).tolist(), np.max(indices, axis=0).tolist()
            sources.append(reader.source.narrowed(reader.window(*corners)))
            for index in indices:
                key = (name, *index)
                tasks[key] = Task(key, sources[-1].read, reader.window(index, index))
    return tasks, sources


def _shortened(sizes: Chunks, itemsize: int) -> Chunks:
    """Limit the chunks' length along the first axis, since later steps hold whole chunks."""
    frame = itemsize * math.prod(max(along) for along in sizes[1:])
    longest = max(_AUTOMATIC_FRAMES, _AUTOMATIC_BYTES // max(frame, 1))
    if max(sizes[0]) <= longest:
        return sizes
    return (*da.core.normalize_chunks(longest, (sum(sizes[0]),)), *sizes[1:])


def lazy_array(source: Source, chunks: Any = "auto") -> da.Array:
    """`source` as a dask array, from which `own_source` gets it back."""
    sizes = da.core.normalize_chunks(chunks, source.shape, dtype=source.dtype)
    # Stores hold a hash of this name, so it follows dask's choice of chunks and not ours.
    name = "read-" + tokenize(source.identity, sizes)
    short = _shortened(sizes, source.dtype.itemsize)
    if (chunks[0] if isinstance(chunks, tuple) else chunks) == "auto":
        sizes = short
    elif sizes != short:
        name = "read-" + tokenize(name, "as given")
    layer = GridLayer(name, tuple(map(len, sizes)), _ChunkReader(source, chunk_edges(sizes)))
    return da.Array(HighLevelGraph.from_collections(name, layer), name, sizes, dtype=source.dtype)


def own_source(array: da.Array) -> Source | None:
    """The source that `lazy_array` made this array of."""
    reader = _reader(array.dask, array.name)
    return reader.source if reader else None


def sources_under(collection: Any) -> list[Source]:
    """Every source that a lazy array or Dataset reads, directly or through other steps."""
    layers = getattr(collection.__dask_graph__(), "layers", {}).values()
    found = (getattr(getattr(layer, "make_task", None), "source", None) for layer in layers)
    origins = (origin for source in found if source is not None for origin in source.origins())
    return list({id(source): source for source in origins}.values())
