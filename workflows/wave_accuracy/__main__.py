"""Rewrite the tables of docs/waves-accuracy.md."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import densescale_xr as dsx
from workflows.pages import refill, table
from workflows.wave_accuracy import board, limits, scenes, scoreboard

PAGE = Path(__file__).parents[2] / "docs" / "waves-accuracy.md"
_FIGURES = "{:.0f} / {:.0f} / {:.1f}".format


def _recordings(folder: Path) -> str:
    rows = []
    for name, make in board.RECORDED.items():
        cases, (peer, by_peer) = make(folder), board.PEERS.get(name, ("Morlet", board.by_morlet))
        ours, unranged, theirs = (
            board.judged([(*estimate(case), case.truth) for case in cases])
            for estimate in (board.by_waves, partial(board.by_waves, ranged=False), by_peer)
        )
        cells = [_FIGURES(*own) for own in (ours, unranged, theirs)]
        wins = " (wins)" * int(theirs.right > ours.right + 0.5)
        rows.append((name, str(len(cases)), *cells[:2], peer + wins, cells[2]))
    return table(("Recordings", "Count", "`waves`", "With no range", "Peer", "Its figures"), rows)


def _speech(folder: Path) -> str:
    rows = []
    for path in sorted(folder.glob("*_*_?_*/demo-instruct.wav")):
        case, unvoiced = board.speech(path)
        ours = [board.by_waves(case, ranged) for ranged in (True, False)]
        cells = (_FIGURES(*board.judged([(*own, case.truth)])) for own in ours)
        rows.append(
            (f"`{path.parent.name[:7]}`", *cells, f"{100 * ours[0][1][unvoiced].mean():.0f}")
        )
    return table(("Voice", "60 to 450 Hz", "With no range", "Unvoiced and trusted, %"), rows)


def _precision(folder: Path) -> str:
    recorded = {name: partial(make, folder / "waves") for name, make in scoreboard.RECORDED.items()}
    cell, rows = "{:.2f} / {:.1f}".format, []
    for name, make in (recorded | scoreboard.MADE).items():
        case = make()
        maps = scoreboard.waves(case)
        estimates = maps.period.values, scoreboard.morlet(case), scoreboard.dense_scales(case)
        scores = (cell(*scoreboard.score(estimate, case.truth)) for estimate in estimates)
        share = board.judged([(estimates[0], maps.flags.values == 0, case.truth)]).trusted
        rows.append((name, *scores, f"{share:.0f}"))
    maps, depth, truth = scoreboard.shore(folder / "waves")
    share = 100 * (maps.flags.values == 0)[np.isfinite(truth)].mean()
    rows.append(
        ("Depth off a beach", cell(*scoreboard.score(depth, truth)), "", "", f"{share:.0f}")
    )
    return table(("Case", "`waves`", "Morlet ridge", "`dense_scales`", "Trusted"), rows)


def _waveless() -> str:
    shares = {
        name: np.mean([limits.trusted(make(seed)) for seed in (21, 22, 23)])
        for name, make in (board.WAVELESS | board.HARDER).items()
    }
    return table(
        ("Scene", "Trusted, %"), [(name, f"{100 * own:.1f}") for name, own in shares.items()]
    )


def _error_bars() -> str:
    periods, (ridges, spacing) = np.geomspace(12, 96, 40_000), scenes.ridges(384, 8, 20)
    ranges = {"wavelengths": (8, 24), "periods": (5, 16)}
    video, rows = scenes.stripes((160, 128, 128), 11.3, 200, 9.1), []
    for name, clean, options, truths in [
        ("Chirp", scenes.oscillation(periods), {"periods": (6, 200)}, {"period": periods}),
        ("Ridges", ridges, {"wavelengths": (6, 48)}, {"wavelength": spacing}),
        ("Video", video, ranges, {"wavelength": 11.3, "period": 9.1}),
        (
            "Video, pooled",
            video,
            ranges | {"pool": "t=32,y=8,x=8"},
            {"wavelength": 11.3, "period": 9.1},
        ),
    ]:
        noises = (dsx.waves(scenes.noise(clean.shape, slope), **options) for slope in (0, 1, 2))
        cells = [" / ".join(f"{100 * limits.trusted(maps):.1f}" for maps in noises)]
        for decibels in (0, 10, 20):
            maps = dsx.waves(scenes.noisy(clean, decibels), **options).compute()
            cells.append(
                " / ".join(f"{100 * limits.coverage(maps, *own):.0f}" for own in truths.items())
            )
        rows.append((name, *cells))
    return table(
        ("Scene", "Noise trusted: white / pink / red", "Covered at 0 dB", "10 dB", "20 dB"), rows
    )


def _resolution() -> str:
    rows = []
    for order in (6, 17, 50):
        edges, gaps = (
            np.max(
                [
                    limits.beside_a_gap(p, n and round(n * p), order_t=order)
                    for p in (9.7, 20.6, 33)
                ],
                0,
            )
            for n in (None, 4)
        )
        cells = [f"{cycles:.1f} ({100 * worst:.1f} %)" for worst, cycles in (edges, gaps)]
        cells += [
            "{:.1f} ({:.1f})".format(*limits.around_a_jump(20, p, order_t=order)) for p in (25, 40)
        ]
        rows.append((str(order), *cells, f"{limits.closest_ratio(order_t=order):.2f}"))
    return table(
        ("Order", "Edge", "Long gap", "Jump of 25 %", "Jump of 100 %", "Closest ratio"), rows
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m workflows.wave_accuracy", description=__doc__)
    parser.add_argument("--recordings", type=Path, help="without it, their tables stay as they are")
    parser.add_argument("--speech", type=Path, help="the folder of Asterisk's sounds; likewise")
    parser.add_argument("--page", type=Path, default=PAGE, help="another copy of the page")
    arguments = parser.parse_args()
    makers = {"waveless": _waveless, "error_bars": _error_bars, "resolution": _resolution}
    if folder := arguments.recordings:
        makers |= {
            "recordings": partial(_recordings, folder),
            "precision": partial(_precision, folder),
        }
    if arguments.speech:
        makers["speech"] = partial(_speech, arguments.speech)
    for name, make in makers.items():
        print("measuring", name, flush=True)
        refill(arguments.page, name, make())


if __name__ == "__main__":
    main()
