"""The tables of docs/performance.md. Each function is named as its markers are."""

from __future__ import annotations

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import densescale_xr as dsx
from benchmarks import jobs
from benchmarks.cases import CASES, COMMANDS, FILM, GROWING, LARGE, SIGNAL, Case
from benchmarks.inputs import TINY_FILM, Input
from benchmarks.runs import Bench, apart, gigabytes, ratio, spread
from workflows.pages import table


def _time(times: list[float]) -> str:
    return f"{median(times):.2f} s"


def films(bench: Bench) -> str:
    rows = []
    for name, (words, film) in COMMANDS.items():
        jobs.command(bench.path(TINY_FILM), words)  # compiles, if need be
        runs = [bench.alone(CASES[name]) for _ in range(bench.rounds or 1)]
        rates = spread((bench.inputs.sized(film).shape[0] / run.seconds for run in runs), 1)
        rows.append(
            (f"`{words}`", bench.describe(name), rates, gigabytes(max(r.peak for r in runs)))
        )
    return table(("Command", "Film", "Frames a second", "Peak memory"), rows)


def peers(bench: Bench) -> str:
    pairs = [
        ("waves-signal", "morlet", "SciPy Morlet bank"),
        ("waves-signal", "fcwt", "fCWT"),
        ("waves-signal", "ssqueezepy", "ssqueezepy"),
        ("waves-image", "gabor", "SciPy Gabor bank"),
        ("waves-voice", "parselmouth", "Praat's `to_pitch_ac`"),
    ]
    pairs = [pair for pair in pairs if "SciPy" in pair[2] or find_spec(pair[1])]
    times = bench.turn_about([*dict.fromkeys(name for pair in pairs for name in pair[:2])], 5)
    rows = []
    for name, peer, title in pairs:
        ours, theirs = times[name], times[peer]
        given = f"{name.removeprefix('waves-').title()}, {bench.describe(name)}"
        rows.append((given, title, _time(theirs), _time(ours), ratio(theirs, ours)))
    return table(("Input", "Other tool", "Its time", "`waves`", "Times as fast"), rows)


def wave_options(bench: Bench) -> str:
    plain = "waves-signal", "waves-image", "waves-film"
    options = "phase", "directions"
    names = [name + end for name in plain for end in ("", *(f"-{option}" for option in options))]
    times = bench.turn_about([name for name in names if name in CASES], 3)
    rows = []
    for name in plain:
        added = (times.get(f"{name}-{option}") for option in options)
        ratios = (ratio(own, times[name]) if own else "" for own in added)
        rows.append((bench.describe(name), _time(times[name]), *ratios))
    return table(("Input", "With neither", "`phase=True`", "`directions=(-30, 30)`"), rows)


def numpy(bench: Bench) -> str:
    notes = {"film": "", "film-smoothed": ", `post_smoothing_s=1`", "image": "", "signal": ""}
    times = bench.turn_about([f"{who}-{case}" for case in notes for who in ("numpy", "scales")], 2)
    rows = []
    for case, note in notes.items():
        theirs, ours = times[f"numpy-{case}"], times[f"scales-{case}"]
        given = bench.describe(f"scales-{case}") + note
        rows.append((given, _time(theirs), _time(ours), ratio(theirs, ours, 0)))
    return table(("Input", "NumPy", "`dense_scales`", "Times as fast"), rows)


def scale_options(bench: Bench) -> str:
    pairs = [
        ("a still film", "a moving one", "film-still", "film"),
        ('`temporal="gaussian"`', "causal time", "film-gaussian", "film"),
        ("an unpooled film", "one with `pool` of t=32,y=8,x=8", "film", "film-pooled"),
        ("one thread", "two threads", "film-one-thread", "film"),
        ("two worker processes", "two threads", "film-two-workers", "film"),
        ("one worker process", "two", "film-one-worker", "film-two-workers"),
        ("an image at σ = 32 to 64", "σ = 4 to 8", "image-coarse", "image-fine"),
    ]
    names = dict.fromkeys(f"scales-{name}" for pair in pairs for name in pair[2:])
    times = bench.turn_about([*names], 2)
    rows = [(a, b, ratio(times[f"scales-{c}"], times[f"scales-{d}"])) for a, b, c, d in pairs]
    return table(("The time of", "Divided by that of", "Ratio"), rows)


def _push_times(path: Path, block: int) -> Any:
    """The median and the 99th percentile, for single frames or for blocks of samples."""
    data, stream = dsx.read(path).values, dsx.Stream()
    pieces = data[: len(data) // block * block].reshape(-1, block)[:250] if block else data
    times = [jobs.seconds(partial(stream.push, piece)) for piece in pieces][5:]
    return np.percentile(times, [50, 99])


def waits(bench: Bench) -> str:
    rows = []
    frame = Input("film", bench.inputs.sized(FILM).shape[1:])
    for title, given, block in ((f"a frame of {frame}", FILM, 0), ("256 samples", SIGNAL, 256)):
        usual, long = 1e3 * apart(_push_times, bench.path(given), block)
        rows.append((f"`Stream.push` of {title}", f"{usual:.1f} ms; 99 % within {long:.1f} ms"))
    for title, name, rounds in (
        ("The first `densescale run` on a small film, which compiles", "first-run-film", 1),
        ("The first on a small image, which compiles", "first-run-image", 1),
        ("A later one on that image", "later-run-image", 3),
    ):
        rows.append((title, _time(bench.turn_about([name], rounds)[name])))
    rows.append(("`densescale --help`", _time([jobs.process("--help") for _ in range(5)])))
    return table(("Wait", "Time"), rows)


def tenfold(given: Input) -> Input:
    """An image with ten times the pixels, or a signal or film ten times as long."""
    first, *others = given.shape
    if len(others) == 1:
        return given._replace(shape=tuple(round(side * 10**0.5) for side in given.shape))
    return given._replace(shape=(10 * first, *others))


def memory(bench: Bench) -> str:
    rows = []
    for title, (job, given) in GROWING.items():
        small, big = (bench.alone(Case(job, own)).peak for own in (given, tenfold(given)))
        rows.append((title, str(bench.inputs.sized(given)), gigabytes(small), gigabytes(big)))
    return table(("Call", "Input", "Peak memory", "With ten times the samples"), rows)


def large(bench: Bench) -> str:
    runs = {bench.describe(name): bench.alone(CASES[name]) for name in LARGE}
    rows = [(given, f"{run.seconds:.0f} s", gigabytes(run.peak)) for given, run in runs.items()]
    return table(("Input", "From file to store", "Peak memory of a worker"), rows)
