"""The options as settled for one input: nothing is left open, and scales are in samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace


def weight_of(rule: str | float, gamma: float) -> float:
    """The paper's C, the weight of the second order."""
    if rule == "balanced":
        return 1 / math.sqrt((1 - gamma) * (2 - gamma))
    return 1 / (2 - gamma) if rule == "geometric" else float(rule)


@dataclass(frozen=True)
class ScaleAxis:
    """The levels of s or of τ, and how Q is formed and read along them."""

    sigma: tuple[float, ...]  # in samples
    dimensions: int  # 2 over space, 1 over time
    gamma: float
    weight: float
    post_smoothing: float = 0.0
    causal: bool = False
    phase: str = "exact"
    calibration: str = "gaussian"
    spacing: float = 1.0  # of the samples, in the coordinates' units
    order: int = 1

    @property
    def ratio(self) -> float:
        """The ratio of neighbouring σ. A lone causal level takes the usual kernel of ratio 2."""
        steps = len(self.sigma) - 1
        return (self.sigma[-1] / self.sigma[0]) ** (1 / steps) if steps else 2.0

    def order_weights(self, sigma: float) -> tuple[float, float]:
        """The factors on the squared first and second derivatives at one level."""
        variance = sigma * sigma
        return variance ** (1 - self.gamma), self.weight * variance ** (2 - self.gamma)


@dataclass(frozen=True)
class Method:
    """An image has `space`, a signal has `time`, and a video has both."""

    space: ScaleAxis | None
    time: ScaleAxis | None
    pixel: tuple[float, float] = (1.0, 1.0)  # height and width, in units of `space.spacing`
    maxima: int = 1

    @property
    def axes(self) -> tuple[ScaleAxis, ...]:
        return tuple(axis for axis in (self.space, self.time) if axis)

    @property
    def causal(self) -> bool:
        return bool(self.time and self.time.causal)

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(axis.order for axis in self.axes)

    @property
    def narrow(self) -> bool:
        """Whether Q is of a higher order than the paper's."""
        return max(self.orders) > 1

    @property
    def level_counts(self) -> tuple[int, int]:
        return len(self.space.sigma) if self.space else 1, len(self.time.sigma) if self.time else 1

    @property
    def parts(self) -> tuple[str, ...]:
        """What is kept of Q at each level, besides its post-smoothed value.

        In a travelling wave, post-smoothing along one axis mixes the phases along the other.
        `exact` then reads that axis's phase from the parts smoothed `_over` the first.
        """
        names = ["total"] + ["q2_s"] * bool(self.space) + ["q2_t"] * bool(self.time)
        names += ["q12_t"] * self.causal
        if self.space and self.time and self.time.post_smoothing:
            names += ["q_over_t", "q2_s_over_t"]
        if self.space and self.time and self.space.post_smoothing and not self.causal:
            names += ["q_over_s", "q2_t_over_s"]
        return tuple(names)

    @property
    def post_smoothed(self) -> bool:
        return any(axis.post_smoothing for axis in self.axes)

    def at_level(self, s_level: int, tau_level: int) -> Method:
        """One level alone. A causal cascade stays whole, since each level feeds the next."""
        space, time = self.space, self.time
        if space:
            space = replace(space, sigma=(space.sigma[s_level],))
        if time and not time.causal:
            time = replace(time, sigma=(time.sigma[tau_level],))
        return replace(self, space=space, time=time)
