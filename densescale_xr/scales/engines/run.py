"""The work of one task for each stage. Arrays end in the axes (t, channel, y, x)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from densescale_xr.jit.arrays import aligned
from densescale_xr.pipeline.block import Array, Block
from densescale_xr.scales.engines.causal import CausalEngine
from densescale_xr.scales.engines.causal_signal import CausalSignals
from densescale_xr.scales.engines.causal_video import CausalVideo
from densescale_xr.scales.engines.gaussian_signal import run_gaussian_signals
from densescale_xr.scales.engines.gaussian_video import run_gaussian_video
from densescale_xr.scales.engines.image import run_images
from densescale_xr.scales.engines.missing import Reach, Watch, apply_missing
from densescale_xr.scales.engines.scale_space import block_scale_space as block_scale_space
from densescale_xr.scales.engines.sinks import Cube, Maps, Piece, Sink
from densescale_xr.scales.engines.spatial import Region
from densescale_xr.scales.method import Method

_VALUES_AT_ONCE = 1 << 17  # of Q


def causal_engine(
    method: Method, shape: tuple[int, ...], core: Region, channel: int
) -> CausalEngine:
    """The engine for one `channel` of a video, or for all signals. `shape` is (channel, y, x)."""
    if method.space:
        return CausalVideo(method, (shape[1], shape[2]), core, channel, shape[0])
    return CausalSignals(method, shape[0])


def run_engine(method: Method, block: Block, sink: Sink) -> None:
    if method.time is None:
        run_images(method, block, sink)
    elif method.causal:
        core, count = (block.rows, block.columns), block.shape[1] if method.space else 1
        for channel in range(count):
            engine = causal_engine(method, block.shape[1:], core, channel)
            engine.run(block.part(channel, count), sink)
            del engine  # before the next one takes its memory
    else:
        (run_gaussian_video if method.space else run_gaussian_signals)(method, block, sink)


def _units(method: Method) -> float:
    """Q in the coordinates' units over Q in samples."""
    return float(np.prod([axis.spacing ** (-2 * axis.gamma) for axis in method.axes]))


def block_maps(method: Method, block: Block) -> list[Array]:
    maps = Maps(method, block.output_shape)
    watch, reach = Watch(method, block), None
    run_engine(method, watch.watched, maps)
    for outputs, distance in watch.distances():
        reach = reach or Reach(method, (block.rows, block.columns))
        reach.mark(distance, maps, outputs)
    return shaped(maps, block.output_shape)


def block_quadrature(method: Method, block: Block) -> list[Array]:
    """With leading (s, τ): Q, its first and second order along each axis, the rest of
    `method.parts`, and where a missing sample is near."""
    cube = Cube(method, block.output_shape)
    near = np.zeros(cube.values.shape[1:], bool)
    reach = Reach(method, (block.rows, block.columns))
    watch = Watch(method, block)
    run_engine(method, watch.watched, cube)
    for outputs, distance in watch.distances():
        cube.values[:, :, :, outputs][..., reach.missing(distance)] = np.nan
        for level, noticed in enumerate(near):
            limits = reach.frames.reshape(-1, 1, 1, 1, 1)
            noticed[:, outputs] = reach.nearest(distance, level) <= limits
    cube.values *= _units(method)
    q, total, *parts = cube.values
    orders = [part for second in parts[: len(method.axes)] for part in (total - second, second)]
    return [q, *(np.maximum(part, 0) for part in orders), *parts[len(method.axes) :], near]


def select_points(
    method: Method,
    measured: Callable[[slice], tuple[Array, Array, Array]],
    missing: Array,
    near: Array | None,
) -> Maps:
    """Select the scales of points that lie in one row. `near` is (flat level, point).

    For a run of them, `measured` gives the parts (part, s, τ, point), Q, and the factor by which
    it has scaled each point's Q, so that it fits in float32 whatever the units.
    """
    maps, step = Maps(method, missing.shape), _VALUES_AT_ONCE // math.prod(method.level_counts)
    for start in range(0, len(missing), step):
        run = slice(start, start + step)
        parts, q, gain = measured(run)
        cube = aligned((1 + len(parts), *method.level_counts, 1, len(gain)), np.float32)
        cube[0, :, :, 0], cube[1:, :, :, 0] = q, parts
        cube[..., missing[run]] = 0
        maps.take(Piece(cube[1:], cube[0], 1, len(gain)), start, 0)
        maps.undo_gain(run, np.sqrt(gain))
    noticed = maps.winners > 0
    noticed &= False if near is None else np.take_along_axis(near, maps.winners, axis=0)
    apply_missing(missing, np.asarray(noticed.any(axis=0)), maps.values, maps.flags)
    return maps


def selected(method: Method, quadrature: list[Array]) -> Maps:
    """Select from the arrays of `block_quadrature`. The maps have their points in one row."""
    q, first, *rest, near = (array.reshape(*method.level_counts, -1) for array in quadrature)
    seconds = rest[: 2 * len(method.axes) : 2] + rest[2 * len(method.axes) - 1 :]

    def scaled(run: slice) -> tuple[Array, Array, Array]:
        gain = scale_of(q[..., run])
        parts = np.stack([first[..., run], *(part[..., run] for part in seconds)])
        parts[0] += parts[1]
        return parts * gain, q[..., run] * gain, gain * _units(method)

    missing = np.asarray(~np.isfinite(q).all(axis=(0, 1)))
    return select_points(method, scaled, missing, near.reshape(-1, len(missing)))


def scale_of(q: Array) -> Array:
    """For Q as (s, τ, point): the power of two that brings each point's greatest to about 1."""
    return np.asarray(np.ldexp(1.0, -np.clip(np.frexp(q.max(axis=(0, 1)))[1], -1000, 1000)))


def shaped(maps: Maps, shape: tuple[int, ...]) -> list[Array]:
    """Each σ and the magnitude, with a leading rank if there are several; then the flags."""
    values = maps.values.reshape(*maps.values.shape[:2], *shape)
    return [*(ranks if len(ranks) > 1 else ranks[0] for ranks in values), maps.flags.reshape(shape)]


def select_from(method: Method, quadrature: list[Array]) -> list[Array]:
    """From the arrays of `block_quadrature` to those of `block_maps`, for points of any shape."""
    return shaped(selected(method, quadrature), quadrature[0].shape[2:])
