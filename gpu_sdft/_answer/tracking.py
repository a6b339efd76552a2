"""The pass by intervals of time, and the size that suits it."""

import bisect
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

from .._design.design import Design
from .._measure.averager import average
from .._measure.settings import Reference
from .._measure.spectrum import Spectrum, evidence_of
from .._pipeline import budget, defaults
from .._pipeline.defaults import power_of_two_up_to
from .._pipeline.source import Source
from .._pipeline.spectra import Pass
from .._stream.options import Options
from .._support import validate
from ..io._recording import Recording
from .looks import Look

_SLACK = 1e-9  # of an interval, by which rounding may put a time just short of its start
_WINDOWS_IN_AN_INTERVAL = 5  # end to end, so that little of a sweep's first interval lacks frames
_COARSEST, _FINEST = 128, 4096  # fewer bins leave a peak no surroundings
_AMPLE_CYCLES, _FEWEST_CYCLES = 5.5, 2.5
"""In a window: for a peak to have surroundings on both sides; and to be found at all, which is worth a long one."""
_SAMPLED_CHANNELS = 16


def _grown_for_the_opening(recording: Recording, size: int, longest: int, samples: float) -> int:
    """Doubled for as long as the energy sits in the lowest bins, as it does at the start of a run-up.

    `samples` are those of an interval.
    """
    channels = math.prod(recording.shape)
    longest = min(longest, recording.samples or 0, budget.block_samples(recording))
    if 2 * size > longest or recording.is_video:
        return size
    with closing(Source(replace(recording, samples=longest), longest, size).blocks()) as blocks:
        opening = next(blocks).samples[:, :: -(-channels // _SAMPLED_CHANNELS)]
    while 2 * size <= len(opening):
        cycles = _AMPLE_CYCLES if 6 * size <= samples else _FEWEST_CYCLES
        design = Design(size, window="hann", onesided=not recording.is_complex)
        found = average(opening, design, detrend="linear", backend="numpy", precision="double")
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
        size = max(size, min(defaults.size_for(recording, [band], defaults.BINS_FOR_PEAKS), longest))
    return defaults.size_within_reach(recording, size, method, band, bands, samples)


def track(
    recording: Recording,
    design: Design | None = None,
    every: float | None = None,
    *,
    hop: int | None = None,
    backend: str = "auto",
    precision: str | None = None,
    detrend: str | None = "constant",
    reference: Reference = None,
    percentiles: Any = None,
    on_progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[float, Spectrum]]:
    """Yield (seconds, spectrum) for each interval of `every` seconds, as soon as it is finished.

    `seconds` is the interval's middle. A frame belongs to the interval that holds its window's middle, and an interval
    with no frame is not given; nor has a channel any value in an interval where it has no data.
    What the reading assumed or mended is added to `recording.notes`.

    Args:
        design, every, hop: By default, those of `suggest_track_size`, `suggest_interval` and `suggest_track_hop`.
        detrend, percentiles: As for `Averager`.
        reference: For cross-spectra: a channel's index, or the "mean" of all.
        on_progress: Called with the number of samples read so far.

    >>> np.save("hum.npy", np.cos(2 * np.pi * 50 * np.arange(8000) / 1000))
    >>> print([float(seconds) for seconds, spectrum in track(open_recording("hum.npy", fs=1000), every=2)])
    [1.0, 3.0, 5.0, 7.0]
    """
    every = defaults.suggest_interval(recording, design) if every is None else validate.positive("every", every)
    design = design or defaults.suggest_design(recording, suggest_track_size(recording, every))
    if every * design.fs < 1:
        raise ValueError(f"an interval of {every:g} s is shorter than a sample at {design.fs:g} Hz; give a longer one")
    hop = defaults.suggest_track_hop(design, every) if hop is None else hop
    job = Pass(recording, design, Options(hop, backend=backend, precision=precision), detrend, reference, percentiles)
    job.allocate()

    def interval_of(frame: int) -> int:
        return math.floor(job.seconds_of(frame) / every + _SLACK)

    def last_frame_with(frame: int) -> int:
        candidates = range(frame, frame + math.ceil(every * design.fs / hop) + 1)
        return frame + bisect.bisect_right(candidates, interval_of(frame), key=interval_of) - 1

    def intervals() -> Iterator[tuple[float, Spectrum]]:
        for frame, count in job.intervals(last_frame_with, on_progress):
            spectrum = job.spectrum(job.average.host_totals(), count)
            job.average.clear()
            yield float(f"{(interval_of(frame) + 0.5) * every:.15g}"), spectrum
        recording.notes.extend([note for note in job.notes() if note not in recording.notes])

    return intervals()
