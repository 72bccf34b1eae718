"""The compiled loops around a band's transform over time, and those that fill gaps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from densescale_xr.jit.decorators import kernel
from densescale_xr.jit.memory import at, pointer

Singles = NDArray[np.float32]
Complexes = NDArray[np.complex64]
Indices = NDArray[np.int64]


@kernel
def pass_band(spectrum: Singles, first: int, gain: Singles, out: Singles) -> None:
    """out[k mod its size] = Σ gain[k] spectrum[first + k], since sampling folds a spectrum.

    Both are (row, segment, 2 frequency), with the parts of complex numbers side by side.
    """
    size = out.shape[2] // 2
    for row, segment in np.ndindex(out.shape[:2]):
        target = out[row, segment]
        target[:] = 0
        for fold in range(0, len(gain), size):
            source, gains = spectrum[row, segment, 2 * (first + fold) :], gain[fold : fold + size]
            for k in range(len(gains)):
                target[2 * k] += source[2 * k] * gains[k]
                target[2 * k + 1] += source[2 * k + 1] * gains[k]


@kernel
def band_energy(segments: Complexes, margin: int, first: int, out: Singles) -> None:
    """|B|² from point `first` on, of the segments (row, segment, point) less their margins."""
    hop = segments.shape[2] - 2 * margin
    for row in range(len(out)):
        for segment in range(first // hop, segments.shape[1]):
            begin = segment * hop - first
            band = segments[row, segment, margin + max(-begin, 0) :]
            energy = out[row, max(begin, 0) : begin + hop]
            for n in range(len(energy)):
                energy[n] = band[n].real * band[n].real + band[n].imag * band[n].imag


@kernel
def bridge_gaps(values: Singles, reach: int, sums: Singles, weights: Singles) -> None:
    """Add to each NaN, from both sides along axis 1, a guess and its weight.

    At d samples from the last known one, the guess is the mean of the last d known samples, and
    its weight 1 / d. So a short gap is bridged, and a long one settles at the local mean.
    """
    count = values.shape[1]
    totals = np.zeros(count + 1)
    for a in range(values.shape[0]):
        for b in range(values.shape[2]):
            for backwards in (False, True):
                known, distance = 0, 0
                for n in range(count):
                    i = count - 1 - n if backwards else n
                    if values[a, i, b] == values[a, i, b]:
                        totals[known + 1] = totals[known] + values[a, i, b]
                        known, distance = known + 1, 0
                    elif known:
                        distance += 1
                        used = min(distance, known, reach)
                        sums[a, i, b] += (totals[known] - totals[known - used]) / (used * distance)
                        weights[a, i, b] += 1 / distance


@kernel
def extend_by_means(values: Singles, start: int, stop: int) -> None:
    """Along axis 1, at d samples beyond those from `start` to `stop`: the mean of the last d."""
    rows, count, width = values.shape
    sums, shares = np.empty(width, values.dtype), np.empty(max(start, count - stop), values.dtype)
    for d in range(len(shares)):
        shares[d] = 1 / min(d + 1, stop - start)
    for a in range(rows):
        line = at(pointer(values), a * count * width)
        for last, way, beyond in ((start, -1, start), (stop - 1, 1, count - stop)):
            total, known = 0.0, stop - start
            for d in range(beyond if width == 1 else 0):
                total += line[last - way * d] if d < known else 0
                line[last + way * (d + 1)] = total * shares[d]
            sums[:] = 0
            for d in range(beyond if width > 1 else 0):
                source, target = (
                    at(line, (last - way * d) * width),
                    at(line, (last + way * (d + 1)) * width),
                )
                for b in range(width if d < known else 0):
                    sums[b] += source[b]
                share = shares[d]
                for b in range(width):
                    target[b] = sums[b] * share


@kernel
def add_tone_energy(values: Singles, sums: Singles) -> None:
    """Add half of Teager's x² − x₋ x₊ along axis 1, which for a tone has no ripple to alias.

    `values` has one more sample at each end.
    """
    for row in range(len(sums)):
        before, now, after = values[row, :-2], values[row, 1:-1], values[row, 2:]
        for n in range(sums.shape[1]):
            sums[row, n] += np.float32(0.5) * (now[n] * now[n] - before[n] * after[n])


@kernel
def root_above(values: Singles, floors: Singles, out: Singles) -> None:
    """The root of each row's floor plus its values, of which negative ones count as 0."""
    for row in range(len(out)):
        given, floor, own = values[row], floors[row], out[row]
        for n in range(len(own)):
            own[n] = np.sqrt((given[n] if given[n] > 0 else np.float32(0)) + floor)
