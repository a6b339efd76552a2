"""`Spectrum`: the result of an average."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.design import Design
from .._support import arrays
from .._support.errors import require


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Mean power in the design's scaling. The arrays live where the input lives."""

    design: Design
    freqs: Any
    """(bins,), in Hz."""
    power: Any
    """(*channels, bins); NaN for a channel that has no frame yet."""
    count: Any
    """Each channel's number of frames."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def to_xarray(self) -> Any:
        """A Dataset on the host. Its dimensions are `channel`, or `y` and `x`, and `frequency`."""
        axes = self.count.ndim
        dims = {1: ("channel",), 2: ("y", "x")}.get(axes, tuple(f"channel_{i}" for i in range(axes)))
        unit = "cycles/sample" if self.design.fs == 1 else "Hz"
        return require("xarray", "dask").Dataset(
            {"power": ((*dims, "frequency"), arrays.to_host(self.power)), "count": (dims, arrays.to_host(self.count))},
            {"frequency": ("frequency", self.design.freqs, {"units": unit})},
            {"scaling": self.design.scaling},
        )


def from_totals(design: Design, totals: Any, shape: tuple[int, ...], precision: str) -> tuple[Any, Any]:
    """The power and the count, where the totals live."""
    xp, bins = arrays.module_of(totals), len(design.freqs)
    power = xp.empty((len(totals), bins), np.float32 if precision == "single" else np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        xp.divide(totals[:, :bins], totals[:, -2:-1], out=power, casting="unsafe")
    return power.reshape(*shape, bins), totals[:, -1].astype(np.int64).reshape(shape)
