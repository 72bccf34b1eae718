"""A pond seen in perspective: a slow swell, and a patch of quick rings."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

Array = NDArray[np.float64]
Frame = NDArray[np.uint8]  # RGB

HEIGHT, WIDTH, FRAMES, RATE = 216, 384, 125, 25.0
NOISY_FRAMES = 150
SWELL_PERIOD, RING_PERIOD = 1.0, 0.4  # seconds

# Lengths on the water are in heights of the camera.
_FOCAL_LENGTH, _HORIZON = 420.0, -230.0  # in pixels; the horizon is a row above the picture
_SWELL_LENGTH, _SWELL_HEADING = 0.085, np.radians(25)
_RING_LENGTH, _RING_CENTRE, _RING_RADIUS = 0.042, (0.2, 1.19), 0.2


class Pond:
    """The phase of each wave at each pixel, from which both the video and the truth follow."""

    def __init__(self) -> None:
        row, column = np.mgrid[:HEIGHT, :WIDTH]
        away = _FOCAL_LENGTH / (row - _HORIZON)
        across = (column - WIDTH / 2) * away / _FOCAL_LENGTH
        along = away * np.cos(_SWELL_HEADING) + across * np.sin(_SWELL_HEADING)
        radius = np.hypot(across - _RING_CENTRE[0], away - _RING_CENTRE[1])
        self._swell = 2 * np.pi * along / _SWELL_LENGTH
        self._rings = 2 * np.pi * radius / _RING_LENGTH
        self._ring_share = 0.5 - 0.5 * np.tanh((radius / _RING_RADIUS - 1) * 14)

        # Estimates mix near the picture's border, and where the two waves meet.
        inside = (np.minimum(row, HEIGHT - row) > 20) & (np.minimum(column, WIDTH - column) > 20)
        swell, reach = inside & (radius > 1.4 * _RING_RADIUS), radius / _RING_RADIUS
        self.areas = {
            "swell, far": swell & (row < HEIGHT / 3),
            "swell, near": swell & (row > 2 * HEIGHT / 3),
            "rings": (reach > 0.25) & (reach < 0.75),
        }

    @property
    def wavelength(self) -> Array:
        """The true wavelength at each pixel, in pixels."""
        swell, rings = (2 * np.pi / np.hypot(*np.gradient(p)) for p in (self._swell, self._rings))
        return np.where(self._ring_share > 0.5, rings, swell)

    @property
    def period(self) -> Array:
        return np.where(self._ring_share > 0.5, RING_PERIOD, SWELL_PERIOD)

    def _heights(self, profile: Callable[[Array], Array], count: int) -> Iterator[Array]:
        for t in np.arange(count) / RATE:
            swell = profile(self._swell + 2 * np.pi * t / SWELL_PERIOD)
            rings = profile(self._rings - 2 * np.pi * t / RING_PERIOD)
            yield swell + self._ring_share * (rings - swell)

    def frames(self) -> Iterator[Frame]:
        """The video with pure sines and no noise."""
        return map(_painted, self._heights(np.sin, FRAMES))

    def noisy_frames(self) -> Iterator[Frame]:
        """As a camera would see it: sharp crests, drifting patches of light, and grain."""
        random = np.random.default_rng(0)
        patches = gaussian_filter(random.normal(size=(HEIGHT, WIDTH)), 14, mode="wrap")
        patches *= 0.2 / patches.std()
        for index, height in enumerate(self._heights(_sharp_crests, NOISY_FRAMES)):
            grain = 0.25 * random.standard_normal(height.shape, np.float32)
            yield _painted(height + np.roll(patches, index // 2, axis=1) + grain)


def _sharp_crests(phase: Array) -> Array:
    """The second harmonic has half the amplitude of the first, and the third a sixth."""
    return 0.9 * np.exp(2.4 * (np.sin(phase) - 1)) - 0.35


def _painted(height: Array) -> Frame:
    trough, crest = np.array([8, 40, 70]), np.array([190, 225, 245])
    share = (1 + height.clip(-1, 1))[..., None] / 2
    return np.rint(trough + share * (crest - trough)).astype(np.uint8)
