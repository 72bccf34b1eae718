"""Each kernel against its twin, at sizes that fill no whole number of vectors or tiles."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import twins
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array

from densescale_xr.jit.arrays import Scratch, aligned, whole_vectors
from densescale_xr.jit.simd import LANES
from densescale_xr.scales import kernels
from densescale_xr.scales.engines.causal_video import CausalVideo
from densescale_xr.scales.engines.lattice_video import _shares
from densescale_xr.scales.engines.sinks import Maps
from densescale_xr.scales.kernels import measure, pooling, recursion, sweep
from densescale_xr.scales.kernels.planes import Patch
from densescale_xr.scales.kernels.select import Piece
from densescale_xr.scales.kernels.smoothing import apply_filters
from densescale_xr.scales.method import Method, ScaleAxis
from densescale_xr.scales.theory.gaussian import expanding
from densescale_xr.scales.theory.gaussian import gaussian_filter as split_gaussian
from densescale_xr.scales.theory.tables import tables_for

SPACE = ScaleAxis(tuple(np.geomspace(0.7, 5.6, 5)), 2, 0.25, 0.87)
TIME = ScaleAxis(tuple(np.geomspace(0.5, 8, 5)), 1, 0.25, 0.87)
CAUSAL = replace(TIME, causal=True)
RATES = np.array([0.9, 0.5, 0.1])
UNTOUCHED = -7.0

every_width = pytest.mark.parametrize("width", [1, 5, 19, 32, 77])
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def noise(*shape, dtype=float, seed=0):
    array = aligned(shape, dtype)
    array[...] = np.random.default_rng([seed, *shape]).normal(size=shape)
    return array


def untouched(*shape, dtype=np.float32):
    array = aligned(shape, dtype)
    array[...] = UNTOUCHED
    return array


def assert_close(found, expected, tolerance=3e-6):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_selected(maps, expected):
    values, flags, winners = expected
    assert (winners > 0).any()
    np.testing.assert_array_equal(maps.selection.flags, flags)
    np.testing.assert_array_equal(maps.selection.winners, winners)
    np.testing.assert_allclose(maps.selection.values, values, rtol=2e-3)


def test_every_kernel_has_a_twin():
    sources = "".join(path.read_text("utf-8") for path in Path(kernels.__path__[0]).glob("*.py"))
    names = set(re.findall(r"^@kernel\ndef (\w+)", sources, re.MULTILINE))
    assert len(names) > 10 and names <= set(vars(twins))


@pytest.mark.slow
def test_the_other_vector_width():
    other = os.environ | {"DENSESCALE_LANES": str(8 + 16 - LANES)}
    files = __file__, Path(__file__).parents[1] / "spectral" / "test_waves_kernels.py"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    done = subprocess.run(command, env=other, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_width_that_is_asked_for_is_used():
    assert os.environ.get("DENSESCALE_LANES", str(LANES)) == str(LANES) and LANES in (8, 16)


@every_width
def test_difference(width):
    frames, previous, out = noise(6, width), noise(width), np.empty((6, width))
    frames[2, 0], frames[4, -1] = np.nan, np.inf
    expected = twins.difference(frames, previous)
    recursion.difference(frames, previous, out)
    assert_close(out, expected, 0)
    assert_close(previous, frames[-1], 0)


@every_width
def test_accumulate_and_back(width):
    steps, gains = noise(6, 3 + 2 * width + 1, dtype=np.float32), noise(6)
    strips, back = np.empty((3, 6, width)), untouched(5, 2, steps.shape[1])
    recursion.accumulate(steps, gains, 3, strips)
    assert_close(strips, twins.accumulate(steps, gains, 3, 3, width), 1e-14)
    recursion.difference_strips(strips, 3, back, 1)
    assert_close(back[:, 1, 3:], twins.difference_strips(strips)[:, : 2 * width + 1])
    assert (back[:, 0] == UNTOUCHED).all() and (back[..., :3] == UNTOUCHED).all()


@every_width
def test_advance_and_trace(width):
    drive, state, gain = noise(7, width), noise(3, width), noise(width)
    advanced, traced, out = state.copy(), state.copy(), np.empty((2, 7 * width))
    recursion.advance(drive, RATES, advanced)
    recursion.trace(drive, RATES, traced, gain, out)
    for found in (advanced, traced):
        assert_close(found, twins.advance(drive, RATES, state), 1e-14)
    assert_close(out.reshape(2, 7, width), twins.trace(drive, RATES, state)[1:] * gain, 1e-14)


@every_width
def test_smooth_in_place(width):
    q, state = noise(3, 7, width, dtype=np.float32), noise(3, width)
    expected = np.concatenate([twins.smooth_in_place(q[:, :5], RATES, state), q[:, 5:]], axis=1)
    recursion.smooth_in_place(q.reshape(3, -1), 5, RATES, state)
    assert_close(q, expected)
    assert_close(state, expected[:, 4])


TAPS = {
    "copy": None,
    "convolve": expanding(2.0, 1),
    "reduce": split_gaussian(6.0).reduce,
    "expand": split_gaussian(6.0).expand,
    "expand far": split_gaussian(40.0).expand,
}


@both_precisions
@pytest.mark.parametrize("along_y", TAPS.values(), ids=TAPS)
@pytest.mark.parametrize("along_x", TAPS.values(), ids=TAPS)
def test_filter_planes(along_y, along_x, dtype):
    for height, width in (1, 1), (2, 3), (9, 19), (14, 77), (3, 2100):
        planes = noise(2, height, width + 2, dtype=dtype)
        rows = range(-3, 2 * height) if along_y else range(height)
        columns = range(-5, min(width, 400) + 8) if along_x else range(width)
        out = untouched(2, len(rows), len(columns) + 3, dtype=dtype)
        target = Patch(out, len(columns), rows[0], columns[0])
        apply_filters((along_y, along_x), Patch(planes, width, 0, 0), target, Scratch())
        expected = twins.filter_planes(planes[..., :width], along_y, along_x, rows, columns)
        assert_close(out[..., :-3], expected, 300 * np.finfo(dtype).eps)
        assert (out[..., -3:] == UNTOUCHED).all()


@pytest.mark.parametrize("taps", TAPS.values(), ids=TAPS)
def test_filter_planes_along_a_row_of_several_stretches_that_starts_off_the_origin(taps):
    row, out = noise(1, 1, 900), untouched(1, 1, 4300, dtype=float)
    apply_filters((None, taps), Patch(row, 900, 0, -1800), Patch(out, 4300, 0, 7), Scratch())
    assert_close(out, twins.filter_planes(row, None, taps, range(1), range(7, 4307)), 1e-13)


@every_width
def test_measure_image(width):
    plane, scales = noise(9, whole_vectors(width + 2)), noise(6, dtype=np.float32)
    parts = untouched(2, 3, 1, 7, whole_vectors(width))
    measure.measure_image(plane, scales, 0.5, parts, 1)
    assert_close(parts[:, 1, 0, :, :width], twins.measure_image(plane[:, : width + 2], scales, 0.5))
    assert (parts[:, ::2] == UNTOUCHED).all()


@every_width
def test_measure_signal(width):
    line, parts = noise(23, width), untouched(2, 1, 3, 21 + 16, width)
    measure.measure_signal(line, (1.5, 0.7), 0.5, parts, 1)
    assert_close(parts[:, 0, 1, :21], twins.measure_signal(line, (1.5, 0.7), 0.5))
    assert (parts[:, :, ::2] == UNTOUCHED).all()


@every_width
def test_measure_causal_signal(width):
    slopes, roots = noise(4, 3 * width), noise(3, 2, dtype=np.float32)
    parts = untouched(3, 1, 3, 3 + 16, width)
    measure.measure_causal_signal(slopes, roots, parts)
    assert_close(parts[:, 0, :, :3].reshape(3, 3, -1), twins.measure_causal_signal(slopes, roots))


@both_precisions
@every_width
def test_measure_steps(width, dtype):
    pool, slots = noise(3, 2, 8, whole_vectors(width + 2), dtype=dtype), np.array([2, 0, 1])
    constants, levels = abs(noise(2, 8, dtype=np.float32)), np.array([3, 0])
    parts = untouched(2, 3, 2, 2, 5, whole_vectors(width))
    measure.measure_steps(measure.Steps(pool, slots, levels, constants), 1, parts)
    flat = parts.reshape(2, 3, 4, 5, -1).swapaxes(0, 1)[..., :width]
    for plane, level in enumerate(levels):
        expected = twins.measure_steps(pool[slots, plane, 1:, : width + 2], constants[plane])
        assert_close(flat[:, :, level], expected)
    assert (flat[:, :, 1:3] == UNTOUCHED).all()


@pytest.mark.parametrize("width", [5, 45, 270])
@pytest.mark.parametrize(
    "axes", [(SPACE, None), (None, TIME), (None, CAUSAL), (SPACE, TIME), (SPACE, CAUSAL)]
)
def test_select(axes, width):
    method, rng = Method(*axes, maxima=2), np.random.default_rng(width)
    rows = 1 + 20 // width
    parts = aligned((len(method.parts), *method.level_counts, rows + 1, width + 3), np.float32)
    parts[...] = rng.random(parts.shape)
    parts[1:] *= parts[0] / 2
    q = aligned((*method.level_counts, rows, width), np.float32)
    q[...] = rng.random(q.shape)
    maps = Maps(method, (rows, width))
    maps.take(Piece(parts, q, rows, width, (1, 2)), 0, width)
    own = parts[..., 1:, 2:-1]
    assert_selected(maps, twins.select_smoothed(q, own, tables_for(method), 2))


def swept(method, shape, frames):
    """A batch with a random drive and its cascade at rest, and the same for the twins."""
    engine = CausalVideo(method, shape, (range(shape[0]), range(shape[1])), 0, 1)
    batch = engine._batch(frames)
    batch.meter.loudness[:] = 0
    for group in (batch.fine, batch.coarse):
        assert group.levels
        sigma = np.array(SPACE.sigma[group.first_level :][: group.levels])[:, None, None, None]
        phases = gaussian_filter(noise(group.levels, 1, *group.drive.shape[2:]), (0, 0, 1, 1))
        group.drive[...] = np.sin(np.arange(frames)[:, None, None] + 4 * phases) / sigma**1.2
    drive = np.concatenate([batch.fine.drive, batch.coarse.drive])
    given = drive[..., : shape[0] + 2, : shape[1] + 2], engine.rates
    return batch, (*given, batch.meter.spatial, batch.meter.temporal)


@pytest.mark.parametrize("shape", [(3, 7), (31, 4), (2, 67)], ids=str)
def test_sweep(shape):
    method, points = Method(SPACE, CAUSAL, (1.0, 1.3), maxima=2), shape[0] * shape[1]
    (batch, given), maps = swept(method, shape, 5), Maps(method, (2, *shape))
    sweep.sweep(batch, np.array([-1, -1, 0, -1, points]), maps.selection)
    values, flags, winners = twins.sweep(*given, tables_for(method), 2)
    wanted = np.r_[2 * points : 3 * points, 4 * points : 5 * points]
    assert_selected(maps, (values[..., wanted], flags[wanted], winners[:, wanted]))


@pytest.mark.parametrize("shape", [(3, 7), (31, 4), (4, 67)], ids=str)
def test_sweep_into_and_select_smoothed(shape):
    method, (height, width) = Method(replace(SPACE, post_smoothing=1), CAUSAL, maxima=2), shape
    batch, given = swept(method, shape, 4)
    expected, kept = twins.sweep_into(*given), untouched(4, 5, 5, height, 96)
    needed = np.ones((height, 5), bool)
    sweep.sweep_into(batch, 0, kept[:0], needed)
    needed[1::2, 3] = False
    sweep.sweep_into(batch, 1, kept[:1], needed)
    q = kept[0, ..., :width].swapaxes(0, 2).swapaxes(1, 2)
    assert_close(q[needed], expected[0, :, :, 1].swapaxes(0, 2).swapaxes(1, 2)[needed])
    assert (q[~needed] == UNTOUCHED).all() and (kept[1:] == UNTOUCHED).all()
    for frame in (2, 3):
        sweep.sweep_into(batch, frame, kept, np.ones_like(needed))
        assert_close(kept[..., :width], expected[:, :, :, frame])

    core = sweep.Core(1, 2, height - 1, width - 3)
    smoothed, maps = noise(5, 5, *core[2:], dtype=np.float32), Maps(method, core[2:])
    np.abs(smoothed, out=smoothed)
    sweep.select_smoothed(batch, 3, smoothed, core, 0, maps.selection)
    parts = expected[:, :, :, 3, 1:, 2:-1]
    assert_selected(maps, twins.select_smoothed(smoothed, parts, tables_for(method), 2))


@every_width
def test_add_to_cells(width):
    planes, weights = noise(6, 5, width + 2, dtype=np.float32), np.maximum(noise(3, width), 0)
    cells, out = np.arange(3 * width).reshape(3, width) // 4 % 7, np.ones((6, 7))
    planes[:, 1:4, 2:][:, weights == 0] = np.nan
    pooling.add_to_cells(planes, 1, 2, cells, weights, out)
    assert_close(out, 1 + twins.add_to_cells(planes[:, 1:4, 2:], cells, weights, 7))


@every_width
def test_sum_causal_rows(width):
    pitch, scales = whole_vectors(width), np.array([1, 2, 3, 4, 5], np.float32)
    planes, rows, weights = noise(5, 14, 3, pitch, dtype=np.float32), noise(3, 2), noise(2, 2) ** 2
    constants = np.column_stack([weights, 1 / RATES[1:] - 1, np.sqrt(weights.prod(1)) / 2])
    course = pooling.Course(
        RATES.astype("f4"), constants.astype("f4"), np.array([4, 6, 11]), np.array([0, -1, 1])
    )
    room, out = aligned((14 * 5 + 6, LANES), np.float32), aligned((2, 2, 4, 2, pitch), np.float32)
    pooling.sum_causal_rows(planes, scales, course, _shares(csr_array(rows)), 0, width, room, out)
    terms, runs = planes * scales[:, None, None, None], [slice(4), slice(6, 11)]
    expected = twins.sum_causal_rows(terms, RATES, weights, runs, rows)
    assert_close(out[..., :width], expected[..., :width], 2e-5)


@every_width
def test_sum_columns(width):
    lines, cells = noise(2, 3, width, dtype=np.float32), np.maximum(noise(4, width), 0)
    out = np.ones((3, 2, 4))
    pooling.sum_columns(lines, _shares(csr_array(cells)), 0.5, out)
    assert_close(out, 1 + twins.sum_columns(lines, cells, 0.5))
