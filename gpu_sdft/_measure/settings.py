"""From an average's arguments to the options of its stream."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.averaging import Averaging
from .._design.design import Design, plan_of
from .._stream.options import Options
from .._support import validate

Reference = int | tuple[int, ...] | str | None

OPTIONS = ("hop", "detrend", "memory", "percentiles", "backend", "precision", "axis", "threads", "algorithm")
_STEEPEST_FADING = 1e3  # at which the frame before the newest already weighs nothing


def checked_reference(reference: Any) -> Reference:
    if reference is None or isinstance(reference, str):
        return reference and validate.choice("reference", reference, ("external", "all"))
    if isinstance(reference, tuple | list):
        return tuple(validate.integer("each index of reference", each) for each in reference)
    return validate.integer("reference", reference)


def checked_percentiles(percentiles: Any) -> tuple[float, ...]:
    try:
        values = np.ravel(() if percentiles is None else percentiles)
    except ValueError:  # they are ragged
        values = np.array([None])
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values <= 100)).all():
        raise ValueError(f"percentiles must be numbers from 0 to 100, such as (50, 100); got {percentiles!r}")
    return tuple(np.unique(values).astype(float).tolist())


def flat_index(reference: int | tuple[int, ...], shape: tuple[int, ...]) -> int:
    """One number counts the flattened channels."""
    extents, index = (shape, reference) if isinstance(reference, tuple) else ((math.prod(shape),), (reference,))
    if len(index) != len(extents) or not all(-n <= i < n for i, n in zip(index, extents, strict=True)):
        raise ValueError(f"reference={reference!r} is no channel of the shape {shape}; give a channel's index")
    return int(np.ravel_multi_index(index, extents, mode="wrap"))


def averaging_for(
    design: Design,
    hop: int,
    detrend: str | None,
    memory: float | None = None,
    reference: Reference = None,
    percentiles: Any = None,
) -> Averaging:
    """For a stream that starts at ``first_due - warmup``, so that a frame falls at the end of warm-up."""
    if detrend is not None:
        validate.choice("detrend", detrend, ("constant", "linear"))
    if detrend == "linear" and plan_of(design).windowed is None:
        raise ValueError(
            f"detrend='linear' needs a window, and method {design.method!r} is a recurrence with none; "
            "use detrend='constant', or method 'refresh' or 'dft'"
        )
    fading = 0.0 if memory is None else -min(hop / design.fs / validate.positive("memory", memory), _STEEPEST_FADING)
    pairing = None if reference is None else "all" if reference == "all" else "one"
    first_due = -(-design.warmup // hop) * hop
    averaging = Averaging(
        detrend, design.warmup, first_due, fading, pairing=pairing, percentiles=checked_percentiles(percentiles)
    )
    return replace(averaging, keeps_frames=pairing == "all" or averaging.layout(len(design.freqs)).has_histogram)


def options_for(
    design: Design,
    hop: int | None = None,
    detrend: str | None = "constant",
    memory: float | None = None,
    reference: Reference = None,
    percentiles: Any = None,
    **shared: Any,
) -> Options:
    """From `Averager`'s arguments."""
    if unknown := shared.keys() - OPTIONS:
        raise TypeError(f"an average has no option {min(unknown)!r}; use one of {', '.join(OPTIONS)}")
    options = Options(**shared)
    options.check_against(design)
    options = replace(options, hop=design.size - design.size // 2 if hop is None else hop)
    averaging = averaging_for(design, options.hop, detrend, memory, reference, percentiles)
    offset = "median" if detrend and plan_of(design).windowed is None else None
    return replace(options, start=averaging.first_due - averaging.warmup, offset=offset, averaging=averaging)


def reference_options(options: Options, offset: Any) -> Options:
    """For the stream of a single reference, whose frames the channels' engine takes."""
    assert options.averaging is not None
    averaging = replace(options.averaging, level_bins=(), pairing=None, keeps_frames=True, percentiles=())
    return replace(options, axis=0, offset=offset, averaging=averaging)
