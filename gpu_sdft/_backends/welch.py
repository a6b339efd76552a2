"""The NumPy back end's average: Welch's method as it is defined, in double precision."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .protocol import Engine, Setup, State, centred, remembered, silence

BATCH_VALUES = 2**19


class WelchEngine(Engine):
    def __init__(self, setup: Setup, state: State) -> None:
        setup.check_memory()
        super().__init__(setup, state)
        assert setup.averaging and setup.plan.windowed
        self.averaging, self.windowed = setup.averaging, setup.plan.windowed
        self.history, self.memory_bytes = state.history.copy(), 2 * setup.line_bytes

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        setup, size = self.setup, self.setup.plan.size
        x = x.reshape(len(x), setup.channels)
        line = np.concatenate([self.history, centred(setup, x, self.levels) if setup.compact_type is None else x])
        weights = self.averaging.weights(self.position, len(x), setup.hop)
        first = self.averaging.next_due(self.position, setup.hop) - self.position

        result = np.zeros_like(out) if len(weights) else out
        width = max(BATCH_VALUES // size, 1)
        for channel in range(0, setup.channels if len(weights) else 0, width):
            channels = slice(channel, channel + width)
            values = remembered(setup, line[first:, channels], None if self.levels is None else self.levels[channels])
            windows = sliding_window_view(values, size, axis=0)[:: setup.hop]
            length = max(BATCH_VALUES // windows[0].size, 1)
            for frame in range(0, len(windows), length):
                batch = slice(frame, frame + length)
                frames, counts = self._frames(windows[batch])
                if setup.summing:
                    result[channels] += setup.summing.sums(frames, counts, weights[batch])
                else:
                    result[batch, channels] = np.where(counts[..., None], frames, np.nan)

        if len(weights) and setup.summing:
            setup.summing.age(out, len(weights))
            result += out
        if len(weights):
            out[...] = result
        self.history, self.position = line[len(x) :].copy(), self.position + len(x)

    def _frames(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of windows shaped (frames, channels, size), and which of them are finite."""
        counts = np.isfinite(windows).all(axis=-1)
        windows = np.where(counts[..., None], windows, 0).astype(np.result_type(windows, np.float64))
        if self.averaging.detrend:
            windows -= windows[..., :1].copy()  # so that a large level is gone before anything is rounded
            trends = self.windowed.trends(self.averaging.detrend)
            windows -= windows @ trends.T @ trends
        return self.windowed.sums(windows) * self.windowed.factor, counts

    def restart(self, channels: np.ndarray) -> None:
        self.history[:, channels] = silence(self.setup, self._stored_levels(channels))

    def export(self) -> State:
        return State.of_delay_line(self.setup, self.position, self.history.copy(), self._copied_levels())
