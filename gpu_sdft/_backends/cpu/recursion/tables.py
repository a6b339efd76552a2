"""A plan's coefficients, rounded and laid out for vector loads."""

from typing import Any

import numpy as np

from ...._design.tuning import unwind
from ...._design.window import BinWindow
from ...._support.arrays import aligned_zeros
from ...protocol import Setup
from ..samples import CHUNK


def round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def padded(values: Any, length: int, dtype: np.dtype) -> np.ndarray:
    """An aligned copy whose last axis is filled out with zeros."""
    values = np.asarray(values)
    table = aligned_zeros((*values.shape[:-1], length), dtype)
    table[..., : values.shape[-1]] = values
    return table


def _by_vector(table: np.ndarray, per_vector: int) -> np.ndarray:
    """(rows, columns) rearranged so that all the rows of one vector of columns are adjacent."""
    return padded(table.reshape(len(table), -1, per_vector).swapaxes(0, 1), per_vector, table.dtype)


def _runs(window: BinWindow) -> tuple[np.ndarray, np.ndarray]:
    """Stretches of output bins that read consecutive analyzers with the same taps."""
    same = (np.diff(window.index, axis=0) == 1) & (window.taps[1:] == window.taps[:-1])
    same &= window.mirror[1:] == window.mirror[:-1]
    first = np.flatnonzero(np.r_[True, ~same.all(axis=1)])
    runs = np.column_stack([first, np.diff(first, append=len(window.index)), window.index[first]])
    taps, sign = window.taps[first], np.where(window.mirror[first], -1, 1)
    # tap * value = (re, sign re) * value + swapped((im, -sign im) * value)
    return runs, np.stack([taps.real, sign * taps.real, taps.imag, -sign * taps.imag], axis=-1)


def rotates(setup: Setup) -> bool:
    return setup.output == "complex" and bool(setup.plan.origin is not None or setup.plan.factor.imag.any())


def coefficient_tables(setup: Setup, pitch: int, per_vector: int) -> dict[str, np.ndarray]:
    """By field of the job. `pitch` is the padded number of analyzers."""
    plan, recurrence, kind = setup.plan, setup.plan.recurrence, setup.complex_type
    runs, run_taps = _runs(plan.window)
    factor = plan.factor if setup.output == "complex" else np.abs(plan.factor)
    tables = {
        "poles": padded(plan.poles, pitch, kind),
        "wrap": padded(plan.analyzers.power(plan.size), pitch, kind),
        "gains": padded(recurrence.gains, pitch, kind),
        "predictor": padded(recurrence.predictor, pitch, kind),
        "taper": recurrence.taper.astype(setup.real_type),
        "scalars": np.array([recurrence.leak, recurrence.coupling, *recurrence.weights], setup.real_type),
        "factor": padded(factor if rotates(setup) else factor * (1 + 1j), plan.bins + per_vector, kind),
        "freqs": plan.freqs.astype(setup.real_type),
        "runs": np.ascontiguousarray(runs, np.int64),
        "run_taps": np.ascontiguousarray(run_taps, setup.real_type),
    }
    if plan.twiddle_rows:
        coarse, fine = plan.twiddles(kind)
        spread = np.stack([coarse.real * (1 + 1j), coarse.imag * (-1 + 1j)], axis=1)  # as in a Rotor
        tables["coarse"], tables["fine"] = padded(spread, pitch, kind), padded(fine, pitch, kind)
        halves = padded(plan.analyzers.power(-np.arange(CHUNK), root=2), pitch, kind)
        halves[0] /= 2
        tables["halves"] = _by_vector(halves, per_vector)
    if plan.mix is not None:
        matrix = padded(plan.mix.reshape(-1, plan.bins), round_up(plan.bins, per_vector), kind)
        tables["mix"] = _by_vector(matrix, per_vector)
    return tables


class OriginFactors:
    """A row of factors for each frame, where phase is referred to the stream's origin."""

    def __init__(self, setup: Setup, pitch: int) -> None:
        self._setup, self._pitch = setup, pitch
        self._within_call = np.zeros((0, pitch), setup.complex_type)

    def _unwound(self, positions: Any, factor: Any = 1) -> np.ndarray:
        origin = self._setup.plan.origin
        assert origin is not None
        return padded(factor * unwind(origin, positions), self._pitch, self._setup.complex_type)

    def following(self, first: int, frames: int) -> np.ndarray:
        """For frames from sample `first` on. Each factor is a product of three exact ones, so none drifts."""
        if not frames <= len(self._within_call) <= 4 * frames + 4:
            side = int(frames**0.5) + 1
            steps = np.arange(side) * self._setup.hop
            self._within_call = (self._unwound(side * steps)[:, None] * self._unwound(steps)).reshape(-1, self._pitch)
        return self._within_call[:frames] * self._unwound([first], self._setup.plan.factor)
