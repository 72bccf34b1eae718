"""The names of an input's axes, and its chunks by those names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from densescale_xr.errors import InputError, warn
from densescale_xr.readers.decoding.samples import check_frame_size
from densescale_xr.readers.request import Request, listed

_BY_COUNT = {1: ("t",), 2: ("y", "x"), 3: ("t", "y", "x")}
_ALIASES = {"time": "t", "t": "t", "y": "y", "x": "x"}
_WHOLE_FRAME_PIXELS = 2**24
_LEAST_PICTURE_SIDE = 8


def axis_names(
    own: Sequence[Hashable] | None,
    shape: tuple[int, ...],
    request: Request,
    where: str,
    roles: Mapping[Any, str],
) -> tuple[Any, ...]:
    """The names to give the axes: the user's, else their `roles`, else their `own`, if any."""
    wanted = request.dims
    if isinstance(wanted, tuple):
        if len(wanted) != len(shape):
            has = f"the axes {listed(own)}" if own else f"shape {shape}"
            raise InputError(
                f"dims= (--dims) names {len(wanted)} axes, but {where} has {has}; name each once"
            )
        names: list[Any] = ["t" if name.lower() == "time" else name for name in wanted]
    else:
        if not own and not wanted and may_be_colour(shape):
            warn(
                f"{where} has the shape {shape}, which is taken as frames {shape[2]} pixels wide; "
                "if it is a colour picture, average its colours, or pass dims='y,x,channel' "
                "(--dims)"
            )
        own = own or _BY_COUNT.get(len(shape))
        if own is None:
            raise InputError(
                f"{where} has {len(shape)} unnamed axes, with shape {shape}; "
                "name them, as in dims='t,channel,y,x' (--dims t,channel,y,x)"
            )
        names = _renamed(own, wanted or {}, roles, where)
    if len(set(names)) < len(names):
        raise InputError(
            f"the axes of {where} would be {listed(names)}; "
            "give each a name of its own with dims= (--dims)"
        )
    if "t" not in names and (request.rate is not None or request.resample or request.time_unit):
        option = request.rate_option if request.rate else "time_unit= (--time-unit)"
        option = "resample=True (--resample)" if request.resample else option
        raise InputError(
            f"{option} needs a time axis, but {where} has {listed(names)}; "
            f"say which is time, as in dims='{names[0]}=t' (--dims {names[0]}=t)"
        )
    sizes = dict(zip(names, shape, strict=True))
    if "y" in sizes and "x" in sizes:
        check_frame_size(sizes["y"], sizes["x"], where)
    return tuple(names)


def standard_name(name: Any) -> Any:
    return _ALIASES.get(str(name).lower(), name)


def may_be_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) >= _LEAST_PICTURE_SIDE


def _renamed(
    own: Sequence[Any], renames: dict[str, str], roles: Mapping[Any, str], where: str
) -> list[Any]:
    usual = {name: roles.get(name) or standard_name(name) for name in own}
    chosen: dict[Hashable, str] = {}
    for old, new in renames.items():
        spelled = str(standard_name(old)).lower()
        alike = [n for n in own if spelled in (str(usual[n]).lower(), str(n).lower())]
        found = [old] if old in own else alike
        if not found:
            raise InputError(
                f"{where} has no axis {old!r}; in dims= (--dims), rename one of {listed(own)}"
            )
        chosen[found[0]] = standard_name(new)
    taken = {*chosen.values(), *(name for name in own if name not in chosen)}
    return [chosen.get(n) or (n if usual[n] in taken else usual[n]) for n in own]


def chunks_by_position(chunks: Any, dims: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """`chunks` as dask takes them. "auto" keeps whole frames, which is how files store them."""
    sizes = dict(zip(dims, shape, strict=True))
    whole = sizes.get("y", 1) * sizes.get("x", 1) <= _WHOLE_FRAME_PIXELS
    automatic = {name: -1 if whole and name in ("y", "x") else "auto" for name in dims}
    if isinstance(chunks, Mapping):
        named = {name if name in sizes else standard_name(name): n for name, n in chunks.items()}
        if unknown := [name for name in named if name not in sizes]:
            raise InputError(f"chunks= names {listed(unknown)}; use the axes {listed(dims)}")
        return tuple((automatic | named).values())
    return tuple(automatic.values()) if isinstance(chunks, str) and chunks == "auto" else chunks
