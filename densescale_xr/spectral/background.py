"""The background of one channel: a sample of Q at each level, and the fit through it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from densescale_xr.pipeline.span import Span
from densescale_xr.spectral import constants
from densescale_xr.spectral.chance import chance
from densescale_xr.spectral.continuum import (
    on_plane,
    plane_through,
    shoulders,
    under_peaks,
    without_leaks,
    without_waves,
)
from densescale_xr.spectral.cube import Tile, measure
from densescale_xr.spectral.fields import EDGE, GAP, OUTER_EDGE, WEIGHT, Q
from densescale_xr.spectral.frames import halved
from densescale_xr.spectral.loops import Singles
from densescale_xr.spectral.method import SHORTEST, Ruler, WaveAxis, WaveMethod
from densescale_xr.spectral.periodogram import binned_noise
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.sampling import MARGIN_OCTAVES, TERMS, scattered

_VALUES = 384  # kept of each level
_KEPT_SAMPLES = 4.5  # in a wavelength, at least
_LEAST_CYCLES = 3  # in the data, for a level to be sampled
# By the number of analysed dimensions: patches, their side in cycles, and octaves that share them.
_PATCHES = {1: (48, 20, 2), 2: (9, 8, 1), 3: (4, 6, 1)}
_PATCH_SIGMAS = 0.6  # their borders are left out, so they need little margin
_LINE_FLOOR, _ROUNDING = 1e-6, 1e-9


class Sample(NamedTuple):
    values: Floats  # (outer level, inner level, value): Q, padded with NaN
    independent: Floats  # (outer level, inner level): how many values they are worth
    variance: float  # of the data
    bins: Floats  # of a video, as `values`; see `periodogram`
    rounding: float = 0.0  # the Q that the rounding of a trend has left in it


def widened(method: WaveMethod, sizes: Sequence[int]) -> WaveMethod:
    """With the levels at which data of these sizes (outer, y, x) is sampled."""

    def wide(axis: WaveAxis, rulers: list[tuple[Ruler, int]]) -> WaveAxis:
        margin = math.ceil(MARGIN_OCTAVES * math.log(2) / axis.log_step)
        least = SHORTEST * min(ruler.base * ruler.pixel for ruler, _ in rulers)
        most = max(size * ruler.pixel for ruler, size in rulers) / _LEAST_CYCLES
        first = max(-margin, math.ceil(math.log(least / axis.shortest) / axis.log_step - 1e-6))
        stop = min(
            axis.ladder.stop - axis.spare - axis.beyond + margin,
            int(math.log(most / axis.shortest) / axis.log_step) + 1,
        )
        step = 2 if method.space and axis.log_step < 0.15 else 1
        return replace(axis, rungs=range(first, max(stop, first + 3), step))

    measured = [(r, size) for r, size in zip(method.rulers, sizes, strict=True) if r]
    space, time = (
        axis and wide(axis, [pair for pair in measured if pair[0].axis is axis])
        for axis in (method.space, method.time)
    )
    return replace(method, space=space, time=time, cells=(1, 1, 1), sigmas=_PATCH_SIGMAS)


def _groups(axis: WaveAxis | None, octaves: float) -> Iterator[tuple[int, WaveAxis | None]]:
    """Runs of neighbouring levels, each with the number of its first."""
    if axis is None:
        yield 0, None
        return
    count = max(1, round(octaves * math.log(2) / axis.log_step / axis.ladder.step))
    for first in range(0, len(axis.ladder), count):
        yield first, replace(axis, rungs=axis.ladder[first : first + count])


def _patches(data: Singles, sides: Sequence[int], count: int, gaps: bool) -> Singles:
    """Spread over `data` (row, outer, y, x): those with least missing, and no flat one."""
    rooms = [size - side for size, side in zip(data.shape[1:], sides, strict=True)]
    fitting = len(data) * math.prod(
        math.ceil(size / side - 0.2) for size, side in zip(data.shape[1:], sides, strict=True)
    )
    count = min(count, fitting)
    corners = scattered([len(data) - 1, *rooms], count * (4 if gaps and count < fitting else 1))
    patches = [
        data[(row, *(slice(at, at + side) for at, side in zip(corner, sides, strict=True)))]
        for row, *corner in corners.tolist()
    ]
    if gaps:
        patches.sort(key=lambda patch: round(4 * float(np.isnan(patch).mean())))
    stack, over = np.array(patches, np.float32), (1,) if data.shape[1] > 1 else (1, 2, 3)
    varied = np.fmax.reduce(stack, over) > np.fmin.reduce(stack, over)
    return stack[np.flatnonzero(varied.reshape(len(stack), -1).any(axis=1))[:count]]


def _without_blanks(patches: Singles, sides: Sequence[int]) -> Singles:
    """With NaN for each box of these sides that is constant. Silence or a black border would make
    the noise beside it look strong."""
    sides = [min(side, size) for side, size in zip(sides, patches.shape[1:], strict=True)]
    boxes = sliding_window_view(patches, sides, (1, 2, 3))[:, :: sides[0], :: sides[1], :: sides[2]]
    blank = boxes[..., 0, 0, 0] == boxes[..., -1, -1, -1]  # which spares most boxes a search
    blank[blank] = np.ptp(boxes[blank], axis=(1, 2, 3)) == 0
    if not blank.any():
        return patches
    for axis, side in enumerate(sides, 1):
        blank = blank.take(np.arange(patches.shape[axis]) // side, axis, mode="clip")
    return np.where(blank, np.float32(np.nan), patches)


def _clear_values(tile: Tile, cube: Singles, outer: int, inner: int) -> tuple[Singles, float]:
    """Some of a level's Q, away from edges and gaps; and how many independent values that is."""
    fields = tile.level(cube, outer, inner).swapaxes(0, 1)
    disturbed = (fields[EDGE] + fields[OUTER_EDGE] + fields[GAP]) / (fields[WEIGHT] + 1e-30)
    most = np.clip(constants.NEARLY_AS_CLEAR * disturbed.min(), *constants.CLEAR_SHARE)
    clear = np.flatnonzero(disturbed < most)
    kept = clear
    if len(clear) > _VALUES:
        kept = clear.take(np.arange(_VALUES) * len(clear) // (_VALUES - 1), mode="clip")
    grids = tile.grids_at(outer, inner).values()
    each = math.prod(min(g.spacing / (2.5 * g.ruler.envelope(g.level)), 1) for g in grids)
    q = fields[Q].flat[kept] / fields[WEIGHT].flat[kept]
    return q, min(len(kept), max(len(clear) * each, 1))


def _shrunk(group: WaveMethod, data: Singles) -> tuple[WaveMethod, Singles]:
    """Over space, as far as the finest level of the group allows."""
    for dim in (0, 1) if group.space else ():
        while (ruler := group.rulers[1 + dim]) and ruler.length(
            0
        ) >= 2 * _KEPT_SAMPLES * ruler.base:
            y, x = group.halvings
            group, data = replace(group, halvings=(y + 1 - dim, x + dim)), halved(data, 2 + dim)
    return group, data


def take_sample(method: WaveMethod, data: Singles, unit: float) -> Sample:
    """`method` is `widened`. `data` (row, outer, y, x) counts in `unit`, at kept samples."""
    count, cycles, octaves = _PATCHES[sum(ruler is not None for ruler in method.rulers)]
    values = np.full((*method.level_counts, _VALUES), np.nan)
    independent, gaps = np.zeros(method.level_counts), bool(np.isnan(data.sum()))
    some = data.ravel()[:: data.size >> 16 | 1]
    some, group = some[np.isfinite(some)], method
    bins = binned_noise(method, data[0], _VALUES) if method.outer else values[..., :0]
    for first_inner, inner in _groups(method.inner, octaves):
        group = replace(group, space=inner) if method.space else replace(group, time=inner)
        group, data = _shrunk(group, data)
        for first_outer, outer in _groups(method.outer, octaves):
            group = replace(group, time=outer) if outer else group
            sides, spans = [], []
            for ruler, size in zip(group.rulers, data.shape[1:], strict=True):
                sides.append(
                    min(size, math.ceil(cycles * ruler.length(-1) / ruler.base)) if ruler else 1
                )
                samples = sides[-1] * (ruler.base if ruler else 1)
                spans.append(Span(samples, range(samples)))
            if len(patches := _patches(data, sides, count, gaps)):
                if not method.outer:
                    boxes = [math.ceil(r.length(-1) / r.base) if r else 1 for r in group.rulers]
                    patches = _without_blanks(patches, boxes)
                tile = Tile(group, spans)
                cube = measure(tile, patches, (0, 0, 0))
                for o, i in np.ndindex(group.level_counts):
                    level = first_outer + o, first_inner + i
                    clear, independent[level] = _clear_values(tile, cube, o, i)
                    values[level][: len(clear)] = clear
    variance = float(some.var()) if some.size else 0.0
    return Sample(values * unit**2, independent, variance * unit**2, bins * unit**2)


def _medians(values: Floats, most: Floats | float = np.inf) -> Floats:
    """Along the last axis, of the sorted values up to `most`."""
    count = (values <= np.asarray(most)[..., None]).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(values, np.concatenate([(count - 1) // 2, count // 2], -1), -1)
    return np.where(count[..., 0] > 0, middle.mean(axis=-1), np.nan)


def _noise_means(values: Floats, looks: float, start: float = 0.5) -> Floats:
    """Of the sorted values that noise explains, beginning with those up to the quantile `start`.

    A wave that passes through a level raises its median, so high values are left out.
    """
    kept = constants.NOISE_QUANTILE
    first, most, half = special.gammaincinv(looks, [start, kept, kept / 2]) / looks
    places = (start * np.isfinite(values).sum(axis=-1, keepdims=True)).astype(np.int64)
    means = np.take_along_axis(values, places, -1)[..., 0] / first
    for _ in range(3):
        means = _medians(values, means * most) / half
    return means


def fit(method: WaveMethod, wide: WaveMethod, samples: Sequence[Sample]) -> Floats:
    """The `TERMS` at the levels of `method`, as (term, outer level, inner level)."""
    values = np.sort(np.concatenate([sample.values for sample in samples], axis=-1))
    independent = np.sum([sample.independent for sample in samples], axis=0)
    medians = _medians(values)
    terms = np.zeros((len(TERMS), *method.level_counts))
    if not (medians > 0).any():
        return terms
    rounding = float(np.median([max(s.rounding, _ROUNDING * s.variance) for s in samples]))
    top = float(np.nanmax(medians))
    floor = max(constants.FLOOR_SHARE * top, rounding)

    looks = chance(wide).looks[0, 0, 0]
    errors = np.sqrt(np.pi / 2 / (looks * np.maximum(independent, 1)))  # of a median
    pairs = ((wide.outer, method.outer), (wide.inner, method.inner))
    widths = [
        round(constants.WAVE_WIDTH / math.sqrt(a.order) / a.log_step / a.ladder.step) | 1
        if a
        else 1
        for a, _ in pairs
    ]
    rungs = [
        (np.array(b.ladder) - a.ladder.start) / a.ladder.step if a and b else np.zeros(1)
        for a, b in pairs
    ]
    places = np.array(np.meshgrid(*rungs, indexing="ij"))
    logs = np.log(np.maximum(medians, max(_LINE_FLOOR * top, rounding)))
    opened = without_waves(logs, errors, widths)
    if wide.outer:
        bins = np.sort(np.concatenate([sample.bins for sample in samples], axis=-1))
        binned = np.log(np.maximum(_noise_means(bins, 1, start=0.25), floor))
        binned = without_waves(binned, errors + constants.BIN_SCATTER, widths)
        opened = without_leaks(logs, opened, binned, wide)
    elif wide.space:
        opened = np.minimum(opened, under_peaks(logs[0], errors[0], widths[1]))
    terms[0] = np.exp(on_plane(plane_through(opened), places))

    logs = np.log(np.maximum(_noise_means(values, looks), floor))
    opened = without_waves(logs, errors, widths)
    if wide.outer:
        logs = without_leaks(logs, opened, binned, wide)
    else:
        opened = np.minimum(opened, under_peaks(logs[0], errors[0], widths[1]))
        white = -wide.inner.dimensions * np.log(wide.inner.levels)
        logs = np.where(shoulders(logs[0], errors[0], white, widths[1]), logs, opened)
    line = plane_through(logs)
    # The noise follows its line, except where it clearly leaves it.
    away = np.nan_to_num(logs - on_plane(line, np.indices(logs.shape).astype(float)))
    away *= np.clip(abs(away) / errors - constants.SLACK, 0, 1)
    terms[1] = np.exp(
        on_plane(line, places) + ndimage.map_coordinates(away, places, order=1, mode="nearest")
    )
    terms[2] = ndimage.map_coordinates(errors, places, order=1, mode="nearest") / constants.SLACK
    terms[3] = floor
    return terms


def independence(rows: Floats) -> float:
    """The power of their number that says how many of these rows (row, …) have noise of their own.

    Only the phases of their spectra are compared, so that a shared wave counts for little.
    """
    axes = tuple(range(1, rows.ndim))
    changes = np.nan_to_num(np.diff(rows), nan=0, posinf=0, neginf=0)
    for axis in axes:  # a shared wave must not leak into all frequencies
        changes = np.moveaxis(
            np.moveaxis(changes, axis, -1) * np.hanning(changes.shape[axis]), -1, axis
        )
    spectra = np.fft.rfftn(changes, axes=axes).reshape(len(rows), -1)
    phases = np.exp(1j * np.angle(spectra[abs(spectra).any(axis=1)]))
    if len(phases) < 2:
        return 0.0
    count, frequencies = phases.shape
    likeness = abs(phases @ phases.conj().T / frequencies) ** 2
    # The window makes neighbouring frequencies alike, and so chance likeness greater.
    others = (likeness.sum() - count) / count - (count - 1) * 1.5 ** len(axes) / frequencies
    return max(1 - math.log1p(max(others, 0)) / math.log(count), 0.0)
