"""Every rate that a container states for an array, and the array's timestamps."""

import re
from typing import Any

import numpy as np

from ..._facts.dates import seconds_of, unix_unit
from ..._facts.evidence import Candidate, Weight
from ..._facts.stated import SECONDS, claims_in, is_rate_key, rate_from, time_unit_of, weight_of, words
from ..._facts.time_units import find_unit, is_named_as_time
from ..._facts.timing import Stamps
from . import labels
from .choice import is_time, unit_of
from .contents import Array, Contents, texts
from .nearby import Fact, Named, Nearby

_FASTEST_FIBRE = 2e6
"""Hz. A pulse must return before the next is sent, so even 50 m of fibre is not read faster."""
_MOST_CHANNEL_RATES = 64  # values that differ, beyond which an array named "rate" is a signal
_DURATION = Named(r"(attrs |file |record(ing)? |acquisition |measurement |total )?duration( s| secs?| seconds| ms)?")
_DURATION_TOLERANCE = 0.02


def _rates(fact: Fact) -> list[float]:
    if strings := texts(fact.value):
        return [claim.value for claim in claims_in(f"{fact.key}: {strings[0]} {fact.unit}", "")]
    values = np.ravel(np.asarray(fact.value, object) if isinstance(fact.value, list) else fact.value).tolist()
    numbers = {float(each) for each in values if isinstance(each, int | float) and not isinstance(each, bool)}
    is_a_setting = len(numbers) == 1 or len(values) <= _MOST_CHANNEL_RATES
    return (
        [rate for number in sorted(numbers) if (rate := rate_from(fact.key, number, fact.unit))] if is_a_setting else []
    )


def _named_signal(nearby: Nearby, key: str) -> str | None:
    """The array that a key names, as "ecg_fs" does."""
    parts = words(key).split()
    runs = (" ".join(parts[first:end]) for first in range(len(parts)) for end in range(len(parts), first, -1))
    return next(
        (run for run in runs if run in nearby.signal_words and not is_rate_key(run) and not is_named_as_time(run)), None
    )


def stated_rates(nearby: Nearby, array: Array, notes: list[str]) -> list[Candidate]:
    """A rate in a unit that we do not know hides any that are further off."""
    found: list[Candidate] = []
    for fact in nearby.facts(array, is_rate_key):
        if (owner := _named_signal(nearby, fact.key)) not in (None, words(array.label)):
            continue
        if not (rates := _rates(fact)) and fact.unit and fact.number and not found:
            notes.append(f"{fact.key} is in {fact.unit!r}, which is no unit that we know; give --fs")
            break
        weight, distance = weight_of(fact.key, fact.holder), 0 if owner else fact.distance
        if weight == Weight.HINTED and (not distance or is_named_as_time(fact.holder.rpartition("/")[2])):
            weight = Weight.STATED  # the "rate" of these very samples, or of their time, can be no other
        for rate in rates:
            is_too_fast = rate > _FASTEST_FIBRE and len(array.axes) > 1 and nearby.is_fibre
            found.append(
                Candidate(
                    rate, nearby.contents.read_by or fact.where, Weight.IMPOSSIBLE if is_too_fast else weight, distance
                )
            )
    return found


def _duration(nearby: Nearby, array: Array) -> float | None:
    """In seconds, as stated or from the dates of the two ends."""
    for fact in nearby.facts(array, _DURATION):
        if fact.number:
            return fact.number * SECONDS[time_unit_of(fact.unit, fact.key) or "s"]
    start, end = labels.start(nearby, array), labels.end(nearby, array)
    return None if start is None or end is None else end - start


def held_to_length(nearby: Nearby, array: Array, samples: int, claims: list[Candidate]) -> list[Candidate]:
    """Those are confirmed at which the samples last as long as the file says."""
    duration = _duration(nearby, array) if len(claims) > 1 else None
    return [
        claim._replace(weight=Weight.CONFIRMED, where=f"{claim.where}, which fits the stated duration")
        if duration and abs(claim.value * duration - samples) <= _DURATION_TOLERANCE * samples + 1
        else claim
        for claim in claims
    ]


def timestamps(nearby: Nearby, array: Array, lengths: list[int]) -> Array | None:
    """The nearest that is as long as one of these axes."""
    fitting = [(distance, other) for distance, other in nearby.arrays(array, is_time) if other.size in lengths]
    found = [other for distance, other in fitting if distance == fitting[0][0]]
    found = [each for each in found if each.label in array.dimensions] or found
    return (
        next((each for each in found if re.search(re.escape(words(array.label)), words(each.label))), found[0])
        if found
        else None
    )


def stamps_of(
    contents: Contents, times: Array, unit: str | None, stated: list[Candidate], notes: list[str]
) -> Stamps | None:
    """In seconds; or None if their unit is not to be known, or some are missing."""
    axis, is_dated = times.axes[0], times.dtype.kind in "Mm"
    start = times.along(axis, 0, 1)[0]

    def read(first: int, end: int) -> np.ndarray:
        with contents.reporting_damage():
            values = times.along(axis, first, end)
        if is_dated:
            return (values - start) / np.timedelta64(1, "s")
        wide = np.int64 if values.dtype.kind in "iu" else float  # the difference is exact, and only then rounded
        return (values.astype(wide) - wide(start)).astype(float)

    stamps = Stamps(times.size, read)
    if not all(np.isfinite(stamps[first : first + 2**16]).all() for first in range(0, times.size, 2**16)):
        notes.append(f"{times.name!r} lacks some times, and is not used")
        return None
    unit = "s" if is_dated else unit or find_unit(times.label, unit_of(times), float(start), stamps, stated, notes)
    return Stamps(times.size, read, SECONDS[unit], *_first_time(start, unit, unit_of(times))) if unit else None


def _first_time(first: Any, unit: str, label: str) -> tuple[float | None, bool]:
    """In seconds, and whether they are since 1970."""
    if first.dtype.kind in "Mm":
        return (seconds_of(first), True) if first.dtype.kind == "M" else (first / np.timedelta64(1, "s"), False)
    since = seconds_of(label.partition(" since ")[2])
    return (since or 0) + float(first) * SECONDS[unit], since is not None or unix_unit(float(first)) == unit
