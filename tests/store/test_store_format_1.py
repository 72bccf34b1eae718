import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import densescale_xr as dsx
from densescale_xr.store import describe, verify

ARCHIVED = Path(__file__).parents[1] / "fixtures" / "format-1.zarr"
# Of the four maps as plain xarray read them when the store was made.
DIGEST = "ee7992a1c9149030f2f96a931616fc90cf84afc6caf09e4b0c0e4e9463c46371"
WAVES = ARCHIVED.with_name("format-1-waves.zarr")
WAVES_DIGEST = "b8ca5348a7a7320a17e4bc3302c8e13e1acf138fa539b0d7d2a5f563a2e1dafa"
PHASE_DIGEST = "dd2584fdc686e8a19456cfb3d6886ed569d7c3e96ad2c1d5106cb6b197e7f2cf"


def test_a_store_of_the_first_format_still_opens():
    maps = dsx.open_maps(ARCHIVED)
    assert list(maps.data_vars) == ["sigma_s", "sigma_t", "magnitude", "flags"]
    values = b"".join(variable.values.tobytes() for variable in maps.data_vars.values())
    assert hashlib.sha256(values).hexdigest() == DIGEST
    np.testing.assert_allclose(maps.t, np.arange(10) / 25)
    assert (maps.sigma_t.attrs["units"], maps.attrs["temporal"]) == ("s", "causal")
    assert int(dsx.period(maps).count()) == describe(ARCHIVED)["estimates"] == 307
    assert verify(ARCHIVED) == []


def test_a_store_of_waves_from_the_first_release_still_opens():
    maps = dsx.open_maps(WAVES)
    values = b"".join(maps[n].values.tobytes() for n in sorted([*maps.data_vars, "background"]))
    assert hashlib.sha256(values).hexdigest() == WAVES_DIGEST
    assert dsx.period(maps).values == pytest.approx(2 * np.pi / 0.9 / 25, rel=0.02)
    assert int((maps.flags == 0).sum()) == describe(WAVES)["trusted"] == 0
    assert verify(WAVES) == []


def test_a_store_with_phase_and_repetition_still_opens():
    maps = dsx.open_maps(ARCHIVED.with_name("format-1-phase.zarr"))
    values = b"".join(maps[n].values.tobytes() for n in sorted([*maps.data_vars, "background"]))
    assert hashlib.sha256(values).hexdigest() == PHASE_DIGEST
    assert dsx.episodes(maps).period.tolist() == pytest.approx([2.4], rel=0.01)
    middle = dsx.component(maps)[60:180]
    assert middle.values == pytest.approx(np.sin(2 * np.pi * middle.t.values / 2.4), abs=0.05)


def resume_a_copy(store, **options):
    """With the request that made it. Zeros stand in for its input, since none may be read."""
    data = dsx.read(np.zeros((96, 40, 48), "float32"), rate=25)
    maps = dsx.waves(data, wavelengths="6:14", periods="0.2:0.4", pool="t=48,y=10,x=12", **options)
    maps.attrs["input_identity"] = dsx.open_maps(WAVES).attrs["input_identity"]
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    try:
        return dsx.write(maps, store, mode="resume")
    finally:
        assert before == {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize("fault", ["a lost block", "an interrupted run"])
def test_an_unfinished_store_of_another_release_is_refused(tmp_path, fault):
    store = shutil.copytree(WAVES, tmp_path / "maps.zarr")
    if fault == "a lost block":
        (store / "period/c/0/0/0").unlink()
    else:
        root = json.loads((store / "zarr.json").read_text())
        root["attributes"]["densescale_state"] = "writing"
        (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dsx.StoreError, match=r"0\.1\.0 began it.*overwrite"):
        resume_a_copy(store)


def test_a_finished_store_of_another_release_is_kept_if_the_request_is_the_same(tmp_path):
    store = shutil.copytree(WAVES, tmp_path / "maps.zarr")
    with pytest.warns(dsx.DensescaleWarning, match="is kept"):
        assert resume_a_copy(store).blocks_resumed == 1
    with pytest.raises(dsx.StoreError, match="order_t was 17 and is now 9"):
        resume_a_copy(store, order_t=9)


def test_a_store_of_waves_from_the_first_release_still_gives_its_spectrum():
    """It has fewer levels than maps of today."""
    t, _, x = np.ogrid[:96, :40, :48]
    data = dsx.read(np.broadcast_to(np.sin(0.7 * x - 0.9 * t), (96, 40, 48)), rate=25)
    today = dsx.waves(data, wavelengths="6:14", periods="0.2:0.4", pool="t=48,y=10,x=12")
    old, new = (
        dsx.wave_spectrum(m.isel(t=0, y=1, x=1), data).Q for m in (dsx.open_maps(WAVES), today)
    )
    assert old.shape == (7, 7)
    np.testing.assert_allclose(old, new[:7, :7], atol=1e-4 * float(new.max()))
