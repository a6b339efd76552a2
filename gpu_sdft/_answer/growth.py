"""Further passes over a file, with the bins that the first one lacked."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._design.cells import SIDE_BINS
from .._design.design import Design, plan_of
from .._pipeline.defaults import between_holes
from .._pipeline.source import OnProgress
from .._support.errors import LimitExceeded
from .._support.wording import OptionError
from ..io._recording import counts_of, longest_unbroken
from .looks import Look
from .summarizing import summarize
from .summary import Summary, extras_of

GROWTH, LONGEST_WINDOW, _LONGEST_LINE_BYTES = 16, 2**20, 2**31
AMPLE_CYCLES = 8
"""In a window, for a rhythm's harmonics to have clear gaps between them."""
SMALL_JOB = 2**24
"""Values, up to which a file is read again for one channel's sake."""
_SURROUNDINGS = SIDE_BINS + 4  # bins, with a main lobe


def can_read_again(summary: Summary) -> bool:
    """With other whole bins. Taps that were given as an array fit one size only."""
    design = summary.design
    has_whole_bins = plan_of(design).windowed is not None and design.bins is not None
    return summary.recording.samples is not None and has_whole_bins and not isinstance(design.window, np.ndarray)


def is_small(summary: Summary) -> bool:
    return summary.samples * math.prod(summary.recording.shape) <= SMALL_JOB


def _redesigned(design: Design, size: int, low: float, high: float) -> Design:
    lowest = 0 if design.onesided else -design.fs / 2
    arguments = {name: value for name, value in design.to_dict().items() if name != "bins"}
    arguments.update(size=size, band=(max(low, lowest), min(high, design.fs / 2)))
    return Design(**arguments)


def _longer_design(summary: Summary) -> Design | None:
    """With the bins that the lowest ones become, and their surroundings."""
    design, recording, width = summary.design, summary.recording, summary.design.fs / summary.design.size
    affordable = _LONGEST_LINE_BYTES // (math.prod(recording.shape) * counts_of(recording).dtype.itemsize)
    size = min(
        longest_unbroken(recording) or summary.samples,
        summary.samples,
        GROWTH * design.size,
        LONGEST_WINDOW,
        affordable,
    )
    size = int(between_holes(recording, size).max())
    top = (AMPLE_CYCLES + 3) * width + _SURROUNDINGS * design.fs / size
    low, high = max(design.freqs.min(), -top), min(design.freqs.max(), top)
    if size < 1.2 * design.size or high < low:
        return None
    return _redesigned(design, size, 0 if 0 < low <= width else low, high)


def _again(summary: Summary, design: Design, on_progress: OnProgress) -> Summary:
    options: dict[str, Any] = {"detrend": summary.detrend, "reference": summary.reference}
    options |= {"backend": extras_of(summary).backend, "percentiles": summary.spectrum.percentiles}
    return summarize(summary.recording, design, on_progress=on_progress, **options)


def grown(
    summary: Summary, wants_longer: Callable[[Summary], bool], on_progress: OnProgress, notes: list[str]
) -> list[Summary]:
    """That pass, and longer ones for as long as they are wanted."""
    passes = [summary]
    while can_read_again(summary) and wants_longer(passes[-1]) and (design := _longer_design(passes[-1])):
        try:
            passes.append(_again(summary, design, on_progress))
        except (LimitExceeded, OptionError) as error:
            notes.append(f"a window of {design.size:,} samples was not used, as {error}")
            break
    return passes


def with_surroundings(summary: Summary, on_progress: OnProgress) -> Look | None:
    """For a band with too few bins to judge a peak by, a look that has more on each side."""
    design, width = summary.design, summary.design.fs / summary.design.size
    if not (can_read_again(summary) and len(design.freqs) < min(SIDE_BINS, design.size // 2)):
        return None
    if np.ptp(design.freqs) > len(design.freqs) * width:  # scattered bins, and no band
        return None
    margin = _SURROUNDINGS * width
    wider = _redesigned(design, design.size, design.freqs.min() - margin, design.freqs.max() + margin)
    return Look.of(_again(summary, wider, on_progress))


def band_of(design: Design) -> tuple[float, float]:
    half = design.fs / design.size / 2
    return float(design.freqs.min() - half), float(design.freqs.max() + half)
