"""The maxima of Q at each node of a tile, as the candidates for its wave."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.flags import Flag
from densescale_xr.spectral.judging import Flags, Judge, Mask
from densescale_xr.spectral.lookup import Cube
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.noise import Candidates
from densescale_xr.spectral.peaks import Maxima, find_maxima
from densescale_xr.spectral.thinning import Judged, Thinning

FUNDAMENTAL, BEYOND = -2, -1  # slots of `Maxima`
WEAK, APERIODIC = np.uint16(Flag.WEAK), np.uint16(Flag.APERIODIC)
DOUBTED, NEAR = WEAK | APERIODIC, np.uint16(Flag.NEAR_EDGE | Flag.NEAR_MISSING)


def is_multiple(ratio: Any, least: int, most: int, slack: Any) -> Mask:
    """Within the relative `slack` of a whole number from `least` to `most`."""
    return np.asarray(abs(ratio / np.clip(np.rint(ratio), least, most) - 1) < slack)


def put_beyond(flags: Flags, chosen: Indices | Mask) -> None:
    """A wave beyond the range explains any other doubt."""
    flags[chosen] = flags[chosen] & NEAR | np.uint16(Flag.BEYOND_RANGE)


class Found(NamedTuple):
    """Its methods count nodes among those that are `judged`."""

    cube: Cube
    channels: Indices  # (row,): which background it has
    judged: Judged
    maxima: Maxima

    def having(self, slot: int, nodes: Indices) -> Indices:
        """Those of the nodes, by their place in `nodes`, at which the slot is filled."""
        return np.flatnonzero(self.maxima.inner[slot].take(nodes))

    def candidates(self, slots: Indices | int, nodes: Indices) -> Candidates:
        depth, count = self.maxima.inner.shape
        flat, nodes = slots % depth * count + nodes, self.judged.nodes.take(nodes)
        rows = nodes // (count // len(self.channels)) if len(self.channels) > 1 else 0 * nodes
        arrays = (own.reshape(*own.shape[:-2], -1).take(flat, -1) for own in self.maxima[:-1])
        return Candidates._make([nodes, self.channels.take(rows), *arrays])


def search(
    cube: Cube, channels: Indices, judge: Judge, periods: Singles | None, thinning: Thinning
) -> Found:
    """`periods` (node,) are those at which a signal repeats, in samples."""
    method, lattices = judge.method, (cube.outer, cube.y, cube.x)
    count = len(channels) * math.prod(len(lattice.nodes) for lattice in lattices)
    shape, wanted = (method.slots, count), np.empty(0, np.int64)
    maxima = Maxima(
        outer=np.empty(shape, np.int64),
        inner=np.empty(shape, np.int64),
        around=np.empty((3 if method.outer else 1, 3, *shape), np.float32),
        sides=np.empty((len(judge.search.sides), 2, *shape), np.float32),
        flanks=np.empty(shape, np.float32),
        loudest=np.empty(count, np.int64),
    )
    if periods is not None:
        levels = np.log(periods / np.float32(method.inner.levels[0])) / method.inner.log_step
        wanted = np.rint(levels).astype(np.int64)
    judged, background = Judged(*np.empty((2, count), np.int64)), judge.noise.background
    count = find_maxima(cube, channels, background, judge.search, wanted, thinning, judged, maxima)
    return Found(cube, channels, Judged(*(own[:count] for own in judged)), maxima)
