"""From frames back to samples."""

import math
from typing import Any

import numpy as np

from .._design.design import Design, plan_of
from .._design.tuning import unwind
from .._stream.bank import Bank
from .._support import arrays, validate
from .._support.arrays import Array
from .._support.foreign import borrows
from .._support.labels import time_axis
from .frames import complex_frames


@borrows
def synthesize(frames: Any, design: Design, lead: int = 0, *, hop: int | None = None, start: int = 0) -> Any:
    """The paper's partial inverse: for the frame after sample n, the band's estimate of x(n + lead).

    `frames` is complex output with bins last; the design's phase and scaling are undone. A lead of 1
    predicts, and ``-(size // 2)`` is the linear-phase band filter. A window weights the result by its own
    tap at that sample, over its mean tap. ``phase="origin"`` also needs the bank's `hop`, and the position
    `start` at which the frames' block began.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> design = Design(200, fs=1000, band=(40, 60))
    >>> predicted = synthesize(analyze(x[:-1], design), design, lead=1)
    >>> np.allclose(predicted[-1], x[-1])
    True
    """
    lead = validate.integer("lead", lead)
    frames = complex_frames(frames, design)
    plan = plan_of(design)
    bins = plan.outputs
    weights = bins.power(lead) / plan.scale * np.where(bins.own_mirror | (not design.onesided), 1, 2)
    if plan.origin is not None:
        if hop is None or frames.ndim < 2:
            raise ValueError("phase='origin' needs each frame's position: give hop=, and frames first")
        hop, start = validate.integer("hop", hop, 1), validate.integer("start", start, 0)
        positions = (start // hop + 1 + np.arange(frames.shape[0])) * hop - 1
        weights = weights / unwind(plan.origin, positions)
    with arrays.device_of(frames), np.errstate(invalid="ignore", over="ignore"):
        samples = _weighted_sum(frames, arrays.module_of(frames).asarray(weights.astype(frames.dtype)))
        return samples.real if design.onesided else samples


def _weighted_sum(frames: Array, weights: Array) -> Array:
    """Over the bins. `weights` is one row for all frames, or one for each."""
    xp, (*shape, bins) = arrays.module_of(frames), frames.shape
    if not frames.flags.c_contiguous or not frames.size:  # folding the channels into one axis would copy it
        if weights.ndim == 1:
            return xp.matmul(frames, weights)
        if frames.ndim > 2:
            return xp.matmul(frames, weights.reshape(len(weights), *[1] * (frames.ndim - 3), bins, 1))[..., 0]
    if weights.ndim == 1:
        return xp.matmul(frames.reshape(-1, bins), weights).reshape(shape)[()]
    return xp.matmul(frames.reshape(len(frames), math.prod(shape[1:]), bins), weights[..., None]).reshape(shape)


@borrows
def residual(x: Any, design: Design, lead: int | None = None, *, axis: int | None = None, **options: Any) -> Any:
    """Each channel's RMS of x less its synthesis, after warm-up: how much the bins fail to explain.

    The synthesis is from the raw bins, whatever the window.
    `lead` is by default the observer's horizon, or 1. `options` are `backend`, `precision` and `threads`.

    >>> x = np.cos(2 * np.pi * 50 * np.arange(4000) / 1000)
    >>> print(residual(x, Design(200, fs=1000, freqs=[50])).round(6))
    0.0
    """
    for name in options:
        validate.choice("option", name, ("backend", "precision", "threads"))
    if np.ptp(design.taps):  # a window would weight the estimate by one of its taps
        arguments = design.to_dict()
        arguments["window"] = "rect"
        design = Design(**arguments)
    bank = Bank(design, **options)
    lead = (design.horizon or 1) if lead is None else validate.integer("lead", lead)
    axis, x = time_axis(x, axis), arrays.accept(x)
    x = arrays.module_of(x).moveaxis(x, axis, 0)
    length = x.shape[0]
    first, end = max(design.warmup - 1, -lead), length - max(lead, 0)
    if first >= end:
        raise ValueError(f"x has {length} samples; this design and lead need over {first + length - end}")
    step = max(1, 2**22 * length // max(x.size * len(design.freqs), 1))
    total: Any = 0
    with arrays.device_of(x):
        for begin in range(0, end, step):
            stop = min(begin + step, end)
            estimate = synthesize(bank.process(x[begin:stop]), design, lead, hop=1, start=begin)
            if stop > first:
                skip = max(first - begin, 0)
                error = x[begin + skip + lead : stop + lead] - estimate[skip:]
                total = total + (abs(error) ** 2).sum(axis=0)
        return (total / (end - first)) ** 0.5
