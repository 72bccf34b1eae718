"""`dense_scales` with `pool`, against the mean of the labelled Q and against closed forms."""

import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import densescale_xr as dsx
from densescale_xr.cli import main
from densescale_xr.export import export
from densescale_xr.pipeline import analysis
from densescale_xr.pipeline.source import Source, lazy_array
from densescale_xr.scales.pooled import PooledScales

FILM = {"sigma_s": "0.5:8:9", "sigma_t": "0.5:8:5"}
CELLS = {"t": 16, "y": 8, "x": 8}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync", num_workers=1):
        yield


def texture(gap=False, **sizes):
    smooth = [0 if dim == "channel" else 1.5 for dim in sizes]
    values = gaussian_filter(np.random.default_rng(0).normal(size=(*sizes.values(),)), smooth)
    data = xr.DataArray(1000 * values, dims=tuple(sizes))
    if "channel" in sizes:  # so that each has a gain of its own
        data = data * xr.DataArray(1.5 ** np.arange(sizes["channel"]), dims="channel")
    if gap:
        data[tuple(slice(size // 2, size // 2 + 3) for size in data.shape)] = np.nan
    return data


def selected_from_mean(data, pool, **options):
    quadrature = dsx.quasi_quadrature(data, **options).compute()
    cells = quadrature.coarsen(pool, boundary="pad")
    mean = cells.mean(keep_attrs=True)
    return dsx.select_scales(mean.assign(near_missing=mean.near_missing > 0)).compute()


def share_within(maps, expected, tolerance):
    names = [name for name in expected.data_vars if name != "flags"]
    assert expected.magnitude.notnull().any()
    found, wanted = (own[names].to_dataarray().values for own in (maps, expected))
    close = np.isclose(found, wanted, rtol=tolerance, atol=0, equal_nan=True).all(axis=0)
    return (close & (maps.flags.values == expected.flags.values)).mean()


@pytest.mark.parametrize(
    ("data", "pool", "options"),
    [
        (texture(True, t=300, channel=3), {"t": 64, "channel": 2}, {"sigma_t": "0.5:8:5"}),
        (texture(True, channel=3, t=300), {"t": 7}, {"sigma_t": "0.5:8:5", "temporal": "causal"}),
        (texture(True, y=40, x=50), {"y": 7, "x": 16}, {"sigma_s": "0.5:4:5"}),
        (texture(t=3, y=20, x=30), {"t": 2}, {"sigma_s": "0.5:4:5", "over": "space"}),
        (texture(x=99), {"x": 20}, {"sigma_s": "0.5:4:5", "post_smoothing_s": 1}),
        (
            texture(t=20, y=12, x=18),
            CELLS,
            {"sigma_s": "1:4:3", "sigma_t": "1:4:3", "temporal": "gaussian"},
        ),
        (
            texture(t=20, y=12, x=18),
            CELLS,
            {"sigma_s": "1:4:3", "sigma_t": "1:8:4", "post_smoothing_t": 1},
        ),
        (
            texture(t=40, channel=2, y=12, x=18),
            {"t": 37, "channel": 2},
            {"sigma_s": "0.8:3.2:3", "sigma_t": "1:8:4"},
        ),
    ],
)
def test_the_selection_is_made_on_the_mean_of_q(data, pool, options):
    maps = dsx.dense_scales(data, pool=pool, **options).compute()
    assert share_within(maps, selected_from_mean(data, pool, **options), 1e-3) == 1


def at_every_sample(monkeypatch, data, **options):
    with monkeypatch.context() as patched:
        patched.setattr(PooledScales, "lattice_cell", None)
        return dsx.dense_scales(data, **options).compute()


@pytest.mark.parametrize("pool", [CELLS, {"y": 5, "x": 12}, {"t": 40}], ids=str)
def test_the_lattices_give_nearly_the_full_mean(pool, monkeypatch):
    data = texture(t=40, y=36, x=40)
    data += 8 * gaussian_filter(data.values[::-1], (0, 5, 5))
    data = data.assign_coords(t=-np.arange(40.0), y=1.3 * np.arange(36), x=np.arange(40.0))
    region = {"t": slice(None, 36, 1 if "t" in pool else 5), "y": slice(3, None)}
    options = {"pool": pool, "region": region, "sigma_s": "0.5:12:17", "sigma_t": "0.5:8:5"}
    maps = dsx.dense_scales(data, **options).compute()
    assert share_within(maps, at_every_sample(monkeypatch, data, **options), 0.05) > 0.95


@pytest.mark.parametrize("temporal", ["causal", "gaussian"])
@pytest.mark.parametrize(("length", "angle"), [(6, 0), (6, 45), (13.3, 40), (26, 90)])
def test_a_sine_gives_its_wavelength_and_period(length, angle, temporal):
    side, sigma = int(2 * length + 1), length / 6
    t, y, x = np.ogrid[:75, : 2 * side, : 2 * side]
    along = x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))
    middle = slice(side // 2, side // 2 + side)
    maps = dsx.dense_scales(
        np.sin(2 * np.pi * along / length + 1) * np.cos(2 * np.pi * t / 6.5),
        pool={"t": -1, "y": -1, "x": -1},
        region={"t": slice(52, 65), "y": middle, "x": middle},
        sigma_s=np.geomspace(sigma / 1.7, sigma * 1.7, 7),
        sigma_t="0.5:8:5" if temporal == "causal" else "0.7:2:5",
        temporal=temporal,
    ).compute()
    assert dsx.wavelength(maps).item() == pytest.approx(length, rel=0.01)
    assert dsx.period(maps).item() == pytest.approx(6.5, rel=0.01)


def stripes(length, angle, height=1.0, side=64):
    y, x = height * np.arange(side), np.arange(float(side))
    along = x * np.cos(np.radians(angle)) + y[:, None] * np.sin(np.radians(angle))
    return xr.DataArray(np.sin(2 * np.pi * along / length + 1), {"y": y, "x": x})


@pytest.mark.parametrize(
    ("length", "angle", "height"), [(4.5, 45, 1), (7, 30, 1), (7, 135, 1), (10, 0, 2), (10, 70, 2)]
)
@pytest.mark.parametrize("smoothing", [0, 1])
def test_a_fine_sine_gives_its_wavelength_in_any_direction(length, angle, height, smoothing):
    image = stripes(length, angle, height)
    image[30, 40] = 1e20
    maps = dsx.dense_scales(
        image, pool="y=16,x=16", maxima=2, post_smoothing_s=smoothing, chunks={"x": 1}
    )
    found = dsx.wavelength(maps)[0, 2, 1].compute().item()
    assert found == pytest.approx(length, rel=5e-3 if smoothing else 2e-3)


@pytest.mark.parametrize("pool", ["t=32", "t=5,y=16,x=16", "t=-1,y=16,x=16"])
def test_an_oblique_wave_over_a_still_scene_gives_its_wavelength(pool):
    beat = xr.DataArray(np.cos(np.arange(70) * np.pi / 4), dims="t")
    film = beat * stripes(6, 45, side=48) + 3 * stripes(7, 0, side=48)
    maps = dsx.dense_scales(film, pool=pool, sigma_s="0.5:3:9", sigma_t="0.5:8:5").compute()
    assert dsx.wavelength(maps).sel(t=45, y=23, x=23, method="nearest") == pytest.approx(6, 1e-3)


@pytest.mark.parametrize("length", [4, 8, 8.3, 16])
def test_thin_lines_do_not_beat_with_the_lattices(length, monkeypatch):
    """Their harmonics, and the ripple of Q, have the very spacings of the lattices."""
    t, y, x = np.ogrid[:32, :16, :96]
    lines = (x % length < 1) * np.sin(t) + 0 * y
    options = {"pool": CELLS, "sigma_s": "0.25:12:21", "sigma_t": "0.5:8:5"}
    maps = dsx.dense_scales(lines, **options).compute()
    assert share_within(maps, at_every_sample(monkeypatch, lines, **options), 0.05) == 1


def test_gaps_still_scenes_and_units_in_a_film(monkeypatch):
    data = texture(t=48, y=16, x=64)
    data[20:22, 3, 4] = data[:16, :8, 56:] = np.nan
    options = {"pool": CELLS, "sigma_s": "0.5:3:5", "sigma_t": "0.5:8:5"}
    maps = dsx.dense_scales(data, **options).compute()
    assert maps.flags.equals(at_every_sample(monkeypatch, data, **options).flags)
    assert {0, dsx.Flag.MISSING, dsx.Flag.NEAR_MISSING} <= set(maps.flags.values.ravel())
    tiny = dsx.dense_scales(1e-60 * data, **options).compute()
    np.testing.assert_allclose(tiny.sigma_s, maps.sigma_s, rtol=1e-3)
    flicker = data[30].values.round() + np.arange(20)[:, None, None] % 3
    assert (dsx.dense_scales(flicker, **options).flags == dsx.Flag.FLAT).all()


def test_other_chunks_change_next_to_nothing():
    data = texture(t=70, y=24, x=150)
    whole, cut = (
        dsx.dense_scales(data, pool="t=20,y=8,x=7", chunks=chunks, **FILM).compute()
        for chunks in (None, {"t": 3, "x": 9})
    )
    assert share_within(cut, whole, 1e-3) == 1


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (
            texture(True, t=450, y=9, x=16),
            {"sigma_s": "0.8:3:4", "sigma_t": "1:8:4", "pool": "t=-1,x=8"},
        ),
        (texture(True, t=700), {"sigma_t": "0.5:8:5", "pool": "t=600"}),
    ],
)
def test_a_long_cell_is_summed_in_parts_and_resumes(data, options, tmp_path, monkeypatch):
    expected = dsx.dense_scales(data, **options).compute()
    monkeypatch.setattr(analysis, "_VIDEO_PART", 1)
    monkeypatch.setattr(analysis, "_SIGNAL_PART", 1)
    assert dsx.plan(data, **options).parts > 1

    def interrupt(progress):
        if 0.45 < progress.fraction < 1:
            raise KeyboardInterrupt

    maps, seen = dsx.dense_scales(data, **options), []
    with pytest.raises(KeyboardInterrupt):
        dsx.write(maps, tmp_path, progress=interrupt, progress_every=0)
    dsx.write(maps, tmp_path, mode="resume", progress=seen.append)
    assert seen[0].fraction > 0.1
    assert share_within(dsx.open_maps(tmp_path).compute(), expected, 5e-3) == 1


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((32, 200, 300), {"pool": "t=32,y=8,x=8"}),
        ((8, 60, 80), {"pool": "t=2"}),
        ((300, 400), {"pool": "y=2,x=2"}),
        ((200_000,), {"pool": "t=50"}),
    ],
)
def test_the_plan_bounds_the_memory_of_a_task(shape, options):
    data = np.random.default_rng(0).random(shape, np.float32)
    maps, plan = (call(data, **options) for call in (dsx.dense_scales, dsx.plan))
    dsx.dense_scales(data[(slice(9),) * data.ndim], **options).compute()  # loads the kernels
    tracemalloc.start()
    maps.flags[(0,) * data.ndim].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.task_memory / 4 < peak < plan.task_memory


@pytest.mark.parametrize("pool", ["t=32,y=8,x=8", "t=-1,y=8,x=8"])
def test_tasks_do_not_grow_with_the_film(pool):
    def planned(frames):
        about = {"shape": (frames, 1080, 1920), "dtype": np.dtype("u1"), "identity": "film"}
        source = type("Unread", (Source,), about | {"read": None})()
        film = xr.DataArray(lazy_array(source), dims=("t", "y", "x"))
        return dsx.plan(film, pool=pool, workers=1, memory="8GB").task_memory

    assert planned(500_000) < 1.1 * planned(5000)


def test_the_command_stores_maps_that_are_drawn_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("film.npy", texture(t=32, y=16, x=24).values)
    levels = ["--sigma-s", "0.5:8:9", "--sigma-t", "0.5:8:5"]
    assert not main(["run", "film.npy", "maps.zarr", "--pool", "t=16,y=8,x=8", *levels])
    maps = dsx.open_maps("maps.zarr")
    assert list(maps.x.values) == [3.5, 11.5, 19.5] and maps.attrs["pool_t"] == 16
    dsx.plot.save(maps, "maps.png", data="film.npy")
    export(maps, "maps.nc")
    np.testing.assert_array_equal(xr.load_dataset("maps.nc").sigma_s, maps.sigma_s)


def test_what_cannot_pool_says_so():
    for call in (dsx.Stream, lambda **given: dsx.quasi_quadrature(np.ones(99), **given)):
        with pytest.raises(dsx.OptionError, match="pool"):
            call(pool="t=8")


def test_the_scale_of_a_sand_follows_its_grain_size(shared_data):
    grains = np.array([355, 500, 710, 1000, 1400])
    images = (shared_data / "trust" / f"sand_{grain}.png" for grain in grains)
    scales = [dsx.dense_scales(path, gamma_s=0, pool="y=-1,x=-1").sigma_s.values for path in images]
    factors = np.ravel(scales) / grains
    assert factors == pytest.approx(np.exp(np.log(factors).mean()), rel=0.1)


def test_the_lattices_give_nearly_the_full_mean_of_real_footage(shared_data, monkeypatch):
    film = dsx.read(shared_data / "stream-of-water.mp4")[:32, 100:196, 100:228].compute()
    maps = dsx.dense_scales(film, pool="t=32,y=8,x=8").compute()
    assert share_within(maps, at_every_sample(monkeypatch, film, pool="t=32,y=8,x=8"), 0.05) > 0.95


@pytest.mark.parametrize("length", [8, 16])
def test_a_sine_has_no_second_maximum(length):
    t, y, x = np.ogrid[:96, :8, :48]
    wave = np.cos(2 * np.pi * (x + 0.5) / length) * np.sin(t / 2) + 0 * y
    maps = dsx.dense_scales(wave, pool="t=32,y=8,x=8", maxima=2, region={"t": slice(64, None)})
    assert maps.sigma_s.notnull().sum(["t", "y", "x"]).values.tolist() == [6, 0]
