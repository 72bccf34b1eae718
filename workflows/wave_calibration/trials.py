"""Made scenes, and figures of `waves` on them. `seed` also sets lengths, angles and sizes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

import densescale_xr as dsx
from workflows.wave_accuracy.scenes import Array, noise, noisy, oscillation, ridges, stripes

Outcome = tuple[xr.Dataset, str, Array | float]  # the maps, the name of one, and its truth
_PHASES = np.arange(8) * np.pi / 8


def _draw(seed: int, low: float, high: float, count: int) -> Array:
    """One from each of `count` equal parts of the interval."""
    shares = (np.arange(count) + np.random.default_rng(seed).random(count)) / count
    return low + (high - low) * shares


def _signals(values: Array, periods: tuple[float, float], **options: Any) -> xr.Dataset:
    options = {"harmonics": "apart", "dims": ("t", "channel")} | options
    return dsx.waves(values.reshape(len(values), -1), periods=periods, **options).compute()


def errors(outcomes: Iterator[Outcome]) -> tuple[Array, Array]:
    """At the trusted points: the relative errors, and the relative standard errors."""
    parts = []
    for maps, name, truth in outcomes:
        relative = [maps[name] / truth - 1, maps[f"{name}_error"] / truth]
        parts.append(np.array(relative)[:, maps.flags.values == 0])
    found, bars = np.concatenate(parts, axis=1)
    return found, bars


def worst(outcomes: Iterator[Outcome]) -> float:
    return 100 * float(abs(errors(outcomes)[0]).max())


def rms(outcomes: Iterator[Outcome]) -> float:
    return 100 * float(np.sqrt(np.mean(errors(outcomes)[0] ** 2)))


def covered(outcomes: Iterator[Outcome]) -> float:
    found, bars = errors(outcomes)
    return 100 * float(np.mean(abs(found) < 2 * bars))


def trusted(outcomes: Iterator[Outcome]) -> float:
    return 100 * float(np.mean([(maps.flags == 0).mean() for maps, _, _ in outcomes]))


def sines_at_an_edge(seed: int, order: int = 17, **options: Any) -> Iterator[Outcome]:
    """The first three and a half cycles of clean sines."""
    for period in _draw(seed, 9, 40, 5):
        values = np.sin(2 * np.pi * np.arange(round(40 * period))[:, None] / period + _PHASES)
        region = {"t": slice(round(3.5 * period))}
        yield _signals(values, (6, 60), order_t=order, region=region, **options), "period", period


def stripes_at_an_edge(seed: int) -> Iterator[Outcome]:
    for wavelength, degrees in zip(_draw(seed, 6, 10, 6), _draw(seed, 0, 90, 6), strict=True):
        side = round(7 * wavelength)
        image = stripes((side, side), wavelength, degrees)
        yield dsx.waves(image, wavelengths=(5, 14)).compute(), "wavelength", wavelength


def sines_at_a_gap(seed: int) -> Iterator[Outcome]:
    for period, cycles in zip(_draw(seed, 9, 40, 6), np.geomspace(0.2, 8, 6), strict=True):
        values = np.sin(2 * np.pi * np.arange(round(40 * period))[:, None] / period + _PHASES)
        first = round(20 * period)
        values[first : first + round(cycles * period)] = np.nan
        region = {"t": slice(first - round(3 * period), first)}
        yield _signals(values, (6, 60), region=region), "period", period


def steady_sines(seed: int) -> Iterator[Outcome]:
    periods = _draw(seed, 10, 40, 8)
    values = noisy(np.sin(2 * np.pi * np.arange(12_000)[:, None] / periods), 5, seed=seed)
    yield _signals(values, (6, 80)), "period", periods


def chirped_ridges(seed: int, decibels: float) -> Iterator[Outcome]:
    for first in _draw(seed, 7, 9, 2):
        waves, spacing = ridges(round(36 * first), first, 2.3 * first)
        inside = slice(round(4 * first), -round(9 * first))
        region = {"y": inside, "x": inside}
        maps = dsx.waves(noisy(waves, decibels, seed=seed), wavelengths=(6, 30), region=region)
        yield maps.compute(), "wavelength", spacing[inside, inside]


def vibratos(seed: int) -> Iterator[Outcome]:
    """The period swings by 3 to 12 %, once in 25 to 80 cycles."""
    t = np.arange(20_000)[:, None]
    swing = _draw(seed, 0.03, 0.12, 6) * np.sin(2 * np.pi * t / (40 * _draw(seed + 1, 25, 80, 6)))
    periods = _draw(seed, 30, 50, 6) * (1 + swing)
    values = np.stack([oscillation(own) for own in periods.T], 1)
    yield _signals(noisy(values, 37, seed=seed), (20, 90)), "period", periods


def small_films(seed: int, decibels: float = 20) -> Iterator[Outcome]:
    """Most of their trusted points feel an edge of the frame."""
    for wavelength, degrees in zip(_draw(seed, 8.2, 12, 4), _draw(seed, 0, 90, 4), strict=True):
        film = noisy(
            stripes((64, 80 + 4 * seed, 88), wavelength, degrees, 6.3), decibels, seed=seed
        )
        maps = dsx.waves(film, wavelengths=(8, 14), periods=(5, 9), region={"t": slice(28, 36)})
        yield maps.compute(), "wavelength", wavelength


def whole_films(seed: int, decibels: float) -> Iterator[Outcome]:
    """Pooled over all time, so that each cell touches both of its ends."""
    for period, degrees in zip(_draw(seed, 6, 13, 3), _draw(seed, 0, 360, 3), strict=True):
        film = noisy(stripes((200 + 20 * seed, 96, 96), 9.4, degrees, period), decibels, seed=seed)
        maps = dsx.waves(film, wavelengths=(8, 14), periods=(5, 16), pool="t=-1,y=4,x=4")
        yield maps.compute(), "period", period


def cells_beside_the_first(seed: int) -> Iterator[Outcome]:
    """Of clean sines. They begin 2 to 4 cycles from the edge, which they barely feel."""
    periods = _draw(seed, 16, 32, 12)
    values = np.sin(2 * np.pi * np.arange(640)[:, None, None] / periods[:, None] + _PHASES)
    maps = _signals(values, (12, 40), pool="t=64").isel(t=[1])
    yield maps, "period", periods.repeat(len(_PHASES))


def gaussian_noise(seed: int) -> Iterator[Outcome]:
    values = np.stack([noise((30_000,), n % 3, 10 * seed + n) for n in range(12)], 1)
    yield _signals(values, (6, 200)), "period", np.nan


def random_pulses(seed: int) -> Iterator[Outcome]:
    """Three of them in step are the worst that chance does to the repetition."""
    rng = np.random.default_rng(seed)
    events = rng.random((30_000, 8)) < _draw(seed, 0.002, 0.01, 8)
    values = signal.lfilter([1], [1, -0.93], events, axis=0) + rng.normal(0, 0.02, events.shape)
    yield _signals(values, (10, 400), harmonics="merge"), "period", np.nan


def without_a_fundamental(seed: int, decibels: float) -> Iterator[Outcome]:
    """Harmonics 2 to 6, so that the repetition alone gives the period."""
    periods = _draw(seed, 30, 90, 12)
    angles = 2 * np.pi * np.arange(6000)[:, None] / periods
    values = noisy(sum(np.cos(n * angles + n * seed) for n in range(2, 7)), decibels, seed=seed)
    region = {"t": slice(500, -500)}
    yield _signals(values, (24, 120), harmonics="merge", region=region), "period", periods


def short_records(seed: int) -> Iterator[Outcome]:
    """Four cycles of clean sines."""
    for period in _draw(seed, 16, 32, 6):
        values = np.sin(2 * np.pi * np.arange(round(4 * period))[:, None] / period + _PHASES)
        yield _signals(values, (12, 40), harmonics="merge"), "period", period


def faint_sines(seed: int) -> Iterator[Outcome]:
    """Far under white, pink and red noise, in long cells."""
    periods = _draw(seed, 15, 50, 12)
    sines = np.sin(2 * np.pi * np.arange(40_000)[:, None] / periods)
    values = [noisy(own, -15, n % 3, 20 * seed + n) for n, own in enumerate(sines.T)]
    yield _signals(np.stack(values, 1), (8, 100), pool="t=2000"), "period", periods


def travelling_waves(seed: int) -> Iterator[Outcome]:
    """Far from the edges."""
    for wavelength, degrees in zip(_draw(seed, 6.2, 8, 2), _draw(seed, 0, 360, 2), strict=True):
        film = noisy(stripes((72, 128, 128), wavelength, degrees, 5.7), 0, seed=seed)
        region = {"t": slice(20, 52, 4), "y": slice(20, 108), "x": slice(20, 108)}
        maps = dsx.waves(film, wavelengths=(6, 10), periods=(5, 8), region=region)
        yield maps.compute(), "wavelength", wavelength


def crossing_waves(seed: int) -> Iterator[Outcome]:
    """Their lengths are too close for Q to part. The truth is either one."""
    for ratio, degrees in zip(_draw(seed, 1.1, 1.35, 4), _draw(seed + 1, 40, 90, 4), strict=True):
        image = stripes((120, 120), 8, 10 * seed) + stripes(
            (120, 120), 8 * ratio, 10 * seed + degrees
        )
        maps = dsx.waves(noisy(image, 20, seed=seed), wavelengths=(5, 20)).compute()
        yield maps, "wavelength", 8
        yield maps, "wavelength", 8 * ratio


def bursts_of_noise(seed: int) -> Iterator[Outcome]:
    """Each cell is a short record, whose noise is louder for a part of it."""
    t, starts = np.arange(160)[:, None], _draw(seed, 80, 130, 2000)
    values = np.random.default_rng(seed).normal(size=(160, 2000)) * np.where(t < starts, 1, 5)
    maps = dsx.waves(values.reshape(160, 40, 50), over="time", pool="t=-1")
    yield maps.compute(), "period", np.nan


def whole_records(seed: int) -> Iterator[Outcome]:
    """Of sines, each pooled into one cell that touches both ends."""
    periods = _draw(seed, 10, 30, 12).repeat(len(_PHASES))
    values = np.sin(2 * np.pi * np.arange(500)[:, None] / periods + np.tile(_PHASES, 12))
    yield _signals(noisy(values, 40, seed=seed), (8, 40), pool="t=-1"), "period", periods
