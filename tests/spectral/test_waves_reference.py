import numpy as np
import pytest
import wave_reference as reference
from scipy import signal
from wave_reference import Axis

import densescale_xr as dsx
from workflows.wave_accuracy.scenes import noise, noisy, oscillation, ridges, stripes


def assert_alike(maps, plain, names, same_flags=0.95, error_factor=1.3):
    ours, theirs = maps.flags.values == 0, plain["flags"] == 0
    both = ours & theirs
    assert (ours == theirs).mean() > same_flags and both.mean() > 0.1
    for name, lengths, errors in zip(names, plain["lengths"], plain["errors"], strict=True):
        assert np.quantile(abs(maps[name].values / lengths - 1)[both], 0.9) < 0.005
        ratio = np.median((maps[f"{name}_error"].values / lengths / errors)[both])
        assert 1 / error_factor < ratio < error_factor
    assert np.median(abs(maps.amplitude.values / plain["amplitude"] - 1)[both]) < 0.02
    assert np.median(abs(maps.repetition.values - plain["repetition"])[both]) < 0.06
    return both


@pytest.mark.parametrize("harmonics", ["merge", "apart"])
def test_a_chirp_that_sinks_into_noise(harmonics):
    clean = oscillation(np.geomspace(22, 40, 6000)) * (np.arange(6000) < 3500)
    values = clean + 0.4 * noise((6000,), seed=5)
    maps = dsx.waves(values, periods=(10, 90), harmonics=harmonics).compute()
    plain = reference.waves(values, [Axis((0,), 10, 90, True)], harmonics == "merge")
    assert_alike(maps, plain, ["period"])


def test_pulses_without_their_fundamental():
    pulses = oscillation(np.geomspace(70, 90, 6000), lambda angle: np.exp(40 * np.cos(angle) - 40))
    values = noisy(signal.sosfiltfilt(signal.butter(4, 0.06, "high", output="sos"), pulses), 10)
    maps = dsx.waves(values, periods=(30, 200)).compute().isel(t=slice(300, -300))
    plain = reference.waves(values, [Axis((0,), 30, 200, True)])
    assert (maps.flags == 0).all() and not plain["flags"][300:-300].any()
    assert abs(maps.period / plain["lengths"][0, 300:-300] - 1).max() < 0.03  # its lags' spacing
    assert abs(maps.repetition - plain["repetition"][300:-300]).median() < 0.06


def test_ridges_beside_noise():
    waves, _ = ridges(128, 7, 9)
    image = waves * (np.arange(128) < 80) + 0.7 * noise((128, 128), seed=6)
    maps = dsx.waves(image, wavelengths=(5, 16)).compute()
    plain = reference.waves(image, [Axis((0, 1), 5, 16)])
    both = assert_alike(maps, plain, ["wavelength"], same_flags=0.9)
    yy, yx, _, xx = plain["heading"]
    turn = np.degrees(np.arctan2(2 * yx, xx - yy)) / 2 - maps.direction.values
    assert np.nanmedian(abs((turn[both] + 90) % 180 - 90)) < 0.3


def test_stripes_with_a_stronger_harmonic():
    image = noisy(stripes((128, 128), 14, 70) + 2 * stripes((128, 128), 7, 70), 5, seed=7)
    maps = dsx.waves(image, wavelengths=(5, 18)).compute()
    plain = reference.waves(image, [Axis((0, 1), 5, 18)], noise=maps.background.values[1])
    both = assert_alike(maps, plain, ["wavelength"], same_flags=0.9)
    assert abs(maps.wavelength.values[both] / 14 - 1).max() < 0.05


def test_a_wave_that_travels_along_a_profile():
    t, x = np.ogrid[:100, :110]
    values = noisy(np.sin(2 * np.pi * (x / 9.4 - t / 6.8)), 0, seed=8)
    options = {"wavelengths": (8, 12), "periods": (5, 9), "over": "space-time"}
    maps = dsx.waves(values, dims=("t", "x"), **options).compute()
    # So small a film needs the engine's way to the noise under a wave.
    axes = Axis((1,), 8, 12, False, 8, 0.5), Axis((0,), 5, 9, True)
    plain = reference.waves(values, axes, noise=maps.background.values[1].T)
    both = assert_alike(maps, plain, ["wavelength", "period"], same_flags=0.9)
    assert (plain["heading"][0][both] > 0).all() and (
        np.cos(np.radians(maps.direction.values[both])) > 0.99
    ).all()


@pytest.mark.parametrize("harmonics", ["merge", "apart"])
def test_a_chirp_with_gaps(harmonics):
    values = noisy(oscillation(np.geomspace(22, 30, 3000)), 15, seed=9)
    values[700:703] = values[1500:1620] = values[2200:2212] = np.nan
    maps = dsx.waves(values, periods=(10, 60), harmonics=harmonics).compute()
    plain = reference.waves(values, [Axis((0,), 10, 60, True)], harmonics == "merge")
    plain["flags"][np.isnan(values)] = dsx.Flag.MISSING
    assert_alike(maps, plain, ["period"], same_flags=0.97)
    beside = np.r_[1470:1500, 1620:1650]
    assert (maps.flags.values[beside] == dsx.Flag.NEAR_MISSING).all()
    assert (plain["flags"][beside] & dsx.Flag.NEAR_MISSING).all()


def test_cells_of_a_signal_that_only_they_can_find():
    clean = oscillation(np.full(19_200, 23.0)) * (np.arange(19_200) < 12_800)
    values = clean + 2 * noise((19_200,), seed=10)
    maps = dsx.waves(values, periods=(12, 48), pool="t=640").compute()
    plain = reference.waves(values, [Axis((0,), 12, 48, True, cell=640)])
    assert assert_alike(maps, plain, ["period"], same_flags=0.9).mean() > 0.5


def test_cells_of_an_image():
    image = stripes((128, 128), 8.3, 35) * (np.arange(128) < 80) + noise((128, 128), seed=11)
    maps = dsx.waves(image, wavelengths=(5, 16), pool="y=8,x=8").compute()
    plain = reference.waves(image, [Axis((0, 1), 5, 16, cell=8)])
    assert_alike(maps, plain, ["wavelength"], same_flags=0.9)


@pytest.mark.parametrize("rank", [0, 1])
def test_two_waves_at_once(rank):
    values = noisy(oscillation(np.full(4000, 14.0)) + oscillation(np.full(4000, 45.0)), 10, seed=12)
    maps = dsx.waves(values, periods=(6, 200), maxima=2).compute().isel(rank=rank)
    plain = reference.waves(values, [Axis((0,), 6, 200, True)], False, rank=rank)
    maps["flags"] = maps.flags.where(maps.period.notnull(), dsx.Flag.WEAK)
    assert_alike(maps, plain, ["period"])


def test_the_reference_reads_a_volume():
    z, y, x = np.ogrid[:24, :24, :24]
    volume = noisy(np.sin(2 * np.pi * (2 * z + y + 2 * x) / 3 / 4.4), 10)
    plain = reference.waves(volume, [Axis((0, 1, 2), 4, 5)], noise=np.array(1e-3))
    assert plain["lengths"][0, 12, 12, 12] == pytest.approx(4.4, rel=0.01)
    direction = np.linalg.eigh(plain["heading"][:, 12, 12, 12].reshape(3, 3))[1][:, -1]
    assert abs(direction) == pytest.approx(np.array([2, 1, 2]) / 3, abs=0.02)
