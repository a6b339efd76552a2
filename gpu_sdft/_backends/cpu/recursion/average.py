"""The cpu average of a method that has no window. The recursion's last stage adds to the totals."""

import numpy as np

from ...averaging import Tally
from ...protocol import Setup, State
from ...recurrence_average import RecurrenceAverage
from ..histogram import count_frames
from ..matrix import MatrixAdder
from .engine import RecursionEngine
from .split import SplitEngine


class FusedAverage(RecurrenceAverage):
    _engine: RecursionEngine | SplitEngine

    def __init__(self, setup: Setup, state: State, engine: RecursionEngine | SplitEngine) -> None:
        super().__init__(setup, state, engine, values_in_a_frame=setup.plan.bins)
        layout = setup.layout
        self._matrix = MatrixAdder(setup) if layout.pairing == "all" else None
        self._tables = {
            "level_bins": np.array(layout.level_bins, np.int64),
            "first_columns": np.array([layout.columns[each].start for each in layout.frame_by_frame], np.int64),
        }
        self._sizes = {
            "all_channels": setup.channels,
            "level_count": len(layout.level_bins),
            "own_columns": layout.own_columns,
            "pair_columns": layout.pair_columns,
        }

    def reserve(self, x: np.ndarray) -> None:
        self._engine.reserve(x)

    def _add_frames(self, x: np.ndarray, tally: Tally, early: int, counts: np.ndarray) -> None:
        weights = np.where(counts, tally.weights(self.setup.averaged.fading)[:, None], np.nan)
        arrays = {"weights": weights, "own_totals": tally.totals.own, "pair_totals": tally.totals.pairs}
        arrays |= {"reference": tally.reference, "kept": tally.frames} | self._tables
        fields = {name: array.ctypes.data for name, array in arrays.items() if array is not None} | self._sizes
        fields |= {"early": early, "weight_pitch": weights.shape[1], "weight_step": weights.shape[1] > 1}
        self._engine.process(x, np.empty((early + len(weights), 0)), fields)

    def count_frames(self, frames: np.ndarray, counts: np.ndarray) -> None:
        count_frames(frames, counts, self.setup.threads)

    def _add_matrix(self, tally: Tally) -> None:
        assert self._matrix is not None
        self._matrix.add(tally)
