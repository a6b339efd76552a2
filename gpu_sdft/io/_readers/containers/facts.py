"""What an array and its neighbours state: the time axis, the rate, the timestamps and the channels' names."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..._facts.dates import seconds_of, unix_unit
from ..._facts.stated import SECONDS, agreed, is_rate_key, rate_from, rates_in, words
from ..._facts.time_units import find_unit, is_named_as_time
from ..._facts.timing import Stamps
from .choice import is_rate, is_time, unit_of
from .contents import Array, Contents, texts

_NAMES_KEY = r"(.* )?(names?|labels?|channels?|chan(nel)?s? ?(names?|labels?)|columns?|electrodes?|sensors?|stations?)"
_DIMENSIONS_KEY = r"(array )?(dims|dimensions|dim(ension)? names|axes|axis names)"
_AXIS_OF_TIME = r"(n )?(samples?|frames?|times?|timesteps?)"

Fact = tuple[str, Any, str]
"""A key, its value, and any unit."""


def _attribute_facts(attributes: dict[str, Any]) -> Iterator[Fact]:
    units = {
        re.sub(r" (units?|uom)$", "", words(key)): value
        for key, value in attributes.items()
        if re.search(r" (units?|uom)$", words(key))
    }
    for key, value in attributes.items():
        if isinstance(value, dict):
            yield from _attribute_facts(value)
        else:
            yield str(key), value, (texts(units.get(words(key), "")) or [""])[0]


def around(contents: Contents, array: Array) -> Iterator[tuple[list[Fact], list[Array]]]:
    """Attributes and other arrays, nearest first: its own, those of each group above it, and then all the rest."""
    yield list(_attribute_facts(array.attributes)), []
    parts = array.name.split("/")
    above = ["/".join(parts[:depth]) for depth in reversed(range(len(parts)))]
    others = [other for other in contents.arrays if other is not array]
    for group in above:
        yield (
            list(_attribute_facts(contents.attributes.get(group, {}))),
            [each for each in others if each.group == group],
        )
    # A group that holds samples of its own speaks only of those.
    far = [other for other in others if other.group not in above]
    taken = {
        *above,
        *(each.group for each in far if each.size > 64 and each.dtype.kind in "iufc" and not is_time(each)),
    }
    facts = [
        fact for group, each in contents.attributes.items() if group not in taken for fact in _attribute_facts(each)
    ]
    yield facts, [other for other in far if other.group not in taken]


def _rates(key: str, value: Any, unit: str) -> list[float]:
    if strings := texts(value):
        return list(rates_in(f"{key}: {strings[0]} {unit}"))
    values = np.ravel(np.asarray(value, object) if isinstance(value, list) else value).tolist()
    numbers = {float(each) for each in values if isinstance(each, int | float) and not isinstance(each, bool)}
    return [rate for number in numbers if (rate := rate_from(key, number, unit))] if len(numbers) < 64 else []


def stated_rate(contents: Contents, array: Array, notes: list[str]) -> float | None:
    for facts, neighbours in around(contents, array):
        facts += [(other.label, other.small_value(), unit_of(other)) for other in neighbours if is_rate(other)]
        facts += [fact for other in neighbours if other.size == 1 for fact in _attribute_facts(other.attributes)]
        if not (facts := [fact for fact in facts if is_rate_key(fact[0])]):
            continue
        found = [(key, rate) for key, value, unit in facts for rate in _rates(key, value, unit)]
        if not found and (foreign := [f"{key} is in {unit!r}" for key, _, unit in facts if unit]):
            notes.append(f"{foreign[0]}, which is no unit that we know; give --fs")
            return None
        # A key that names an array, as "ecg_fs" does, is of that array alone.
        labels = {words(other.label) for other in neighbours if other.size > 64}
        own = [rate for key, rate in found if f" {words(array.label)} " in f" {words(key)} "]
        shared = [rate for key, rate in found if not any(f" {label} " in f" {words(key)} " for label in labels)]
        if rates := own or shared:
            return agreed(rates, notes)
    return None


def timestamps(contents: Contents, array: Array, lengths: list[int]) -> Array | None:
    """The nearest that is as long as one of these axes."""
    for _, neighbours in around(contents, array):
        found = [other for other in neighbours if other.size in lengths and is_time(other)]
        if found := [each for each in found if each.label in array.dimensions] or found:
            return next((each for each in found if words(array.label) in words(each.label)), found[0])
    return None


def labelled_time_axis(contents: Contents, array: Array) -> int | None:
    labelled = [array.dimensions] + [
        strings if len(strings) > 1 else re.split(r"[\s,;]+", strings[0])
        for facts, _ in islice(around(contents, array), 2)
        for key, value, _ in facts
        if re.fullmatch(_DIMENSIONS_KEY, words(key)) and (strings := texts(value))
    ]
    for names in (names for names in labelled if len(names) == len(array.shape)):
        axes = [
            axis
            for axis in array.axes
            if is_named_as_time(names[axis]) or re.fullmatch(_AXIS_OF_TIME, words(names[axis]))
        ]
        if len(axes) == 1:
            return axes[0]
    return None


def channel_names(contents: Contents, array: Array, count: int) -> list[str] | None:
    for facts, neighbours in around(contents, array):
        facts += [
            (other.label, other.small_value(), "")
            for other in neighbours
            if other.dtype.kind in "OSUT" and other.size == count
        ]
        lists = {key: strings for key, value, _ in facts if (strings := texts(value)) and len(strings) == count}
        for key in sorted(lists, key=lambda key: not re.search("name|label", words(key))):
            about = re.fullmatch(_NAMES_KEY, words(key)) or key in array.dimensions
            if (
                about
                and not re.search("dim|axis|unit|file", words(key))
                and (count > 1 or re.search("chan|column", words(key)))
            ):
                return lists[key]
    return None


def stamps_of(
    contents: Contents, times: Array, unit: str | None, stated: float | None, notes: list[str]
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
