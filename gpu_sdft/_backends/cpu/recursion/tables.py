"""A plan's coefficients, rounded and laid out for vector loads."""

import numpy as np

from ...._design.window import BinWindow
from ...protocol import Setup
from ..layout import padded, round_up
from ..samples import CHUNK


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
        "cascade": padded(plan.cascade * (1 + 1j), pitch, kind),
        "wrap": padded(plan.analyzers.power(plan.size), pitch, kind),
        "gains": padded(recurrence.gains, pitch, kind),
        "predictor": padded(recurrence.predictor, pitch, kind),
        "taper": recurrence.taper.astype(setup.real_type),
        "factor": padded(factor if rotates(setup) else factor * (1 + 1j), plan.bins + 2 * per_vector, kind),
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
