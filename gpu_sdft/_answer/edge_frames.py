"""The two ends of a recording, which its windows taper away or never reach."""

import numpy as np

from .._backends.protocol import Setup
from .._design.design import Design
from .._measure.averager import average
from .._pipeline import budget
from .._pipeline.source import Block, Latest

_MOST_VALUES = 2**23
"""In the samples that are kept from each end."""


class EdgeFrames:
    """Keeps enough of each end for the windows that hang over it, with nothing beyond."""

    def __init__(self, design: Design, hop: int) -> None:
        self._design, self._hop, self._step, self._samples = design, hop, design.size // 4, 0
        self._head: list[np.ndarray] = []

    @staticmethod
    def suit(setup: Setup) -> bool:
        """Whether the windows cover all but the ends, and the ends are small enough to keep."""
        size = setup.plan.size
        covers = setup.plan.windowed is not None and 2 * setup.hop <= size and size >= 4
        return covers and setup.channels * size <= min(_MOST_VALUES, budget.spare_bytes() // 8)

    def add(self, block: Block) -> None:
        if not block.run_start and block.position < (length := self._design.size - self._step):
            self._head.append(block.split(length)[0].samples.copy())
        if block.position == block.run_start:
            self._tail = Latest(self._design.size + self._hop)
        self._tail.add(block.samples)
        self._samples = block.end

    def power(self, backend: str) -> np.ndarray:
        """(channels, bins): what those windows would add to the mean power of the whole recording."""
        size, step = self._design.size, self._step
        after_last = (self._samples - size) % self._hop
        head, tail = np.concatenate(self._head), self._tail.samples()[-(after_last + size - step) :]
        total = self._overhanging(head, backend, at_start=True) + self._overhanging(tail, backend, at_start=False)
        return total * step / self._samples

    def _overhanging(self, samples: np.ndarray, backend: str, at_start: bool) -> np.ndarray:
        """The summed power of windows that slide off the recording, a step at a time."""
        size, step = self._design.size, self._step
        silence = np.zeros(((len(samples) - 1) // step * step + size - len(samples), samples.shape[1]), np.float32)
        level = _straightened(samples)
        padded = np.concatenate([silence, level] if at_start else [level, silence])
        found = average(padded, self._design, hop=step, detrend=None, backend=backend)
        return np.nan_to_num(found.power) * found.count[:, None].astype(float)


def _straightened(samples: np.ndarray) -> np.ndarray:
    """Less their least-squares line, so that drift makes no step where they stop."""
    values = samples - samples.mean(axis=0, dtype=np.result_type(samples, float))
    ramp = np.arange(len(values)) - (len(values) - 1) / 2
    values -= ramp[:, None] * (ramp @ values / max(ramp @ ramp, 1))
    return values.astype(np.result_type(samples, np.float32), copy=False)
