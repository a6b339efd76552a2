"""The pass by intervals of time, and the size that suits it."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.peaks.rule import Evidence
from .._design.design import Design
from .._measure.settings import Reference
from .._measure.spectrum import Expected, Spectrum, evidence_of
from .._pipeline import defaults
from .._pipeline.defaults import power_of_two_up_to
from .._pipeline.figures import mean_over_channels
from .._pipeline.spectra import Pass
from .._stream.options import Options
from .._support import validate
from ..io._recording import Recording, longest_unbroken
from .frequency_axis import has_a_run_of_bins
from .growth import AMPLE_CYCLES
from .looks import Look
from .rhythm import named_in
from .survey import Survey, survey_of

_SLACK = 1e-9  # of an interval, by which rounding may put a time just short of its start
_WINDOWS_IN_AN_INTERVAL = 5  # end to end, so that little of a sweep's first interval lacks frames
_COARSEST, _FINEST = 128, 4096  # fewer bins leave a peak no surroundings
_SHORTFALL = 2 / 3  # of ample cycles. Above it a window stays short, which follows a sweep better at the ends
_ROWS_BETWEEN_LOOKS = 64


def _holding_cycles(recording: Recording, size: int) -> int:
    """That size, unless it falls well short of enough cycles of the recording's rhythm. Half is left for the rows."""
    wanted = AMPLE_CYCLES * (recording.fs or 1.0) / survey_of(recording).slowest_hz
    if not _SHORTFALL * wanted > size:
        return size
    quarter = power_of_two_up_to(wanted) // 4  # so that its factors are small
    rounded = math.ceil(wanted / quarter) * quarter
    longest = (longest_unbroken(recording) or 0) // 2
    return max(min(rounded, longest), size)


class _Expectation:
    """The fundamental that each row starts from: the survey's, or else that of the rows so far."""

    def __init__(self, recording: Recording, design: Design) -> None:
        survey = survey_of(recording) if has_a_run_of_bins(design) else Survey()
        self._is_surveyed = design.freqs.min() < survey.slowest_hz <= survey.expected.lead_hz < design.freqs.max()
        self.expected = survey.expected if self._is_surveyed else Expected()
        self._design, self._total, self._frames, self._rows = design, np.zeros((1, len(design.freqs))), 0.0, 0

    def add(self, spectrum: Spectrum) -> None:
        if self._is_surveyed or not has_a_run_of_bins(self._design) or not spectrum.count.any():
            return
        self._total += mean_over_channels(spectrum.power)
        self._frames, self._rows = self._frames + evidence_of(spectrum).frames.max(), self._rows + 1
        if self._rows.bit_count() == 1 or self._rows % _ROWS_BETWEEN_LOOKS == 0:
            evidence = Evidence(np.array([self._frames]), np.zeros(1))
            look = Look("so far", self._design, self._total / self._rows, evidence, None, backend="numpy")
            self.expected = Expected(float(named_in(look, Expected()).fundamental[0]))


def suggest_track_size(
    recording: Recording,
    every: float,
    method: str = "refresh",
    band: Any = None,
    bands: Any = None,
    reference: Any = None,
) -> int:
    """As `suggest_size`, for intervals of `every` seconds. It reads a small file, or the start of a big one.

    The window is a small part of an interval, unless that would hold too few cycles of the recording's rhythm.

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
        size = _holding_cycles(recording, size)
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
        expectation = _Expectation(recording, design)
        for frame, count in job.intervals(last_frame_with, on_progress):
            spectrum = replace(job.spectrum(job.average.host_totals(), count), _expected=expectation.expected)
            job.average.clear()
            expectation.add(spectrum)
            yield float(f"{(interval_of(frame) + 0.5) * every:.15g}"), spectrum
        recording.notes.extend([note for note in job.notes() if note not in recording.notes])

    return intervals()
