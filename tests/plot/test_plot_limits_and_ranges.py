import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import densescale_xr as dsx
from densescale_xr.cli import main
from densescale_xr.cli.arguments import parse
from densescale_xr.plot import saving, summaries
from densescale_xr.plot.selection import during

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def colour_limits(ax):
    return ax.child_axes[0].get_ylim()


@pytest.mark.parametrize("rows, flag", [(4, 0), (30, 0), (120, dsx.Flag.COARSEST_S)])
def test_a_corner_of_another_scale_does_not_stretch_the_colours(stripe_maps, ax, rows, flag):
    maps = stripe_maps.copy(deep=True)
    maps["sigma_s"][:], maps["magnitude"][:], maps["flags"][:] = np.geomspace(1, 2.5, 240), 1, 0
    corner = {"y": slice(rows)}
    maps["sigma_s"][corner], maps["magnitude"][corner], maps["flags"][corner] = 40, 5, flag
    assert colour_limits(dsx.plot.scale_map(maps, ax=ax)) == pytest.approx((1, 2.5), rel=0.03)


def test_limits_go_to_the_first_quantity_or_by_name(film_maps, figure):
    axes = dsx.plot.overview(
        film_maps, quantities=["period", "sigma_s"], limits="0.1:2", figure=figure
    )
    assert colour_limits(axes[0]) == pytest.approx((0.1, 2)) != colour_limits(axes[1])
    figure.clear()
    axes = dsx.plot.overview(film_maps, limits={"magnitude": (1, 9)}, figure=figure)
    assert colour_limits(axes[2]) == pytest.approx((1, 9))
    with pytest.raises(dsx.OptionError, match="figure shows sigma_s, sigma_t, magnitude"):
        dsx.plot.overview(film_maps, limits={"period": (1, 9)}, figure=figure)


def test_a_range_of_time_narrows_the_maps_and_the_input(tone, tone_maps, figure):
    axes = dsx.plot.overview(tone_maps, data=tone, t=(2, 2.5), figure=figure)
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), tone[400:501])
    assert axes[1].get_xlim() == pytest.approx((2, 2.5))


@pytest.mark.parametrize("step", [1, -1])
def test_ranges_of_dates_in_either_order(tone_maps, step):
    days = np.datetime64("2020-01-01") + np.arange(2000).astype("m8[D]")
    maps = tone_maps.assign_coords(t=days[::step])
    for span, expected in [
        (("2020-01-03", "2020-01-05T12:00"), days[2:5]),
        (slice(None, "2020-01-02"), days[:2]),
        ((2025, None), days[days >= np.datetime64("2025")]),
    ]:
        np.testing.assert_array_equal(during(maps, span).t, expected[::step])
    for span in [("2030-01-01", None), ("2020-02-01", "2020-01-01"), ("soon", "later"), (1, 2, 3)]:
        with pytest.raises(dsx.OptionError, match="holds none"):
            during(maps, span)


def test_times_with_a_zone_are_drawn_in_utc(tone, tone_maps, figure):
    times = {"t": pd.date_range("2020-03-01", periods=2000, freq="h", tz="Europe/Oslo")}
    span = ("2020-03-01T05:00+01:00", "2020-03-02")
    maps, data = tone_maps.assign_coords(times), tone.assign_coords(times)
    axes = dsx.plot.overview(maps, data=data, t=span, figure=figure)
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), tone[5:26])
    assert axes[-1].get_xlabel() == "t (UTC)"


def test_a_long_line_takes_little_memory_and_keeps_its_extremes(tone_maps, figure, monkeypatch):
    size, place = 4_000_000, 2_345_677
    monkeypatch.setattr(summaries, "_HELD_POINTS", 2**16)
    spike = da.arange(size, chunks=2**16) == place

    def line(usual, extreme):
        return ("t", da.where(spike, np.float32(extreme), np.float32(usual)))

    maps = xr.Dataset({"sigma_t": line(2, 50), "magnitude": line(1, 1e3)}, attrs=tone_maps.attrs)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        axes = dsx.plot.overview(maps, data=xr.DataArray(line(0, -7)[1], dims="t"), figure=figure)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * size  # less than any one of the three lines
    assert axes[0].collections[0].get_paths()[0].vertices[:, 1].min() == -7
    assert axes[1].get_ylim()[1] < 5 and axes[1].lines[0].get_xdata().tolist() == [place]
    assert axes[2].lines[0].get_ydata().max() == 1e3


@pytest.mark.parametrize("chunk", [None, 777, 40_001])
def test_an_envelope_is_the_same_under_any_chunks(chunk, monkeypatch):
    monkeypatch.setattr(summaries, "_HELD_POINTS", 3001)
    samples = np.random.default_rng(0).normal(size=(3000, 14))
    samples[5], samples[6, 3] = np.nan, np.nan
    signal = xr.DataArray(samples.ravel(), dims="t")
    _, low, high = summaries.envelope(signal.chunk(chunk) if chunk else signal)
    np.testing.assert_array_equal([low, high], [f.reduce(samples, 1) for f in (np.fmin, np.fmax)])


def scale_bar(ax):
    """Its text, and its length along x."""
    ax.figure.draw_without_rendering()
    (bar,) = ax.artists
    ends = bar.size_bar.get_children()[0].get_window_extent().get_points()
    return bar.txt_label.get_text(), np.ptp(ax.transData.inverted().transform(ends)[:, 0])


def test_degrees_keep_north_on_top_and_true_proportions(stripes, figure):
    y = ("y", np.linspace(59.2, 60.8, 160), {"units": "degrees_north"})
    x = ("x", np.linspace(10, 14.8, 240), {"units": "degrees_east"})
    globe = stripes.assign_coords(y=y, x=x)
    ax, _, _ = dsx.plot.overview(dsx.dense_scales(globe), data=globe, figure=figure)
    assert ax.get_ylim() == pytest.approx((59.195, 60.805), abs=1e-3)
    assert ax.get_aspect() == pytest.approx(2, rel=1e-3) and "latitude" in ax.get_ylabel()
    assert scale_bar(ax) == ("50 km", pytest.approx(50 / 55.6, rel=0.01))


def test_a_projection_is_named_and_keeps_whole_eastings(stripe_maps, stripes, figure):
    place = {
        "y": ("y", 4.5e6 + 30.0 * np.arange(160), {"units": "m"}),
        "x": ("x", 4e5 + 30.0 * np.arange(240), {"units": "m"}),
        "crs": ((), 0, {"crs_wkt": 'PROJCRS["WGS 84 / UTM zone 31N",BASEGEOGCRS["WGS 84"]]'}),
    }
    maps = stripe_maps.assign_coords(place).assign_attrs(units_s="m")
    ax, _, _ = dsx.plot.overview(maps, data=stripes.assign_coords(place), figure=figure)
    assert scale_bar(ax) == ("1 km", pytest.approx(1000))
    assert figure.get_suptitle() == "WGS 84 / UTM zone 31N" and not ax.yaxis_inverted()
    assert "4502000" in [text.get_text() for text in ax.get_yticklabels()]


def test_the_command_takes_a_range_a_quantity_and_limits(tone_maps, tmp_path, monkeypatch):

    monkeypatch.chdir(tmp_path)
    dsx.write(tone_maps, "a.zarr")
    drawn, draw = [], saving.draw_overview
    monkeypatch.setattr(saving, "draw_overview", lambda *a, **k: drawn.extend(draw(*a, **k)))
    flags = ["--time", "2:3.5", "--quantity", "period,frequency", "--limits", "100ms:0.4s"]
    assert main(["plot", "a.zarr", "a.png", *flags, "--limits", "frequency=1:9", "--dpi=20"]) == 0
    np.testing.assert_allclose([ax.get_ylim() for ax in drawn[:2]], [(0.1, 0.4), (1, 9)])
    assert drawn[0].get_xlim() == pytest.approx((2, 3.5))


@pytest.mark.parametrize(
    "text, expected",
    [
        ("4.5", 4.5),
        ("-1:2e1", slice(-1, 20)),
        (":5", slice(None, 5)),
        ("2020-01-02T06:30", "2020-01-02T06:30"),
        ("2020-01:2020-03-04", slice("2020-01", "2020-03-04")),
        ("2020-01-02 06:30..", slice("2020-01-02 06:30", None)),
    ],
)
def test_times_on_the_command_line(text, expected):

    assert parse(["plot", "a.zarr", "a.png", f"--time={text}"]).time == expected
