"""The transfer functions behind the methods, each with its coefficients and its linear-system facts.

All are normalised so that an analyzer reads 1 for a unit tone at its own frequency.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._support.forking import cached_property
from .plan import Recurrence
from .tuning import Tuning, cis
from .window import BinWindow

SETTLED = 1e-3
"""What is left of a fading transient at the end of warm-up."""


def settling_time(sigma: float) -> int:
    return math.ceil(math.log(SETTLED) / sigma)


class Filter(ABC):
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


class Shifted(Filter):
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
        position = (self.tuning.whole + self.tuning.part)[index]
        apart = np.rint(position[:, :, None] - position[:, None, :]).astype(np.int64) % self.tuning.size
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


class BandPass(Shifted):
    """Section 2.5: the window m^order e^(sigma m), and a zero at radius `zero` opposite the pole."""

    def __init__(self, tuning: Tuning, sigma: float, order: int, zero: float) -> None:
        super().__init__(tuning)
        self.sigma, self.order, self.zero = sigma, order, zero
        self.radius, self.coupling = math.exp(sigma), -math.expm1(sigma)
        # Stage i of the cascade has the envelope C(m, i) coupling^i radius^m, so by Newton's series
        # its weight is the i-th difference of the wanted polynomial.
        age = np.arange(order + 1.0)
        echo = zero / self.radius
        polynomial = age**order + echo * (age - 1) ** order
        weights = np.array([np.diff(polynomial, i)[0] / self.coupling**i for i in range(order + 1)])
        direct = -echo * (-1.0) ** order  # the echo starts at m = 1
        level = weights @ self.radius**age / self.coupling + direct
        self.weights, self.direct = weights / level, direct / level

    def recurrence(self) -> Recurrence:
        weights = (*self.weights.tolist(), *([float(self.direct)] if self.zero else []))
        plain = len(weights) == 1
        return Recurrence(
            "resonator",
            gain=weights[0] if plain else 1.0,
            radius=self.radius,
            coupling=self.coupling,
            weights=(1.0,) if plain else weights,
            holds_input=bool(self.zero),
        )

    def envelope(self, age: np.ndarray) -> np.ndarray:
        total, stage = self.direct * (age == 0), np.exp(self.sigma * age)
        for i, weight in enumerate(self.weights):
            total = total + weight * stage
            stage = stage * self.coupling * (age - i) / (i + 1)
        return total

    def prototype(self, detuning: np.ndarray) -> np.ndarray:
        exponent = self.sigma - 2j * np.pi * detuning
        first = -1 / np.expm1(exponent)
        return self.direct + first * np.polyval(self.weights[::-1], self.coupling * np.exp(exponent) * first)

    def overlap(self, bins_apart: np.ndarray) -> np.ndarray:
        # The squared envelope is a polynomial times e^(2 sigma m); Newton's series sums it in closed form.
        age = np.arange(2 * self.order + 1.0)
        polynomial = (age**self.order + self.zero / self.radius * (age - 1) ** self.order) ** 2
        exponent = 2 * self.sigma + 2j * np.pi * bins_apart / self.tuning.size
        first = -1 / np.expm1(exponent)
        differences = [np.diff(polynomial, i)[0] for i in range(len(age))]
        total = first * np.polyval(differences[::-1], np.exp(exponent) * first)
        total += (self.order == 0) - polynomial[0]
        return total * self._scale**2

    @cached_property
    def _scale(self) -> float:
        """The envelope over the unnormalised window."""
        at_one = self.radius + self.zero * (self.order == 0)
        return float(self.envelope(np.array([1.0]))[0]) / at_one

    @property
    def poles(self) -> np.ndarray:
        return np.repeat(self.radius * self.tuning.power(1), self.order + 1)

    @property
    def warmup(self) -> int:
        from scipy.special import gammainccinv

        return math.ceil(gammainccinv(self.order + 1, SETTLED) / -self.sigma) + bool(self.zero)

    @property
    def sensitivity(self) -> float:
        return (self.order + 1) / self.coupling
