"""Which of a container's arrays are the recording."""

import re
from collections import defaultdict

import numpy as np

from ..._facts.dates import unix_unit
from ..._facts.stated import is_rate_key, words
from ..._facts.time_units import is_named_as_index, is_named_as_time
from ..._recording import ReadError, listed
from .contents import Array, Contents, texts

_DWARFED = 8
"""An array is the obvious one if it is so many times the size of any other."""
_FEWEST_SAMPLES = 4
_POSITION = r"(coord |channel |sensor )?(distances?|positions?|depths?|offsets?|x)( m| km)?"


def unit_of(array: Array) -> str:
    units = (texts(value) for key, value in array.attributes.items() if words(key) in ("unit", "units", "unit string"))
    return next((found[0] for found in units if found), "")


def is_time(array: Array) -> bool:
    """Whether it holds timestamps."""
    if len(array.axes) != 1 or array.dtype.kind not in "iufMm":
        return False
    if array.dtype.kind in "Mm" or " since " in unit_of(array):
        return True
    named = is_named_as_time(array.label) or words(array.label) == "stamps"
    if not (named or ((array.is_column or array.is_index) and unix_unit(array.opening[0]))):
        return False
    with np.errstate(invalid="ignore"):  # a signal may be named for its domain, as "acc_time" is
        steps = np.diff(array.opening)
    return bool(np.mean(steps < 0) < 0.1 * named + 0.01 and np.nansum(steps) > 0)


def is_rate(array: Array) -> bool:
    """Whether it states the sample rate, once or for each channel. A gyroscope's "rate" is a signal."""
    if not is_rate_key(array.label) or len(array.axes) > 1 or not array.size:
        return False
    if array.size == 1 or array.dtype.kind not in "iuf":
        return array.size == 1
    return not is_time(array) and (array.size <= 64 or not np.ptp(array.opening))


def is_position(array: Array) -> bool:
    return len(array.shape) == 1 and array.dtype.kind in "iuf" and bool(re.fullmatch(_POSITION, words(array.label)))


def _is_signal(array: Array, dimensions: set[str], lengths: set[int]) -> bool:
    """`lengths` are those of the shorter axes of the arrays that have several."""
    if array.dtype.kind not in "biufc" or not array.size or max(array.shape, default=0) < _FEWEST_SAMPLES:
        return False
    is_coordinate = len(array.shape) == 1 and (array.label in dimensions or words(array.label).startswith("coord "))
    is_index = array.is_index or (is_named_as_index(array.label) and _counts_rows(array))
    labels_channels = is_position(array) and array.size in lengths
    return not (is_coordinate or is_index or labels_channels or is_time(array) or is_rate(array))


def _counts_rows(array: Array) -> bool:
    """Some of them may have been dropped."""
    if array.dtype.kind == "c" or len(array.axes) != 1:
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(array.opening)
        return bool(((steps > 0) & (steps % 1 == 0)).all())


def _in_natural_order(array: Array) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", array.name)]


def _signals(contents: Contents) -> list[Array]:
    dimensions = {name for array in contents.arrays for name in array.dimensions}
    lengths = {min(array.shape[axis] for axis in array.axes) for array in contents.arrays if len(array.axes) > 1}
    return [array for array in contents.arrays if _is_signal(array, dimensions, lengths)]


def _shown(choices: dict[str, list[Array]]) -> list[str]:
    return [
        f"{name or '/'!r} {arrays[0].shape}" if len(arrays) == 1 else f"{name or '/'!r} ({len(arrays)} channels)"
        for name, arrays in choices.items()
    ]


def _listing(choices: dict[str, list[Array]]) -> str:
    shown = _shown(choices)
    return ", ".join(shown[:16]) + ", ..." * (len(shown) > 16)


def _choices(contents: Contents) -> dict[str, list[Array]]:
    """Largest first. A table's columns are one choice."""
    found: dict[str, list[Array]] = defaultdict(list)
    for array in _signals(contents):
        found[array.group if array.is_column else array.name].append(array)
    return dict(sorted(found.items(), key=lambda choice: -sum(array.size for array in choice[1])))


def inventory(contents: Contents, chosen: list[Array]) -> tuple[str, ...]:
    """The other choices, for people."""
    taken = {array.name for array in chosen}
    others = {
        name: arrays for name, arrays in _choices(contents).items() if not any(each.name in taken for each in arrays)
    }
    return tuple(_shown(others))


def named(contents: Contents, wanted: str) -> list[Array]:
    """By its whole name or the end of it; or a group's signals."""
    name = wanted.strip().strip("/")
    for matches in (lambda full: full == name, lambda full: full.endswith(f"/{name}")):
        groups = {array.group for array in contents.arrays if matches(array.group)}
        arrays = [array for array in contents.arrays if matches(array.name)]
        if len(groups) + len(arrays) == 1:
            if found := arrays or [array for array in _signals(contents) if array.group in groups]:
                return found if found[0].is_column else sorted(found, key=_in_natural_order)
    raise ReadError(
        f"{contents.path} has no one array {wanted!r}; give --dataset with one of {_listing(_choices(contents))}"
    )


def choose(contents: Contents, dataset: str | None) -> list[Array]:
    """One array, or several that are each a channel."""
    if dataset is not None:
        whole = any(array.name.endswith(dataset) for array in contents.arrays)
        chosen = [array for name in ([dataset] if whole else dataset.split(",")) for array in named(contents, name)]
        if len(chosen) > 1 and any(len(array.axes) > 1 for array in chosen):
            raise ReadError(
                f"--dataset {dataset} names several arrays, and not all are single channels; "
                f"give one of {_listing({array.name: [array] for array in chosen})}"
            )
        return chosen
    if not (choices := _choices(contents)):
        held = _listing({array.name: [array] for array in contents.arrays}) or "nothing"
        raise ReadError(f"{contents.path} holds no array of samples, only {held}; if one is, name it with --dataset")
    (name, largest), *others = choices.items()
    if others and sum(array.size for array in largest) < _DWARFED * sum(array.size for array in others[0][1]):
        error = ReadError(
            f"{contents.path} holds several arrays; give --dataset with one of {_listing(choices)}, "
            "or with single channels to join, as A,B"
        )
        error.arrays = tuple(_shown(choices))
        raise error
    times = [array.label for array in contents.arrays if array.is_column and array.group == name and is_time(array)]
    if times[1:]:
        contents.notes.append(f"column {listed(times[1:])} also looks like time and is left out; see --time-column")
    if others:
        contents.notes.append(
            f"read {name!r}, the largest by far; --dataset takes another: {_listing(dict(others[:4]))}"
        )
    return largest
