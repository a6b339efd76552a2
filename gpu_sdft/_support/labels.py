"""What xarray's labels say about time, and what they should say about a result."""

import sys
import warnings
from typing import Any

import numpy as np

from .units import SECONDS_IN

_RATE_TOLERANCE = 1e-3
_STEP_TOLERANCE = 0.2
_DESCRIBING_THE_SIGNAL = ("units", "unit", "standard_name")


def is_labelled(x: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(x, xarray.DataArray)


def time_axis(x: Any, axis: int | str | None) -> int:
    """The number of the time axis. With none given, it is a DataArray's "time", or else the first."""
    dims = x.dims if is_labelled(x) else ()
    if axis is None:
        return dims.index("time") if "time" in dims else 0
    if isinstance(axis, str):
        if axis not in dims:
            raise ValueError(f"axis={axis!r} is not one of the block's dimensions {dims}; give its number")
        return dims.index(axis)
    return axis


def seconds_in(values: np.ndarray, unit: str) -> np.ndarray | None:
    """From the first sample, or None if a coordinate with these values does not measure time."""
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s")
    unit = unit.partition(" since ")[0].strip().lower()
    if values.dtype.kind not in "iuf" or (unit and unit not in SECONDS_IN):
        return None
    elapsed = values.astype(float) - float(values[0])
    counts_samples = not unit and values.dtype.kind != "f" and (np.diff(elapsed) == 1).all()
    return None if counts_samples else elapsed * SECONDS_IN[unit or "s"]


def frequency_unit(x: Any, dimension: Any, fs: float) -> str:
    """The unit of a design's frequencies on `x`. Warns if the time coordinate contradicts `fs`."""
    is_timed = dimension in x.coords and x.sizes[dimension] > 1
    seconds = seconds_in(x[dimension].values, str(x[dimension].attrs.get("units", ""))) if is_timed else None
    if seconds is not None:
        steps, step = np.diff(seconds), seconds[-1] / (len(seconds) - 1)
        rate = f"{1 / step:.6g} Hz" if step > 0 else "no rate, as it does not advance"
        if not np.abs(steps - step).max() <= _STEP_TOLERANCE * step:
            problem = f"is uneven, with steps from {steps.min():.4g} to {steps.max():.4g} s, and averages {rate}"
            remedy = f"the samples are taken as evenly spaced at fs={fs:.6g}, so resample them first"
        elif not abs(step * fs - 1) <= _RATE_TOLERANCE:
            problem, remedy = f"gives {rate}, but the design has fs={fs:.6g}", "give Design that rate as fs"
        else:
            return "Hz"
        warnings.warn(f"the {dimension!r} coordinate {problem}; {remedy}", stacklevel=4)
    return "cycles/sample" if fs == 1 else "Hz"


def without_units(attributes: dict[Any, Any]) -> dict[Any, Any]:
    """For a result that is not in the signal's unit."""
    return {name: value for name, value in attributes.items() if name not in _DESCRIBING_THE_SIGNAL}
