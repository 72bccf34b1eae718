"""A figure shows what went wrong, and can be read."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image
from plot.collisions import collisions

import densescale_xr as dsx
from densescale_xr.cli import main
from densescale_xr.cli.arguments import READING_FLAGS
from densescale_xr.readers import repeating

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def hum():
    noise = np.random.default_rng(0).normal(0, 0.3, 2000)
    return dsx.read(np.sin(2 * np.pi * np.arange(2000) / 8) + noise, rate=400)


@pytest.fixture(scope="module")
def ridges():
    y, x = np.ogrid[:96, :48]
    return dsx.read(np.sin(2 * np.pi * (x + y) / 9), pixel_size="0.00005 m")


@pytest.fixture(scope="module")
def ridge_maps(ridges):
    return dsx.waves(ridges).compute()


@pytest.mark.parametrize("span", [(49, 51), (10, 100)])
def test_a_signals_axis_is_the_range_searched(hum, ax, span):
    dsx.plot.scale_trace(dsx.waves(hum, frequencies=span), "frequency", data=hum, ax=ax)
    low, high = ax.get_ylim()
    assert low < span[0] and span[1] < high and high / low < (span[1] / span[0]) ** 1.1


def test_a_cropped_input_is_drawn_without_its_wrong_q(hum, ax):
    maps = dsx.waves(hum, frequencies=(10, 100)).isel(t=slice(500, 900))
    with pytest.warns(dsx.DensescaleWarning, match="Q is left out"):
        dsx.plot.scale_trace(maps, data=hum[500:900], ax=ax)
    assert ax.lines and not ax.child_axes[1:]


def test_masked_maps_draw_as_the_whole_ones_do(hum, ridges, ridge_maps):
    masked = ridge_maps.where(ridge_maps.flags == 0)
    whole, part = (
        dsx.plot.overview(maps, data=ridges, figure=Figure())[1] for maps in (ridge_maps, masked)
    )
    np.testing.assert_array_equal(whole.images[1].get_array(), part.images[1].get_array())
    assert f"{100 * masked.flags.isnull().mean():.0f} % masked" in part.figure.get_suptitle()
    maps = dsx.waves(hum, maxima=2).compute()
    _, ax = dsx.plot.overview(maps.where(maps.period < 0.05), data=hum, figure=Figure())
    assert np.nanmedian(ax.lines[1].get_ydata()) == pytest.approx(0.02, rel=0.02)


def test_direction_says_where_its_angles_point(ridge_maps):
    def label(maps):
        ax = dsx.plot.scale_map(maps, "direction", ax=Figure().add_subplot())
        return ax.child_axes[0].get_ylabel()

    assert "across the crests" in label(ridge_maps) and "90° is +y (down)" in label(ridge_maps)
    assert "90° is +y (up)" in label(ridge_maps.assign_coords(y=ridge_maps.y[::-1].variable))


@pytest.mark.parametrize("size", [(3.2, 3), (7, 2.6)])
def test_no_texts_collide_in_a_small_figure(hum, ridge_maps, size):
    maps = dsx.waves(hum, frequencies=(49.9, 50.1), maxima=2).compute()
    for draw, shown in ((dsx.plot.scale_trace, maps), (dsx.plot.scale_map, ridge_maps)):
        figure = Figure(figsize=size, layout="constrained")
        draw(shown, ax=figure.add_subplot())
        assert [pair for pair in collisions(figure) if "off the page" not in pair] == []


def test_the_repetition_is_drawn_beside_q(hum, ax, monkeypatch):
    point = dsx.waves(hum, frequencies=(10, 100)).isel(t=1000).compute().assign(repetition=0.75)
    found = dsx.wave_spectrum(point, hum).compute().drop_vars("repetition", errors="ignore")
    curve = ("period", np.linspace(-0.5, 1, found.sizes["period"]))
    for spectrum, expected in ((found, [0.75]), (found.assign(repetition=curve), curve[1])):
        monkeypatch.setattr(dsx, "wave_spectrum", lambda *_, spectrum=spectrum: spectrum)
        dsx.plot.spectrum(point, hum, ax=ax)
        np.testing.assert_allclose(ax.figure.axes[-1].lines[0].get_ydata(), expected)
        assert "repetition (0.75" in ax.get_legend().texts[-1].get_text()


def test_plot_reads_the_input_as_the_run_did(tmp_path, monkeypatch):
    stack = np.random.default_rng(0).random((40, 2, 48))
    stack[8, 0, 20] = -999
    np.save(tmp_path / "in.npy", stack)
    Image.fromarray(np.tri(40, 48, 20, dtype=bool)).save(tmp_path / "mask.png")
    options = {"dims": "y,channel,x", "missing": "-999", "pixel_size": "0.3um", "shrink": 2}
    options |= {"crop": "y=4:,x=:44", "mask": tmp_path / "mask.png"}
    expected = dsx.read(tmp_path / "in.npy", **options)
    dsx.write(dsx.dense_scales(expected), tmp_path / "a.zarr")
    assert tmp_path.name not in (tmp_path / "a.zarr/zarr.json").read_text()
    read = []
    monkeypatch.setattr(dsx.plot, "save", lambda *_, data, **__: read.append(data))
    command = ["plot", str(tmp_path / "a.zarr"), "a.png", "--input", str(tmp_path / "in.npy")]
    assert main(command) == main([*command, "--missing", "7"]) == 0
    xr.testing.assert_identical(read[0], expected)
    assert read[1].min() < -200


def test_a_file_given_in_python_is_read_as_the_run_read_it(tmp_path):
    assert set(repeating._OPTIONS) == set(READING_FLAGS)
    rows = "".join(f"{np.sin(n):.3f},{n % 7}\n" for n in range(200))
    (file := tmp_path / "a.csv").write_text(f"logger 7\na,b\n{rows}")
    data = dsx.read(file, variable="b", step="15min", skip=1)
    ax, _ = dsx.plot.overview(dsx.waves(data), data=file, figure=Figure())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[900 * np.arange(200), data])


def test_slices_are_said_to_be_analysed_alone_and_are_no_channels(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.sin(np.arange(48)) + np.zeros((7, 48, 48)))
    assert main(["waves", "in.npy", "a.zarr", "--dims", "z,y,x"]) == 0
    said = "".join(capsys.readouterr())
    assert said.count("reads too long") == 1 and "7 of 7" in said and "channel" not in said
    (ax,) = dsx.plot.overview(dsx.open_maps("a.zarr").isel(z=[0]), figure=Figure())
    assert "reads too long" in ax.figure.get_suptitle()
