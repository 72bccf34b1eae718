"""An analysis of one input, planned and ready to give its lazy arrays and their labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import dask.array as da
import xarray as xr
from dask.utils import parse_bytes

from densescale_xr.errors import OptionError
from densescale_xr.pipeline import resources
from densescale_xr.pipeline.analysis import Analysis
from densescale_xr.pipeline.options import is_size
from densescale_xr.pipeline.planning import plan_blocks
from densescale_xr.pipeline.settings import fingerprint
from densescale_xr.pipeline.subject import Subject, by_dim
from densescale_xr.pipeline.tasks import build

Kind = TypeVar("Kind", bound=Analysis)


@dataclass(frozen=True)
class Scope:
    """What to compute and with which resources; see `dense_scales`."""

    region: Mapping[Any, slice] | None = None
    chunks: Mapping[Any, int] | None = None
    memory: int | float | str | None = None
    workers: int | None = None

    def fixed_sizes(self, data: xr.DataArray) -> dict[int, int]:
        sizes = {}
        for dim, size in by_dim("chunks", self.chunks, data).items():
            if not is_size(size, or_all=True):
                raise OptionError(
                    f"chunks has {size!r} for {dim}; give a positive size, or -1 for all"
                )
            sizes[data.dims.index(dim)] = data.sizes[dim] if size == -1 else int(size)
        return sizes

    def resources(self) -> tuple[int, int]:
        """The bytes for each task, and the tasks at once."""
        if self.memory is None:
            memory = resources.task_memory()
        else:
            try:
                memory = parse_bytes(self.memory)
            except (ValueError, TypeError, OverflowError, AttributeError):
                raise OptionError(
                    f"memory is {self.memory!r}; give bytes, or text like '2GB'"
                ) from None
        if self.workers is not None and not is_size(self.workers):
            raise OptionError(f"workers is {self.workers!r}; give a positive whole number")
        return memory, int(self.workers or resources.slots())


class Job(Generic[Kind]):
    def __init__(self, analysis: Kind, subject: Subject, scope: Scope) -> None:
        self.analysis, self._subject = analysis, subject
        fixed = scope.fixed_sizes(subject.data)
        self.plan = plan_blocks(analysis, subject, fixed, *scope.resources())
        self.dims, self.coords = subject.data.dims, subject.labels(analysis.reserved).coords
        self.grid_mapping = subject.grid_mapping
        self.settings = analysis.settings | subject.provenance()

    def _token(self, *others: Any) -> str:
        """Names the tasks, and so tells `write` whether a store is of this job."""
        descending = [sampling.descending for sampling in self._subject.samplings.values()]
        return fingerprint(self.settings, descending, self._subject.array.name, *others)

    @cached_property
    def shared(self) -> list[da.Array]:
        return self.analysis.prepare(self._subject.array, self._token())

    def arrays(self, shared: Sequence[da.Array] | None = None) -> list[da.Array]:
        """The analysis's outputs. `shared` stands in for what it would prepare."""
        shared, sizes = self.shared if shared is None else shared, (*self.plan.chunks.values(),)
        token = self._token(sizes, [array.name for array in shared])
        return build(self.analysis, self._subject.array, sizes, shared, token)
