"""The graph of an analysis: one heavy task for each block, or for each part of a long cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import getitem
from typing import Any, Literal

import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from densescale_xr.pipeline.analysis import Analysis, Arrays, Output
from densescale_xr.pipeline.block import Array, Block, Series
from densescale_xr.pipeline.computed import source_of
from densescale_xr.pipeline.feed import Feed
from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.layer import Chunks, GridLayer, Index, stack_layer
from densescale_xr.pipeline.progress import advance
from densescale_xr.pipeline.shared import shared_value
from densescale_xr.pipeline.source import Source, Window
from densescale_xr.pipeline.sums import summed, total_of

_SHARED_READING = 1 << 28  # bytes of a file that is read once for all the tasks of its levels


@dataclass(frozen=True)
class _Steps:
    """All that one task needs except its samples. No tuple, since dask searches those for keys."""

    analysis: Analysis
    grid: Grid
    window: Window
    series: Series | None

    def _block(self, source: Source) -> Block:
        read = partial(self.grid.read, source, self.window)
        coded = self.grid.coded(source, self.window)
        return Block(self.grid, self.window, read, self.series, advance, coded)

    def whole(self, source: Source, *shared: Array) -> Arrays:
        return list(map(self.grid.from_block, self.analysis.whole(self._block(source), *shared)))

    def chunk(self, source: Source, *shared: Array) -> Arrays:
        return tuple(self.analysis.chunk(self._block(source), *shared))

    def finalize(self, total: Arrays, *shared: Array) -> Arrays:
        return list(map(self.grid.from_block, self.analysis.finalize(self.grid, total, *shared)))


@dataclass(frozen=True)
class _Tasks:
    """Makes the tasks of one step. An index is (*levels, *block), and for `chunk` the part."""

    step: Literal["whole", "chunk", "finalize"]
    analysis: Analysis
    sizes: Index
    feed: Feed
    shared: tuple[TaskRef, ...]

    @property
    def source(self) -> Source | None:
        return self.feed.source

    def _series(self, key: Any, index: Index, window: Window) -> Series | None:
        """Lets causal blocks of a file share the reading of their run-ups."""
        grid, t = self.analysis.grid, self.analysis.grid.time
        plain = self.step == "whole" and not self.analysis.levels and not grid.backwards
        if not plain or self.source is None or t is None:
            return None
        later = grid.spans[t].outputs[(index[t] + 1) * self.sizes[t] :: self.sizes[t]]
        return Series((key[0], index[:t], index[t + 1 :]), window[t].start, later)

    def __call__(self, key: Any, index: Index) -> Task:
        index, part = (index[:-1], index[-1]) if self.step == "chunk" else (index, 0)
        lead = len(self.analysis.levels)
        analysis, index = self.analysis.at_level(index[:lead]), index[lead:]
        grid = analysis.grid.cut(self.sizes, index)
        if self.step != "whole":
            grid = grid.part(analysis.part_lengths, part)
        if not all(span.covered for span in grid.spans):
            return Task(key, tuple)
        window = grid.window(analysis.halos)
        step = getattr(_Steps(analysis, grid, window, self._series(key, index, window)), self.step)
        if self.step == "finalize":
            return Task(key, step, total_of(key), *self.shared)
        return self.feed.task(key, step, window, *self.shared)


def _pick(heavy: str, item: int, skipped: int, key: Any, index: Index) -> Task:
    """Takes one array from a heavy task's result. That task lacks the first `skipped` indices."""
    return Task(key, getitem, TaskRef((heavy, *index[skipped:])), item)


def picked(
    graph: HighLevelGraph, heavy: GridLayer, chunks: Chunks, outputs: Sequence[Output]
) -> list[da.Array]:
    """One array for each item of the heavy tasks' results."""
    results = []
    for item, (leading, dtype) in enumerate(outputs):
        name, own = heavy.name.replace("-", f"_{item}-", 1), (*((n,) for n in leading), *chunks)
        pick = partial(_pick, heavy.name, item, len(leading))
        picks = GridLayer(name, tuple(map(len, own)), pick)
        layers, needs = {**graph.layers, name: picks}, {**graph.dependencies, name: {heavy.name}}
        results.append(da.Array(type(graph)(layers, needs), name, own, dtype=dtype))
    return results


def build(
    analysis: Analysis, data: da.Array, sizes: Index, shared: Sequence[da.Array], token: str
) -> list[da.Array]:
    """The lazy `outputs` of an analysis, in blocks of `sizes`."""
    chunks = analysis.levels + da.core.normalize_chunks(sizes, analysis.grid.output_shape)
    source = None if analysis.levels and data.nbytes < _SHARED_READING else source_of(data)
    tasks = _Tasks("whole", analysis, sizes, Feed.of(data, source), (*map(shared_value, shared),))
    name, counts = f"{analysis.name}-{token}", tuple(map(len, chunks))
    below = [*shared] if source else [*shared, data]
    if analysis.parts == 1:
        heavy = GridLayer(name, counts, tasks)
        return picked(stack_layer(heavy, below), heavy, chunks, analysis.outputs)
    heavy = GridLayer(name, counts, replace(tasks, step="finalize"))
    graph = summed(heavy, analysis.parts, replace(tasks, step="chunk"), below)
    return picked(graph, heavy, chunks, analysis.outputs)
