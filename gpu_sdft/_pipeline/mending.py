"""Missing samples, by one rule for every job.

A sample is missing if it is NaN or infinite, if it is a logger's gap marker, or if its square would overflow. In a
short hole each takes the value before it, or at the start of a run the one after. A long hole is NaN, which leaves out
that channel's windows there.
"""

import numpy as np

from .._stream import levels
from ..io._recording import counted, held

_MARKER_SPREADS = 1e6  # from its channel's level, which is more than a 20-bit converter spans
_LONE = 1e3  # times further from the level than both neighbours
_ENOUGH_SAMPLES = 16
_SHORT_HOLE, _SHORT_SHARE = 8, 1 / 64
"""Samples, or that share of a window if it is more. Holding so few moves a window's power by under 5%."""
_PIECE_VALUES = 2**18


def _spreads(block: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The median distance from the centre; infinite for a channel that is mostly constant, as a trigger is."""
    spread = levels.median(np.abs(block - centres))
    return np.where(spread > 0, spread, np.inf)


def _largest_magnitude(block: np.ndarray) -> float:
    """Or up to half as much again, from two quick passes. It is not finite if any sample is not."""
    parts = (block.real, block.imag) if block.dtype.kind == "c" else (block,)
    if block.dtype.kind == "c" and block.flags.c_contiguous:
        parts = (block.view(np.finfo(block.dtype).dtype),)
    return 1.5 * float(np.max([(abs(float(each.max())), abs(float(each.min()))) for each in parts]))


def _longest_held(window: int) -> int:
    return max(_SHORT_HOLE, int(window * _SHORT_SHARE))


def longest_stretches(samples: np.ndarray, window: int) -> np.ndarray:
    """For each channel of (time, channels), the most samples that have no long hole among them."""
    missing = ~np.isfinite(samples)
    holes = np.cumsum(missing, axis=0)
    is_long = holes - np.maximum.accumulate(holes * ~missing) > _longest_held(window)
    rows = np.arange(1, len(samples) + 1)[:, None]
    return ((rows - np.maximum.accumulate(rows * is_long)) * ~missing).max(axis=0)


class Mender:
    def __init__(self, opening: np.ndarray, window: int, precision: str, run_starts: list[int]) -> None:
        """`opening` is the first few samples of (time, channels)."""
        self._run_starts, self._position = np.array([*run_starts, np.iinfo(np.int64).max]), 0
        self.levels = np.nan_to_num(levels.median(opening))
        """Each channel's median near the start."""
        self._held = {"NaN or infinite value": 0, "gap marker": 0}
        self.left_out = np.zeros(len(self.levels), int)
        """Each channel's samples in long holes."""
        self._longest_held = _longest_held(window)
        self._last: np.ndarray | None = None
        self._open_hole = np.zeros(len(self.levels), np.int32)
        """The length of the one that the last block ended in."""
        self._spread: np.ndarray | None = None
        # Narrower counts cannot be a million times their spread.
        if opening.itemsize > 2 or opening.dtype.kind == "f":
            self._spread = _spreads(opening, self.levels)
            size = np.abs(self.levels) + np.nan_to_num(self._spread, posinf=0)
            ceiling = float(np.finfo(precision).max) ** 0.4  # whose square leaves room for a window's sum
            self._ceiling = np.where(size * _MARKER_SPREADS < ceiling, ceiling, np.inf)
            self._surely_sound = np.minimum(_MARKER_SPREADS * self._spread - np.abs(self.levels), self._ceiling).min()

    def mend(self, block: np.ndarray) -> np.ndarray:
        if self._spread is None:
            return block
        if _largest_magnitude(block) < self._surely_sound:  # which clears almost every block
            self._open_hole[:] = 0
        else:
            block, width = block.copy(), max(_PIECE_VALUES // len(block), 1)
            for first in range(0, block.shape[1], width):
                self._fill(block[:, first : first + width], slice(first, first + width))
        self._last, self._position = block[-1].copy(), self._position + len(block)
        return block

    def _markers(self, part: np.ndarray, channels: slice) -> np.ndarray:
        """The lone, absurd values that some loggers write for a missing sample."""
        assert self._spread is not None
        centre, usual = self.levels[channels], self._spread[channels]
        if not (suspects := np.abs(part - centre) > _MARKER_SPREADS * usual).any():
            return suspects
        if len(part) >= _ENOUGH_SAMPLES:  # the signal may have grown since its opening
            usual = _spreads(part, centre := levels.median(part))
        before = centre if self._last is None else self._last[channels]
        away = np.abs(np.concatenate([before[None], part, centre[None]]) - centre)
        is_lone = ~(away[1:-1] <= _LONE * np.fmax(away[:-2], away[2:]))
        return suspects.any(axis=0) & (away[1:-1] > _MARKER_SPREADS * usual) & is_lone

    def _fill(self, part: np.ndarray, channels: slice) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            is_finite = np.isfinite(part)
            missing = ~(np.abs(part) < self._ceiling[channels]) | self._markers(part, channels)
        if not missing.any():
            self._open_hole[channels] = 0
            return
        rows = np.arange(len(part), dtype=np.int32)[:, None]
        last_sound = np.maximum.accumulate(np.where(missing, -1 - self._open_hole[channels], rows))
        next_sound = np.minimum.accumulate(np.where(missing, len(part), rows)[::-1])[::-1]
        is_long = next_sound - last_sound - 1 > self._longest_held
        run = self._run_starts.searchsorted(self._position + rows.astype(np.int64), "right")
        opens_a_run = missing & (last_sound < self._run_starts[run - 1] - self._position)
        is_long |= opens_a_run & (next_sound >= np.minimum(self._run_starts[run] - self._position, len(part)))
        following = np.take_along_axis(part, next_sound.clip(max=len(part) - 1), axis=0)
        before = held(part, part[0] if self._last is None else self._last[channels], missing)
        part[:] = np.where(opens_a_run, following, before)
        if part.dtype.kind in "fc":
            part[is_long | np.isinf(part)] = np.nan
        self._open_hole[channels] = np.minimum(len(part) - 1 - last_sound[-1], self._longest_held + 1)
        self._held["NaN or infinite value"] += int((~is_finite & ~is_long).sum())
        self._held["gap marker"] += int((missing & is_finite & ~is_long).sum())
        self.left_out[channels] += is_long.sum(axis=0)

    def notes(self, only_markers: bool) -> list[str]:
        """On the short holes."""
        about = {"gap marker": " (an absurd sample, a million times its channel's spread)"}
        return [
            f"{counted(count, kind)}{about.get(kind, '')}; each takes the value before it"
            for kind, count in self._held.items()
            if count and (kind in about or not only_markers)
        ]
