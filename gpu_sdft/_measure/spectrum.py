"""`Spectrum`: the result of an average."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._design.design import Design
from .._support import arrays
from .._support.errors import require
from .bands import band_power
from .tones import Tones, tones_in_power


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Means over frames, in the design's scaling. The arrays live where the input lives.

    `cross`, `coherence` and `response` are None without a reference. They are shaped as `power` is; or, for all
    pairs, as (channels, channels, bins), with the reference first.
    """

    design: Design
    freqs: Any
    """(bins,), in Hz."""
    power: Any
    """(*channels, bins); NaN for a channel that has no frame yet."""
    count: Any
    """Each channel's number of frames."""
    cross: Any = None
    """The mean of conj(reference) times channel, as scipy.signal.csd(reference, channel)."""
    coherence: Any = None
    """Magnitude-squared coherence."""
    response: Any = None
    """H1: `cross` over the reference's power."""
    _independent: Any = field(default=None, repr=False)
    """How many separate windows each channel's frames are worth; `count` if None."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def _has_one_reference(self) -> bool:
        return self.cross is not None and self.cross.shape == self.power.shape

    def tones(self) -> Tones:
        """Each channel's strongest tone, as `find_tones`. Phase is against a single reference, and otherwise NaN."""
        frames = self.count if self._independent is None else self._independent
        return tones_in_power(self.power, self.design, frames, self.cross if self._has_one_reference else None)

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
        return require("xarray", "dask").Dataset(
            {name: (labels, arrays.to_host(getattr(self, name))) for name, labels in variables.items()},
            {
                "frequency": (
                    "frequency",
                    self.design.freqs,
                    {"units": "cycles/sample" if self.design.fs == 1 else "Hz"},
                )
            },
            {"scaling": self.design.scaling},
        )


def independent_frames(weight: Any, design: Design, hop: int) -> Any:
    """Frames that overlap, or whose memories do, are worth fewer."""
    return 1 + (weight - 1) * min(1.5 * hop / max(design.size, design.warmup / 3), 1)


def from_totals(
    design: Design,
    hop: int,
    totals: Any,
    pair_means: tuple[Any, ...],
    shape: tuple[int, ...],
    precision: str,
    device: Any,
) -> Spectrum:
    xp, bins = arrays.module_of(totals), len(design.freqs)
    real = np.dtype(np.float32 if precision == "single" else np.float64)
    power = xp.empty((len(totals), bins), real)
    with np.errstate(invalid="ignore", over="ignore"):
        xp.divide(totals[:, :bins], totals[:, -2:-1], out=power, casting="unsafe")
        paired = [
            each.astype(np.result_type(real, np.complex64) if each.dtype.kind == "c" else real) for each in pair_means
        ]
    paired = [each.reshape(*shape, bins) if each.ndim == 2 else each for each in paired] or [None] * 3
    count, independent = totals[:, -1].astype(np.int64), independent_frames(totals[:, -2], design, hop)
    found = design.freqs, power.reshape(*shape, bins), count.reshape(shape), *paired, independent.reshape(shape)
    return Spectrum(design, *(None if each is None else arrays.moved(each, device) for each in found))
