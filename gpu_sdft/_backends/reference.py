"""The NumPy back end: the paper's Fig. 1, one sample at a time."""

from typing import Any

import numpy as np

from .._design.tuning import unwind
from .protocol import Engine, Setup, State, centred, remembered, silence


def window_sum(setup: Setup, tables: Any, rows: np.ndarray, levels: np.ndarray | None, taper: Any = None) -> np.ndarray:
    """The sum over i of taper[i] rows[i] z^-i for rows of the delay line, as (channels, analyzers)."""
    plan = setup.plan
    total = np.zeros((setup.channels, len(plan.analyzers)), setup.complex_type)
    coarse, fine = tables
    for first in range(0, len(rows), plan.fine_rows):
        span = slice(first, first + plan.fine_rows)
        values = remembered(setup, rows[span], levels)
        twiddles = fine[: len(values)] * coarse[first // plan.fine_rows]
        if taper is not None:
            twiddles *= taper[span, None]
        total += values.T @ twiddles
    return total


def analyzers_of(setup: Setup, state: State) -> np.ndarray:
    """The recursion's state, also for a stream that came by another algorithm and kept only its delay line."""
    if state.analyzers is not None:
        return state.analyzers
    plan, tuning = setup.plan, setup.plan.analyzers
    analyzers = np.empty((plan.recurrence.rows, setup.channels, len(tuning)), setup.complex_type)
    if len(analyzers) and tuning.on_grid:
        for first in range(0, setup.channels, step := max(2**20 // plan.size, 1)):
            part = slice(first, first + step)
            values = remembered(setup, state.history[:, part], None if state.levels is None else state.levels[part])
            with np.errstate(all="ignore"):
                analyzers[0, part] = np.fft.fft(values.T)[:, tuning.whole]
    elif len(analyzers):
        with np.errstate(all="ignore"):
            analyzers[0] = window_sum(setup, plan.twiddles(setup.complex_type), state.history, state.levels)
    with np.errstate(all="ignore"):  # those sums start at the oldest sample, and the modulator's at j = 0
        analyzers *= tuning.power(plan.size - state.position % plan.size).astype(setup.complex_type)
    return analyzers


class ReferenceEngine(Engine):
    def __init__(self, setup: Setup, state: State) -> None:
        setup.check_memory(setup.analyzer_bytes)
        super().__init__(setup, state)
        self.memory_bytes += setup.analyzer_bytes
        self.analyzers = analyzers_of(setup, state).copy()
        self.history = state.history.copy()
        self.predictions = state.predictions.copy()

        self.plan, self.recurrence = setup.plan, setup.plan.recurrence
        self.twiddles: Any = self.plan.twiddles(setup.complex_type) if self.plan.twiddle_rows else ()
        self.poles = self._rounded(self.plan.poles)
        self.coupling, *self.weights = self.plan.cascade.astype(setup.real_type)
        self.wrap = self._rounded(self.plan.analyzers.power(self.plan.size))
        self.gains = self._rounded(self.recurrence.gains)
        self.predictor = self._rounded(self.recurrence.predictor)

    def _rounded(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.astype(self.setup.complex_type)

    def process(self, x: np.ndarray, out: np.ndarray) -> None:
        setup, plan, depth, horizon = self.setup, self.plan, self.plan.depth, self.recurrence.horizon
        x = x.reshape(len(x), setup.channels)
        values = centred(setup, x, self.levels)
        frames = iter(out.reshape(len(out), setup.channels, -1) if len(out) else ())

        # Work on copies, so that a failure leaves the stream where it was.
        state = self.analyzers.copy()
        line = np.concatenate([self.history, values if setup.compact_type is None else x])
        predictions = np.concatenate([self.predictions, values])

        with np.errstate(all="ignore"):
            for i, value in enumerate(values):
                n = self.position + i
                j = n % plan.size
                u = self._prefilter(value, line, i)
                if self.recurrence.kind == "modulator":
                    self._modulate(state, u, j)
                elif self.recurrence.kind == "resonator":
                    self._resonate(state, u)
                elif self.recurrence.kind == "feedback":
                    predictions[horizon + i] = self._observe(state, u - predictions[i][:, None])
                recent = line[i + 1 : i + 1 + depth]
                if (n + 1) % setup.hop == 0:
                    next(frames)[:] = self._emit(self._read(state, recent, j), n)
                if self.recurrence.refresh and j == plan.size - 1:
                    state[0] = self.wrap * window_sum(setup, self.twiddles, recent, self.levels)

        history, predictions = line[len(x) :].copy(), predictions[len(x) :].copy()
        self.analyzers, self.history, self.predictions = state, history, predictions
        self.position += len(x)

    def _prefilter(self, value: np.ndarray, line: np.ndarray, i: int) -> np.ndarray:
        """Eqs. (7) and (10), without their gain."""
        if not self.recurrence.comb:
            return value[:, None]
        old = remembered(self.setup, line[i], self.levels)
        if self.recurrence.leak:
            value = line[self.plan.depth + i] = value + self.recurrence.leak * old
        if self.plan.analyzers.on_grid:
            return (value - old)[:, None]
        return value[:, None] - self.wrap * old[:, None]

    def _twiddle(self, j: int) -> np.ndarray:
        coarse, fine = self.twiddles
        return coarse[j // self.plan.fine_rows] * fine[j % self.plan.fine_rows]

    def _modulate(self, state: np.ndarray, u: np.ndarray, j: int) -> None:
        """Section 2.2: shift each bin to DC and integrate."""
        if self.recurrence.recursive:
            state[1] = state[1] * self.poles.conj() if j else 1
            state[0] += u * state[1]
        else:
            state[0] += u * self._twiddle(j)

    def _resonate(self, state: np.ndarray, u: np.ndarray) -> None:
        """Eqs. (8), (11) and (13), and the cascade of section 2.5."""
        stages = len(state) - self.recurrence.holds_input
        for i in range(stages - 1, 0, -1):
            state[i] = self.poles * (state[i] + self.coupling * state[i - 1])
        state[0] = self.poles * state[0] + u
        if self.recurrence.holds_input:
            state[-1] = u

    def _observe(self, state: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Sections 2.3 and 2.4. Returns the prediction of Eq. (5)."""
        state[0] = self.poles * state[0] + self.gains * error
        prediction = (self.predictor * state[0]).sum(axis=-1)
        return prediction.real if self.plan.real else prediction

    def _read(self, state: np.ndarray, recent: np.ndarray, j: int) -> np.ndarray:
        """The raw spectrum, (channels, analyzers)."""
        if self.recurrence.kind == "direct":  # Eq. (1)
            return window_sum(self.setup, self.twiddles, recent, self.levels, self.recurrence.taper)
        if self.recurrence.kind == "modulator":
            return state[0] * (state[1] if self.recurrence.recursive else self._twiddle(j)).conj()
        return np.sum([weight * row for weight, row in zip(self.weights, state, strict=True)], axis=0)

    def _emit(self, raw: np.ndarray, n: int) -> np.ndarray:
        """Mix or window, then phase, scaling and the output's form."""
        plan, output = self.plan, self.setup.output
        if plan.mix is None:
            spectrum = plan.window.apply(raw)
        else:
            mix = self._rounded(plan.mix)
            spectrum = raw.real @ mix[:, 0] + raw.imag @ mix[:, 1]
        factor = plan.factor if plan.origin is None else plan.factor * unwind(plan.origin, [n])
        spectrum = spectrum * self._rounded(factor)
        if output == "complex":
            return spectrum
        power = spectrum.real**2 + spectrum.imag**2
        if output == "band":
            return power.sum(axis=-1, keepdims=True)
        if output == "peak":
            has_peak = np.isfinite(power).all(axis=-1) & (power.max(axis=-1) >= np.finfo(power.dtype).tiny)
            return np.where(has_peak, plan.freqs[power.argmax(axis=-1)], np.nan)[:, None]
        return power if output == "power" else np.sqrt(power)

    def restart(self, channels: np.ndarray) -> None:
        self.analyzers[: self.recurrence.rows - self.recurrence.recursive, channels] = 0
        self.history[:, channels] = silence(self.setup, self._stored_levels(channels))
        self.predictions[:, channels] = 0

    def export(self) -> State:
        levels = self._copied_levels()
        return State(self.position, self.analyzers.copy(), self.history.copy(), self.predictions.copy(), levels)
