"""`densescale demo`: the whole pipeline, on videos whose waves are known."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

import densescale_xr as dsx
from densescale_xr.demo import scene
from densescale_xr.errors import OptionError
from densescale_xr.export import whole_file
from densescale_xr.plot.mp4 import write_mp4

NAME, NOISY_NAME = "demo-waves", "demo-noisy"
_CELL = 2  # pixels a side


def _comparison(pond: scene.Pond, maps: xr.Dataset, cell: int = 1) -> list[str]:
    """Medians over the points without a flag."""
    pairs = ((pond.wavelength, dsx.wavelength(maps).values), (pond.period, dsx.period(maps).values))
    lines = [
        f"{'':12}{'wavelength (pixels)':>28}{'period (s)':>28}",
        f"{'':12}" + f"{'true':>10}{'measured':>10}{'error':>8}" * 2,
    ]
    for name, area in pond.areas.items():
        line = f"{name:12}"
        for (truth, estimates), digits in zip(pairs, (1, 3), strict=True):
            counted = area[::cell, ::cell] & (maps["flags"].values == 0)
            pooled = truth.reshape(-1, cell, scene.WIDTH // cell, cell).mean(axis=(1, 3))
            true = np.median(np.broadcast_to(pooled, counted.shape)[counted])
            measured = np.median(estimates[counted])
            line += f"{true:10.{digits}f}{measured:10.{digits}f}{measured / true - 1:+8.1%}"
        lines.append(line)
    return lines


def _filmed(frames: Iterable[scene.Frame], film: Path) -> xr.DataArray:
    with whole_file(film) as partial:
        write_mp4(partial, frames, scene.RATE, quality=10)
    return dsx.read(film)


def _stored(maps: xr.Dataset, store: Path) -> xr.Dataset:
    dsx.write(maps, store, mode="overwrite")
    return dsx.open_maps(store)


def _clean_pond(pond: scene.Pond, stem: Path) -> list[str]:
    video = _filmed(pond.frames(), stem.with_suffix(".mp4"))
    maps = _stored(dsx.dense_scales(video), stem.with_suffix(".zarr"))
    last, names = float(maps["t"][-1]), ("wavelength", "period")
    dsx.plot.save(maps, stem.with_suffix(".png"), data=video, t=last, quantities=names, dpi=75)
    settled = maps.isel(t=slice(-round(scene.RATE), None)).compute()
    return ["Pure sines, by dense_scales (densescale run):", *_comparison(pond, settled)]


def _noisy_pond(pond: scene.Pond, stem: Path) -> list[str]:
    video = _filmed(pond.noisy_frames(), stem.with_suffix(".mp4"))
    cells = {"t": -1, "y": _CELL, "x": _CELL}
    lazy = dsx.waves(
        video, wavelengths=(7, 48), periods=(0.3, 1.4), post_smoothing_s=0.5, pool=cells
    )
    maps = _stored(lazy, stem.with_suffix(".zarr")).compute()
    dsx.plot.save(maps, stem.with_suffix(".png"), data=video, dpi=90)
    heading = "With harmonics, uneven light and noise, by waves (densescale waves):"
    return [heading, *_comparison(pond, maps, _CELL)]


def run_demo(folder: Path) -> str:
    """Render two videos into `folder`, analyse them, draw the maps, and return a report."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OptionError(
            f"cannot make the folder {folder} ({error.strerror}); choose another"
        ) from None
    pond, lines = scene.Pond(), []
    for analyse, name in ((_clean_pond, NAME), (_noisy_pond, NOISY_NAME)):
        lines += analyse(pond, folder / name)
        lines += [
            f"{'picture':12}{folder / name}.png, beside its video (.mp4) and maps (.zarr)",
            "",
        ]
    return "\n".join(lines[:-1])
