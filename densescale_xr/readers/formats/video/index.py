"""The frames of a video, found from its packets: headers miscount, and decoding is slow."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile, fingerprint
from densescale_xr.readers.access.ranges import SeekableReader
from densescale_xr.readers.access.truncation import mp4_boxes
from densescale_xr.readers.decoding.samples import MAX_DECODED_PIXELS, check_frame_size
from densescale_xr.readers.formats.video.container import first_pictures, is_bare, open_container

_LONGEST_BOX_HEADER = 16
# These store only the order of decoding.
_COUNTED_FORMATS = ("avi", "mpeg", "asf")
# Only a packet's own bytes tell whether it is shown.
_SHOWN_BY_CONTENT = ("vp8", "vp9")


class HollowMovie(SeekableReader):
    """An MP4 or MOV at a URL, whose own tables describe every packet.

    Once `is_hollow` is set, the packets' bytes read as zeros, and are not fetched.
    """

    is_hollow = False

    def __init__(self, content: IO[bytes], size: int) -> None:
        super().__init__(size)
        self._content = content
        self._edges = [0]  # where the structure and the samples take turns
        for kind, start, stop in mp4_boxes(content, size):
            if kind == b"mdat" and stop > start + _LONGEST_BOX_HEADER:
                self._edges += [start + _LONGEST_BOX_HEADER, min(stop, size)]
        self._edges.append(size)

    def _bytes_at(self, start: int, stop: int) -> bytes:
        turn = bisect_right(self._edges, start)
        count = min(stop, self._edges[turn]) - start
        if self.is_hollow and turn % 2 == 0:
            return bytes(count)
        self._content.seek(start)
        return self._content.read(count)


class Key(NamedTuple):
    """A packet at which decoding can start."""

    stamp: int  # of the first frame that is sure to come out
    tick: int  # the packet's own time, or its offset in a bare stream, to seek to
    ordinal: int  # its place in the stream


@dataclass(frozen=True)
class FrameIndex:
    """How to find a run of frames.

    A frame's stamp is its presentation time in ticks. Where the container has no such times
    (`counted`), it is the frame's number.
    """

    stamps: NDArray[np.int64] | range
    keys: NDArray[np.int64]  # one `Key` a row, without the start of the file
    counted: bool
    first: int = 0  # the number of the frame with stamps[0]

    def stamp(self, number: int) -> int:
        if not 0 <= number - self.first < len(self.stamps):
            raise IndexError(f"frame {number} is outside this window")
        return int(self.stamps[number - self.first])

    def _keys_up_to(self, stamp: int) -> int:
        return int(np.searchsorted(self.keys[:, 0], stamp, "right"))

    def keys_before(self, stamp: int) -> list[Key]:
        """The nearest key, and two more for when a key turns out not to stand alone."""
        stop = self._keys_up_to(stamp)
        return [Key(*row) for row in self.keys[max(stop - 3, 0) : stop][::-1].tolist()]

    def part(self, frames: slice) -> FrameIndex:
        stamps = self.stamps[frames.start - self.first : frames.stop - self.first]
        if not len(stamps):
            return replace(self, stamps=range(0), keys=self.keys[:0])
        keys = self.keys[max(self._keys_up_to(stamps[0]) - 3, 0) : self._keys_up_to(stamps[-1])]
        return replace(self, stamps=stamps, keys=keys, first=frames.start)


class Scan(NamedTuple):
    frames: FrameIndex
    ticks: NDArray[np.int64]  # the time of each frame
    digest: str  # of every packet's size and time


def packet_tick(packet: Any, counted: bool, bare: bool) -> int | None:
    if bare:
        return packet.pos
    return packet.dts if counted else packet.pts


def is_shown(packet: Any, codec: str) -> bool:
    """False for packets that are decoded only for other frames to refer to."""
    if packet.is_discard:
        return False
    if codec == "vp8":
        return bool(memoryview(packet)[0] & 0x10)
    if codec == "vp9":
        data = memoryview(packet)
        is_superframe = data[-1] & 0xE0 == 0xC0
        flags = data[0] << 1 if data[0] & 0x30 == 0x30 else data[0]  # profile 3 has one more bit
        return is_superframe or bool(flags & 0b1010)  # show_existing_frame, show_frame
    return True


def scan(file: InputFile, stream: Any) -> Scan:
    context = stream.codec_context
    check_frame_size(context.height, context.width, file.name, MAX_DECODED_PIXELS)
    if file.is_remote and context.name not in _SHOWN_BY_CONTENT:
        form = stream.container.format.name
        if form.startswith("mov,"):
            return _scan_hollow(file)
        if form == "avi" and (packets := _indexed_packets(stream)):
            return _scan(file, stream, packets)
    return _scan(file, stream, stream.container.demux(stream))


def _scan_hollow(file: InputFile) -> Scan:
    with ExitStack() as cleanup:
        movie: Any = HollowMovie(cleanup.enter_context(file.open()), file.size)
        container = cleanup.enter_context(open_container(movie, fflags="+noparse"))
        movie.is_hollow = True
        stream = first_pictures(container, file.name)
        return _scan(file, stream, container.demux(stream))


def _indexed_packets(stream: Any) -> Iterator[Any] | None:
    """The packets as an AVI's index lists them; None unless that agrees with the header."""
    entries = getattr(stream, "index_entries", ())  # older versions of PyAV do not show it
    if not len(entries) or entries[len(entries) - 1].timestamp + 1 != stream.frames:
        return None
    packet = partial(SimpleNamespace, is_corrupt=False, is_discard=False)
    return (packet(dts=e.timestamp, size=e.size, is_keyframe=e.is_keyframe) for e in entries)


def _scan(file: InputFile, stream: Any, packets: Iterator[Any]) -> Scan:
    container, codec = stream.container, stream.codec_context.name
    bare = is_bare(container)
    form = container.format.name
    counted = bare or form in _COUNTED_FORMATS or (form, codec) == ("mxf", "h264")
    ticks, sizes, key_ordinals = array("q"), array("q"), array("q")
    for packet in packets:
        if not packet.size:
            continue
        if packet.is_corrupt:
            raise file.truncated(f"the data breaks off at frame {len(ticks)}")
        if not is_shown(packet, codec):
            continue
        tick = packet_tick(packet, counted, bare)
        if tick is None:
            raise InputError(f"frame {len(ticks)} of {file.name} has no time; convert it to MP4")
        if packet.is_keyframe and ticks:
            key_ordinals.append(len(ticks))
        ticks.append(tick)
        sizes.append(packet.size)
    if not ticks:
        raise InputError(f"{file.name} has no frames; pass a video that has")
    stored, ordinals = np.array(ticks, np.int64), np.array(key_ordinals, np.int64)
    times = np.sort(stored)
    if form in ("gif", "apng"):
        ordinals = ordinals[:0]  # each frame is painted over the last
    if not counted and not np.diff(times).all():
        # Repeated times cannot tell frames apart, nor be sought.
        counted, ordinals = True, ordinals[:0]
    key_stamps = ordinals if counted else stored[ordinals]
    keys = np.stack([key_stamps, stored[ordinals], ordinals], axis=1)[np.argsort(key_stamps)]
    steps = np.unique(np.diff(times))
    stamps = range(times[0], times[-1] + 1, steps[0]) if len(steps) == 1 and not counted else times
    index = FrameIndex(range(len(times)) if counted else stamps, keys, counted)
    return Scan(index, times, fingerprint(stored, np.array(sizes)))
