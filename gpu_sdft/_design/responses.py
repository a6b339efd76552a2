"""The transfer functions behind the methods, each with its coefficients and its linear-system facts.

All are normalised so that an analyzer reads 1 for a unit tone at its own frequency.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .plan import Recurrence
from .tuning import Tuning, cis
from .window import BinWindow

SETTLED = 1e-3
"""What is left of a fading transient at the end of warm-up."""


def settling_time(sigma: float) -> int:
    return math.ceil(math.log(SETTLED) / sigma)


class Response(ABC):
    """A bank of analyzers as a linear system. `index` picks from `tuning`; `cycles` broadcasts against it."""

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning

    @abstractmethod
    def response(self, cycles: np.ndarray, index: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def impulse(self, count: int) -> np.ndarray:
        """Shaped (count, analyzers)."""

    @abstractmethod
    def energy(self, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The sum of |h|^2 for each row's weighted sum of analyzers."""

    @property
    @abstractmethod
    def poles(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def warmup(self) -> int: ...

    @property
    def sensitivity(self) -> float:
        """Roughly how many times the recurrence magnifies one rounding error."""
        return 1.0

    def mix(self, window: BinWindow) -> np.ndarray | None:
        return None


class Shifted(Response):
    """Analyzers that are one low-pass prototype, shifted to each frequency."""

    @abstractmethod
    def envelope(self, age: np.ndarray) -> np.ndarray:
        """The prototype's impulse response."""

    @abstractmethod
    def prototype(self, detuning: np.ndarray) -> np.ndarray:
        """The prototype's frequency response."""

    def response(self, cycles: np.ndarray, index: np.ndarray) -> np.ndarray:
        detuning = cycles - self.tuning.cycles[index]
        return self.prototype(detuning - np.rint(detuning))

    def impulse(self, count: int) -> np.ndarray:
        age = np.arange(count)
        return self.envelope(age)[:, None] * self.tuning.power(age)

    def energy(self, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        apart = self.tuning.bins_apart(index)
        distinct, where = np.unique(apart, return_inverse=True)
        overlap = self.overlap(distinct)[where.reshape(apart.shape)]
        return np.einsum("bi,bij,bj->b", taps, overlap, taps.conj()).real

    @abstractmethod
    def overlap(self, bins_apart: np.ndarray) -> np.ndarray:
        """The inner product of the impulse responses of analyzers that many bins apart."""


class Tapered(Shifted):
    """Section 2.1: a window in time."""

    def __init__(self, tuning: Tuning, taper: np.ndarray) -> None:
        super().__init__(tuning)
        self.taper = taper
        self.by_age = taper[::-1] / taper.sum()

    def recurrence(self) -> Recurrence:
        return Recurrence("direct", gain=1 / self.taper.sum(), taper=self.taper)

    def envelope(self, age: np.ndarray) -> np.ndarray:
        return np.append(self.by_age, 0)[np.minimum(age, len(self.by_age))]

    def prototype(self, detuning: np.ndarray) -> np.ndarray:
        distinct, where = np.unique(detuning, return_inverse=True)
        return np.polyval(self.by_age[::-1], cis(-distinct))[where.reshape(detuning.shape)]

    def overlap(self, bins_apart: np.ndarray) -> np.ndarray:
        return np.fft.fft(self.by_age**2).conj()[bins_apart]

    @property
    def poles(self) -> np.ndarray:
        return np.zeros(self.tuning.size - 1, complex)

    @property
    def warmup(self) -> int:
        return self.tuning.size


class Comb(Shifted):
    """Sections 2.2 and 2.6: a rectangle of `size` samples, repeated with a fading weight given `sigma`."""

    def __init__(self, tuning: Tuning, sigma: float | None = None, keeps_errors: bool = True) -> None:
        super().__init__(tuning)
        self.sigma, self.keeps_errors = sigma, keeps_errors
        self.leak = 0.0 if sigma is None else math.exp(sigma * tuning.size)

    def recurrence(self, kind: str, **options: Any) -> Recurrence:
        return Recurrence(kind, gain=(1 - self.leak) / self.tuning.size, comb=True, leak=self.leak, **options)

    def envelope(self, age: np.ndarray) -> np.ndarray:
        return (1 - self.leak) / self.tuning.size * self.leak ** (age // self.tuning.size)

    def prototype(self, detuning: np.ndarray) -> np.ndarray:
        size = self.tuning.size
        dirichlet = cis(-detuning * (size - 1) / 2) * np.sinc(size * detuning) / np.sinc(detuning)
        return dirichlet * (1 - self.leak) / (1 - self.leak * cis(-size * detuning))

    def overlap(self, bins_apart: np.ndarray) -> np.ndarray:
        return (bins_apart == 0) * (1 - self.leak) / (1 + self.leak) / self.tuning.size

    @property
    def poles(self) -> np.ndarray:
        size = self.tuning.size
        if not self.keeps_errors:
            return np.zeros(size - 1, complex)
        comb = [] if self.sigma is None else math.exp(self.sigma) * cis(np.arange(size) / size)
        return np.concatenate([self.tuning.power(1), comb])

    @property
    def warmup(self) -> int:
        size = self.tuning.size
        return size if self.sigma is None else size * settling_time(self.sigma * size)

    @property
    def sensitivity(self) -> float:
        return 1 / max(1 - self.leak, 1e-300)
