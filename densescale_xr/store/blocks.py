"""The grid of blocks that all maps share. A block is one task, and one file for each map."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product

import dask
import xarray as xr

from densescale_xr.errors import StoreError
from densescale_xr.store.record import RANK, Index, chunk_counts

TIME_DIMS = ("t", "time")
SPACE_DIMS = ("y", "x")
INNER_POINTS = 2**17  # about a frame of 270 x 480
EAGER_BLOCK_POINTS = 2**24


@dataclass(frozen=True)
class Blocks:
    """Blocks are indexed by `dims`, which has time first."""

    dims: tuple[str, ...]
    sizes: Index
    steps: Index

    @classmethod
    def of(cls, sizes: Mapping[str, int], chunks: Mapping[str, int]) -> Blocks:
        dims = tuple(sorted(chunks, key=lambda dim: dim not in TIME_DIMS))
        return cls(dims, tuple(sizes[dim] for dim in dims), tuple(chunks[dim] for dim in dims))

    @property
    def counts(self) -> Index:
        return chunk_counts(self.sizes, self.steps)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Index]:
        return product(*map(range, self.counts))

    def points(self, block: Index) -> int:
        axes = zip(block, self.steps, self.sizes, strict=True)
        return math.prod(min(step, size - i * step) for i, step, size in axes)

    def index_in(self, dims: Sequence[str], block: Index) -> Index:
        """The index of a block in a map with these dimensions."""
        return tuple(0 if dim == RANK else block[self.dims.index(dim)] for dim in dims)


def _split_order(dims: Sequence[str]) -> list[str]:
    """The order in which to split: users most often read one channel, then one time, then a row."""
    later = (*TIME_DIMS, *SPACE_DIMS)
    return sorted(dims, key=lambda dim: later.index(dim) if dim in later else -1)


def _divisors(number: int) -> list[int]:
    low = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return low + [number // d for d in low]


def inner_shape(dims: Sequence[str], shard: Index) -> Index:
    """The chunks within a shard, which must divide it exactly.

    >>> inner_shape("tyx", (128, 270, 480)), inner_shape("t", (1_000_003,))
    ((1, 270, 480), (1000003,))
    """
    inner = dict(zip(dims, shard, strict=True))
    for dim in _split_order(dims):
        ideal = INNER_POINTS * inner[dim] / math.prod(inner.values())
        inner[dim] = min((abs(math.log(d / ideal)), d) for d in _divisors(inner[dim]))[1]
    return tuple(inner.values())


def grown(unit: Mapping[str, int], sizes: Mapping[str, int], points: int) -> dict[str, int]:
    """Multiples of `unit` that hold about `points`: whole rows first, then whole frames."""
    chunks = dict(unit)
    for dim in reversed(_split_order(list(unit))):
        times = max(1, points // math.prod(chunks.values()))
        chunks[dim] = min(sizes[dim], chunks[dim] * times)
    return chunks


def slabs(array: xr.DataArray, dim: Hashable, points: int) -> list[slice]:
    """Runs along `dim` of about `points` values. A run ends where a chunk does, so that no chunk
    is computed twice; only one of over eight times that size is cut."""
    size = array.sizes[dim]
    most, edges = max(1, points * size // array.size), [0]
    for start, stop in pairwise(accumulate(array.chunksizes.get(dim, [size]), initial=0)):
        if stop - edges[-1] > most and start > edges[-1]:
            edges.append(start)
        longest = 8 * most if array.chunks else most
        edges += range(start + longest, stop, longest)
    return [slice(*ends) for ends in pairwise([*edges, size])]


def check_storable(maps: xr.Dataset) -> None:
    if not isinstance(maps, xr.Dataset):
        raise StoreError(
            f"maps is a {type(maps).__name__}; pass the Dataset that dense_scales or waves gave"
        )
    dims = {dim for variable in maps.data_vars.values() for dim in variable.dims} - {RANK}
    if not dims or 0 in maps.sizes.values():
        raise StoreError("the maps are empty or a single point; select a range to store")
    for name in (*maps.variables, *maps.dims):
        plain = isinstance(name, str) and name and not name.startswith((".", "__"))
        if not plain or name == "zarr.json" or set(str(name)) & set("/\\*?["):
            raise StoreError(f"{name!r} cannot name a Zarr array; rename it")
    for name, variable in maps.data_vars.items():
        if variable.dtype.kind not in "fiu":
            raise StoreError(f"{name} holds {variable.dtype}, not real numbers; drop or convert it")
        if lacking := dims - set(variable.dims):
            raise StoreError(
                f"{name} lacks the dimension {min(map(str, lacking))} of the other maps; "
                "drop it or make it a coordinate"
            )


def on_one_grid(maps: xr.Dataset) -> tuple[dict[str, xr.Variable], Blocks]:
    """Each map as a dask array of equal chunks, but for a shorter last one."""
    variables = {str(name): maps.variables[name] for name in maps.data_vars}
    sizes = {str(d): n for v in variables.values() for d, n in v.sizes.items() if d != RANK}
    lazy = next((v for v in variables.values() if v.chunks is not None), None)
    if lazy is None:
        chunks = grown(dict.fromkeys(sizes, 1), sizes, EAGER_BLOCK_POINTS)
    else:
        chunks = {dim: max(lazy.chunksizes[dim]) for dim in sizes}
    # dask's peer-to-peer rechunk needs all blocks at once, and only a few run at a time here.
    with dask.config.set({"array.rechunk.method": "tasks"}):
        for name, variable in variables.items():
            wanted = {dim: chunks.get(str(dim), -1) for dim in variable.dims}
            variables[name] = variable.chunk(wanted)
    return variables, Blocks.of(sizes, chunks)
