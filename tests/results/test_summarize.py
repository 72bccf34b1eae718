import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray as xr
from made_maps import made
from PIL import Image

import densescale_xr as dsx
from densescale_xr.results import histograms, pieces, summary

YX = ("y", "x")


@pytest.fixture
def film_of_waves():
    random = np.random.default_rng(0)
    period = np.exp(random.normal(0, 1, (2, 3, 10, 12, 14)))
    period[1, random.random(period.shape[1:]) < 0.5] = np.nan
    return made(
        ("rank", "channel", "t", "y", "x"),
        {"channel": ["b", "a", "=c"]},
        flags=512 * (random.random(period.shape[1:]) < 0.3),
        period=period,
        repetition=random.uniform(-1, 1, period.shape),
    )


@pytest.mark.parametrize(("bins", "tolerance"), [(2**18, 1e-6), (64, 0.002)])
def test_rows_agree_with_pandas_under_any_chunks(film_of_waves, monkeypatch, bins, tolerance):
    monkeypatch.setattr(histograms, "MOST_BINS", bins)
    monkeypatch.setattr(pieces, "PIECE_POINTS", 700)
    labels = np.random.default_rng(1).choice([0, 7, 300], (12, 14))
    points = film_of_waves.assign(label=(YX, labels)).to_dataframe().reset_index()
    points["good"] = (points["flags"] == 0) & points.period.notna()
    keys = ["channel", "rank", "label"]
    table = dsx.summarize(film_of_waves, labels)
    assert list(table.columns[:6]) == [*keys, "points", "trusted", "period"]
    assert table.channel.unique().tolist() == ["b", "a", "=c"]
    found = table.set_index(keys).sort_index()
    np.testing.assert_array_equal(found.points, points.groupby(keys).size())
    np.testing.assert_allclose(found.trusted, points.groupby(keys).good.mean())
    for end, share in (("", 0.5), ("_p10", 0.1), ("_p90", 0.9)):
        expected = points[points.good].groupby(keys)[["period", "repetition"]].quantile(share)
        np.testing.assert_allclose(found[f"period{end}"], expected.period, rtol=tolerance)
        np.testing.assert_allclose(found[f"repetition{end}"], expected.repetition, atol=tolerance)
    chunked = film_of_waves.chunk(rank=1, channel=2, t=7, y=(3, 9))
    pd.testing.assert_frame_equal(dsx.summarize(chunked, labels), table, check_exact=True)


def test_masked_maps_give_the_same_table(film_of_waves):
    masked = film_of_waves.where(film_of_waves.flags == 0)
    pd.testing.assert_frame_equal(dsx.summarize(masked), dsx.summarize(film_of_waves))


def test_a_row_without_trust_has_no_values():
    row = dsx.summarize(made(YX, flags=512, wavelength=np.ones((2, 3)), direction=4)).iloc[0]
    assert (row.points, row.trusted) == (6, 0) and row.iloc[2:].isna().all()


def test_scale_maps_count_every_point_that_has_a_scale():
    maps = made(
        ("t",), flags=[0, 1, 64, 16], sigma_t=[1, 2, 6, np.nan], magnitude=[1, 1, 1, np.nan]
    )
    row = dsx.summarize(maps).iloc[0]
    assert (row.trusted, row.sigma_t) == (0.75, 2)


@pytest.mark.parametrize(
    ("name", "values", "travels", "expected"),
    [
        ("direction", [176, 179, 2], False, (179, 176.6, 181.4)),
        ("direction", [356, 2, 8], True, (2, -2.8, 6.8)),
        ("direction", [-12, -10, -8], False, (-10, -11.6, -8.4)),
        ("direction", [0, 0, 0], False, (0, 0, 0)),
        ("phase", [2.9, 3.1, 3.3 - 2 * np.pi], True, (3.1, 2.94, 3.26)),
    ],
)
def test_angles_are_averaged_on_their_circle(name, values, travels, expected):
    maps = made(("x",), wavelength=1, **{name: values}, **{"period": 1} if travels else {})
    row = dsx.summarize(maps).iloc[0]
    np.testing.assert_allclose(row[[name, f"{name}_p10", f"{name}_p90"]], expected, atol=1e-4)


def test_a_pooled_cell_takes_the_label_of_most_of_its_pixels():
    attrs = {"pool_y": 4, "pool_x": 4, "region": "y=0:4:1,x=2:16:1", "input_sizes": "4 18"}
    maps = made(YX, attrs=attrs, wavelength=[[10, 20, 30, 40]])
    labels = np.tile([9, 9, 1, 1, 1, 1, 1, 2, 2, 2, 3, 2, 2, 2, 3, 3, 9, 9], (4, 1))
    table = dsx.summarize(maps, labels)
    assert table[["label", "points", "wavelength"]].values.tolist() == [
        [1, 1, 10],
        [2, 2, 25],
        [3, 1, 40],
    ]
    assert dsx.summarize(maps, [["a", "a", "b", "b"]]).wavelength.tolist() == [15, 35]


def test_labels_have_the_size_of_a_file_that_was_cropped_and_shrunk(tmp_path):
    x = np.arange(400)
    np.save(
        tmp_path / "a.npy", np.tile(np.sin(2 * np.pi * x / np.where(x < 240, 16, 24)), (256, 1))
    )
    image = dsx.read(tmp_path / "a.npy", crop="x=80:", shrink=2)
    maps = dsx.waves(image, wavelengths=(10, 32), pool="y=4,x=4").compute()
    labels = np.tile(x // 80, (256, 1))
    table = dsx.summarize(maps, labels)
    assert table.label.tolist() == [1, 2, 3, 4] and (table.points == 320).all()
    np.testing.assert_allclose(table.wavelength, [16, 16, 24, 24], rtol=0.03)
    pd.testing.assert_frame_equal(dsx.summarize(maps, labels[::2, 80::2]), table)
    with pytest.raises(dsx.InputError, match="select the same part"):
        dsx.summarize(maps.isel(x=slice(5)), labels)


def test_labels_with_coordinates_are_matched_by_them():
    maps = made(YX, {"y": [0.0, 1.0], "x": [5.0, 6.0]}, wavelength=[[1, 1], [2, 2]])
    labels = xr.DataArray([[8, 7, 7]] * 2, {"x": [5.0, 6.0], "y": [1.0, 0.0, -1.0]}, ("x", "y"))
    assert dsx.summarize(maps, labels)[["label", "wavelength"]].values.tolist() == [[7, 1], [8, 2]]


def test_label_files_keep_their_values(tmp_path):
    maps, numbers = made(YX, wavelength=[[1, 2, 3]] * 2), np.array([[0, 1, 2]] * 2, "u1")
    painted = Image.fromarray(numbers).convert("P")
    painted.putpalette([255, 0, 0] * 3)
    painted.save(tmp_path / "palette.png", bits=8)
    Image.fromarray(numbers.astype("u2") * 1000).save(tmp_path / "deep.png")
    colours = np.array([[0, 0, 255, 255], [0, 255, 0, 255], [9, 9, 9, 0]], "u1")
    Image.fromarray(colours[numbers]).save(tmp_path / "colours.png")
    tifffile.imwrite(tmp_path / "wide.tif", numbers.astype("u4") + 2**25)
    for name, expected in {
        "palette.png": [0, 1, 2],
        "deep.png": [0, 1000, 2000],
        "colours.png": ["#0000ff", "#00ff00"],
        "wide.tif": [2**25, 2**25 + 1, 2**25 + 2],
    }.items():
        table = dsx.summarize(maps, tmp_path / name)
        assert table.label.tolist() == expected
        assert table.wavelength.tolist() == [1, 2, 3][: len(expected)]


def test_labels_that_cannot_be_right_are_refused(tmp_path):
    maps = made(YX, attrs={"region": "y=0:2:1,x=0:3:1"}, wavelength=np.ones((2, 3)))
    Image.new("L", (3, 2)).save(tmp_path / "a.jpg")
    for labels, words in [
        (np.ones((4, 6)), "4 points along y"),
        (np.ones((3, 2)), "3 points along y"),
        (np.ones(3), "1 dimensions"),
        (np.full((2, 3), 0.5), "whole numbers"),
        (tmp_path / "a.jpg", "JPEG"),
    ]:
        with pytest.raises(dsx.InputError, match=words):
            dsx.summarize(maps, labels)
    with pytest.raises(dsx.InputError, match="not scale maps"):
        dsx.summarize(maps.wavelength)


def noisy_periods(pieces):
    period = 1 + da.random.default_rng(0).random(pieces * 2**16, "f4", chunks=2**16)
    return xr.Dataset({"period": ("t", period), "flags": ("t", (period * 0).astype("u2"))})


def test_memory_does_not_grow_with_the_maps(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_POINTS", 2**16)
    monkeypatch.setattr(histograms, "MOST_BINS", 2**12)
    with dask.config.set(scheduler="sync", num_workers=1):
        dsx.summarize(noisy_periods(1))
        maps = noisy_periods(32)
        tracemalloc.start()
        row = dsx.summarize(maps).iloc[0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < maps.period.nbytes * 0.75
    np.testing.assert_allclose(row[["period_p10", "period", "period_p90"]], [1.1, 1.5, 1.9], 2e-3)


def test_the_overall_medians_of_large_maps_come_from_a_sample(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_POINTS", 10)
    medians, share = summary.overall(made(("t",), period=np.arange(1000)))
    assert share == 0.08 and medians["period"] == pytest.approx(500, abs=125)


def test_a_phase_has_a_mean_only_where_it_does_not_go_round():
    t = np.arange(143)  # 1.43 cycles leave the longest mean that a turning phase can have
    maps = made(("t",), period=100, phase=np.angle(np.exp(2j * np.pi * t / 100)))
    assert dsx.summarize(maps)[["phase", "phase_p10", "phase_p90"]].isna().all(axis=None)
    at_events = dsx.summarize(maps, t % 100 == 25).set_index("label")
    assert at_events.phase[True] == pytest.approx(np.pi / 2, abs=1e-4)
