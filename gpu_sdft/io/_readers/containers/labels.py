"""What a container states for the axes of a result: the unit, the start, and the channels' positions."""

import re
from itertools import islice
from typing import Any

import numpy as np

from ..._facts.dates import seconds_of
from ..._facts.stated import words
from .choice import unit_of
from .contents import Array, Contents, texts
from .facts import around

_UNIT_KEY = r"(attrs )?(raw )?(data|signal|amplitude|physical) units?"
_START_KEY = (
    r"(attrs |wf |part |measurement |recording |file |acquisition )?(start(ing)? ?(date ?)?(time|timestamp|date)|"
    r"time ?(start|min)|t 0|gps ?timestamp)( utc| ns| us| ms| s)?"
)
_POSITION = r"(coord |channel |sensor )?(distances?|positions?|depths?|offsets?|x)( m| km)?"
_SPACING_KEY = r"(attrs )?(dx|d distance|distance step|channel spacing|spatial sampling( interval)?)"
_NEAR = 3  # the array, its group and the one above


def _facts_named(contents: Contents, array: Array, pattern: str, depth: int | None) -> list[tuple[Any, str]]:
    """Their values and units, nearest first. A single value may be an attribute or an array."""
    found = []
    for facts, neighbours in islice(around(contents, array), depth):
        single = [other for other in neighbours if other.size == 1 and re.fullmatch(pattern, words(other.label))]
        found += [(value, unit) for key, value, unit in facts if re.fullmatch(pattern, words(key))]
        found += [(other.small_value(), unit_of(other)) for other in single]
    return [(np.ravel(value)[0], unit) for value, unit in found if np.size(value) == 1]


def unit(contents: Contents, array: Array) -> str:
    """Of the values as they are read; so none where a factor that we do not apply leads to it."""
    if any(
        words(key) in ("conversion", "data scale") and np.any(value != 1) for key, value in array.attributes.items()
    ):
        return ""
    stated = (texts(value) for value, _ in _facts_named(contents, array, _UNIT_KEY, _NEAR))
    return unit_of(array) or next((found[0] for found in stated if found), "")


def start(contents: Contents, array: Array) -> float | None:
    dates = (seconds_of(value) for value, _ in _facts_named(contents, array, _START_KEY, None))
    return next((each for each in dates if each is not None), None)


def positions(contents: Contents, array: Array, count: int) -> tuple[np.ndarray | None, str | None]:
    """And their unit."""
    for _, neighbours in islice(around(contents, array), _NEAR):
        for other in neighbours:
            fits = other.shape == (count,) and other.dtype.kind in "iuf" and re.fullmatch(_POSITION, words(other.label))
            if fits and (values := other.small_value()) is not None and np.isfinite(values).all():
                in_name = re.search(r" (k?m)$", words(other.label))
                return np.array(values, float), unit_of(other) or (in_name and in_name[1]) or None
    for spacing, spacing_unit in _facts_named(contents, array, _SPACING_KEY, _NEAR):
        if isinstance(spacing, np.integer | np.floating) and 0 < spacing < np.inf:
            return float(spacing) * np.arange(count), spacing_unit or None
    return None, None
