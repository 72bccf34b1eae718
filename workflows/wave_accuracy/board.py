"""Does `flags == 0` mean right? Many recordings, each field's own tool, and scenes with no wave."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import densescale_xr as dsx
from workflows.wave_accuracy import scoreboard
from workflows.wave_accuracy.scenes import Array
from workflows.wave_accuracy.scoreboard import Case

Estimate = tuple[Array, Array]  # the period in seconds, and where it is trusted


class Figures(NamedTuple):
    """In per cent."""

    right: float  # of the scored points: within 10 % of the truth, trusted or not
    trusted: float  # of the scored points
    wrong: float  # of the trusted ones


def judged(results: Sequence[tuple[Array, Array, Array]]) -> Figures:
    """Of some estimates, each with its truth, which is NaN where it is not scored."""
    estimate, trusted, truth = (np.concatenate(same) for same in zip(*results, strict=True))
    scored = np.isfinite(truth)
    right, trusted = abs(estimate / truth - 1)[scored] < 0.1, trusted[scored]
    wrong = (trusted & ~right).sum() / max(trusted.sum(), 1)
    return Figures(100 * right.mean(), 100 * trusted.mean(), 100 * wrong)


def _archives(*patterns: str) -> Callable[[Path], list[Case]]:
    def cases(folder: Path) -> list[Case]:
        files = (
            np.load(path) for name in patterns for path in sorted(folder.glob(f"trust/{name}.npz"))
        )
        return [Case(f["values"], float(f["rate"]), tuple(f["periods"]), f["truth"]) for f in files]

    return cases


def _one(name: str) -> Callable[[Path], list[Case]]:
    return lambda folder: [scoreboard.RECORDED[name](folder / "waves")]


def _telephone(folder: Path) -> list[Case]:
    (case,) = _one("Singing")(folder)
    high_pass = signal.butter(6, 400, "high", fs=case.rate, output="sos")
    return [case._replace(values=signal.sosfiltfilt(high_pass, case.values))]


RECORDED = {
    "Heartbeats": _archives("ecg_*"),
    "Breaths": _archives("breath_*"),
    "Strides": _archives("gait"),
    "Instruments": _archives("flute", "contrabass"),
    "Singing": _one("Singing"),
    "Singing above 400 Hz": _telephone,
    "Mains hum": _archives("mains"),
    "Arterial pressure": _one("Arterial pressure"),
    "Tide": _one("Tide"),
    "GW150914": _one("GW150914"),
}


def by_waves(case: Case, ranged: bool = True) -> Estimate:
    periods = case.periods if ranged else None
    maps = dsx.waves(dsx.read(case.values, rate=case.rate), periods=periods).compute()
    return maps.period.values, maps.flags.values == 0


def by_praat(case: Case, method: str = "ac", step: float | None = None) -> Estimate:
    """By default its autocorrelation method. It trusts what it calls voiced."""
    import parselmouth

    low, high = 1 / case.periods[1], 1 / case.periods[0]
    sound = parselmouth.Sound(case.values.astype(float), case.rate)
    pitch = getattr(sound, f"to_pitch_{method}")(step, low, pitch_ceiling=high)
    frames = np.interp(np.arange(case.values.size) / case.rate, pitch.xs(), range(len(pitch)))
    frequency = pitch.selected_array["frequency"][np.rint(frames).astype(int)]
    return 1 / np.where(frequency > 0, frequency, np.nan), frequency > 0


def speech(path: Path) -> tuple[Case, Array]:
    """Half a minute of a voice, and where it is unvoiced. Praat's two methods label it, and only
    where they agree."""
    sound = dsx.read(path)
    rate = round(1 / float(sound.t[1] - sound.t[0]))
    case = Case(sound.values[10 * rate : 40 * rate], rate, (1 / 450, 1 / 60), np.empty(0))
    (first, voiced), (second, also) = (by_praat(case, method, 0.0025) for method in ("ac", "cc"))
    unvoiced = ndimage.minimum_filter1d(~voiced & ~also, round(0.04 * rate))
    return case._replace(truth=np.where(abs(first / second - 1) < 0.05, first, np.nan)), unvoiced


def _between_events(case: Case, events: Array) -> Estimate:
    samples = np.arange(case.values.size)
    period = np.interp(samples, (events[1:] + events[:-1]) / 2, np.diff(events)) / case.rate
    return period, np.ones(period.shape, bool)


def by_neurokit_beats(case: Case) -> Estimate:
    import neurokit2

    cleaned = neurokit2.ecg_clean(case.values, case.rate)
    return _between_events(case, neurokit2.ecg_peaks(cleaned, case.rate)[1]["ECG_R_Peaks"])


def by_neurokit_breaths(case: Case) -> Estimate:
    import neurokit2

    cleaned = neurokit2.rsp_clean(case.values, case.rate)
    return _between_events(case, neurokit2.rsp_peaks(cleaned, case.rate)[1]["RSP_Peaks"])


def by_morlet(case: Case) -> Estimate:
    return scoreboard.morlet(case), np.ones(case.values.shape, bool)


PEERS = {
    "Heartbeats": ("NeuroKit2", by_neurokit_beats),
    "Breaths": ("NeuroKit2", by_neurokit_breaths),
    **dict.fromkeys(("Instruments", "Singing", "Singing above 400 Hz"), ("Praat", by_praat)),
}


def _white(seed: int, *shape: int) -> Array:
    return np.random.default_rng(seed).normal(size=shape)


def _events(seed: int, share: float, *shape: int) -> Array:
    return 1.0 * (np.random.default_rng(seed + 1).random(shape) < share)


def _scene(make: Callable[[int], Array], **options: Any) -> Callable[[int], xr.Dataset]:
    return lambda seed: dsx.waves(make(seed), **options).compute()


def _mostly_gaps(seed: int) -> Array:
    return np.r_[np.full(150_000, np.nan), _white(seed, 50_000), np.full(1_800_000, np.nan)]


def _lamp(seed: int) -> Array:
    texture = sum(ndimage.gaussian_filter(_white(seed + n, 96, 96), n) * n for n in (1, 2, 4, 8))
    light = 1 + 0.05 * np.sin(2 * np.pi * np.arange(128) / 9)[:, None, None]
    return (100 + 30 * texture / np.std(texture)) * light + _white(seed, 128, 96, 96)


def _square(seed: int) -> Array:
    t, y, x = np.ogrid[:128, :96, :96]
    return 30.0 * ((abs(x - 0.7 * t) < 8) & (abs(y - 48) < 8)) + _white(seed, 128, 96, 96)


_N, _SIDE = 20_000, 256
_SIGNAL: dict[str, Any] = {"periods": (10, 400)}
_FILM: dict[str, Any] = {"wavelengths": (8, 32), "periods": (5, 20), "pool": "t=-1,y=8,x=8"}
WAVELESS = {
    "Random pulses": _scene(
        lambda s: signal.lfilter([1], [1, -0.95], _events(s, 0.005, _N)) + _white(s, _N) / 50,
        **_SIGNAL,
    ),
    "Random steps": _scene(
        lambda s: (_events(s, 0.005, _N) * _white(s + 2, _N)).cumsum() + _white(s, _N) / 50,
        **_SIGNAL,
    ),
    "Noise with heavy tails": _scene(lambda s: _white(s, _N) / _white(s + 1, _N), **_SIGNAL),
    "Noise that is loud by turns": _scene(
        lambda s: _white(s, _N) * np.where(np.arange(_N) % 5000 < 2500, 1, 20), **_SIGNAL
    ),
    "Noise between long gaps": _scene(
        _mostly_gaps, periods=(10, 100), region={"t": slice(150_000, 200_000)}
    ),
    "Smoothed noise, pooled": _scene(
        lambda s: np.convolve(_white(s, 200_000), np.ones(20)), periods=(10, 100), pool="t=5000"
    ),
    "A film's step of gain, pooled": _scene(
        lambda s: _white(s, 160, 24, 24) * np.where(np.arange(160) < 110, 1, 5)[:, None, None],
        over="time",
        pool="t=-1",
    ),
    "A camera's banding": _scene(lambda s: _white(s, _SIDE, _SIDE) + _white(s + 1, _SIDE, 1)),
    "Noise blurred by motion": _scene(
        lambda s: ndimage.uniform_filter1d(_white(s, _SIDE, _SIDE), 25)
    ),
    "Hot pixels": _scene(lambda s: _white(s, _SIDE, _SIDE) + 100 * _events(s, 1e-3, _SIDE, _SIDE)),
    "A flickering lamp": _scene(_lamp, **_FILM),
    "A moving square": _scene(_square, **_FILM),
}


def _photons(seed: int) -> Array:
    light = np.geomspace(10, 1000, _SIDE) * np.ones((_SIDE, 1))
    return np.random.default_rng(seed).poisson(light)


def _portrait(seed: int) -> Array:
    from skimage import data

    return data.astronaut().mean(axis=-1)


HARDER = {
    "Photon noise, under light that varies a hundredfold": _scene(_photons),
    "A film of noise, blurred in space and time": _scene(
        lambda s: (
            ndimage.gaussian_filter(_white(s, 128, 96, 96), 2) + _white(s + 1, 128, 96, 96) / 1e3
        ),
        wavelengths=(8, 32),
        periods=(5, 20),
    ),
    "A portrait (scikit-image's astronaut)": _scene(_portrait),
}
