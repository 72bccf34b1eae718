"""A large dask array as a source: each task computes the chunks that it needs, one at a time.

Were the chunks handed to it instead, a causal task would hold its 800 frames of run-up at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from itertools import product
from typing import Any

import cloudpickle
import dask.array as da
import dask.core
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from dask.task_spec import DataNode, TaskRef
from numpy.typing import NDArray

from densescale_xr.pipeline.feed import overlapped, share_of
from densescale_xr.pipeline.layer import Graph, Index, chunk_edges, culled, is_value, layer_of
from densescale_xr.pipeline.source import Source, Window, own_source, reading_in_turn, sources_under

SMALL_BYTES = 2**23  # an array of this size costs less to share than to compute twice
_LIGHT_BYTES = 2**22  # of the pickled steps to one chunk; more means that they hold samples
_UNEVEN_STEPS = 8  # times more for one chunk than for another, as in a running sum


class ComputedSource(Source):
    """The tasks of its window are picked out only when it is read or sent away."""

    def __init__(self, array: da.Array, held_bytes: int) -> None:
        self.shape, self.dtype, self.identity = array.shape, array.dtype, array.name
        self.held_bytes = held_bytes
        self._array: da.Array | None = array
        self._window: Window | None = None
        self._chunks: _Chunks | None = None

    def origins(self) -> list[Source]:
        return [] if self._array is None else sources_under(self._array)

    def narrowed(self, window: Window) -> ComputedSource:
        if self._array is None:
            return self
        narrow = ComputedSource(self._array, self.held_bytes)
        narrow._window = window
        return narrow

    def __getstate__(self) -> dict[str, Any]:
        if self._array is None or self._window is None:
            return vars(self)
        return vars(self) | {"_array": None, "_chunks": _Chunks(self._array, self._window)}

    def read(self, window: Window) -> NDArray[Any]:
        if self._chunks is None:
            assert self._array is not None
            if self._window is None:
                with closing(_Chunks(self._array, window)) as chunks:
                    return chunks.read(window)
            self._chunks = _Chunks(self._array, self._window)
        return self._chunks.read(window)

    def close(self) -> None:
        if self._chunks is not None:
            self._chunks.close()
        if self._array is not None:
            self._chunks = None


class _Chunks:
    """The tasks of one window, and those of their results that the next read may need."""

    def __init__(self, array: da.Array, window: Window) -> None:
        self._name, self._dtype, self._edges = array.name, array.dtype, chunk_edges(array.chunks)
        tasks = culled(array.dask, self._keys(window))
        self._tasks, self._files = reading_in_turn(array.dask, tasks)
        self._needs, self._users = dask.core.get_deps(self._tasks)
        self._kept: dict[Any, Any] = {}

    def _keys(self, window: Window) -> list[Any]:
        return [(self._name, *index) for index in product(*overlapped(self._edges, window))]

    def close(self) -> None:
        self._kept.clear()
        for source in self._files:
            source.close()

    def read(self, window: Window) -> NDArray[Any]:
        out = np.empty([part.stop - part.start for part in window], self._dtype)
        keys = self._keys(window)
        fresh = [key for key in keys if key not in self._kept]
        for key in set(keys).difference(fresh):
            out = self._copy(key, window, out)
        if fresh:  # reading has moved on
            steps, _ = cull(self._tasks, fresh)
            self._kept = {key: value for key, value in self._kept.items() if key in steps}
            done = set(self._kept)
            for key in fresh:
                self._compute(key, done)
                out = self._copy(key, window, out)
                if self._lies_within(key[1:], window):
                    del self._kept[key]
        return out

    def _copy(self, key: Any, window: Window, out: NDArray[Any]) -> NDArray[Any]:
        place, share = share_of(self._kept[key], self._edges, key[1:], window)
        out = out.astype(np.result_type(out.dtype, share.dtype), copy=False)
        out[place] = share
        return out

    def _lies_within(self, index: Index, window: Window) -> bool:
        axes = zip(self._edges, index, window, strict=True)
        return all(part.start <= along[i] and along[i + 1] <= part.stop for along, i, part in axes)

    def _compute(self, target: Any, done: set[Any]) -> None:
        """Depth first. A step's result goes as soon as all that use it are `done`."""
        path = [target]
        while path:
            key, needs = path[-1], self._needs[path[-1]]
            if absent := [need for need in needs if need not in self._kept]:
                path.append(absent[0])
                continue
            step = {need: DataNode(need, self._kept[need]) for need in needs}
            (self._kept[path.pop()],) = dask.core.get(step | {key: self._tasks[key]}, [key])
            del step
            done.add(key)
            for need in needs:
                if self._users[need] <= done:
                    del self._kept[need]


def _result_bytes(graph: HighLevelGraph, tasks: Graph, keys: Iterable[Any]) -> list[float]:
    """The size of each of these tasks' results; infinite if the graph does not tell."""
    sizes = []
    for key in keys:
        about = getattr(graph.layers.get(layer_of(key)), "collection_annotations", None) or {}
        if "chunksize" in about:
            sizes.append(math.prod(about["chunksize"]) * np.dtype(about["dtype"]).itemsize)
        else:
            sizes.append(0 if is_value(tasks[key]) else math.inf)
    return sizes


def _is_light(tasks: Graph) -> bool:
    """Whether the tasks hold no samples, either here or on a cluster."""
    values = [task.value if isinstance(task, DataNode) else task for task in tasks.values()]
    large = (value.size > 2**10 for value in values if isinstance(value, np.ndarray))
    if any(large) or any(isinstance(value, TaskRef) for value in values):
        return False
    buffers: list[Any] = []
    try:
        size = len(cloudpickle.dumps(values, protocol=5, buffer_callback=buffers.append))
    except Exception:  # whatever cannot be pickled runs on threads, where sharing costs nothing
        return False
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) <= _LIGHT_BYTES


def computed_source(array: da.Array) -> ComputedSource | None:
    """`None` for an array that is small or in memory, or whose chunks share much work."""
    graph = array.dask
    if not array.nbytes > SMALL_BYTES or any(s.annotations for s in graph.layers.values()):
        return None
    places = [[0] * array.ndim, [n // 2 for n in array.numblocks], [n - 1 for n in array.numblocks]]
    first, middle, last = (culled(graph, [(array.name, *place)]) for place in places)
    counts = sorted(map(len, (first, middle, last)))
    if counts[-1] > _UNEVEN_STEPS * counts[0] or not all(map(_is_light, (first, middle, last))):
        return None
    common = _result_bytes(graph, first, first.keys() & last.keys())
    own = [n for n in _result_bytes(graph, last, last.keys() - first.keys()) if n < math.inf]
    if not own or sum(common) > 2 * sum(own):  # every task would repeat much the same work
        return None
    steps = [size for size in _result_bytes(graph, middle, middle) if size < math.inf]
    return ComputedSource(array, int(sum(sorted(steps)[-2:])))


def source_of(array: Any) -> Source | None:
    """The source behind an array from `lazy_array`, or one that computes another large array."""
    if not isinstance(array, da.Array):
        return None
    return own_source(array) or computed_source(array)
