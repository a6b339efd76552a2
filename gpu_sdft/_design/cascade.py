"""Section 2.5's band-pass analyzers: cascades of resonators, with one memory for all or one for each."""

import math

import numpy as np

from .._support.forking import cached_property
from .plan import Recurrence
from .responses import SETTLED, Response
from .tuning import Tuning

SHORTEST_MEMORY, LONGEST_MEMORY = -50.0, -1e-30
"""The range of sigma. Beyond it, powers of the pole or of the coupling leave double precision."""


def _series(terms: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The sum over i of terms[i] ratio^i."""
    total = np.zeros(())
    for term in terms[::-1]:
        total = total * ratio + term
    return total


def _differences(values: np.ndarray) -> np.ndarray:
    """Newton's series of a polynomial, from its values at 0, 1, 2... along the first axis."""
    return np.array([np.diff(values, i, axis=0)[0] for i in range(len(values))])


class Cascade:
    """The low-pass prototype: the window m^order e^(sigma m), and a zero at radius `zero` opposite the pole.

    `sigma` is an array, and every argument broadcasts against it.
    """

    def __init__(self, sigma: np.ndarray, order: int, zero: float) -> None:
        self.sigma, self.order, self.zero = sigma, order, zero
        self.radius, self.coupling = np.exp(sigma), -np.expm1(sigma)
        # Stage i of the cascade has the envelope C(m, i) coupling^i radius^m, so by Newton's series
        # its weight is the i-th difference of the wanted polynomial.
        stage = self._ages(order + 1)
        weights = _differences(self._polynomial(stage)) / self.coupling**stage
        direct = -zero / self.radius * (-1.0) ** order  # the echo starts at m = 1
        level = _series(weights, self.radius) / self.coupling + direct
        self.weights, self.direct = weights / level, direct / level

    def _ages(self, count: int) -> np.ndarray:
        return np.arange(float(count)).reshape(count, *[1] * self.sigma.ndim)

    def _polynomial(self, age: np.ndarray) -> np.ndarray:
        """The window with its echo, over e^(sigma m)."""
        return age**self.order + self.zero / self.radius * (age - 1) ** self.order

    def envelope(self, age: np.ndarray) -> np.ndarray:
        total, stage = self.direct * (age == 0), np.exp(self.sigma * age)
        for i, weight in enumerate(self.weights):
            total = total + weight * stage
            stage = stage * self.coupling * (age - i) / (i + 1)
        return total

    def response(self, detuning: np.ndarray) -> np.ndarray:
        exponent = self.sigma - 2j * np.pi * detuning
        first = -1 / np.expm1(exponent)
        return self.direct + first * _series(self.weights, self.coupling * np.exp(exponent) * first)

    def overlap(self, cycles_apart: np.ndarray) -> np.ndarray:
        """The inner product of the impulse responses of two such analyzers."""
        # The squared envelope is a polynomial times e^(2 sigma m); Newton's series sums it in closed form.
        squared = self._polynomial(self._ages(2 * self.order + 1)) ** 2
        exponent = 2 * self.sigma + 2j * np.pi * cycles_apart
        first = -1 / np.expm1(exponent)
        total = first * _series(_differences(squared), np.exp(exponent) * first)
        total += (self.order == 0) - squared[0]
        window_at_one = self.radius + self.zero * (self.order == 0)
        return total * (self.envelope(np.ones(())) / window_at_one) ** 2


def sigma_for_width(widths: np.ndarray, order: int, zero: float) -> np.ndarray:
    """For each half-power width, in cycles a sample; NaN where no memory is short enough."""
    continuous = -np.pi * widths / math.sqrt(2 ** (1 / (order + 1)) - 1)

    def is_too_wide(sigma: np.ndarray) -> np.ndarray:
        return np.abs(Cascade(sigma, order, zero).response(widths / 2)) ** 2 > 0.5

    # Sampling moves a wide filter's edges from where the continuous formula has them, so they are found by halving.
    narrow, wide = continuous / 8, np.maximum(8 * continuous, SHORTEST_MEMORY)
    is_found = (widths < 1) & is_too_wide(wide) & ~is_too_wide(narrow)
    for _halving in range(56):  # the bits of a double, and of that range
        middle = (narrow + wide) / 2
        too_wide = is_too_wide(middle)
        narrow, wide = np.where(too_wide, narrow, middle), np.where(too_wide, middle, wide)
    return np.where(is_found, narrow, np.nan)


class BandPass(Response):
    """`sigma` is one number, or has one for each of `tuning`."""

    def __init__(self, tuning: Tuning, sigma: float | np.ndarray, order: int, zero: float) -> None:
        super().__init__(tuning)
        self.cascade = Cascade(np.asarray(sigma), order, zero)

    def _cascade_of(self, index: np.ndarray) -> Cascade:
        cascade = self.cascade
        return Cascade(cascade.sigma[index], cascade.order, cascade.zero) if cascade.sigma.ndim else cascade

    def recurrence(self, analyzers: int) -> Recurrence:
        """For that many of the first."""
        cascade = self._cascade_of(np.arange(analyzers))
        weights = (*cascade.weights, *([cascade.direct] if cascade.zero else []))
        plain = len(weights) == 1
        return Recurrence(
            "resonator",
            gain=weights[0] if plain else 1.0,
            radius=cascade.radius,
            coupling=cascade.coupling,
            weights=(1.0,) if plain else weights,
            holds_input=bool(cascade.zero),
        )

    def response(self, cycles: np.ndarray, index: np.ndarray) -> np.ndarray:
        detuning = cycles - self.tuning.cycles[index]
        return self._cascade_of(index).response(detuning - np.rint(detuning))

    def impulse(self, count: int) -> np.ndarray:
        age = np.arange(count)
        return self.cascade.envelope(age[:, None]) * self.tuning.power(age)

    def energy(self, index: np.ndarray, taps: np.ndarray) -> np.ndarray:
        overlap = self._cascade_of(index[:, :, None]).overlap(self.tuning.bins_apart(index) / self.tuning.size)
        return np.einsum("bi,bij,bj->b", taps, overlap, taps.conj()).real

    @property
    def poles(self) -> np.ndarray:
        return np.repeat(self.cascade.radius * self.tuning.power(1), self.cascade.order + 1)

    @cached_property
    def warmup(self) -> int:
        from scipy.special import gammainccinv

        cascade = self.cascade
        return math.ceil(gammainccinv(cascade.order + 1, SETTLED) / -cascade.sigma.max()) + bool(cascade.zero)

    @property
    def sensitivity(self) -> float:
        return (self.cascade.order + 1) / float(self.cascade.coupling.min())
