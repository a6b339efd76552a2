"""A filter's coefficients for a chunk of time, as real matrices."""

import numpy as np

from ...protocol import Setup
from ..layout import padded
from .job import STEPS


def as_rows(values: np.ndarray, rows: int) -> np.ndarray:
    """One complex number for each analyzer, on the last axis, in the order of a tile's resonators."""
    return np.concatenate([padded(part, rows // 2, part.dtype) for part in (values.real, values.imag)], axis=-1)


def coefficient_tables(setup: Setup, rows: int) -> dict[str, np.ndarray]:
    """By field of the job."""
    plan, synthesis, real = setup.plan, setup.synthesis, setup.real_type
    ages = np.arange(STEPS + 1)
    powers = plan.recurrence.radius ** ages[:, None] * plan.analyzers.power(ages)
    weights = synthesis.weights if len(synthesis.weights) else np.zeros(len(plan.analyzers))
    taps = synthesis.taps if len(synthesis.taps) else powers[:-1] @ weights
    if not plan.depth:
        taps[0] += synthesis.direct

    # The real part of a product is the dot product with the conjugate, and the imaginary part that with i times it.
    units = np.array([1] if plan.real else [1, 1j])[:, None, None]
    rounded = powers.astype(setup.complex_type)
    tables = {
        "outward": as_rows(units * (weights * powers[1:]).conj(), rows).swapaxes(1, 2),
        "inward": as_rows(units * powers[:-1], rows),
        "taps": (units.conj() * units.swapaxes(0, 1) * taps).real,
        "turns": as_rows(np.stack([rounded, powers - rounded], axis=1), rows),
        "gains": np.array([synthesis.direct.real, synthesis.rest]),
    }
    return {name: padded(table, table.shape[-1], real) for name, table in tables.items()}
