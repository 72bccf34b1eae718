"""Set the constants of densescale_xr/spectral/calibrated.py by simulation, and check them.

Each is set in turn, on the scenes of one seed, so that a figure reaches its aim or is least. The
figures are then taken again on other seeds, which have other lengths, angles, sizes and noise.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import dask
from scipy import optimize

from densescale_xr.spectral import calibrated
from densescale_xr.spectral.constants import FALSE_ALARMS
from workflows.wave_calibration import trials
from workflows.wave_calibration.trials import Outcome, covered, rms, trusted, worst

FITTED_SEED, CHECKED_SEEDS = 1, (2, 3)


class Fit(NamedTuple):
    name: str
    meaning: str
    bounds: tuple[float, float]
    figure: Callable[[Iterator[Outcome]], float]  # in per cent
    scenes: Callable[[int], Iterator[Outcome]]
    aim: float | None  # None where the figure is to be least
    allowed: tuple[float, float]  # on the other seeds

    def measure(self, seed: int, value: float | None = None) -> float:
        if value is not None:
            setattr(calibrated, self.name, value)
        return self.figure(self.scenes(seed))

    def solve(self) -> float:
        """To two digits. Where no value reaches the aim, the bound that comes nearest."""

        def miss(log: float) -> float:
            return self.measure(FITTED_SEED, math.exp(log)) - (self.aim or 0)

        low, high = map(math.log, self.bounds)
        if self.aim is None:
            best = optimize.minimize_scalar(miss, bounds=(low, high), options={"xatol": 0.02}).x
        else:
            ends = {end: miss(end) for end in (low, high)}
            best = min(ends, key=lambda end: abs(ends[end]))
            if ends[low] * ends[high] < 0:
                best = optimize.brentq(miss, low, high, xtol=0.01)
        return float(f"{math.exp(best):.2g}")


def _edges(seed: int) -> Iterator[Outcome]:
    return chain(trials.sines_at_an_edge(seed), trials.stripes_at_an_edge(seed))


def _amplitudes(seed: int) -> Iterator[Outcome]:
    for maps, *_ in _edges(seed):
        yield maps.assign(amplitude_error=maps.amplitude), "amplitude", 1.0


_COVERS = 88, 99.5
# fmt: off
FITS = [
    Fit("TAIL_LOOKS", "the share of Q's looks counted on, since real noise has tails",
        (0.5, 1), trusted, trials.gaussian_noise, 0.1, (0, 100 * FALSE_ALARMS)),
    Fit("BLUNT_CELL", "the repetition that a cell's blunt maximum needs, as it may be a burst",
        (0.25, 0.5), trusted, trials.bursts_of_noise, 3, (0, 5)),
    Fit("EDGE_PULL", "an edge lengthens a wave by this · (disturbed share) ^ EDGE_POWER",
        (0.04, 0.1), worst, trials.sines_at_an_edge, None, (0, 2)),
    Fit("EDGE_POWER", "see EDGE_PULL",
        (0.5, 0.9), rms, _edges, None, (0, 0.3)),
    Fit("PULL_ORDER_POWER", "that pull goes as 1 / order to this power",
        (0.4, 1.1), rms, partial(trials.sines_at_an_edge, order=6), None, (0, 0.6)),
    Fit("PLANE_PULL", "the factor on it in a plane, where few crests lie along the edge",
        (0.5, 1.2), rms, trials.small_films, None, (0, 1)),
    Fit("SMALL_PULL", "under this, the pull fades faster than that power",
        (1e-4, 5e-3), rms, trials.cells_beside_the_first, None, (0, 0.1)),
    Fit("MOST_EDGE", "the share of a window that an edge may disturb",
        (0.02, 0.1), worst, trials.sines_at_an_edge, 1.4, (0, 2)),
    Fit("PLANE_EDGE", "the weight of that share in an image",
        (0.5, 1.5), worst, trials.stripes_at_an_edge, 0.8, (0, 2)),
    Fit("ORDER_POWER", "the weight of that share goes as 1 / order to this power",
        (0.4, 1.2), worst, partial(trials.sines_at_an_edge, order=6), 1.6, (0, 2)),
    Fit("FILM_EDGE", "the weight of that share in a film's frame",
        (0.4, 1), worst, partial(trials.small_films, decibels=60), 1, (0, 2)),
    Fit("MOST_GAP", "the share of a window that a gap may disturb",
        (0.01, 0.06), worst, trials.sines_at_a_gap, 1.35, (0, 2)),
    Fit("EDGE_OVERSHOOT", "of the amplitude, for each disturbed share",
        (0.1, 2), rms, _amplitudes, None, (0, 2)),
    Fit("CELL_EDGE_STEEPEST", "long cells halve a weight where 1 / this of the filter is lost",
        (100, 10_000), rms, trials.whole_records, None, (0, 0.02)),
    Fit("EDGE_ERROR", "of a length, as a share of the pull that was taken off",
        (0.1, 1), covered, trials.small_films, 98.5, _COVERS),
    Fit("GAP_ERROR", "of a length, for the root of each share that a gap disturbs",
        (0.005, 0.1), covered, trials.sines_at_a_gap, 95, _COVERS),
    Fit("NOISE_ERROR", "the factor on the closed form of the variance from noise",
        (0.7, 1.5), covered, trials.steady_sines, 96, _COVERS),
    Fit("SLOPE_ERROR", "the same for the variance from the noise's own slope, times n L",
        (0.05, 1), covered, trials.faint_sines, 95, _COVERS),
    Fit("TRAVEL_ERROR", "a travelling wave's variance is greater by this over its order",
        (0.5, 6), covered, trials.travelling_waves, 93.5, _COVERS),
    Fit("BLEND_ERROR", "of the spread of crossing waves, so that two errors reach either",
        (0.2, 1.5), covered, trials.crossing_waves, 99, (85, 100)),
    Fit("CHIRP_SKEW", "how a changing length skews the maximum between two levels",
        (1, 12), rms, partial(trials.chirped_ridges, decibels=60), None, (0, 0.2)),
    Fit("CHIRP_ERROR", "of a length, times 4 n, for each share of sharpness that is lost",
        (0.05, 2), covered, partial(trials.chirped_ridges, decibels=20), 95, _COVERS),
    Fit("CHANGE_ERROR", "the same for a signal whose period wavers, of the loss beyond noise",
        (0.01, 1), covered, trials.vibratos, 90, (85, 99.5)),
    Fit("CELL_PULL_CYCLES", "in a longer cell, the ends of a film pull ever less",
        (3, 15), covered, partial(trials.whole_films, decibels=25), 96, _COVERS),
    Fit("CELL_EDGE_NOISE", "the variance added by each cycle that a cell leaves out at an end",
        (0.02, 0.5), covered, partial(trials.whole_films, decibels=5), 95, _COVERS),
    Fit("SURE", "the repetition that needs no second witness",
        (0.6, 0.85), trusted, trials.random_pulses, 1.5, (0, 3)),
    Fit("LAG_NOISE", "the factor on the error of a period from the repetition alone",
        (0.02, 1), covered, partial(trials.without_a_fundamental, decibels=3), 95, _COVERS),
    Fit("LAG_EDGE_ERROR", "its error at one cycle from an end of the data",
        (1e-3, 0.03), covered, trials.short_records, 95, (88, 100)),
]
# fmt: on


def write() -> None:
    lines = [
        '"""Written by `python -m workflows.wave_calibration`, which says how each is set."""',
        "",
    ]
    lines += [f"{fit.name} = {getattr(calibrated, fit.name)}  # {fit.meaning}" for fit in FITS]
    Path(calibrated.__file__).write_text("\n".join(lines) + "\n", "utf-8")


def check(fit: Fit) -> bool:
    figures = [fit.measure(seed) for seed in (FITTED_SEED, *CHECKED_SEEDS)]
    holds = all(fit.allowed[0] <= figure <= fit.allowed[1] for figure in figures)
    row = fit.name, getattr(calibrated, fit.name), fit.figure.__name__
    print("{:18}{:<8}{:8}".format(*row), *(f"{f:7.3g}" for f in figures), "" if holds else "FAILS")
    return holds


def main() -> int:
    parser = argparse.ArgumentParser("python -m workflows.wave_calibration", description=__doc__)
    parser.add_argument("names", nargs="*", help="of the constants (default: all)")
    parser.add_argument("--check", action="store_true", help="only check them, and write nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {fit.name for fit in FITS}:
        parser.error(f"there is no constant {min(unknown)}")
    fits = [fit for fit in FITS if fit.name in arguments.names or not arguments.names]
    # The constants are changed in this process, so all work must stay in it.
    with dask.config.set(scheduler="sync", num_workers=1):
        if not arguments.check:
            for fit in fits:
                setattr(calibrated, fit.name, fit.solve())
            write()
        print(f"{'Constant':18}{'Value':8}{'Per cent':8}  fitted  on other seeds")
        failing = [fit for fit in fits if not check(fit)]
    return int(bool(failing))


if __name__ == "__main__":
    sys.exit(main())
