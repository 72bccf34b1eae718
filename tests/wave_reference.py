"""The whole of `waves` in plain NumPy, for any number of spatial axes, with or without time.

It follows docs/waves-method.md, at full resolution and in double precision. Lengths count samples.
It leaves out what the engine adds for speed, which is blocks, coarse grids and a sampled
background; the small corrections for chirps, long cells and a neighbouring wave; and the options
phase and directions.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, special, stats

from densescale_xr import Flag
from densescale_xr.spectral import calibrated
from densescale_xr.spectral import constants as fixed


class Axis(NamedTuple):
    """A range that is searched, along some dimensions of the data."""

    dims: tuple
    shortest: float
    longest: float
    temporal: bool = False
    order: int = 17
    smoothing: float = 1.0  # c
    cell: int = 1  # the samples that are pooled along each of its dimensions

    @property
    def step(self):
        return np.log(2) / max(round(5 * np.sqrt(self.order / 17)), 3)

    @property
    def levels(self):
        """From one level below the range to an octave above it."""
        count = np.ceil(np.log(2 * self.longest / self.shortest) / self.step - 1e-6)
        return self.shortest * np.exp(self.step * np.arange(-1, count + 1))

    def power(self, ratio):
        """Q of a unit sine, by its frequency over the level's."""
        n, weight = self.order, np.sqrt(self.order / (self.order + 1))
        top = np.roots([-n * weight, n * weight - n + weight, n]).max()  # the v at which Q peaks
        v = np.maximum(top * ratio**2, 1e-9)
        return (v / top) ** n * np.exp(n * (top - v)) * (1 + weight * v) / (1 + weight * top)

    def sigma(self, length):
        """√s of the level."""
        return np.sqrt(self.order + 0.5) * length / (2 * np.pi)


def continued(data, dim, width):
    """At d samples beyond an edge: the mean of the last d."""
    lines, counts = np.moveaxis(data, dim, -1), np.minimum(np.arange(width), data.shape[dim] - 1)
    before, after = (
        own.cumsum(-1)[..., counts] / (counts + 1) for own in (lines, lines[..., ::-1])
    )
    return np.moveaxis(np.concatenate([before[..., ::-1], lines, after], -1), -1, dim)


def bridged(data, dims):
    """Gaps are continued like edges, from each side with the weight 1 / d. Also the depth of each
    sample in its gap, which is 1 over the sum of those weights."""
    sums, weights, gaps = np.zeros(data.shape), np.zeros(data.shape), np.isnan(data)
    for dim, way in product(dims, (1, -1)):
        lines, own_sums, own_weights = (
            np.moveaxis(a, dim, -1)[..., ::way] for a in (data, sums, weights)
        )
        for *line, n in np.argwhere(np.isnan(lines)):
            if len(known := np.flatnonzero(np.isfinite(lines[*line, :n]))):
                d = n - known[-1]
                own_sums[*line, n] += lines[*line, known[-d:]].mean() / d
                own_weights[*line, n] += 1 / d
    return np.where(gaps, sums / (weights + ~gaps), data), gaps / (weights + ~gaps)


def cell_means(values, axes):
    """Along the last dimensions, which hold whole cells."""
    cells = sorted((dim, axis.cell) for axis in axes for dim in axis.dims)
    for dim, (_, cell) in enumerate(cells, values.ndim - len(cells)):
        values = values.reshape(*values.shape[:dim], -1, cell, *values.shape[dim + 1 :]).mean(
            dim + 1
        )
    return values


def measure(data, axes):
    """Q; the shares that edges along each axis, and gaps, disturb; and the parts of the direction.
    Each is (*levels, point)."""
    data, depth = bridged(data, axes[-1].dims)
    pads = {dim: int(4 * axis.longest) for axis in axes for dim in axis.dims}
    padded, inside = data - data.mean(), tuple(slice(pads[d], -pads[d]) for d in range(data.ndim))
    for dim, width in pads.items():
        padded = continued(padded, dim, width)
    spectrum, results = fft.fftn(padded), []
    cycles = np.meshgrid(*map(fft.fftfreq, padded.shape), indexing="ij", sparse=True)
    space = [dim for axis in axes if not axis.temporal for dim in axis.dims]
    for lengths in product(*(axis.levels for axis in axes)):
        band, widths, covers = spectrum, np.zeros(data.ndim), []
        for axis, length in zip(axes, lengths, strict=True):
            frequency = np.sqrt(sum(cycles[dim] ** 2 for dim in axis.dims))
            band = band * np.sqrt(axis.power(frequency * length))
            band = band * 2 * (cycles[axis.dims[0]] > 0) if axis.temporal else band  # analytic
            widths[list(axis.dims)], sigma = axis.smoothing * axis.sigma(length), axis.sigma(length)
            cover = ndimage.gaussian_filter(
                np.ones(data.shape), 2**0.5 * sigma, axes=axis.dims, mode="constant"
            )
            covers.append(cover)
        lost = np.minimum(4 * np.pi * depth / lengths[-1], 1) ** 2  # what the bridge gets wrong
        for axis, length in zip(axes, lengths, strict=True):
            lost = ndimage.gaussian_filter(
                lost, 2**0.5 * axis.sigma(length), axes=axis.dims, mode="constant"
            )
        covers.append((1 - lost).clip(1e-3))
        b, radius = fft.ifftn(band)[inside], np.sqrt(sum(cycles[d] ** 2 for d in space)) + 1e-12
        riesz = [fft.ifftn(1j * band * cycles[dim] / radius)[inside] for dim in space]
        moving = len(axes) == 2
        q = (abs(b) ** 2 + sum(abs(part) ** 2 for part in riesz)) / (1 + moving)
        # A wave travels against its phase gradient. A still one has an orientation: a tensor.
        heading = [(part * b.conj()).imag * -1 for part in riesz] if moving else []
        heading += [] if moving else [2 * (i * j).real for i, j in product(riesz, riesz)]
        weight = np.prod(covers, axis=0) ** 2
        fields = [weight, q, *(weight * (1 - cover) for cover in covers), *heading]
        fields = np.array([ndimage.gaussian_filter(f, widths, mode="constant") for f in fields])
        weight, *fields = cell_means(fields, axes)
        results.append(np.array(fields) / weight)
    results = np.reshape(results, (*(len(axis.levels) for axis in axes), -1, weight.size))
    q, *rest = np.moveaxis(results, -2, 0)
    return q, rest[: len(axes) + 1], rest[len(axes) + 1 :]


def box_mean(width):
    """Of exp(−d² / 2), over the distances d between the points of a box."""
    width = np.maximum(width, 1e-3)
    return (
        np.sqrt(2 * np.pi) * special.erf(width / 2**0.5) + 2 * np.expm1(-(width**2) / 2) / width
    ) / width


def chance(axes, lengths):
    """Under noise: the independent values in Q, and each log length's variance at an snr of 1."""
    looks, directions, kept, spreads = 1, 2 if len(axes) == 2 else 1, 1, []
    for axis, length in zip(axes, lengths, strict=True):
        n, c, radians = axis.order, axis.smoothing, 2 * np.pi * (axis.cell - 1) / length
        looks = looks * np.hypot(1, c) / box_mean(radians / np.sqrt(2 * n * (1 + c * c)))
        along_crests = np.sqrt(4 * np.pi * n) * c / box_mean(radians / np.sqrt(2 * n) / c)
        directions = directions * np.hypot(along_crests / 2, 2) ** (len(axis.dims) - 1)
        # The share of the noise that beats against the wave, and its spread in log frequency.
        beat = np.sqrt(2 * n * (2 + c * c))
        width = np.maximum(radians / beat, 1e-3)
        kept = kept * np.sqrt(2 / (2 + c * c)) * box_mean(width)
        spreads.append(-np.expm1(-(width**2) / 2) / (width * beat) ** 2 / box_mean(width))
    return looks * directions, [kept * spread / directions for spread in spreads]


def noise_of(data, axes):
    """Its mean at each level: a line through log Q, after bumps as narrow as a wave's are cut."""
    axes = [axis._replace(cell=1) for axis in axes]
    q, looks = measure(data, axes)[0], chance(axes, [1] * len(axes))[0]
    logs = np.log(np.median(q, -1) * looks / special.gammaincinv(looks, 0.5))

    def line(logs):
        rises = [np.moveaxis(logs, n, 0).reshape(size, -1).T for n, size in enumerate(logs.shape)]
        slopes = [np.median([stats.theilslopes(row)[0] for row in rows]) for rows in rises]
        plane = np.tensordot(slopes, np.indices(logs.shape), 1)
        return plane + np.median(logs - plane)

    widths = [round(fixed.WAVE_WIDTH / np.sqrt(axis.order) / axis.step) | 1 for axis in axes]
    return np.exp(line(line(logs) + ndimage.grey_opening(logs - line(logs), widths)))[..., None]


def threshold(axes, looks):
    """The Q over the noise's mean that noise reaches, anywhere in the range, at few points."""
    spans = [np.log(a.longest / a.shortest) * np.sqrt(a.order / np.pi) for a in axes]
    deviates = 3.0
    for _ in range(4):
        share = fixed.FALSE_ALARMS / np.prod([1 + span * deviates for span in spans])
        deviates = -special.ndtri(share)
    return (
        special.gammainccinv(calibrated.TAIL_LOOKS * looks, share) / calibrated.TAIL_LOOKS / looks
    )


def at(values, levels, axis=0, steps=0):
    """Each point's value, so many steps along one axis from its own levels; NaN off the ladder."""
    moved = [level + steps * (n == axis) for n, level in enumerate(levels)]
    found = (moved[axis] >= 0) & (moved[axis] < values.shape[axis])
    moved[axis] = moved[axis].clip(0, values.shape[axis] - 1)
    return np.where(found, values[*moved, np.arange(values.shape[-1])], np.nan)


def judge(q, edges, noise, axes, levels):
    """What the maxima at these levels say."""
    looks, variances = chance(axes, [a.levels[n] for a, n in zip(axes, levels, strict=True)])
    result, top, over = {"lengths": [], "sharpness": 1}, at(q, levels), q / noise
    sides, flanks = [], []
    level = np.maximum(q - np.clip(looks / 4 - 0.5, 0, 1) * noise, 0.2 * q)  # sloping noise pulls
    for n, axis in enumerate(axes):
        finer, own, coarser = (np.log(at(level, levels, n, steps)) for steps in (-1, 0, 1))
        offsets = np.linspace(-1.2, 1.2, 241)  # the same parabola for clean sines
        a, b, c = (np.log(axis.power(np.exp(axis.step * (k - offsets)))) for k in (-1, 0, 1))
        vertex = (coarser - finer) / (2 * np.maximum(2 * own - finer - coarser, 1e-9))
        offset = np.interp(vertex, (c - a) / (2 * (2 * b - a - c)), offsets)
        top = top / np.exp(np.interp(offset, offsets, b))
        sharpness = (2 * own - finer - coarser) / np.interp(offset, offsets, 2 * b - a - c)
        result["sharpness"] = np.minimum(result["sharpness"], sharpness)
        pull = calibrated.EDGE_PULL * (17 / axis.order) ** calibrated.PULL_ORDER_POWER
        pull *= calibrated.PLANE_PULL if len(axis.dims) > 1 else 1
        pull *= at(edges[n], levels).clip(0) ** calibrated.EDGE_POWER  # an edge lengthens a wave
        result["lengths"].append(axis.levels[levels[n]] * np.exp(axis.step * offset - pull))
        distance = np.sqrt(17 / axis.order) / axis.step
        far = [sign * round(flank * distance) for flank in fixed.FLANKS for sign in (-1, 1)]
        flanks += [at(over, levels, n, steps) for steps in far]
        side = round(fixed.SIDE / np.sqrt(17) * distance)
        quick, slow = (at(over, levels, n, steps) for steps in (-side, side))
        sides.append([np.where(np.isnan(quick), slow, quick), slow])
    mean = at(noise + 0 * q, levels)
    local = np.nanquantile(flanks, 0.5, axis=0, method="lower")
    local = np.minimum(
        local * looks / special.gammaincinv(looks, 0.5), (local / (1 + looks**-0.5)) ** 3
    ).clip(1)
    snr = (top / mean / local - 1).clip(0.05)
    sloping = [calibrated.SLOPE_ERROR / (a.order * looks) for a in axes]
    result["errors"] = np.sqrt((np.array(variances) + np.array(sloping) / snr) / snr)
    weights = np.array([fixed.SIDE_OVER_TIME if a.temporal and len(axes) > 1 else 1 for a in axes])

    def share(usual):
        both = np.sqrt(np.prod(np.clip(np.array(sides) - usual, 0, None), axis=1))
        return (weights[:, None] * both).max(axis=0) / (top / mean - (usual > 0)).clip(0.05)

    weak = (snr + 1 < threshold(axes, looks)) | (result["sharpness"] < fixed.LEAST_SHARPNESS)
    flags = np.where(
        weak, Flag.WEAK, Flag.APERIODIC * (share(1 + looks**-0.5) > fixed.MOST_SIDE_SHARE)
    )
    for axis, edge in zip(axes, edges, strict=False):
        plane = (calibrated.PLANE_EDGE, calibrated.FILM_EDGE)[len(axes) - 1]
        plane = plane if len(axis.dims) > 1 else 1
        weight = plane * (17 / axis.order) ** calibrated.ORDER_POWER
        flags |= Flag.NEAR_EDGE * (weight * at(edge, levels) > calibrated.MOST_EDGE)
        flags |= Flag.NEAR_MISSING * (weight * at(edges[-1], levels) > calibrated.MOST_GAP)
    repetition = (1 - share(0)).clip(0) / (1 + fixed.BAND_WIDTHS * share(0))
    amplitude = np.sqrt(np.maximum(top - mean, 0.2 * top))
    alone = (share(0) < fixed.STEADY_SIDE_SHARE) | (looks > fixed.STEADY_LOOKS**2)
    steady = (flags == 0) & (result["sharpness"] > fixed.STEADY_SHARPNESS) & alone
    result |= {"amplitude": amplitude, "repetition": repetition}
    return result | {"flags": flags, "steady": steady}


def correlations(values, known, period, top):
    """⟨a b⟩ and ⟨a² + b²⟩ / 2 of the harmonics up to `top`, at a period and at its parts."""
    width, window = int(4 * period), fixed.WINDOW_CYCLES * period
    padded = continued(values, 0, width)
    harmonic, t = fft.rfftfreq(len(padded)) * period, np.arange(len(values))
    gain = -np.expm1(-((1.15 * harmonic / fixed.LOWEST_HARMONIC) ** 4)) * np.exp(
        -((harmonic / top) ** 4)
    )
    spectrum, found = fft.rfft(padded) * gain, []
    for part in (1, 1 / 2, 1 / 3, 2 / 5):
        turn = np.exp(1j * np.pi * harmonic * part)
        a, b = (fft.irfft(spectrum * own, len(padded))[width:-width] for own in (turn, 1 / turn))
        half = part * period / 2
        both = np.interp(t - half, t, known, 0, 0) * np.interp(t + half, t, known, 0, 0)
        found.append(both * np.array([a * b, (a * a + b * b) / 2]))
    bell = signal.windows.gaussian(2 * width + 1, window)
    return signal.fftconvolve(found, bell[None, None] / bell.sum(), "same", axes=2).swapaxes(0, 1)


def track(values, axis):
    """The period along the best path, the repetition there, and its score."""
    hop = 4 if axis.cell == 1 else 1
    periods = np.geomspace(
        axis.shortest, axis.longest, int(24 * np.log2(axis.longest / axis.shortest))
    )
    known, values = np.isfinite(values), bridged(values, (0,))[0]
    spectrum, cycles, table = fft.fft(values - values.mean()), fft.fftfreq(len(values)), []
    for period in periods:
        envelope = (
            abs(
                fft.ifft(
                    2
                    * spectrum
                    * special.expit(3 * (cycles * period - fixed.ENVELOPE_FROM))
                    * (cycles > 0)
                )
            )
            / 2**0.5
        )
        floor = fixed.SHALLOWEST**2 * ndimage.gaussian_filter1d(envelope**2, period) + 1e-30
        both, floor = [], cell_means(floor, [axis])
        for own, top in ((values, fixed.TOP_HARMONIC), (envelope, fixed.ENVELOPE_TOP)):
            products, powers = cell_means(correlations(own, known, period, top), [axis])
            r, *parts = products / (powers + floor)
            score = r - (1 - (1 - fixed.SOONER_PENALTY) * r) * np.max(
                parts * np.array([[1], [fixed.THIRDS], [1]]), axis=0
            ).clip(0)
            both.append((np.array([r, score.clip(0)]), np.sqrt(powers[0] + floor)))
        (wave, wave_size), (outline, outline_size) = both
        weight = (
            fixed.ENVELOPE_WEIGHT * outline_size * (outline[0].clip(0) ** 4 + fixed.ENVELOPE_LEAST)
        )
        outline[1] *= 1 + wave[0].clip(0)  # it counts more where the waveform repeats too
        table.append((wave + (outline - wave) * weight / (weight + wave_size))[:, ::hop])
    repetition, score = np.transpose(table, (1, 2, 0))
    gains = hop * (score - fixed.OCTAVE_PENALTY * np.log2(periods))
    moves = fixed.CHANGE_PENALTY * abs(periods - periods[:, None])
    fading = np.exp(-hop / fixed.MEMORY_CYCLES / axis.longest) * (
        axis.cell == 1
    )  # cells stand alone
    totals = gains.copy()
    for times in (range(len(gains)), range(len(gains))[::-1]):  # Viterbi's recursion, both ways
        best = np.zeros(len(periods))
        for t in times:
            totals[t] += best
            best = fading * (best + gains[t] - moves).max(axis=1)
    path, t = totals.argmax(axis=1), np.arange(len(gains))
    return (
        own.repeat(hop)[: len(values) // axis.cell]
        for own in (periods[path], repetition[t, path], score[t, path])
    )


def waves(data, axes, merge=True, noise=None, rank=0):
    """`axes` has one for space and one for time, or either. The result has a value for each cell.

    A later `rank` gives a weaker maximum, and is not merged.
    """
    q, edges, heading = measure(np.asarray(data, float), axes)
    ladder = q.shape[:-1]
    noise = noise_of(np.asarray(data, float), axes) if noise is None else noise[..., None]
    ranked = q / noise * (q == ndimage.maximum_filter(q, (3,) * len(axes) + (1,)))
    for n, axis in enumerate(axes):
        inside = (axis.levels > 0.99 * axis.shortest) & (axis.levels < 1.07 * axis.longest)
        np.moveaxis(ranked, n, 0)[~inside] = 0

    def best(scores, rank=0):
        levels = np.unravel_index(np.argsort(-scores.reshape(-1, q.shape[-1]), 0)[rank], ladder)
        return [level.clip(1, count - 2) for level, count in zip(levels, ladder, strict=True)]

    def take(other, where):
        result.update({name: np.where(where, other[name], result[name]) for name in other})

    levels, merge = best(ranked, rank), merge and not rank
    result = judge(q, edges, noise, axes, levels)
    result["flags"] |= Flag.WEAK * (at(ranked, levels) == 0)  # no maximum at all
    if merge and axes[0].temporal and len(axes) == 1:
        (axis,), (period, repetition, score) = axes, track(np.asarray(data, float), axes[0])
        # Chance repeats less in a cell, by the fourth root of the looks that it adds.
        less = (chance([axis._replace(cell=1)], [period])[0] / chance(axes, [period])[0]) ** 0.25
        sure = repetition > np.maximum(calibrated.SURE * less, fixed.LEAST_SURE)
        sure &= score > fixed.LEAST_SCORE * repetition
        off = abs(result["lengths"][0] / period - 1)
        strongest = off < np.where(sure, fixed.AGREEMENT, fixed.GLIDE)  # a doubtful track may trail
        near = abs(np.log(axis.levels[:, None] / period)) < 1.5 * axis.step
        sine = judge(q, edges, noise, axes, [np.where(strongest, levels[0], best(q * near)[0])])
        exact = strongest | (abs(sine["lengths"][0] / period - 1) < fixed.AGREEMENT)
        exact &= sine["flags"] == 0
        trusted = sure | exact & strongest & (repetition > fixed.SECONDED * less)
        ratio = period / result["lengths"][0]
        harmonic = (
            abs(ratio / np.rint(ratio).clip(1, fixed.TOP_OVERRULED) - 1)
            < fixed.AGREEMENT / ratio**0.5
        )
        sine["lengths"] = [np.where(exact, sine["lengths"][0], period)]
        sine["flags"] = (
            sine["flags"] & (Flag.NEAR_EDGE | Flag.NEAR_MISSING) | Flag.APERIODIC * ~trusted
        )
        take(sine | {"repetition": repetition}, harmonic & trusted | ~result["steady"])
    elif merge:  # the best of the slower maxima, if the strongest is its harmonic
        apart = [
            (index - level) * a.step
            for index, level, a in zip(np.indices((*ladder, 1)), levels, axes, strict=False)
        ]
        slower = (np.max(apart, axis=0) > np.log(1.6)) & (
            q > fixed.FAINTEST_FUNDAMENTAL**2 * at(q, levels)
        )
        other = judge(q, edges, noise, axes, best(ranked * slower))
        ratios = np.divide(other["lengths"], result["lengths"])
        whole = abs(ratios / np.rint(ratios).clip(1, fixed.TOP_RESOLVED) - 1) < fixed.HARMONIC_SLACK
        sound = (other["flags"] & ~Flag.NEAR_EDGE == 0) & (ranked * slower).any(
            tuple(range(len(axes)))
        )
        take(other, whole.all(axis=0) & (ratios > 1.5).any(axis=0) & sound)
    result["heading"] = [at(part, levels) for part in heading]
    return {
        name: np.reshape(own, (*np.shape(own)[:-1], *cell_means(data, axes).shape))
        for name, own in result.items()
        if len(own)
    }
