"""What an axis or a colour shows: its values, its units and its limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr import schema
from densescale_xr.errors import OptionError
from densescale_xr.pipeline.cycles import CYCLES
from densescale_xr.plot import trust
from densescale_xr.plot.style import Array
from densescale_xr.plot.ticks import Ruler
from densescale_xr.plot.units import frequency_ruler, parsed_limits, ruler_for
from densescale_xr.schema import Role
from densescale_xr.units import is_count

Limits = tuple[float, float]
Names = str | Sequence[str] | None
NamedLimits = Limits | str | Mapping[str, Limits | str] | None

# The least and the most that the limits of a strength span, as ratios.
_STRENGTH_SPANS = {Role.WEIGHT: (30, 1e4), Role.CONTRAST: (3, 1e4)}
# A uniform map must look uniform, and a length is more precise than a σ.
_LEAST_SPAN, _LEAST_WAVE_SPAN = 2.0, 1.3
_PERIOD = schema.LENGTHS["t"]


def offered(maps: xr.Dataset) -> list[str]:
    """The names that can be drawn: every map but the flags, and the cycles derived from them."""
    schema.check_maps(maps)
    lengths = [schema.LENGTHS[m.axis] for m in schema.estimates(maps)]
    names = [m.name for m in schema.present([*maps, *lengths]) if m.role is not Role.FLAGS]
    if _PERIOD in names:
        names.insert(names.index(_PERIOD) + 1, schema.FREQUENCY.name)
    return names


@dataclass(frozen=True)
class Quantity:
    name: str
    given: Limits | None = None

    @classmethod
    def of(cls, maps: xr.Dataset, name: str | None, limits: Limits | str | None = None) -> Quantity:
        names = offered(maps)
        name = names[0] if name is None else name
        if name not in names:
            raise OptionError(f"these maps have no {name!r}; choose from {', '.join(names)}")
        plain = cls(name)
        if limits is None:
            return plain
        units = maps.attrs.get(f"units_{plain.declared.axis}")
        return cls(name, parsed_limits(limits, units, positive=not plain.is_linear))

    @property
    def declared(self) -> schema.Map:
        return schema.MAPS.get(self.name, schema.FREQUENCY)

    @property
    def measured(self) -> str:
        """The map that it is read from."""
        return _PERIOD if self.declared is schema.FREQUENCY else self.name

    @property
    def role(self) -> Role:
        return self.declared.role

    @property
    def is_linear(self) -> bool:
        return self.role in (Role.ANGLE, Role.CORRELATION)

    @property
    def is_evidence(self) -> bool:
        """Whether it shows why points are doubtful, so that those must not be hidden."""
        return self.role in (Role.WEIGHT, Role.CONTRAST, Role.CORRELATION)

    @property
    def title(self) -> str:
        words = self.declared.long_name.partition(" (")[0] if self.role is Role.SCALE else self.name
        return self.declared.title or words.capitalize().replace("_", " ")

    def values(self, maps: xr.Dataset) -> Array:
        if self.measured != self.name:
            return 1 / Quantity(self.measured).values(maps)
        return (maps[self.name] if self.name in maps else CYCLES[self.declared.axis](maps)).values

    def relative_errors(self, maps: xr.Dataset) -> Array | None:
        error = f"{self.measured}_error"
        return (maps[error] / maps[self.measured]).values if error in maps else None

    def ruler(self, maps: xr.Dataset) -> Ruler:
        name = f"{self.title.lower()} σ" if self.role is Role.SCALE else self.name.replace("_", " ")
        if self.declared.axis:
            return ruler_for(name, self.declared.axis, maps.attrs)
        if self.declared is schema.FREQUENCY:
            return frequency_ruler(maps.attrs, of_periods=False)
        ruler = Ruler.scaled(name, maps[self.name].attrs.get("units"))
        if not self.declared.travelling:
            return ruler
        name, _, note = schema.long_name(self.name, maps).partition(", ")
        return replace(ruler, name=name, note=note)

    def second_ruler(self, maps: xr.Dataset) -> Ruler | None:
        """Reads an axis of σ as a wavelength or a period, and a period as a frequency."""
        if self.name == _PERIOD and not is_count(maps.attrs.get("units_t", "1")):
            return frequency_ruler(maps.attrs, of_periods=True)
        if self.role is not Role.SCALE or "sine_constant" not in maps[self.name].attrs:
            return None
        cycle, about = CYCLES[self.declared.axis], maps[self.name].attrs
        units = ruler_for(cycle.__name__, self.declared.axis, maps.attrs)
        spacing = about["sample_spacing"]

        def reading(sigma: Any) -> Any:
            scales = xr.DataArray(np.asarray(sigma, float), attrs=about)
            return units.reading(cycle(xr.Dataset({self.name: scales})).values)

        def position(length: Any) -> Any:
            kappa = 2 * np.sin(np.pi * spacing / units.position(length))
            return about["sine_constant"] * spacing / kappa

        return Ruler(units.name, units.units, reading, position)

    def searched(self, maps: xr.Dataset) -> Limits:
        """The range in which the analysis looked; (1, 1) for a map that is not searched for."""
        levels = np.array(maps.attrs.get(schema.MAPS[self.measured].searched, [1.0]))
        levels = levels if self.measured == self.name else 1 / levels
        return float(np.min(levels)), float(np.max(levels))

    def axis_limits(self, maps: xr.Dataset) -> Limits:
        """The limits of a line's axis. That of a cycle spans all the search, to show harmonics."""
        declared = schema.MAPS[self.measured]
        if declared.role is Role.CORRELATION:
            return self.given or (-0.05, 1.05)
        is_searched = declared in schema.estimates(maps) and declared.searched in maps.attrs
        if is_searched and declared.role is Role.LENGTH and not self.given:
            low, high = self.searched(maps)
            margin = (high / low) ** 0.02
        else:
            low, high = self.limits(maps, tail=0.001)
            margin = 1 if self.given or self.is_linear else min(1.25, (high / low) ** 0.2)
        return low / margin, high * margin

    def limits(self, maps: xr.Dataset, tail: float = 0.01) -> Limits:
        """The limits given, or else the range of the trusted estimates without their outliers."""
        if self.given or self.role is Role.CORRELATION:
            return self.given or (0, 1)
        values, most = self.values(maps), np.inf
        if circle := schema.circle(self.name, maps):
            # Directions in a sector may lie across an end of the usual range.
            turns = int((values > circle[1] + 1e-6).any()) - int((values < circle[0] - 1e-6).any())
            shift = turns * (circle[1] - circle[0]) / 2
            return circle[0] + shift, circle[1] + shift
        least, room = (_LEAST_WAVE_SPAN, 1.06) if schema.flags_vouch(maps) else (_LEAST_SPAN, 1.0)
        if self.role in _STRENGTH_SPANS:  # the weak points are what this map is for
            found, (least, most) = values[values > 0], _STRENGTH_SPANS[self.role]
            low, high = np.percentile(found, [1, 99.9]).tolist() if found.size else (1.0, 1.0)
        else:
            low, high = trust.robust_range(values, trust.weights(maps), tail) or self.searched(maps)
        low = max(low, high / most)
        margin = max(room, least * low / high) ** 0.5  # so that a tick at either end shows
        return float(low / margin), float(high * margin)


def chosen_quantities(maps: xr.Dataset, names: Names, limits: NamedLimits) -> list[Quantity]:
    """The panels of an overview. Limits without a name are those of the first."""
    schema.check_maps(maps)
    weights = [m.name for m in schema.present(maps, Role.WEIGHT)]
    if names is None or not (len(names) or weights):
        names = [m.name for m in (*schema.estimates(maps), *schema.present(maps, Role.RATE))]
    names = list(dict.fromkeys([*([names] if isinstance(names, str) else names), *weights]))
    named = limits if isinstance(limits, Mapping) else {"": limits}
    by_name = {name or names[0]: span for name, span in named.items()}
    if unused := [name for name in by_name if name not in names]:
        raise OptionError(
            f"there are limits for {unused[0]!r}, but the figure shows {', '.join(names)}; "
            "add it to the quantities (--quantity)"
        )
    return [Quantity.of(maps, name, by_name.get(name)) for name in names]
