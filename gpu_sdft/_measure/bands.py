"""A signal's mean square in bands of frequency."""

from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._design.tuning import ROUNDING
from .._support import arrays


def _weights(design: Design, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The band's bins, and what turns each one's power into its density times its spacing."""
    freqs, index = np.unique(design.freqs, return_index=True)
    width, slack = design.fs / design.size, ROUNDING * max(abs(low), abs(high))
    inside = (freqs >= low - slack) & (freqs <= high + slack)
    steps = np.diff(freqs[inside])
    spacing = width if design.bins is not None or not len(steps) else float(steps.mean())
    # No bin may be missing at either end, unless the spectrum ends there.
    beyond = freqs[inside][[0, -1]] + np.array([-spacing, spacing]) if inside.any() else np.array([low, high])
    past_end = (np.abs(beyond) > design.fs / 2 * (1 + ROUNDING)) | (design.onesided & (beyond < -slack))
    past_end |= not design.onesided and len(freqs) == design.size and design.bins is not None
    whole = (past_end | (beyond < low - slack) | (beyond > high + slack)).all()
    covered = (
        inside.any() and whole and spacing <= width * (1 + 1e-6) and np.allclose(steps, spacing, rtol=1e-6, atol=0)
    )
    if not covered:
        raise ValueError(
            f"the band from {low:g} to {high:g} Hz is not covered by adjacent bins of {design!r}, which are "
            f"{width:.6g} Hz wide; widen the design's band, or raise its size"
        )
    plan, chosen = plan_of(design), index[inside]
    sides = np.where(plan.outputs.own_mirror[chosen] | (not design.onesided), 1, 2)
    return chosen, sides * spacing / (np.abs(plan.scale[chosen]) ** 2 * design.noise_bandwidth[chosen])


def band_power(power: Any, design: Design, bands: Any) -> Any:
    """For each (low, high) in Hz, the signal's mean square in that band, on the last axis.

    `power` has the design's bins last. A unit cosine gives 0.5 under every window and scaling, if the band holds
    its main lobe. A band takes the bins from its low end to its high end, both included. One pair gives no axis.
    """
    power, edges = arrays.accept(power), np.asarray(bands)
    if power.dtype.kind != "f" or power.shape[-1:] != design.freqs.shape:
        raise ValueError(
            f"power must be output='power' with {len(design.freqs)} bins last, got {power.dtype} of shape {power.shape}"
        )
    paired = edges.dtype.kind in "iuf" and edges.ndim in (1, 2) and edges.shape[-1] == 2 and edges.size
    if not (paired and np.isfinite(edges).all() and (edges[..., 0] <= edges[..., 1]).all()):
        raise ValueError(f"bands must be pairs (low, high) in Hz, such as [(8, 12), (13, 30)]; got {bands!r}")
    xp, found = arrays.module_of(power), [_weights(design, *pair) for pair in edges.reshape(-1, 2).tolist()]
    with arrays.device_of(power):
        sums = [
            (power[..., xp.asarray(bins)] * xp.asarray(weights.astype(power.dtype))).sum(axis=-1)
            for bins, weights in found
        ]
        return sums[0] if edges.ndim == 1 else xp.stack(sums, axis=-1)
