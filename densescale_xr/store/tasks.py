"""The work of storing one block, and the part of the graph that it needs."""

from __future__ import annotations

import socket
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.local import get_sync
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from densescale_xr import _version, schema
from densescale_xr.errors import StoreError
from densescale_xr.flags import Flag
from densescale_xr.pipeline.layer import Graph, culled, is_value, layer_of
from densescale_xr.pipeline.progress import Listener, listening
from densescale_xr.pipeline.source import Source
from densescale_xr.pipeline.sums import Sum
from densescale_xr.store import shards
from densescale_xr.store.blocks import Blocks
from densescale_xr.store.lease import Lease
from densescale_xr.store.record import RANK, Index, StoredArray
from densescale_xr.store.resuming import Counts, receipt_key

BATCH_BLOCKS = 1024  # the most blocks whose tasks exist at one time

Stored = tuple[Index, Counts]


@dataclass(frozen=True)
class BlockWriter:
    """Stores all maps of a block. It may run twice, and then writes the same bytes."""

    lease: Lease
    blocks: Blocks
    arrays: tuple[StoredArray, ...]
    keep_bits: int | None

    def __call__(self, block: Index, *maps: NDArray[Any]) -> Stored:
        pairs = list(zip(self.arrays, map(np.asarray, maps), strict=True))
        # Flags go last, so that wherever they are written, the other maps are too.
        for array, values in sorted(pairs, key=lambda pair: pair[0].name == "flags"):
            self._put(array, self.blocks.index_in(array.dims, block), values)
        strongest = {array.name: _strongest(array, values) for array, values in pairs}
        scale = next((m.name for m in schema.estimates(strongest)), self.arrays[0].name)
        vouched = schema.flags_vouch(strongest)
        trusted = int(np.count_nonzero(strongest["flags"] == 0)) if vouched else None
        counts = Counts(int(np.count_nonzero(np.isfinite(strongest[scale]))), trusted)
        self.lease.put(receipt_key(block, counts), [])
        return block, counts

    def _put(self, array: StoredArray, index: Index, values: NDArray[Any]) -> None:
        if values.shape != array.extent(index):
            raise StoreError(
                f"a chunk of {array.name} has the shape {values.shape}, not the "
                f"{array.extent(index)} that it declares; mend the step that made it"
            )
        is_flags = array.name == "flags" and values.dtype in (np.uint8, np.uint16)
        if is_flags and np.bitwise_or.reduce(values, axis=None) & Flag.UNWRITTEN.value:
            raise StoreError(
                "the maps have unwritten points, so they cannot make a finished store; "
                "resume their run first, or select the part that is done"
            )
        dtype = np.dtype(array.metadata["data_type"])
        layout = (array.file_shape, array.inner_shape or array.file_shape)
        fill = shards.fill_value(array.name, dtype)
        values = values.astype(dtype, copy=False)
        ends = schema.circle(array.name, [other.name for other in self.arrays])
        parts = shards.encode_shard(values, *layout, fill, self.keep_bits, ends)
        self.lease.put(array.key(index), parts)


def _strongest(array: StoredArray, values: NDArray[Any]) -> NDArray[Any]:
    return values[tuple(0 if dim == RANK else slice(None) for dim in array.dims)]


@dataclass(frozen=True)
class Job:
    """All steps of a block, or of a part of a sum, as one task. No array leaves its worker."""

    graph: Graph
    key: Any
    lease: Lease

    def __call__(self, listener: Listener | None = None) -> Any:
        self.lease.check()  # stop early if the store is unreachable or was taken over
        with listening(listener):
            # No callbacks: those that the user has set up are meant for the outer scheduler.
            return get_sync(self.graph, self.key, callbacks=[])


@dataclass(frozen=True)
class Batch:
    """The tasks of some blocks; `keys` are those that store them."""

    graph: Graph
    keys: list[Any]
    lease: Lease
    given: Collection[str]  # layers whose tasks only fetch a value, so any job may repeat them

    def separate(self) -> list[Job] | None:
        """One job a block, or `None` if blocks share work or use results held by a cluster."""
        jobs = []
        taken: set[Any] = set()
        for key in self.keys:
            own: Graph = {}
            waiting = [key]
            while waiting:
                step = waiting.pop()
                if step in own:
                    continue
                if step in taken or isinstance(self.graph.get(step, TaskRef(step)), TaskRef):
                    return None
                own[step] = self.graph[step]
                waiting.extend(get_dependencies(self.graph, step))
            taken.update(step for step in own if layer_of(step) not in self.given)
            jobs.append(Job(own, key, self.lease))
        return jobs


def _needed_by(graph: Graph, key: Any) -> Graph:
    return dict(cull(graph, [key])[0])


def with_layers(graph: HighLevelGraph, layers: Mapping[str, Layer]) -> HighLevelGraph:
    """`graph` with some of its layers replaced by ones that have no dependencies."""
    own = {name: layer for name, layer in layers.items() if name in graph.layers}
    needs = {**graph.dependencies, **{name: set() for name in own}}
    return HighLevelGraph({**graph.layers, **own}, needs)


@dataclass(frozen=True)
class Work:
    """The graph of some maps, in which the `given` layers stand in for their own."""

    variables: Mapping[str, xr.Variable]
    given: Mapping[str, Layer]
    writer: BlockWriter

    @cached_property
    def graph(self) -> HighLevelGraph:
        graphs = (variable.data.dask for variable in self.variables.values())
        return with_layers(HighLevelGraph.merge(*graphs), self.given)

    def _steps(self, task: Task) -> Graph:
        return culled(self.graph, task.dependencies) | {task.key: task}

    def part_jobs(
        self, total: Sum, index: Index, first: int, compute: Callable[[Graph, Any], Any]
    ) -> Iterator[Job]:
        """The jobs for a sum's parts from `first` on. A step that all need is computed once."""
        one, other = (self._steps(total.bare_part(index, n)) for n in (0, total.parts - 1))
        needed = {need for key in one.keys() - other for need in get_dependencies(one, key)}
        common = [key for key in needed & other.keys() if not is_value(one[key])]
        known = {key: DataNode(key, compute(_needed_by(one, key), key)) for key in common}
        for part in range(first, total.parts):
            task = total.bare_part(index, part)
            yield Job(_needed_by(self._steps(task) | known, task.key), task.key, self.writer.lease)

    def batches(self, wanted: Iterable[Index]) -> Iterator[Batch]:
        writer, remaining = self.writer, iter(wanted)
        inputs = [(self.variables[array.name].data.name, array.dims) for array in writer.arrays]
        while some := list(islice(remaining, BATCH_BLOCKS)):
            tasks = {}
            for block in some:
                key = (f"store-{writer.lease.token}", *block)
                chunks = ((name, *writer.blocks.index_in(dims, block)) for name, dims in inputs)
                tasks[key] = Task(key, writer, block, *map(TaskRef, chunks))
            needed = [key for task in tasks.values() for key in task.dependencies]
            graph = culled(self.graph, needed) | tasks
            yield Batch(graph, list(tasks), writer.lease, set(self.given))


@dataclass(frozen=True)
class Probe:
    """Raises on a worker that could not do this run's work."""

    lease: Lease
    sources: Sequence[Source]
    version: str

    def __call__(self) -> None:
        if self.version != _version.__version__:
            raise StoreError(
                f"it has densescale_xr {_version.__version__}; install {self.version} there"
            )
        for source in self.sources:
            source.check_visible()
        if not self.lease.files.is_file(self.lease.owner_key):
            raise StoreError(
                f"{socket.gethostname()} cannot see the output {self.lease.files}; "
                "write to a shared folder or an object store"
            )
        self.lease.put(f"{self.lease.folder}/probe", [b"writable"])
