"""The computing functions: any input that `read` takes, handed to the labelled interface."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Literal

import xarray as xr

from densescale_xr.errors import warn
from densescale_xr.pipeline import signatures
from densescale_xr.pipeline.job import Job, Scope
from densescale_xr.pipeline.planning import Plan
from densescale_xr.pipeline.signatures import Algorithm, Dims, Levels, Over, Phase, Range, Temporal
from densescale_xr.pipeline.subject import Subject, check_lengths
from densescale_xr.readers import read
from densescale_xr.scales import stages
from densescale_xr.scales.analysis import Quadrature, Scales, ScaleSpace
from densescale_xr.scales.options import Options
from densescale_xr.scales.pooled import PooledScales
from densescale_xr.scales.settings import check_selectable, method_of
from densescale_xr.spectral import labels as wave_maps
from densescale_xr.spectral.analysis import Waves
from densescale_xr.spectral.options import WaveOptions
from densescale_xr.spectral.orders import Orders, engine_of
from densescale_xr.spectral.spectrum import wave_spectrum as spectrum_at


def _read(data: Any, dims: Any) -> xr.DataArray:
    in_memory = hasattr(data, "shape") or isinstance(data, xr.Dataset | list | tuple)
    return read(data, dims=dims, chunks=None if in_memory else "auto")


def _parted(arguments: Mapping[str, Any]) -> tuple[Any, Any, Scope, dict[str, Any]]:
    """A call's arguments as its data, `dims`, scope and options."""
    given = {**arguments, **arguments["unknown"]}
    del given["unknown"]
    scope = Scope(**{name: given.pop(name) for name in vars(Scope())})
    return given.pop("data"), given.pop("dims"), scope, given


def _scales_job(
    kind: type[Scales], arguments: Mapping[str, Any], accepted: Collection[str] | None = None
) -> Job[Scales]:
    data, dims, scope, given = _parted(arguments)
    orders = Orders.of(kind.name, given.pop("order_s", None), given.pop("order_t", None))
    options = Options.from_keywords(given, accepted)
    subject = Subject(_read(data, dims), options.over, scope.region, options.pool)
    sizes, causal = subject.data.sizes, options.temporal != "gaussian"
    check_lengths(sizes, subject.analysed, causal and subject.over == "space-time")
    settings = orders.settle(options, subject.over, subject.samplings, sizes)
    if kind is Scales:
        check_selectable(settings)
        kind = PooledScales if subject.grid.pooled else Scales
    analysis = kind(settings, subject.grid, method_of(settings), engine_of(settings))
    return Job(analysis, subject, scope)


def _waves_job(arguments: Mapping[str, Any]) -> Job[Waves]:
    data, dims, scope, given = _parted(arguments)
    options = WaveOptions.from_keywords(given)
    return Waves.job(_read(data, dims), options, scope)


def waves(
    data: Any,
    *,
    wavelengths: Range | None = None,
    periods: Range | None = None,
    frequencies: Range | None = None,
    order_s: int | None = None,
    order_t: int | None = None,
    post_smoothing_s: float | None = None,
    post_smoothing_t: float | None = None,
    pool: Mapping[Any, int] | str | None = None,
    maxima: int = WaveOptions.maxima,
    harmonics: Literal["merge", "apart"] | None = None,
    directions: Range | None = None,
    phase: bool = False,
    over: Over | None = None,
    dims: Dims | None = None,
    region: Mapping[Any, slice] | None = None,
    chunks: Mapping[Any, int] | None = None,
    memory: int | float | str | None = None,
    workers: int | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """Maps of the local wave in a signal, an image or a video, and of how sure each estimate is.

    Parameters
    ----------
    data
        A DataArray, or anything else that `read` takes.
    wavelengths, periods, frequencies
        The range to search: a pair or ``"MIN:MAX"``, in the coordinates' units or with units of
        its own, as in ``"8h:30h"``. Unset, it is all that the data can show, within reason.
    order_s, order_t
        Higher tells neighbouring waves apart and resists noise; lower follows quick changes.
        By default 17, but `order_s` is 8 over space-time.
    post_smoothing_s, post_smoothing_t
        Q is smoothed by this many times the level's scale.
        By default 1, but `post_smoothing_s` is 0.5 over space-time.
    pool
        Cell sizes in samples, by dimension; -1 for a whole axis. Q is averaged over each cell
        before the selection, and the maps have the cells' centres as coordinates.
    maxima
        Waves at each point, strongest first, along a dimension `rank` if more than one.
    harmonics
        With ``"merge"``, the length is that at which the pattern repeats, however weak its
        fundamental. With ``"apart"``, each sine is a wave of its own. By default they are
        merged, unless `maxima` is above 1.
        Waves that cross at 45° or more count apart, even if they are of one length.
    directions
        Only waves in this sector of `direction`, in degrees, such as ``(-30, 30)``.
    phase
        Adds the map `phase`, in radians: 0 on a crest, and rising with time, or in an image along
        `direction`.
    over, dims, region, chunks, memory, workers
        As for `dense_scales`. `region` counts samples, and `chunks` counts cells.

    Returns
    -------
    xarray.Dataset
        Lazy maps of `wavelength` and/or `period`, their standard errors, `amplitude`, `snr`,
        `repetition`, `direction` and `speed` where they apply, and `flags`, which is zero where
        the estimate can be trusted.

    Examples
    --------
    A sawtooth under noise as strong as itself:

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 0.29, 4000)
    >>> maps = waves(np.arange(4000) / 25 % 1 + noise, periods=(8, 100)).compute()
    >>> round(float(maps.period.where(maps.flags == 0).median()))
    25
    """
    maps = wave_maps.waves(_waves_job(locals()))
    if maps.sizes.get("z", 1) > 1 and maps.attrs["over"] != "time":
        warn(
            "the slices along z are analysed one by one, so a wave that is tilted out of their "
            "plane reads too long; if z is really time, pass dims='z=t' (--dims z=t)"
        )
    return maps


@signatures.with_signature_of(waves)
def plan_waves(*arguments: Any, **keywords: Any) -> Plan:
    """The chunks, tasks and memory of `waves` with the same arguments."""
    return _waves_job(signatures.arguments_of(waves, arguments, keywords)).plan


def wave_spectrum(
    maps: xr.Dataset, data: Any, region: Mapping[Any, slice] | None = None
) -> xr.Dataset:
    """Q over the levels that `waves` searched, to see why it chose as it did.

    Parameters
    ----------
    maps
        The result of `waves`, or a selection from it.
    data
        The whole input of those maps.
    region
        Slices of the maps' own indices, by dimension.

    Returns
    -------
    xarray.Dataset
        The lazy `Q` over `wavelength` and/or `period`; the `background`, over which its maxima
        rank; and the mean Q of `noise`, by which they are trusted.

    Examples
    --------
    >>> import numpy as np
    >>> wave = np.sin(2 * np.pi * np.arange(1000) / 20)
    >>> spectrum = wave_spectrum(waves(wave, periods=(10, 40)), wave, {"t": slice(500, 501)})
    >>> round(spectrum.Q.compute().idxmax("period").item())
    20
    """
    return spectrum_at(maps, _read(data, None), region)


def dense_scales(
    data: Any,
    *,
    over: Over | None = None,
    sigma_s: Levels | None = None,
    sigma_t: Levels | None = None,
    temporal: Temporal | None = None,
    gamma_s: float = Options.gamma_s,
    gamma_t: float = Options.gamma_t,
    weight_s: str | float = Options.weight_s,
    weight_t: str | float = Options.weight_t,
    post_smoothing_s: float | None = None,
    post_smoothing_t: float | None = None,
    phase: Phase | None = None,
    calibration: str = Options.calibration,
    maxima: int = Options.maxima,
    pool: Mapping[Any, int] | str | None = None,
    algorithm: Algorithm | None = None,
    dims: Dims | None = None,
    region: Mapping[Any, slice] | None = None,
    chunks: Mapping[Any, int] | None = None,
    memory: int | float | str | None = None,
    workers: int | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """Maps of the local scale, by the fused path, which never holds Q at all scales.

    It suits blobs, edges and events. For a wavelength or a period in real data, use `waves`.

    Parameters
    ----------
    data
        A DataArray, or anything else that `read` takes.
    over
        The axes to analyse. By default, all that the data has.
    sigma_s, sigma_t
        The levels: geometric standard deviations, in the coordinates' units.
    temporal
        The kernel over time. By default causal for video, and else Gaussian.
    gamma_s, gamma_t, weight_s, weight_t
        The normalisation Γ, and the weight C of the second order.
    post_smoothing_s, post_smoothing_t
        Q is smoothed by this many times the level's scale. By default 0.
    phase, calibration, algorithm
        The phase compensation, what σ is true for, and the paper's presets.
    maxima
        Hypotheses at each point, strongest first.
    pool
        Cell sizes in samples, by dimension; -1 for a whole axis. Q is averaged over each cell
        before the selection, and the maps have the cells' centres as coordinates.
    dims
        Names for the axes, as for `read`.
    region
        Slices of indices to output, by dimension. The filters still see the data around them.
    chunks
        Sizes of the output's chunks, by dimension; in cells, if pooled. The others are planned.
    memory, workers
        What to plan for: bytes for each task, and tasks at once. By default, those of the
        current dask Client, or else of this machine.

    Returns
    -------
    xarray.Dataset
        Lazy maps of `sigma_s` and/or `sigma_t`, `magnitude` and `flags`.

    References
    ----------
    T. Lindeberg, "Dense scale selection over space, time and space-time", SIAM Journal on
    Imaging Sciences 11(1), 2018.

    Examples
    --------
    The centre of a Gaussian blob gives its standard deviation:

    >>> import numpy as np
    >>> y, x = np.ogrid[-40:41, -40:41]
    >>> maps = dense_scales(np.exp(-(x**2 + y**2) / (2 * 6.0**2)))
    >>> round(float(maps.sigma_s[40, 40]), 1)
    6.0
    """
    return stages.dense_scales(_scales_job(Scales, locals()))


@signatures.with_signature_of(dense_scales)
def plan(*arguments: Any, **keywords: Any) -> Plan:
    """The chunks, tasks and memory of `dense_scales` with the same arguments."""
    return _scales_job(Scales, signatures.arguments_of(dense_scales, arguments, keywords)).plan


def scale_space(
    data: Any,
    *,
    over: Over | None = None,
    sigma_s: Levels | None = None,
    sigma_t: Levels | None = None,
    temporal: Temporal | None = None,
    order_s: int | None = None,
    order_t: int | None = None,
    dims: Dims | None = None,
    region: Mapping[Any, slice] | None = None,
    chunks: Mapping[Any, int] | None = None,
    memory: int | float | str | None = None,
    workers: int | None = None,
    **unknown: Any,
) -> xr.DataArray:
    """The lazy scale space L, with the dimensions `s` and/or `tau` added.

    With an order above 1 it is the narrow band B of `waves` instead. The other arguments are
    those of `dense_scales`.
    """
    return stages.scale_space(_scales_job(ScaleSpace, locals(), stages.SMOOTHING_OPTIONS))


def quasi_quadrature(
    data: Any,
    *,
    over: Over | None = None,
    sigma_s: Levels | None = None,
    sigma_t: Levels | None = None,
    temporal: Temporal | None = None,
    order_s: int | None = None,
    order_t: int | None = None,
    gamma_s: float = Options.gamma_s,
    gamma_t: float = Options.gamma_t,
    weight_s: str | float = Options.weight_s,
    weight_t: str | float = Options.weight_t,
    post_smoothing_s: float | None = None,
    post_smoothing_t: float | None = None,
    algorithm: Algorithm | None = None,
    dims: Dims | None = None,
    region: Mapping[Any, slice] | None = None,
    chunks: Mapping[Any, int] | None = None,
    memory: int | float | str | None = None,
    workers: int | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """The lazy quasi quadrature measure `q` of the data, over `s` and/or `tau`.

    `q1_s` and `q2_s` are its first- and second-order parts over space, `q1_t` and `q2_t` those
    over time, all before post-smoothing. The arguments are those of `dense_scales`.

    With an order above 1, Q is that of `waves`: time is Gaussian, Γ is 0, post-smoothing has
    the default of `waves`, and each level has its `wavelength` or `period` as a coordinate.

    >>> import numpy as np
    >>> signature = quasi_quadrature(np.cos(np.arange(-250, 250) / 4)).q.isel(t=250)
    >>> signature.dims, round(float(signature.idxmax()) ** 0.5)
    (('tau',), 6)
    """
    return stages.quasi_quadrature(_scales_job(Quadrature, locals(), stages.QUADRATURE_OPTIONS))


def select_scales(
    quadrature: xr.Dataset,
    *,
    phase: Phase | None = None,
    calibration: str | None = None,
    maxima: int | None = None,
    algorithm: Algorithm | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """Reduce the result of `quasi_quadrature`, or any selection from it, to lazy maps.

    The options are those of `dense_scales`.
    """
    given = {"phase": phase, "calibration": calibration, "maxima": maxima, "algorithm": algorithm}
    return stages.select_scales(quadrature, given | unknown, engine_of)
