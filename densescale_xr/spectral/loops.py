"""The compiled loops between the Fourier transforms."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from densescale_xr.kernels.jit import kernel

Singles = NDArray[np.float32]
Complexes = NDArray[np.complex64]
Indices = NDArray[np.int64]

_RUN = 1024  # outputs that stay in the cache


@kernel
def mix(values: Singles, starts: Indices, weights: Singles, out: Singles) -> None:
    """out[a, i, b] = Σₖ weights[i, k] values[a, starts[i] + k, b], with zeros beyond `values`.

    `weights` may hold a single row, which then serves every i.
    """
    count, taps, trailing = values.shape[1], weights.shape[1], values.shape[2]
    for a in range(values.shape[0]):
        line = values[a].reshape(-1)
        for i in range(len(starts)):
            start, row = starts[i], weights[i if len(weights) > 1 else 0]
            first, stop = max(0, -start), min(taps, count - start)
            if trailing == 1:
                total = np.float32(0)
                for k in range(first, stop):
                    total += row[np.uint64(k)] * line[np.uint64(start + k)]
                out[a, i, 0] = total
                continue
            sums = out[a, i]
            sums[:] = 0
            fours = first + (stop - first) // 4 * 4 if stop > first else stop
            for k in range(first, fours, 4):  # so that the sums are loaded and stored less often
                w0, w1, w2, w3, n = row[k], row[k + 1], row[k + 2], row[k + 3], start + k
                v0, v1, v2, v3 = values[a, n], values[a, n + 1], values[a, n + 2], values[a, n + 3]
                for b in range(trailing):
                    sums[b] += (w0 * v0[b] + w1 * v1[b]) + (w2 * v2[b] + w3 * v3[b])
            for k in range(fours, stop):
                weight, source = row[k], values[a, start + k]
                for b in range(trailing):
                    sums[b] += weight * source[b]


@kernel
def mix_evenly(values: Singles, start: int, stride: int, weights: Singles, out: Singles) -> None:
    """out[a, i] = Σₖ weights[k] values[a, start + i · stride + k], with zeros beyond `values`.

    Every `stride`th value is copied out first, so that the sums run over whole vectors.
    """
    spare = len(weights) // stride + 1
    phase, sums = np.empty(_RUN + spare, np.float32), np.empty(_RUN, np.float32)
    for a in range(len(values)):
        for first in range(0, out.shape[1], _RUN):
            count = min(_RUN, out.shape[1] - first)
            sums[:count] = 0
            for offset in range(min(stride, len(weights))):
                origin = start + first * stride + offset
                for j in range(count + spare):
                    n = np.uint64(origin + j * stride)
                    phase[j] = values[a, n] if n < np.uint64(values.shape[1]) else 0
                for k in range(offset, len(weights), stride):
                    weight, shift = weights[k], np.uint64(k // stride)
                    for i in range(count):
                        sums[i] += weight * phase[np.uint64(i) + shift]
            for i in range(count):
                out[a, np.uint64(first + i)] = sums[i]


@kernel
def pass_ring(spectra: Complexes, gain: Singles, turn: Complexes, out: Complexes) -> None:
    """The spectra of B and of its Riesz transform Z, cut to the coarser grid of `out`.

    spectra: (plane, ky, kx). out: (2, plane, ky, kx). `gain`, and `turn`, which is the frequency
    as a complex number of unit length, cover the quadrant of positive frequencies of `out`.
    """
    height, width = out.shape[2:]
    rising, skipped = (width + 1) // 2, spectra.shape[2] - width
    for plane in range(len(spectra)):
        for y in range(height):
            ky = y if 2 * y < height else y - height
            source, gains, turns = spectra[plane, ky], gain[abs(ky)], turn[abs(ky)]
            band, riesz = out[0, plane, y], out[1, plane, y]
            up = np.float32(1 if ky >= 0 else -1)
            for x in range(width):
                kx = np.uint64(x if x < rising else width - x)
                right = np.float32(1 if x < rising else -1)
                value = source[np.uint64(x if x < rising else x + skipped)]
                value = np.complex64(complex(value.real * gains[kx], value.imag * gains[kx]))
                band[x] = value
                riesz[x] = value * np.complex64(
                    complex(turns[kx].real * right, turns[kx].imag * up)
                )


@kernel
def ring_energy(bands: Complexes, top: int, left: int, moving: bool, out: Singles) -> None:
    """Q and the two parts of its direction, from B and Z, for the points from (top, left) on.

    bands: (2, plane, y, x). out: (plane, 3, y, x). For a plane wave the direction is as long as Q:
    it is −Z B̄ if the wave is `moving`, and else −2 Z², which has twice the angle.
    """
    width = out.shape[3]
    share = np.float32(0.5 if moving else 1)
    for plane in range(len(out)):
        for y in range(out.shape[2]):
            band = bands[0, plane, top + y, left : left + width]
            riesz = bands[1, plane, top + y, left : left + width]
            q, along, across = out[plane, 0, y], out[plane, 1, y], out[plane, 2, y]
            for x in range(width):
                b, z = band[x], riesz[x]
                q[x] = share * (b.real**2 + b.imag**2 + z.real**2 + z.imag**2)
                heading = z * b.conjugate() if moving else z * (z + z)
                along[x], across[x] = -heading.real, -heading.imag


@kernel
def lean(values: Singles, reach: int, sums: Singles, weights: Singles) -> None:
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
def edge_products(
    outer: Singles, y: Singles, x: Singles, weight: Singles, edge: Singles, outer_edge: Singles
) -> None:
    """From each dimension's weight and its disturbed part (2, point), those of (outer, y, x).

    The disturbed parts start as zeros. Memory that is never written costs nothing.
    """
    across = np.flatnonzero(x[1])
    for t in range(outer.shape[1]):
        for row in range(y.shape[1]):
            kept, lost = outer[0, t] * y[0, row], outer[0, t] * y[1, row]
            for n in range(x.shape[1]):
                weight[t, row, n] = kept * x[0, n]
            for n in range(x.shape[1] if lost else 0):
                edge[t, row, n] = lost * x[0, n]
            for near in across:
                edge[t, row, near] += (kept - lost) * x[1, near]
            for n in range(x.shape[1] if outer[1, t] else 0):
                outer_edge[t, row, n] = outer[1, t] * y[0, row] * x[0, n]


@kernel
def running_means(values: Singles) -> None:
    """Each row becomes the mean of itself and those before it."""
    sums = np.zeros(values.shape[1], np.float32)
    for n in range(len(values)):
        share = np.float32(1 / (n + 1))
        for b in range(len(sums)):
            sums[b] += values[n, b]
            values[n, b] = sums[b] * share
