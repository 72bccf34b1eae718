"""Long and large inputs on two workers of 2 GB, and what would cap a large cluster."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import dask
import numpy as np
import tifffile

import densescale_xr as dsx
from benchmarks import inputs
from benchmarks.runs import apart, file_to_store, gigabytes, seconds, table

SHORT, LONG, FRAME = 1000, 10_000, (270, 480)
MILLION, TILE, SIDE, CLUSTER = 1_000_000, 512, 20_000, 64
LARGE = {
    f"{SHORT:,} frames of 270 x 480": "short.mp4",
    f"{LONG:,} frames of 270 x 480": "long.mp4",
    "128 frames of 1080p": "1080p.mp4",
    "64 frames of 4K": "4k.mp4",
    "Image of 20,000 x 20,000": "image.tif",
    "Signal of 10⁸ samples": "signal.npy",
}


def looped(clip: Path, path: Path, frames: int) -> None:
    """Repeat the packets of a clip, since encoding so many frames would take an hour."""
    with av.open(clip) as source, av.open(path, "w") as out:
        stream = out.add_stream_from_template(source.streams.video[0])
        packets = [packet for packet in source.demux(video=0) if packet.size]
        span = sum(packet.duration for packet in packets)
        for number in range(frames):
            turn, old = number // len(packets), packets[number % len(packets)]
            new = av.Packet(bytes(old))
            new.stream, new.time_base, new.is_keyframe = stream, old.time_base, old.is_keyframe
            new.pts, new.dts, new.duration = (
                old.pts + turn * span,
                old.dts + turn * span,
                old.duration,
            )
            out.mux(new)


def _make_inputs(folder: Path, video: Path | None, sound: Path | None) -> None:
    inputs.film(folder / "clip.mp4", video, (250, *FRAME), still=False)
    for name, frames in (("short", SHORT), ("long", LONG), ("million", MILLION)):
        looped(folder / "clip.mp4", folder / f"{name}.mp4", frames)
    inputs.film(folder / "1080p.mp4", video, (128, 1080, 1920), still=False)
    inputs.film(folder / "4k.mp4", video, (64, 2160, 3840), still=False)
    np.save(folder / "signal.npy", inputs.sound(sound, 10**8))

    def tiles() -> Iterator[np.ndarray]:
        for row, column in np.ndindex(2 * (math.ceil(SIDE / TILE),)):
            yield inputs.photographs()[row % 2 * TILE :, column % 2 * TILE :][:TILE, :TILE]

    tifffile.imwrite(folder / "image.tif", tiles(), shape=(SIDE,) * 2, dtype="u1", tile=(TILE,) * 2)


def _planning(path: Path) -> tuple[float, float, int, dict[str, int]]:
    start = time.perf_counter()
    video = dsx.read(path)
    opened = time.perf_counter()
    dsx.dense_scales(video, memory="1.15GB", workers=CLUSTER)
    planned = time.perf_counter()
    plan = dsx.plan(video, memory="1.15GB", workers=CLUSTER)
    return opened - start, planned - opened, plan.blocks, plan.chunks


def _frame_costs(path: Path, frames: list[int]) -> list[float]:
    video = dsx.read(path)

    def one(frame: int) -> None:
        dsx.dense_scales(video, region={"t": slice(frame, frame + 1)}).compute()

    one(frames[0])
    return [min(seconds(lambda n=n: one(n)) for _ in range(3)) for n in frames]


def _block_costs(path: Path, chunks: dict[str, int]) -> tuple[float, float]:
    """On one core: a block from the middle, and one from the start, which needs no run-up.

    The middle one has no predecessor in its process, as on a large cluster.
    """
    maps = dsx.dense_scales(dsx.read(path), chunks=chunks)
    maps, length = maps.isel(y=slice(chunks["y"]), x=slice(chunks["x"])), chunks["t"]
    times: dict[int, list[float]] = {20 * length: [], 0: []}
    with TemporaryDirectory(dir=path.parent) as folder, dask.config.set(scheduler="sync"):
        for start in [*times] * 4:
            block = maps.isel(t=slice(start, start + length))
            times[start].append(seconds(lambda b=block: dsx.write(b, folder, mode="overwrite")))
    middle, first = (float(np.median(each[1:])) for each in times.values())
    return middle, first


def _serial_seconds(path: Path) -> tuple[float, int]:
    """Processor time of the client and the scheduler, which share a process; and the blocks.

    Frames are tiny and levels few, so that there are many blocks and the workers hardly wait.
    """
    from densescale_xr.cli.cluster import local_cluster

    few = {"sigma_s": "1:4:3", "sigma_t": "0.04:0.16:3", "chunks": {"t": 8}}
    region = {"t": slice(4000), "y": slice(8), "x": slice(8)}
    with TemporaryDirectory(dir=path.parent) as folder, local_cluster(2, 2 * 10**9, quiet=True):
        video = dsx.read(path)
        start = time.process_time()
        done = dsx.write(dsx.dense_scales(video, region=region, **few), folder)
        return time.process_time() - start, done.blocks


def report(folder: Path, video: Path | None, sound: Path | None) -> None:
    apart(_make_inputs, folder, video, sound)
    runs = {title: apart(file_to_store, folder / name, workers=2) for title, name in LARGE.items()}
    rows = [(title, f"{run.result:.0f} s", gigabytes(run.peak)) for title, run in runs.items()]
    table(("On two workers of 2 GB", "File to store", "Peak of a worker"), rows)

    million, places = folder / "million.mp4", [5100, 500_100, 995_100]
    (opening, planning, blocks, chunks), peak = apart(_planning, million)
    frames = apart(_frame_costs, million, places).result
    middle, first = apart(_block_costs, folder / "long.mp4", chunks).result
    busy, counted = apart(_serial_seconds, folder / "long.mp4").result
    shape = " x ".join(map(str, chunks.values()))
    work, each = blocks * middle, busy / counted
    serial = opening + planning + blocks * each
    projected = serial + math.ceil(blocks / CLUSTER) * middle
    table(
        ("A million frames of 270 x 480", ""),
        [
            ("Opening the file", f"{opening:.1f} s"),
            ("Planning", f"{planning:.2f} s for {blocks:,} blocks of {shape}"),
            ("Peak memory of both", gigabytes(peak)),
            *((f"Frame {n:,} alone", f"{s:.2f} s") for n, s in zip(places, frames, strict=True)),
            ("A block on one core", f"{middle:.1f} s, or {first:.1f} s without its run-up"),
            ("Redundant work", f"{middle / first - 1:.0%} on top of the useful work"),
            ("Client and scheduler", f"{1e3 * each:.1f} ms a block"),
            (
                "Serial share",
                f"{serial:.0f} s of {work + serial:,.0f} s, or {serial / (work + serial):.2%}",
            ),
            (
                f"Projection to {CLUSTER} workers",
                f"{projected / 60:.0f} min, {(work + serial) / projected:.0f} times one worker",
            ),
        ],
    )
