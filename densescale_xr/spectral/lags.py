"""The lags at which a signal is compared with itself, and the filters and windows for each.

Octave k has the periods from 8 to 16 steps of 2^k samples, and tries them in half steps. Its grid
starts at the input's first sample, so no chunking moves it. All octaves share one set of tables.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from densescale_xr.spectral import constants
from densescale_xr.spectral.response import Floats

HOP = 8  # steps between the points at which the correlation is known
LAGS = np.arange(16, 32)  # in half steps; each half of them has a pass band of its own
SHARES = (1 / 2, 1 / 3, 2 / 5)  # of a lag, at which a wave 2, 3 or 5 times as quick repeats
# A point has a group of sums for each half of the octave, and in that for the waveform and then the
# envelope. With b a lag after a, these are a b and a² + b² at each lag tried, and then a b at 0 and
# at shorter lags. The last sum of all is the envelope's own power.
TRIED, SHORTER = 10, 11
GROUP = 2 * TRIED + SHORTER
TERMS = 4 * GROUP + 1
FINEST_OCTAVE = -1  # shorter periods have no harmonics
FILTER_STEPS, WINDOW_HOPS = 32, 7  # how far the filters and the windows reach
HALFWAY_TAPS = 16
PADDING = FILTER_STEPS // HOP + 1  # hops on each side of a row


class LagTables(NamedTuple):
    filters: NDArray[np.float32]  # (waveform or envelope, steps from the middle, half)
    halfway: NDArray[np.float32]  # (tap,): interpolates between steps
    lags: NDArray[np.int64]  # (half, slot): its 8 lags and one on each side; 0; and 10 shorter ones
    windows: NDArray[np.float32]  # (term, tap)
    sooner_slots: NDArray[np.int64]  # (half, lag, share): the first of three shorter lags
    sooner_weights: NDArray[np.float32]  # (half, lag, share, 3): interpolate between those
    weights: NDArray[np.float32]  # of the envelope, its least, the floor, and the sooner penalty


def octaves(shortest: float, longest: float) -> range:
    """Those that hold these periods."""
    first, last = (math.floor(math.log2(period / HOP) + 1e-9) for period in (shortest, longest))
    return range(max(first, FINEST_OCTAVE), max(last, FINEST_OCTAVE) + 1)


def periods(chosen: range) -> Floats:
    """In samples, rising."""
    return np.outer(2.0 ** np.array(chosen), LAGS / 2).ravel()


@cache
def low_pass(taps: int, cutoff: float, beta: float) -> Floats:
    """A windowed sinc. `cutoff` counts cycles a step."""
    weights = np.sinc(2 * cutoff * (np.arange(taps) - (taps - 1) / 2)) * np.kaiser(taps, beta)
    return weights / weights.sum()


def _band_pass(period: float, longest: float, top: float) -> Floats:
    cycles = fft.rfftfreq(1024)
    gain = -np.expm1(-((cycles * longest / constants.LOWEST_HARMONIC) ** 4))
    gain *= np.exp(-((cycles * period / top) ** 4)) * np.clip((0.48 - cycles) / 0.08, 0, 1)
    weights = np.roll(fft.irfft(gain), FILTER_STEPS)[: 2 * FILTER_STEPS + 1]
    return (weights - weights.mean())[FILTER_STEPS:]


def _window(lag: int, period: float) -> Floats:
    """For sums over hops of the pairs that begin there, centred on the pairs' middles."""
    middles = HOP * np.arange(-WINDOW_HOPS, WINDOW_HOPS) + (HOP - 1) / 2 + lag / 4
    weights = np.exp(-0.5 * (middles / (constants.WINDOW_CYCLES * period)) ** 2)
    return weights / weights.sum()


@cache
def tables() -> LagTables:
    filters, slots, windows, places = [], [], [], []
    for own in LAGS.reshape(2, -1):
        period = math.sqrt(own[0] * own[-1]) / 2
        tops = constants.TOP_HARMONIC, constants.ENVELOPE_TOP
        filters.append([_band_pass(period, own[-1] / 2, top) for top in tops])
        tried, shorter = (
            np.arange(own[0] - 1, own[-1] + 2),
            np.arange(SHORTER - 1) + own[0] // 3 - 1,
        )
        slots.append([*tried, 0, *shorter])
        group = [_window(lag, lag / 2) for lag in tried.repeat(2)]
        windows += 2 * (group + [_window(lag, period) for lag in (0, *shorter)])
        places.append(np.outer(own, SHARES) - shorter[0])
    middles = np.minimum(np.rint(places), 8)
    u = places - middles
    quadratic = np.stack([u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2], -1)
    weights = (
        constants.ENVELOPE_WEIGHT,
        constants.ENVELOPE_LEAST,
        constants.SHALLOWEST**2,
        constants.SOONER_PENALTY,
    )
    return LagTables(
        np.array(filters, np.float32).transpose(1, 2, 0).copy(),
        low_pass(HALFWAY_TAPS, 0.5, 3).astype(np.float32),
        np.array(slots),
        np.array([*windows, _window(0, period)], np.float32),
        middles.astype(np.int64),
        (quadratic * np.array([1, constants.THIRDS, 1])[:, None]).astype(np.float32),
        np.array(weights, np.float32),
    )
