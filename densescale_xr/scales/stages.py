"""`dense_scales` and its stages, from a job or a quadrature to a labelled, lazy result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List, Task, TaskRef

from densescale_xr.errors import InputError
from densescale_xr.pipeline.job import Job
from densescale_xr.pipeline.layer import GridLayer, Index, stack_layer
from densescale_xr.pipeline.settings import AXES, Settings, fingerprint
from densescale_xr.pipeline.tasks import picked
from densescale_xr.scales import labels
from densescale_xr.scales.analysis import Scales, scale_outputs
from densescale_xr.scales.method import Method
from densescale_xr.scales.options import Options
from densescale_xr.scales.settings import check_selectable, method_of, reselected

SMOOTHING_OPTIONS = ("over", "sigma_s", "sigma_t", "temporal")
MEASURE_OPTIONS = tuple(f"{n}_{a}" for n in ("gamma", "weight", "post_smoothing") for a in "st")
QUADRATURE_OPTIONS = (*SMOOTHING_OPTIONS, *MEASURE_OPTIONS, "algorithm")
SELECTION_OPTIONS = ("phase", "calibration", "maxima", "algorithm")

_BOTH_LEVELS = ("s", "tau")


def _with_levels(job: Job[Scales], about: Mapping[str, Any]) -> xr.Dataset:
    levels = labels.level_coordinates(job.settings)
    absent = {dim: 0 for dim in _BOTH_LEVELS if dim not in levels}
    placed = {"grid_mapping": job.grid_mapping} if job.grid_mapping else {}
    arrays = {
        name: xr.Variable((*_BOTH_LEVELS, *job.dims), array, about[name] | placed).isel(absent)
        for name, array in zip(about, job.arrays(), strict=True)
    }
    return xr.Dataset(arrays, job.coords, job.settings).assign_coords(levels)


def scale_space(job: Job[Scales]) -> xr.DataArray:
    units = job.settings.get("source_units", "1")
    about = {"long_name": "scale-space representation", "units": units}
    later = (*MEASURE_OPTIONS, *SELECTION_OPTIONS)
    used = {name: value for name, value in job.settings.items() if name not in later}
    return _with_levels(job, {"L": used | about})["L"]


def quasi_quadrature(job: Job[Scales]) -> xr.Dataset:
    return _with_levels(job, labels.quadrature_attributes(job.settings))


def dense_scales(job: Job[Scales]) -> xr.Dataset:
    return labels.maps_dataset(job.arrays(), job.dims, job.coords, job.settings, job.grid_mapping)


def _present_levels(quadrature: xr.Dataset) -> Settings:
    """The recorded settings, with the levels that the user has kept."""
    settings = dict(quadrature.attrs)
    for axis in AXES[settings["over"]]:
        dim, name = labels.LEVEL_DIMS[axis], f"sigma_{axis}"
        kept = np.sqrt(np.atleast_1d(quadrature[dim].values))
        recorded, settings[name] = settings[name], list(getattr(Options(**{name: kept}), name))
        if axis == "t" and len(kept) > 1:
            same = math.isclose(kept[1] / kept[0], recorded[1] / recorded[0], rel_tol=2e-3)
            if settings["temporal"] == "causal" and not same:
                raise InputError(
                    "causal levels feed each other, so tau cannot be thinned before the selection; "
                    "keep neighbouring levels, or pass other sigma_t to quasi_quadrature"
                )
            delay = quadrature.coords.get("delay", np.zeros(len(kept)))
            settings["temporal_delay"] = np.asarray(delay).tolist()
    return settings


@dataclass(frozen=True)
class _Selections:
    """Makes the tasks that select from chunks of a quadrature."""

    engine: str
    method: Method
    inputs: tuple[str, ...]

    def select(self, quadrature: list[Any]) -> Any:
        return import_module(self.engine).select_from(self.method, quadrature)

    def __call__(self, key: Any, index: Index) -> Task:
        return Task(key, self.select, List(*(TaskRef((n, 0, 0, *index)) for n in self.inputs)))


def _selected(settings: Settings, engine: str, quadrature: list[da.Array]) -> list[da.Array]:
    method, chunks = method_of(settings), quadrature[0].chunks[2:]
    joined = [array.rechunk((-1, -1, *chunks)) for array in quadrature]
    names = tuple(array.name for array in joined)
    name = f"selection-{fingerprint(settings, names)}"
    heavy = GridLayer(name, tuple(map(len, chunks)), _Selections(engine, method, names))
    return picked(stack_layer(heavy, joined), heavy, chunks, scale_outputs(method))


def select_scales(
    quadrature: xr.Dataset, given: Mapping[str, Any], engine_of: Callable[[Settings], str]
) -> xr.Dataset:
    options = Options.from_keywords(given, SELECTION_OPTIONS)
    remedy = "pass the whole Dataset that quasi_quadrature gave, or a selection from it"
    if not isinstance(quadrature, xr.Dataset) or "over" not in quadrature.attrs:
        raise InputError(f"this is not a quadrature with its attributes; {remedy}")
    names = list(labels.quadrature_attributes(quadrature.attrs))
    dims = [labels.LEVEL_DIMS[axis] for axis in AXES[quadrature.attrs["over"]]]
    if lacking := [name for name in names + dims if name not in quadrature.variables]:
        raise InputError(f"the quadrature lacks {', '.join(lacking)}; {remedy}")
    settings = reselected(_present_levels(quadrature), options, given)
    check_selectable(settings)
    points = [dim for dim in quadrature["q"].dims if dim not in _BOTH_LEVELS]
    cube = quadrature["q"].variable.set_dims([*_BOTH_LEVELS, *points])
    arrays = [quadrature[name].variable.set_dims(cube.sizes).chunk().data for name in names]
    coords = quadrature.drop_dims(dims).coords
    maps = _selected(settings, engine_of(settings), arrays)
    placed = quadrature["q"].attrs.get("grid_mapping")
    return labels.maps_dataset(maps, points, coords, settings, placed)
