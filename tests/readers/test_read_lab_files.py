"""What microscopes, electrodes, MATLAB and telephones write."""

import struct
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import tifffile
from PIL import Image
from pytest import approx

import densescale_xr as dsx

pytestmark = pytest.mark.filterwarnings("error::densescale_xr.DensescaleWarning")


def ome(times, channels, inside):
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:0"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
        f'Type="uint8" SizeX="9" SizeY="8" SizeC="{channels}" SizeZ="1" SizeT="{times}">'
        f"{inside}</Pixels></Image></OME>"
    )


@pytest.mark.parametrize("lost", [[4, 5, 7], [0], [10, 11]])
def test_planes_that_an_ome_file_lacks_are_missing(tmp_path, rng, lost, check_windows):
    planes, kept = rng.integers(0, 255, (12, 8, 9), "u1"), np.delete(np.arange(12), lost)
    inside = "".join(
        f'<TiffData FirstT="{p // 2}" FirstC="{p % 2}" IFD="{n}" PlaneCount="1"/>'
        f'<Plane TheT="{p // 2}" TheC="{p % 2}" TheZ="0" DeltaT="{p / 4}"/>'
        for n, p in enumerate(kept)
    )
    path, right = tmp_path / "a.ome.tif", planes.astype(float)
    tifffile.imwrite(path, planes[kept], description=ome(6, 2, inside), metadata=None)
    right[lost] = np.nan
    with pytest.warns(
        dsx.DensescaleWarning, match=f"lacks {len(lost)} of its 12.*t={lost[0] // 2}"
    ):
        data = dsx.read(path)
    check_windows(data, right.reshape(6, 2, 8, 9))
    assert data.t.values == approx(0.5 * np.arange(6))


@pytest.mark.parametrize("inside", ["<TiffData/>", '<TiffData IFD="0" PlaneCount="9"/>'])
def test_an_acquisition_that_was_stopped_early(tmp_path, rng, inside, check_windows):
    planes, path = rng.integers(0, 255, (9, 8, 9)).astype(float), tmp_path / "a.ome.tif"
    tifffile.imwrite(path, planes[:6].astype("u1"), description=ome(9, 1, inside), metadata=None)
    planes[6:] = np.nan
    with pytest.warns(dsx.DensescaleWarning, match="t=6; t=7; t=8"):
        check_windows(dsx.read(path), planes)


def test_a_folder_that_is_one_ome_set(tmp_path, rng, check_windows):
    planes = rng.integers(0, 255, (3, 8, 9), "u1").astype(float)
    inside = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(3)
    )
    for t, plane in enumerate(planes.astype("u1")):
        xml = ome(3, 1, inside).replace('UUID="urn:uuid:0"', f'UUID="urn:uuid:{t}"')
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", plane, description=xml, metadata=None)
    check_windows(dsx.read(tmp_path), planes)
    (tmp_path / "1.ome.tif").unlink()
    planes[1] = np.nan
    with pytest.warns(dsx.DensescaleWarning, match="t=1"):
        check_windows(dsx.read(tmp_path), planes)


def folder(path, names, pictures):
    for name, picture in zip(names, pictures.reshape(-1, 8, 9), strict=True):
        (path / name).parent.mkdir(exist_ok=True)
        Image.fromarray(picture).save(path / f"{name}.png")
    return path / "*" / "*.png" if "/" in names[0] else path


@pytest.mark.parametrize(
    ("pattern", "channels", "labels"),
    [
        ("img_t{t:03}_c{c}", "01", ["c0", "c1"]),
        ("Ch{c}_{t}", "12", ["Ch1", "Ch2"]),
        ("run_w{c}_t{t}", ["1GFP", "2Cy5"], ["w1", "w2"]),
        ("img_{t:09}_{c}_000", ["Cy5", "DAPI", "Texas Red"], None),
        ("{c}/{t}", ["green", "red"], None),
        ("cell_{t}_{c}nm", ["488", "561"], None),
    ],
)
def test_a_folder_of_channels(tmp_path, rng, pattern, channels, labels, check_windows, refusal):
    stack = rng.integers(0, 255, (11, len(channels), 8, 9), "u1")
    names = [pattern.format(t=t, c=c) for t in range(11) for c in channels]
    source = folder(tmp_path, names, stack)
    data = dsx.read(source)
    check_windows(data, stack)
    assert data.dims == ("t", "channel", "y", "x")
    assert data.channel.values.tolist() == (labels or channels)
    (tmp_path / f"{names[6]}.png").unlink()
    assert "10 files for channel" in refusal(source)


@pytest.mark.parametrize(
    ("pattern", "sizes"),
    [
        ("a_t{}_z{}", {"t": 3, "z": 4}),
        ("a_s{}_t{}", {"position": 3, "t": 4}),
        ("a_z{}_ch{}", {"z": 3, "channel": 4}),
        ("day{}_hour{}", {"t": 12}),
        ("2024-0{}-0{}", {"t": 12}),
    ],
)
def test_what_two_numbers_in_a_name_count(tmp_path, rng, pattern, sizes):
    stack = rng.integers(0, 255, (*sizes.values(), 8, 9), "u1")
    data = dsx.read(folder(tmp_path, [pattern.format(*i) for i in np.ndindex(3, 4)], stack))
    np.testing.assert_array_equal(data.transpose(*sizes, "y", "x"), stack)


def test_numbers_that_may_be_channels_are_announced(tmp_path):
    names = [f"a_{t}_{c}" for t, c in np.ndindex(9, 2)]
    with pytest.warns(dsx.DensescaleWarning, match="alternate, as a_0_0 and a_0_1"):
        assert dsx.read(folder(tmp_path, names, np.zeros((18, 8, 9), "u1"))).shape[0] == 18


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {"compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 0.2}},
    ],
)
def test_a_folder_of_stacks_is_joined(tmp_path, rng, options, check_windows):
    frames = rng.integers(0, 255, (21, 8, 9), "u1")
    for number, part in enumerate([frames[:10], frames[10:20], frames[20:]], 9):
        if "imagej" not in options:
            part = part.squeeze()
        tifffile.imwrite(tmp_path / f"part_{number}.tif", part, **options)
    data = dsx.read(tmp_path, chunks=(4, 8, 9))
    check_windows(data, frames)
    assert data.dims == ("t", "y", "x")
    assert float(data.t[1]) == (0.2 if "imagej" in options else 1)


def test_a_last_stack_that_is_marked_as_colours_is_frames(tmp_path, rng, check_windows):
    frames = rng.integers(0, 255, (13, 8, 9), "u1")
    tifffile.imwrite(tmp_path / "0.tif", frames[:10])
    tifffile.imwrite(tmp_path / "1.tif", frames[10:], photometric="rgb", planarconfig="separate")
    check_windows(dsx.read(tmp_path), frames)


def test_slices_stay_slices_unless_they_are_named_time(tmp_path, rng, check_windows):
    volumes, metadata = rng.integers(0, 255, (3, 5, 8, 9), "u1"), {"axes": "ZYX", "finterval": 0.2}
    for t, volume in enumerate(volumes):
        tifffile.imwrite(tmp_path / f"{t}.tif", volume, imagej=True, metadata=metadata)
    check_windows(dsx.read(tmp_path), volumes)
    assert dsx.read(tmp_path).dims == ("t", "z", "y", "x")
    check_windows(dsx.read(tmp_path, dims="z=t"), volumes.reshape(15, 8, 9))
    assert float(dsx.read(tmp_path / "0.tif", dims="z=t").t[1]) == 0.2


@pytest.mark.parametrize(
    ("settings", "sizes", "step", "kept"),
    [
        ({"hStackManager.framesPerSlice": 24}, {"t": 24}, 1, ...),
        ({"hStackManager.framesPerSlice": 500, "hScan2D.logAverageFactor": 3}, {"t": 24}, 3, ...),
        ({"hStackManager.framesPerSlice": 1, "hStackManager.numSlices": 1}, {"t": 24}, 1, ...),
        ({"hChannels.channelSave": "[1;2]"}, {"t": 12, "channel": 2}, 1, ...),
        (
            {"hStackManager.framesPerSlice": 8, "hStackManager.numSlices": 3},
            {"z": 3, "t": 8},
            1,
            ...,
        ),
        (
            {
                "hFastZ.enable": "true",
                "hStackManager.numSlices": 3,
                "hFastZ.numDiscardFlybackFrames": 1,
            },
            {"t": 6, "z": 3},
            4,
            np.arange(24) % 4 < 3,
        ),
    ],
)
def test_scanimage(tmp_path, rng, settings, sizes, step, kept, check_windows):
    corners = "[-9 -4;9 -4;9 4;-9 4]"
    usual = {"hChannels.channelSave": 1, "hRoiManager.scanFrameRate": 30}
    settings = usual | {"hRoiManager.imagingFovUm": corners} | settings
    text = "".join(f"SI.{name} = {value}\n" for name, value in settings.items())
    pages = rng.integers(-99, 999, (24, 8, 9), "i2")
    with tifffile.TiffWriter(tmp_path / "a.tif", bigtiff=True, byteorder="<") as tiff:
        tiff.filehandle.write(struct.pack("<4I", 0x07030301, 3, len(text) + 1, 0))
        tiff.filehandle.write(text.encode() + b"\0")
        for page in pages:
            tiff.write(page, software=text, metadata=None)
    data = dsx.read(tmp_path / "a.tif")
    assert dict(data.sizes) == sizes | {"y": 8, "x": 9}
    check_windows(data, pages[kept].reshape(data.shape))
    assert [float(data[dim][1]) for dim in "tyx"] == approx([step / 30, 1, 2])


def test_nwb(tmp_path, rng, check_windows, refusal):
    path, counts, film = (
        tmp_path / "a.nwb",
        rng.integers(-99, 99, (50, 3), "i2"),
        rng.random((6, 8, 9)),
    )
    with h5py.File(path, "w") as file:
        file["general/electrodes/id"] = np.arange(3)
        probe = file.create_group("acquisition/probe")
        probe.attrs["neurodata_type"] = "ElectricalSeries"
        probe.update(data=counts, starting_time=2.0, channel_conversion=[1.0, 2.0, 4.0])
        probe["data"].attrs.update(conversion=0.25, offset=10.0, unit="volts")
        probe["starting_time"].attrs["rate"] = 500.0
    data = dsx.read(path)
    check_windows(data, counts * [0.25, 0.5, 1] + 10)
    assert (data.dims, data.units) == (("t", "channel"), "volts")
    assert data.t.values[:2] == approx([2, 2.002])
    with h5py.File(path, "a") as file:
        cells = file.create_group("processing/cells")
        cells.attrs["neurodata_type"] = "TwoPhotonSeries"
        cells.update(data=film, timestamps=np.arange(6) / 10)
        cells["imaging_plane/grid_spacing"] = [2e-6, 1e-6]
    assert "'acquisition/probe', 'processing/cells'" in refusal(path)
    for name in "cells", "processing/cells", "/processing/cells/data":
        data = dsx.read(path, variable=name)
        check_windows(data, film)
        assert [float(data[dim][1]) for dim in "tyx"] == approx([0.1, 2e-6, 1e-6])
    check_windows(dsx.read(path, variable="general/electrodes/id"), [0, 1, 2])


def save_version_7_3(path, variables):
    def save(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                save(group.create_group(name), value)
            else:
                is_text = isinstance(value, str)
                group[name] = np.atleast_2d([*value.encode()] if is_text else value).T
                group[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        save(file, variables)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_version_7_3])
def test_matlab_is_read_as_matlab_shows_it(tmp_path, rng, save, check_windows, refusal):
    path, film = tmp_path / "a.mat", rng.random((8, 9, 5))
    save(path, {"image": film[..., 0], "rate": 25.0, "title": "cells"})
    check_windows(dsx.read(path), film[..., 0])
    save(path, {"film": film, "run": {"row": film[:1, :, 0], "column": film[:, :1, 0]}})
    assert "'run.row'" in refusal(path)
    right = {"film": film, "run.row": film[0, :, 0], "run.column": film[:, 0, 0]}
    for name, values in right.items():
        data = dsx.read(path, variable=name)
        check_windows(data, values)
        assert data.dims == (("y", "x", "t") if name == "film" else ("t",))


@pytest.mark.parametrize(
    ("shape", "dims"),
    [((8, 9, 5), "t,x,y"), ((8, 9, 5), "t,y,x"), ((8, 9), "x,y"), ((60, 4), "channel,t")],
)
def test_matlab_7_3_named_in_its_stored_order(tmp_path, rng, shape, dims, check_windows):
    shown = rng.random(shape)
    save_version_7_3(tmp_path / "a.mat", {"run": {"v": shown}})
    with pytest.warns(dsx.DensescaleWarning, match=f"gives {dims.split(',')[0]}={shape[-1]}, "):
        data = dsx.read(tmp_path / "a.mat", dims=dims)
    check_windows(data, shown.T)
    assert data.dims == tuple(dims.split(","))


@pytest.mark.parametrize(
    ("shape", "dims"),
    [
        ((8, 9, 5), "y,x,z"),
        ((8, 9), "y,x"),
        ((60, 4), "t,channel"),
        ((4, 60), "row=t,column=channel"),
    ],
)
def test_matlab_7_3_named_in_matlabs_order(tmp_path, rng, shape, dims, check_windows):
    shown = rng.random(shape)
    save_version_7_3(tmp_path / "a.mat", {"v": shown})
    check_windows(dsx.read(tmp_path / "a.mat", dims=dims), shown)


def test_matlab_7_3_renamed_to_signals_has_the_longer_axis_as_time(tmp_path, rng, check_windows):
    shown, path = rng.random((4, 60)), tmp_path / "a.mat"
    save_version_7_3(path, {"v": shown})
    check_windows(dsx.read(path, dims="y=channel,x=t"), shown)
    with pytest.warns(dsx.DensescaleWarning, match="gives t=60, channel=4"):
        check_windows(dsx.read(path, dims="y=t,x=channel"), shown.T)


def test_matlab_7_3_with_both_axes_of_a_vector_named(tmp_path, rng, check_windows, refusal):
    row = rng.random((1, 60))
    save_version_7_3(tmp_path / "a.mat", {"v": row})
    check_windows(dsx.read(tmp_path / "a.mat", dims="t,channel"), row.T)
    assert "name each once" in refusal(tmp_path / "a.mat", dims="channel,t")


def test_stacks_of_channels_stay_apart_given_a_rate(tmp_path):
    for name in ("c1", "c2"):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.zeros((5, 8, 9), "u1"), metadata=None)
    assert dsx.read(tmp_path, rate=2).sizes == {"t": 5, "channel": 2, "y": 8, "x": 9}


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["c1", "c2", "c3"], {"rate": 2}),
        (["am_1", "am_2", "pm_1", "pm_2"], {"dims": "t,y,x"}),
        (["a1", "a2", "a3", "a4", "b1", "b2", "b3"], {"dims": "t,y,x"}),
    ],
)
def test_frames_that_only_resemble_channels(tmp_path, names, options):
    for number, name in enumerate(names):
        Image.fromarray(np.full((4, 6), number, "u1")).save(tmp_path / f"{name}.png")
    restarts = pytest.warns(dsx.DensescaleWarning, match="numbering is uneven")
    with restarts if "dims" in options else nullcontext():
        data = dsx.read(tmp_path, **options)
    assert data.dims == ("t", "y", "x")
    assert data[:, 0, 0].values.tolist() == list(range(len(names)))


@pytest.mark.parametrize("channels", [1, 2])
def test_flac_of_unknown_length(tmp_path, rng, channels, check_windows):
    path, samples = tmp_path / "a.flac", rng.integers(-999, 999, (9000, channels), "i2").squeeze()
    soundfile.write(path, samples, 8000)
    content = bytearray(path.read_bytes())
    content[21] &= 0xF0
    content[22:42] = bytes(20)
    path.write_bytes(content)
    check_windows(dsx.read(path), samples)


@pytest.mark.parametrize("subtype", ["GSM610", "G721_32"])
def test_sound_that_cannot_be_sought_in(tmp_path, subtype, check_windows):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(np.arange(9600) / 7), 8000, subtype)
    decoded = soundfile.read(tmp_path / "a.wav", dtype="float32")[0]
    check_windows(dsx.read(tmp_path / "a.wav", chunks=4000), decoded)
