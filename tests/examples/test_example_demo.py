import numpy as np
import pytest
from PIL import Image

import densescale_xr as dsx
from densescale_xr import demo
from densescale_xr.cli import main
from densescale_xr.demo import scene


def test_the_demo_measures_its_waves_and_runs_again(tmp_path, capsys, monkeypatch):
    folder = tmp_path / "new" / "demo"
    assert main(["demo", str(folder)]) == 0
    tables, pond = capsys.readouterr().out.split("\n\n"), scene.Pond()
    for table, stem, cell in zip(tables, ("demo-waves", "demo-noisy"), (1, 2), strict=True):
        rows = {line[:12].strip(): line[12:].split() for line in table.splitlines()}
        maps = dsx.open_maps(folder / f"{stem}.zarr").isel(t=-1).compute()
        flags = maps.flags.values.astype(int)
        for name, area in pond.areas.items():
            for column, cycle in ((0, dsx.wavelength), (3, dsx.period)):
                true, measured = map(float, rows[name][column : column + 2])
                assert measured == pytest.approx(true, rel=0.02)
                errors = cycle(maps).values / getattr(pond, cycle.__name__)[::cell, ::cell] - 1
                # The nearest swell is longer than its area's distance from the border.
                counted = area[::cell, ::cell] & (flags & dsx.Flag.NEAR_EDGE == 0)
                assert counted.sum() > 500 and (cell == 1 or np.mean(flags[counted] == 0) > 0.95)
                assert np.percentile(abs(errors[counted]), 90) < 0.05
        assert Image.open(folder / f"{stem}.png").width > 900

    monkeypatch.setattr(scene, "FRAMES", 8)
    monkeypatch.setattr(demo, "_noisy_pond", lambda *_: [])  # it is stored in the same way
    assert main(["demo", str(folder)]) == 0
    assert dsx.open_maps(folder / "demo-waves.zarr").sizes["t"] == 8
    assert len(list(folder.iterdir())) == 6


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["demo", str(tmp_path / "taken")]) == 1
    assert "cannot make the folder" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"
