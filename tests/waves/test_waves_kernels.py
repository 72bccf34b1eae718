"""Each compiled loop beside its twin in plain NumPy, at sizes that leave a remainder."""

import numpy as np
import pytest
from scipy import ndimage

from densescale_xr.spectral import lookup, loops, peaks, spreading
from densescale_xr.spectral.cube import FIELDS, UNSMOOTHED, WEIGHT, Q, Tile
from densescale_xr.spectral.ladder import Ladder, search_on
from densescale_xr.spectral.method import WaveAxis, WaveMethod
from densescale_xr.spectral.span import POINT, Span


def singles(*shape):
    return np.random.default_rng(shape).random(shape, "float32")


def banded(starts, weights, size):
    matrix = np.zeros((len(starts), size + 200))
    for row, start in enumerate(starts):
        matrix[row, 100 + start :][: weights.shape[1]] = weights[row % len(weights)]
    return matrix[:, 100:-100]


@pytest.mark.parametrize("trailing", [1, 19])
def test_mix(trailing):
    values, weights, starts = (
        singles(2, 37, trailing),
        singles(5, 11),
        np.array([-20, -3, 7, 30, 40]),
    )
    out = np.empty((2, 5, trailing), "float32")
    loops.mix(values, starts, weights, out)
    assert out == pytest.approx(banded(starts, weights, 37) @ values, rel=1e-5)


@pytest.mark.parametrize("stride", [1, 3, 12])
def test_mix_evenly(stride):
    values, weights, out = singles(2, 1100 * stride), singles(1, 11), np.empty((2, 1103), "float32")
    loops.mix_evenly(values, -7, stride, weights[0], out)
    padded = np.pad(values, [(0, 0), (7, 60)])
    assert out == pytest.approx(
        ndimage.correlate1d(padded, weights[0], origin=-5)[:, ::stride][:, :1103], rel=1e-5
    )


def test_pass_ring():
    spectra, gain = singles(2, 12, 50).view("complex64"), singles(5, 10)
    turn, out = singles(5, 20).view("complex64"), np.empty((2, 2, 8, 19), "complex64")
    loops.pass_ring(spectra, gain, turn, out)
    ky, kx = np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in (8, 19)))
    band, own = spectra[:, ky, kx] * gain[abs(ky), abs(kx)], turn[abs(ky), abs(kx)]
    riesz = band * (np.copysign(own.real, kx) + 1j * np.copysign(own.imag, ky))
    assert out == pytest.approx(np.array([band, riesz]), rel=1e-5)


@pytest.mark.parametrize("moving", [False, True])
def test_ring_energy(moving):
    bands, out = singles(2, 3, 9, 50).view("complex64"), np.empty((3, 3, 5, 19), "float32")
    loops.ring_energy(bands, 2, 4, moving, out)
    band, riesz = bands[..., 2:7, 4:23]
    heading = -riesz * (band.conj() if moving else 2 * riesz)
    q = (abs(band) ** 2 + abs(riesz) ** 2) / (1 + moving)
    assert out == pytest.approx(np.stack([q, heading.real, heading.imag], 1), abs=1e-5)


def test_lean():
    values = np.where(singles(2, 41, 3) < 0.5, np.nan, singles(41, 3, 2).transpose(2, 0, 1).copy())
    found, expected = np.zeros((2, 2, *values.shape), "float32")
    loops.lean(values, 2, *found)
    for a, i, b in np.argwhere(np.isnan(values)):
        for side in (values[a, :i, b][::-1], values[a, i + 1 :, b]):
            if len(known := np.flatnonzero(np.isfinite(side))):
                distance = known[0] + 1
                expected[:, a, i, b] += (
                    np.array([side[known[: min(distance, 2)]].mean(), 1]) / distance
                )
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("trailing", [1, 19])
def test_spreading_between_nodes(trailing):
    lower, ways = np.empty(37, "int64"), np.empty(37, "float32")
    spreading.ways_between(1 / 3, 1 / 3, 14, lower, ways)
    assert lower + ways == pytest.approx(np.arange(1, 38) / 3)
    lengths, shares = 1 + singles(2, 14, trailing) / 3, np.empty((2, 37, trailing), "float32")
    spreading.blend_shares(lengths, lengths, lower, ways, shares)
    same = abs(lengths[:, lower + 1] / lengths[:, lower] - 1) < 0.1
    assert np.array_equal(shares, np.where(same, ways[:, None], ways[:, None] >= 0.5))
    angles, out = 180 * singles(2, 14, trailing), np.empty_like(shares)
    spreading.spread(angles, lower, shares, 180.0, out)
    change = (angles[:, lower + 1] - angles[:, lower] + 90) % 180 - 90
    assert out == pytest.approx((angles[:, lower] + shares * change) % 180, abs=1e-3)
    spreading.nearest(angles, lower, ways, out)
    assert np.array_equal(out, angles[:, lower + (ways >= 0.5)])


def test_running_means():
    values = singles(11, 19)
    expected = values.cumsum(axis=0) / np.arange(1, 12)[:, None]
    loops.running_means(values)
    assert values == pytest.approx(expected, rel=1e-5)


def test_edge_products():
    outer, y, x = sides = [singles(2, count) for count in (3, 5, 19)]
    for side in sides:
        side[1, 1:-1] = 0
    out = np.zeros((3, 3, 5, 19), "float32")
    loops.edge_products(outer, y, x, *out)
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
    search, count = search_on([Ladder(axis, 1) for axis in method.axes]), q.shape[2]
    levels, around = np.empty((2, 2, count), "int64"), singles(2, 3, 3, count)
    found = peaks.Maxima(*levels, around, singles(2, count), np.empty(count, "int64"))
    background = peaks.Background(line, line / 100, np.zeros(1, "float32"))
    peaks.find_maxima(
        cube, np.zeros(1, "int64"), background, search, peaks.Handicap(*singles(2, 1, 0)), found
    )

    scores = q / line[0, ..., None] * (q == ndimage.maximum_filter(q, (3, 3, 1)))
    for axis, vertices in enumerate((search.outer[:, None, None], search.inner[:, None])):
        before, after = (np.roll(q, step, axis) for step in (1, -1))
        vertex = np.log(after / before) / (2 * np.log(q * q / before / after))
        scores *= (vertices[..., 0] <= vertex) & (vertex <= vertices[..., 1])
        scores *= 1 + (after - before) ** 2 / (8 * q * (2 * q - before - after))
    ranked = np.argsort(-scores[1:-1, 1:-1].reshape(-1, count), axis=0)[:2]
    outer, inner = np.add(np.unravel_index(ranked, np.subtract(q.shape[:2], 2)), 1)
    agreed = (found.outer == outer) & (found.inner == inner)
    assert agreed.mean() > 0.995  # near ties fall either way in single precision
    assert np.allclose(
        found.around[:, 0, 2][agreed], q[outer - 1, inner + 1, range(count)][agreed], atol=1e-4
    )
    for node in range(0, count, 97):
        o, i = found.outer[0, node], found.inner[0, node]
        ratios = {
            (a, b): (q[o + a, i + b, node] - leak * q[o, i, node]) / line[0, o + a, i + b] * 100
            for (a, b), leak in zip(search.flanks, search.leaks, strict=True)
            if 0 <= o + a < len(q) and 0 <= i + b < q.shape[1]
        }
        slower = max((ratio for step, ratio in ratios.items() if sum(step) > 0), default=np.inf)
        median = np.quantile(list(ratios.values()), 0.5, method="lower")
        assert found.flanks[0, node] == pytest.approx(min(median, 2 * slower), rel=1e-3)
