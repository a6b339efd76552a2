"""A sample rate from timestamps, and resampling when they are uneven."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._support.wording import Note
from .._clock import Gap
from .._recording import ReadError, Recording, counted, counts_of
from .evidence import RATE, Candidate, Evidence, Weight

_CHUNK = 2**16
_LONGEST_BUNCH = 128
_LONGEST_JITTER = 10  # steps. A longer one is a pause, and a shorter one a late stamp or a few dropped samples


@dataclass(frozen=True)
class Stamps:
    """Timestamps that are read a slice at a time, as a long recording's would fill the memory."""

    count: int
    read: Callable[[int, int], np.ndarray]
    """From one index up to another, as float64 since the first."""
    seconds: float = 1.0
    """In one count."""
    first_time: float | None = None
    """In seconds, if it is known from when."""
    is_dated: bool = False
    """Whether that is from 1970."""

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.read(*part.indices(self.count)[:2]) * self.seconds


Times = Stamps | np.ndarray


def _steps(times: Times) -> Iterator[np.ndarray]:
    for first in range(0, len(times) - 1, _CHUNK):
        yield np.diff(times[first : first + _CHUNK + 1])


def _fit(times: Times, longest: float) -> tuple[float, float, int]:
    """Without the longer steps, either way: the mean step, the furthest that the times stray from it, and the count."""
    kept = [(usual.sum(), len(usual)) for usual in (steps[np.abs(steps) <= longest] for steps in _steps(times))]
    count = int(sum(number for _, number in kept))
    mean = float(sum(total for total, _ in kept)) / max(count, 1)
    strayed = furthest = 0.0
    for steps in _steps(times):
        path = strayed + np.cumsum(np.where(np.abs(steps) <= longest, steps - mean, 0))
        strayed, furthest = path[-1], max(furthest, np.abs(path).max())
    return mean, furthest, count


def _simplest(value: float, tolerance: float) -> float:
    """The number with fewest digits within a relative tolerance."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - value) <= tolerance * value)


def tidy_rate(rate: float, tolerance: float) -> float:
    """The simplest rate; or one over a round step, such as 3 ms or half an hour, if that is simpler."""
    simplest, step = _simplest(rate, tolerance), _simplest(1 / rate, tolerance)
    digits, step_digits = (len(f"{number:.14e}".split("e")[0].rstrip("0")) - 1 for number in (simplest, step))
    return 1 / step if step_digits < digits - 1 and step_digits <= (3 if step > 1 else 2) else simplest


def _fit_steps(times: Times) -> tuple[float, float, int]:
    """As `_fit`, leaving out the gaps."""
    typical = float(np.median(next(_steps(times))))
    if not typical > 0:
        return _fit(times, np.inf)
    mean, strayed, count = _fit(times, 1.6 * typical)
    if strayed > 0.75 * mean:  # long steps are part of the jitter, not dropped samples
        mean, strayed, count = _fit(times, _LONGEST_JITTER * typical)
    # Samples that were stamped as they arrived in bunches have short runs, with most of the time between them.
    gaps = len(times) - 1 - count
    if gaps >= max(len(times) / _LONGEST_BUNCH, 3) and mean * count < 0.25 * (times[-1:][0] - times[:1][0]):
        return _fit(times, np.inf)
    return mean, strayed, count


class Measured:
    """What two or more timestamps, in seconds, say of the rate."""

    def __init__(self, times: Times) -> None:
        self._times, self._span = times, times[-1:][0] - times[:1][0]
        self._step, self._strayed, self._count = _fit_steps(times)
        if not self._step > 0:
            raise ReadError(
                f"time does not advance: it moves by {self._span:.9g} s from the first sample to the last; "
                "sort the rows oldest first, or give --time-column none and --fs"
            )
        self._scatter = 2 * self._strayed / (self._step * self._count)
        self.gaps, self.is_uneven = len(times) - 1 - self._count, self._strayed > 0.2 * self._step
        self.rate = tidy_rate(1 / self._step, min(max(self._scatter, 1e-12), 1e-3))

    def bears_out(self, stated: float) -> bool:
        """As far as their scatter shows."""
        return math.isclose(
            stated * self._step, 1, rel_tol=min(self._scatter + (0.02 if self.is_uneven else 1e-6), 0.2)
        )

    def came_in_bunches(self, stated: float) -> bool:
        """Whether what look like gaps only lie between bunches of samples at that rate."""
        if not self._span > 0 or math.isclose(stated * self._step, 1, rel_tol=0.02):
            return False
        step, strayed, _ = _fit(self._times, np.inf)
        return math.isclose(stated * step, 1, rel_tol=min(0.02 + 2 * strayed / self._span, 0.2))

    def _lag(self, first: int, end: int) -> float:
        """How far those stamps typically are behind even steps from the start."""
        stamps = self._times[(first := max(first, 0)) : end]
        lags = np.sort(stamps - self._step * np.arange(first, first + len(stamps)))
        return float(lags[len(lags) // 2] - self._times[:1][0])

    def pauses(self) -> tuple[Gap, ...]:
        """The long steps after which the stamps stay shifted. Those that only came late soon catch up."""
        found, longest, missing = [], _LONGEST_JITTER * self._step, 0.0
        chunks = enumerate(_steps(self._times) if self.gaps else ())
        jumps = (_CHUNK * number + 1 + np.flatnonzero(np.abs(steps) > longest) for number, steps in chunks)
        for at in (int(each) for chunk in jumps for each in chunk):
            shift = self._lag(at, at + _LONGEST_BUNCH) - self._lag(at - _LONGEST_BUNCH, at)
            if abs(shift) > longest - self._step:
                # It makes up for any samples dropped since the last one. A clock that is set back only starts afresh.
                lag = self._lag(at, at + 1)
                found.append(Gap(at, max(lag - missing, 0)))
                missing = lag
        return tuple(found)

    def notes(self, gave_the_rate: bool, pauses: int) -> list[str]:
        low, high = min(s.min() for s in _steps(self._times)), max(s.max() for s in _steps(self._times))
        notes: list[str] = []
        if self.gaps:
            found = f"{counted(self.gaps, 'gap')} in time, the longest {max(high, low, key=abs):.6g} s"
            done = ["no window or filter spans a pause"] * bool(pauses)
            done += ["the samples around a short gap are joined end to end, which makes later times early"] * (
                pauses < self.gaps
            )
            text = f"{found} against a step of {self._step:.6g} s; {', and '.join(done)}, unless --resample is given"
            notes.append(Note(text, "uneven"))
        if gave_the_rate and (self.is_uneven or low <= 0):
            taken = "the samples are taken as evenly spaced at their mean rate unless --resample is given"
            notes.append(Note(f"uneven sampling: steps run from {low:.4g} to {high:.4g} s; {taken}", "uneven"))
        return notes


def weigh_rate(
    evidence: Evidence, stated: list[Candidate], times: Times | None = None, where: str = "the timestamps"
) -> float | None:
    """A stated rate that the timestamps bear out is the best, as ours is rounded. Next comes theirs."""
    if times is None or len(times) < 2:
        chosen = evidence.weigh(RATE, stated)
        return chosen and chosen.value
    measured = Measured(times)
    bunched = [claim for claim in stated if measured.came_in_bunches(claim.value)]
    confirmed = [claim for claim in stated if claim in bunched or measured.bears_out(claim.value)]
    if confirmed:
        best = max(confirmed, key=lambda claim: (claim.standing, -len(RATE.shown(claim.value))))
        candidates = [best._replace(weight=Weight.CONFIRMED, where=f"{best.where}, borne out by {where}")]
        candidates += [claim for claim in stated if claim is not best]
    else:
        candidates = [Candidate(measured.rate, where, Weight.MEASURED), *stated]
    chosen = evidence.weigh(RATE, candidates)
    if not bunched:
        evidence.gaps = measured.pauses()
        evidence.notes += measured.notes(gave_the_rate=not confirmed, pauses=len(evidence.gaps))
    return chosen and chosen.value


def resampled(recording: Recording) -> Recording:
    """The recording interpolated linearly onto even steps at its rate."""
    times, fs = counts_of(recording).times, recording.fs
    if times is None or fs is None:
        raise ReadError(f"--resample needs timestamps, and {recording.source} has none; drop it")
    start, latest = times[:1][0], max(times[first : first + _CHUNK].max() for first in range(0, len(times), _CHUNK))
    total = int((latest - start) * fs + 1e-6) + 1

    def reader(length: int) -> Iterator[np.ndarray]:
        read = written = 0
        known, values = np.zeros(0), np.zeros((0, *recording.shape), np.float32)
        for block in replace(recording, _stand_ins=None).blocks(length):
            stamps = (times[read : read + len(block)] - start) * fs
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

    notes = [note.split(";")[0] if Note(note).code == "uneven" else note for note in recording.notes]
    notes.append(f"resampled to {fs:.9g} Hz by linear interpolation")
    floating = np.result_type(counts_of(recording).dtype, np.float32)
    in_units: dict[str, Any] = {"_sample_type": floating, "_gain": 1.0, "_black": 0, "_scale": 1.0, "_gaps": ()}
    return replace(recording, _reader=reader, samples=total, notes=notes, _times=None, _picture_types=[], **in_units)
