"""Mean power with each channel's overall mean removed, which is known only at the end.

A bank is linear, so the mean's share can be taken out of the totals afterwards if they also hold the plain sum
of each bin that hears a level.
"""

import numpy as np

from .._backends.totals import Totals
from .._design.design import Design, plan_of

_DEAF = 1e-9  # of a bin's gain: a smaller response to a level is the rounding of a null


class MeanRemoval:
    def __init__(self, design: Design, wanted: bool) -> None:
        response = design.frequency_response(0.0)
        hears = np.abs(response) > _DEAF * np.abs(plan_of(design).scale)
        self.response = response * hears
        """Of each bin to a level of 1."""
        self.level_bins = tuple(np.flatnonzero(hears).tolist()) if wanted else ()

    @np.errstate(all="ignore")
    def power(self, totals: Totals, means: np.ndarray, gain: float) -> np.ndarray:
        """(channels, bins), times `gain` squared. It overwrites `totals`, which for a video are most of the memory."""
        power = totals.power
        for number, index in enumerate(self.level_bins):
            share, summed = self.response[index] * means, totals.level[:, number]
            removed = 2 * (share.conj() * summed).real - totals.count[:, 0] * np.abs(share) ** 2
            power[:, index] = np.maximum(power[:, index] - removed, 0)
        power *= gain**2 / totals.count
        return power
