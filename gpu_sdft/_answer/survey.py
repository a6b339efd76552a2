"""What a file shows as a whole, from a sample of it that is small enough to answer before a track starts."""

import math
import weakref
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._measure.spectrum import Expected
from .._pipeline import budget
from .._support.errors import LimitExceeded
from .._support.wording import OptionError
from ..io._recording import Recording, counts_of, excerpt_of
from .answer import find_answer
from .looks import Look
from .summarizing import summarize
from .thumbnails import pooled

_CHANNELS, _PIXELS = 8, 4096
_MOST_KEPT, _MOST_READ = 2**20, 2**23
"""Values, which take about a tenth of a second to analyse, and to read."""
_MOST_PICTURES, _MOST_DECODED = 1024, 2**28


class Survey(NamedTuple):
    expected: Expected = Expected()
    slowest_hz: float = math.nan
    """That a window must resolve: the fundamental, or else the low side of the strong peaks."""


_done: dict[int, Survey] = {}


def sample_of(recording: Recording) -> Recording:
    """Its opening, which is all of a small file: in a few channels, or in small pictures."""
    channels, counts = math.prod(recording.shape), counts_of(recording)
    if recording.is_video:
        wanted = min(_MOST_PICTURES, _MOST_DECODED // channels)
        factor = math.ceil(math.sqrt(channels / _PIXELS))
    else:
        wanted = min(_MOST_KEPT // min(channels, _CHANNELS), _MOST_READ // channels)
        factor = math.ceil(channels / _CHANNELS)
    parts, length = [], 0
    block_samples = max(min(wanted, budget.block_samples(recording)), 1)
    with closing(block for block in counts.read(block_samples)) as blocks:
        while length < wanted and (block := next(blocks, None)) is not None:
            block = block[: wanted - length]
            parts.append(pooled(block, factor) if recording.is_video else block[:, ::factor].copy())
            length += len(block)
    return excerpt_of(recording, Recording.from_array(np.concatenate(parts), recording.fs))


def _surveyed(recording: Recording) -> Survey:
    try:
        sample = sample_of(recording)
        answer = find_answer(summarize(sample, backend="numpy", detrend="linear"), grow=not sample.is_video)
    except (OptionError, LimitExceeded, ValueError, OSError, EOFError):  # the track itself says what is wrong
        return Survey()
    if answer.frequency_hz is None or answer.uncertainty_hz is None:
        return Survey()
    peaks = answer.peaks
    amplitude = peaks.amplitude[peaks.frequency == answer.frequency_hz][0]
    low_sides = np.maximum(np.abs(peaks.frequency) - 2 * peaks.uncertainty, np.abs(peaks.frequency) / 2)
    # Small pictures have less noise than a track's rows, so their share says nothing.
    share = math.nan if sample.is_video else amplitude**2 / 2 / Look.of(answer.summaries[0]).mean.mean_square()[0]
    expected = Expected(answer.fundamental_hz or math.nan, answer.frequency_hz, min(share, 1))
    return Survey(expected, abs(answer.fundamental_hz or low_sides[peaks.amplitude > amplitude / 2].min()))


def survey_of(recording: Recording) -> Survey:
    """It is made once for each recording. A pipe shows nothing beforehand."""
    if id(recording) not in _done:
        _done[id(recording)] = _surveyed(recording) if recording.samples else Survey()
        weakref.finalize(recording, _done.pop, id(recording))
    return _done[id(recording)]
