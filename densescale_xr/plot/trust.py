"""Which estimates a figure relies on, and limits that a few others cannot stretch."""

from __future__ import annotations

import numpy as np
import xarray as xr

from densescale_xr.flags import Flag
from densescale_xr.plot.style import Array
from densescale_xr.schema import flags_vouch, leading

_FAINTEST = 0.1
_FEWEST_TRUSTED = 0.02  # as a share of the estimates
_NOTABLE = 0.05  # a share of the points that is worth a word
MASKED = 1 << 16  # in place of the flags that `where` has turned into NaN


def bits(maps: xr.Dataset) -> Array:
    """The flags as whole numbers, in the shape of the estimates."""
    flags = maps["flags"].variable if "flags" in maps else xr.Variable((), 0)
    values = flags.set_dims(dict(leading(maps).sizes)).values
    return np.nan_to_num(values, nan=MASKED).astype(np.uint32)


def trusted(maps: xr.Dataset) -> Array:
    return np.isfinite(leading(maps).values) & (bits(maps) == 0)


def strong_magnitude(maps: xr.Dataset) -> float:
    """The magnitude from which responses are drawn in full colour."""
    magnitude = leading(maps).values
    found = magnitude[magnitude > 0]
    return float(np.percentile(found, 99)) / 16 if found.size else 1.0


def opacity(maps: xr.Dataset, strong: float | None = None) -> Array:
    """Each point's opacity: in proportion to its amplitude, and 1 from the magnitude `strong`."""
    share = np.nan_to_num(leading(maps).values / (strong or strong_magnitude(maps)))
    return np.sqrt(share.clip(_FAINTEST**2, 1))


def emphasis(maps: xr.Dataset) -> Array:
    """The opacity of each estimate's mark."""
    return np.where(trusted(maps), 1.0, _FAINTEST) if flags_vouch(maps) else opacity(maps)


def weights(maps: xr.Dataset) -> Array:
    """Each point's weight in the limits. Flagged points count only if nearly all are flagged."""
    found, sure = np.isfinite(leading(maps).values), trusted(maps)
    weight = (sure if sure.sum() > _FEWEST_TRUSTED * found.sum() else found).astype(float)
    if "evenly_sampled" in maps:
        weight = weight * maps["evenly_sampled"].values
    return weight if flags_vouch(maps) else weight * opacity(maps) ** 2


def robust_range(values: Array, weight: Array, tail: float) -> tuple[float, float] | None:
    """The range of the positive values, less any far from the bulk and then a `tail` each side."""
    counted = (weight > 0) & (values > 0) & np.isfinite(values)
    if not counted.any():
        return None
    values, weight = values[counted].astype(float), weight[counted]

    def without(share: float) -> Array:
        return np.quantile(values, [share, 1 - share], weights=weight, method="inverted_cdf")

    # A small share is far if it leaves the bulk at all; a large one only if it is very different.
    for share, reach, least in ((25 * tail, 1.5, 3.0), (10 * tail, 0.5, 1.1)):
        low, high = without(share)
        ratio = max(least, (high / low) ** reach)
        weight = weight * ((values >= low / ratio) & (values <= high * ratio))
    return tuple(without(tail))


def verdict(maps: xr.Dataset) -> str:
    """The share that is trusted, and the commonest objection where that is most of them.

    A wave beyond the range is named even when it is not the commonest, as it has a sure remedy.
    """
    maps = maps.isel(rank=0, missing_dims="ignore")
    flags = bits(maps)
    counted = flags & int(Flag.MISSING) == 0
    if "evenly_sampled" in maps:
        counted &= maps["evenly_sampled"].values
    flags, share = flags[counted], trusted(maps)[counted].sum() / max(1, counted.sum())
    text = f"{100 * share:.0f} % trusted"
    if (masked := flags == MASKED).any():
        text += f", {100 * masked.mean():.0f} % masked"
    elif flags.any():
        shares = {flag: np.mean(flags & int(flag) > 0) for flag in Flag}
        named = [max(shares, key=shares.__getitem__)] * int(share < 0.5)
        named += [Flag.BEYOND_RANGE] * int(shares[Flag.BEYOND_RANGE] >= _NOTABLE)
        for flag in dict.fromkeys(named):
            text += f", {100 * shares[flag]:.0f} % flagged {flag.name}"
    return text
