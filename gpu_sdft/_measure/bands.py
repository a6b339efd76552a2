"""A signal's mean square in bands of frequency."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._backends import load
from .._backends.band_table import BandTable
from .._design.design import Design, plan_of
from .._design.tuning import ROUNDING
from .._support import arrays
from .._support.arrays import Array
from .._support.foreign import borrows

Band = tuple[float, float]


class _Cells(NamedTuple):
    """The frequencies that each bin stands for, in ascending order: those within half a spacing of it."""

    bins: np.ndarray
    freqs: np.ndarray
    below: np.ndarray
    """The spacing to the bin below, whether or not the design has that one."""
    above: np.ndarray
    run: np.ndarray
    """Numbers each stretch of adjacent bins."""

    @classmethod
    def of(cls, design: Design) -> "_Cells":
        freqs, bins = np.unique(design.freqs, return_index=True)
        if not design.onesided and np.isclose(freqs[0], -design.fs / 2, rtol=ROUNDING, atol=0):
            freqs, bins = np.r_[freqs, -freqs[0]], np.r_[bins, bins[0]]  # Nyquist lies at both ends
        width, steps = design.fs / design.size, np.diff(freqs, prepend=-np.inf, append=np.inf)
        steps = np.where(steps <= width * (1 + 1e-6), steps, np.nan)
        below, above = steps[:-1], steps[1:]
        at_a_gap = np.nan_to_num(np.fmin(below, above), nan=width)
        run = np.cumsum(np.isnan(below))
        below, above = (np.where(np.isnan(each), at_a_gap, each) for each in (below, above))
        return cls(bins, freqs, below, above, run)


def _parts_in(band: Band, cells: _Cells, design: Design) -> np.ndarray:
    """How many hertz of each cell lie in the band."""
    (low, high), nyquist = band, design.fs / 2
    slack, lowest = ROUNDING * max(abs(low), abs(high)), 0 if design.onesided else -nyquist
    starts, ends = np.maximum(cells.freqs - cells.below / 2, lowest), np.minimum(cells.freqs + cells.above / 2, nyquist)
    if low == high:  # a single frequency names its bin
        parts = np.where(np.abs(cells.freqs - low) <= slack, ends - starts, 0)
    else:
        parts = np.minimum(ends, high) - np.maximum(starts, low)
        parts[parts <= slack] = 0

    if not (parts.any() and _has_every_bin((max(low, lowest) - slack, min(high, nyquist) + slack), cells, parts)):
        raise ValueError(
            f"the band from {low:g} to {high:g} Hz is not covered by adjacent bins of {design!r}, which are "
            f"{design.fs / design.size:.6g} Hz wide; widen the design's band, or raise its size"
        )
    return parts


def _has_every_bin(band: Band, cells: _Cells, parts: np.ndarray) -> bool:
    """Whether one run of bins has all those whose own frequencies lie in the band."""
    runs = np.unique(cells.run[parts > 0])
    first, last = np.flatnonzero(cells.run == runs[0])[[0, -1]]
    lacking_below, lacking_above = cells.freqs[first] - cells.below[first], cells.freqs[last] + cells.above[last]
    return len(runs) == 1 and lacking_below < band[0] and lacking_above > band[1]


@functools.lru_cache(maxsize=16)
def _weights(design: Design, bands: tuple[Band, ...], real: np.dtype) -> BandTable:
    """Each bin's density for a unit of its power, times the part of its cell in the band."""
    cells, sides = _Cells.of(design), 2 if design.onesided else 1
    density = sides / (np.abs(plan_of(design).scale) ** 2 * design.noise_bandwidth)
    weights = np.zeros((len(design.freqs), len(bands)))
    for column, band in zip(weights.T, bands, strict=True):
        np.add.at(column, cells.bins, _parts_in(band, cells, design))
    return BandTable.of((weights * density[:, None]).astype(real))


@borrows
def band_power(power: Any, design: Design, bands: Any) -> Array:
    """For each (low, high) in Hz, the signal's mean square in that band, on the last axis.

    `power` has the design's bins last. A unit cosine gives 0.5 under every window and scaling, if the band holds
    its main lobe. A bin counts by the part of it that lies in the band, so bands that meet add up. One pair gives
    no axis.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> design = Design(200, fs=1000, window="hann")
    >>> print(band_power(average(x, design).power, design, [(30, 70), (100, 200)]).round(6))
    [0.5 0. ]
    """
    power, edges = arrays.accept(power), np.asarray(bands)
    if power.dtype.kind != "f" or power.shape[-1:] != design.freqs.shape:
        raise ValueError(
            f"power must be output='power' with {len(design.freqs)} bins last, got {power.dtype} of shape {power.shape}"
        )
    paired = edges.dtype.kind in "iuf" and edges.ndim in (1, 2) and edges.shape[-1] == 2 and edges.size
    if not (paired and np.isfinite(edges).all() and (edges[..., 0] <= edges[..., 1]).all()):
        raise ValueError(f"bands must be pairs (low, high) in Hz, such as [(8, 12), (13, 30)]; got {bands!r}")
    real = np.result_type(power.dtype, np.float32)
    table = _weights(design, tuple(map(tuple, edges.reshape(-1, 2).tolist())), real)
    with arrays.device_of(power):
        rows, on_gpu = power.reshape(-1, power.shape[-1]), arrays.on_device(power) and load("cuda", "bands")
        sums = on_gpu.sum_bands(rows.astype(real, copy=False), table) if on_gpu else table.sums(rows)
        return sums.astype(power.dtype, copy=False).reshape(power.shape[:-1] + edges.shape[:-1])[()]
