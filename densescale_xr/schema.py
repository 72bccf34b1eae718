"""Each map, declared once with its role. Whatever stores, draws or exports maps asks here.

Maps are known by their names alone, since old stores do not say which analysis made them. A
function that takes `maps` takes a Dataset, or just the names of its variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import xarray as xr

from densescale_xr.errors import InputError
from densescale_xr.flags import Flag
from densescale_xr.units import energy_units, quotient

Maps = Iterable[Hashable]


class Role(Enum):
    SCALE = auto()  # a σ. Its WEIGHT says how much it counts, and the flags only why it is absent
    LENGTH = auto()  # of a cycle. Zero flags vouch for it
    ERROR = auto()  # one standard error of the map that it is named after
    RATE = auto()  # a ratio of lengths, or the inverse of one
    WEIGHT = auto()
    AMPLITUDE = auto()
    CONTRAST = auto()  # to the noise
    CORRELATION = auto()  # at most 1
    ANGLE = auto()  # never averaged or blended as a plain number; see `circle`
    FLAGS = auto()


@dataclass(frozen=True)
class Map:
    name: str
    role: Role
    long_name: str
    units: str = "1"  # or a key of `_units`, for those that follow from the input's
    title: str = ""  # of a panel, where the name makes none
    searched: str = ""  # the option, and the attribute, that holds the range searched
    ends: tuple[float, float] = (-math.inf, math.inf)  # of an angle: one turn
    travelling: str = ""  # its long name if the wave travels. If not, half a turn is a whole one

    @property
    def axis(self) -> str:
        """Whether it is a length in space, "s", or in time, "t". Empty for other maps."""
        return self.units if self.units in ("s", "t") else ""


_TURNING = "from rising x towards rising y"
_DECLARED = (
    Map("sigma_s", Role.SCALE, "spatial scale (standard deviation)", "s", searched="sigma_s"),
    Map("sigma_t", Role.SCALE, "temporal scale (standard deviation)", "t", searched="sigma_t"),
    Map("wavelength", Role.LENGTH, "wavelength", "s", searched="wavelengths"),
    Map("period", Role.LENGTH, "period", "t", searched="periods"),
    Map("speed", Role.RATE, "phase speed", "s/t"),
    Map(
        "direction",
        Role.ANGLE,
        f"direction across the crests, {_TURNING}",
        "degree",
        ends=(0, 360),
        travelling=f"direction of travel, {_TURNING}",
    ),
    Map("phase", Role.ANGLE, "phase, 0 on a crest", "radian", ends=(-math.pi, math.pi)),
    Map("magnitude", Role.WEIGHT, "post-normalised quasi quadrature at the selected scale", "Q"),
    Map("amplitude", Role.AMPLITUDE, "amplitude", "input"),
    Map("snr", Role.CONTRAST, "quasi quadrature over its background", title="Signal to noise"),
    Map("repetition", Role.CORRELATION, "likeness of one cycle to the next"),
    Map("wavelength_error", Role.ERROR, "standard error of the wavelength", "s"),
    Map("period_error", Role.ERROR, "standard error of the period", "t"),
    Map("flags", Role.FLAGS, "status of the estimate"),
)
MAPS: Mapping[Hashable, Map] = {declared.name: declared for declared in _DECLARED}
FREQUENCY = Map("frequency", Role.RATE, "frequency")  # derived from a period, and never stored


def present(maps: Maps, *roles: Role) -> list[Map]:
    """The declared maps among `maps`, in the order above: all, or those that have these roles."""
    names = set(maps)
    return [m for m in _DECLARED if m.name in names and (m.role in roles or not roles)]


SCALES = {m.axis: m.name for m in present(MAPS, Role.SCALE)}
LENGTHS = {m.axis: m.name for m in present(MAPS, Role.LENGTH)}


def estimates(maps: Maps) -> list[Map]:
    """What was searched for, along each axis. These are NaN where nothing was found."""
    return present(maps, Role.SCALE) or present(maps, Role.LENGTH)


def flags_vouch(maps: Maps) -> bool:
    """Whether zero flags mean a trusted estimate."""
    return bool(present(maps, Role.FLAGS)) and any(m.role is Role.LENGTH for m in estimates(maps))


def leading(maps: xr.Dataset) -> xr.DataArray:
    """A map that has every dimension, and is NaN where there is no estimate."""
    return maps[(present(maps, Role.WEIGHT) or estimates(maps))[0].name]


def check_maps(maps: Any) -> None:
    names = maps if isinstance(maps, xr.Dataset) else ()
    if not (flags_vouch(names) or (estimates(names) and present(names, Role.WEIGHT))):
        raise InputError(
            "these are not scale maps; pass all that dense_scales, waves or open_maps gave"
        )
    if 0 in maps.sizes.values():
        raise InputError("the maps are empty; widen the selection")


def travels(maps: Maps) -> bool:
    return any(m.axis == "t" for m in estimates(maps))


def long_name(name: str, maps: Maps) -> str:
    return (travels(maps) and MAPS[name].travelling) or MAPS[name].long_name


def circle(name: Hashable, maps: Maps) -> tuple[float, float] | None:
    """The two ends of an angle's range, which are the same angle. None for any other map.

    >>> circle("direction", ["wavelength"]), circle("direction", ["wavelength", "period"])
    ((0, 180.0), (0, 360))
    """
    if name not in MAPS or MAPS[name].role is not Role.ANGLE:
        return None
    low, high = MAPS[name].ends
    return (low, high / 2) if MAPS[name].travelling and not travels(maps) else (low, high)


def remedy(flag: Flag, maps: Maps, spelled: Callable[[str], str] = str) -> str:
    """A flag's remedy, with each option `spelled` as a keyword or as a flag of a command.

    >>> remedy(Flag.COARSEST_T, ["sigma_s", "sigma_t"]), remedy(Flag.BEYOND_RANGE, ["period"])
    ('End sigma_t higher.', 'Widen the range with periods.')
    """
    found = estimates(maps)
    ranges = {f"range_{m.axis}": spelled(m.searched) for m in found}
    options = {name: spelled(name) for name in ("over", "missing", "mask", "pool")}
    options |= {name: spelled(f"{name}_{found[-1].axis}") for name in ("order", "post_smoothing")}
    either = dict.fromkeys(("ranges", "range_s", "range_t"), " or ".join(ranges.values()))
    return flag.remedy.format_map(options | either | ranges)


def _units(settings: Mapping[str, Any]) -> dict[str, str]:
    space, time = (settings.get(f"units_{axis}", "1") for axis in "st")
    given = {"input": settings.get("source_units", "1"), "Q": energy_units(settings)}
    return given | {"s": space, "t": time, "s/t": quotient(space, time)}


def _attributes(name: str, dtype: Any, maps: Maps, settings: Mapping[str, Any]) -> dict[str, Any]:
    declared = MAPS[name]
    about: dict[str, Any] = {
        "long_name": long_name(name, maps),
        "units": _units(settings).get(declared.units, declared.units),
    }
    if declared.searched:
        ancillary = [other for other in (f"{name}_error", "flags") if other in maps]
        about["ancillary_variables"] = " ".join(ancillary)
    if declared.role is Role.FLAGS:
        flags = [flag for flag in Flag if flag <= np.iinfo(dtype).max]
        about["flag_masks"] = np.array([int(flag) for flag in flags], dtype)
        about["flag_meanings"] = " ".join(str(flag.name).lower() for flag in flags)
    return about


def dataset(
    arrays: Mapping[str, Any],
    dims: Sequence[Hashable],
    coords: Any,
    settings: Mapping[str, Any],
    grid_mapping: str | None = None,
) -> xr.Dataset:
    """`arrays` by name. With several maxima, all but the flags have a leading rank."""
    variables, ranks = {}, settings["maxima"]
    placed = {"grid_mapping": grid_mapping} if grid_mapping else {}
    for name, array in arrays.items():
        ranked = ("rank",) if MAPS[name].role is not Role.FLAGS and ranks > 1 else ()
        about = _attributes(name, array.dtype, arrays, settings) | placed
        variables[name] = xr.Variable((*ranked, *dims), array, about)
    maps = xr.Dataset(variables, coords, dict(settings))
    if ranks > 1:
        meaning = {"long_name": "rank of the hypothesis, strongest first", "units": "1"}
        maps = maps.assign_coords(rank=("rank", np.arange(ranks), meaning))
    return maps
