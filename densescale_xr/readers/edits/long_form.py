"""A long table, with a row for each time and label, made wide, with a channel for each label."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densescale_xr.errors import InputError, warn
from densescale_xr.pipeline.source import Source
from densescale_xr.readers.axes.labels import (
    Codes,
    Columns,
    codes_of,
    could_label,
    is_measured,
    labels_by_effect,
    labels_in_turn,
    labels_of_repeats,
    names_part_of_time,
    names_series,
)
from densescale_xr.readers.axes.timing import Stamps, duration_of, months_elapsed, typical_step
from densescale_xr.readers.edits.pointwise import Placeholders
from densescale_xr.readers.edits.resampling import (
    count_of_steps,
    interpolated,
    sparse_steps,
    wanted_step,
)
from densescale_xr.readers.request import Request, choose_channels, distinct, listed, written

JUDGED_SAMPLES, _LEAST_JUDGED_ROWS = 2**18, 200  # of an array, read to see if it is one series
_MOST_CELLS_A_ROW = 100  # beyond this, nearly every sample of every channel would be missing


@dataclass
class Wide:
    time: Stamps | None
    samples: NDArray[np.float64]  # time by channel
    names: list[str]
    origins: list[str]  # the column that each channel comes from
    first_rows: list[int]  # and a row of its series
    labels: list[str]  # the columns that tell the series apart


def chosen_labels(columns: Columns, request: Request) -> list[str]:
    """The columns that dims="NAME=channel" makes the labels."""
    wanted = {old.casefold() for old, new in request.renames.items() if new == "channel"}
    return [name for name in columns if name.casefold() in wanted]


def check_one_series(source: Source, axis: int, times: Any, beside: Columns, where: str) -> None:
    """Refuse, or warn, before an array is resampled whose rows may be of several series.

    `beside` has the other variables along its time `axis`, or their first rows.
    """
    count = min(map(len, beside.values()))
    beside = {name: values[:count] for name, values in beside.items()}
    ranks = pd.factorize(times[:count], sort=True, use_na_sentinel=False)[0]
    remedy = "select one, or unstack them into an axis of their own"
    if labels := labels_of_repeats(ranks, beside):
        raise InputError(
            f"{where} has several series at the same times, which {listed(labels)} tells apart; "
            + remedy
        )
    frame = math.prod(source.shape) // source.shape[axis]
    count = min(count, max(JUDGED_SAMPLES // frame, _LEAST_JUDGED_ROWS))
    columns = {name: own[:count] for name, own in beside.items() if could_label(own[:count])}
    if not columns:
        return
    middle = [slice(size // 2, size // 2 + 1) for size in source.shape]
    middle[axis] = slice(0, count)
    with closing(source):
        columns[""] = source.read(tuple(middle)).ravel()
    order = np.argsort(ranks[:count], kind="stable")
    if labels := labels_in_turn(order, columns) or labels_by_effect(order, columns):
        warn(
            f"the labels of {listed(labels)} in {where} take turns, and are resampled as one "
            f"series; if each label is a series, {remedy}"
        )


def widened(time: Stamps | None, columns: Columns, request: Request, where: str) -> Wide | None:
    """The wide table, or None if the rows are one series. `columns` leaves out the time."""
    if time is None:
        return _widened_by_count(columns, request, where)
    if len(columns) < 2 or len(time.values) < 3 or not np.isfinite(time.values).all():
        return None
    is_one_way = (time.values[1:] > time.values[:-1]).all()
    is_plain = is_one_way and not request.dims and not request.resample
    if is_plain and all(is_measured(*column) for column in columns.items()):
        return None
    _, firsts, ranks = np.unique(time.values, return_index=True, return_inverse=True)
    labels = chosen_labels(columns, request) or _found_labels(time, ranks, columns, request, where)
    numeric = [n for n, values in columns.items() if values.dtype.kind in "iuf" and n not in labels]
    if not labels or not numeric:
        return None
    series = codes_of(*(columns[name] for name in labels))
    starts = np.unique(series, return_index=True)[1]
    # What is constant in each series, such as a station's latitude, only describes it.
    varying = [n for n in numeric if codes_of(series, columns[n]).max() >= len(starts)]
    varying = [name for name in varying if is_measured(name, columns[name])] or varying
    titles = [" ".join(written(columns[name][row]) for name in labels) for row in starts]
    names, picks = _channels(titles, numeric, varying or numeric, request.variable, where)
    order = np.lexsort((ranks, series))
    rows_of = np.split(order, np.cumsum(np.bincount(series))[:-1])
    without_codes = Placeholders(request.missing)
    parts = [(rows_of[i], without_codes(columns[name][rows_of[i]])) for i, name in picks]
    what = f"{listed(labels)} in {where}"
    time, samples = _on_shared_times(time.take(firsts), ranks, parts, request, what)
    origins, first_rows = [name for _, name in picks], [starts[i] for i, _ in picks]
    return Wide(time, samples, names, origins, first_rows, labels)


def _widened_by_count(columns: Columns, request: Request, where: str) -> Wide | None:
    """Without times, each label's rows are its samples in order, if the user says so."""
    if labels := chosen_labels(columns, request):
        series = codes_of(*(columns[name] for name in labels))
        counts = Stamps(pd.Series(series).groupby(series).cumcount().to_numpy(), None)
        wide = widened(counts, columns, replace(request, resample=False), where)
        return wide and replace(wide, time=None)
    for values in list(columns.values())[:1]:
        _warn_of_turns(labels_in_turn(np.arange(len(values)), columns), where)
    return None


def _warn_of_turns(labels: list[str], where: str) -> None:
    if labels:
        warn(
            f"the labels of {listed(labels)} in {where} take turns, and the rows are read as one "
            f"series; if each label is a series, pass dims='{labels[0]}=channel' (--dims)"
        )


def _found_labels(
    time: Stamps, ranks: Codes, columns: Columns, request: Request, where: str
) -> list[str]:
    """The columns that tell series apart, where the user has not named them."""
    is_replaced = request.rate is not None and not request.resample
    has_few_repeats = ranks.max() + 1 > 0.9 * len(ranks)
    order = np.argsort(ranks, kind="stable")
    in_turn = labels_in_turn(order, columns) if has_few_repeats else []
    if not in_turn and (labels := labels_of_repeats(ranks, columns)):
        # If the stated rate explains the number of rows, times repeat because the clock is coarse.
        seconds = np.ptp(time.elapsed(where)) * (duration_of(time.units) or time.are_dates)
        is_finer = abs(seconds * (request.rate or 0) / len(ranks) - 1) < 0.25
        is_doubtful = any(map(names_part_of_time, labels)) or has_few_repeats
        if is_replaced and (is_finer or is_doubtful):
            return []
        if is_doubtful:
            raise InputError(
                f"in {where}, rows of the same time differ in {listed(labels)}; if each label is "
                f"a series, pass dims='{labels[0]}=channel' (--dims), and if the rows are even "
                "steps of one series, pass step= (--step)"
            )
        return labels
    if not in_turn:
        _warn_of_turns(labels_by_effect(order, columns), where)
        return []
    # Labels that alternate at even steps may also be day and night, unless the heading tells.
    steps = np.diff(np.sort(time.elapsed(where)))
    is_even = np.mean(np.abs(steps - np.median(steps)) < steps / 5) > 0.9
    if is_replaced or (is_even and not (request.resample and names_series(in_turn[0]))):
        _warn_of_turns(in_turn, where)
        return []
    return in_turn


def _channels(
    titles: list[str], numeric: list[str], usual: list[str], wanted: str | None, where: str
) -> tuple[list[str], list[tuple[int, str]]]:
    """Each channel's name, and its series and column. `wanted` names columns, or else channels."""
    known = {name.casefold() for name in numeric}
    if wanted and any(part.strip().casefold() in known for part in (wanted, *wanted.split(","))):
        usual, wanted = [numeric[i] for i in choose_channels(numeric, wanted, where)], None
    picks = [(i, name) for i in range(len(titles)) for name in usual]
    names = distinct([f"{titles[i]} {name}" if len(usual) > 1 else titles[i] for i, name in picks])
    if wanted in titles:
        chosen = [n for n, (i, _) in enumerate(picks) if titles[i] == wanted]
    else:
        chosen = choose_channels(names, wanted, where)
    return [names[n] for n in chosen], [picks[n] for n in chosen]


def _on_shared_times(
    time: Stamps,
    ranks: Codes,
    parts: list[tuple[Codes, NDArray[Any]]],
    request: Request,
    what: str,
) -> tuple[Stamps, NDArray[np.float64]]:
    """`time` has each distinct time, and `parts` each channel's rows and values, oldest first."""
    used = np.unique(np.concatenate([ranks[rows] for rows, _ in parts]))
    slots = [np.searchsorted(used, ranks[rows]) for rows, _ in parts]
    time = time.take(used)
    advances = [np.diff(own) for own in slots]
    twice = [own[1:][steps == 0] for own, steps in zip(slots, advances, strict=True) if 0 in steps]
    if twice and not request.resample:
        raise InputError(
            f"a label of {what} has several rows at the time of {time.place(twice[0][0])}; "
            "remove the repeats, or add a column that tells them apart"
        )
    are_aligned = all(np.sum(steps == 1) >= np.sum(steps > 1) for steps in advances)
    lacks_rows = any((steps > 1).any() for steps in advances)
    # Months keep their dates, so no grid of equal steps suits them.
    if not are_aligned or (request.resample and lacks_rows and months_elapsed(time, what) is None):
        if not request.resample:
            raise InputError(
                f"each label of {what} has times of its own; choose one with variable= "
                "(--variable), or pass resample=True (--resample) to interpolate each by itself"
            )
        return _interpolated(time, slots, [values for _, values in parts], request, what)
    _check_size(len(used) * len(parts), sum(map(len, slots)), what)
    samples = np.empty((len(used), len(parts)))
    for channel, (own, (_, values)) in enumerate(zip(slots, parts, strict=True)):
        with np.errstate(invalid="ignore"):
            totals, counts = (np.bincount(own, w, len(used)) for w in (values, None))
            samples[:, channel] = totals / counts
    return time, samples


def _interpolated(
    time: Stamps, slots: list[Codes], series: list[NDArray[Any]], request: Request, what: str
) -> tuple[Stamps, NDArray[np.float64]]:
    elapsed = time.elapsed(what)
    typicals = [typical_step(np.diff(elapsed[own])) for own in slots]
    step = float(np.quantile(typicals, 0.5, method="lower"))
    if request.rate is not None:
        step = wanted_step(request, time.step_units, what)
    grid = step * np.arange(count_of_steps(elapsed[-1], step, step, len(elapsed)))
    _check_size(len(grid) * len(slots), sum(map(len, slots)), what)
    samples = np.full((len(grid), len(slots)), np.nan)
    for channel, (own, values, typical) in enumerate(zip(slots, series, typicals, strict=True)):
        stamps = elapsed[own]
        inside = (grid >= stamps[0] - step / 1000) & (grid <= stamps[-1] + step / 1000)
        sparse = sparse_steps(stamps, typical)
        samples[inside, channel] = interpolated(values, stamps, grid[inside], typical, sparse)
    later = np.round(grid * 1e6).astype("m8[us]") if time.are_dates else grid
    return Stamps(time.values[0] + later, time.units), samples


def _check_size(cells: int, rows: int, what: str) -> None:
    if cells > max(_MOST_CELLS_A_ROW * rows, 2**24):
        raise InputError(
            f"the labels of {what} share few times, and would make {cells:,} samples of {rows:,}; "
            "choose some with variable= (--variable)"
        )
