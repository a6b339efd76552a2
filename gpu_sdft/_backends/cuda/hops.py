"""The cuda engine for sums by hop: each hop is summed once, and kept for the windows of later calls."""

from typing import Any

import numpy as np

from ..protocol import State
from . import device
from .bins import Batch, Bins
from .device import NEVER
from .line import LineEngine, Ring
from .sums import PieceSums


class HopEngine(LineEngine):
    def _set_up(self, state: State) -> None:
        setup, windowed = self.setup, self.setup.plan.windowed
        assert windowed is not None and windowed.neighbours is not None
        (analyzers, centres), reach, hops = windowed.with_neighbours, windowed.half_width, setup.plan.size // setup.hop
        cells = setup.channels * len(analyzers)
        self._set_up_line(state, hops * cells * setup.complex_type.itemsize)
        self._sums = PieceSums.of_phasors(setup, analyzers, setup.hop)
        self._ring, self._has_past = Ring(hops - 1, 1, cells, setup.complex_type), False

        taps = np.r_[windowed.neighbours[::-1].conj(), 1, windowed.neighbours]
        delays = analyzers.power(-setup.hop * np.arange(hops))
        weights = delays[:, centres + np.arange(-reach, reach + 1)[:, None]] * taps[:, None] * windowed.factor
        self._bins = Bins(setup, len(analyzers), centres - reach, weights)
        self._each_frame = setup.channels * max(len(analyzers), setup.plan.bins), 8 * hops * len(taps)

    def _reserve(self, samples: int) -> int:
        hop, (values, operations) = self.setup.hop, self._each_frame
        most_frames = max(min(device.batch_values() // 2, device.LAUNCH_OPERATIONS // operations) // values, 1)
        samples = self._line.reserve(min(samples, most_frames * hop))
        self._ring.widen(-(-samples // hop))
        return min(samples, self._ring.spare * hop)

    def _advance(self, x: Any, out: Any) -> None:
        setup, line, ring, samples = self.setup, self._line, self._ring, x.shape[0]
        line.append(x, samples)
        if frames := self._frames_in(samples):
            wait = self._first_wait()
            earlier = 0 if self._has_past else ring.depth
            first_row = (ring.head + ring.depth - earlier) % len(ring.rows)
            ends = line.depth + wait - earlier * setup.hop, setup.hop, NEVER
            self._sums.job.line = line.layout
            self._sums.add(line.rows, line.raw_levels, ring.rows, earlier + frames, ends, first_row * setup.channels)
            batch = Batch(range(frames), range(setup.channels), self.position + wait - 1)
            self._bins.emit(ring.rows, batch, out, ring.head * setup.channels)
            ring.move_on(frames)
            self._has_past = True
        line.move_on(samples)
        self.position += samples

    def _forget(self, chosen: Any) -> None:
        self._ring.rows.reshape(len(self._ring.rows), self.setup.channels, -1)[:, chosen] = 0
