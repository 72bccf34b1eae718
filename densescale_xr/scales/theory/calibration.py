"""Constant factors between the selected scale and what the maps report."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from densescale_xr.scales.method import ScaleAxis
from densescale_xr.scales.theory import Array
from densescale_xr.scales.theory.cascade import ripple_gain, sine_response
from densescale_xr.scales.theory.closed_forms import blob_scale, sine_extremes, sine_measure

_PHASES = (np.arange(96) + 0.5) * np.pi / 96
_TYPICAL_OMEGA = 2 * math.pi / 64


def extremes(axis: ScaleAxis) -> tuple[float, float]:
    return sine_extremes(axis.gamma, axis.weight, axis.post_smoothing)


def sine_centre(axis: ScaleAxis) -> float:
    """G, the geometric mean of S1 and S2."""
    return math.sqrt(math.prod(extremes(axis)))


def paper_compensation(axis: ScaleAxis, w2: Array) -> Array:
    """The paper's factor on ŝ, given the second order's share of Q."""
    s1, s2 = extremes(axis)
    if axis.phase == "linear":
        return sine_centre(axis) * ((1 - w2) / s1 + w2 / s2)
    if axis.phase == "geometric":
        return sine_centre(axis) / (s1 ** (1 - w2) * s2**w2)
    return np.ones_like(w2)


def _mean_gaussian(axis: ScaleAxis) -> float:
    """Mean over phase of log ŝ ω² with Gaussian time, after the paper's compensation."""
    s1, s2 = extremes(axis)
    u = np.geomspace(s1, s2, 1024)[:, None]
    cosine = np.cos(2 * _PHASES)
    peak = u[sine_measure(u, cosine, axis.gamma, axis.weight, axis.post_smoothing).argmax(0), 0]
    second = axis.weight * peak * (1 - cosine)
    return float(np.log(peak * paper_compensation(axis, second / (second + 1 + cosine))).mean())


@lru_cache(maxsize=64)
def causal_peaks(axis: ScaleAxis) -> tuple[Array, Array]:
    """κ σ at the level where Q peaks, and at the parabola's peak, for sines of every phase
    and of frequencies that span one level."""
    start = min(axis.sigma[0], 0.05 / _TYPICAL_OMEGA / axis.ratio)
    count = min(math.ceil(math.log(50 / _TYPICAL_OMEGA / start, axis.ratio)) + 2, 4096)
    sigma = np.geomspace(start, start * axis.ratio ** (count - 1), count)
    wide = replace(axis, sigma=tuple(sigma))
    omega = _TYPICAL_OMEGA * axis.ratio ** np.linspace(-0.5, 0.5, 12, endpoint=False)
    first, second = sine_response(wide, omega)
    ripple = (first**2 + second**2) * ripple_gain(axis, sigma[:, None], omega)
    q = (abs(first) ** 2 + abs(second) ** 2)[..., None]
    q = q + (ripple[..., None] * np.exp(2j * _PHASES)).real
    level = q[1:-1].argmax(axis=0) + 1
    below, own, above = (np.take_along_axis(q, level[None] + step, 0)[0] for step in (-1, 0, 1))
    offset = (above - below) / (2 * (2 * own - below - above))  # of the parabola's peak, in levels
    at_level = sigma[level] * 2 * np.sin(omega / 2)[:, None]
    return at_level, at_level * axis.ratio ** np.clip(offset, -0.5, 0.5)


@lru_cache(maxsize=64)
def _causal_excess(axis: ScaleAxis) -> float:
    """How much larger an uncompensated causal τ̂ is than the Gaussian one, on a sine."""
    if not axis.causal or axis.phase == "exact":
        return 1.0
    return math.exp(2 * np.log(causal_peaks(axis)[1]).mean() - _mean_gaussian(axis))


def calibration_factor(axis: ScaleAxis) -> float:
    """The factor on the compensated variance."""
    if axis.calibration == "none":
        return 1.0
    if axis.calibration == "sine":
        return math.sqrt(2) / sine_centre(axis) / _causal_excess(axis)
    blob = blob_scale(axis.gamma, axis.weight, axis.post_smoothing, axis.dimensions)
    if axis.phase != "none":  # a blob's centre is purely of second order
        blob *= sine_centre(axis) / extremes(axis)[1]
    return 1 / blob / _causal_excess(axis)


def sine_constant(axis: ScaleAxis) -> float:
    """σ κ of a sine, for the σ that the maps report."""
    return math.sqrt(sine_centre(axis) * _causal_excess(axis) * calibration_factor(axis))


def sample_spacing(axis: ScaleAxis, pixel: tuple[float, float]) -> float:
    """In the coordinates' units. Unequal pixels count with their mean square."""
    return axis.spacing * math.hypot(*pixel) / math.sqrt(2)
