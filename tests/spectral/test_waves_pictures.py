import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage import data as photographs

import densescale_xr as dsx
from densescale_xr import Flag
from workflows.wave_accuracy import limits, scoreboard
from workflows.wave_accuracy.scenes import noise, noisy, ridges, stripes

FILM = 96, 72, 80
RANGES = {"wavelengths": (8, 20), "periods": (5, 14)}
MIDDLE = {"t": slice(44, 52), "y": slice(32, 40), "x": slice(36, 44)}


def worst(maps, name, truth):
    return float(abs(maps[name] / truth - 1).where(maps.flags == 0).max())


def turned(direction, degrees, full=360):
    return float(abs((direction - degrees + full / 2) % full - full / 2).max(skipna=False))


@pytest.mark.parametrize(
    ("wavelength", "degrees"), [(4, 0), (4.3, 45), (6.1, 90), (9.7, 163), (17, 120)]
)
def test_clean_stripes_are_exact_in_any_direction(wavelength, degrees):
    image = 1000 + 3 * stripes((160, 160), wavelength, degrees)
    maps = dsx.waves(image, region={"y": slice(70, 90), "x": slice(70, 90)}).compute()
    assert (maps.flags == 0).all() and turned(maps.direction, degrees, 180) < 1
    assert worst(maps, "wavelength", wavelength) < 1e-3 and worst(maps, "amplitude", 3) < 0.02


def test_lengths_and_directions_follow_the_coordinates():
    y, x = -np.arange(120) * 0.5, np.arange(240) * 0.25
    values = np.sin(2 * np.pi * (0.6 * x + 0.8 * y[:, None]) / 3)
    image = xr.DataArray(values, {"y": ("y", y, {"units": "mm"}), "x": ("x", x, {"units": "mm"})})
    maps = (
        dsx.waves(image.T, wavelengths="2000um:6000um")
        .compute()
        .isel(y=slice(40, 80), x=slice(80, 160))
    )
    assert maps.wavelength.dims == ("x", "y") and maps.wavelength.units == "mm"
    assert worst(maps, "wavelength", 3) < 1e-3 and turned(maps.direction, 53.13, 180) < 0.1


def test_crossed_stripes_have_no_direction():
    image = stripes((96, 96), 8, 20) + stripes((96, 96), 8, 110)
    point = dsx.waves(image, wavelengths=(5, 16)).compute().isel(y=48, x=48)
    assert (
        point.flags == 0 and point.wavelength == pytest.approx(8, 1e-3) and point.direction.isnull()
    )


def test_ridges_are_found_on_a_noisy_photograph():
    waves, spacing = ridges(384, 7, 20)
    image = photographs.camera()[64:448, 64:448] + 35 * noisy(waves, 0)
    found = dsx.waves(image, wavelengths=(5, 30)).wavelength.values
    assert scoreboard.score(found, spacing)[1] > 90


@pytest.mark.parametrize("slope", [0, 1, 2, 4])
def test_noise_is_not_trusted_in_an_image(slope):
    assert limits.trusted(dsx.waves(noise((256, 256), slope), wavelengths=(5, 40))) <= 0.02


@pytest.mark.parametrize("sigma", [2, 4])
@pytest.mark.parametrize("white", [0, 0.01])
def test_blurred_noise_is_not_trusted(sigma, white):
    image = ndimage.gaussian_filter(noise((200, 200)), sigma) + white * noise((200, 200), seed=2)
    assert limits.trusted(dsx.waves(image)) <= 0.02


def test_noise_beside_a_black_border_is_not_trusted():
    assert limits.trusted(dsx.waves(noise((200, 200)) * (np.arange(200) > 130))) <= 0.02


def test_what_oblique_stripes_spill_at_an_edge_is_not_trusted():
    image = stripes((200, 200), 6, 10)
    assert limits.trusted(dsx.waves(image, wavelengths=(12, 48))) == 0
    maps = dsx.waves(image, maxima=2).compute()
    assert limits.trusted(maps) > 0.7 and maps.wavelength[1].where(maps.flags == 0).isnull().all()


@pytest.mark.parametrize("decibels", [0, 20])
def test_two_standard_errors_cover_the_spacing_of_ridges(decibels):
    waves, spacing = ridges(320, 8, 18)
    maps = dsx.waves(noisy(waves, decibels), wavelengths=(6, 30)).compute()
    assert limits.trusted(maps) > 0.7 and 0.9 < limits.coverage(maps, "wavelength", spacing) < 0.99


@pytest.mark.parametrize("degrees", [0, 35, 85])
def test_around_a_mask_what_is_trusted_is_right(degrees):
    image, (y, x) = 50 + stripes((140, 140), 8.4, degrees), np.ogrid[:140, :140]
    distance = np.hypot(y - 60, x - 75) - 20
    maps = dsx.waves(np.where(distance < 0, np.nan, image), wavelengths=(5, 20)).compute()
    assert worst(maps, "wavelength", 8.4) < 0.02
    assert np.array_equal(maps.flags == Flag.MISSING, distance < 0)
    assert (maps.flags.values[18:-18, 18:-18][distance[18:-18, 18:-18] > 18] == 0).all()


@pytest.mark.parametrize(("wavelength", "degrees", "period"), [(8, 90, 5), (9.3, 200, 9.1)])
@pytest.mark.parametrize("pool", [None, {"t": -1, "y": 4, "x": 4}])
def test_a_clean_travelling_wave_is_exact(wavelength, degrees, period, pool):
    film = 100 + 2 * stripes(FILM, wavelength, degrees, period)
    region = MIDDLE | ({"t": slice(None)} if pool else {})
    maps = dsx.waves(film, region=region, pool=pool, **RANGES).compute()
    assert (maps.flags == 0).all() and turned(maps.direction, degrees) < 1
    truths = {"wavelength": wavelength, "period": period, "speed": wavelength / period}
    assert max(worst(maps, *truth) for truth in truths.items()) < 1e-3
    assert worst(maps, "amplitude", 2) < 0.02


def test_a_strong_wave_that_leaks_into_the_background_keeps_honest_error_bars():
    film = noisy(stripes((160, 96, 96), 9, 200, 12.5), 20)
    maps = dsx.waves(film, wavelengths=(8, 24), periods=(5, 16)).compute()
    assert limits.coverage(maps, "period", 12.5) > 0.9
    assert limits.coverage(maps, "wavelength", 9) > 0.9


@pytest.mark.parametrize("pool", [None, "t=-1", "t=32,y=8,x=8"])
@pytest.mark.parametrize(
    ("wavelength", "period", "decibels"), [(8.3, 12.5, 20), (10.4, 8.2, 10), (13, 6, 0)]
)
def test_two_standard_errors_cover_a_travelling_wave(wavelength, period, decibels, pool):
    film = noisy(stripes((256, 112, 112), wavelength, 200, period), decibels)
    maps = dsx.waves(film, wavelengths=(8, 16), periods=(5, 16), pool=pool).compute()
    assert 0.9 < limits.coverage(maps, "period", period) < 0.99
    assert 0.9 < limits.coverage(maps, "wavelength", wavelength) < 0.99


@pytest.mark.parametrize("slope", [0, 2])
def test_a_strong_wave_does_not_hide_the_noise_under_it(slope):
    grain = noise((96, 128, 128), slope)
    alone, under = (
        dsx.waves(film, wavelengths=(8, 24), periods=(5, 16)).background.values[1, 3:6, 2:5]
        for film in (grain, grain + 30 * stripes(grain.shape, 12.7, 270, 7.6))
    )
    assert abs(np.log(under / alone)).max() < 0.35


def test_travel_is_told_by_the_coordinates_not_by_the_order_of_frames():
    film = dsx.read(stripes(FILM, 9, 30, 7), rate=1).assign_coords(y=range(72), x=range(80))
    flipped = film.isel(t=slice(None, None, -1), y=slice(None, None, -1)).transpose("x", "t", "y")
    assert turned(dsx.waves(flipped, region=MIDDLE, **RANGES).direction, 30) < 1


def test_a_standing_wave_has_no_direction_of_travel():
    film = stripes(FILM, 9.3, 200, 8) + stripes(FILM, 9.3, 20, 8)
    maps = dsx.waves(film, region=MIDDLE, **RANGES).compute()
    assert (maps.flags == 0).all() and maps.direction.isnull().all()
    assert worst(maps, "wavelength", 9.3) < 1e-3 and worst(maps, "period", 8) < 1e-3


def test_crossing_trains_come_apart():
    film = stripes(FILM, 8.5, 10, 6) + 0.7 * stripes(FILM, 13, 100, 11)
    maps = dsx.waves(film, region=MIDDLE, maxima=2, **RANGES).compute().isel(t=4, y=4, x=4)
    maps = maps.sortby("period")
    assert maps.wavelength.values == pytest.approx([8.5, 13], rel=0.01)
    assert maps.period.values == pytest.approx([6, 11], rel=0.01)
    assert maps.direction.values == pytest.approx([10, 100], abs=1)


@pytest.mark.parametrize("pool", [None, {"t": -1}])
def test_a_mask_and_dropped_frames_spoil_only_their_surroundings(pool):
    film = 30 * noise(FILM[1:]) + stripes(FILM, 8.6, 200, 6.2)
    film[:, :, 60:], film[60:64] = np.nan, np.nan
    maps = dsx.waves(film.astype("float32"), pool=pool, **RANGES).compute()
    assert worst(maps, "wavelength", 8.6) < 0.02 and worst(maps, "period", 6.2) < 0.02
    assert (maps.flags[..., 60:] == Flag.MISSING).all()
    assert (maps.flags[0 if pool else 30, 20:-20, 20:40] == 0).all()


@pytest.mark.parametrize("slope", [0, 2])
@pytest.mark.parametrize("pool", [None, {"t": 32, "y": 8, "x": 8}])
def test_noise_is_not_trusted_in_a_video(slope, pool):
    assert limits.trusted(dsx.waves(noise(FILM, slope), pool=pool, **RANGES)) <= 0.02


def test_each_pixel_has_its_rhythm_and_each_frame_its_pattern():
    periods = np.where(np.arange(6) < 3, 7.0, 15.0) + np.zeros((5, 1))
    film = np.sin(2 * np.pi * np.arange(300)[:, None, None] / periods)
    rhythms = dsx.waves(film, over="time", periods=(4, 30), pool={"t": -1})
    assert rhythms.period.values[0] == pytest.approx(periods, rel=1e-3)
    frames = np.stack([stripes((64, 64), length, 30) for length in (5, 6, 7, 8)])
    patterns = dsx.waves(frames, over="space", region={"t": slice(1, None, 2)})
    assert patterns.wavelength.values[:, 32, 32] == pytest.approx([6, 8], rel=1e-3)


def test_frames_that_share_their_noise_gain_no_significance_from_pooling():
    options = {"over": "space", "wavelengths": (5, 16), "pool": {"t": -1}}
    still = np.broadcast_to(noise((96, 96)), (70, 96, 96))
    assert limits.trusted(dsx.waves(still, **options)) <= 0.02
    faint = noisy(np.broadcast_to(stripes((96, 96), 7, 30), still.shape), -12)
    inside = {"y": slice(16, -16), "x": slice(16, -16)}
    assert limits.trusted(dsx.waves(faint, region=inside, **options)) > 0.9
    assert limits.trusted(dsx.waves(faint[0], region=inside, wavelengths=(5, 16))) < 0.3


def test_a_profile_and_a_kymograph():
    t, x = np.ogrid[:120, :150]
    values = np.sin(2 * np.pi * (x / 12 + t / 8))
    profile = dsx.waves(xr.DataArray(values[0], dims="x"), wavelengths=(6, 24))
    assert profile.wavelength.values[75] == pytest.approx(12, rel=1e-3)
    maps = dsx.waves(xr.DataArray(values, dims=("t", "x")), over="space-time", **RANGES).compute()
    assert (
        maps.speed[60, 75] == pytest.approx(1.5, rel=1e-3)
        and turned(maps.direction[60, 75], 180) < 1
    )


def test_a_wave_is_found_in_real_footage(shared_data):
    footage = dsx.read(shared_data / "stream-of-water.mp4")[:, 100:260, 150:350].values
    film = footage + 20 / 255 * stripes(footage.shape, 16, 35, 8).astype("float32")
    maps = dsx.waves(film, wavelengths=(12, 48), periods=(5, 20)).compute()
    found = maps[["wavelength", "period", "speed", "direction"]].where(maps.flags == 0)
    errors = abs(found - xr.Dataset({"wavelength": 16, "period": 8, "speed": 2, "direction": 35}))
    assert limits.trusted(maps) > 0.4
    assert (errors.median().to_dataarray() < [0.32, 0.16, 0.04, 2]).all()


def test_the_depth_off_a_real_beach(shared_data):
    _, depth, truth = scoreboard.shore(shared_data / "waves")
    median, share = scoreboard.score(depth, truth)
    assert median < 4 and share > 80


@pytest.mark.parametrize(("lengths", "amplitudes"), [((6, 11), (1, 3)), ((8, 13), (2, 1))])
def test_a_parallel_wave_is_not_taken_for_the_noise_of_another(lengths, amplitudes):
    waves = (a * stripes((200, 200), n, 17) for n, a in zip(lengths, amplitudes, strict=True))
    maps = dsx.waves(sum(waves) + noise((200, 200)), wavelengths=(4, 30), maxima=2).compute()
    both = [(abs(maps.wavelength / length - 1) < 0.1).any("rank") for length in lengths]
    assert (both[0] & both[1] & (maps.flags == 0))[40:-40, 40:-40].mean() > 0.75


def test_two_close_waves_do_not_raise_the_noise_between_them():
    hiss = 0.1 * noise((200, 200))
    images = hiss, hiss + stripes((200, 200), 8, 17) + stripes((200, 200), 13, 17)
    alone, under = (dsx.waves(image, wavelengths=(4, 30)).background[1].values for image in images)
    assert (under / alone)[3:12].max() < 4


def test_two_trains_of_one_period_come_apart_at_the_end_of_the_range():
    film = noisy(stripes((96, 96, 96), 6, 17, 7) + 2 * stripes((96, 96, 96), 12.9, 17, 7), 10)
    options = {"wavelengths": (5, 16), "periods": (4, 14), "pool": "t=32,y=32,x=32"}
    cell = dsx.waves(film, maxima=2, **options).isel(t=1, y=1, x=1).compute()
    assert cell.flags == 0 and np.sort(cell.wavelength) == pytest.approx([6, 12.9], rel=0.05)


def test_crossing_waves_do_not_clear_the_flag_of_a_stronger_one_beyond_the_range():
    image = sum(a * stripes((200, 200), *wave) for a, *wave in ((1, 8, 0), (1, 8, 90), (9, 22, 45)))
    for maxima in (1, 2):
        flags = dsx.waves(noisy(image, 20), wavelengths=(5, 18), maxima=maxima).flags.values
        assert (flags[50:-50, 50:-50] & Flag.BEYOND_RANGE > 0).mean() > 0.9
