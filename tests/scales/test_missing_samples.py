import numpy as np
import pytest
import reference
from cases import DOMAINS, assert_same_maps, every_domain
from scipy.ndimage import gaussian_filter

import densescale_xr as dsx
from densescale_xr.scales.engines.missing import without_wild


def holed(data, fill=np.nan):
    hole = tuple(slice(n // 3, n // 3 + 3) for n in data.shape)
    missing = np.zeros(data.shape, bool)
    missing[hole] = True
    return np.where(missing, fill, data), missing


@every_domain
@pytest.mark.parametrize("c", [0, 1])
def test_missing_samples_are_flagged_and_their_influence_too(domain, c):
    clean, options = domain.noise(), domain.options(c, c)
    data, missing = holed(clean)
    maps = dsx.dense_scales(data, **options).compute()
    np.testing.assert_array_equal(maps.flags == dsx.Flag.MISSING, missing)
    assert maps.magnitude.values[missing].size and np.isnan(maps.magnitude.values[missing]).all()

    trusted = (maps.flags.values & (dsx.Flag.MISSING | dsx.Flag.NEAR_MISSING)) == 0
    assert 0.3 < trusted.mean() < 1 - missing.mean()
    expected = dsx.dense_scales(clean, **options).magnitude.values
    assert reference.agreement(maps.magnitude.values[trusted], expected[trusted], 0.05) > 0.99
    assert_same_maps(dsx.select_scales(dsx.quasi_quadrature(data, **options)), maps)


@every_domain
def test_infinity_and_masks_are_missing_too(domain):
    data, missing = holed(domain.noise())
    expected = dsx.dense_scales(data, **domain.options())
    for same in (np.where(missing, -np.inf, data), np.ma.array(np.nan_to_num(data), mask=missing)):
        assert_same_maps(dsx.dense_scales(same, **domain.options()), expected)


@every_domain
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("wild", [1e20, -3e38])
def test_a_wild_sample_spoils_no_more_than_a_missing_one(domain, pooled, wild):
    data, gap = domain.noise(), domain.noise()
    place = tuple(n // 3 for n in data.shape)
    data[place], gap[place] = wild, np.nan
    options = domain.options() | {"pool": {"x" if data.ndim > 1 else "t": 4} if pooled else None}
    maps = dsx.dense_scales(data, **options).compute()
    assert maps.magnitude.notnull().mean() > 0.5
    assert maps.equals(dsx.dense_scales(gap, **options).compute())


def test_a_wild_sample_does_not_flatten_a_stream():
    n = np.arange(600)
    wild, gap = (np.where(n == 50, fill, np.sin(n / 3)) for fill in (1e20, np.nan))
    maps = dsx.Stream().push(wild)
    assert maps.magnitude.notnull().mean() > 0.9 and maps.equals(dsx.Stream().push(gap))


def test_large_units_tails_and_lone_pulses_are_not_wild():
    n = np.arange(400)
    noise = np.random.default_rng(0).normal(size=n.size)
    channels = [1e20 * np.sin(np.pi * n / 8), 1e20 * np.exp(-(((n - 200) / 3) ** 2)), noise]
    channels += [1e20 * (n == 7), (n == 7) + 1e-12 * noise]
    assert np.isfinite(without_wild(np.stack(channels, 1)[..., None, None])).all()


@every_domain
def test_nothing_but_missing_samples(domain):
    maps = dsx.dense_scales(np.full(domain.shape, np.nan), **domain.options()).compute()
    assert (maps.flags == dsx.Flag.MISSING).all() and maps.magnitude.isnull().all()


@pytest.mark.parametrize("shape", [(90, 90), (24, 60, 60)])
def test_an_outline_is_never_unflagged_fine_structure(shape):
    data = 1000 + gaussian_filter(np.random.default_rng(0).normal(size=shape), 5)
    data[..., 20:40, 25:45] = np.nan
    maps = dsx.dense_scales(data).compute()
    unflagged = (maps.flags & dsx.Flag.NEAR_MISSING) == 0
    assert not (unflagged & (maps.sigma_s < 2))[..., 14:46, 19:51].any()
    assert (~unflagged).any()


def test_a_gap_does_not_poison_the_causal_filters():
    domain = DOMAINS["causal signal"]
    clean = domain.noise()
    data = clean.copy()
    data[:5] = data[300:900] = np.nan
    later = {"t": slice(1900, None)}
    found, expected = (dsx.dense_scales(d, **domain.options()).isel(later) for d in (data, clean))
    assert_same_maps(found, expected)


@pytest.mark.parametrize("period", [4, 7, 16, 37])
@pytest.mark.parametrize(
    "options", [{}, {"sigma_t": "0.25:256:21"}, {"post_smoothing_t": 1}], ids=str
)
def test_a_causal_sine_is_flagged_after_a_gap_until_it_is_right_again(period, options):
    rng, end = np.random.default_rng(period), 40 * period
    waves = np.sin(2 * np.pi * (np.arange(110 * period)[:, None] / period + rng.random(12)))
    for wave, length in zip(waves.T, rng.integers(1, 3 * period, 12), strict=True):
        wave[end - length : end] = np.nan
    maps = dsx.dense_scales(waves, dims="t,channel", temporal="causal", **options)
    after = maps.isel(t=slice(end, None)).compute()
    assert abs(dsx.period(after) / period - 1).where(after.flags == 0).max() < 0.01
    assert (after.flags[60 * period :] == 0).all()


def test_video_is_flagged_after_dropped_frames_until_it_is_right_again():
    t, y, x = np.ogrid[:500, :3, :48]
    video = np.sin(2 * np.pi * (x / 12 - t / 10)) + 0 * y
    video[100:104] = np.nan
    after = dsx.dense_scales(video, sigma_s="1:8:7").isel(t=slice(104, None), x=24).compute()
    assert abs(dsx.period(after) / 10 - 1).where(after.flags == 0).max() < 0.01
    assert (after.flags[300:] == 0).all()


def test_scale_space_averages_the_known_samples():
    data, missing = holed(np.full((20, 30), 7.0))
    levels = dsx.scale_space(data, sigma_s=[1, 2, 4]).values
    np.testing.assert_allclose(levels, np.broadcast_to(np.where(missing, np.nan, 7), levels.shape))
