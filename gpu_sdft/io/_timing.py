"""A sample rate from timestamps, and resampling when they are uneven."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ._recording import ReadError, Recording, counted

_CHUNK = 2**20


def _steps(times: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, len(times) - 1, _CHUNK):
        yield np.diff(times[first : first + _CHUNK + 1])


def _fit(times: np.ndarray, longest: float) -> tuple[float, float, int]:
    """Leaving out longer steps: the mean step, the furthest that the times stray from it, and the count."""
    kept = [(steps[steps <= longest].sum(), np.count_nonzero(steps <= longest)) for steps in _steps(times)]
    count = int(sum(number for _, number in kept))
    mean = float(sum(total for total, _ in kept)) / count
    strayed = furthest = 0.0
    for steps in _steps(times):
        path = strayed + np.cumsum(np.where(steps <= longest, steps - mean, 0))
        strayed, furthest = path[-1], max(furthest, np.abs(path).max())
    return mean, furthest, count


def _simplest(value: float, tolerance: float) -> float:
    """The number with fewest digits within a relative tolerance."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - value) <= tolerance * value)


def rate_of(times: np.ndarray, notes: list[str]) -> float | None:
    """The rate of timestamps in seconds. Gaps and uneven sampling go into `notes`."""
    if len(times) < 2:
        return None
    typical = float(np.median(next(_steps(times))))
    longest = 1.6 * typical if typical > 0 else np.inf
    mean, strayed, count = _fit(times, longest)
    if strayed > 0.75 * mean and typical > 0:  # long steps are part of the jitter, not dropped samples
        longest = 10 * typical
        mean, strayed, count = _fit(times, longest)
    if not mean > 0:
        raise ReadError(
            f"time does not advance: it runs from {times[0]:.9g} to {times[-1]:.9g} s; "
            "sort the rows oldest first, or give --time-column none and --fs"
        )
    low, high = min(s.min() for s in _steps(times)), max(s.max() for s in _steps(times))
    if gaps := len(times) - 1 - count:
        notes.append(
            f"{counted(gaps, 'gap')} in time, the longest {high:.6g} s against a step of {mean:.6g} s; "
            "the samples are joined end to end unless --resample is given"
        )
    if strayed > 0.2 * mean or low <= 0:
        notes.append(
            f"uneven sampling: steps run from {low:.4g} to {high:.4g} s; "
            "the samples are taken as evenly spaced at their mean rate unless --resample is given"
        )
    return _simplest(1 / mean, min(max(2 * strayed / (mean * count), 1e-12), 1e-3))


def resampled(recording: Recording) -> Recording:
    """The recording interpolated linearly onto even steps at its rate."""
    times, fs = recording._times, recording.fs
    if times is None or fs is None:
        raise ReadError(f"--resample needs timestamps, and {recording.source} has none; drop it")
    total = int((times.max() - times[0]) * fs + 1e-6) + 1

    def reader(length: int) -> Iterator[np.ndarray]:
        read = written = 0
        known, values = np.zeros(0), np.zeros((0, *recording.shape), np.float32)
        for block in recording.blocks(length):
            stamps = (times[read : read + len(block)] - times[0]) * fs
            read += len(block)
            known = np.maximum.accumulate(np.r_[known[-1:], stamps])
            values = np.concatenate([values[-1:], block[: len(stamps)]])
            end = min(int(known[-1] + 1e-6) + 1, total)
            for first in range(written, end, length):
                place = np.interp(np.arange(first, min(first + length, end)), known, np.arange(len(known)))
                below = place.astype(int)
                share = (place - below).astype(values.dtype).reshape(-1, *[1] * len(recording.shape))
                yield values[below] + share * (values[np.minimum(below + 1, len(known) - 1)] - values[below])
            written = end

    notes = [note.split(";")[0] if "--resample" in note else note for note in recording.notes]
    notes.append(f"resampled to {fs:.9g} Hz by linear interpolation")
    floating = np.result_type(recording._sample_type, np.float32)
    return replace(recording, _reader=reader, samples=total, notes=notes, _times=None, _sample_type=floating, _gain=1.0)
