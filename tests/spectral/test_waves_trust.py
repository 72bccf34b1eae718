"""Zero flags mean right: the fundamental, and no trust without a wave."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import densescale_xr as dsx
from densescale_xr import Flag
from densescale_xr.spectral.centring import without_wild
from workflows.wave_accuracy import board, limits
from workflows.wave_accuracy.scenes import noise, noisy, oscillation, stripes
from workflows.wave_calibration.__main__ import FITS


def sine(period, count=4000, phase=0.0):
    return np.sin(2 * np.pi * np.arange(count) / period + phase)


def channels(columns, **options):
    return dsx.waves(np.stack(columns, 1), dims=("t", "channel"), **options).compute()


def right(maps, name, truth):
    return (maps.flags == 0) & (abs(maps[name] / truth - 1) < 0.05)


def pulses(periods):
    return oscillation(periods, lambda angle: np.exp(60 * np.cos(angle) - 60))


@pytest.mark.parametrize("name", board.WAVELESS)
def test_what_has_no_wave_is_seldom_trusted(name):
    assert limits.trusted(board.WAVELESS[name](11)) < 0.06


@pytest.mark.parametrize(
    ("name", "least_right", "least_trusted"),
    [("Heartbeats", 92, 80), ("Breaths", 88, 62), ("Instruments", 99, 97), ("Strides", 97, 95)],
)
def test_recordings_are_read_at_their_fundamental(name, least_right, least_trusted, shared_data):
    cases = board.RECORDED[name](shared_data)
    figures = board.judged([(*board.by_waves(case), case.truth) for case in cases])
    assert figures.right > least_right and figures.trusted > least_trusted and figures.wrong < 2


def test_a_stronger_harmonic_is_merged_at_any_period_or_kept_apart():
    periods = np.geomspace(40, 80, 7)
    waves = [noisy(sine(p) + 1.5 * sine(p / 2, phase=p), 20) for p in periods]
    merged = channels(waves, periods=(16, 120))
    assert right(merged, "period", periods).mean("t").min() > 0.85
    assert merged.amplitude.median("t").values == pytest.approx(1, abs=0.03)
    apart = channels(waves, periods=(16, 120), harmonics="apart", maxima=2).median("t")
    assert np.sort(apart.period, 0) == pytest.approx(np.outer([0.5, 1], periods), rel=0.01)


def test_a_voice_is_not_read_at_its_loud_second_harmonic():
    """As in a nasal sound on a telephone. Only its faint harmonics show the longer period."""
    pitches = np.geomspace(36, 70, 5)
    sizes = {1: 0.25, 2: 1} | dict.fromkeys(range(3, 12), 0.03)
    voices = [noisy(sum(a * sine(p / n, phase=1.6) for n, a in sizes.items()), 40) for p in pitches]
    assert right(channels(voices, periods=(14, 130)), "period", pitches).mean("t").min() > 0.9


def test_an_absent_fundamental_has_its_period_but_no_amplitude():
    maps = dsx.waves(noisy(sum(sine(64 / n) for n in (3, 4, 5, 6)), 20), periods=(8, 150)).compute()
    assert right(maps, "period", 64).mean() > 0.9
    assert maps.amplitude.median() < 0.1 and maps.repetition.median() > 0.9


def test_unrelated_waves_are_not_merged_and_later_ranks_leave_out_harmonics():
    maps = dsx.waves(noisy(sine(20) + 0.5 * sine(30), 20), periods=(8, 200)).compute()
    assert right(maps, "period", 20).mean() > 0.9
    values = noisy(sine(100) + 1.5 * sine(50) + 0.2 * sine(7.3), 16)
    maps = dsx.waves(values, periods=(6, 150), maxima=2, harmonics="merge").compute()
    assert np.sort(maps.period.median("t")) == pytest.approx([7.3, 100], rel=0.02)


@pytest.mark.parametrize("pool", [None, "y=4,x=4", "t=-1", "t=-1,y=-1,x=-1"])
def test_pixels_that_beat_out_of_step_keep_their_fundamental(pool):
    angles = 2 * np.pi * np.arange(400)[:, None, None] / 31 + 6 * noise((8, 8))
    film = noisy(np.sin(angles) + 2 * np.sin(2 * angles) + np.sin(3 * angles), 5)
    maps = dsx.waves(film, over="time", periods=(8, 60), pool=pool).compute()
    assert right(maps, "period", 31).mean() > 0.65
    assert abs(maps.period / 31 - 1).where(maps.flags == 0).max() < 0.1


@pytest.mark.parametrize("pool", [None, "y=8,x=8"])
def test_stripes_are_read_at_their_fundamental(pool):
    image = noisy(stripes((160, 160), 16, 50) + 2 * stripes((160, 160), 8, 50), 5)
    maps = dsx.waves(image, wavelengths=(5, 24), pool=pool).compute()
    assert (
        limits.trusted(maps) > 0.3
        and right(maps, "wavelength", 16).sum() > 0.97 * (maps.flags == 0).sum()
    )
    crossed = noisy(stripes((160, 160), 16, 120) / 3 + 2 * stripes((160, 160), 8, 50), 15)
    assert dsx.waves(crossed, wavelengths=(5, 24)).wavelength[80, 80] == pytest.approx(8, 0.02)


@pytest.mark.parametrize("pool", [None, "t=-1,y=4,x=4"])
def test_a_travelling_pattern_is_read_at_its_fundamental(pool):
    shape, middle = (112, 96, 96), {"y": slice(40, 56), "x": slice(40, 56)}
    film = noisy(stripes(shape, 18, 310, 12) + 2 * stripes(shape, 9, 310, 6), 10)
    maps = dsx.waves(film, wavelengths=(8, 20), periods=(5, 14), pool=pool, region=middle)
    maps = maps.compute().isel(t=0 if pool else 56)
    assert right(maps, "period", 12).all() and right(maps, "wavelength", 18).all()


def test_a_wave_beyond_the_range_is_flagged_and_nothing_is_trusted_in_its_place():
    quick = [noisy(sine(p), 20) for p in np.geomspace(2.2, 15, 24)]
    slow = [noisy(sine(p) + sine(p / 2), 20) for p in (66, 80, 110)]
    maps = channels(quick + slow, periods=(16, 60))
    assert (maps.flags == 0).mean("t").max() < 0.05
    assert (maps.flags[:, -4:] & Flag.BEYOND_RANGE != 0).mean("t").min() > 0.7
    image = noisy(stripes((160, 160), 20, 10) + stripes((160, 160), 10, 10) / 2, 10)
    flags = dsx.waves(image, wavelengths=(5, 16)).flags.values
    assert (flags[40:-40, 40:-40] == Flag.BEYOND_RANGE).all()


@pytest.mark.parametrize("chunks", [None, {"t": 1931}])
def test_judging_slow_waves_at_fewer_nodes_changes_little(chunks):
    """A second rank is judged at every node, and its first is the same wave."""
    values = noisy(oscillation(200 + 20 * sine(4000, 12_000)), 30)
    for start in (3000, 5013, 7027, 9041):  # bursts too short for the slow wave's nodes
        values[start : start + 48] += 20 * sine(6, 48)
    options = {"periods": (4, 400), "harmonics": "merge"}
    few = dsx.waves(values, chunks=chunks, **options).compute()
    every = dsx.waves(values, maxima=2, **options).compute().isel(rank=0)
    assert (abs(every.period / 6 - 1) < 0.05).sum() > 100
    assert (abs(few.period / every.period - 1) < 0.003).mean() > 0.985
    assert (abs(few.period[[3024, 5037, 7051, 9065]] / 6 - 1) < 0.05).all()
    assert (few.flags == every.flags).mean() > 0.985


def test_a_wave_quicker_than_any_lag_is_trusted_on_q_alone():
    maps = channels([noisy(sine(p), 20) for p in (2.8, 3, 3.3)], periods=(2.5, 3.5))
    assert right(maps, "period", np.array([2.8, 3, 3.3])).mean("t").min() > 0.9


def test_a_few_cycles_are_trusted_in_their_middle():
    maps = channels([noisy(sine(24, 96, n), 10, seed=n) for n in range(12)], periods=(16, 36))
    assert limits.trusted(maps) > 0.4 and (maps.flags[[0, -1]] == Flag.NEAR_EDGE).all()
    assert abs(maps.period / 24 - 1).where(maps.flags == 0).max() < 0.1


@pytest.mark.parametrize("chunks", [None, {"t": 1700}])
@pytest.mark.parametrize(("wild", "count"), [(1e20, 1), (-3e38, 300), (1e6, 1)])
def test_a_wild_value_spoils_only_its_neighbourhood(wild, count, chunks):
    values = noisy(sine(37, 8000), 15).astype("float32")
    values[3000 : 3000 + count] = wild
    maps = dsx.waves(values, periods=(10, 100), chunks=chunks).compute()
    assert (maps.flags[3000 : 3000 + count] == Flag.MISSING).all()
    assert right(maps, "period", 37)[np.r_[100:2900, 3400:7900]].all()


def test_a_wild_pixel_or_frame_spoils_only_its_neighbourhood():
    film = noisy(stripes((80, 64, 64), 8.5, 30, 6), 10)
    film[0, 5, 5], film[70] = 1e20, 9.97e36
    maps = dsx.waves(film, wavelengths=(8, 14), periods=(5, 9)).compute()
    assert right(maps, "period", 6)[20:50, 24:40, 24:40].all()
    assert right(dsx.waves(film[0], wavelengths=(5, 14)), "wavelength", 8.5)[24:40, 24:40].all()


def test_loud_events_and_clean_pulses_are_not_wild():
    quake = noise((9000,)) * (1 + 1e6 * signal.windows.gaussian(9000, 30))
    for values in (quake, (np.arange(9000) % 70 == 0) + 1e-7 * noise((9000,)), 1e12 + quake):
        assert np.isfinite(without_wild(values)).all()


@pytest.mark.parametrize(
    "values", [noise((30_000,), 1), noisy(pulses(150 + 10 * noise((30_000,), 4, knee=1e-3)), -3)]
)
def test_another_chunking_does_not_move_the_track(values):
    whole, cut = (
        dsx.waves(values, periods=(20, 200), chunks=c).compute() for c in (None, {"t": 2777})
    )
    assert (abs(whole.period / cut.period - 1) > 0.005).mean() <= 0.002
    assert (whole.flags != cut.flags).mean() <= 0.002


@pytest.mark.parametrize("degrees", [0, 25])
def test_a_lattice_has_an_error_bar_that_reaches_both_of_its_waves(degrees):
    image = stripes((140, 140), 9.5, degrees) + stripes((140, 140), 10.5, degrees + 90)
    point = dsx.waves(noisy(image, 20), wavelengths=(6, 20)).compute().isel(y=70, x=70)
    assert point.flags == 0 and 2 * point.wavelength_error > abs(point.wavelength - 10) + 0.5


def test_a_maze_of_one_wavelength_is_trusted():
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(160)] * 2))
    ring = np.fft.ifft2(np.fft.fft2(noise((160, 160))) * np.exp(-(((radius * 9 - 1) / 0.1) ** 2)))
    maps = dsx.waves(noisy(np.tanh(ring.real / ring.real.std()), 10), wavelengths=(5, 20)).compute()
    assert (abs(maps.wavelength / 9 - 1) < 0.1).where(maps.flags == 0, 0)[
        20:-20, 20:-20
    ].mean() > 0.95


def test_the_spectrum_shows_the_repetition():
    values = noisy(sum(sine(64 / n) for n in (3, 4, 5)), 20)
    maps = dsx.waves(values, periods=(30, 100))
    spectrum = dsx.wave_spectrum(maps, values, {"t": slice(2000, 2001)}).compute().squeeze()
    assert spectrum.repetition.sel(period=slice(50, 100)).idxmax() == pytest.approx(64, rel=0.07)
    assert spectrum.repetition.max() > 0.85


def test_an_input_may_have_a_dimension_called_repetition():
    trials = xr.DataArray(np.stack([sine(20), sine(30)]), dims=("repetition", "t"))
    with pytest.warns(dsx.DensescaleWarning, match="rename"):
        maps = dsx.waves(trials, periods=(10, 60))
    assert maps.period[:, 2000].values == pytest.approx([20, 30], rel=1e-3)
    spectrum = dsx.wave_spectrum(maps, trials, {"t": slice(2000, 2001)}).Q.compute()
    assert spectrum.idxmax("period").values.ravel() == pytest.approx([20, 30], rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("fit", [f for f in FITS if "CELL" not in f.name], ids=lambda fit: fit.name)
def test_the_calibration_holds_on_scenes_that_it_was_not_made_on(fit):
    assert fit.allowed[0] <= fit.measure(seed=4) <= fit.allowed[1]
