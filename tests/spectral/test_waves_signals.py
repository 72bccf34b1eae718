import numpy as np
import pytest
from scipy import signal

import densescale_xr as dsx
from densescale_xr import Flag
from workflows.wave_accuracy import limits, scoreboard
from workflows.wave_accuracy.scenes import noise, noisy, oscillation

CHIRP = np.geomspace(12, 96, 40_000)


def sine(period, count=4000, phase=0.0):
    return np.sin(2 * np.pi * np.arange(count) / period + phase)


def channels(columns, **options):
    return dsx.waves(np.stack(columns, 1), dims=("t", "channel"), **options).compute()


@pytest.mark.parametrize(
    "options", [{}, {"periods": (4, 150)}, {"post_smoothing_t": 0}, {"order_t": 5}, {"order_t": 60}]
)
def test_clean_sines_are_exact_at_any_phase_offset_and_size(options):
    periods, amplitudes = np.geomspace(4, 150, 12), np.geomspace(1e-9, 1e9, 12)
    waves = [a * (1e4 + sine(p, phase=p)) for p, a in zip(periods, amplitudes, strict=True)]
    maps = channels(waves, **options).isel(t=slice(1500, 2500))
    assert (maps.flags == 0).all()
    assert abs(maps.period / periods - 1).max() < 1e-3
    assert abs(maps.amplitude / amplitudes - 1).max() < 0.02


def assert_beats_morlet(case):
    ours = scoreboard.score(scoreboard.waves(case).period.values, case.truth)
    theirs = scoreboard.score(scoreboard.morlet(case), case.truth)
    assert ours[0] < theirs[0] and ours[1] >= theirs[1]


@pytest.mark.parametrize("name", scoreboard.MADE)
def test_noisy_chirps_are_read_better_than_by_a_morlet_ridge(name):
    assert_beats_morlet(scoreboard.MADE[name]())


@pytest.mark.parametrize("name", [name for name in scoreboard.RECORDED if name != "GW150914"])
def test_recordings_are_read_better_than_by_a_morlet_ridge(name, shared_data):
    assert_beats_morlet(scoreboard.RECORDED[name](shared_data / "waves"))


def test_a_quick_chirp_is_followed_about_as_well_as_by_a_morlet_ridge(shared_data):
    case = scoreboard.RECORDED["GW150914"](shared_data / "waves")
    median, share = scoreboard.score(scoreboard.waves(case).period.values, case.truth)
    theirs = scoreboard.score(scoreboard.morlet(case), case.truth)
    assert median < 1.05 * theirs[0] and share > theirs[1] - 1


def test_the_fundamental_wins_and_is_trusted_among_harmonics():
    angle = 2 * np.pi * np.arange(8000) / 57.3
    shapes = [signal.square(angle), signal.sawtooth(angle), signal.square(angle, 0.08)]
    maps = channels([*shapes, *(noisy(shape, 10) for shape in shapes)], periods=(10, 120))
    right = (abs(maps.period / 57.3 - 1) < 0.05) & (maps.flags == 0)
    assert right.mean("t").min() > 0.9


@pytest.mark.parametrize(
    "options", [{}, {"periods": (6, 200)}, {"periods": (6, 100), "pool": {"t": 64}}]
)
def test_noise_is_not_trusted(options):
    noises = [noise((30_000,), slope, knee=knee) for slope in (0, 1, 2) for knee in (0, 1 / 400)]
    assert (channels(noises, **options).flags == 0).mean("t").max() <= 0.02


def test_filtered_noise_and_bursts_of_it_are_seldom_trusted():
    white = noise((40_000,))
    filtered = signal.sosfilt(signal.butter(4, [0.01, 0.1], "band", fs=1, output="sos"), white)
    bursts = white * np.where(np.arange(white.size) % 8000 < 2000, 10, 1)
    assert (channels([filtered, bursts], periods=(4, 200)).flags == 0).mean("t").max() < 0.08


@pytest.mark.parametrize("silence", [1400, 1800])
def test_noise_after_a_silence_is_not_trusted(silence):
    assert limits.trusted(dsx.waves(noise((3000,)) * (np.arange(3000) > silence))) <= 0.02


def test_a_tone_between_silences_is_trusted():
    maps = dsx.waves(sine(20) * (abs(np.arange(4000) - 2000) < 300)).compute().isel(t=2000)
    assert maps.flags == 0 and maps.period == pytest.approx(20, rel=1e-3)


def test_two_standard_errors_cover_the_truth():
    waves = [noisy(oscillation(CHIRP), db, slope) for db in (0, 10, 20) for slope in (0, 2)]
    for _, maps in channels(waves, periods=(6, 200)).groupby("channel"):
        assert limits.trusted(maps) > 0.9
        assert 0.9 < limits.coverage(maps.squeeze("channel"), "period", CHIRP) < 0.99


@pytest.mark.parametrize("gap", [None, 1, 4, 12, 30, 160])
def test_beside_edges_and_gaps_what_is_trusted_is_right(gap):
    worst, cycles = limits.beside_a_gap(20.6, gap)
    assert worst < 0.02
    assert cycles == 0 if gap == 1 else cycles < 2.2


def test_missing_samples_and_their_neighbours_are_flagged():
    values = sine(20)
    values[1000:1100], values[3000] = np.nan, np.inf
    maps = dsx.waves(values, periods=(8, 50)).compute()
    assert np.array_equal(maps.flags == Flag.MISSING, ~np.isfinite(values))
    assert np.array_equal(maps.period.isnull(), ~np.isfinite(values))
    assert maps.flags[[0, 990, 2990]].values.tolist() == [Flag.NEAR_EDGE, Flag.NEAR_MISSING, 0]


def test_where_the_range_holds_no_maximum_a_flag_says_why():
    maps = channels(
        [sine(9), sine(70), np.full(4000, 3.0), np.full(4000, np.nan)], periods=(16, 40)
    )
    expected = [Flag.FINEST_T, Flag.COARSEST_T, Flag.FLAT, Flag.MISSING]
    assert (maps.flags[500:3500] == expected).all() and maps.period[500:3500].isnull().all()


def test_a_stronger_wave_outside_the_range_sets_no_flag():
    maps = dsx.waves(sine(20) + 30 * sine(150) + np.arange(4000) / 10, periods=(10, 40)).compute()
    assert (maps.flags[200:-200] == 0).all() and abs(maps.period[200:-200] / 20 - 1).max() < 1e-3


def test_a_strong_wave_does_not_bend_the_background():
    weak = sine(11, 20_000) + noise((20_000,))
    snr = channels([weak, weak + 100 * sine(70, 20_000)], periods=(6, 100), maxima=2).snr.median(
        "t"
    )
    assert snr[1, 1] == pytest.approx(snr[0, 0], rel=0.25)


def test_a_faint_wave_close_to_a_strong_one_keeps_its_rank():
    values = 3 * sine(24) + sine(14) + 0.1 * noise((4000,))
    maps = dsx.waves(values, periods=(8, 90), maxima=2).compute().isel(t=slice(200, -200))
    assert (abs(maps.period.min("rank") / 14 - 1) < 0.1).where(maps.flags == 0, False).mean() > 0.97


def test_two_waves_come_apart_and_a_doubtful_second_is_left_out():
    both, one = sine(20) + 0.5 * sine(37), noisy(sine(20), 10)
    maps = channels([both, one], periods=(8, 80), maxima=2).isel(t=slice(300, -300))
    assert (maps.flags == 0).all()
    assert maps.period[..., 0].median("t").values == pytest.approx([20, 37], rel=2e-3)
    assert maps.amplitude[..., 0].median("t").values == pytest.approx([1, 0.5], rel=0.02)
    assert maps.period[1, :, 1].isnull().mean() > 0.98


def test_a_higher_order_parts_closer_waves_and_follows_a_jump_later():
    assert limits.closest_ratio(order_t=50) < limits.closest_ratio() < 2
    assert limits.around_a_jump(20, 25, order_t=6)[0] < limits.around_a_jump(20, 25)[0] < 5


def test_pooling_finds_what_is_too_weak_at_a_point():
    values = noisy(sine(31, 65_536), -14)
    assert limits.trusted(dsx.waves(values, periods=(8, 100))) < 0.2
    pooled = dsx.waves(values, periods=(8, 100), pool={"t": 2048}).compute()
    assert limits.trusted(pooled) > 0.9 and limits.coverage(pooled, "period", 31) > 0.8


def test_a_short_last_cell_has_a_wider_error():
    values = noisy(sine(12, 8300), 5)
    maps = dsx.waves(values, periods=(8, 30), pool={"t": 2000}, region={"t": slice(8050)}).compute()
    assert maps.t.values.tolist() == [999.5, 2999.5, 4999.5, 6999.5, 8024.5]
    assert maps.period_error[-1] > 5 * maps.period_error[1]
    assert (abs(maps.period - 12) < 4 * maps.period_error).all()
