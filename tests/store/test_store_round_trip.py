import json
import subprocess
import sys
import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from store.synthetic_maps import Recorder, lazy_maps
from xarray.indexes import RangeIndex

import densescale_xr as dsx
from densescale_xr.export import export
from densescale_xr.store import describe, verify
from densescale_xr.store.blocks import inner_shape


@pytest.fixture
def store(tmp_path):
    return tmp_path / "maps.zarr"


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_each_block_is_computed_once_and_stored_exactly(store, scheduler):
    recorder = Recorder()
    with dask.config.set(scheduler=scheduler):
        done = dsx.write(lazy_maps(hook=recorder), store)
    expected = lazy_maps().compute()
    stored = dsx.open_maps(store)
    assert list(recorder.calls.values()) == [1] * 6
    assert stored.sigma_s.chunks is not None
    assert list(stored.data_vars) == list(expected.data_vars)
    xr.testing.assert_identical(stored.drop_attrs(deep=False), expected.drop_attrs(deep=False))
    assert stored.attrs.items() >= expected.attrs.items()
    assert done.estimates == int(expected.sigma_s.count()) == describe(store)["estimates"]
    assert not (store / ".densescale").exists()


@pytest.mark.parametrize(
    "change",
    [
        lambda maps: maps.compute(),
        lambda maps: maps.isel(t=slice(3, None), x=slice(None, None, -3)),
        lambda maps: maps.isel(t=5),
        lambda maps: maps.chunk(t=1, y=2),
        lambda maps: maps.chunk(t=(1, 7, 2)),
        lambda maps: maps.transpose("x", "t", "y"),
        lambda maps: maps[["sigma_t"]].astype("float64"),
        lambda maps: maps.assign(share=maps.magnitude / maps.magnitude.max()),
        lambda maps: maps.assign(eager=maps.magnitude.compute().T),
    ],
)
def test_changed_maps_are_stored_as_they_are(store, change):
    dsx.write(change(lazy_maps()), store)
    xr.testing.assert_equal(dsx.open_maps(store), change(lazy_maps()))
    assert verify(store) == []


def test_finer_chunks_do_not_repeat_the_costly_work(store):
    recorder = Recorder()
    dsx.write(lazy_maps(hook=recorder).chunk(t=1), store)
    assert list(recorder.calls.values()) == [1] * 6


def test_ranks_labels_dates_and_scalars_survive(store):
    maps = lazy_maps({"channel": 3, "t": 50}, (2, 17))
    for name in ("sigma_s", "sigma_t", "magnitude"):
        maps[name] = xr.concat([maps[name], maps[name].fillna(1)], "rank")
    maps = maps.assign_coords(
        channel=["007", "Größe, µV", "nan"],
        t=pd.date_range("2021-03-04T05:06:07.000000001", periods=50, freq="1ms"),
        rank=[0, 1],
        site="M1",
        depth=("channel", [1.5, np.nan, 3], {"units": "seconds"}),
        lag=("t", pd.to_timedelta(range(50), "s")),
    )
    maps.flags.attrs["flag_masks"] = np.array([1, 2], "uint8")
    maps.channel.encoding["chunks"] = (1, 2, 3)
    done = dsx.write(maps, store)
    for stored in (dsx.open_maps(store), xr.open_zarr(store)):
        xr.testing.assert_equal(stored, maps)
        assert stored.flags.attrs["flag_masks"] == [1, 2]
    assert (done.points, done.estimates) == (150, int(maps.sigma_s[0].count()))
    assert verify(store) == []


def test_plain_xarray_reads_a_store_without_the_package(store):
    dsx.write(lazy_maps(), store)
    script = """
import sys, warnings, xarray
warnings.simplefilter("error")
sys.modules["densescale_xr"] = None
maps = xarray.open_zarr(sys.argv[1])
print(maps.flags.dtype, int(maps.flags.sum()), float(maps.sigma_s.max()), float(maps.t[-1]))
"""
    printed = subprocess.check_output([sys.executable, "-c", script, store], text=True)
    maps = lazy_maps()
    assert printed == f"uint8 {int(maps.flags.sum())} {float(maps.sigma_s.max())} 2.25\n"


def test_tensorstore_reads_maps_and_coordinates(store):
    tensorstore = pytest.importorskip("tensorstore")
    maps = lazy_maps({"t": 5, "y": 300, "x": 480}, (3, 270, 480))
    dsx.write(maps, store)
    for name, variable in maps.variables.items():
        spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(store / name)}}
        array = tensorstore.open(spec).result()
        assert array.domain.labels == variable.dims
        np.testing.assert_array_equal(array.read().result(), variable.values)


def test_one_frame_needs_only_its_own_chunks(store):
    maps = lazy_maps({"t": 40, "y": 270, "x": 480}, (40, 270, 480))[["flags"]].compute()
    dsx.write(maps, store)
    shard = store / "flags/c/0/0/0"
    assert [path for path in (store / "flags/c").rglob("*") if path.is_file()] == [shard]
    shard.write_bytes(bytes(100) + shard.read_bytes()[100:])
    xr.testing.assert_equal(dsx.open_maps(store).flags[30], maps.flags[30])
    with pytest.raises(ValueError, match="checksum"):
        dsx.open_maps(store).flags[0].compute()


@pytest.mark.parametrize(
    ("dims", "shard"),
    [
        ("t", (1_000_003,)),
        ("t", (2 * 500_009,)),
        ("yx", (2039, 2039)),
        ("xyt", (479, 269, 127)),
        (("rank", "channel", "t"), (3, 139, 3072)),
    ],
)
def test_inner_chunks_divide_awkward_blocks_and_are_not_tiny(dims, shard):
    inner = inner_shape(dims, shard)
    assert all(size % step == 0 for size, step in zip(shard, inner, strict=True))
    assert np.prod(inner) > 10_000


def test_keep_bits_bounds_the_error_and_shrinks_the_store(tmp_path):
    maps = lazy_maps({"y": 200, "x": 300}, (128, 128)).compute()
    original = maps.copy(deep=True)
    dsx.write(maps, tmp_path / "whole")
    dsx.write(maps, tmp_path / "rounded", keep_bits=7)
    rounded = dsx.open_maps(tmp_path / "rounded")
    xr.testing.assert_identical(maps, original)
    xr.testing.assert_equal(rounded.flags, maps.flags)
    xr.testing.assert_equal(rounded.sigma_s.isnull(), maps.sigma_s.isnull())
    assert 2**-9 < abs(rounded.magnitude / maps.magnitude - 1).max() <= 2**-8
    assert rounded.attrs["densescale_keep_bits"] == 7
    assert describe(tmp_path / "rounded")["bytes"] < 0.6 * describe(tmp_path / "whole")["bytes"]


@pytest.mark.parametrize("kind", ["float", "integer"])
def test_a_long_lazy_coordinate_is_never_whole_in_memory(store, kind):
    count = 12_000_001
    flags = dask.array.zeros(count, dtype="uint8", chunks=10**6)
    maps = xr.Dataset({"flags": ("t", flags)})
    if kind == "float":
        index = RangeIndex.linspace(0.5, 250.5, count, dim="t")
        maps = maps.assign_coords(xr.Coordinates.from_xindex(index))
    else:
        maps = maps.assign_coords(t=pd.RangeIndex(5, 5 + 2 * count, 2))
    maps.t.attrs["units"] = "s"
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            dsx.write(maps, store)
        stored = dsx.open_maps(store)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * count / 2
    plain = xr.open_zarr(store, create_default_indexes=False)
    for other in (stored, plain):
        np.testing.assert_array_equal(other.t[-5:], maps.t[-5:])
    assert stored.t.attrs == {"units": "s"}
    assert stored.t.sel(t=101, method="nearest") == pytest.approx(101)
    assert verify(store) == []


def test_metadata_is_strict_json_without_credentials(store):
    dsx.write(lazy_maps(source="https://me:hunter2@example.org/a.mp4?token=hunter2"), store)
    for path in store.rglob("zarr.json"):
        json.loads(path.read_text(), parse_constant=pytest.fail)
        assert "hunter2" not in path.read_text()


@pytest.mark.parametrize("name", ["a b[1]*.zarr", "über::zwei", "deep/er/still"])
def test_odd_folder_names_are_only_names(tmp_path, name):
    dsx.write(lazy_maps(), tmp_path / name)
    dsx.write(lazy_maps(), tmp_path / name, mode="overwrite")
    xr.testing.assert_equal(dsx.open_maps(tmp_path / name), lazy_maps())
    assert describe(tmp_path / name)["complete"]


@pytest.mark.parametrize(("save", "file"), [(dsx.write, "maps.zarr"), (export, "maps.nc")])
def test_maps_read_as_input_have_the_units_that_were_written(tmp_path, save, file):
    clock = {"t": ("t", np.arange(50), {"units": "frame"})}
    signal = xr.DataArray(np.sin(np.arange(50)), clock, attrs={"units": "a.u."})
    save(dsx.dense_scales(signal), tmp_path / file)
    for name, units in {"sigma_t": "frame", "magnitude": "(a.u.)^2"}.items():
        again = dsx.read(tmp_path / file, variable=name)
        assert (again.units, again.t.units) == (units, "frame")
