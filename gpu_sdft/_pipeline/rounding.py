"""How coarsely a recording's samples are rounded. Without noise to dither it, rounding makes spectral lines."""

import numpy as np

_MOST_VALUES = 2**17
_LEAST_STEPS = 16  # that a channel spans, below which its steps may be the signal, as a trigger's are
_OFF_GRID = 0.01  # of a step, which decimal fractions can be out by


def rounding_of(block: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each channel's mean square error: of the grid that its opening samples lie on, and of its number type."""
    floating = block.dtype.kind in "fc"
    of_type = np.abs(np.finfo(block.dtype).eps * levels) ** 2 if floating else np.zeros(len(levels))
    rows = _MOST_VALUES // block.shape[1]
    if min(rows, len(block)) <= _LEAST_STEPS:
        return of_type
    values = np.sort(block[:rows].real.astype(float), axis=0)
    gaps = np.diff(values, axis=0)
    with np.errstate(all="ignore"):
        step = np.where(gaps > 0, gaps, np.inf).min(axis=0) if floating else np.ones(len(levels))
        on_grid = (np.abs(gaps / step - np.rint(gaps / step)) < _OFF_GRID).all(axis=0)
        known = on_grid & ((gaps > 0).sum(axis=0) >= _LEAST_STEPS)
        return of_type + np.where(known, step**2 / 12, 0)
