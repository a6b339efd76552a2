"""Phase referred to the stream's origin."""

from typing import Any

import numpy as np

from ..._design.tuning import unwind
from ..protocol import Setup
from .layout import padded


class OriginFactors:
    """A row of factors for each frame, times a `fixed` row."""

    def __init__(self, setup: Setup, pitch: int, fixed: Any) -> None:
        self._setup, self._pitch, self._fixed = setup, pitch, fixed
        self._within_call = np.zeros((0, pitch), setup.complex_type)

    def _unwound(self, positions: Any, factor: Any = 1) -> np.ndarray:
        origin = self._setup.plan.origin
        assert origin is not None
        return padded(factor * unwind(origin, positions), self._pitch, self._setup.complex_type)

    def following(self, position: int, frames: int) -> np.ndarray:
        """For the frames after `position`. Each factor is a product of three exact ones, so none drifts."""
        if not frames <= len(self._within_call) <= 4 * frames + 4:
            side = int(frames**0.5) + 1
            steps = np.arange(side) * self._setup.hop
            self._within_call = (self._unwound(side * steps)[:, None] * self._unwound(steps)).reshape(-1, self._pitch)
        first = (position // self._setup.hop + 1) * self._setup.hop - 1
        return self._within_call[:frames] * self._unwound([first], self._fixed)
