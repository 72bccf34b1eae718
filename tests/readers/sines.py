"""Inputs made from sines, and the typical values of their maps."""

import numpy as np

import densescale_xr as dsx

KM_PER_DEGREE, DAY = 111.195, 86400


def sine(count, period):
    return np.sin(2 * np.pi * np.arange(count) / period)


def stripes(rows=48, columns=128, wavelength=16):
    return np.tile(sine(columns, wavelength), (rows, 1))


def waves(count, rows=32, columns=64, wavelength=16, period=10):
    t, y, x = np.ogrid[:count, :rows, :columns]
    return np.sin(2 * np.pi * (x / wavelength - t / period)) + 0 * y


def _typical(values):
    middle = {dim: slice(n // 4, n - n // 4) for dim, n in values.sizes.items()}
    return float(np.nanmedian(values.isel(middle))), values.units


def wavelength_of(data, **options):
    return _typical(dsx.wavelength(dsx.dense_scales(data, **options)))


def period_of(data, **options):
    return _typical(dsx.period(dsx.dense_scales(data, **options)))
