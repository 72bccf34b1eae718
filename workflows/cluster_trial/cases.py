"""The analyses that are tried, and the means to watch and to check them."""

from __future__ import annotations

import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import densescale_xr as dsx
from densescale_xr.plot.mp4 import write_mp4
from densescale_xr.store import describe, verify

PATIENCE_SECONDS = 300  # only so that a broken trial ends
FRAMES, HEIGHT, WIDTH = 3000, 48, 64
WORKFLOWS = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "densescale_xr"]


@dataclass(frozen=True)
class Case:
    name: str
    command: str
    options: dict[str, Any]

    def flags(self) -> list[str]:
        def text(value: Any) -> str:
            is_sizes = isinstance(value, dict)
            return ",".join(f"{dim}={n}" for dim, n in value.items()) if is_sizes else str(value)

        return [f"--{name.replace('_', '-')}={text(v)}" for name, v in self.options.items()]


_RANGES = {"wavelengths": "8:24", "periods": "0.25:0.8"}
_LEVELS, _CELLS = {"sigma_t": "0.02:0.3:8"}, {"t": 25, "y": 2, "x": 2}
CASES = {
    case.name: case
    for case in [
        Case("run", "run", _LEVELS | {"chunks": {"t": 100, "y": HEIGHT, "x": WIDTH}}),
        Case("cells", "run", _LEVELS | {"pool": _CELLS, "chunks": {"t": 4, "y": 24, "x": 32}}),
        Case("summed", "run", _LEVELS | {"pool": _CELLS | {"t": -1}, "chunks": {"y": 12, "x": 32}}),
        Case("waves", "waves", _RANGES | {"chunks": {"t": 100, "y": HEIGHT, "x": WIDTH}}),
        # Four blocks, so that work is left after the hosts' brief cut.
        Case("pooled", "waves", _RANGES | {"pool": {"t": -1}, "chunks": {"y": HEIGHT, "x": 16}}),
    ]
}


def call(*words: Any) -> str:
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    expect(done.returncode == 0, f"{' '.join(map(str, words))}: {done.stderr.strip()}")
    return done.stdout.strip()


def expect(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {complaint}")


def wait_until(condition: Callable[[], Any], what: str, pause: float = 0.2) -> Any:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        expect(time.monotonic() < deadline, f"gave up waiting until {what}")
        time.sleep(pause)
    return result


def percents(log: Path) -> list[int]:
    """The progress that a run has printed."""
    return list(map(int, re.findall(r"(\d+) ?%  \d+ of", log.read_text()))) if log.exists() else []


def percent(log: Path) -> int:
    return max(percents(log), default=-1)


class Trial:
    """A film in a folder, with each case's store from a run on this process's threads."""

    def __init__(self, folder: Path, cases: list[Case]) -> None:
        self.folder, self.cases, self.film = folder, cases, folder / "film.mp4"
        y, x = np.ogrid[:HEIGHT, :WIDTH]
        random = np.random.default_rng(0)
        waves = (np.sin(2 * np.pi * (x / 16 + y / 40 - t / 10)) for t in range(FRAMES))
        greys = (np.uint8(128 + 80 * wave + random.uniform(-20, 20, wave.shape)) for wave in waves)
        write_mp4(self.film, (np.dstack([grey] * 3) for grey in greys), 25)
        for case in cases:
            call(*COMMAND, *self.arguments(case, "local"), "--quiet")

    def store(self, case: Case, setting: str) -> Path:
        return self.folder / f"{setting}-{case.name}.zarr"

    def arguments(self, case: Case, setting: str) -> list[str]:
        return [case.command, str(self.film), str(self.store(case, setting)), *case.flags()]

    def start(self, name: str, *words: Any) -> subprocess.Popen[bytes]:
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen(list(map(str, words)), cwd=self.folder, stdout=log, stderr=log)

    def finish(
        self, process: subprocess.Popen[bytes], case: Case, setting: str, story: str
    ) -> None:
        wait_until(lambda: process.poll() is not None, f"{case.name} ends")
        expect(process.returncode == 0, f"{case.name} ended with {process.returncode}")
        self.check(case, setting, story)

    def check(self, case: Case, setting: str, story: str) -> None:
        store = self.store(case, setting)
        expect(verify(store) == [], f"{store} does not verify")
        expect(describe(store)["estimates"], f"{store} has no estimates")
        xr.testing.assert_identical(dsx.open_maps(store), dsx.open_maps(self.store(case, "local")))
        print(f"ok  {setting:9}{case.name:8}{story}", flush=True)
