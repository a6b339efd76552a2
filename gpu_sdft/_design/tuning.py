"""Frequencies as a whole bin plus a fraction, so that angles are reduced in integers."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .._support import limits, validate
from .._support.forking import cached_property

ROUNDING = 2.0**-22
"""The relative error of a rate or a frequency that has been through single precision a few times."""


def cis(turns: Any) -> np.ndarray:
    """exp(2j pi turns), exact on the axes so that DC and Nyquist stay real."""
    quarters = np.rint(4 * np.asarray(turns))
    axis = np.array([1, 1j, -1, -1j])[quarters.astype(np.int64) % 4]
    return axis * np.exp(2j * np.pi * (turns - quarters / 4))


@dataclass(frozen=True)
class Tuning:
    """Frequencies of (whole + part) / size cycles a sample, with |part| <= 1/2."""

    size: int
    whole: np.ndarray
    part: np.ndarray

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, index: Any) -> "Tuning":
        return Tuning(self.size, self.whole[index], self.part[index])

    @property
    def cycles(self) -> np.ndarray:
        return (self.whole + self.part) / self.size

    @cached_property
    def on_grid(self) -> bool:
        return not self.part.any()

    @property
    def own_mirror(self) -> np.ndarray:
        """True at DC and Nyquist."""
        return 2 * (self.whole + self.part) % self.size == 0

    def power(self, exponent: Any, root: int = 1) -> np.ndarray:
        """z ** (exponent / root) for whole exponents, shaped (*exponent.shape, frequencies)."""
        steps = np.asarray(exponent, np.int64)[..., None]
        period = self.size * root
        whole_steps = (steps % period) * self.whole % period
        if root == 1 and self.on_grid and 8 * len(self) >= self.size:  # with many bins, looking up is cheaper
            return self._roots[whole_steps]
        return cis((whole_steps + steps * self.part) / period)

    @cached_property
    def _roots(self) -> np.ndarray:
        return cis(np.arange(self.size) / self.size)

    def bins_apart(self, index: np.ndarray) -> np.ndarray:
        """Between every two in each row of `index`, in whole bins modulo the size."""
        position = (self.whole + self.part)[index]
        return np.rint(position[:, :, None] - position[:, None, :]).astype(np.int64) % self.size

    def with_mirrors(self) -> tuple["Tuning", np.ndarray]:
        """These frequencies followed by their negatives, and where each one's negative stands."""
        paired = np.flatnonzero(~self.own_mirror)
        mirror = np.concatenate([np.arange(len(self)), paired])
        mirror[paired] = len(self) + np.arange(len(paired))
        whole, part = np.r_[self.whole, -self.whole[paired]], np.r_[self.part, -self.part[paired]]
        return Tuning(self.size, whole, part), mirror


def _vector(name: str, values: Any, kinds: str, wanted: str) -> np.ndarray:
    if isinstance(values, range):
        _check_count(len(values))
    array = np.atleast_1d(np.asarray(values))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty sequence of {wanted}, got shape {array.shape}")
    if array.dtype.kind not in kinds:
        remedy = "; for frequencies in Hz use freqs=" if name == "bins" else ""
        raise TypeError(f"{name} must be {wanted}, got {array[:4].tolist()!r} ({array.dtype}){remedy}")
    _check_count(array.size)
    return array


def _check_count(count: int) -> None:
    limits.check_bins(count, limits.MAX_BINS, "a design", 1024 * count)


def _refuse_outside(name: str, values: np.ndarray, low: float, high: float, onesided: bool) -> None:
    outside = values[~((values >= low) & (values <= high))]
    if outside.size:
        remedy = "; negative frequencies need onesided=False" if onesided and outside[0] < 0 else ""
        raise ValueError(f"{name} must lie from {low:.12g} to {high:.12g}, got {outside[0]}{remedy}")


def _within(name: str, hertz: np.ndarray, fs: float, onesided: bool) -> np.ndarray:
    """The frequencies, with any that rounding put past zero or Nyquist brought back."""
    low, high = 0 if onesided else -fs / 2, fs / 2
    nearest = np.clip(hertz, low, high)
    forgiven = np.where(np.abs(hertz - nearest) <= ROUNDING * np.abs(nearest) + 1e-15 * fs, nearest, hertz)
    _refuse_outside(name, forgiven, low, high, onesided)
    return forgiven


def select_bins(size: int, fs: float, onesided: bool, bins: Any, band: Any) -> np.ndarray:
    """The whole bins that `bins` or `band` ask for, or all of them."""
    lowest, highest = (0, size // 2) if onesided else (-(size // 2), (size - 1) // 2)
    if bins is not None:
        chosen = _vector("bins", bins, "iu", "integers")
        _refuse_outside(f"bins of size {size}", chosen, lowest, size // 2, onesided)
        return chosen.astype(np.int64)
    if band is None:
        _check_count(highest - lowest + 1)
        return np.r_[0 : highest + 1, lowest:0]
    if np.shape(band) != (2,):
        raise ValueError(f"band must be a pair (low, high) in Hz, got {band!r}")
    low, high = (validate.finite("each end of band", end) for end in band)
    if low > high:
        raise ValueError(f"band={band!r} runs backwards; give (low, high)")
    ends = _within(f"band (Hz, at fs={fs:.12g})", np.array([low, high]), fs, onesided) * size / fs
    # An end that is a bin's frequency to within rounding includes it.
    slack = 1e-9 + np.minimum(ROUNDING * np.abs(ends), 0.1)
    first, last = int(np.ceil(ends[0] - slack[0])), int(np.floor(ends[1] + slack[1]))
    last = min(last, first + size - 1)
    if first > last:
        raise ValueError(
            f"band={band!r} holds no bin: they are {fs / size:.6g} Hz apart; widen the band, raise size, or use freqs="
        )
    _check_count(last - first + 1)
    return np.arange(first, last + 1)


def select_freqs(fs: float, onesided: bool, freqs: Any) -> np.ndarray:
    chosen = _vector("freqs", freqs, "iuf", "numbers in Hz").astype(np.float64)
    return _within(f"freqs (Hz, at fs={fs:.12g})", chosen, fs, onesided)


def exact_cycles(freqs: np.ndarray, fs: float) -> list[Fraction]:
    return [Fraction(freq) / Fraction(fs) for freq in freqs.tolist()]


def tune(size: int, cycles: list[Fraction]) -> Tuning:
    """Split exact frequencies, making fractions that differ only by rounding equal."""
    whole = np.array([round(cycle * size) for cycle in cycles], np.int64)
    part = np.array([float(cycle * size - k) for cycle, k in zip(cycles, whole.tolist(), strict=True)])
    slack = 2 * np.finfo(float).eps * (np.abs(whole) + np.abs(part))
    magnitude = np.abs(part)
    anchor, anchor_slack = 0.0, 0.0
    for index in np.argsort(magnitude):
        if 0.5 - magnitude[index] <= slack[index]:
            magnitude[index] = 0.5
        elif magnitude[index] - anchor <= slack[index] + anchor_slack:
            magnitude[index] = anchor
        else:
            anchor, anchor_slack = magnitude[index], slack[index]
    return Tuning(size, whole, np.sign(part) * magnitude)


def fixed_point(cycles: list[Fraction]) -> np.ndarray:
    """Cycles a sample in 128-bit fixed point, as (high, low) words: exact at any 64-bit position."""
    words = [divmod((cycle.numerator << 128) // cycle.denominator % 2**128, 2**64) for cycle in cycles]
    return np.array(words, np.uint64)


def unwind(steps: np.ndarray, positions: Any) -> np.ndarray:
    """z ** -position for `fixed_point` frequencies, shaped (positions, frequencies)."""
    count = np.asarray(positions, np.uint64)[:, None]
    return cis(-((count * steps[:, 0]) * 2.0**-64 + count * (steps[:, 1] * 2.0**-128)))
