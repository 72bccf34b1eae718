"""Zarr asks for many chunks at once, and the members of an archive share one open file."""

import pickle
import shutil
import time
import zipfile

import pytest
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileOpener
from fsspec.implementations.zip import ZipFileSystem

import densescale_xr as dsx
from densescale_xr.store import verify

FORMATS = ["stored zip", "zip", "tar", "gztar"]


@pytest.fixture(autouse=True)
def slow_seeks(monkeypatch):
    """Let another thread in wherever it could move the position in the archive."""

    def pausing(seek):
        def paused(*arguments):
            time.sleep(2e-4)
            position = seek(*arguments)
            time.sleep(2e-4)
            return position

        return paused

    for owner in (LocalFileOpener, zipfile.ZipExtFile):
        monkeypatch.setattr(owner, "seek", pausing(owner.seek))


def archived(store, kind):
    """The address of `store` in a new archive."""
    if kind != "stored zip":
        archive = shutil.make_archive(store, kind, store.parent, store.name)
    else:
        archive = f"{store}.zip"
        with zipfile.ZipFile(archive, "w") as packed:
            for member in store.rglob("*"):
                packed.write(member, member.relative_to(store.parent))
    return f"{kind[-3:]}://{store.name}::{archive}"


@pytest.mark.parametrize("shards", [None, (2, 128, 64)])
@pytest.mark.parametrize("kind", FORMATS)
def test_an_archived_input_has_its_own_samples(tmp_path, rng, kind, shards, check_windows):
    # Without compression, nothing notices bytes from the wrong place.
    samples, store = rng.integers(1, 2**16, (8, 128, 64), "u2"), tmp_path / "a.zarr"
    zarr.create_array(store, data=samples, chunks=(1, 64, 64), shards=shards, compressors=None)
    check_windows(dsx.read(archived(store, kind)), samples)


def test_empty_chunks_where_fsspec_raises_a_key_error(tmp_path, monkeypatch, rng, check_windows):
    open_member = ZipFileSystem._open

    def as_before_2026_9(self, path, *arguments, **options):
        self.zip.getinfo(self._strip_protocol(path))
        return open_member(self, path, *arguments, **options)

    monkeypatch.setattr(ZipFileSystem, "_open", as_before_2026_9)
    samples = rng.integers(1, 256, (4, 16, 16), "u1")
    samples[2] = 0
    zarr.create_array(tmp_path / "a.zarr", data=samples, chunks=(1, 16, 16))
    check_windows(dsx.read(archived(tmp_path / "a.zarr", "zip")), samples)


@pytest.mark.parametrize("kind", FORMATS)
def test_archived_maps_open_here_and_on_a_worker(tmp_path, rng, kind):
    store = tmp_path / "maps.zarr"
    dsx.write(dsx.dense_scales(rng.normal(size=(96, 96)), chunks={"y": 48, "x": 48}), store)
    address, expected = archived(store, kind), dsx.open_maps(store).compute()
    maps = dsx.open_maps(address)
    for opened in (maps, pickle.loads(pickle.dumps(maps))):
        xr.testing.assert_identical(opened.compute(), expected)
    assert verify(address) == []
