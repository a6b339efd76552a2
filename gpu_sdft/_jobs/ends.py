"""The two ends of a recording, which its windows taper away or never reach."""

import collections

import numpy as np

from .._design.design import Design, plan_of
from .._measure.averager import average

MOST_VALUES = 2**23
"""In the samples that are kept from each end."""


class Ends:
    """Keeps enough of each end for the windows that hang over it, with nothing beyond."""

    def __init__(self, design: Design, hop: int) -> None:
        self._design, self._hop, self._step = design, hop, design.size // 4
        self._length, self._samples = design.size + hop, 0
        self._head: list[np.ndarray] = []
        self._tail: collections.deque[np.ndarray] = collections.deque()
        self._in_tail = 0

    @staticmethod
    def suit(design: Design, hop: int, channels: int) -> bool:
        """Whether the windows cover all but the ends, and the ends are small enough to keep."""
        covers = plan_of(design).windowed is not None and 2 * hop <= design.size and design.size >= 4
        return covers and channels * design.size <= MOST_VALUES

    def add(self, block: np.ndarray) -> None:
        if self._samples < self._length:
            self._head.append(block[: self._length - self._samples].copy())
        self._samples += len(block)
        self._tail.append(block[-self._length :].copy())
        self._in_tail += len(self._tail[-1])
        while self._in_tail - len(self._tail[0]) >= self._length:
            self._in_tail -= len(self._tail.popleft())

    def power(self, backend: str) -> np.ndarray:
        """(channels, bins): what those windows would add to the mean power of the whole recording."""
        size, step = self._design.size, self._step
        before_first, after_last = -size % self._hop, self._samples % self._hop
        head = np.concatenate(self._head)[: before_first + size - step]
        tail = np.concatenate(self._tail)[-(after_last + size - step) :]
        total = self._overhanging(head, backend, at_start=True) + self._overhanging(tail, backend, at_start=False)
        return total * step / self._samples

    def _overhanging(self, samples: np.ndarray, backend: str, at_start: bool) -> np.ndarray:
        """The summed power of windows that slide off the recording, a step at a time."""
        size, step = self._design.size, self._step
        silence = np.zeros(((len(samples) - 1) // step * step + size - len(samples), samples.shape[1]), np.float32)
        level = _straightened(samples)
        padded = np.concatenate([silence, level] if at_start else [level, silence])
        found = average(padded, self._design, hop=step, detrend=None, backend=backend)
        return found.power * found.count[:, None].astype(float)


def _straightened(samples: np.ndarray) -> np.ndarray:
    """Less their least-squares line, so that drift makes no step where they stop."""
    values = samples - samples.mean(axis=0, dtype=np.result_type(samples, float))
    ramp = np.arange(len(values)) - (len(values) - 1) / 2
    values -= ramp[:, None] * (ramp @ values / max(ramp @ ramp, 1))
    return values.astype(np.result_type(samples, np.float32), copy=False)
