"""The speed and memory of `waves`, beside its peers: `python -m benchmarks.waves`.

Run it on an otherwise idle machine. It takes about 15 minutes on two cores.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import dask
import numpy as np

import densescale_xr as dsx
from benchmarks import inputs, wave_peers
from benchmarks.runs import LAST_RELEASE, ROOT, apart, check_out, gigabytes, seconds, table
from benchmarks.scale import looped

SIGNAL, PERIODS, WAVELENGTHS = 2_000_000, (8, 256), (6, 48)
RANGES = "--wavelengths=16:128", "--periods=0.25:2"
# The frames' size, the frames of the film, those that the earlier release is given, and flags.
FILMS = {
    "1080p, pooled": ((1080, 1920), 1000, 48, ("--pool=t=128,y=8,x=8",)),
    "270 x 480": ((270, 480), 500, 500, ()),
}


def _turn_about(contenders: Sequence[Callable[[], object]], rounds: int) -> list[list[float]]:
    times = [[seconds(contender) for contender in contenders] for _ in range(rounds)]
    return [list(own) for own in zip(*times, strict=True)]


def _ratio(theirs: list[float], ours: list[float], scale: float = 1) -> str:
    ratios = [scale * a / b for a, b in zip(theirs, ours, strict=True)]
    return f"{median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"


def in_memory(sound: Path | None, rounds: int) -> None:
    dask.config.set(num_workers=wave_peers.THREADS)
    signal, image = (
        a.astype(np.float32) for a in (inputs.sound(sound, SIGNAL), inputs.photographs())
    )
    rows = []
    for title, data, option, ends, peers in [
        ("Signal", signal, "periods", PERIODS, wave_peers.signal_peers()),
        ("Image", image, "wavelengths", WAVELENGTHS, {"SciPy Gabor bank": wave_peers.gabor}),
    ]:
        options: dict[str, Any] = {option: ends}
        contenders = [lambda data=data, options=options: dsx.waves(data, **options).compute()]
        contenders += [partial(peer, data, wave_peers.levels(*ends)) for peer in peers.values()]
        ours, *others = (times[1:] for times in _turn_about(contenders, 1 + rounds))
        for name, theirs in zip(peers, others, strict=True):
            paces = (f"{median(own):.2f} s" for own in (theirs, ours))
            rows.append((title, name, *paces, _ratio(theirs, ours)))
    table(("Case", "Peer", "Its time", "`waves`", "Times as fast"), rows)


def _command(tree: Path, folder: Path, *words: str) -> None:
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "densescale_xr", *words, "out.zarr", "--overwrite", "--quiet"]
    subprocess.run(command, env=environment, cwd=folder, check=True)


def films(folder: Path, video: Path | None, rounds: int) -> None:
    """Whole commands, start-up included. The earlier release's first frames need no run-up."""
    earlier, rows = check_out(LAST_RELEASE, folder / "earlier"), []
    for title, (size, frames, given, flags) in FILMS.items():
        apart(inputs.film, folder / "clip.mp4", video, (250, *size), still=False)
        looped(folder / "clip.mp4", folder / "film.mp4", frames)
        old = partial(_command, earlier, folder, "run", "film.mp4")
        new = partial(_command, ROOT, folder, "waves", "film.mp4", *RANGES, *flags)
        if not rows:  # compile
            inputs.film(folder / "tiny.mp4", video, (64, 144, 144), still=False)
            _command(earlier, folder, "run", "tiny.mp4", "--chunks=t=32")
            _command(ROOT, folder, "waves", "tiny.mp4", *RANGES)
        theirs, ours = _turn_about([partial(old, f"--stop={given}"), new], rounds)
        rates = f"{given / median(theirs):.1f}", f"{frames / median(ours):.1f}"
        rows.append((title, *rates, _ratio(theirs, ours, frames / given)))
    table(("Frames a second", f"`run` of {LAST_RELEASE}", "`waves`", "Times as fast"), rows)


def _to_store(path: Path, **options: Any) -> None:
    with dask.config.set(num_workers=2), TemporaryDirectory(dir=path.parent) as store:
        dsx.write(dsx.waves(path, **options), store)


def _make_inputs(folder: Path, video: Path | None, sound: Path | None) -> None:
    inputs.film(folder / "clip.mp4", video, (250, 270, 480), still=False)
    for times in (1, 10):
        side = round(1024 * times**0.5)
        np.save(folder / f"{times}signal.npy", inputs.sound(sound, SIGNAL * times))
        np.save(folder / f"{times}image.npy", inputs.mirrored(inputs.photographs(), (side, side)))
        looped(folder / "clip.mp4", folder / f"{times}film.mp4", 1000 * times)


def memory(folder: Path, video: Path | None, sound: Path | None) -> None:
    apart(_make_inputs, folder, video, sound)
    ranges, rows = {"wavelengths": (16, 128), "periods": (0.25, 2)}, []
    cases: list[tuple[str, str, dict[str, Any]]] = [
        ("2,000,000 samples", "signal.npy", {"periods": PERIODS}),
        ("1024 x 1024", "image.npy", {"wavelengths": WAVELENGTHS}),
        ("1,000 x 270 x 480, `t=128,y=8,x=8`", "film.mp4", ranges | {"pool": "t=128,y=8,x=8"}),
        ("The same with `t=-1`", "film.mp4", ranges | {"pool": "t=-1"}),
    ]
    for title, name, options in cases:
        once, tenfold = (apart(_to_store, folder / f"{n}{name}", **options).peak for n in (1, 10))
        rows.append((title, gigabytes(once), gigabytes(tenfold), f"{tenfold / once:.2f}"))
    table(("Peak memory", "As given", "Ten times as much", "Ratio"), rows)


def main() -> None:
    cases = ["in memory", "films", "memory"]
    parser = argparse.ArgumentParser("python -m benchmarks.waves", description=__doc__)
    parser.add_argument("--video", type=Path, help="content (default: a pan over photographs)")
    parser.add_argument("--sound", type=Path, help="content (default: rows of photographs)")
    parser.add_argument("--rounds", type=int, default=3, help="(default: %(default)s)")
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    arguments = parser.parse_args()
    with TemporaryDirectory() as name:
        if "in memory" in arguments.cases:
            apart(in_memory, arguments.sound, arguments.rounds)
        if "films" in arguments.cases:
            films(Path(name), arguments.video, arguments.rounds)
        if "memory" in arguments.cases:
            memory(Path(name), arguments.video, arguments.sound)


if __name__ == "__main__":
    main()
