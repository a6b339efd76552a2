"""The NumPy back end's filter: `Synthesis`, one sample at a time and in double precision."""

import numpy as np

from .protocol import Engine, Setup, State, centred, remembered, silence


def resonators_of(setup: Setup, values: np.ndarray) -> np.ndarray:
    """(channels, analyzers): the sum of each sample times z^age, for up to a window of them, oldest first."""
    analyzers, wide = setup.plan.analyzers, np.result_type(values, float)
    sums = np.zeros((setup.channels, len(analyzers)), setup.complex_type)
    step = max(2**20 // analyzers.size, 1)
    for first in range(0, setup.channels if len(values) else 0, step):
        newest_first = values[::-1, first : first + step].T.astype(wide)
        with np.errstate(all="ignore"):
            sums[first : first + step] = np.fft.ifft(newest_first, analyzers.size, norm="forward")[:, analyzers.whole]
    return sums


class ReferenceFilter(Engine):
    """A filter with a delay line keeps nothing else from call to call."""

    def __init__(self, setup: Setup, state: State) -> None:
        setup.check_memory(setup.analyzer_bytes)
        super().__init__(setup, state)
        self.history = state.history.copy()
        self.resonators = None if setup.plan.depth or state.analyzers is None else state.analyzers[0].copy()

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        setup, depth, synthesis = self.setup, self.setup.plan.depth, self.setup.synthesis
        x = x.reshape(len(x), setup.channels)
        line = np.concatenate([self.history, centred(setup, x, self.levels) if setup.compact_type is None else x])
        values = remembered(setup, line, self.levels).astype(np.result_type(setup.value_type, float))
        resonators, rows = self.resonators, out.reshape(x.shape)

        with np.errstate(all="ignore"):
            if len(synthesis.taps):
                y = np.array([synthesis.taps[::-1] @ values[i + 1 : i + 1 + depth] for i in range(len(x))])
            else:
                y, resonators = self._resonate(values)
            y = y if self.levels is None else y + synthesis.rest * self.levels
            rows[:] = y.real if setup.plan.real else y
            if not depth and resonators is not None:
                self.resonators = resonators.astype(setup.complex_type)
        self.history = line[len(x) :].copy()
        self.position += len(x)

    def _resonate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output for the values that follow the delay line's, and the resonators after them."""
        plan, synthesis, depth = self.setup.plan, self.setup.synthesis, self.setup.plan.depth
        poles, y = plan.poles, np.empty((len(values) - depth, self.setup.channels), complex)
        state = resonators_of(self.setup, values[:depth]) if self.resonators is None else self.resonators
        for i in range(len(y)):
            newest = depth + i
            u = values[newest] - values[i] if plan.recurrence.comb else values[newest]
            state = poles * state + u[:, None]
            y[i] = synthesis.direct * values[newest - synthesis.delay] + state @ synthesis.weights
            if plan.recurrence.refresh and (self.position + i + 1) % depth == 0:
                state = resonators_of(self.setup, values[i + 1 : newest + 1])
        return y, state

    def restart(self, channels: np.ndarray) -> None:
        self.history[:, channels] = silence(self.setup, self._stored_levels(channels))
        if self.resonators is not None:
            self.resonators[channels] = 0

    def export(self) -> State:
        state = State.of_delay_line(self.setup, self.position, self.history.copy(), self._copied_levels())
        state.analyzers = None if self.resonators is None else self.resonators[None].copy()
        return state
