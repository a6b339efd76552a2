"""The observer's closed loop, analysed without its matrix, whose order is the bins plus the horizon.

With g = 1 / size, the poles are the zeros of F(p) = p^(horizon - 1) + g * the sum over bins of z^horizon / (p - z).
"""

from collections.abc import Iterator

import numpy as np

from .tuning import Tuning, cis

_MOST_SWEEPS = 200
_BATCH_CELLS = 2**15
_BETWEEN_BINS = (3 - 5**0.5) / 2  # a share of a step that puts no point of a grid on a bin


def _batches(rows: int, columns: int) -> Iterator[slice]:
    step = max(_BATCH_CELLS // columns, 1)
    return (slice(first, first + step) for first in range(0, rows, step))


class Characteristic:
    def __init__(self, tuning: Tuning, horizon: int) -> None:
        self.size, self.delay = tuning.size, horizon - 1
        self.z, self.ahead = tuning.power(1), tuning.power(horizon) / tuning.size

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """F, F', the sum of 1 / (p - z), and the size of F's rounding error."""
        result = np.empty((4, len(points)), complex)
        for part in _batches(len(points), len(self.z)):
            near = 1 / (points[part, None] - self.z)
            result[:, part] = near @ self.ahead, -(near * near) @ self.ahead, near.sum(axis=1), np.abs(near).sum(axis=1)
        lead = points**self.delay
        result[0] += lead
        result[1] += self.delay * lead / points
        result[3] = 2.0**-50 * (result[3] / self.size + (self.delay + 1) * np.abs(lead))
        return result

    def _guesses(self) -> np.ndarray:
        """A pole just inside each bin, and a ring on which the delay balances the bins' sum."""
        ring = cis((np.arange(self.delay) + _BETWEEN_BINS) / max(self.delay, 1))
        radius = min(len(self.z) / self.size, 0.5) ** (1 / max(self.delay, 1))
        return np.r_[self.z * np.exp((-0.9 + 0.2j) / self.size), radius * ring]

    def poles(self, stop_at_radius: float = np.inf) -> np.ndarray:
        """By the Aberth-Ehrlich iteration, which is quadratic in the order. It stops with any at that radius."""
        roots = self._guesses()
        moving = np.arange(len(roots))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_SWEEPS):
                points = roots[moving]
                value, slope, bins_pull, noise = self.evaluate(points)
                settled = (np.abs(value) <= noise.real) | (np.abs(value) <= 2.0**-50 * np.abs(slope))
                if (found := points[settled & (np.abs(points) >= stop_at_radius)]).size:
                    return found
                step = 1 / (slope / value + bins_pull - _repulsion(roots, moving))
                # Far outside the circle p^horizon overflows, and no pole lies there.
                moved = np.where(settled | ~np.isfinite(step), points, points - step)
                roots[moving] = moved / np.maximum(np.abs(moved) / np.exp(30 / (self.delay + 1)), 1)
                if not (moving := moving[~settled]).size:
                    return roots
        raise ValueError(f"the observer's poles cannot be resolved with horizon={self.delay + 1}; shorten it")

    def energy(self, poles: np.ndarray, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The sum of |h|^2 for each row's weighted sum of analyzers, each of which is g p^horizon / ((p - z) F(p)).

        The mean of |H|^2 on a grid is the autocorrelation summed over multiples of the grid's length.
        The lags other than 0 come from the slow poles alone, and are taken off by their residues.
        """

        def weighted(points: np.ndarray) -> np.ndarray:
            return np.einsum("pbj,bj->pb", (1 / (points[:, None] - self.z))[:, index], taps) / self.size

        length, total = 3 * len(poles), np.zeros(len(index))
        grid = cis((np.arange(length) + _BETWEEN_BINS) / length)
        weights = np.abs(self.evaluate(grid)[0]) ** -2 / length
        for part in _batches(length, max(index.size, len(self.z))):
            total += weights[part] @ np.abs(weighted(grid[part])) ** 2

        slow = poles[np.abs(poles) ** length > 1e-18]
        image, repeat = 1 / slow.conj(), slow**length * cis(-_BETWEEN_BINS)
        reflected = image ** (self.delay + 1) / self.evaluate(image)[0]
        weights = slow**self.delay / self.evaluate(slow)[1] * reflected.conj() * repeat / (1 - repeat)
        for part in _batches(len(slow), max(index.size, len(self.z))):
            total -= 2 * (weights[part] @ (weighted(slow[part]) * weighted(image[part]).conj())).real
        return total


def _repulsion(roots: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For each chosen root, the sum of 1 / (it - another)."""
    result, xs, ys = np.empty(len(chosen), complex), roots.real.copy(), roots.imag.copy()
    for part in _batches(len(chosen), len(roots)):
        across, up = xs[chosen[part], None] - xs, ys[chosen[part], None] - ys
        weights = 1 / (across * across + up * up + 1e-300)
        result[part] = np.vecdot(across, weights) - 1j * np.vecdot(up, weights)
    return result
