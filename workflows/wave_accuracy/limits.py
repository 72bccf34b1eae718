"""How far the flags and the error bars of `waves` can be believed, and what it can resolve."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

import densescale_xr as dsx
from workflows.wave_accuracy.scenes import Array, oscillation

PHASES = np.arange(8) * np.pi / 8


def trusted(maps: xr.Dataset) -> float:
    return float((maps.flags == 0).mean())


def coverage(maps: xr.Dataset, name: str, truth: Array | float) -> float:
    """The share of trusted points whose two standard errors reach the truth."""
    covered = abs(maps[name] - truth) < 2 * maps[f"{name}_error"]
    return float(covered.values[maps.flags.values == 0].mean())


def _channels(values: Array, **options: Any) -> xr.Dataset:
    return dsx.waves(values, dims=("t", "channel"), **options).compute()


def beside_a_gap(period: float, gap: int | None, **options: Any) -> tuple[float, float]:
    """The worst trusted error of a clean sine, and the cycles flagged on each side of a gap of so
    many samples; or of an edge."""
    count = round(32 * period)
    values = 5 + np.sin(2 * np.pi * np.arange(count)[:, None] / period + PHASES)
    values[count // 2 :][: gap or 0] = np.nan
    maps = _channels(values, periods=(4, 80), **options)
    maps = maps if gap is None else maps.isel(t=slice(count // 6, -count // 6))
    worst = abs(maps.period / period - 1).where(maps.flags == 0).max()
    return float(worst), (int((maps.flags != 0).sum("t").max()) - (gap or 0)) / 2 / period


def around_a_jump(before: float, after: float, **options: Any) -> tuple[float, float]:
    """The cycles that are over 2 % wrong around a change of period, and those of them trusted."""
    periods = np.repeat([before, after], round(20 * max(before, after)))
    waves = [oscillation(periods, lambda angle, p=phase: np.sin(angle + p)) for phase in PHASES]
    middle = slice(len(periods) // 5, -len(periods) // 5)
    maps = _channels(np.stack(waves, 1), periods=(8, 100), **options).isel(t=middle)
    truth = periods[middle, None]
    cycles = ~(abs(maps.period.values / truth - 1) < 0.02) / truth
    return float(cycles.sum(0).max()), float((cycles * (maps.flags.values == 0)).sum(0).max())


def closest_ratio(**options: Any) -> float:
    """Of the periods of two equal sines that `maxima=2` gives within 2 %, at 90 % of points."""
    t, closest = np.arange(3000)[:, None], np.inf
    ratios = np.arange(2.5, 1.14, -0.05)
    values = np.sin(2 * np.pi * t / 21) + np.sin(2 * np.pi * t / (21 * ratios))
    maps = _channels(values, periods=(10, 80), maxima=2, **options).isel(t=slice(600, -600))
    errors = np.sort(maps.period.values, 0) / np.array([0 * ratios + 21, 21 * ratios])[:, None] - 1
    for ratio, share in zip(ratios, (abs(errors) < 0.02).all(0).mean(0), strict=True):
        if share < 0.9:
            break
        closest = ratio
    return float(closest)
