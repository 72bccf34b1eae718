"""The columns that tell apart several series under one another, such as the wells of a plate."""

from __future__ import annotations

import calendar
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Codes = NDArray[np.int64]
Columns = Mapping[str, Any]  # arrays of numbers, and anything else that pandas can factorize

_SERIES = (
    r"site|stations?|stn|serial|logger|device|sensor|node|well|channel|subject|participant|animal"
    r"|cell|track|roi|rep(licate)?|trial|sample id|group"
    r"|probe|room|location|variable|parameter|metric|series|topic"
)
_IDENTIFIER = re.compile(rf"({_SERIES})[ _]?(id|no|number)?|(.*[ _])?id", re.I)
_PART_OF_TIME = re.compile(
    r"year|season|quarter|qtr|month|period|week|(week ?)?day|dow|hour|min(ute)?|sec(ond)?|ms|time"
    r"|monat|woche|stunde|(uhr)?zeit|mois|heure|mes|hora",
    re.I,
)
_NAMES = *calendar.day_name, *calendar.day_abbr, *calendar.month_name[1:], *calendar.month_abbr[1:]
_DAY_OR_MONTH = re.compile("|".join(_NAMES), re.I)
# A label must raise the number of distinct rows by this factor, as a second series does that has
# a quarter of the times.
_LEAST_GAIN = 1.25


def names_series(heading: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(heading))


def names_part_of_time(heading: str) -> bool:
    return bool(_PART_OF_TIME.fullmatch(heading))


def may_label(heading: str, values: Any) -> bool:
    """Whether a column is text, or whole numbers under a heading such as "well"."""
    return values.dtype.kind not in "iuf" or (names_series(heading) and not (values % 1).any())


def is_measured(heading: str, values: Any) -> bool:
    """Whether a column looks like readings, and not like labels."""
    is_numeric = values.dtype.kind in "iuf"
    return is_numeric and not (may_label(heading, values) and _is_balanced(values))


def codes_of(*columns: Any) -> Codes:
    """Number the distinct rows of these columns, in the order in which they first appear."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def labels_of_repeats(ranks: Codes, columns: Columns) -> list[str]:
    """The columns that differ between rows of one time. `ranks` numbers the distinct times."""
    rows = len(ranks)
    if ranks.max() + 1 == rows:
        return []
    recurring = [name for name, values in columns.items() if 1 < _count(values) <= 2 * rows / 3]
    named = [name for name in recurring if not is_measured(name, columns[name])]
    for candidates in (recurring, named):
        chosen: list[str] = []
        while name := _best_label(ranks, columns, candidates, chosen, named):
            chosen.append(name)
        # True labels leave as many rows in each group. A signal of few values does not.
        sizes = np.bincount(np.bincount(codes_of(ranks, *(columns[name] for name in chosen))))
        if set(chosen) <= set(named) or sizes.max() >= 0.9 * sizes.sum():
            break
    return [name for name in columns if name in chosen]


def _best_label(
    ranks: Codes, columns: Columns, candidates: list[str], chosen: list[str], named: list[str]
) -> str | None:
    """The column that splits most of the repeats that the `chosen` ones leave."""
    taken = [columns[name] for name in chosen]
    cells = codes_of(ranks, *taken)
    before, gains = int(cells.max()) + 1, {}
    for name in candidates if before < len(ranks) else ():
        after = _count(cells, columns[name])
        is_many = after >= _LEAST_GAIN * before
        if name in named:
            # A remark that changes within one tick of a coarse clock explains few of the repeats.
            is_label = is_many or 2 * (after - before) >= len(ranks) - before
        else:
            is_label = is_many and _lasts(ranks, codes_of(*taken, columns[name]))
        if is_label:
            gains[name] = after, name in named
    return max(gains, key=gains.__getitem__, default=None)


def _lasts(ranks: Codes, series: Codes) -> bool:
    """Whether most of the labels at one time are there at the next too."""
    cells = np.unique(series * (ranks.max() + 2) + ranks)
    return bool(np.sum(np.diff(cells) == 1) >= 2 / 3 * (len(cells) - series.max() - 1))


def labels_in_turn(order: Codes, columns: Columns) -> list[str]:
    """A column whose labels take turns, as where an instrument visits one well after another."""
    signals = [values for name, values in columns.items() if is_measured(name, values)]
    for name, values in columns.items():
        if is_measured(name, values) or names_part_of_time(name) or not signals:
            continue
        series = codes_of(values)[order]
        count = int(series.max()) + 1
        if not 1 < count <= len(series) / 4 or np.mean(series[1:] != series[:-1]) < 0.25:
            continue
        is_cycle = np.mean(series[count:] == series[:-count]) > 0.8
        if not names_series(name):
            is_label = is_cycle and not _is_calendar(name, values)
        elif values.dtype.kind not in "iuf" or is_cycle:
            is_label = True
        else:
            # Numbers are labels if they jump about, and the signals are smoother for each one.
            is_label = _jumps_about(values[order]) and _smooths(order, series, signals, 0.5)
        if is_label:
            return [name]
    return []


def labels_by_effect(order: Codes, columns: Columns) -> list[str]:
    """A column, under any heading, that splits a rough signal into smoother series.

    `order` sorts the rows by time. A column without a name is never the label.
    """
    for name, values in columns.items():
        if not name or not could_label(values) or _is_calendar(name, values):
            continue
        is_numeric = values.dtype.kind in "iuf"
        if is_numeric and not (_is_balanced(values) and _jumps_about(values[order])):
            continue
        signals = [v for n, v in columns.items() if n != name and is_measured(n, v)]
        # In one series of white noise, the ratio is 1, with a standard deviation near 0.7 / √rows.
        if _smooths(order, codes_of(values)[order], signals, min(1 - 3 / len(order) ** 0.5, 0.9)):
            return [name]
    return []


def could_label(values: Any) -> bool:
    """Whether a column is text or whole numbers, with at least four rows for each of its values."""
    is_discrete = values.dtype.kind not in "iuf" or not (values % 1).any()
    return is_discrete and 1 < _count(values) <= len(values) / 4


def _is_calendar(heading: str, values: Any) -> bool:
    return names_part_of_time(heading) or bool(_DAY_OR_MONTH.fullmatch(str(values[0])))


def _is_balanced(values: Any) -> bool:
    """Each well has about as many rows as the others. The readings of a sensor do not."""
    counts = np.bincount(codes_of(values))
    return bool(counts.max() <= 4 * counts.min())


def _jumps_about(values: NDArray[Any]) -> bool:
    return bool(_roughness(values) > len(values) * np.std(values) / 2)


def _smooths(order: Codes, series: Codes, signals: list[Any], ratio: float) -> bool:
    """Whether a signal's steps within each series are under `ratio` of those from row to row."""
    by_series = order[np.argsort(series, kind="stable")]
    return any(_roughness(own[by_series]) < ratio * _roughness(own[order]) for own in signals)


def _roughness(values: NDArray[Any]) -> float:
    """The sum of the steps between the values that are there."""
    return float(np.abs(np.diff(values[np.isfinite(values)].astype(float))).sum())


def _count(*columns: Any) -> int:
    return int(codes_of(*columns).max()) + 1
