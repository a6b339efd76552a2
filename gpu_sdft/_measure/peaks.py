"""Which bin, if any, is a tone: a local maximum that stands out of its surroundings."""

import math
from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._support import arrays

SURROUNDINGS = 16
"""Bins on each side, beyond the main lobe, whose geometric mean is a peak's floor."""
_LEAST_SIDE = 3
_LEAST_PROMINENCE, _NARROW = 2.5, 30
_FALSE_ALARMS = 0.004


def threshold(bins: int, frames: Any) -> Any:
    """How far above its floor noise gets in that many bins, when that many independent frames are averaged."""
    deviations = math.sqrt(2 * math.log(bins / _FALSE_ALARMS)) - 0.55
    quantile = (1 - 1 / (9 * frames) + deviations / (3 * frames**0.5)) ** 3  # of a gamma variate
    return quantile * 3.6 ** (1 / frames**0.75)  # the floor is itself low and uncertain


class Peaks:
    """For bins in ascending order, `spacing` apart in units of the design's own. `lobe` is in such steps."""

    def __init__(self, design: Design, spacing: float, lobe: int) -> None:
        _, self.order = np.unique(design.freqs, return_index=True)
        plan = plan_of(design)
        self.bins = plan.outputs.cycles[self.order] * design.size
        self._distinct = count = len(self.order)
        reach = lobe + round(SURROUNDINGS / spacing)
        usable = np.ones(count, bool)
        if not design.onesided and math.isclose(count * spacing, design.size):  # the whole circle has no edge
            wrapped = np.arange(-min(reach, count // 2), count + min(reach, count // 2))
            self.order, self.bins = self.order[wrapped % count], self.bins[0] + spacing * wrapped
            usable = (wrapped >= 0) & (wrapped < count)
        self.scale = plan.scale[self.order]

        places, from_level = np.arange(len(self.order)), np.abs(self.bins)
        usable[[0, -1]] = False
        # A window must hold about two cycles, and a real tone must be as far from Nyquist.
        self._usable = usable & (from_level > 1.5) & ~(design.onesided & (design.size / 2 - from_level < 1.25))
        self._level = int(from_level.argmin()) if from_level.min() < spacing / 2 else None
        self._beside_level = from_level - spacing < lobe * spacing - 1e-9
        sides = (places - reach, places - lobe), (places + lobe + 1, places + reach + 1)
        self._sides = [[np.clip(end, 0, len(places)) for end in side] for side in sides]
        # Towards the level a slope of drift leaves too few bins to judge by.
        self._low = from_level < (lobe + _LEAST_SIDE) * spacing + 2
        self._lowest, outwards = from_level < 3.5, np.sign(self.bins).astype(int)
        inwards = outwards * np.where(self._lowest, 1, 2) * max(round(1 / spacing), 1)
        self._inner = np.clip(places - inwards, 0, len(places) - 1)
        self._outer = np.clip(places + outwards * (lobe + 1), 0, len(places) - 1)
        logs = np.r_[0, np.cumsum(np.log(np.maximum(from_level, 1)))]
        first, end = (np.where(self.bins > 0, above, below) for below, above in zip(*self._sides, strict=True))
        self._drift = np.exp(2 * ((logs[end] - logs[first]) / np.maximum(end - first, 1) - np.diff(logs)))

    def strongest(self, power: Any, frames: Any, broad: bool) -> tuple[Any, Any]:
        """For power as (rows, bins in `order`), unscaled: the tone's place or -1, and its height over its floor.

        Detrending turns drift into a hump in the lowest bins, so a tone there must be narrow unless it may be `broad`.
        """
        xp, put = arrays.module_of(power), arrays.module_of(power).asarray
        rounding = power.max(axis=1, keepdims=True) * (4 * float(np.finfo(power.dtype).eps)) ** 2
        rounding = rounding + float(np.finfo(power.dtype).tiny)
        logs = xp.concatenate(
            [xp.zeros((len(power), 1)), xp.log(power + rounding).astype(float).cumsum(axis=1)], axis=1
        )
        means = []
        for first, end in self._sides:
            mean = (logs[:, put(end)] - logs[:, put(first)]) / put(np.maximum(end - first, 1))
            means.append(mean + put(np.where(end - first >= _LEAST_SIDE, 0, -np.inf)))
        floor = xp.maximum(xp.exp(xp.maximum(*means)), rounding)
        needed = xp.maximum(threshold(self._distinct, frames), _LEAST_PROMINENCE)[:, None]

        stands = (power > floor * needed) & put(self._usable)
        stands[:, 1:-1] &= (power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
        # There it must also clear a random walk through its surroundings, or surely top its inner neighbour.
        above_inner = power > power[:, put(self._inner)] * (1 + 4 / frames**0.5 + 200 / frames**3)[:, None]
        if not broad:
            above_inner &= put(~self._lowest) | (power > _NARROW * power[:, put(self._outer)])
        stands &= put(~self._low) | (power > floor * needed * put(self._drift)) | above_inner
        if self._level is not None:  # a strong level would pull the estimate
            stands &= put(~self._beside_level) | (power > 2 * power[:, self._level, None])
        place, rows = xp.where(stands, power, -1).argmax(axis=1), xp.arange(len(power))
        return xp.where(stands[rows, place], place, -1), power[rows, place] / floor[rows, place]
