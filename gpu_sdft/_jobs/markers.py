"""Gap markers: the lone, absurd values that some loggers write for a missing sample."""

import numpy as np

from .._stream import levels

MARKER_SPREADS = 1e6
_LONE = 1e3  # times further from the level than both neighbours
_ENOUGH_SAMPLES = 16


def spreads(block: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The median distance from the centre; infinite for a channel that is mostly constant, as a trigger is."""
    spread = levels.median(np.abs(block - centres))
    return np.where(spread > 0, spread, np.inf)


def largest_magnitude(block: np.ndarray) -> float:
    """Or up to half as much again, from two quick passes. It is not finite if any sample is not."""
    parts = (block.real, block.imag) if block.dtype.kind == "c" else (block,)
    if block.dtype.kind == "c" and block.flags.c_contiguous:
        parts = (block.view(np.finfo(block.dtype).dtype),)
    return 1.5 * float(np.max([(abs(float(each.max())), abs(float(each.min()))) for each in parts]))


def find_markers(
    block: np.ndarray, largest: float, previous: np.ndarray | None, centres: np.ndarray, spread: np.ndarray
) -> np.ndarray | None:
    """Where they are, if anywhere. `centres` and `spread` are the recording's opening ones."""
    if largest < (MARKER_SPREADS * spread - np.abs(centres)).min():  # which clears almost every block
        return None
    distances = np.abs(block - centres)
    if not (suspects := np.flatnonzero((distances > MARKER_SPREADS * spread).any(axis=0))).size:
        return None
    columns, centre, usual = block[:, suspects], centres[suspects], spread[suspects]
    if len(block) >= _ENOUGH_SAMPLES:  # the signal may have grown since its opening
        usual = spreads(columns, centre := levels.median(columns))
    before = centre if previous is None else previous[suspects]
    away = np.abs(np.concatenate([before[None], columns, centre[None]]) - centre)
    marked = np.zeros(block.shape, bool)
    marked[:, suspects] = (away[1:-1] > MARKER_SPREADS * usual) & ~(away[1:-1] <= _LONE * np.fmax(away[:-2], away[2:]))
    marked &= np.isfinite(block)
    return marked if marked.any() else None
