"""EDF, BDF and their + forms, through edfio.

edfio loads BDF and remote files whole, so it is handed a few data records at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from densescale_xr.errors import InputError
from densescale_xr.pipeline.source import Window
from densescale_xr.readers.access.files import FileSource, InputFile, require
from densescale_xr.readers.axes.timing import Even, Stamps
from densescale_xr.readers.recording import Recording, signal_recording, signal_shape
from densescale_xr.readers.request import Request, choose_channels, distinct, listed

_RECORD_COUNT, _SIGNAL_COUNT = slice(236, 244), slice(252, 256)
_BATCH_BYTES = 2**23


@dataclass(frozen=True)
class _Layout:
    header: bytes
    is_bdf: bool
    record_bytes: int
    clock: slice | None  # the bytes of a record that begin with its onset

    @classmethod
    def of(cls, file: InputFile) -> _Layout:
        count = int(file.head(256)[_SIGNAL_COUNT])
        header = file.head(256 * (max(count, 0) + 1))
        if len(header) < 256 * (count + 1):
            raise file.truncated("its header breaks off")
        is_bdf, end, clock = header[0] == 0xFF, 0, None
        for i in range(count):
            size = int(header[256 + 216 * count + 8 * i :][:8]) * (3 if is_bdf else 2)
            if clock is None and header[256 + 16 * i :][1:15] == b"DF Annotations":
                clock = slice(end, end + size)
            end += size
        return cls(header, is_bdf, end, clock)

    def records(self, stream: IO[bytes], first: int, count: int) -> Any:
        """An edfio recording of just these records."""
        edfio = require("edfio", "edf", "reading EDF or BDF")
        stream.seek(len(self.header) + first * self.record_bytes)
        content = bytearray(self.header) + stream.read(count * self.record_bytes)
        content[_RECORD_COUNT] = f"{count:<8}".encode()
        parse = edfio.read_bdf if self.is_bdf else edfio.read_edf
        return parse(bytes(content), header_encoding="latin-1")

    def onset(self, stream: IO[bytes], record: int) -> float:
        assert self.clock is not None
        stream.seek(len(self.header) + record * self.record_bytes + self.clock.start)
        return float(stream.read(self.clock.stop - self.clock.start).partition(b"\x14")[0])


class EdfSource(FileSource):
    def __init__(
        self, file: InputFile, layout: _Layout, channels: list[int], records: int, per_record: int
    ) -> None:
        self.layout, self.channels, self.per_record = layout, channels, per_record
        shape = signal_shape(records * per_record, len(channels))
        # 24 bits and a gain do not fit float32.
        super().__init__(file, shape, np.float64 if layout.is_bdf else np.float32, channels)

    def _read(self, handle: IO[bytes], window: Window) -> NDArray[Any]:
        channels = self.channels[window[1]] if len(window) > 1 else self.channels
        first, skipped = divmod(window[0].start, self.per_record)
        stop = -(-window[0].stop // self.per_record)
        batch, parts = max(_BATCH_BYTES // self.layout.record_bytes, 1), []
        for start in range(first, stop, batch):
            signals = self.layout.records(handle, start, min(batch, stop - start)).signals
            parts.append(np.stack([signals[i].data for i in channels], axis=1, dtype=self.dtype))
        block = np.concatenate(parts)[skipped : skipped + window[0].stop - window[0].start]
        return block if len(window) > 1 else block[:, 0]


def open_recording(file: InputFile, request: Request) -> Recording:
    layout = _Layout.of(file)
    records = _record_count(file, layout)
    with file.open() as stream:
        edf = layout.records(stream, 0, 1)
        if not edf.signals:
            raise InputError(f"{file.name} holds only annotations; pass the file with the signals")
        labels = distinct([signal.label for signal in edf.signals])
        chosen = choose_channels(labels, request.variable, file.name)
        signals, labels = [edf.signals[i] for i in chosen], [labels[i] for i in chosen]
        _check_one_rate(signals, labels, file.name)
        per_record = signals[0].samples_per_data_record
        time = _time_axis(stream, layout, records, per_record, edf.data_record_duration)
    source = EdfSource(file, layout, chosen, records, per_record)
    units = [signal.physical_dimension for signal in signals]
    return signal_recording(source, "bdf" if layout.is_bdf else "edf", time, labels, units)


def _record_count(file: InputFile, layout: _Layout) -> int:
    declared = int(layout.header[_RECORD_COUNT])
    present, rest = divmod(file.size - len(layout.header), max(layout.record_bytes, 1))
    # A recorder that was not stopped cleanly leaves the count at -1.
    if present < declared or (declared < 0 and rest):
        raise file.truncated(f"it breaks off after {present:,} data records")
    if not present:
        raise InputError(f"{file.name} is empty; pass a file that has samples")
    return declared if declared > 0 else present


def _check_one_rate(signals: list[Any], labels: list[str], where: str) -> None:
    by_rate: dict[float, list[str]] = {}
    for signal, label in zip(signals, labels, strict=True):
        by_rate.setdefault(signal.sampling_frequency, []).append(label)
    if len(by_rate) > 1:
        groups = ", ".join(f"{rate:g} Hz ({listed(names, 4)})" for rate, names in by_rate.items())
        raise InputError(
            f"the channels of {where} have different rates: {groups}; "
            "pass channels of one rate, separated by commas, as variable= (--variable)"
        )


def _time_axis(
    stream: IO[bytes], layout: _Layout, records: int, per_record: int, duration: float
) -> Even | Stamps:
    even = Even(duration / per_record, "s")
    if layout.clock is None:
        return even
    # Records cannot overlap, so any break lengthens the whole span.
    span = layout.onset(stream, records - 1) - layout.onset(stream, 0)
    if abs(span - duration * (records - 1)) < even.step / 10:
        return even
    onsets = np.array([layout.onset(stream, record) for record in range(records)])
    times = (onsets[:, None] - onsets[0] + even.step * np.arange(per_record)).ravel()
    return Stamps(times, "s", lambda sample: f"data record {sample // per_record}", even.step)
