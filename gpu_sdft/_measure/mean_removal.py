"""Mean power with each channel's overall mean removed, which is known only at the end.

A bank is linear, so the mean's share can be taken out of the totals afterwards if they also hold the plain sum
of each bin that hears a level.
"""

import numpy as np

from .._design.design import Design, plan_of

_PIECE_VALUES = 2**16


class MeanRemoval:
    def __init__(self, design: Design) -> None:
        self.response = design.frequency_response(0.0)
        self.leaking = np.flatnonzero(np.abs(self.response) > 1e-9 * np.abs(plan_of(design).scale))
        self.response[np.setdiff1d(np.arange(len(self.response)), self.leaking, assume_unique=True)] = 0

    def power(self, totals: np.ndarray, means: np.ndarray, gain: float) -> np.ndarray:
        """(rows, bins), times `gain` squared. It overwrites `totals`, which for a video is most of the memory."""
        bins, step = len(self.response), max(_PIECE_VALUES // totals.shape[1], 1)
        result = totals.reshape(-1)[: len(totals) * bins].reshape(-1, bins)
        for first in range(0, len(totals), step):
            rows = totals[first : first + step]
            share, scale = means[first : first + step, None] * self.response[self.leaking], gain**2 / rows[:, -1:]
            crossed = share.real * rows[:, bins:-2:2] + share.imag * rows[:, bins + 1 : -2 : 2]
            power = rows[:, :bins] * scale
            power[:, self.leaking] = np.maximum(
                power[:, self.leaking] + np.abs(share * gain) ** 2 - 2 * crossed * scale, 0
            )
            result[first : first + step] = power
        return result
