"""Our speed against an earlier commit's, turn about: `python -m benchmarks.gain`.

Run it on an otherwise idle machine. It takes about nine minutes on two cores.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.runs import LAST_RELEASE, ROOT, apart, check_out, seconds, table
from benchmarks.scale import looped

VIDEO = 250, 270, 480
TARGETS = {
    "video": ("Video, 250 x 270 x 480, file to store", 1.35),
    "smoothed": ("The same with `post_smoothing_s=1`", 1.3),
    "image": ("Image, 1024 x 1024, in memory", 1.2),
    "signal": ("Signal, 2,000,000 samples, in memory", 1.25),
    "first run": ("First run on a video, compiling", 2),
}


def _make_inputs(folder: Path, video: Path | None, sound: Path | None) -> None:
    inputs.film(folder / "busy.mp4", video, VIDEO, still=False)
    looped(folder / "busy.mp4", folder / "long.mp4", 10_000)
    np.save(folder / "image.npy", inputs.photographs())
    np.save(folder / "signal.npy", inputs.sound(sound, 2_000_000))


class Contender:
    """One version of the package. Its process stays, so that a round pays for no start-up."""

    def __init__(self, tree: Path, inputs: Path, cleanup: ExitStack) -> None:
        self._inputs, self._cleanup = inputs, cleanup
        self._environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
        self._server: subprocess.Popen[str] | None = None

    def _first_run(self) -> float:
        """The whole process, with nothing compiled. The other cases use what it leaves."""
        cache = self._cleanup.enter_context(TemporaryDirectory())
        self._environment["NUMBA_CACHE_DIR"] = cache
        words = "run", "busy.mp4", "first.zarr", "--overwrite", "--stop=2", "--chunks=t=1"
        run = partial(subprocess.run, env=self._environment, cwd=self._inputs, capture_output=True)
        return seconds(lambda: run([sys.executable, "-m", "densescale_xr", *words], check=True))

    def time(self, case: str) -> Any:
        if case == "first run":
            return self._first_run()
        if self._server is None:
            command = [sys.executable, "-P", str(ROOT / "benchmarks" / "gain_cases.py")]
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            server = subprocess.Popen(
                command, env=self._environment, cwd=self._inputs, text=True, **pipes
            )
            self._server = self._cleanup.enter_context(server)
        assert self._server.stdin and self._server.stdout
        print(case, file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())


def _spread(values: list[float], form: str) -> str:
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def report(times: dict[str, list[tuple[Any, Any]]], commit: str) -> None:
    rows = []
    for case, (title, target) in TARGETS.items():
        if case in times:
            paces = (f"{median(own):.2f} s" for own in zip(*times[case], strict=True))
            ratios = [old / new for old, new in times[case]]
            rows.append((title, *paces, _spread(ratios, ".2f"), str(target)))
    table(("Case", commit, "Now", "Times as fast", "Target"), rows)
    if "run-up" in times:
        rows = []
        for kind, title in (("following", "after its predecessor"), ("alone", "alone")):
            versions = zip(*times["run-up"], strict=True)
            shares = ([each[kind] / each["first"] - 1 for each in own] for own in versions)
            rows.append((f"A block {title}", *(_spread(own, ".0%") for own in shares)))
        table(("Run-up, on top of the useful work", commit, "Now"), rows)


def main() -> None:
    cases = ["first run", "video", "smoothed", "image", "signal", "run-up"]
    parser = argparse.ArgumentParser("python -m benchmarks.gain", description=__doc__)
    parser.add_argument("--against", default=LAST_RELEASE, help="a commit (default: %(default)s)")
    parser.add_argument("--video", type=Path, help="content (default: a pan over photographs)")
    parser.add_argument("--sound", type=Path, help="content (default: rows of photographs)")
    parser.add_argument("--rounds", type=int, default=5, help="(default: %(default)s)")
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    arguments = parser.parse_args()
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(TemporaryDirectory()))
        apart(_make_inputs, folder, arguments.video, arguments.sound)
        trees = check_out(arguments.against, folder / "earlier"), ROOT
        old, new = (Contender(tree, folder, cleanup) for tree in trees)
        times: dict[str, list[tuple[Any, Any]]] = {case: [] for case in arguments.cases}
        for case, rounds in times.items():
            for number in range(arguments.rounds):
                turns = (new, old) if number % 2 else (old, new)
                # A block takes one core, so there the two versions have a core each.
                with ThreadPoolExecutor(2 if case == "run-up" else 1) as pool:
                    taken = {own: pool.submit(own.time, case) for own in turns}
                rounds.append((taken[old].result(), taken[new].result()))
                print(case, *rounds[-1], file=sys.stderr)
    report(times, arguments.against)


if __name__ == "__main__":
    main()
