"""Where the Q of a film must be measured to know its mean over cells: at which levels and points.

A level of width σ keeps less than 0.5 % of the Q of any sine whose ripple could alias to a constant
on points σ apart. So no regular pattern beats with a lattice that fine.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.scales.method import Method
from densescale_xr.scales.theory import Array

Cell = tuple[int, int]  # its sides along y and x

STENCIL = 6  # lattice points from which Q at a pixel is interpolated
_LEAST_SIGMA = 4.0  # in pixels; below it, a lattice saves less than its filters cost
_GRID_VARIANCE = 0.5  # below about this s, the pixels and not the level decide what Q sees
_LEVEL_GAP = 0.7  # in log s, between measured levels; at 0.8, a moving edge reads 25 % off
_NEIGHBOURS = 4  # measured levels from which another is interpolated


class Level(NamedTuple):
    """A level of s that is measured. Both spacings are in pixels, along y and x."""

    number: int
    base: tuple[int, int]  # of the grid from which it is smoothed
    step: tuple[int, int]  # of the points at which it is measured


def _spacings(sigma: float, cell: int) -> tuple[int, int]:
    """A small cell sees Q between the points, which then lie only σ/2 or σ/4 apart."""
    if sigma < _LEAST_SIGMA:
        return 1, 1
    base = 1 << int(math.log2(sigma / 2))
    if cell < base:
        return base // 2, base // 2
    return base, 2 * base if cell >= 4 * base else base


def _places(method: Method) -> Array:
    assert method.space
    return np.log(np.square(method.space.sigma) + _GRID_VARIANCE)


@lru_cache(maxsize=64)
def measured_levels(method: Method, cell: Cell) -> tuple[Level, ...]:
    """The levels that have a lattice or are wide beside a cell, and enough more to interpolate."""
    assert method.space
    every, places = [], _places(method)
    for number, sigma in enumerate(method.space.sigma):
        y, x = (_spacings(sigma / p, side) for p, side in zip(method.pixel, cell, strict=True))
        every.append(Level(number, (y[0], x[0]), (y[1], x[1])))
    fine = [level for level in every if level.step == (1, 1)]
    narrow = min(side * pixel / 4 for side, pixel in zip(cell, method.pixel, strict=True))
    kept = fine[-1:]
    for level, finer in pairwise(fine[-2::-1]):
        far = places[kept[-1].number] - places[finer.number] > _LEVEL_GAP
        if far or method.space.sigma[level.number] >= narrow:
            kept.append(level)
    if len(kept) + 1 < _NEIGHBOURS:
        return tuple(every)
    return fine[0], *reversed(kept), *every[len(fine) :]


@lru_cache(maxsize=64)
def level_weights(method: Method, cell: Cell) -> Array:
    """(level, measured level): for the logarithm of a derivative's mean square.

    For a sine that is linear in s, and for a photograph it is smooth in log s. Both are kept.
    No level with a lattice is used: where its Q is negligible, the logarithm may be far off.
    """
    assert method.space
    levels = measured_levels(method, cell)
    measured = np.array([own.number for own in levels])
    fine = sum(own.step == (1, 1) for own in levels)
    places = _places(method)
    weights = np.equal.outer(np.arange(len(places)), measured).astype(float)
    for number in np.flatnonzero(~weights.any(axis=1)):
        first = np.searchsorted(measured, number) - _NEIGHBOURS // 2
        near = np.clip(first, 0, fine - _NEIGHBOURS) + np.arange(_NEIGHBOURS)
        away = places[measured[near]] - places[number]
        terms = [np.expm1(away), *(away**n for n in range(1, _NEIGHBOURS - 1)), 1 + 0 * away]
        weights[number, near] = np.linalg.solve(terms, np.eye(_NEIGHBOURS)[-1])
    return weights


def shares(pixels: range, step: int) -> tuple[NDArray[np.int64], Array]:
    """For each pixel, as (pixel, point): the lattice's points around it, and their weights."""
    below, along = np.divmod(np.array(pixels)[:, None], step)
    if step == 1:
        return below, np.ones(below.shape)
    nodes = np.arange(STENCIL) - (STENCIL // 2 - 1)
    lagrange = [
        math.prod((along / step - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]
    return below + nodes, np.hstack(lagrange)
