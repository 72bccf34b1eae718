"""Dense scales of live data, a frame or a block of samples at a time."""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from densescale_xr._version import __version__
from densescale_xr.errors import InputError, OptionError
from densescale_xr.pipeline.block import Array
from densescale_xr.pipeline.coordinates import Sampling, sampling_of
from densescale_xr.pipeline.grid import Grid
from densescale_xr.pipeline.settings import AXES, Settings, domain
from densescale_xr.pipeline.signatures import Algorithm, Levels, Over, Phase
from densescale_xr.pipeline.subject import ANALYSED, check_lengths, kept_coordinates
from densescale_xr.scales.engines.live import Live
from densescale_xr.scales.labels import maps_dataset
from densescale_xr.scales.options import Options
from densescale_xr.scales.settings import check_selectable, method_of, settle

_DIMS_BY_COUNT = {0: (), 1: ("t",), 2: ("y", "x"), 3: ("t", "y", "x")}
_STATE_FORMAT = 1


class Stream:
    """Time-causal dense scale selection in constant memory, equal to the batch run.

    Parameters
    ----------
    rate
        Frames or samples a second. Without it, temporal scales are in frames or samples.
    dims
        Names for the axes of plain arrays, such as ``("t", "channel")``. By default they are a
        sample, a block of samples (t), a frame (y, x) or a block of frames (t, y, x).
    over, sigma_s, sigma_t, gamma_s, gamma_t, weight_s, weight_t
        As for `dense_scales`.
    post_smoothing_s, post_smoothing_t, phase, calibration, maxima, algorithm
        As for `dense_scales`.
    temporal
        Time is always causal.

    Examples
    --------
    >>> import densescale_xr as dsx
    >>> stream = Stream(rate=1000)
    >>> for block in np.sin(2 * np.pi * 20 * np.arange(4000) / 1000).reshape(8, 500):
    ...     maps = stream.push(block)
    >>> round(float(dsx.period(maps).median()), 3)
    0.05
    """

    def __init__(
        self,
        *,
        rate: float | None = None,
        dims: str | Sequence[str] | None = None,
        over: Over | None = None,
        sigma_s: Levels | None = None,
        sigma_t: Levels | None = None,
        temporal: Literal["causal"] | None = None,
        gamma_s: float = Options.gamma_s,
        gamma_t: float = Options.gamma_t,
        weight_s: str | float = Options.weight_s,
        weight_t: str | float = Options.weight_t,
        post_smoothing_s: float | None = None,
        post_smoothing_t: float | None = None,
        phase: Phase | None = None,
        calibration: str = Options.calibration,
        maxima: int = Options.maxima,
        algorithm: Algorithm | None = None,
        **unknown: Any,
    ) -> None:
        given = locals()
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < math.inf):
            raise OptionError(f"rate is {rate!r}; give a positive number of frames a second")
        self._options = Options.from_keywords(
            {name: given[name] for name in vars(Options()) if name in given} | unknown
        )
        if self._options.pool:
            raise OptionError("a stream does not pool; leave out pool, or use dense_scales")
        if self._options.temporal == "gaussian":
            raise OptionError(
                "Gaussian time needs future samples, which a stream lacks; "
                "leave out temporal, or use dense_scales"
            )
        self._rate = None if rate is None else float(rate)
        names = dims.split(",") if isinstance(dims, str) else dims
        self._dims = None if names is None else [name.strip() for name in names]
        self._settings: Settings = {}
        self._sizes: dict[Any, int] = {}  # of a frame
        self._live: Live | None = None
        self.count = 0
        """Frames or samples pushed so far."""

    def _labelled(self, frame: Any) -> xr.DataArray:
        if not isinstance(frame, xr.DataArray):
            frame = np.asanyarray(frame)
            dims = _DIMS_BY_COUNT.get(frame.ndim) if self._dims is None else self._dims
            if dims is None or len(dims) != frame.ndim:
                raise InputError(
                    f"the frame has shape {frame.shape}; name each axis, "
                    "as in Stream(dims=('channel', 'y', 'x'))"
                )
            frame = xr.DataArray(frame, dims=dims)
        if frame.dtype.kind not in "biuf" or not frame.size:
            raise InputError(
                f"the frame holds {frame.size} values of type {frame.dtype}; push real numbers"
            )
        named = {*frame.dims, *frame.coords}
        return frame.rename(time="t") if "time" in named and "t" not in named else frame

    def _named_as_begun(self, data: xr.DataArray) -> xr.DataArray:
        """A stream that began along lat and lon goes on so, though `read` calls them y and x."""
        if self._live is None:
            return data
        lost = [name for name in self._sizes if name in data.coords and name not in data.dims]
        swaps = {data[name].dims[0]: name for name in lost if data[name].ndim == 1}
        return data.swap_dims(swaps) if swaps else data

    def _start(self, frame: xr.DataArray, sizes: dict[Any, int]) -> None:
        endless = {"t": 1 << 60, **sizes}
        over = domain(self._options.over, endless)
        check_lengths(endless, ANALYSED[over], causal=True)
        samplings = {dim: sampling_of(frame, dim) for dim in ANALYSED[over] if dim != "t"}
        options = self._options
        if over != "space":
            samplings["t"] = Sampling(1 / self._rate, "s") if self._rate else Sampling(1.0, None)
            options = replace(options, temporal="causal")
        settings = settle(options, over, samplings, endless)
        check_selectable(settings)
        self._begin(settings | {"densescale_version": __version__}, sizes)

    def _grid(self, length: int) -> Grid:
        """The grid of a block of `length` frames, with t first."""
        spatial = "yx" if "s" in AXES[self._settings["over"]] else ""
        space = tuple(list(self._sizes).index(dim) + 1 for dim in spatial)
        return Grid.whole((length, *self._sizes.values()), 0, space)

    def _begin(self, settings: Settings, sizes: dict[Any, int]) -> None:
        self._settings, self._sizes = settings, sizes
        grid = self._grid(1)
        self._live = Live(method_of(settings), grid.grouped(grid.shape)[1:])

    def push(self, frame: Any) -> xr.Dataset:
        """The maps of the next frame, or of the next block if it has a dimension t."""
        data = self._named_as_begun(self._labelled(frame))
        sizes = {dim: size for dim, size in data.sizes.items() if dim != "t"}
        if self._live is None:
            self._start(data, sizes)
        if sizes != self._sizes:
            raise InputError(
                f"the frame has sizes {sizes}, but the stream began with {self._sizes}; "
                "keep them equal, or start another Stream"
            )
        assert self._live
        samples = data.variable.set_dims(["t", *self._sizes]).values
        grid = self._grid(len(samples))
        arrays = self._live.push(grid.to_block(samples))
        times = self.count + np.arange(len(samples))
        self.count += len(samples)

        arrays = [grid.from_block(array) for array in arrays]
        clock = ("t", times / self._rate, {"units": "s"}) if self._rate else ("t", times)
        maps = maps_dataset(arrays, ["t", *self._sizes], {"t": clock}, self._settings)
        maps = maps.transpose(..., *data.dims) if "t" in data.dims else maps.isel(t=0)
        return maps.assign_coords(kept_coordinates(data).coords)

    def __getstate__(self) -> dict[str, Array]:
        about = {
            "format": _STATE_FORMAT,
            "rate": self._rate,
            "dims": self._dims,
            "options": vars(self._options),
            "settings": self._settings,
            "sizes": self._sizes,
            "count": self.count,
        }
        return {"about": np.array(json.dumps(about)), **(self._live.state if self._live else {})}

    def __setstate__(self, state: Mapping[str, Array]) -> None:
        about = json.loads(str(state["about"]))
        if about["format"] != _STATE_FORMAT:
            raise ValueError(f"its format is {about['format']}, from a later release")
        Stream.__init__(self, rate=about["rate"], dims=about["dims"], **about["options"])
        self.count = about["count"]
        if about["settings"]:
            self._begin(about["settings"], about["sizes"])
            assert self._live
            for name, array in self._live.state.items():
                array[...] = state[name].reshape(array.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the options and the filters' state. An older file is replaced only when done."""
        target = Path(path)
        partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                np.savez(file, **self.__getstate__())  # type: ignore[arg-type]
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Stream:
        """The stream that `save` wrote, ready for its next frame. Nothing is unpickled."""
        stream = cls()
        try:
            with np.load(path, allow_pickle=False) as state:
                stream.__setstate__(state)
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"cannot restore a stream from {path} ({error}); give a file that Stream.save wrote"
            ) from error
        return stream
