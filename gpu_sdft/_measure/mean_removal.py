"""Mean power with each channel's overall mean removed, which is known only at the end.

A bank is linear, so the mean's share can be taken out of the totals afterwards if they also hold the plain sum
of each bin that hears a level.
"""

import numpy as np

from .._design.design import Design, plan_of
from .._support.limits import cores

_PIECE_VALUES = 2**17


class MeanRemoval:
    def __init__(self, design: Design, wanted: bool) -> None:
        response = design.frequency_response(0.0)
        leaks = np.abs(response) > 1e-9 * np.abs(plan_of(design).scale)
        self.response, self.leaking = response * leaks, np.flatnonzero(leaks)
        self.summed = self.leaking if wanted else self.leaking[:0]

    def power(self, totals: np.ndarray, means: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray]:
        """(rows, bins), times `gain` squared, and each row's strongest bin; -1 if the row is not finite.

        It overwrites `totals`, which for a video is most of the memory, and passes over it once.
        """
        bins, step = len(self.response), max(_PIECE_VALUES // totals.shape[1], 1)
        leaks, strongest = self.response[self.summed, None], np.empty(len(totals), np.intp)

        @np.errstate(all="ignore")
        def finish(first: int) -> None:
            rows, mean = totals[first : first + step], means[first : first + step]
            sums, count = rows[:, bins:].T.copy(), rows[:, -1].copy()
            share = leaks * mean
            crossed = share.real * sums[:-2:2] + share.imag * sums[1:-2:2]
            corrected = rows.T[self.summed] + count * (share * share.conj()).real - 2 * crossed
            rows.T[self.summed] = np.maximum(corrected, 0)
            power = rows[:, :bins] * (gain**2 / count)[:, None]
            rows[:, :bins], found = power, power.argmax(axis=1)  # which finds a NaN first
            strongest[first : first + step] = np.where(np.isfinite(power[np.arange(len(power)), found]), found, -1)

        if len(totals) < 8 * step:
            list(map(finish, range(0, len(totals), step)))
        else:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(min(cores(), 8)) as pool:
                list(pool.map(finish, range(0, len(totals), step)))
        return totals[:, :bins], strongest
