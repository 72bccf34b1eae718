"""A signal's two witnesses meet: the track of its repetition, and the maxima of Q."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from densescale_xr.flags import Flag
from densescale_xr.spectral import calibrated, constants
from densescale_xr.spectral.candidates import (
    APERIODIC,
    DOUBTED,
    FUNDAMENTAL,
    NEAR,
    WEAK,
    Found,
    is_multiple,
    put_beyond,
)
from densescale_xr.spectral.judging import Flags, Judge, Mask
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.repetition import Track

_PERIOD, _ERROR, _AMPLITUDE, _SNR, _REPETITION = range(5)  # a signal's maps


class _Verdict(NamedTuple):
    """At each node."""

    values: Singles  # (map, node)
    flags: Flags
    repeats: Mask  # the track alone is sure of a period in the range
    seconded: Mask  # Q's strongest maximum is at the track's period
    rivalled: Mask  # it is somewhere else


def _lag_error(track: Track, looks: Singles) -> Singles:
    """The relative standard error of the track's period."""
    noise = calibrated.LAG_NOISE**2 * (1.001 - track.repetition) / (track.curvature * looks)
    edge = calibrated.LAG_EDGE_ERROR / np.maximum(track.room, constants.EDGE_CYCLES[0]) ** 2
    return np.asarray(np.sqrt(noise + edge**2), np.float32)


def _sure(looks: Singles) -> Singles:
    """The repetition that noise seldom reaches."""
    return np.maximum(calibrated.SURE / np.sqrt(np.sqrt(looks)), constants.LEAST_SURE)


def _at_the_track(found: Found, judge: Judge, nodes: Indices, track: Track) -> _Verdict:
    """The track's period, or that of a maximum of Q there, which is the more exact."""
    axis = judge.method.inner
    elsewhere = found.maxima.inner[FUNDAMENTAL].take(nodes) > 0
    seen = found.candidates(elsewhere * FUNDAMENTAL, nodes)
    sine = judge.read(found.cube, seen)
    values, looks, repetition = sine.values, sine.looks_gained, track.repetition
    period = track.period * np.float32(axis.spacing)

    repeats = repetition > _sure(judge.noise.looks_gained(judge.noise.looks(seen)))
    repeats &= track.score > constants.LEAST_SCORE * repetition
    apart = abs(values[_PERIOD] / period - 1)
    agree = (apart < constants.AGREEMENT) | (apart < constants.GLIDE) & ~(elsewhere | repeats)
    significant = agree & (sine.flags & WEAK == 0)
    outside = significant & elsewhere & judge.ladders[0].at_an_end(values[_PERIOD])
    significant &= ~outside
    blunt = calibrated.BLUNT_CELL if judge.noise.pooled else constants.SECONDED
    least = np.where(sine.sharp, constants.SECONDED / np.sqrt(np.sqrt(looks)), np.float32(blunt))
    # Within one window, a lesser maximum of Q is often made by the very cycles that were compared.
    seconded = (repetition > least) & (~elsewhere | judge.noise.pooled) | sine.steady
    seconded &= significant & (sine.flags & APERIODIC == 0)
    slack = 1 + 2 * constants.RANGE_SLACK  # the track is less exact than Q
    inside = (track.period * slack > axis.shortest) & (track.period < slack * axis.longest)
    outside, repeats = outside | repeats & ~inside, repeats & inside

    error = _lag_error(track, looks) * period
    exact = (seconded | significant & repeats) & (sine.flags & NEAR == 0)
    exact |= agree & ~repeats & (values[_ERROR] < error)
    if len(some := np.flatnonzero(~exact)):
        ends = axis.shortest * axis.spacing, axis.longest * axis.spacing
        values[_PERIOD, some], values[_ERROR, some] = period[some].clip(*ends), error[some]
        values[_AMPLITUDE : _SNR + 1, some] = judge.sine_at(seen.only(some), track.period[some])
    values[_REPETITION] = repetition

    flags = np.where(significant, APERIODIC, WEAK) * ~(seconded | repeats) | sine.flags & NEAR
    flags[(repeats | seconded & judge.noise.pooled) & track.clear & ~sine.near_gap] = 0
    put_beyond(flags, outside & (flags & DOUBTED != 0))
    return _Verdict(values, flags, repeats, seconded, elsewhere | ~agree)


def _hear_rivals(found: Found, judge: Judge, nodes: Indices, track: Track, own: _Verdict) -> None:
    """Q's strongest maximum takes the track's place where it is no harmonic of it, and is either
    a steady wave or the better guess."""
    some = np.flatnonzero(own.rivalled & (found.maxima.inner[0].take(nodes) > 0))
    rivals = found.candidates(0, nodes[some])
    heard = (own.flags[some] & DOUBTED != 0) | judge.may_be_steady(rivals)
    if not len(loud := np.flatnonzero(heard & judge.noise.may_be_significant(rivals))):
        return
    some, rival = some[loud], judge.read(found.cube, rivals.only(loud))
    periods, repetition = rival.values[_PERIOD] / judge.method.inner.spacing, track.repetition[some]
    ratio, significant = track.period[some] / periods, rival.flags & WEAK == 0
    harmonic = is_multiple(ratio, 2, constants.TOP_OVERRULED, constants.AGREEMENT / np.sqrt(ratio))
    harmonic &= track.score[some] > constants.LEAST_SCORE * repetition
    harmonic &= ~rival.steady | (own.repeats | own.seconded)[some]

    doubted = own.flags[some] & DOUBTED != 0
    unconfirmed = some[significant & doubted]
    own.flags[unconfirmed] = own.flags[unconfirmed] & NEAR | APERIODIC
    stands = rival.steady | significant & doubted & (periods < constants.SHORTEST_LAG)
    lost = doubted & (repetition < constants.SECONDED)  # Q then has the better guess
    kept = lost | ~harmonic & (stands | doubted & significant)
    stands &= ~harmonic
    own.values[:, some[kept]] = rival.values[:, kept]
    own.flags[some[kept]] = (rival.flags | (significant & ~stands) * APERIODIC)[kept]


def period_of_repetition(
    found: Found, judge: Judge, nodes: Indices, track: Track
) -> tuple[Singles, Flags, Mask]:
    """The values (map, node), the flags, and where the track alone is sure."""
    axis, verdict = judge.method.inner, _at_the_track(found, judge, nodes, track)
    _hear_rivals(found, judge, nodes, track, verdict)
    values, flags = verdict[:2]
    lagged = values[_PERIOD] > constants.SHORTEST_LAG * axis.spacing
    some = np.flatnonzero(lagged & (track.repetition_beyond > calibrated.SURE))
    ratio = track.period_beyond[some] * axis.spacing / values[_PERIOD, some]
    explained = is_multiple(ratio, 2, 3, constants.AGREEMENT) | (flags[some] & DOUBTED != 0)
    put_beyond(flags, some[explained])
    none = np.flatnonzero((found.maxima.inner[0].take(nodes) == 0) & ~verdict.repeats)
    flags[none] = judge.why_none(found.maxima.loudest.take(nodes[none]))
    # Without a maximum of Q, the track's period is still a guess, unless nothing repeats there.
    least = np.maximum(constants.LEAST_SCORE * track.repetition[none], constants.SECONDED / 2)
    values[:, none[(track.score[none] < least) | (flags[none] == Flag.FLAT)]] = np.nan
    return values, flags, verdict.repeats
