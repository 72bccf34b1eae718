"""The causal engines, fed from outside and kept between calls."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from densescale_xr.pipeline.block import Array, Block
from densescale_xr.scales.engines.missing import NEVER, Reach, ages, without_wild
from densescale_xr.scales.engines.run import block_maps, causal_engine, shaped
from densescale_xr.scales.engines.sinks import Maps
from densescale_xr.scales.method import Method


class Live:
    """The state behind a `Stream`, for frames of `shape` (channel, y, x)."""

    def __init__(self, method: Method, shape: tuple[int, ...]) -> None:
        self._method, self._core = method, (range(shape[1]), range(shape[2]))
        count = (shape[0] if method.space else 1) if method.time else 0
        self._engines = [causal_engine(method, shape, self._core, n) for n in range(count)]
        self._reach = Reach(method, self._core)
        self._ages: Array = np.full(shape, NEVER, np.int32)

    @property
    def state(self) -> Mapping[str, Array]:
        """All that is remembered. To restore it, write into these arrays."""
        each = enumerate(self._engines)
        owned = {f"{name}_{n}": array for n, engine in each for name, array in engine.state.items()}
        return owned | {"ages": self._ages}

    def push(self, frames: Array) -> list[Array]:
        """The maps of `frames` (t, channel, y, x), as `block_maps` gives them."""
        block = Block.of(frames := without_wild(frames))
        if not self._engines:
            return block_maps(self._method, block)
        maps = Maps(self._method, frames.shape)
        for engine in self._engines:
            for first, batch in block.slabs(0, len(frames), engine.batch):
                outputs, wanted = block.wanted_in(first, first + len(batch))
                engine.push(batch, wanted, outputs, maps)
        missing = ~np.isfinite(frames)
        if missing.any() or self._ages.min() <= self._reach.frames.max():
            distance = ages(missing, self._ages)
            self._ages[...] = distance[-1]
            self._reach.mark(distance, maps, slice(None))
        return shaped(maps, frames.shape)
