"""What `densescale waves` found, from a bounded sample of the store."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.flags import Flag
from densescale_xr.labelled.ranges import spoken

_ENOUGH_POINTS, _ENOUGH_BLOCKS, _POINTS_A_BLOCK = 1 << 22, 8, 1 << 17
_LISTED_CHANNELS = 6
_FEW = 0.02  # noise alone reaches this share

_ADVICE = {
    Flag.WEAK: "no wave stands out of the noise: narrow the range, raise --order-{axis} or "
    "--post-smoothing-{axis}, or average with --pool",
    Flag.NEAR_EDGE: "the data holds too few cycles: give more of it, or lower --order-{axis}",
    Flag.NEAR_MISSING: "the gaps are too close together: lower --order-{axis}, or use --pool",
    Flag.MISSING: "most samples are missing: check --missing and --mask",
    Flag.FLAT: "nothing varies within the range: widen it, or choose other axes with --over",
    Flag.FINEST_S: "the structure is finer than the range: lower --wavelengths",
    Flag.COARSEST_S: "the structure is coarser than the range: raise --wavelengths",
    Flag.FINEST_T: "the rhythm is quicker than the range: lower --periods",
    Flag.COARSEST_T: "the rhythm is slower than the range: raise --periods",
}


def _blocks(maps: xr.Dataset) -> Iterator[xr.Dataset]:
    """All of them, thinned, in an order that soon reaches every part of the store."""
    edges = {dim: np.cumsum((0, *sizes)) for dim, sizes in maps.flags.chunksizes.items()}
    grid = [len(along) - 1 for along in edges.values()]
    count = math.prod(grid)
    stride = next(
        n for n in range(max(round(0.618 * count), 1), count + 2) if math.gcd(n, count) == 1
    )
    for n in range(count):
        index = np.unravel_index(n * stride % count, grid)
        yield maps.isel(
            {dim: slice(e[i], e[i + 1]) for (dim, e), i in zip(edges.items(), index, strict=True)}
        )


def _sample(
    maps: xr.Dataset, names: list[str], trusted: int
) -> tuple[dict[Any, list[Any]], Counter[Flag]]:
    """Trusted values (name, point) by channel, and how often each flag is set."""
    values: dict[Any, list[Any]] = {}
    flags: Counter[Flag] = Counter()
    listed, points = 1 < maps.sizes.get("channel", 0) <= _LISTED_CHANNELS, 0
    if listed and "channel" not in maps.coords:
        maps = maps.assign_coords(channel=range(maps.sizes["channel"]))
    for number, block in enumerate(_blocks(maps[[*names, "flags"]]), 1):
        block = block.compute()
        for label, part in block.groupby("channel") if listed else [(None, block)]:
            bits = part.flags.values.ravel()
            good = np.flatnonzero(bits == 0)[:: math.ceil(bits.size / _POINTS_A_BLOCK) | 1]
            if good.size:
                values.setdefault(label, []).append(
                    [part[name].values.ravel()[good] for name in names]
                )
            flags.update({flag: np.count_nonzero(bits & flag) for flag in _ADVICE})
        points += block.flags.size
        if points >= _ENOUGH_POINTS and number >= _ENOUGH_BLOCKS and (values or not trusted):
            break
    return values, flags


def _spread(name: str, values: Any, units: str) -> str:
    low, middle, high = np.percentile(values, [10, 50, 90])
    hertz = f" ({1 / middle:.4g} Hz)" if (name, units) == ("period", "s") and middle < 10 else ""
    ends = f"{spoken(low, units)} to {spoken(high, units)}"
    return f"median {spoken(middle, units)}{hertz}; 80 % lie from {ends}"


def findings(maps: xr.Dataset, trusted: int, points: int) -> list[tuple[str, str]]:
    """Rows for `wording.table`."""
    maps = maps.isel(rank=0, missing_dims="ignore")
    names = [name for name in ("wavelength", "period", "speed") if name in maps]
    values, flags = _sample(maps, names, trusted)
    share = f"{100 * trusted / points:.1f} % of" if trusted else "nothing: none of the"
    rows = [("trusted", f"{share} {points:,} points")]
    for label, parts in values.items():
        for name, found in zip(names, np.concatenate(parts, axis=1), strict=True):
            text = _spread(name, found, str(maps[name].attrs.get("units", "1")))
            rows.append((name, text if label is None else f"{label}: {text}"))
    if trusted <= _FEW * points:
        rows += [("", "that is no more than noise alone gives")] * bool(trusted)
        rows.append(("try", _advice(flags, maps.attrs)))
    return rows


def _advice(flags: Counter[Flag], attrs: Mapping[Any, Any]) -> str:
    return _ADVICE[flags.most_common(1)[0][0]].format(axis="t" if "periods" in attrs else "s")
