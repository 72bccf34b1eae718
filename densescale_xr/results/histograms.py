"""Quantiles by group in bounded memory, from histograms that can be added piece by piece.

A value becomes a code of 32 bits that sorts as the value does. While there are few different
codes, each has its own bin and the quantiles are exact. Beyond `MOST_BINS`, the codes' last bits
are dropped. How many depends on the values alone, and not on the order in which they came.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_BINS = 2**18
# A float32 then keeps 8 bits of mantissa, so the middle of a bin is within 0.2 % of its values.
# An angle keeps 4,096 bins a turn.
_MOST_DROPPED, _MOST_DROPPED_OF_ANGLES = 15, 18
_SIGN, _TURNS = np.uint32(2**31), 4  # the codes of angles span four turns around zero

Array = NDArray[Any]


def _encoded(values: Array, turn: float | None) -> Array:
    if turn:
        share = (values.astype(float) / (_TURNS * turn) + 0.5) % 1
        return np.rint(share * 2**32).astype(np.uint64) % 2**32
    bits = values.astype(np.float32).view(np.uint32)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _decoded(codes: Array, turn: float | None) -> Array:
    if turn:
        return (codes / 2**32 - 0.5) * _TURNS * turn
    return np.where(codes & _SIGN, codes ^ _SIGN, ~codes).view(np.float32).astype(float)


def _quantile(values: Array, counts: Array, starts: Array, share: float) -> Array:
    """As `np.quantile` gives it, for each group. `values` rise from each of `starts`."""
    total, points = np.cumsum(counts), np.add.reduceat(counts, starts)
    before, place = total[starts] - counts[starts], share * (points - 1)
    low, high = (
        values[np.searchsorted(total, before + side(place).astype(np.int64), "right")]
        for side in (np.floor, np.ceil)
    )
    return low + (high - low) * (place % 1)


@dataclass(frozen=True)
class Histogram:
    keys: Array  # sorted: the group in the upper 32 bits, and the bin's first code in the lower
    counts: Array
    dropped: int  # bits of the codes
    turn: float | None  # of an angle

    @classmethod
    def of(cls, groups: Array, values: Array, turn: float | None = None) -> Histogram:
        """Values that are not finite are left out."""
        if not (finite := np.isfinite(values)).all():
            groups, values = groups[finite], values[finite]
        keys = groups.astype(np.uint64) << 32 | _encoded(values, turn)
        keys.sort()
        return cls._binned(keys, None, 0, turn)

    @classmethod
    def _binned(
        cls, keys: Array, counts: Array | None, least: int, turn: float | None
    ) -> Histogram:
        if not keys.size:
            return cls(keys, np.zeros(0, np.int64), least, turn)
        # Neighbours share a bin once all the bits in which they differ are dropped.
        differing = np.frexp(keys[1:] ^ keys[:-1])[1]
        bins = keys.size - np.cumsum(np.bincount(differing, minlength=32))
        most = _MOST_DROPPED_OF_ANGLES if turn else _MOST_DROPPED
        dropped = max(least, min(int(np.count_nonzero(bins > MOST_BINS)), most))
        starts = np.flatnonzero(np.concatenate([[True], differing > dropped]))
        merged = np.diff(starts, append=keys.size)
        sums = merged if counts is None else np.add.reduceat(counts, starts)
        return cls(keys[starts] >> dropped << dropped, sums, dropped, turn)

    def __add__(self, other: Histogram) -> Histogram:
        keys = np.concatenate([self.keys, other.keys])
        order = np.argsort(keys, kind="stable")
        counts = np.concatenate([self.counts, other.counts])[order]
        return self._binned(keys[order], counts, max(self.dropped, other.dropped), self.turn)

    def _bins(self) -> tuple[Array, Array, Array]:
        """The group and the middle value of each bin, and the first bin of each group."""
        groups = (self.keys >> 32).astype(np.int64)
        values = _decoded(self.keys.astype(np.uint32) + (2**self.dropped // 2), self.turn)
        return groups, values, np.flatnonzero(np.diff(groups, prepend=-1))

    def quantiles(self, shares: tuple[float, ...], groups: int) -> Array:
        """(share, group), with NaN for a group that has no values."""
        own, values, starts = self._bins()
        found = np.full((len(shares), groups), np.nan)
        if starts.size:
            found[:, own[starts]] = [_quantile(values, self.counts, starts, s) for s in shares]
        return found

    def around_mean(
        self, shares: tuple[float, ...], groups: int, low: float, least: float
    ) -> Array:
        """For angles: the circular mean, and then the quantiles within half a turn of it.

        The mean lies in the turn that begins at `low`. If the values leave that turn, as those of
        a sector of directions may, it lies among them. A group gets NaN if the mean of its angles,
        as unit vectors, is shorter than `least`.
        """
        own, values, starts = self._bins()
        turn, found = float(self.turn or 0), np.full((1 + len(shares), groups), np.nan)
        if not starts.size:
            return found
        resultant = np.add.reduceat(self.counts * np.exp(2j * np.pi * values / turn), starts)
        slack = turn / 4096
        if values.min() < low - slack or values.max() > low + turn + slack:
            low = (values.min() + values.max() - turn) / 2
        means = (np.angle(resultant) * turn / (2 * np.pi) - low + 1e-9) % turn + low - 1e-9
        found[0, own[starts]] = np.maximum(means, low)
        near = (values - found[0, own] + turn / 2) % turn - turn / 2 + found[0, own]
        order = np.lexsort((near, own))
        for row, share in enumerate(shares, 1):
            found[row, own[starts]] = _quantile(near[order], self.counts[order], starts, share)
        is_scattered = abs(resultant) < least * np.add.reduceat(self.counts, starts)
        found[:, own[starts][is_scattered]] = np.nan
        return found


def added(total: dict[Any, Histogram], more: dict[Any, Histogram]) -> dict[Any, Histogram]:
    return {name: total[name] + own if name in total else own for name, own in more.items()}
