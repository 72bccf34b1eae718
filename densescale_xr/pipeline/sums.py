"""Sums over many heavy parts, in a fixed order and in memory that their number does not change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from densescale_xr.pipeline.layer import GridLayer, Index, MakeTask, layer_of, stack_layer
from densescale_xr.pipeline.resources import slots

Arrays = tuple[NDArray[Any], ...]
_PARTS_PER_SLOT = 2  # that may run ahead of the total


def add(total: Arrays | None, part: Sequence[NDArray[Any]]) -> Arrays:
    """Add a part to the total. Never in place, since a scheduler may run a task twice."""
    if not total or not part:
        return total or tuple(part)
    return tuple(old + new for old, new in zip(total, part, strict=True))


def _nothing(*_: Any) -> None:
    return None


def _after(_gate: None, value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Sum:
    """Makes the last task of each chain of additions. `write` adds the parts up itself."""

    name: str
    parts: int
    make_part: MakeTask
    ahead: int

    @property
    def source(self) -> Any:
        return getattr(self.make_part, "source", None)

    def part_key(self, index: Index, part: int) -> Any:
        return (f"part_{self.name}", *index, part)

    def bare_part(self, index: Index, part: int) -> Task:
        return self.make_part(self.part_key(index, part), (*index, part))

    def gated_part(self, key: Any, index: Index) -> Task:
        """A part waits for the total of those well before it, so that results cannot pile up."""
        *block, part = index
        if part < self.ahead:
            return self.make_part(key, index)
        gate = TaskRef((f"gate_{self.name}", *block, part - self.ahead))
        return Task(key, _after, gate, self.make_part(None, index))

    def gate(self, key: Any, index: Index) -> Task:
        return Task(key, _nothing, TaskRef((f"add_{self.name}", *index)))

    def addition(self, key: Any, index: Index) -> Task:
        *block, part = index
        before = TaskRef((f"add_{self.name}", *block, part - 1)) if part else None
        return Task(key, add, before, TaskRef(self.part_key(tuple(block), part)))

    def __call__(self, key: Any, index: Index) -> Task:
        return self.addition(key, (*index, self.parts - 1))


class _ChainLayer(GridLayer):
    """Parts, additions and gates depend on each other in turn, so they are one layer."""

    def __init__(self, grid: Index, total: Sum) -> None:
        super().__init__(total.name, grid, total)
        steps = (
            ("part", total.parts, total.gated_part),
            ("add", total.parts - 1, total.addition),
            ("gate", max(total.parts - total.ahead, 0), total.gate),
        )
        layers = [GridLayer(f"{step}_{total.name}", (*grid, n), make) for step, n, make in steps]
        self.steps = {layer.name: layer for layer in (GridLayer(total.name, grid, total), *layers)}

    def __contains__(self, key: object) -> bool:
        return key in self.steps.get(layer_of(key), ())

    def __getitem__(self, key: Any) -> Task:
        return self.steps[layer_of(key)][key]

    def __iter__(self) -> Any:
        return (key for step in self.steps.values() for key in step)

    def __len__(self) -> int:
        return sum(map(len, self.steps.values()))


def summed(
    finish: GridLayer, parts: int, make_part: MakeTask, below: Sequence[Any]
) -> HighLevelGraph:
    """The graph of `finish`, whose tasks each take `total_of(key)`, a sum of `parts` parts.

    `make_part(key, (*index, part))` makes a task that returns a tuple of arrays. `below` are the
    arrays whose chunks the parts or the finishing tasks use.
    """
    name = f"sum_{finish.name}"
    ahead = _PARTS_PER_SLOT * max(slots(), 2)
    totals = _ChainLayer(finish.grid, Sum(name, parts, make_part, ahead))
    graph = stack_layer(totals, below)
    needs = {**graph.dependencies, finish.name: {name, *graph.dependencies[name]}}
    return HighLevelGraph({**graph.layers, finish.name: finish}, needs)


def total_of(key: Any) -> TaskRef:
    """The argument by which the finishing task with this key gets its tuple of sums."""
    return TaskRef((f"sum_{key[0]}", *key[1:]))


def sums_in(graph: HighLevelGraph) -> dict[str, tuple[Index, Sum]]:
    """The grid and the recipe of each layer of sums."""
    chains = (layer for layer in graph.layers.values() if isinstance(layer, _ChainLayer))
    return {c.name: (c.grid, c.make_task) for c in chains if isinstance(c.make_task, Sum)}
