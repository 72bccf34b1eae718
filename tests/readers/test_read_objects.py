"""pandas, pint, and arrays whose axes are not the usual ones."""

import numpy as np
import pandas as pd
import pint_xarray
import pytest
import xarray as xr
from pytest import approx
from readers.sines import DAY, period_of, sine, stripes, wavelength_of, waves

import densescale_xr as dsx

HOURS = pd.date_range("2024-01-01", periods=600, freq="h")


@pytest.mark.parametrize(
    ("index", "right", "units"),
    [
        (HOURS, DAY, "s"),
        (HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo"), DAY, "s"),
        (HOURS.to_period(), DAY, "s"),
        (HOURS - HOURS[0], DAY, "s"),
        (pd.date_range("2024", periods=600).date, 24 * DAY, "s"),
        (0.5 * np.arange(600), 12, "1"),
        (None, 24, "sample"),
    ],
)
def test_a_series_is_a_signal_over_its_index(index, right, units):
    assert period_of(pd.Series(sine(600, 24), index)) == (approx(right, 0.005), units)


def test_a_data_frame_has_a_channel_for_each_column_of_numbers(refusal):
    counts = pd.array([1, None, 3, 4], "Int64")
    table = pd.DataFrame({"when": HOURS[:4], "tide": 0.5, "site": "A", "count": counts})
    for given in table, table.set_index("when"):
        data = dsx.read(given)
        assert (data.dims, data.channel.values.tolist()) == (("t", "channel"), ["tide", "count"])
        np.testing.assert_array_equal(data.t, HOURS[:4])
        np.testing.assert_array_equal(dsx.read(given, variable="count"), [1, np.nan, 3, 4])
    along = dsx.read(pd.DataFrame({"h": [1, 2], "mm": [0, 0.5]}), dims="mm=x")
    assert (along.dims, along.x.values.tolist()) == (("x",), [0, 0.5])
    assert dsx.read(pd.DataFrame(stripes()), dims="y,x").shape == (48, 128)
    assert dsx.read(table.drop(index=2), resample=True).sizes["t"] == 4
    assert "to_datetime" in refusal(pd.Series([1, 2], ["a", "b"]))
    assert "no column of numbers" in refusal(table[["site"]])


@pytest.mark.parametrize("chunks", [None, 50])
def test_pints_units(chunks):
    units = pint_xarray.unit_registry
    axes = {d: (d, 0.5 * np.arange(n), {"units": "um"}) for d, n in {"y": 48, "x": 128}.items()}
    plain = xr.DataArray(stripes(), axes, ("y", "x"), attrs={"units": "volt"})
    given = (plain.chunk(chunks) if chunks else plain).pint.quantify()
    assert dsx.read(given).units == "V"
    assert wavelength_of(given) == (approx(8, 0.005), "µm")
    bare = dsx.read(units("mV") * waves(3), rate=2 * units.kHz, pixel_size=3 * units.mm)
    assert (bare.units, float(bare.t[1]), float(bare.x[1]), bare.x.units) == ("mV", 5e-4, 3, "mm")


def test_a_colour_array_is_announced_once():
    colours = np.zeros((100, 120, 3), "u1")
    with pytest.warns(dsx.DensescaleWarning, match="dims='y,x,channel'") as caught:
        data = dsx.read(dsx.read(colours))
        dsx.read(colours, dims="t,y,x")
    assert (len(caught), data.dims) == (1, ("t", "y", "x"))


def test_a_profile_is_analysed_as_stripes_are(rng):
    x = "x", 0.5 * np.arange(400), {"units": "mm"}
    assert wavelength_of(xr.DataArray(sine(400, 16), {"x": x}, "x")) == (approx(8, 0.005), "mm")
    row = rng.normal(size=90)
    image = dsx.dense_scales(np.tile(row, (4, 1)))
    np.testing.assert_allclose(dsx.dense_scales(row, dims="x").sigma_s, image.sigma_s[2], 1e-5)


def test_a_kymograph():
    data = dsx.read(waves(160, 1, 128)[:, 0], dims="t,x", rate=25)
    assert wavelength_of(data, over="space-time") == (approx(16, 0.02), "pixel")
    assert period_of(data, over="space-time") == (approx(0.4, 0.02), "s")
    assert dsx.dense_scales(data).over == "time"


def test_axes_that_are_renamed_still_go_by_their_own_names(rng, tmp_path):
    axes = {
        "north": ("north", np.arange(6), {"axis": "Y"}),
        "east": ("east", np.arange(8), {"axis": "X"}),
    }
    dates = pd.date_range("2024-01-01", periods=20)
    data = xr.DataArray(rng.random((20, 6, 8)), {"date": dates, **axes}, ("date", "north", "east"))
    maps = dsx.dense_scales(data, over="time", region={"north": slice(1, 3)}, chunks={"east": 4})
    assert (maps.chunksizes["x"], maps.north.values.tolist()) == ((4, 4), [1, 2])
    dsx.write(maps, tmp_path / "maps.zarr")
    assert dsx.open_maps(tmp_path / "maps.zarr").sel(date=dates[3], east=2).sizes == {"y": 2}


def test_uneven_dates_only_label_pictures(rng):
    dates = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-06"])
    scenes = xr.DataArray(rng.random((4, 6, 8)), {"date": dates}, ("date", "y", "x"))
    maps = dsx.dense_scales(dsx.read(scenes))
    assert (maps.attrs["over"], maps.sigma_s.dims) == ("space", ("date", "y", "x"))
    assert dsx.read(scenes, resample=True).sizes["t"] == 6
