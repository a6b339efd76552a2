"""The NumPy back end's averages: Welch's method as it is defined, in double precision."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .averaging import Tally
from .protocol import Engine, Setup, State, centred, remembered, silence
from .totals import Bin, Frame, Over

BATCH_VALUES = 2**19


def add_frames(
    setup: Setup, tally: Tally, frames: np.ndarray, rounding: np.ndarray | float = 0, channels: slice = slice(None)
) -> None:
    """Add (frames, channels, bins) to those channels' totals. `rounding` is (frames, channels, 1)."""
    layout, weights = tally.totals.layout, tally.weights(setup.averaged.fading)[:, None, None]
    reference = np.zeros((1, 1, layout.bins)) if tally.reference is None else tally.reference[:, None]
    counts, reference_counts = np.isfinite(frames[..., :1]), np.isfinite(reference[..., :1])
    frames = np.where(counts, frames, 0).astype(complex, copy=False)
    reference = np.where(reference_counts, reference, 0).astype(complex, copy=False)
    chosen: dict[Over, Any] = {Over.BINS: slice(None), Over.LEVEL_BINS: list(layout.level_bins), Over.CHANNEL: slice(1)}

    for statistic in layout.frame_by_frame:
        own, theirs = frames[..., chosen[statistic.over]], reference[..., chosen[statistic.over]]
        used = counts & reference_counts if statistic.paired else counts
        share = used * weights if statistic.weighted else used
        with np.errstate(divide="ignore"):
            terms = statistic.terms(Frame(Bin(own.real, own.imag), Bin(theirs.real, theirs.imag), rounding))
        term = terms[0] if statistic.parts == 1 else terms[0] + 1j * terms[1]
        totals = tally.totals.view(statistic)[..., channels, :]
        if statistic.holds:
            np.maximum(totals, np.where(used, term, 0).max(axis=0, initial=0), out=totals)
        else:
            totals += (share * term).sum(axis=0)


def add_matrix(setup: Setup, tally: Tally) -> None:
    """Add the products of all pairs of channels in the tally's frames."""
    assert tally.frames is not None
    counts = np.isfinite(tally.frames[..., 0])
    shares = counts * tally.weights(setup.averaged.fading)[:, None]
    by_bin = np.where(counts[..., None], tally.frames, 0).astype(complex).transpose(2, 0, 1)
    references = (by_bin.conj() * shares).transpose(0, 2, 1)
    tally.totals.cross[...] += (references @ by_bin).transpose(1, 2, 0)
    tally.totals.pair_power[...] += (shares.T @ np.abs(by_bin) ** 2).transpose(1, 2, 0)
    tally.totals.pair_weight[..., 0] += shares.T @ counts


class WelchEngine(Engine):
    def __init__(self, setup: Setup, state: State) -> None:
        setup.check_memory()
        super().__init__(setup, state)
        assert setup.plan.windowed
        self.averaging, self.windowed = setup.averaged, setup.plan.windowed
        self.history, self.memory_bytes = state.history.copy(), 2 * setup.line_bytes

    def process(self, x: np.ndarray, out: Tally) -> None:
        setup = self.setup
        x = x.reshape(len(x), setup.channels)
        line = np.concatenate([self.history, centred(setup, x, self.levels) if setup.compact_type is None else x])
        if out.ages:
            first = self.averaging.next_due(self.position, setup.hop) - self.position
            added = out._replace(totals=out.totals.sums.map(np.zeros_like))  # so that a failure adds none
            with np.errstate(over="ignore", invalid="ignore"):
                self._add_windows(line[first:], added)
                if self.averaging.pairing == "all":
                    add_matrix(setup, added)
            totals = out.totals
            totals += added.totals
        self.history, self.position = line[len(x) :].copy(), self.position + len(x)

    def _add_windows(self, rows: np.ndarray, tally: Tally) -> None:
        setup, width = self.setup, max(BATCH_VALUES // self.setup.plan.size, 1)
        for channel in range(0, setup.channels, width):
            channels = slice(channel, channel + width)
            values = remembered(setup, rows[:, channels], None if self.levels is None else self.levels[channels])
            windows = sliding_window_view(values, setup.plan.size, axis=0)[:: setup.hop]
            length = max(BATCH_VALUES // windows[0].size, 1)
            for frame in range(0, len(windows), length):
                batch = slice(frame, frame + length)
                frames, rounding = self._frames(windows[batch])
                add_frames(setup, tally.part(batch), frames, rounding, channels)
                if tally.frames is not None:
                    tally.frames[batch, channels] = frames

    def _frames(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Of windows shaped (frames, channels, size); and the rounding that detrending them lays bare."""
        counts = np.isfinite(windows).all(axis=-1, keepdims=True)
        windows = np.where(counts, windows, 0).astype(np.result_type(windows, np.float64))
        rounding: np.ndarray | float = 0
        if self.averaging.detrend:
            pivot = windows[..., :1].copy()
            windows -= pivot  # so that a large level is gone before anything is rounded
            trends = self.windowed.trends(self.averaging.detrend)
            trend = windows @ trends.T @ trends
            windows -= trend
            level, rise = pivot + trend.mean(axis=-1, keepdims=True), trend[..., -1:] - trend[..., :1]
            of_line, of_work = self.setup.resolutions
            rounding = np.abs(of_line * level) ** 2 + np.abs(of_work * rise) ** 2
        return np.where(counts, self.windowed.sums(windows) * self.windowed.factor, np.nan), rounding

    def restart(self, channels: np.ndarray) -> None:
        self.history[:, channels] = silence(self.setup, self._stored_levels(channels))

    def export(self) -> State:
        return State.of_delay_line(self.setup, self.position, self.history.copy(), self._copied_levels())
