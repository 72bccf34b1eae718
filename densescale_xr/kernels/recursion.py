"""Differences over time, and recursive filters, on arrays of (time, sample)."""

from typing import Any

import numpy as np

from densescale_xr.kernels.jit import kernel
from densescale_xr.kernels.simd import at, flush_denormals, pointer, restore_denormals

_ROUNDING = 4 * np.finfo(np.float64).eps
_RUN = 256  # samples whose state stays in the first-level cache


@kernel
def difference(frames: Any, previous: Any, out: Any) -> None:
    """Each frame less the one before. A step from or to a missing sample counts as no change,
    so a gap leaves no memory in the filters."""
    for t in range(frames.shape[0]):
        now, change = frames[t], out[t]
        for i in range(len(previous)):
            value = np.float64(now[i])
            step = value - previous[i]
            previous[i] = value
            real = (abs(step) > _ROUNDING * abs(value)) & (abs(step) < np.inf)
            change[i] = step if real else 0.0


@kernel
def accumulate(steps: Any, gains: Any, left: int, out: Any) -> None:
    """The running sum over time, each frame times its gain, as (strip, time, sample).

    The strips follow each other from the sample `left`. Zeros fill up the last.
    """
    strips, _, width = out.shape
    sums = np.zeros((strips, width))
    for t in range(len(steps)):
        gain = gains[t]
        for strip in range(strips):
            given, own, row = steps[t, left + strip * width :], sums[strip], out[strip, t]
            for i in range(min(width, len(given))):
                own[i] += given[i] * gain
            for i in range(width):
                row[i] = own[i]


@kernel
def difference_strips(strips: Any, left: int, out: Any, level: int) -> None:
    """The way back: from (strip, time, sample) to steps in `out` (time, level, sample)."""
    count, times, width = strips.shape
    for t in range(times - 1):
        for strip in range(count):
            row = out[t, level, left + strip * width :]
            before, after = strips[strip, t], strips[strip, t + 1]
            for i in range(min(width, len(row))):
                row[i] = after[i] - before[i]


@kernel
def advance(drive: Any, rates: Any, state: Any) -> None:
    """Run the cascade with `state` (stage, sample) over `drive`, keeping nothing else."""
    mode = flush_denormals()
    samples = state.shape[1]
    for first in range(0, samples, _RUN):
        count = min(_RUN, samples - first)
        for t in range(drive.shape[0]):
            given = at(pointer(drive), t * samples + first)
            for stage in range(len(rates)):
                own, rate = at(pointer(state), stage * samples + first), rates[stage]
                for i in range(count):
                    own[i] += (given[i] - own[i]) * rate
                given = own
    restore_denormals(mode)


@kernel
def trace(drive: Any, rates: Any, state: Any, gain: Any, out: Any) -> None:
    """As `advance`, but keep the last stages, times `gain`, in `out` (stage, time × sample)."""
    mode = flush_denormals()
    samples, hidden = state.shape[1], len(rates) - out.shape[0]
    own, kept, length = pointer(state), pointer(out), out.shape[1]
    for t in range(drive.shape[0]):
        for i in range(samples):
            value = drive[t, i]
            for stage in range(len(rates)):
                before = own[stage * samples + i]
                value = before + (value - before) * rates[stage]
                own[stage * samples + i] = value
                if stage >= hidden:
                    kept[(stage - hidden) * length + t * samples + i] = value * gain[i]
    restore_denormals(mode)


@kernel
def smooth_in_place(q: Any, steps: int, rates: Any, state: Any) -> None:
    """One recursive filter for each level of q (level, time × sample), over `steps` times."""
    mode = flush_denormals()
    samples = state.shape[1]
    for level in range(len(rates)):
        own, rate = at(pointer(state), level * samples), rates[level]
        for t in range(steps):
            given = at(pointer(q), level * q.shape[1] + t * samples)
            for i in range(samples):
                own[i] += (given[i] - own[i]) * rate
                given[i] = own[i]
    restore_denormals(mode)
