import io
import re
import struct
import warnings
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image
from readers.films import B_FRAMES, count_decoded, in_sequence, scene, write_video
from readers.web_server import serving

import densescale_xr as dsx

GROUPS = {"g": "12", "bf": "2"}
ENCODINGS = {
    "a.wmv": ("wmv2", {"g": "12"}),
    "b.asf": ("libx264", B_FRAMES),
    "a.flv": ("flv", {}),
    "a.mxf": ("mpeg2video", GROUPS),
    "b.mxf": ("libx264", B_FRAMES),
    "a.vob": ("mpeg2video", GROUPS),
    "a.ogv": ("libvpx", {"g": "12"}),
    "a.nut": ("libx264", B_FRAMES),
    "a.h264": ("libx264", B_FRAMES),
    "a.m2v": ("mpeg2video", GROUPS),
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_any_container_is_entered_at_a_keyframe(tmp_path, name, check_windows, monkeypatch):
    path = write_video(tmp_path / name, scene(60), *ENCODINGS[name], rate=50)
    expected = in_sequence(path)
    video = dsx.read(path.rename(tmp_path / "no suffix"), chunks={"t": 5})
    check_windows(video, expected, atol=1e-6)
    np.testing.assert_allclose(video.t, np.arange(60) / 50, atol=1e-12)
    decoded = count_decoded(monkeypatch)
    video[57].compute()
    assert len(decoded) < 25


def test_dv_is_read_and_said_to_be_anamorphic(tmp_path):
    planes = np.repeat(np.arange(40, 200, 40, "u1"), 576 * 720).reshape(4, 576, 720)
    with pytest.warns(dsx.DensescaleWarning, match="anamorphic.*16/15") as caught:
        video = dsx.read(write_video(tmp_path / "a.dv", planes, "dvvideo"))
    np.testing.assert_allclose(video, (planes - 16.0) / 219, atol=0.01)
    assert float(video.t[1]) == 0.04
    advised = re.search("pixel_size='(.*?)'", str(caught[0].message))[1]
    with warnings.catch_warnings(action="error"):
        video = dsx.read(tmp_path / "a.dv", pixel_size=advised)
    assert np.diff(video.x)[0] / np.diff(video.y)[0] == pytest.approx(16 / 15, rel=1e-4)


def test_cine_stores_its_rows_bottom_up(tmp_path, check_windows):
    frames, setup, start = scene(3), bytearray(5692), 44 + 40 + 5692
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, 1000)
    pictures = [struct.pack("<2I", 8, frame.size) + frame[::-1].tobytes() for frame in frames]
    (tmp_path / "a.cine").write_bytes(
        struct.pack("<2s3H7I8x", b"CI", 44, 0, 1, 0, 3, 0, 3, 44, 84, start)
        + struct.pack("<3I2H2I16x", 40, 80, 64, 1, 8, 0, frames[0].size)
        + setup
        + struct.pack("<3Q", *(start + 24 + n * len(pictures[0]) for n in range(3)))
        + b"".join(pictures)
    )
    video = dsx.read(tmp_path / "a.cine")
    check_windows(video, frames / 255, atol=1e-6)
    assert float(video.t[1]) == 0.001


def test_a_container_without_times_gets_no_made_up_rate(tmp_path, check_windows):
    header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, 0, 0, 80, 64, 8, 9)
    (tmp_path / "a.ser").write_bytes(header.ljust(178, b"\0") + scene(9).tobytes())
    video = dsx.read(tmp_path / "a.ser")
    check_windows(video, scene(9) / 255, atol=1e-6)
    assert "t" not in video.coords


def jpeg(plane):
    stream = io.BytesIO()
    Image.fromarray(plane).save(stream, "JPEG", quality=95)
    return stream.getvalue()


@pytest.mark.parametrize(("name", "count"), [("a.mjpeg", 2), ("a.mjpg", 20), ("camera", 20)])
def test_motion_jpeg_has_every_frame_and_no_made_up_rate(tmp_path, name, count, check_windows):
    (tmp_path / name).write_bytes(b"".join(map(jpeg, scene(count))))
    video = dsx.read(tmp_path / name)
    check_windows(video, scene(count) / 255, atol=0.03)
    assert "t" not in video.coords
    assert float(dsx.read(tmp_path / name, rate=10).t[1]) == 0.1


@pytest.mark.parametrize("shrunk", [[1], [2], [1, 1], [2, 2, 2, 2, 4]])
def test_a_photograph_with_more_jpegs_appended_is_one_picture(tmp_path, shrunk):
    first, other = scene(9)[::8]
    (tmp_path / "a.jpg").write_bytes(jpeg(first) + b"".join(jpeg(other[::n]) for n in shrunk))
    np.testing.assert_array_equal(dsx.read(tmp_path / "a.jpg"), Image.open(io.BytesIO(jpeg(first))))


def test_pictures_that_only_ffmpeg_reads(tmp_path, check_windows):
    plane = scene(1)[0]
    Image.fromarray(plane).save(tmp_path / "a.pgm")
    check_windows(dsx.read(tmp_path / "a.pgm"), plane / 255, atol=1e-6)
    Image.fromarray(plane - np.float32(100)).save(tmp_path / "a.pfm")
    check_windows(dsx.read(tmp_path / "a.pfm"), plane - 100.0)


@pytest.mark.parametrize(("name", "codec"), [("a.m4a", "alac"), ("a.aiff", "pcm_s16be")])
def test_sound_that_only_ffmpeg_reads(tmp_path, name, codec):
    samples = np.round(9000 * np.sin(np.arange(9000) / [[5], [7]])).astype("i2")
    with av.open(str(tmp_path / name), "w") as container:
        stream = container.add_stream(codec, 8000, layout="stereo")
        frame = av.AudioFrame.from_ndarray(samples, "s16p", "stereo")
        frame.sample_rate = 8000
        container.mux(stream.encode(frame) + stream.encode())
    sound = dsx.read(tmp_path / name)
    np.testing.assert_array_equal(sound, samples.T / 2**15)
    assert (sound.dims, float(sound.t[1])) == (("t", "channel"), 1 / 8000)
    np.testing.assert_array_equal(dsx.read(tmp_path / name, variable="right"), samples[1] / 2**15)


@pytest.mark.filterwarnings("error")
def test_slow_motion_names_both_rates(tmp_path):
    def tagged(rate):
        setup = {"tags": {"com.android.capture.fps": rate}, "rate": Fraction(30000, 1001)}
        muxer = {"movflags": "use_metadata_tags"}
        return write_video(tmp_path / "a.mp4", scene(4), muxer=muxer, **setup)

    dsx.read(tagged("30.000000"))
    dsx.read(tagged("240.000000"), rate=240)
    with pytest.warns(dsx.DensescaleWarning, match=r"filmed at 240 .* plays at 29\.97.*rate=240"):
        dsx.read(tagged("240.000000"))


@pytest.mark.parametrize("name", ["list", "list.m3u8", "list.mp4", "list.txt"])
@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile '{}'\n",
    ],
)
def test_playlists_are_never_followed(tmp_path, name, text, refusal):
    write_video(tmp_path / "real.ts", scene(3))
    with serving(tmp_path) as server:
        for target in ("real.ts", f"{server.url}/real.ts"):
            # FFmpeg looks past an ID3 tag, which hides the list from our own check.
            for tag in (b"", b"ID3\3\0\0\0\0\0\4\0\0\0\0"):
                (tmp_path / name).write_bytes(tag + text.format(target).encode())
                assert name in refusal(tmp_path / name)
        assert not server.asked


@pytest.mark.parametrize(
    ("name", "head", "expected"),
    [
        ("a.nd2", struct.pack("<2IQ", 0x0ABECEDA, 32, 64), "Nikon ND2; convert it"),
        ("IM0001", bytes(128) + b"DICM", "DICOM; load it"),
        ("a.bin", b"GRIB\0\0\0\2", "GRIB; convert it"),
        ("a", struct.pack("<i340x4s", 348, b"n+1"), "NIfTI; load it"),
        ("a.nii.gz", b"\x1f\x8b\x08", "NIfTI; load it"),
        ("a.dat", b"ZISRAWFILE", "Zeiss CZI; convert it"),
        ("a.cr3", b"\0\0\0\x18ftypcrx ", "raw picture; develop it"),
        ("a.pdf", b"%PDF-1.4", "PDF; extract"),
        ("a.xyz", b"\1\2\3", "no format known here"),
    ],
)
def test_known_formats_are_refused_by_name(tmp_path, name, head, expected, refusal):
    (tmp_path / name).write_bytes(head + bytes(600))
    assert expected in refusal(tmp_path / name)


def test_both_halves_of_a_wfdb_record_are_refused_by_name(tmp_path, refusal):
    (tmp_path / "ecg.hea").write_text("ecg 1 250 2000\necg.dat 16 200/mV 16 0 0 0 0 II\n")
    np.round(200 * np.sin(np.arange(2000) / 30)).astype("<i2").tofile(tmp_path / "ecg.dat")
    for name in ("ecg.hea", "ecg.dat"):
        assert "WFDB record; convert it" in refusal(tmp_path / name)
