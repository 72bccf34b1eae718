"""How a task gets at its window of the input: from the file itself, or from dask's chunks."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef
from numpy.typing import NDArray

from densescale_xr.pipeline.layer import Chunks, Index, chunk_edges
from densescale_xr.pipeline.source import Source, Window

Job = Callable[..., Any]  # takes a source, and then the task's other arguments


def overlapped(edges: Chunks, window: Window) -> list[range]:
    """Along each axis, the chunks that `window` touches."""
    return [
        range(bisect_right(along, part.start) - 1, bisect_left(along, part.stop))
        for along, part in zip(edges, window, strict=True)
    ]


def share_of(
    chunk: Any, edges: Chunks, index: Index, window: Window
) -> tuple[Window, NDArray[Any]]:
    """Where a chunk's share of `window` belongs in it, and that share."""
    inside, outside = [], []
    for along, i, part in zip(edges, index, window, strict=True):
        start, stop = max(along[i], part.start), min(along[i + 1], part.stop)
        inside.append(slice(start - along[i], stop - along[i]))
        outside.append(slice(start - part.start, stop - part.start))
    share = chunk[tuple(inside)]
    if np.ma.isMaskedArray(share):
        share = np.ma.filled(share.astype(float), np.nan)
    return tuple(outside), np.asarray(share)


class Pieces(Source):
    """The `chunks` that a task was handed, as a source. They lie between `edges`, in C order."""

    def __init__(self, edges: Chunks, chunks: list[Any]) -> None:
        self._edges = edges
        indices = product(*(range(len(along) - 1) for along in edges))
        self._chunks: dict[Index, Any] = dict(zip(indices, chunks, strict=True))
        self.dtype = np.result_type(*{chunk.dtype for chunk in chunks})

    def read(self, window: Window) -> NDArray[Any]:
        touched = product(*overlapped(self._edges, window))
        parts = [share_of(self._chunks[index], self._edges, index, window) for index in touched]
        if len(parts) == 1:
            return parts[0][1]
        shape = [part.stop - part.start for part in window]
        out = np.empty(shape, np.result_type(*{share.dtype for _, share in parts}))
        for place, share in parts:
            out[place] = share
        return out


def _run_on_source(job: Job, source: Source, *others: Any) -> Any:
    with closing(source):
        return job(source, *others)


def _run_on_chunks(job: Job, edges: Chunks, chunks: list[Any], *others: Any) -> Any:
    return job(Pieces(edges, chunks), *others)


@dataclass(frozen=True)
class Feed:
    source: Source | None
    name: str
    edges: Chunks

    @classmethod
    def of(cls, data: da.Array, source: Source | None) -> Feed:
        return cls(source, data.name, () if source else chunk_edges(data.chunks))

    def task(self, key: Any, job: Job, window: Window, *others: Any) -> Task:
        if self.source is not None:
            return Task(key, _run_on_source, job, self.source.narrowed(window), *others)
        touched = overlapped(self.edges, window)
        edges = tuple(e[r.start : r.stop + 1] for e, r in zip(self.edges, touched, strict=True))
        chunks = List(*(TaskRef((self.name, *index)) for index in product(*touched)))
        return Task(key, _run_on_chunks, job, edges, chunks, *others)
