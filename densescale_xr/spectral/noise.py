"""The noise at some maxima of Q: its mean, its independent looks, and what it can reach."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from densescale_xr.spectral import constants
from densescale_xr.spectral.chance import chance, significant
from densescale_xr.spectral.fields import ACROSS, ALONG, WEIGHT, Q
from densescale_xr.spectral.ladder import Ladder
from densescale_xr.spectral.lookup import Cube, gather
from densescale_xr.spectral.loops import Indices, Singles
from densescale_xr.spectral.method import WaveMethod
from densescale_xr.spectral.peaks import Background
from densescale_xr.spectral.response import Floats
from densescale_xr.spectral.sampling import TERMS
from densescale_xr.spectral.vertex import LEAST_Q, Top


class Candidates(NamedTuple):
    """One maximum at each of some nodes; see `peaks.Maxima`."""

    nodes: Indices
    channels: Indices
    outer: Indices
    inner: Indices
    around: Singles
    sides: Singles
    flanks: Singles

    @property
    def q(self) -> Singles:
        """At the maximum's own level."""
        return np.asarray(self.around[len(self.around) // 2, 1])

    def only(self, chosen: Indices) -> Candidates:
        return Candidates._make([own.take(chosen, -1) for own in self])


def unit_of(terms: Floats) -> Floats:
    """For each channel of the background (channel, term, …), a power of two near its amplitude."""
    return np.ldexp(1.0, np.frexp(np.sqrt(terms[:, TERMS.index("noise")].max(axis=(1, 2))))[1])


def gathered(cube: Cube, fields: list[int], seen: Candidates) -> tuple[Singles, Singles]:
    """The weight, and the `fields` over it."""
    out = np.empty((1 + len(fields), len(seen.nodes)), np.float32)
    gather(cube, np.array([WEIGHT, *fields]), seen.nodes, seen.outer, seen.inner, out)
    return out[0], out[1:] / (out[0] + LEAST_Q)


class Noise:
    """`terms` are (channel, term, outer level, inner level). A cell averages `rows` rows."""

    def __init__(self, method: WaveMethod, terms: Floats, rows: int) -> None:
        named = dict(zip(TERMS, terms.swapaxes(0, 1), strict=True))
        # A sample that met no data says nothing of the noise, which the flanks must then set alone.
        self.unsampled = ~(named["noise"] > 0).any(axis=(1, 2))
        white = [np.array(axis.levels) ** -axis.dimensions for axis in reversed(method.axes)]
        faint = 1e-18 * reduce(np.multiply.outer, white)
        for name in ("background", "noise"):
            named[name] = np.where(self.unsampled[:, None, None], faint, named[name])
        line, noise, floor = (
            np.maximum(named[name] / unit_of(terms)[:, None, None] ** 2, LEAST_Q).astype(np.float32)
            for name in ("background", "noise", "floor")
        )
        self.background = Background(line, noise, floor[:, 0, 0].copy())
        self.pooled = rows > 1 or max(method.cells) > 1
        self.several = method.maxima > 1  # then one side of a maximum may hold another wave
        self._doubt = named["noise_error"].astype(np.float32)
        self._chance = chance(method, rows ** float(named["independence"][0, 0, 0]))
        self._looks = self._chance.looks.astype(np.float32)

    def places(self, seen: Candidates) -> Indices:
        """Flat indices into the tables (channel, outer level, inner level)."""
        _, outer_levels, levels = self._doubt.shape
        return (seen.channels * outer_levels + seen.outer) * levels + seen.inner

    @staticmethod
    def between(table: Singles, places: Indices, top: Top) -> Singles:
        """One of those tables, from flat `places` to the tops."""
        logs = np.log(table)
        exponent = logs.take(places)
        for axis, offset in zip((2, 1), top.offsets, strict=False):
            exponent += offset * np.gradient(logs, axis=axis).take(places)
        return np.exp(exponent)

    def looks(self, seen: Candidates, filled: Singles | float = 1.0) -> Any:
        """A cell holds fewer where only a share of it is `filled`."""
        if not self.pooled:
            return self._looks.flat[0]
        in_cell = self._looks[1].take(self.places(seen) % self._looks[1].size)
        return np.maximum(self._looks.flat[0], in_cell * np.minimum(filled, np.float32(1)))

    def sure_looks(self, looks: Any, loudness: Singles) -> Any:
        """A cell that is louder than the sample may owe that to a part of itself."""
        return np.maximum(looks / loudness, self._looks.flat[0]) if self.pooled else looks

    def looks_gained(self, looks: Any) -> Any:
        """How many times the looks of one sample a cell has."""
        return looks / self._looks.flat[0]

    def variances(self, seen: Candidates, filled: Singles, ladders: Sequence[Ladder]) -> list[Any]:
        """Of log length along each axis, at an snr of 1."""
        tables = (table.astype(np.float32) for table in self._chance.variances)
        filled, result = np.clip(filled, 1e-12, 1), []
        for table, ladder, level in zip(tables, ladders, (seen.inner, seen.outer), strict=False):
            result.append(table.flat[0] / np.maximum(filled, np.float32(0.5)))
            if self.pooled:
                in_cell = table[1].take(self.places(seen) % table[1].size) / filled
                result[-1] = np.minimum(result[-1], in_cell * ladder.cut_noise(level, filled))
        return result

    def threshold(self, seen: Candidates, looks: Any, fewer: Any = 1) -> Any:
        """The Q over the noise's mean that noise seldom reaches, if it has so many times `fewer`
        looks than is usual, here and in the sample."""
        doubt = self._doubt.take(self.places(seen)) * np.sqrt(np.float32(fewer))
        return significant(looks / fewer, self._chance.deviates, doubt)

    def may_be_significant(self, seen: Candidates) -> Any:
        """A quick test, with room for a top that lies above its level's Q."""
        least = significant(self._looks[int(self.pooled)].max(), self._chance.deviates, 0)
        return constants.SLACK * seen.q > float(least) * self.background.noise.take(
            self.places(seen)
        )

    def without_slope(self, seen: Candidates, looks: Any) -> tuple[Singles, Any]:
        """Noise that slopes over the levels pulls a maximum. Where Q is steady enough for that to
        show, a share of its mean is taken off `around`, and that share is returned too."""
        around, share = seen.around, np.clip(looks / constants.STEADY_LOOKS - 0.5, 0, 1)
        if not share.any():
            return around, share
        outer = (np.arange(len(around)) - len(around) // 2) * self._doubt.shape[2]
        places, (line, mean, _) = self.places(seen), self.background
        noise = np.minimum(mean, constants.MOST_BEND * line)
        noise = noise.take(places + np.add.outer(outer, [-1, 0, 1])[..., None])
        most = (1 - constants.LEAST_WAVE_SHARE) * (around / noise).min(axis=(0, 1))
        share = np.minimum(share, most)
        return around - share * noise, share * noise[len(noise) // 2, 1] / mean.take(places)

    @staticmethod
    def loudness(seen: Candidates, looks: Any) -> Singles:
        """Of the noise here, over the sample's. Where the flanks are louder than chance explains,
        they are the noise."""
        beyond = np.clip(seen.flanks / (1 + 1 / np.sqrt(looks)), 1, 1e12)
        mean = seen.flanks / (1 - 1 / (9 * looks)) ** 3  # of a gamma distribution with that median
        local = np.minimum(mean, beyond * beyond * beyond)
        return np.maximum(local, 1)

    def directed_threshold(
        self, cube: Cube, seen: Candidates, heading: Singles, looks: Any, side: int
    ) -> Any:
        """Of an image. Noise that keeps to one direction, such as banding, has fewer looks. Its
        share is that of the Q beside a maximum which has the maximum's own `heading`."""
        totals, count = np.zeros((2, 3, len(seen.nodes)), np.float32), self._doubt.shape[2]
        for steps in (-2 * side, -side, side, 2 * side):
            beside = seen._replace(inner=np.clip(seen.inner + steps, 0, count - 1))
            weight, fields = gathered(cube, [Q, ALONG, ACROSS], beside)
            fields[0] *= weight
            # No level counts for much more than its noise, since one may hold a second wave.
            noise = self.background.noise.take(self.places(beside))
            fields /= np.maximum(noise, fields[0] / constants.LOUDEST_FLANK)
            totals[int(steps > 0)] += fields * (abs(beside.inner - seen.inner) >= side)
        if not self.several:
            totals = totals.sum(axis=0, keepdims=True)
        shares = (totals[:, 1:] * heading).sum(axis=1) / (totals[:, 0] + LEAST_Q)
        share = np.where(totals[:, 0] > 0, shares, 1).min(axis=0).clip(0, 1) ** 2
        return self.threshold(seen, looks, 1 + share * (self.directions(seen) - 1))

    def directions(self, seen: Candidates) -> Singles:
        """The factor of the looks that is due to a ring's many directions."""
        return self._chance.directions[int(self.pooled)].astype(np.float32).take(seen.inner)
