"""The interval, the size and the hop that suit a track."""

import math
from typing import Any

import numpy as np

from .._design.design import Design
from .._measure.averager import average
from .._measure.spectrum import evidence_of
from .._support import validate
from ..io._recording import BLOCK_VALUES, Recording, counts_of
from .looks import Look
from .suggestions import BINS_FOR_PEAKS, power_of_two_up_to, size_for, size_within_reach

_MOST_INTERVALS, _FEWEST_INTERVALS = 100, 20
_AMPLE_SAMPLES, _FEWEST_SAMPLES, _FEWEST_PICTURES = 4096, 200, 60  # in an interval
_WINDOWS_IN_AN_INTERVAL = 5  # end to end, so that little of a sweep's first interval lacks frames
_COARSEST, _FINEST = 128, 4096  # fewer bins leave a peak no surroundings
_AMPLE_CYCLES, _FEWEST_CYCLES = 5.5, 2.5
"""In a window: for a peak to have surroundings on both sides; and to be found at all, which is worth a long one."""
_SAMPLED_CHANNELS = 16


def suggest_interval(recording: Recording, design: Design | None = None) -> float:
    """A round number of seconds that gives 20 to 100 intervals, if each is then long enough; 1 for a fast pipe.

    >>> np.save("ten-minutes.npy", np.zeros(600_000))
    >>> print(20 <= 600 / suggest_interval(open_recording("ten-minutes.npy", fs=1000)) <= 100)
    True
    """
    fs, samples = design.fs if design else recording.fs or 1.0, recording.samples
    wanted = fs if samples is None else max(samples / _MOST_INTERVALS, min(samples / _FEWEST_INTERVALS, _AMPLE_SAMPLES))
    least = (
        max(wanted, _FEWEST_PICTURES if recording.is_video else _FEWEST_SAMPLES, design.size // 2 if design else 0) / fs
    )
    decade = math.floor(math.log10(least))
    return next(each for step in (1, 2, 5, 10) if (each := float(f"{step}e{decade}")) >= least * (1 - 1e-9))


def _grown_for_the_opening(recording: Recording, size: int, longest: int, samples: float) -> int:
    """Doubled for as long as the energy sits in the lowest bins, as it does at the start of a run-up.

    `samples` are those of an interval.
    """
    channels = math.prod(recording.shape)
    longest = min(longest, recording.samples or 0, BLOCK_VALUES // channels)
    if 2 * size > longest or recording.is_video:
        return size
    opening = next(counts_of(recording).read(longest)).reshape(-1, channels)[:, :: -(-channels // _SAMPLED_CHANNELS)]
    while 2 * size <= len(opening):
        cycles = _AMPLE_CYCLES if 6 * size <= samples else _FEWEST_CYCLES
        design = Design(size, window="hann", onesided=not recording.is_complex)
        found = average(np.nan_to_num(opening), design, detrend="linear", backend="numpy", precision="double")
        if not Look("the opening", design, found.power, evidence_of(found), None).mean.is_slow(cycles)[0]:
            break
        size *= 2
    return size


def suggest_track_size(
    recording: Recording,
    every: float,
    method: str = "refresh",
    band: Any = None,
    bands: Any = None,
    reference: Any = None,
) -> int:
    """As `suggest_size`, for intervals of `every` seconds. It reads the start of a file.

    The window is a small part of an interval, unless that is too coarse for the signal.

    >>> np.save("quiet.npy", np.zeros((60_000, 4)))
    >>> recording = open_recording("quiet.npy", fs=1000)
    >>> suggest_track_size(recording, every=0.5) <= 500
    True
    """
    samples = validate.positive("every", every) * (recording.fs or 1.0)
    longest = max(power_of_two_up_to(samples / (1 if reference is None else 2)), 16)  # a coherence needs more frames
    size = max(power_of_two_up_to(samples / _WINDOWS_IN_AN_INTERVAL), min(longest, _COARSEST))
    size = min(size, _COARSEST if recording.is_video else _FINEST)
    if band is None:
        size = _grown_for_the_opening(recording, size, longest, samples)
    else:
        size = max(size, min(size_for(recording, [band], BINS_FOR_PEAKS), longest))
    return size_within_reach(recording, size, method, band, bands, samples)


def suggest_track_hop(design: Design, every: float) -> int:
    """A quarter of the window, or an eighth of the interval if that is shorter.

    >>> suggest_track_hop(Design(256, fs=1000), every=10)
    64
    """
    return max(int(min(design.size / 4, every * design.fs / 8)), 1)
