"""What a container states for the axes of a result: the unit, the dates, and the channels' names and positions."""

import re

import numpy as np

from ..._facts.dates import seconds_of
from ..._facts.stated import words
from .choice import is_position, unit_of
from .contents import Array, texts
from .nearby import NEAR, Named, Nearby

_UNIT = Named(r"(attrs )?(raw )?(data|signal|amplitude|physical|y)( product)? units?( label)?")
_WHOSE = r"(attrs |wf |part |measurement |recording |file |acquisition )?"
_START = Named(
    rf"{_WHOSE}(start|start(ing)? ?(date ?)?(time|timestamp|date)|time ?(start|min)|t 0|gps ?timestamp)"
    r"( utc| ns| us| ms| s)?"
)
_END = Named(rf"{_WHOSE}((end|stop)(ing)? ?(date ?)?(time|timestamp|date)|time ?(end|stop|max))( utc| ns| us| ms| s)?")
_SPACING = Named(r"(attrs )?(dx|d distance|distance step|channel spacing|spatial sampling( interval)?)")
_NAMES = Named(
    r"(.* )?(names?|labels?|channels?|chan(nel)?s? ?(names?|labels?)|columns?|"
    r"electrodes?|sensors?|stations?|block \d+ items)"
)


def unit(nearby: Nearby, array: Array) -> str:
    stated = (texts(fact.value) for fact in nearby.facts(array, _UNIT, NEAR))
    return unit_of(array) or next((found[0] for found in stated if found and len(found) == 1), "")


def _date(nearby: Nearby, array: Array, wanted: Named) -> float | None:
    dates = (seconds_of(fact.single) for fact in nearby.facts(array, wanted))
    return next((each for each in dates if each is not None), None)


def start(nearby: Nearby, array: Array) -> float | None:
    return _date(nearby, array, _START)


def end(nearby: Nearby, array: Array) -> float | None:
    return _date(nearby, array, _END)


def _holds_text(array: Array) -> bool:
    return array.dtype.kind in "OSUT"


def channel_names(nearby: Nearby, array: Array, count: int) -> tuple[list[str], str] | None:
    """And where they stand."""
    found = [
        (fact.distance, fact.key, fact.value, fact.where)
        for fact in nearby.facts(array, _NAMES)
        if np.size(fact.value) == count
    ]
    for distance, other in nearby.arrays(array, _holds_text):
        if other.size == count and other.label in array.dimensions:
            found.append((distance, other.label, other.small_value(), repr(other.name)))
    for _, key, value, where in sorted(found, key=lambda each: (each[0], not re.search("name|label", words(each[1])))):
        is_of_channels = not re.search("dim|axis|unit|file", words(key)) and (
            count > 1 or re.search("chan|column", words(key))
        )
        if is_of_channels and (names := texts(value)):
            return names, where
    return None


def channel_units(nearby: Nearby, array: Array, count: int) -> tuple[str, ...] | None:
    """Where they differ, as we store them."""
    listing = (other for _, other in nearby.arrays(array, _holds_text) if other.label == "channel_unit")
    return next((tuple(map(str, other.small_value())) for other in listing if other.shape == (count,)), None)


def listed_positions(nearby: Nearby, array: Array, count: int) -> Array | None:
    fitting = (
        other for distance, other in nearby.arrays(array, is_position) if distance <= NEAR and other.size == count
    )
    return next(
        (other for other in fitting if (values := other.small_value()) is not None and np.isfinite(values).all()), None
    )


def positions(nearby: Nearby, array: Array, count: int) -> tuple[np.ndarray | None, str | None]:
    """And their unit."""
    if other := listed_positions(nearby, array, count):
        in_name = re.search(r" (k?m)$", words(other.label))
        return np.array(other.small_value(), float), unit_of(other) or (in_name and in_name[1]) or None
    for fact in nearby.facts(array, _SPACING, NEAR):
        if fact.number and fact.number > 0:
            return fact.number * np.arange(count), fact.unit or None
    return None, None
