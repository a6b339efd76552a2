"""`Spectrum`: the result of an average."""

import itertools
import numbers
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._backends import histogram
from .._backends.peaks.rule import EVEN_ROUNDING, LEAST_SWING, Evidence
from .._backends.protocol import Setup
from .._backends.totals import Totals
from .._design.design import Design
from .._support import arrays, validate
from .._support.arrays import Array
from .._support.errors import require
from .._support.text import short_repr
from .bands import band_power
from .peaks import Peaks, find_peaks
from .tones import Tones

FORGOTTEN = 1e-200
"""A weight under which totals would lose their digits. With a `memory`, it is reached after 460 of them."""
_CACHED_VALUES = 2**14
_REAL_TYPES: dict[str, np.dtype] = {"single": np.dtype(np.float32), "double": np.dtype(np.float64)}


class _Basis(NamedTuple):
    """What a mean rests on, from which its peaks are judged. The arrays have an entry for each channel."""

    weight: Array
    rounding: Array
    """Summed, as `weight` is."""
    hop: int
    count_resolution: float = 0
    """If the samples were whole numbers, the resolution that `rounding` was found with."""


class Expected(NamedTuple):
    """For an interval of a track: what its recording shows, or NaN."""

    fundamental_hz: float = np.nan
    lead_hz: float = np.nan
    lead_share: float = np.nan
    """Of the energy."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Means over frames, in the design's scaling. The arrays live where the input lives.

    `cross`, `coherence` and `response` are None without a reference. They are shaped as `power` is; or, for all
    pairs, as (channels, channels, bins), with the reference first.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> spectrum = average(2 * x, Design(200, fs=1000, freqs=[50]), reference=x)
    >>> print(abs(spectrum.response).round(6), spectrum.coherence.round(6))
    [2.] [1.]
    """

    design: Design
    freqs: Array
    """(bins,), in Hz."""
    power: Array
    """(*channels, bins); NaN for a channel that has no frame yet."""
    count: Array
    """Each channel's number of frames."""
    cross: Array = None
    """The mean of conj(reference) times channel, as scipy.signal.csd(reference, channel)."""
    coherence: Array = None
    """Magnitude-squared coherence."""
    response: Array = None
    """H1: `cross` over the reference's power."""
    _basis: _Basis | None = field(default=None, repr=False)
    _percentiles: dict[float, Array] = field(default_factory=dict, repr=False)
    _expected: Expected = field(default=Expected(), repr=False)

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *self._percentiles.values()):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @property
    def _has_one_reference(self) -> bool:
        return self.cross is not None and self.cross.shape == self.power.shape

    @property
    def percentiles(self) -> tuple[float, ...]:
        """Those that the average was asked to keep."""
        return tuple(getattr(self, "_percentiles", ()))

    def percentile(self, q: float) -> Array:
        """Of each bin's power over the frames, shaped as `power`. 0 and 100 are exact, and others within 0.25 dB."""
        if not isinstance(q, numbers.Real) or q not in self.percentiles:
            raise ValueError(f"percentile {q!r} was not kept, only {list(self.percentiles)}; name it in percentiles=")
        return self._percentiles[float(q)]

    def peaks(self, count: int = 5, *, backend: str = "auto") -> Peaks:
        """Each channel's strongest peaks, narrow or broad, with the evidence for each. `backend` is a `Bank`'s."""
        count = validate.integer("count", count, 1, 1000)
        return find_peaks(self.power, self.design, evidence_of(self), count, backend=backend)

    def tones(self, *, backend: str = "auto") -> Tones:
        """Each channel's strongest peak of those that are narrow enough to be a tone.

        Phase is against a single reference, and otherwise NaN.
        """
        peaks = find_peaks(self.power, self.design, evidence_of(self), 1, broad=False, backend=backend)
        xp, frequency, amplitude = arrays.module_of(self.power), peaks.frequency[..., 0], peaks.amplitude[..., 0]
        with arrays.device_of(self.power):
            phase = xp.full(frequency.shape, np.nan, amplitude.dtype)
            if self._has_one_reference:
                at_tones = xp.take_along_axis(self.cross, nearest_bins(self.design, peaks.frequency), axis=-1)[..., 0]
                phase = xp.where(xp.isfinite(frequency), xp.arctan2(at_tones.imag, at_tones.real), phase)
        return Tones(frequency, amplitude, phase)

    def band_power(self, bands: Any) -> Any:
        """As `gpu_sdft.band_power`."""
        return band_power(self.power, self.design, bands)

    def to_xarray(self) -> Any:
        """A Dataset on the host, over `channel` (or `y` and `x`), `frequency` and perhaps `reference`."""
        axes = self.count.ndim
        dims = {1: ("channel",), 2: ("y", "x")}.get(axes, tuple(f"channel_{i}" for i in range(axes)))
        paired = dims if self._has_one_reference else ("reference", "channel")
        variables = {"power": (*dims, "frequency"), "count": dims}
        if self.cross is not None:
            variables |= dict.fromkeys(("cross", "coherence", "response"), (*paired, "frequency"))
        unit = "cycles/sample" if self.design.fs == 1 else "Hz"
        data = {name: (labels, arrays.to_host(getattr(self, name))) for name, labels in variables.items()}
        coordinates: dict[str, Any] = {"frequency": ("frequency", self.design.freqs, {"units": unit})}
        if self.percentiles:
            stacked = np.stack([arrays.to_host(each) for each in self._percentiles.values()])
            data["power_percentile"] = ("percentile", *variables["power"]), stacked
            coordinates["percentile"] = list(self.percentiles)
        return require("xarray", "dask").Dataset(data, coordinates, {"scaling": self.design.scaling})

    def __repr__(self) -> str:
        return short_repr(self, "freqs", "power", "count")


def expected_in(spectrum: Spectrum) -> Expected:
    return spectrum._expected  # noqa: SLF001


def evidence_of(spectrum: Spectrum) -> Evidence:
    basis = spectrum._basis  # noqa: SLF001
    if basis is None:
        return Evidence(arrays.accept(spectrum.count), np.zeros(1))
    with arrays.device_of(basis.weight), np.errstate(all="ignore"):
        rounding = basis.rounding * _per_weight(basis.weight)
        if basis.count_resolution:  # a trend in whole numbers is a staircase, of which detrending leaves the steps
            rounding = rounding + (rounding > LEAST_SWING * basis.count_resolution**2) * EVEN_ROUNDING
        return Evidence(
            independent_frames(basis.weight, spectrum.design, basis.hop), rounding, basis.count_resolution > 0
        )


def mean_spectrum(
    design: Design, power: np.ndarray, frames: Any, hop: int, rounding: Any = 0.0, percentiles: Any = ()
) -> Spectrum:
    """For mean power on the host, with that many frames in each channel."""
    count, summed = (np.broadcast_to(each, power.shape[:-1]) for each in (frames, frames * rounding))
    return Spectrum(
        design, design.freqs, power.view(), count, _basis=_Basis(count, summed, hop), _percentiles=dict(percentiles)
    )


def nearest_bins(design: Design, frequency: Array) -> Array:
    """The index of the bin that is nearest to each; any for NaN."""
    xp, (freqs, bins) = arrays.module_of(frequency), np.unique(design.freqs, return_index=True)
    return xp.asarray(bins)[xp.searchsorted(xp.asarray((freqs[1:] + freqs[:-1]) / 2), frequency)]


def independent_frames(weight: Array, design: Design, hop: int) -> Array:
    """Frames that overlap, or whose memories do, are worth fewer."""
    return 1 + (weight - 1) * min(1.5 * hop / max(design.size, design.warmup / 3), 1)


def chance_coherence(frames: Any) -> Any:
    """What unrelated signals exceed once in a hundred. Over N independent frames, c has the odds (1 - c)^(N - 1)."""
    return 1 - 0.01 ** (1 / np.maximum(frames - 1, 1e-9))


def empty_spectrum(design: Design, percentiles: tuple[float, ...]) -> Spectrum:
    unknown = np.full_like(design.freqs, np.nan)
    return Spectrum(design, design.freqs, unknown, np.array(0), _percentiles=dict.fromkeys(percentiles, unknown))


def percentiles_in(totals: Totals, percentiles: tuple[float, ...]) -> dict[float, Array]:
    """Each is (channels, bins), in double precision."""
    if not percentiles:
        return {}
    xp, found = arrays.module_of(totals.own), {}
    if totals.histogram is not None:
        inner = [each for each in percentiles if 0 < each < 100]
        found = dict(zip(inner, histogram.percentiles_of(totals.histogram, totals.count, inner), strict=True))
    if 0 in percentiles:
        least = found[0] = 1 / totals.inverse_least
        found = {each: xp.maximum(values, least) for each, values in found.items()}
    if 100 in percentiles:
        found = {each: xp.minimum(values, totals.most) for each, values in found.items()} | {100: totals.most}
    return {each: xp.where(totals.count > 0, found[each], np.nan) for each in percentiles}


def _per_weight(weight: Array) -> Array:
    """What turns totals into means."""
    return 1 / arrays.module_of(weight).where(weight > FORGOTTEN, weight, np.nan)


def _product(first: Array, second: Array, dtype: np.dtype) -> Array:
    """Rounded as it is made, as the totals may be most of the memory."""
    xp = arrays.module_of(first)
    return xp.multiply(first, second, out=xp.empty(first.shape, dtype), casting="unsafe")


def pair_means(totals: Totals, real: np.dtype) -> tuple[Array, Array, Array]:
    """The cross-spectrum, the coherence and H1, over the frames that both of a pair had."""
    xp, complex_type, cross = arrays.module_of(totals.pairs), np.result_type(real, np.complex64), totals.cross
    theirs = totals.pair_power.transpose(1, 0, 2) if totals.layout.pairing == "all" else totals.reference_power
    mean, coherence, response = (xp.empty(cross.shape, kind) for kind in (complex_type, real, complex_type))
    step = max(_CACHED_VALUES // cross.shape[2], 1) if xp is np else cross.shape[1]
    references: Any = range(len(cross)) if xp is np and cross.size > _CACHED_VALUES else [slice(None)]
    for reference, first in itertools.product(references, range(0, cross.shape[1], step)):
        part = reference, slice(first, first + step)
        per_weight = _per_weight(totals.pair_weight[part])
        per_reference = per_weight * totals.pair_weight[part] / theirs[part]
        mean[part] = cross[part] * per_weight
        response[part] = gain = cross[part] * per_reference
        explained = gain.real * cross[part].real + gain.imag * cross[part].imag
        coherence[part] = xp.minimum(explained / totals.pair_power[part], 1)
    return mean, coherence, response


def spectrum_of(
    totals: Totals, setup: Setup, design: Design, shape: tuple[int, ...], precision: str, device: Any
) -> Spectrum:
    """The means of `totals`, for channels of that shape, on that GPU or on the host."""
    real, weight = _REAL_TYPES[precision], totals.weight.copy()
    with np.errstate(all="ignore"):
        found = {
            "freqs": design.freqs,
            "power": _product(totals.power, _per_weight(weight), real).reshape(*shape, -1),
            "count": totals.count.astype(np.int64).reshape(shape),
            "weight": weight,
            "rounding": totals.rounding.copy(),
        }
        if totals.layout.pairing:
            for name, mean in zip(("cross", "coherence", "response"), pair_means(totals, real), strict=True):
                found[name] = mean if totals.layout.pairing == "all" else mean.reshape(*shape, -1)
        percentiles = {
            each: arrays.moved(values.astype(real).reshape(*shape, -1), device)
            for each, values in percentiles_in(totals, setup.averaged.percentiles).items()
        }
    if device is not None or type(weight) is not np.ndarray:
        found = {name: arrays.moved(each, device) for name, each in found.items()}
    count_resolution = 0 if setup.compact_type is None else setup.resolutions[1]
    basis = _Basis(found.pop("weight"), found.pop("rounding"), setup.hop, count_resolution)
    return Spectrum(design, _basis=basis, _percentiles=percentiles, **found)
