"""What `densescale waves` found, from a bounded sample of the store."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks

from densescale_xr import schema
from densescale_xr.cli.arguments import flag_of
from densescale_xr.flags import Flag
from densescale_xr.schema import Role
from densescale_xr.units import spoken

_ENOUGH_POINTS, _ENOUGH_BLOCKS, _POINTS_A_BLOCK = 1 << 22, 8, 1 << 17
_LISTED_CHANNELS = 6
_ROW = "densescale_row"  # the channels, under one name
_FEW = 0.02  # noise alone reaches this share
_NOTABLE = 0.05  # a share of the points that is worth a word


def _blocks(maps: xr.Dataset) -> Iterator[xr.Dataset]:
    """Every block once. Steps of the golden ratio soon reach every part of the store."""
    windows = slices_from_chunks(maps.flags.chunks)
    count = len(windows)
    strides = range(max(round(0.618 * count), 1), count + 2)
    stride = next(n for n in strides if math.gcd(n, count) == 1)
    for n in range(count):
        yield maps.isel(dict(zip(maps.flags.dims, windows[n * stride % count], strict=True)))


@dataclass
class _Channel:
    """What was read of one channel."""

    points: int = 0
    trusted: int = 0
    values: list[Any] = field(default_factory=list)  # (name, rank, point), of trusted points


def _channel_dim(maps: xr.Dataset) -> Hashable | None:
    carried = [dim for dim, size in maps.flags.sizes.items() if dim not in {*"tyx"} and size > 1]
    return "channel" if "channel" in carried else carried[0] if len(carried) == 1 else None


def _sample(
    maps: xr.Dataset, names: list[str], trusted: int
) -> tuple[list[_Channel], Counter[Flag]]:
    """Each channel, and how often each flag is set. `maps` has `rank` and `_ROW`."""
    channels = [_Channel() for _ in range(maps.sizes[_ROW])]
    flags: Counter[Flag] = Counter()
    points = 0
    for number, block in enumerate(_blocks(maps), 1):
        block = block.compute()
        rows = block[_ROW].values
        all_bits = block.flags.transpose(_ROW, ...).values.reshape(len(rows), -1)
        arrays = [block[name].transpose(_ROW, "rank", ...).values for name in names]
        thinning = math.ceil(all_bits.size / _POINTS_A_BLOCK) | 1
        for n, (row, bits) in enumerate(zip(rows, all_bits, strict=True)):
            good, channel = np.flatnonzero(bits == 0), channels[row]
            channel.points += bits.size
            channel.trusted += good.size
            if good.size:
                values = [array[n].reshape(-1, bits.size)[:, good[::thinning]] for array in arrays]
                channel.values.append(values)
        flags.update({flag: np.count_nonzero(all_bits & np.uint16(flag)) for flag in Flag})
        points += all_bits.size
        seen = len(channels) > _LISTED_CHANNELS or all(channel.points for channel in channels)
        found = not trusted or any(channel.trusted for channel in channels)
        if points >= _ENOUGH_POINTS and number >= _ENOUGH_BLOCKS and seen and found:
            break
    return channels, flags


def _percent(part: int, whole: int) -> str:
    return "under 0.1 %" if 0 < part < whole / 1000 else f"{100 * part / whole:.1f} %"


def _spread(name: str, values: Any, units: str) -> str:
    low, middle, high = np.percentile(values, [10, 50, 90])
    hertz = f" ({1 / middle:.4g} Hz)" if (name, units) == ("period", "s") and middle < 10 else ""
    ends = f"{spoken(low, units)} to {spoken(high, units)}"
    return f"median {spoken(middle, units)}{hertz}; 80 % lie from {ends}"


def _waves(label: str, values: list[Any], units: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """The strongest wave, and then any others that `--maxima` asked for."""
    if not values:
        return
    for rank, wave in enumerate(np.concatenate(values, axis=-1).swapaxes(0, 1)):
        present = np.isfinite(wave[0])
        if rank:
            where = f"at {100 * present.mean():.1f} % of the trusted points"
            yield f"wave {rank + 1}", label + (where if present.any() else "none is trusted")
        if not present.any():
            return
        for name, found in zip(units, wave[:, present], strict=True):
            yield name, label + _spread(name, found, units[name])


def _by_channel(
    channels: list[_Channel], labels: list[str], units: Mapping[str, str], exact: bool, kind: str
) -> Iterator[tuple[str, str]]:
    def share(n: int) -> str:
        text = _percent(channels[n].trusted, channels[n].points)
        return text if exact or text.startswith("under") else f"about {text}"

    if 1 < len(channels) <= _LISTED_CHANNELS:
        for n, label in enumerate(labels):
            yield "trusted", f"{label}: {share(n)}"
            yield from _waves(f"{label}: ", channels[n].values, units)
        return
    read = [n for n, channel in enumerate(channels) if channel.points]
    if len(read) > 1:
        read.sort(key=lambda n: channels[n].trusted / channels[n].points)
        least, most = (f"{share(n)} ({labels[n]})" for n in (read[0], read[-1]))
        having = sum(channel.trusted > 0 for channel in channels)
        among = f"{len(read):,}" if exact else f"the {len(read):,} sampled"
        yield kind, f"{having:,} of {among} have trusted points; from {least} to {most}"
    yield from _waves("", [part for channel in channels for part in channel.values], units)


def findings(maps: xr.Dataset, trusted: int, points: int) -> list[tuple[str, str]]:
    """Rows for `wording.table`."""
    names = [m.name for m in schema.present(maps, Role.LENGTH, Role.RATE)]
    units = {name: str(maps[name].attrs.get("units", "1")) for name in names}
    dim = _channel_dim(maps)
    labels = [str(label) for label in maps[dim].values] if dim else [""]
    labels = [f"slice {n}" for n, _ in enumerate(labels)] if dim == "z" else labels
    bare = maps[[*names, "flags"]]
    bare = bare.drop_vars(list(bare.coords))
    bare = bare.rename({dim: _ROW}) if dim else bare.expand_dims(_ROW)
    if "rank" not in bare.dims:
        bare = bare.assign({name: bare[name].expand_dims("rank") for name in names})
    channels, flags = _sample(bare.assign_coords({_ROW: range(len(labels))}), names, trusted)
    share = f"{_percent(trusted, points)} of" if trusted else "nothing: none of the"
    rows = [("trusted", f"{share} {points:,} points")]
    if trusted:
        exact = sum(channel.points for channel in channels) == points
        rows += _by_channel(channels, labels, units, exact, "slices" if dim == "z" else "channels")
    beyond = flags[Flag.BEYOND_RANGE] / sum(channel.points for channel in channels)
    if 0 < trusted <= _FEW * points:
        rows.append(("", "that is no more than noise alone gives"))
    if beyond >= _NOTABLE:
        where = f"at {100 * beyond:.0f} % of the points, {_advice(Flag.BEYOND_RANGE, maps)}"
        rows.append(("range", where))
    elif trusted <= _FEW * points:
        rows.append(("try", _advice(flags.most_common(1)[0][0], maps)))
    return rows


def _advice(flag: Flag, maps: xr.Dataset) -> str:
    remedy = schema.remedy(flag, maps, flag_of)
    return f"{flag.reason[0].lower()}{flag.reason[1:]} {remedy}"
