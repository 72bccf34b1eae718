"""Which waves are reported at each node: the strongest maxima of Q, or their fundamental."""

from __future__ import annotations

import math

import numpy as np

from densescale_xr.spectral import constants
from densescale_xr.spectral.agreeing import period_of_repetition
from densescale_xr.spectral.candidates import (
    BEYOND,
    DOUBTED,
    FUNDAMENTAL,
    NEAR,
    Found,
    is_multiple,
    put_beyond,
)
from densescale_xr.spectral.judging import Flags, Judge, Mask
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.repetition import Track
from densescale_xr.spectral.spreading import with_slack

_NODES_AT_ONCE = 1 << 16


def _is_harmonic(lengths: Singles, fundamental: Singles, slack: Singles | float) -> Mask:
    """Of lengths (axis, node). In a video, one axis may hold the fundamental itself."""
    ratios = fundamental / lengths
    whole = is_multiple(ratios, 1, constants.TOP_RESOLVED, slack).all(axis=0)
    return np.asarray(whole & (ratios > 1.5).any(axis=0))


def _strongest(found: Found, judge: Judge, nodes: Indices) -> tuple[Singles, Flags]:
    """At nodes that have a maximum: the strongest, or its fundamental if that is one too."""
    values, flags, *_ = judge.read(found.cube, found.candidates(0, nodes))
    some = found.having(FUNDAMENTAL, nodes)
    seen = found.candidates(FUNDAMENTAL, nodes[some])
    if len(loud := np.flatnonzero(judge.noise.may_be_significant(seen))):
        some, seen = some[loud], seen.only(loud)
        slower = judge.read(found.cube, seen)
        axes, direction = len(judge.ladders), judge.method.maps.index("direction")
        errors = sum(own[axes : 2 * axes] / own[:axes] for own in (values[:, some], slower.values))
        slack = np.minimum(constants.HARMONIC_SLACK + errors, constants.AGREEMENT)
        merged = _is_harmonic(values[:axes, some], slower.values[:axes], slack)
        # An image's directions repeat after half a turn. A NaN is parallel to any.
        apart = np.radians(values[direction, some] - slower.values[direction]) * (2 / axes)
        cosines, least = np.cos(apart), math.cos(constants.PARALLEL * 2 / axes)
        # The harmonic itself may make the fundamental's flanks loud. Their one direction then
        # speaks for it instead.
        aligned = merged & (cosines > least)
        merged &= ~(cosines < least) & ((slower.flags & DOUBTED == 0) | aligned & slower.sharp)
        # Near an edge a strong one may be the fundamental, though the edge has blunted it.
        amplitude = judge.method.maps.index("amplitude")
        aligned &= (
            slower.values[amplitude] > 2 * constants.FAINTEST_FUNDAMENTAL * values[amplitude, some]
        )
        flags[some[aligned]] |= slower.flags[aligned] & NEAR
        some, bits = some[merged], slower.flags[merged]
        values[:, some] = slower.values[:, merged]
        flags[some] = bits & NEAR | np.minimum(bits & DOUBTED, flags[some] & DOUBTED)
    return values, flags


def _flag_beyond(
    found: Found, judge: Judge, nodes: Indices, lengths: Singles, repeats: Mask, flags: Flags
) -> None:
    """Where a stronger wave lies just outside the range, or the one reported is its harmonic.

    Where the pattern `repeats` at the length reported, all that is quicker is part of it.
    """
    method, some = judge.method, found.having(BEYOND, nodes)
    if not len(some):
        return
    wavy, outside = judge.beyond(found.candidates(BEYOND, nodes[some]))
    own, doubted = lengths[:, some], flags[some] & DOUBTED != 0
    ends = np.array([(a.shortest * a.spacing, a.longest * a.spacing) for a in method.axes])
    near = np.maximum(ends[:, :1] / outside, outside / ends[:, 1:]) < constants.JUST_BEYOND
    other = abs(outside / own - 1) > constants.AGREEMENT  # not a wave at the very end
    beyond = (wavy & near).all(axis=0) & other.any(axis=0)
    beyond &= doubted | ~_is_harmonic(outside, own, constants.AGREEMENT)
    beyond &= ~repeats[some] | (outside > own).any(axis=0)
    if method.merging and not method.witnessed:
        multiple = is_multiple(outside / own, 2, constants.TOP_RESOLVED, constants.AGREEMENT)
        slower = outside > (1 - constants.AGREEMENT) * own
        beyond |= (wavy & multiple).any(axis=0) & slower.all(axis=0)
    put_beyond(flags, some[beyond & np.isfinite(own[0])])


def _add_later_ranks(
    found: Found, judge: Judge, nodes: Indices, values: Singles, flags: Flags
) -> None:
    """To `values` (map, rank, node), whose first rank is set at these nodes."""
    method, axes, filled = judge.method, len(judge.ladders), np.ones(len(nodes), np.int64)
    for slot in range(not method.merging, method.slots + FUNDAMENTAL):
        if not len(some := found.having(slot, nodes)):
            break
        later = judge.read(found.cube, found.candidates(slot, nodes[some]), later=True)
        # One set of flags vouches for all ranks, so a doubtful later one is left out.
        kept = ((later.flags == 0) | (flags[nodes[some]] != 0)) & (filled[some] < method.maxima)
        if method.merging:
            ratios = values[:axes, 0, nodes[some]] / later.values[:axes]
            harmonic = is_multiple(ratios, 1, constants.TOP_OVERRULED, constants.HARMONIC_SLACK)
            kept &= ~harmonic.all(axis=0)
        values[:, filled[some[kept]], nodes[some[kept]]] = later.values[:, kept]
        filled[some[kept]] += 1


def choose(found: Found, judge: Judge, track: Track | None) -> tuple[Singles, Flags]:
    """The values (map, rank, node) and the flags (node,), of the nodes that are judged."""
    method, count = judge.method, len(found.judged.nodes)
    values = with_slack((len(method.maps) - bool(method.outer), method.maxima, count))
    values.fill(np.nan)
    flags = np.zeros(count, np.uint16)
    for first in range(0, count, _NODES_AT_ONCE):
        run = slice(first, min(first + _NODES_AT_ONCE, count))
        nodes = np.arange(run.start, run.stop)
        if track:
            part = Track._make(own.take(found.judged.nodes[run]) for own in track)
            read, bits, repeats = period_of_repetition(found, judge, nodes, part)
        else:
            filled = found.maxima.inner[0, run] > 0
            flags[run][~filled] = judge.why_none(found.maxima.loudest[run][~filled])
            if not len(nodes := nodes[filled]):
                continue
            (read, bits), repeats = _strongest(found, judge, nodes), np.zeros(len(nodes), bool)
        _flag_beyond(found, judge, nodes, read[: len(method.axes)], repeats, bits)
        where = run if len(nodes) == run.stop - run.start else nodes
        flags[where] = bits
        for own, value in zip(values[:, 0], read, strict=True):
            own[where] = value
        if method.maxima > 1:
            _add_later_ranks(found, judge, nodes, values, flags)
    return values, flags
