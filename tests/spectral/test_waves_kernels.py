"""Each compiled loop beside its twin in plain NumPy, at sizes that leave a remainder."""

import numpy as np
import pytest
from scipy import ndimage, special

from densescale_xr.pipeline.span import POINT, Span
from densescale_xr.spectral import (
    edges,
    lookup,
    loops,
    mixing,
    peaks,
    rhythm,
    spreading,
    strips,
    thinning,
)
from densescale_xr.spectral.bands import PixelRhythms, Profiles, Rings, _fade, _groups
from densescale_xr.spectral.cube import Tile
from densescale_xr.spectral.fields import FIELDS, UNSMOOTHED, WEIGHT, Q
from densescale_xr.spectral.filling import windowed
from densescale_xr.spectral.grids import fourier_window
from densescale_xr.spectral.ladder import Ladder, search_on
from densescale_xr.spectral.method import WaveAxis, WaveMethod
from densescale_xr.spectral.response import power_gain


def singles(*shape):
    return np.random.default_rng(shape).random(shape, "float32")


def banded(starts, weights, size):
    matrix = np.zeros((len(starts), size + 200))
    for row, start in enumerate(starts):
        matrix[row, 100 + start :][: weights.shape[1]] = weights[row % len(weights)]
    return matrix[:, 100:-100]


@pytest.mark.parametrize("trailing", [1, 5, 19, 75])
def test_mix(trailing):
    values, weights, starts = (
        singles(2, 37, trailing),
        singles(5, 11),
        np.array([-20, -3, 7, 30, 40]),
    )
    out = np.empty((2, 5, trailing), "float32")
    mixing.mix(values, starts, weights, out)
    assert out == pytest.approx(banded(starts, weights, 37) @ values, rel=1e-5)


@pytest.mark.parametrize("stride", [1, 2, 3, 4, 12])
def test_mix_evenly(stride):
    values, weights, out = singles(2, 6100 * stride), singles(1, 11), np.empty((2, 6103), "float32")
    mixing.mix_evenly(values, -7, stride, weights[0], out)
    padded = np.pad(values, [(0, 0), (7, 60)])
    assert out == pytest.approx(
        ndimage.correlate1d(padded, weights[0], origin=-5)[:, ::stride][:, :6103], rel=1e-5
    )


@pytest.mark.parametrize("width", [5, 19, 75])
def test_mix_codes(width):
    codes, weights = (256 * singles(37, width)).astype("uint8"), singles(1, 11)
    starts, (out, expected) = np.arange(-5, 32, 4), np.empty((2, 10, width), "float32")
    mixing.mix_codes(codes, 16, 235, starts, weights[0], out)
    mixing.mix((codes[None] - np.float32(16)) / np.float32(219), starts, weights, expected[None])
    assert np.array_equal(out, expected)


def test_pass_band():
    spectrum, gain, out = singles(2, 5, 80), singles(29), singles(2, 5, 24)
    loops.pass_band(spectrum, 3, gain, out)
    passed = np.pad(spectrum.view("complex64")[..., 3:32] * gain, [(0, 0), (0, 0), (0, 7)])
    assert out.view("complex64") == pytest.approx(passed.reshape(2, 5, 3, 12).sum(2), rel=1e-5)


@pytest.mark.parametrize("first", [0, 5, 20])
def test_band_energy(first):
    segments, out = singles(2, 6, 46).view("complex64"), np.empty((2, 50), "float32")
    loops.band_energy(segments, 3, first, out)
    joined = segments[..., 3:-3].reshape(2, -1)
    assert out == pytest.approx(abs(joined[:, first : first + 50]) ** 2, rel=1e-5)


def grids_of(order, sizes, moving=True):
    """Along (t, y, x). Without y there are none along it."""
    space = WaveAxis(3, 14, order, 0.5, 1 + bool(sizes[1]), False, density=2)
    time = WaveAxis(3, 9, order, 1.0, 1, True, density=2) if moving else None
    spans = [Span(size, range(size)) if size else POINT for size in sizes]
    return Tile(WaveMethod(space, time), spans).grids


def waves_at(grid, window, cycles):
    """The inverse transform as a matrix (sample of the grid, frequency)."""
    return np.exp(2j * np.pi * np.outer(np.array(grid.samples) * grid.step - window.start, cycles))


@pytest.mark.parametrize("points", [1, 2, 9, 20, 32, 90, 540, 1250])
def test_transform_pixels(points):
    values, own = singles(points, strips.POINT) - 0.5, strips.plan(points)
    out = np.empty((2, points // 2 + 1, 2, strips.POINT // 2), "float32")
    rhythm.transform_pixels(values, own, np.empty(own.pitch, "float32"), out)
    spectra = np.hstack(out[:, :, 0] + 1j * out[:, :, 1])
    assert np.abs(spectra - 2 * np.fft.rfft(values, axis=0)).max() < 1e-6 * points


@pytest.mark.parametrize("pixels", [3, 37])
def test_bands_of_pixels(pixels):
    times, video = grids_of(17, (50, 9, 9))[0], singles(2, 50, pixels) - 0.5
    rhythms, window = PixelRhythms(video, 0, times), fourier_window(times, False)
    spectrum = np.fft.rfft(windowed(video, 1, 0, window, extend=True), axis=1)
    cycles = np.fft.rfftfreq(len(window))
    for grid in times:
        gain = np.sqrt(power_gain((cycles * grid.ruler.length(grid.level)) ** 2, 17))
        expected = waves_at(grid, window, cycles) * gain * _fade(cycles) @ spectrum
        moduli = np.hypot(*np.moveaxis(rhythms.band(grid), 2, 0))
        assert moduli == pytest.approx(abs(expected) * 2 / len(window), abs=2e-4)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("order", [1, 8, 17, 64])
@pytest.mark.parametrize(("height", "width"), [(21, 37), (19, 3), (0, 45)])
def test_bands_over_space(height, width, order, moving):
    _, rows, columns = grids_of(order, (9 * moving, height, width), moving)
    planes = singles(3, 1 + moving, height or 1, width) - 0.5
    shares = np.array([[0.5, 0.25, 0], [0, 1, 2]], "float32")
    rings = Rings(rows, columns, moving) if rows else Profiles(columns, moving)
    each, summed = (
        [fields.copy() for *_, fields in rings.energies(planes, (0, 0), (), own)]
        for own in (shares[:0], shares)
    )
    assert len(each) == len(columns)
    for levels in _groups(columns):
        for level in range(len(columns))[levels]:
            values, sides = np.tensordot([1, 1j][: 1 + moving], planes, (0, 1)), []
            for axis, grids in ((1, rows), (2, columns)):
                if not grids:
                    sides.append((np.zeros(1), np.ones((1, 1))))
                    continue
                window = fourier_window(grids[levels], moving)
                cycles = np.fft.fftfreq(len(window))
                values = windowed(values.astype("complex64"), axis, 0, window, not moving)
                # A plane keeps the negative frequency at the very end of a grid's range.
                highest = abs(cycles + 1e-9) if rows else abs(cycles) + 1e-9
                passed = _fade(abs(cycles)) * (highest * grids[level].step < 0.5)
                sides.append(
                    (cycles, waves_at(grids[level], window, cycles) * passed / len(window))
                )
            (down, to_y), (across, to_x) = sides
            ratio = (across + 1j * down[:, None]) * columns[0].ruler.length(level)
            spectrum = np.fft.fft2(values) * np.sqrt(power_gain(abs(ratio) ** 2, order))
            band = to_y @ spectrum @ to_x.T
            riesz = to_y @ (spectrum * np.exp(1j * np.angle(ratio))) @ to_x.T
            band = band if moving else band.real
            heading = -riesz * (band.conj() if moving else 2 * riesz)
            q = (abs(band) ** 2 + abs(riesz) ** 2) / (1 + moving)
            expected = np.stack([q, heading.real, heading.imag], 1)
            assert each[level] == pytest.approx(expected, abs=1e-4 * q.max())
            assert summed[level] == pytest.approx(np.tensordot(shares, each[level], 1), abs=1e-6)


def test_bridge_gaps():
    values = np.where(singles(2, 41, 3) < 0.5, np.nan, singles(41, 3, 2).transpose(2, 0, 1).copy())
    found, expected = np.zeros((2, 2, *values.shape), "float32")
    loops.bridge_gaps(values, 2, *found)
    for a, i, b in np.argwhere(np.isnan(values)):
        for side in (values[a, :i, b][::-1], values[a, i + 1 :, b]):
            if len(known := np.flatnonzero(np.isfinite(side))):
                distance = known[0] + 1
                expected[:, a, i, b] += (
                    np.array([side[known[: min(distance, 2)]].mean(), 1]) / distance
                )
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("step", [1.5, 6, 24])
@pytest.mark.parametrize("trailing", [1, 19])
def test_spreading_between_nodes(trailing, step):
    places = spreading.Places(1 / step, 1 / step, int(13 * step))
    exact = np.arange(1, places.outputs + 1) / step
    lower = np.minimum(exact.astype(int), 12)
    ways, nearer = (exact - lower)[:, None], np.floor(exact + 0.5).astype(int)
    lengths, angles = maps = spreading.with_slack((2, 2, 14, trailing))
    lengths[:], angles[:] = (
        1 + singles(2, 14, trailing) / 3,
        180 * singles(14, 2, trailing).swapaxes(0, 1),
    )
    lengths[0, 4] = angles[1, 7] = np.nan
    same = abs(lengths[:, lower + 1] / lengths[:, lower] - 1) < 0.1
    starts, changes = maps[:, :, lower], np.diff(maps, axis=2)[:, :, lower]
    changes[1] = (changes[1] + 90) % 180 - 90
    blended = np.where(
        same & np.isfinite(changes), (starts + ways * changes) % 180, maps[:, :, nearer]
    )
    assert spreading.spread(maps, 1, [0.0, 180.0], places) == pytest.approx(
        blended, abs=1e-3, nan_ok=True
    )
    flags = (1000 * singles(2, 14, trailing)).astype("uint16")
    assert np.array_equal(spreading.nearest(flags, places), flags[:, nearer])


@pytest.mark.parametrize("trailing", [1, 19])
def test_extend_by_means(trailing):
    values = singles(2, 16, trailing)
    known, counts = values[:, 3:8].copy(), np.arange(1, 6)[:, None]
    before, after = (own.cumsum(axis=1) / counts for own in (known, known[:, ::-1]))
    loops.extend_by_means(values, 3, 8)
    parts = before[:, 2::-1], known, after, after[:, [-1] * 3]
    assert values == pytest.approx(np.concatenate(parts, axis=1), rel=1e-5)


def test_weigh_edges():
    weights, starts, out = singles(5, 11), np.array([-20, -3, 7, 30, 40]), singles(2, 5)
    edges.weigh_edges(edges.Extent(2.5, 33.2, 2.0, 37), starts, weights, out)
    inside = special.ndtr((np.arange(37) - 2.5) / 2) - special.ndtr((np.arange(37) - 33.2) / 2)
    expected = [inside**2, inside**2 * (1 - inside)] @ banded(starts, weights, 37).T
    assert out == pytest.approx(expected, abs=1e-5)


def test_edge_products():
    outer, y, x = sides = [singles(2, count) for count in (3, 5, 19)]
    for side in sides:
        side[1, 1:-1] = 0
    out = np.zeros((3, 3, 5, 19), "float32")
    edges.edge_products(outer, y, x, *out)
    plane, clear = np.outer(y[0], x[0]), np.outer(y[0] - y[1], x[0] - x[1])
    factors = (outer[0], plane), (outer[0], plane - clear), (outer[1], plane)
    assert out == pytest.approx(np.array([np.multiply.outer(*f) for f in factors]), abs=1e-6)


def test_climb():
    method = WaveMethod(None, WaveAxis(6, 24, 17, 1, 1, True))
    tile = Tile(method, [POINT, POINT, Span(900, range(5, 440))])
    values, along, last = 1 + singles(1, FIELDS, tile.points), tile.lattices[2], 12
    q = np.empty((last + 1, len(along.nodes)))
    for i in range(len(q)):
        own = tile.level(values, 0, i)[0, :, 0, 0]
        places = along.nodes * along.rates[i] - along.firsts[i], range(own.shape[1])
        q[i] = np.interp(*places, own[UNSMOOTHED]) / np.interp(*places, own[WEIGHT])
    nodes, near = np.arange(q.shape[1]), np.array([[-1], [0], [1]])
    expected = 1 + nodes % (last - 1)
    levels, around = expected.copy(), singles(3, len(nodes))
    lookup.climb(lookup.Cube(values, tile.offsets, *tile.lattices), nodes, last, levels, around)
    for _ in range(2):
        expected = np.clip(expected + q[expected + near, nodes].argmax(axis=0) - 1, 1, last - 1)
    assert np.array_equal(levels, expected)
    assert around == pytest.approx(q[expected + near, nodes], rel=1e-5)


@pytest.fixture(scope="module")
def looked_up():
    """A video's cube of random values, and each field interpolated at the nodes by SciPy."""
    method = WaveMethod(WaveAxis(6, 24, 17, 1, 2, False), WaveAxis(6, 15, 17, 1, 1, True))
    tile = Tile(
        method, [Span(90, range(40, 47)), Span(90, range(30, 35)), Span(900, range(5, 440))]
    )
    values = singles(1, FIELDS, tile.points)
    fields = np.empty((2, *method.level_counts, *(len(own.nodes) for own in tile.lattices)))
    for field, o, i in np.ndindex(fields.shape[:3]):
        at = zip(tile.lattices, (o, i, i), strict=True)
        places = np.meshgrid(
            *(own.nodes * own.rates[n] - own.firsts[n] for own, n in at), indexing="ij"
        )
        fields[field, o, i] = ndimage.map_coordinates(
            tile.level(values, o, i)[0, field], places, order=1, mode="nearest"
        )
    return method, lookup.Cube(values, tile.offsets, *tile.lattices), fields


def test_spectra_and_gather(looked_up):
    _, cube, fields = looked_up
    out = np.empty((*fields.shape[1:3], 1, *fields.shape[3:]), "float32")
    lookup.spectra(cube, out)
    assert np.allclose(out[:, :, 0], fields[Q], atol=1e-4)
    nodes = np.arange(0, fields[0, 0, 0].size, 7)
    outers, inners, out = nodes % fields.shape[1], nodes % fields.shape[2], singles(2, len(nodes))
    lookup.gather(cube, np.array([0, 1]), nodes, outers, inners, out)
    assert np.allclose(
        out, fields.reshape(*fields.shape[:3], -1)[:, outers, inners, nodes], atol=1e-4
    )


def test_find_maxima(looked_up):
    method, cube, fields = looked_up
    q, line = fields[Q].reshape(*method.level_counts, -1), 1 + singles(1, *method.level_counts)
    search, count = search_on([Ladder(axis, 1) for axis in method.axes], False), q.shape[2]
    levels, around = np.empty((2, 4, count), "int64"), singles(3, 3, 4, count)
    sides, flanks = singles(2, 2, 4, count), singles(4, count)
    found = peaks.Maxima(*levels, around, sides, flanks, np.empty(count, "int64"))
    background = peaks.Background(line, line / 100, np.zeros(1, "float32"))
    row = np.zeros(1, "int64")
    judged, every = (
        thinning.Judged(*np.empty((2, count), "int64")),
        thinning.Thinning(row[:0], 0, 0),
    )
    assert peaks.find_maxima(cube, row, background, search, row[:0], every, judged, found) == count
    assert np.array_equal(judged.nodes, range(count))

    scores = q / line[0, ..., None] * (q == ndimage.maximum_filter(q, (3, 3, 1)))
    for axis, vertices in enumerate((search.outer[:, None, None], search.inner[:, None])):
        before, after = (np.roll(q, step, axis) for step in (1, -1))
        vertex = np.log(after / before) / (2 * np.log(q * q / before / after))
        scores *= (vertices[..., 0] <= vertex) & (vertex <= vertices[..., 1])
        scores *= 1 + (after - before) ** 2 / (8 * q * (2 * q - before - after))
    ranked = np.argsort(-scores[1:-1, 1:-1].reshape(-1, count), axis=0)[:2]
    outer, inner = np.add(np.unravel_index(ranked, np.subtract(q.shape[:2], 2)), 1)
    agreed = (found.outer[:2] == outer) & (found.inner[:2] == inner)
    assert agreed.mean() > 0.995  # near ties fall either way in single precision
    assert np.allclose(
        found.around[0, 2, :2][agreed], q[outer - 1, inner + 1, range(count)][agreed], atol=1e-4
    )
    for node in range(0, count, 97):
        o, i = found.outer[0, node], found.inner[0, node]
        ratios = {
            (a, b): (q[o + a, i + b, node] - leak * q[o, i, node]) / line[0, o + a, i + b] * 100
            for (a, b), leak in zip(search.flanks, search.leaks, strict=True)
            if 0 <= o + a < search.exact[0] and 0 <= i + b < search.exact[1]
        }
        slower = max((ratio for step, ratio in ratios.items() if sum(step) > 0), default=np.inf)
        median = np.quantile(list(ratios.values()), 0.5, method="lower")
        assert found.flanks[0, node] == pytest.approx(min(median, 2 * slower), rel=1e-3)
