"""The transfer functions whose analyzers are coupled: the observer and the least-squares bank."""

import math

import numpy as np

from .._support import limits
from .._support.forking import cached_property
from .observer_poles import Characteristic
from .plan import Recurrence
from .responses import Comb, Response, settling_time
from .tuning import Tuning, cis
from .window import BinWindow

_UNSTABLE = 1 - 1e-12
_SMALL_ORDER = 128  # up to which the closed loop's matrix is quick to use


class Loop(Response):
    """X(n) = z X(n - 1) + gains e(n), with e(n) = x(n) - the sum of z^horizon X(n - horizon)."""

    gains: np.ndarray

    def __init__(self, tuning: Tuning, horizon: int = 1) -> None:
        count = len(tuning)
        limits.check_bins(count, limits.MAX_COUPLED_BINS, "a feedback method", 16 * count**2)
        super().__init__(tuning)
        self.horizon = horizon

    def recurrence(self, analyzers: Tuning, real: bool) -> Recurrence:
        """`analyzers` lead `tuning`; for real input each also stands for its mirror."""
        copies = np.where(analyzers.own_mirror | (not real), 1, 2)
        gains = self.gains[: len(analyzers)]
        if real:
            gains = np.where(analyzers.own_mirror, gains.real, gains)
        predictor = copies * analyzers.power(self.horizon)
        return Recurrence("feedback", gains=gains, predictor=predictor, horizon=self.horizon)

    def response(self, cycles: np.ndarray, index: np.ndarray) -> np.ndarray:
        cycles, index = np.broadcast_arrays(cycles, index)
        distinct, where = np.unique(cycles, return_inverse=True)
        where = where.reshape(cycles.shape)
        own = self.tuning.cycles
        # Each open-loop term is infinite on its own bin, so all are taken relative to the nearest one.
        nearest = np.empty(len(distinct), complex)
        loop = np.empty(len(distinct), complex)
        ahead = self.gains * self.tuning.power(self.horizon)
        for i, cycle in enumerate(distinct):
            gaps = _gap(own - cycle)
            nearest[i] = gaps[np.argmin(np.abs(gaps))]
            loop[i] = nearest[i] + cis(-cycle * self.horizon) * (ahead @ _ratio(nearest[i], gaps))
        return self.gains[index] * _ratio(nearest[where], _gap(own[index] - cycles)) / loop[where]

    def impulse(self, count: int) -> np.ndarray:
        z, ahead = self.tuning.power(1), self.tuning.power(self.horizon)
        rows = np.zeros((count, len(z)), complex)
        rows[:1] = self.gains
        for n in range(1, count):
            predicted = ahead @ rows[n - self.horizon] if n >= self.horizon else 0
            rows[n] = z * rows[n - 1] - self.gains * predicted
        return rows

    def _checked_order(self) -> int:
        order = len(self.tuning) + self.horizon - 1
        remedy = ", or shorten the horizon, which counts as bins" if self.horizon > 1 else ""
        limits.check_bins(order, limits.MAX_MATRIX_BINS, "the analysis of a feedback loop", 16 * order**2, remedy)
        return order

    def transition(self) -> np.ndarray:
        """The closed loop's matrix, over the analyzers and then the predictions in flight."""
        count, total = len(self.tuning), self._checked_order()
        matrix = np.zeros((total, total), complex)
        matrix[:count, :count] = np.diag(self.tuning.power(1))
        if self.horizon == 1:
            return matrix - np.outer(self.gains, self.tuning.power(1))
        matrix[count, :count] = self.tuning.power(self.horizon)
        matrix[count + 1 :, count:-1] = np.eye(self.horizon - 2)
        matrix[:count, -1] = -self.gains
        return matrix

    @cached_property
    def _covariance(self) -> np.ndarray:
        # Doubling the number of samples summed stays accurate for poles close to the unit circle.
        matrix = self.transition()
        drive = np.r_[self.gains, np.zeros(self.horizon - 1)]
        total = np.outer(drive, drive.conj())
        while np.abs(matrix).sum(axis=1).max() > 1e-8:
            total += matrix @ total @ matrix.conj().T
            matrix = matrix @ matrix
        return total

    def energy(self, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        overlap = self._covariance[index[:, :, None], index[:, None, :]]
        return np.einsum("bi,bij,bj->b", taps, overlap, taps.conj()).real


def _gap(detuning: np.ndarray) -> np.ndarray:
    return -np.expm1(2j * np.pi * (detuning - np.rint(detuning)))


def _ratio(nearest: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.divide(nearest, gaps, out=np.ones(gaps.shape, complex), where=gaps != 0)


class Observer(Loop):
    """Sections 2.3 and 2.4."""

    def __init__(self, tuning: Tuning, horizon: int) -> None:
        super().__init__(tuning, horizon)
        self.gains = np.full(len(tuning), 1 / tuning.size, complex)
        self.deadbeat = horizon <= tuning.size == len(tuning)
        # With a horizon of 1 the loop is a contraction, whatever the band.
        if horizon > 1 and self._radius >= _UNSTABLE:
            raise ValueError(
                f"the observer is unstable with horizon={horizon} and {len(tuning)} of {tuning.size} bins "
                f"in its loop: a closed-loop pole has radius {self._radius:.6g}; "
                "shorten the horizon or narrow the band"
            )

    @cached_property
    def poles(self) -> np.ndarray:
        if self.deadbeat:
            return np.zeros(len(self.tuning), complex)
        if self._checked_order() <= _SMALL_ORDER:
            return np.linalg.eigvals(self.transition())
        return Characteristic(self.tuning, self.horizon).poles(_UNSTABLE if self.horizon > 1 else np.inf)

    def energy(self, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        if self.deadbeat:
            return Comb(self.tuning).energy(index, taps)
        if self._checked_order() <= _SMALL_ORDER:
            return super().energy(index, taps)
        return Characteristic(self.tuning, self.horizon).energy(self.poles, index, taps)

    @property
    def _radius(self) -> float:
        return float(np.abs(self.poles).max())

    @property
    def warmup(self) -> int:
        return self.tuning.size if self.deadbeat else max(self.tuning.size, settling_time(np.log(self._radius)))

    @property
    def sensitivity(self) -> float:
        return self.tuning.size if self.horizon == 1 else max(self.tuning.size, 1 / (1 - self._radius))


class LeastSquares(Loop):
    """Appendix D's exponentially weighted fit, as a loop whose poles are e^sigma z."""

    def __init__(self, tuning: Tuning, sigma: float) -> None:
        super().__init__(tuning)
        self.sigma, self.fading = sigma, -math.expm1(sigma)
        self.gains = np.array([self._gain(k) for k in range(len(tuning))])

    def apart(self, k: int | np.ndarray) -> np.ndarray:
        """Cycles a sample from every analyzer up to analyzer k."""
        size, whole, part = self.tuning.size, self.tuning.whole, self.tuning.part
        return ((whole[k] - whole + size // 2) % size - size // 2 + (part[k] - part)) / size

    def _gain(self, k: int) -> complex:
        # (z_k - r z_i) / (z_k - z_i), written without the cancellation.
        cotangent = 1 / np.tan(np.pi * np.delete(self.apart(k), k))
        with np.errstate(over="ignore", invalid="ignore"):
            return self.fading * np.exp(np.log(1 - self.fading / 2 * (1 + 1j * cotangent)).sum())

    @property
    def poles(self) -> np.ndarray:
        return math.exp(self.sigma) * self.tuning.power(1)

    @property
    def warmup(self) -> int:
        return len(self.tuning) + settling_time(self.sigma)

    @property
    def _crowding(self) -> float:
        """How far the gains exceed an isolated analyzer's; large when neighbours are hard to tell apart."""
        return min(float(np.nan_to_num(np.abs(self.gains), nan=np.inf).max()) / self.fading, 1e100)

    @property
    def sensitivity(self) -> float:
        return max(1.0, self._crowding) ** 2 / self.fading


class Mixing(LeastSquares):
    """The same fit as printed in section 2.7: damped resonators, then the inverse of their Gram matrix."""

    def __init__(self, tuning: Tuning, sigma: float) -> None:
        count = len(tuning)
        remedy = ", or use method='stabilized'"
        limits.check_bins(count, limits.MAX_MATRIX_BINS, "a mixing matrix", 16 * count**2, remedy)
        super().__init__(tuning, sigma)

    def resonators(self) -> Recurrence:
        return Recurrence("resonator", radius=math.exp(self.sigma))

    def mix(self, window: BinWindow) -> np.ndarray:
        """(bins, analyzers): the window times the mixing matrix."""
        apart = self.apart(np.arange(len(self.tuning))[:, None])
        inverse = np.linalg.inv(-1 / np.expm1(self.sigma + 2j * np.pi * apart))  # Eq. (D.8)
        return np.einsum("bj,bja->ba", window.taps, inverse[window.index])

    @property
    def sensitivity(self) -> float:
        # The largest diagonal term of the inverse Gram matrix, over an isolated analyzer's.
        inflation = self._crowding**2 * math.exp(min(-self.sigma * (len(self.tuning) - 1), 200))
        return max(1.0, 4 * inflation - 3) / self.fading  # the errors of several analyzers add
