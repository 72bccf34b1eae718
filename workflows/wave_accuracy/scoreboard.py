"""Periods of real and made signals, by `waves` and by its peers."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, ndimage, signal

import densescale_xr as dsx
from workflows.shore_depth import depth_of
from workflows.wave_accuracy.scenes import Array, noisy


class Case(NamedTuple):
    values: Array
    rate: float
    periods: tuple[float, float]  # to search
    truth: Array  # NaN where it is not scored


def _column(path: Path, index: int) -> Array:
    return pd.read_csv(path).iloc[:, index].to_numpy(float)


def _trimmed(truth: Array, count: int) -> Array:
    return np.pad(truth[count:-count], count, constant_values=np.nan)


def _pulse(folder: Path, name: str, rate: int, periods: tuple[float, float]) -> Case:
    values, beats = _column(folder / f"{name}.csv", 1), _column(folder / f"{name}_beats.csv", 0)
    truth = np.interp(np.arange(values.size) / rate, (beats[1:] + beats[:-1]) / 2, np.diff(beats))
    return Case(values, rate, periods, _trimmed(truth, 5 * rate))


def _singing(folder: Path) -> Case:
    sound = dsx.read(folder / "singing.flac")
    values, rate = signal.resample_poly(sound.values, 1, 10), 0.1 / float(sound.t[1] - sound.t[0])
    times, pitch = (_column(folder / "singing_f0.csv", n) for n in (0, 1))
    pitch = np.interp(np.arange(values.size) / rate, times, np.where(pitch > 0, pitch, np.nan))
    return Case(values, rate, (1 / 400, 1 / 80), 1 / pitch)


def _merger(folder: Path) -> Case:
    times, values = np.loadtxt(folder / "gw150914.txt").T
    model_times, model = np.loadtxt(folder / "gw150914_model.txt").T
    # The model is filtered like the data. So its analytic phase wobbles within each cycle, by more
    # than the errors that are to be measured. Whole cycles between its zero crossings do not.
    crossings = model_times[np.flatnonzero(np.diff(np.sign(model)))]
    truth = np.interp(times, crossings[1:-1], crossings[2:] - crossings[:-2])
    scored = (times > 0.34) & (times < 0.43)
    return Case(values, 16384, (1 / 350, 1 / 35), np.where(scored, truth, np.nan))


def _tide(folder: Path) -> Case:
    values = _column(folder / "tide.csv", 1)
    truth = _trimmed(np.full(values.size, 12.42 * 3600), 100)
    return Case(values, 1 / 3600, (8 * 3600, 30 * 3600), truth)


def _chirp(decibels: float, slope: float = 0, shape: Callable[[Array], Array] = np.sin) -> Case:
    truth = np.geomspace(12, 96, 40_000)
    values = noisy(shape(2 * np.pi * np.cumsum(1 / truth)), decibels, slope)
    return Case(values, 1, (6, 200), _trimmed(truth, 500))


RECORDED: dict[str, Callable[[Path], Case]] = {
    "Heartbeat (ECG)": lambda folder: _pulse(folder, "ecg", 360, (0.4, 1.5)),
    "Arterial pressure": lambda folder: _pulse(folder, "pressure", 125, (0.3, 1.5)),
    "Singing": _singing,
    "GW150914": _merger,
    "Tide": _tide,
}
MADE: dict[str, Callable[[], Case]] = {
    "Sawtooth, 20 dB": lambda: _chirp(20, shape=signal.sawtooth),
    "White noise, 0 dB": lambda: _chirp(0),
    "White noise, −10 dB": lambda: _chirp(-10),
    "Pink noise, −5 dB": lambda: _chirp(-5, slope=1),
    "Red noise, −5 dB": lambda: _chirp(-5, slope=2),
}


def morlet(case: Case) -> Array:
    """The strongest of 12 Morlet wavelets (ω0 = 6) an octave, refined by a parabola."""
    (shortest, longest), size = np.multiply(case.periods, case.rate), case.values.size
    known, margin = np.flatnonzero(np.isfinite(case.values)), min(size, int(8 * longest))
    filled = np.interp(np.arange(size), known, case.values[known]) - np.nanmean(case.values)
    padded = np.pad(filled, margin, "symmetric")
    spectrum = fft.fft(padded, fft.next_fast_len(padded.size))
    tuned = np.geomspace(shortest, longest, int(12 * np.log2(longest / shortest)) + 2)
    gains = (np.exp(-18 * (fft.fftfreq(spectrum.size) * period - 1) ** 2) for period in tuned)
    logs = np.log([abs(fft.ifft(spectrum * gain))[margin:][:size] + 1e-300 for gain in gains])
    best = logs.argmax(axis=0).clip(1, tuned.size - 2)
    finer, level, coarser = (logs[best + step, np.arange(size)] for step in (-1, 0, 1))
    offset = np.clip((finer - coarser) / np.minimum(finer - 2 * level + coarser, -1e-12) / 2, -1, 1)
    return tuned[best] * (tuned[1] / tuned[0]) ** offset / case.rate


def dense_scales(case: Case) -> Array:
    return dsx.period(dsx.dense_scales(dsx.read(case.values, rate=case.rate))).values


def waves(case: Case) -> xr.Dataset:
    return dsx.waves(dsx.read(case.values, rate=case.rate), periods=case.periods).compute()


def score(estimate: Array, truth: Array) -> tuple[float, float]:
    """The median error and the share within 10 %, in per cent. No estimate counts as wrong."""
    scored = np.isfinite(truth)
    error = np.nan_to_num(abs(estimate[scored] / truth[scored] - 1), nan=np.inf)
    return 100 * float(np.median(error)), 100 * float(np.mean(error < 0.1))


def shore(folder: Path) -> tuple[xr.Dataset, Array, Array]:
    """The maps, their depth, and the surveyed one where it is over 1 m and 20 m inside the view."""
    data = xr.load_dataset(folder / "shore.nc")
    inside = ndimage.binary_erosion(np.isfinite(data.brightness[0]) & (data.depth > 1), None, 8)
    maps = dsx.waves(data.brightness, wavelengths=(10, 60), periods=(3.5, 15), pool={"t": -1})
    maps = maps.squeeze().compute()
    return maps, depth_of(maps.wavelength, maps.period).values, np.where(inside, data.depth, np.nan)
