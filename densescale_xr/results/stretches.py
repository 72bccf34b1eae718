"""`episodes`: the stretches of a signal in which one wave is trusted.

The trusted samples of each series fall into runs, which end at any break or jump. Runs are then
linked into episodes, across ranks too, since two waves trade ranks when their strengths cross.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from densescale_xr import schema
from densescale_xr.errors import InputError, OptionError
from densescale_xr.pipeline.coordinates import sampling_of
from densescale_xr.pipeline.settings import recorded_region
from densescale_xr.results import pieces
from densescale_xr.results.histograms import Histogram, added
from densescale_xr.results.pieces import Window
from densescale_xr.units import SECONDS, size_of

JUMP = math.log(1.15)  # periods that differ by more are two waves to the default filters
# The filters smear a jump of the period over _BLENDED cycles on either side. It is told from a
# glide by the change across it, which is _STEEPER times that from there to _STEADY cycles away.
_BLENDED, _STEADY, _STEEPER = 2, 5, 3
# White noise is trusted for longer than _CHANCE_CYCLES * √order cycles about once in 10,000 cycles.
# The root appears because the window of an estimate grows with it.
_CHANCE_CYCLES = 0.6
# Where Q is under twice its background, only the likeness of the cycles speaks for a wave. Echoes
# and breath pass that test for longer: up to 10 cycles, in the pauses of a recording of song.
_FAINT_SNR, _FAINT_LONGER = 2, 4
_PERIOD, _SNR = schema.LENGTHS["t"], schema.MAPS["snr"].name
_RUN = np.dtype(
    [(name, np.int64) for name in ("series", "first", "last")]
    + [
        (name, float) for name in ("opening", "closing", "cycles")
    ]  # its first and last period, in samples
    + [("jumped", bool)]  # it begins with a blended jump
)

Array = NDArray[Any]


def _blended_jumps(at: Array, periods: Array) -> Array:
    """Which of the trusted samples `at` is the first past the middle of a jump."""
    logs = np.log(periods)

    def after(cycles: int) -> Array:
        """The log period so many cycles later; NaN if no trusted sample is within half a cycle."""
        wanted = at + np.sign(cycles) * np.maximum(abs(cycles) * periods, 1)
        near = np.rint(np.interp(wanted, at, np.arange(len(at)))).astype(int)
        return np.where(abs(at[near] - wanted) <= np.maximum(periods / 2, 0.5), logs[near], np.nan)

    before, later = after(-_BLENDED), after(_BLENDED)
    change, middle = later - before, (later + before) / 2
    drift = np.fmax(abs(after(-_STEADY) - before), abs(after(_STEADY) - later))
    past = (logs - middle) * change >= 0
    crossing = past & ~np.concatenate([[True], past[:-1]])
    crossing &= abs(np.diff(logs, prepend=logs[0])) <= JUMP  # else the run ends there anyway
    return crossing & (abs(change) > JUMP) & (abs(change) > _STEEPER * drift)


def _series_runs(at: Array, periods: Array, core: slice) -> Array:
    """The runs within `core`. The samples around it are needed only to recognise jumps."""
    jumped, inside = _blended_jumps(at, periods), (at >= core.start) & (at < core.stop)
    at, periods, jumped = at[inside], periods[inside], jumped[inside]
    if not at.size:
        return np.zeros(0, _RUN)
    broken = (np.diff(at) > 1) | (abs(np.diff(np.log(periods))) > JUMP) | jumped[1:]
    firsts = np.flatnonzero(np.concatenate([[True], broken]))
    lasts, runs = np.append(firsts[1:], len(at)) - 1, np.zeros(len(firsts), _RUN)
    runs["first"], runs["last"], runs["jumped"] = at[firsts], at[lasts], jumped[firsts]
    runs["opening"], runs["closing"] = periods[firsts], periods[lasts]
    runs["cycles"] = np.add.reduceat(1 / periods, firsts)
    return runs


def _rows(piece: xr.Dataset, values: xr.Variable) -> Array:
    """`values` as an array over (series, t). A series is one rank of one channel."""
    sizes = {dim: n for dim, n in piece[_PERIOD].sizes.items() if dim != "t"}
    return values.set_dims(sizes | {"t": piece.sizes["t"]}).values.reshape(-1, piece.sizes["t"])


def _runs(
    sizes: dict[Hashable, int], step: float, margin: int, piece: xr.Dataset, window: Window
) -> Array:
    series = _rows(piece, pieces.flat_index(piece, window, sizes))[:, 0]
    trusted, periods = (_rows(piece, v.variable) for v in (pieces.trusted(piece), piece[_PERIOD]))
    first, found = max(window["t"].start - margin, 0), [np.zeros(0, _RUN)]
    for number, good, own in zip(series, trusted, periods, strict=True):
        if (at := np.flatnonzero(good)).size:
            found.append(_series_runs(at + first, own[at].astype(float) / step, window["t"]))
            found[-1]["series"] = number
    return np.concatenate(found)


@dataclass
class _Episode:
    channel: int
    first: int
    last: int = -1
    closing: float = 0  # the period at `last`, in samples
    series: int = -1  # that of its latest run
    cycles: float = 0

    def is_open(self, channel: int, first: int) -> bool:
        """Whether a run that begins at `first` follows it within a cycle."""
        return self.channel == channel and first - self.last - 1 < self.closing


def _linked(runs: Array, ranks: int) -> tuple[list[_Episode], Array]:
    """The episodes by channel and start, and for each run the number of its episode."""
    found: list[_Episode] = []
    numbers, recent = np.zeros(len(runs), np.int64), list[int]()
    for place in np.lexsort((runs["first"], runs["series"] // ranks)):
        series, first, last, opening, closing, cycles, jumped = runs[place].item()
        recent = [n for n in recent if found[n].is_open(series // ranks, first)]
        recent = [n for n in recent if not (jumped and found[n].series == series)]
        unlike = {
            n: abs(math.log(opening / found[n].closing)) for n in recent if found[n].last < first
        }
        number = min(unlike, key=unlike.__getitem__, default=-1)
        if number >= 0 and unlike[number] <= JUMP:
            own = found[number]
            own.cycles += (first - own.last - 1) * 2 / (own.closing + opening)
            if ranks == 1:  # whatever began in its break was a slip, and must not go on beside it
                recent = [n for n in recent if n <= number]
        else:
            number, own = len(found), _Episode(series // ranks, first)
            found.append(own)
            recent.append(number)
        own.last, own.closing, own.series, own.cycles = last, closing, series, own.cycles + cycles
        numbers[place] = number
    return found, numbers


def _histograms(
    sizes: dict[Hashable, int], length: int, starts: Array, numbers: Array, names: list[str],
    piece: xr.Dataset, window: Window,
) -> dict[str, Histogram]:  # fmt: skip
    """Each map's histogram by episode. `starts` places the runs in the series laid end to end."""
    trusted = _rows(piece, pieces.trusted(piece).variable)
    places = _rows(piece, pieces.flat_index(piece, window, sizes | {"t": length}))[trusted]
    groups = numbers[np.searchsorted(starts, places, "right") - 1]
    return {n: Histogram.of(groups, _rows(piece, piece[n].variable)[trusted]) for n in names}


def _signal(maps: xr.Dataset) -> xr.Dataset:
    """Check that the maps are of a signal, and give them without y and x, and with time rising."""
    schema.check_maps(maps)
    if not schema.flags_vouch(maps):
        raise InputError("episodes need the trusted periods of waves; analyse the input with waves")
    if _PERIOD not in maps or "t" not in maps.dims:
        raise InputError("episodes are stretches of time, and these maps have no period along t")
    if wide := [dim for dim in "yx" if maps.sizes.get(dim, 1) > 1]:
        raise InputError(
            f"episodes are of a signal, and these maps vary along {' and '.join(wide)}; select "
            "one point, or pool over the whole frame (--pool y=-1,x=-1)"
        )
    maps = maps.isel(y=0, x=0, missing_dims="ignore")
    first, last = maps["t"][[0, -1]].data
    return maps.isel(t=slice(None, None, -1)) if last < first else maps


def _step(maps: xr.Dataset) -> float:
    """The time from one point of the maps to the next, in the units of the period."""
    cell, spacing = maps.attrs.get("pool_t", 1), maps.attrs.get("spacing_t")
    region = recorded_region({"region": ""} | maps.attrs).get("t", range(0))[::cell]
    if spacing and (len(region) == maps.sizes["t"] or maps.sizes["t"] < 3):
        return float(spacing * region.step)
    if maps.sizes["t"] < 3:
        return sampling_of(maps[_PERIOD], "t").step if maps.sizes["t"] > 1 else 1.0
    found = sampling_of(maps[_PERIOD].isel(t=slice(-1)), "t")  # a last cell may be short
    # The dates of a model calendar are in seconds here, whatever unit the run counted them in.
    unit = size_of(SECONDS, maps.attrs.get("units_t", "s")) if found.units == "s" else None
    return found.step / (unit or 1)


def episodes(maps: xr.Dataset, *, min_cycles: float | None = None) -> pd.DataFrame:
    """A table with a row for each stretch of a signal in which one wave is trusted.

    A break in the trust that is shorter than a cycle is bridged. An episode ends at a longer
    break, or where the period jumps by more than 15 %.

    Parameters
    ----------
    maps
        The maps of `waves` for a signal, or for a film at one point or pooled over its frame.
        They are read a piece at a time, so they may be larger than memory.
    min_cycles
        Shorter stretches are left out. The default is about the longest that noise makes by
        chance: 2.5 cycles at the usual `order_t`, or 10 if the stretch's median `snr` is under 2.

    Returns
    -------
    The columns `channel`, if there are channels; `start` and `end`, the times of the first and the
    last trusted point; `cycles`, how many fit between them; and the median `period` and
    `amplitude`. With several `maxima`, episodes may overlap in time.

    Examples
    --------
    >>> import densescale_xr as dsx
    >>> t = np.arange(6000) / 100
    >>> bursts = np.sin(2 * np.pi * 2 * t) * (t % 30 > 10) * (t % 30 < 20)
    >>> noisy = dsx.read(bursts + np.random.default_rng(0).normal(0, 0.2, t.size), rate=100)
    >>> episodes(dsx.waves(noisy, frequencies=(1, 4))).period.round(1).tolist()
    [0.5, 0.5]
    """
    maps = _signal(maps)
    if min_cycles is not None and not (isinstance(min_cycles, Real) and min_cycles >= 0):
        raise OptionError(f"min_cycles is {min_cycles!r}; give a number of 0 or more")
    names = [_PERIOD, *(m.name for m in schema.present(maps, schema.Role.AMPLITUDE))]
    needed = [*names, _SNR] if min_cycles is None and _SNR in maps else names
    source, step = pieces.bare(maps, needed), _step(maps)
    if source[_PERIOD].size <= 4 * pieces.PIECE_POINTS:  # so that lazy maps are computed once
        source = source.compute()
    keys = {dim: maps.get_index(dim) for dim in pieces.channel_dims(maps)}
    ranks = {"rank": maps.sizes["rank"]} if "rank" in maps.dims else {}
    sizes = {dim: len(own) for dim, own in keys.items()} | ranks
    windows, length = pieces.windows(source), maps.sizes["t"]
    margin = math.ceil((_STEADY + 1) * float(source[_PERIOD].fillna(0).max()) / step) + 2
    runs = np.concatenate(
        [*pieces.each_piece(partial(_runs, sizes, step, margin), source, windows, margin)]
    )
    runs.sort(order=["series", "first"])
    found, numbers = _linked(runs, ranks.get("rank", 1))

    histograms: dict[str, Histogram] = {}
    starts = runs["series"] * length + runs["first"]
    tally = partial(_histograms, sizes, length, starts, numbers, needed)
    for more in pieces.each_piece(tally, source, windows):
        histograms = added(histograms, more)
    medians = {name: histograms[name].quantiles((0.5,), len(found))[0] for name in needed}
    places = [(own.channel, own.first, own.last) for own in found]
    channels, firsts, lasts = np.array(places, int).reshape(-1, 3).T
    times = maps["t"].variable
    columns = {"start": times[firsts].data, "end": times[lasts].data}
    columns["cycles"] = np.array([own.cycles for own in found])
    columns |= {name: medians[name] for name in names}
    table = pieces.key_columns(keys, channels, list(columns)).join(pd.DataFrame(columns))
    chance = max(_CHANCE_CYCLES * math.sqrt(maps.attrs.get("order_t", 1)), 1)
    usual = chance * np.where(medians.get(_SNR, np.inf) < _FAINT_SNR, _FAINT_LONGER, 1)
    is_long = table["cycles"].to_numpy() >= (usual if min_cycles is None else min_cycles)
    table = table[is_long].reset_index(drop=True)
    table.attrs["units"] = {name: maps[name].attrs.get("units", "1") for name in names}
    return table
