"""Differences over time, and recursive filters, on arrays of (time, sample)."""

import numpy as np

from densescale_xr.jit.arrays import Doubles, Floats, Singles
from densescale_xr.jit.decorators import inlined, kernel
from densescale_xr.jit.denormals import flush_denormals, restore_denormals
from densescale_xr.jit.memory import Loader, Pointer, at, load1, load32, pointer, prefetch, store

_ROUNDING = 4 * np.finfo(np.float64).eps


@kernel
def difference(frames: Floats, previous: Doubles, out: Doubles) -> None:
    """Each frame less the one before. A step from or to a missing sample counts as no change,
    so a gap leaves no memory in the filters. `previous` (sample,) becomes the last frame."""
    for t in range(frames.shape[0]):
        now, change = frames[t], out[t]
        for i in range(len(previous)):
            value = np.float64(now[i])
            step = value - previous[i]
            previous[i] = value
            real = (abs(step) > _ROUNDING * abs(value)) & (abs(step) < np.inf)
            change[i] = step if real else 0.0


@kernel
def accumulate(steps: Singles, gains: Doubles, left: int, out: Doubles) -> None:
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
def difference_strips(strips: Doubles, left: int, out: Singles, level: int) -> None:
    """The way back: from (strip, time, sample) to steps in `out` (time, level, sample)."""
    count, times, width = strips.shape
    for t in range(times - 1):
        for strip in range(count):
            row = out[t, level, left + strip * width :]
            before, after = strips[strip, t], strips[strip, t + 1]
            for i in range(min(width, len(row))):
                row[i] = after[i] - before[i]


@inlined
def _step(load: Loader, given: Pointer, rates: Doubles, state: Pointer, samples: int) -> None:
    value = load(given, 0)
    for stage in range(len(rates)):
        before = load(state, stage * samples)
        value = before + (value - before) * rates[stage]
        store(state, stage * samples, value)


@inlined
def _fetch_ahead(place: Pointer) -> None:
    """The next 32 samples but one: there are too many streams for the processor to foresee."""
    for line in range(64, 96, 8):
        prefetch(place, line)


@kernel
def advance(drive: Doubles, rates: Doubles, state: Doubles) -> None:
    """Run the cascade with `state` (stage, sample) over `drive`, keeping nothing else.

    `rates` (stage,) are 1 / (1 + μ).
    """
    mode = flush_denormals()
    (times, samples), given, own = drive.shape, pointer(drive), pointer(state)
    in_vectors = samples & -32
    for i in range(0, in_vectors, 32):
        for stage in range(len(rates)):
            _fetch_ahead(at(own, stage * samples + i))
        for t in range(times):
            _fetch_ahead(at(given, t * samples + i))
            _step(load32, at(given, t * samples + i), rates, at(own, i), samples)
    for t in range(times):
        for i in range(in_vectors, samples):
            _step(load1, at(given, t * samples + i), rates, at(own, i), samples)
    restore_denormals(mode)


@kernel
def trace(drive: Doubles, rates: Doubles, state: Doubles, gain: Doubles, out: Doubles) -> None:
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
def smooth_in_place(q: Singles, steps: int, rates: Doubles, state: Doubles) -> None:
    """One recursive filter for each level of q (level, time × sample), over `steps` times.

    `state` (level, sample) holds each filter's last output.
    """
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
