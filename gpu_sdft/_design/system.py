"""A method's filter joined to a window: the response of each output bin, before scaling."""

from typing import Any

import numpy as np

from .._support.forking import cached_property
from .methods import Method, Request
from .tuning import Tuning
from .window import BinWindow, arrange

# The largest predicted rounding error, as a share of the signal, that a design may have.
WORST_ERROR = 0.01
UNIT_ROUNDING = {"single": 2.0**-24, "double": 2.0**-53}


class System:
    def __init__(
        self,
        method: Method,
        bins: Tuning,
        taper: np.ndarray,
        bin_taps: np.ndarray,
        real: bool,
        guard: bool,
        options: dict[str, Any],
    ) -> None:
        self.bins, self.real, self.bin_taps = bins, real, bin_taps
        if np.ndim(options.get("sigma", 0)):  # two bins at one frequency may then differ
            self.analyzers, self.window = bins, BinWindow.identity(len(bins))
        else:
            self.analyzers, self.window = arrange(bins, bin_taps, real, guard)
        everything, self._mirror_of = self.analyzers, np.arange(len(self.analyzers))
        if real:
            everything, self._mirror_of = self.analyzers.with_mirrors()
        self._index = np.where(self.window.mirror, self._mirror_of[self.window.index], self.window.index)
        self.filter, self.recurrence = method.build(Request(self.analyzers, everything, real, taper, options))

    def rounding_error(self, precision: str) -> float:
        return self.filter.sensitivity * UNIT_ROUNDING[precision]

    def response(self, cycles: np.ndarray) -> np.ndarray:
        """`cycles` ends in an axis of length 1, or of one frequency for each bin."""
        return (self.filter.response(cycles[..., None], self._index) * self.window.taps).sum(axis=-1)

    def response_of(self, output: int, cycles: np.ndarray) -> np.ndarray:
        return self.filter.response(cycles[:, None], self._index[output]) @ self.window.taps[output]

    def impulse(self, count: int) -> np.ndarray:
        return (self.filter.impulse(count)[:, self._index] * self.window.taps).sum(axis=-1)

    @cached_property
    def centre_gain(self) -> np.ndarray:
        """1, unless a window spans analyzers that hear each other's frequencies."""
        overlapping = np.any(self.recurrence.coupling) and self._index.shape[1] > 1
        return self.response(self.bins.cycles) if overlapping else np.ones(len(self.bins))

    @cached_property
    def noise_gain(self) -> np.ndarray:
        return self.filter.energy(self._index, self.window.taps) / np.abs(self.centre_gain) ** 2

    def group_delay(self) -> np.ndarray:
        step = 1e-5 / self.filter.warmup
        below, above = self.bins.cycles - step, self.bins.cycles + step
        return np.angle(self.response(below) / self.response(above)) / (2 * np.pi * (above - below))

    def mix(self) -> np.ndarray | None:
        """The mixing matrix over real and imaginary parts, which folds mirror analyzers into their twins."""
        matrix = self.filter.mix(BinWindow(self._index, np.zeros_like(self.window.mirror), self.window.taps))
        if matrix is None:
            return None
        count = len(self.analyzers)
        mirrored = matrix[:, self._mirror_of[:count]] * (self._mirror_of[:count] >= count)
        own = matrix[:, :count]
        return np.ascontiguousarray(np.stack([own + mirrored, 1j * (own - mirrored)]).transpose(2, 0, 1))
