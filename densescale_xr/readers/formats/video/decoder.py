"""Decoding frames by their stamps, in sequence or after a seek."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain, dropwhile
from typing import Any

from av import FFmpegError, VideoFrame

from densescale_xr.errors import InputError
from densescale_xr.readers.access.files import InputFile
from densescale_xr.readers.formats.video.container import first_pictures, is_bare, open_file
from densescale_xr.readers.formats.video.index import FrameIndex, Key, is_shown, packet_tick

Stamped = tuple[int, VideoFrame]

# Codecs move a frame at most this far from its place in the stream.
_REORDERING = 17
# Resampling reads the last frames of one slab again for the next.
_KEPT_FRAMES = 3


def decode_packet(packet: Any) -> list[VideoFrame]:
    """The one place where frames are decoded, so that tests can count them."""
    return packet.decode()


class Decoder:
    """One open video. It goes on from the last frame whenever that is no slower than a seek."""

    def __init__(self, file: InputFile, counted: bool) -> None:
        self.file, self.counted = file, counted
        self._cleanup = ExitStack()
        self._frames: Iterator[Stamped] = iter(())
        self._recent: deque[Stamped] = deque(maxlen=_KEPT_FRAMES)

    @property
    def position(self) -> int | None:
        """The stamp of the last frame decoded."""
        return self._recent[-1][0] if self._recent else None

    def close(self) -> None:
        self._frames = iter(())
        self._recent.clear()
        self._cleanup.close()

    def first_frame(self) -> Stamped:
        self._start(None)
        for stamped in self._frames:
            return stamped
        raise InputError(f"no frame of {self.file.name} can be decoded; copy or export it again")

    def frame(
        self, index: FrameIndex, number: int, passing: Callable[..., None] | None = None
    ) -> VideoFrame:
        """Frame `number`. `passing` is called with each stamp and frame decoded on the way."""
        wanted = index.stamp(number)
        for stamp, frame in self._recent:
            if stamp == wanted:
                return frame
        keys, position = index.keys_before(wanted), self.position
        previous = index.stamp(max(number - 1, index.first))
        carries_on = (
            position is not None
            and position < wanted
            and (not keys or position >= min(keys[0].stamp, previous))
        )
        try:
            if carries_on:
                found = self._advance(wanted, passing)
            else:
                found = self._seek(keys, wanted, passing)
        except FFmpegError:
            found = None
        if found is None or found.is_corrupt:
            self.close()
            raise InputError(
                f"frame {number} of {self.file.name} is damaged or missing; "
                "copy the video again, or re-encode it"
            )
        return found

    def _seek(
        self, keys: list[Key], wanted: int, passing: Callable[..., None] | None
    ) -> VideoFrame | None:
        for key in [*keys, None]:
            self._start(key, None if passing else wanted)
            first = next(self._frames, None)
            if first is not None and first[0] <= wanted:
                self._frames = chain([first], self._frames)
                return self._advance(wanted, passing)
        return None

    def _advance(self, wanted: int, passing: Callable[..., None] | None) -> VideoFrame | None:
        for stamp, frame in self._frames:
            self._recent.append((stamp, frame))
            if passing is not None and not frame.is_corrupt:
                passing(stamp, frame)
            if stamp >= wanted:
                return frame if stamp == wanted else None
        return None

    def _start(self, key: Key | None, wanted: int | None = None) -> None:
        """Frames that are shown before the `wanted` stamp may be left out."""
        # A fresh decoder carries nothing over from the frames before the seek.
        self.close()
        stream = first_pictures(open_file(self.file, self._cleanup), self.file.name)
        packets = stream.container.demux(stream) if key is None else self._packets_at(stream, key)
        if self.counted:
            ordinal = key.ordinal if key else 0
            frames = _decoded(_numbered(packets, ordinal, stream.codec_context.name))
            self._frames = _counted(frames, ordinal)
        else:
            if wanted is not None and stream.codec_context.name == "h264":
                packets = _hurried(packets, stream.codec_context, wanted)
            timed = ((f.pts, f) for f in _decoded(packets) if f.pts is not None)
            # Frames shown before their key may refer to frames that were skipped.
            self._frames = dropwhile(lambda item: key is not None and item[0] < key.stamp, timed)

    def _packets_at(self, stream: Any, key: Key) -> Iterator[Any]:
        """The packets from `key` on, or none if seeking does not lead there."""
        container = stream.container
        bare = is_bare(container)
        # Some containers seek by decoding time, which is earlier, or only roughly.
        for tick in [key.tick] if bare else [key.tick, key.tick - round(2 / stream.time_base)]:
            try:
                container.seek(tick, stream=stream, unsupported_byte_offset=bare)
            except FFmpegError:
                continue
            packets = container.demux(stream)
            for packet in packets:
                found = packet_tick(packet, self.counted, bare)
                if packet.is_keyframe and found is not None and found >= key.tick:
                    if found == key.tick:
                        return chain([packet], packets)
                    break
        return iter(())


def _decoded(packets: Iterator[Any]) -> Iterator[VideoFrame]:
    return chain.from_iterable(map(decode_packet, packets))


def _hurried(packets: Iterator[Any], codec: Any, wanted: int) -> Iterator[Any]:
    """Until the `wanted` stamp, the codec skips frames to which no other refers."""
    for packet in packets:
        early = packet.pts is not None and packet.pts < wanted
        codec.skip_frame = "NONREF" if early else "DEFAULT"
        yield packet


def _numbered(packets: Iterator[Any], ordinal: int, codec: str) -> Iterator[Any]:
    """Packets with their place in the stream as their time, which their frames inherit."""
    for packet in packets:
        if packet.size and is_shown(packet, codec):
            packet.pts = ordinal
            ordinal += 1
        yield packet


def _counted(frames: Iterator[Any], key: int) -> Iterator[Stamped]:
    """Frames with their numbers in order of display, from the key packet with ordinal `key`."""
    number, held = 0, []
    if key:
        # In an open group, the packets right after the key are shown before it, and are lost.
        frames = dropwhile(lambda frame: frame.pts != key, frames)
        for frame in frames:
            held.append(frame)
            if frame.pts == key + 1 or len(held) > _REORDERING:
                break
        if len(held) < 2:
            return
        number = min(frame.pts for frame in held[1:]) - 1
    queue = deque(held)
    held.clear()
    while (frame := queue.popleft() if queue else next(frames, None)) is not None:
        if frame.key_frame and frame.pts is not None and number < frame.pts:
            return  # a frame was lost, so the count no longer holds
        yield number, frame
        number += 1
