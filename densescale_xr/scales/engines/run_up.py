"""The run-up of a causal block: the cascade's state at its start, from the frames before it.

Those frames belong to the blocks before it, and decoding them again costs more than the cascade
does. So a block also feeds what it reads to the run-ups of the next few blocks, which wait in
this process. A block that finds its own there goes on from where it has got to. The arithmetic is
the same either way, so the maps do not depend on which worker had which block.
"""

from __future__ import annotations

import copy
import threading
from collections import Counter
from collections.abc import Hashable

import numpy as np

from densescale_xr.jit.arrays import aligned
from densescale_xr.pipeline.block import Array, Block
from densescale_xr.scales.engines.buffers import KEPT_RUN_UPS, followers
from densescale_xr.scales.kernels.recursion import advance
from densescale_xr.scales.method import ScaleAxis
from densescale_xr.scales.theory.cascade import time_constants
from densescale_xr.scales.theory.reach import halo, post_halo

_SPOILT = -1
_PATIENCE = 2  # blocks whose work for their followers may go to waste
_MOST_SERIES = 1024  # whose waste is remembered


class RunUp:
    """The cascade on the differences between `frames`, from rest. They count in the whole input."""

    def __init__(self, frames: range, rates: Array, samples: int) -> None:
        self.frames, self._rates, self._lock = frames, rates, threading.Lock()
        self.reached = frames.start  # the next frame to feed
        self.cascade = aligned((len(rates), samples), float)
        self.previous = np.full(samples, np.nan)  # the last frame fed

    def feed(self, first: int, frames: Array, steps: Array) -> None:
        """Take what is due among `frames` (t, sample), given their differences."""
        with self._lock:
            start, stop = self.reached - first, min(self.frames.stop - first, len(frames))
            if 0 <= start < stop:
                at_rest = self.reached == self.frames.start  # the first frame has no difference
                self.reached = _SPOILT  # should Ctrl-C come now
                advance(steps[start + at_rest : stop], self._rates, self.cascade)
                self.previous[:] = frames[stop - 1]
                self.reached = first + stop

    def taken_over(self) -> RunUp | None:
        """What it holds, which other blocks then feed no further."""
        with self._lock:
            own, self.reached = copy.copy(self), _SPOILT
        return None if own.reached == _SPOILT else own


class _Shelf:
    """Run-ups that wait for their blocks. When it is full, the oldest go."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[tuple[Hashable, range], RunUp] = {}
        self._wasted: Counter[Hashable] = Counter()  # of each series, since one was last claimed

    def claim(self, name: Hashable, fresh: RunUp) -> RunUp:
        with self._lock:
            found = self._waiting.pop((name, fresh.frames), None)
            if found:
                del self._wasted[name]
        return (found and found.taken_over()) or fresh

    def share(self, name: Hashable, fresh: list[RunUp]) -> list[RunUp]:
        """Shelve the `fresh` run-ups and return them, or their equals that already wait. Returns
        none if the series' blocks go to other processes, as on a large cluster."""
        with self._lock:
            if self._wasted[name] >= _PATIENCE * len(fresh):
                return []
            found = [self._waiting.setdefault((name, each.frames), each) for each in fresh]
            if len(self._wasted) > _MOST_SERIES:
                self._wasted.clear()
            while sum(each.cascade.nbytes for each in self._waiting.values()) > KEPT_RUN_UPS:
                oldest = next(iter(self._waiting))
                self._wasted[oldest[0]] += 1
                del self._waiting[oldest]
        return found


_shelf = _Shelf()


class RunUps:
    """The run-ups of a block and of later ones, for frames of `samples` from one `channel`."""

    def __init__(self, block: Block, time: ScaleAxis, channel: int, samples: int) -> None:
        series, rates = block.series, 1 / (1 + time_constants(time))
        self._origin = series.origin if series else 0

        def fresh(first: int, start: int) -> RunUp:
            """Post-smoothing needs Q before a block's `start`, so the run-up ends earlier."""
            return RunUp(range(first, max(start - post_halo(time), first)), rates, samples)

        self.own = fresh(self._origin, self._origin + block.frames.start)
        self._later: list[RunUp] = []
        if series:
            name, stride = (series.name, channel), series.later.step
            self.own = _shelf.claim(name, self.own)
            starts = series.later[: followers(time, stride, samples)]
            self._later = _shelf.share(name, [fresh(max(n - halo(time), 0), n) for n in starts])
        self.due = range(self.own.reached - self._origin, self.own.frames.stop - self._origin)
        """The frames of the block's window that its own run-up still needs."""

    def feed(self, first: int, frames: Array, steps: Array) -> None:
        """Pass on frames of the window. They must come in order, from the start of `due`."""
        # The flags must know of a missing sample, so blocks that see one have to read it.
        if self._later and not np.isfinite(frames).all():
            self._later = []
        for run_up in (self.own, *self._later):
            run_up.feed(self._origin + first, frames, steps)
