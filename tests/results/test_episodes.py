import numpy as np
import pandas as pd
import pytest
from made_maps import made

import densescale_xr as dsx
from densescale_xr.results import pieces

T = np.arange(1000)


def spans(maps):
    return dsx.episodes(maps)[["start", "end"]].values.tolist()


def within(*ends):
    return sum((first <= T) & (stop > T) for first, stop in ends)


def test_only_a_break_of_under_a_cycle_is_bridged():
    flags = 512 * within((100, 119), (500, 521), (900, 950), (960, 1000))
    maps = made(("t",), flags=flags, period=20 + 0 * T, amplitude=1 + (T > 400))
    assert dsx.episodes(maps).round(6).values.tolist() == [
        [0, 499, 25, 20, 1],
        [521, 899, 18.95, 20, 2],
    ]


def test_a_stretch_as_short_as_the_window_is_left_out():
    flags = 512 * (1 - within((100, 140), (500, 560)))
    maps = made(("t",), flags=flags, attrs={"order_t": 17}, period=20 + 0 * T)
    assert spans(maps) == [[500, 559]]
    assert len(dsx.episodes(maps, min_cycles=0)) == 2


def test_a_stretch_no_stronger_than_the_background_must_be_longer():
    flags = 512 * (1 - within((0, 100), (200, 300), (400, 700)))
    snr = np.where(T < 150, 30, 0.5)
    maps = made(("t",), flags=flags, attrs={"order_t": 17}, period=20 + 0 * T, snr=snr)
    assert spans(maps) == [[0, 99], [400, 699]] and "snr" not in dsx.episodes(maps)
    assert len(dsx.episodes(maps, min_cycles=3)) == 3


def test_the_episodes_of_one_rank_do_not_overlap():
    period = 20 + 10 * within((300, 305), (310, 1000))
    assert spans(made(("t",), period=period)) == [[0, 309], [310, 999]]


def test_a_brief_slip_to_a_harmonic_is_a_break_like_any_other():
    assert spans(made(("t",), period=20 - 10 * within((300, 308)))) == [[0, 999]]


@pytest.mark.parametrize("blend", [1e-9, 15])
def test_a_jump_ends_an_episode_even_if_it_is_blended(blend):
    period = 20 * 1.25 ** (0.5 + np.tanh((T - 499.5) / blend) / 2)
    (_, end), (start, _) = spans(made(("t",), period=period))
    assert start == end + 1 and abs(start - 500) <= 2


@pytest.mark.parametrize("period", [np.geomspace(5, 60, 1000), 10 + 0.6 * np.sin(T / 15)])
def test_a_glide_and_a_vibrato_stay_one_episode(period):
    table = dsx.episodes(made(("t",), period=period))
    assert table.cycles.tolist() == pytest.approx([np.sum(1 / period)])


def test_an_episode_follows_its_wave_from_rank_to_rank():
    first = np.where(T < 400, 10, 30)
    table = dsx.episodes(made(("rank", "t"), period=[first, 40 - first]))
    assert table[["start", "end", "period"]].values.tolist() == [[0, 999, 10], [0, 999, 30]]


def test_pieces_change_nothing(monkeypatch):
    random = np.random.default_rng(0)
    period = 12 * 1.3 ** np.tanh(4 * np.sin(T / 60 + np.arange(3)[:, None]))
    flags = 512 * (random.random((3, 200)) < 0.2).repeat(5, axis=1)
    maps = made(("channel", "t"), {"channel": list("abc")}, flags, period=period, amplitude=T)
    whole = dsx.episodes(maps)
    monkeypatch.setattr(pieces, "PIECE_POINTS", 97)
    assert whole.channel.value_counts().min() >= 5
    pd.testing.assert_frame_equal(dsx.episodes(maps), whole)
    pd.testing.assert_frame_equal(dsx.episodes(maps.chunk(channel=2, t=333).transpose()), whole)


def test_dates_in_either_order_and_every_other_sample():
    dates = pd.date_range("2020", periods=1000, freq="h", tz="Europe/Oslo")
    maps = made(("t",), {"t": dates}, 512 * (T < 240), period=86400 + 0 * T)
    for same in (maps, maps.isel(t=slice(None, None, -1)), maps.isel(t=slice(None, None, 2))):
        row = dsx.episodes(same).iloc[0]
        assert row.start == dates[240] and row.cycles == pytest.approx(760 / 24)


def test_no_trust_gives_an_empty_table():
    table = dsx.episodes(made(("channel", "t"), flags=512, period=[20 + 0 * T], amplitude=1))
    assert table.empty and list(table) == [
        "channel",
        "start",
        "end",
        "cycles",
        "period",
        "amplitude",
    ]


def test_other_maps_are_refused():
    for maps, words in [
        (made(("t",), sigma_t=T, magnitude=T), "with waves"),
        (made(("y", "x"), wavelength=np.ones((3, 3))), "no period"),
        (made(("t", "y", "x"), period=np.ones((3, 1, 3))), "vary along x"),
    ]:
        with pytest.raises(dsx.InputError, match=words):
            dsx.episodes(maps)


@pytest.mark.parametrize("chunk", [-1, 1700])
def test_six_bursts_give_six_rows(chunk):
    t = np.arange(12_000) / 100
    bursts = np.sin(2 * np.pi * 3 * t) * (abs(t % 20 - 10) < 3)
    signal = dsx.read(bursts + np.random.default_rng(2).normal(0, 0.3, t.size), rate=100)
    table = dsx.episodes(dsx.waves(signal, frequencies=(1.5, 6), chunks={"t": chunk}))
    np.testing.assert_allclose(
        table[["start", "end"]], np.arange(10, 120, 20)[:, None] + [-3, 3], atol=1
    )
    np.testing.assert_allclose(table.period, 1 / 3, rtol=0.02)
