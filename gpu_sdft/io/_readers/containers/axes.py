"""What each axis of an array is: time, channels, the sides of a picture, or pieces of time such as trials."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...._support import validate
from ..._facts.evidence import TIME_AXIS, Candidate, Evidence, Weight
from ..._facts.stated import words
from ..._facts.time_units import is_named_as_time
from ..._facts.timing import Stamps
from ..._recording import ReadError
from . import labels, rates
from .contents import Array, texts
from .nearby import Named, Nearby


class Role(Enum):
    """Each one's value is the names that an axis of that kind goes by."""

    TIME = r"samples?|frames?|times?|timesteps?|pnts|points"
    BLOCK = r"blocks?|chunks?|packets?"  # pieces that follow each other
    TRIAL = r"trials?|epochs?|sweeps?|segments?|repetitions?|repeats?|shots?|events?|runs?|subjects?"  # and that do not
    CHANNEL = r"chan(nel)?s?|ch|sensors?|stations?|electrodes?|distances?|loci|locus|components?|receivers?|traces?"
    SIDE = r"[xy]|rows?|col(umn)?s?|height|width|lat(itude)?|lon(gitude)?"

    @classmethod
    def of(cls, name: str) -> "Role | None":
        text = re.sub(r"^(n|nb|num|number of) ", "", words(name))
        found = next((role for role in cls if re.fullmatch(role.value, text)), None)
        return found or (cls.TIME if is_named_as_time(name) else None)


_DIMENSIONS = Named(r"(array |attrs )?(dims|dimensions|dim(ension)? names|axes|axis names)")
_COUNT_OF = {
    Role.TIME: Named(r"pnts|(n|nb|num|number of) ?(samples|times|points|frames)|nt"),
    Role.CHANNEL: Named(r"(n|nb|num|number of) ?(chan(nel)?s?|ch|loci|sensors|electrodes)"),
    Role.TRIAL: Named(r"(n|nb|num|number of)? ?(trials|epochs|sweeps)"),
}
_MOST_ASPECT = 4  # of a picture that needs no remark
_REMEDY = "--axes names them, such as trial,channel,time or block,time,channel or time,y,x"


class Blocks(NamedTuple):
    """Timestamps that each begin a block, at a rate that fills the time between them."""

    rate: Candidate
    stamps: Stamps


class Arrangement(NamedTuple):
    time: int
    pieces: int | None = None
    """The axis along which stretches of time follow each other."""
    are_trials: bool = False
    is_video: bool = False
    blocks: Blocks | None = None

    def channel_shape(self, array: Array) -> tuple[int, ...]:
        return tuple(array.shape[axis] for axis in array.axes if axis not in (self.time, self.pieces))


Roles = dict[int, tuple[Role, str]]
"""By axis, with where that is said."""


def _named_roles(names: Sequence[str], where: str) -> Roles:
    return {axis: (role, where) for axis, name in enumerate(names) if (role := Role.of(name))}


def _labelled_roles(nearby: Nearby, array: Array) -> Roles:
    if found := _named_roles(array.dimensions, "the names of its dimensions"):
        return found
    for fact in nearby.facts(array, _DIMENSIONS):
        strings = texts(fact.value) or []
        names = re.split(r"[\s,;]+", strings[0]) if len(strings) == 1 else strings
        if len(names) == len(array.shape) and (found := _named_roles(names, fact.where)):
            return found
    return {}


def _matched_roles(nearby: Nearby, array: Array) -> Roles:
    """Of the axes whose length, and no other's, is a count that the file states or that of a list of channels."""
    found: Roles = {}
    for axis in array.axes:
        if array.shape.count(length := array.shape[axis]) > 1:
            continue
        if named := labels.channel_names(nearby, array, length):
            found[axis] = Role.CHANNEL, named[1]
        elif (placed := labels.listed_positions(nearby, array, length)) and Role.of(placed.label) is not Role.SIDE:
            found[axis] = Role.CHANNEL, repr(placed.name)
        for role, wanted in _COUNT_OF.items():
            for fact in nearby.facts(array, wanted):
                if fact.number == length:
                    found.setdefault(axis, (role, fact.where))
    return found


def _guess(nearby: Nearby, array: Array, taken: Roles) -> Candidate:
    free = [axis for axis in array.axes if axis not in taken or taken[axis][0] is Role.TIME] or array.axes
    if len(array.axes) == 2 or len(free) < len(array.axes):
        return Candidate(max(free, key=array.shape.__getitem__), "the longest", Weight.GUESSED)
    return Candidate(free[-1 if nearby.contents.pictures_run_last else 0], "the custom for pictures", Weight.GUESSED)


def _time_candidates(nearby: Nearby, array: Array, labelled: Roles, matched: Roles) -> Iterator[Candidate]:
    for roles, weight in ((labelled, Weight.STATED), (matched, Weight.HINTED)):
        yield from (
            Candidate(axis, where, weight, 1)
            for axis, (role, where) in roles.items()
            if role is Role.TIME and axis in array.axes
        )
        others = {axis: where for axis, (role, where) in roles.items() if role is not Role.TIME}
        if others and len(left := set(array.axes) - set(others)) == 1:
            yield Candidate(left.pop(), f"the others are named by {next(iter(others.values()))}", weight, 2)
    times = rates.timestamps(nearby, array, list(array.shape))
    if times and array.shape.count(times.size) == 1:
        yield Candidate(array.shape.index(times.size), f"the length of {times.name!r}", Weight.HINTED)
    yield _guess(nearby, array, matched | labelled)


def _in_blocks(nearby: Nearby, array: Array, claims: list[Candidate]) -> Arrangement | None:
    """If the timestamps of the first axis are as far apart as another axis lasts."""
    first, *others = array.axes
    times = rates.timestamps(nearby, array, [array.shape[first]])
    stamps = times and rates.stamps_of(nearby.contents, times, None, [], [])
    if not (times and stamps):
        return None
    step = float(np.median(np.diff(stamps[:4096])))
    for claim in claims:
        for axis in others:
            if abs(step * claim.value - array.shape[axis]) < 0.5 + 1e-3 * array.shape[axis]:
                where = f"{claim.where}, at which each block lasts until the next of {times.name!r}"
                return Arrangement(axis, first, blocks=Blocks(Candidate(claim.value, where, Weight.CONFIRMED), stamps))
    return None


def looks_like_pictures(dtype: np.dtype, sides: tuple[int, ...]) -> bool:
    """Counts, in a shape that a camera has."""
    return dtype.kind == "u" and max(sides) <= _MOST_ASPECT * min(sides)


def guess_of_video(name: str, shape: tuple[int, ...], time: int) -> str:
    return f"{name} has shape {shape}, and is taken as a video with axis {time} as time; if it is none, {_REMEDY}"


def _of_three(nearby: Nearby, array: Array, time: Candidate, roles: Roles, evidence: Evidence) -> Arrangement:
    """A video only if nothing says otherwise."""
    others = {axis: roles[axis] for axis in array.axes if axis != time.value and axis in roles}
    name, kinds = repr(array.name or "the array"), [role for role, _ in others.values()]
    against = [where for role, where in others.values() if role is not Role.SIDE]
    if not against and not (nearby.is_fibre and time.weight != Weight.GIVEN):
        arrangement = Arrangement(time.value, is_video=True)
        is_said = kinds == [Role.SIDE] * 2
        evidence.record(
            "layout", "a video", next(iter(others.values()))[1] if is_said else "a guess, as nothing says otherwise"
        )
        is_likely = time.weight != Weight.GUESSED and looks_like_pictures(array.dtype, arrangement.channel_shape(array))
        if not (is_said or is_likely or time.weight == Weight.GIVEN):
            evidence.notes.append(guess_of_video(name, array.shape, time.value))
        return arrangement
    if nearby.is_fibre and len(others) < 2:
        raise ReadError(
            f"{name} in {nearby.contents.path} is a fibre's, and nothing says what its three axes {array.shape} are or "
            f"whether its blocks overlap; gpu-sdft[das] knows most makers' files, and {_REMEDY}"
        )
    pieces = next((axis for axis, (role, _) in others.items() if role in (Role.BLOCK, Role.TRIAL)), None)
    if pieces is None:
        evidence.record("layout", "two axes of channels", against[0])
        if len(others) < 2:
            evidence.notes.append(
                f"{name} has shape {array.shape}, and both axes but time are taken as channels; {_REMEDY}"
            )
        return Arrangement(time.value)
    evidence.record("layout", f"{others[pieces][0].name.lower()}s along axis {pieces}", others[pieces][1])
    return Arrangement(time.value, pieces, are_trials=others[pieces][0] is Role.TRIAL)


def _given_roles(array: Array, axes: str | Sequence[str]) -> Roles:
    names = axes.split(",") if isinstance(axes, str) else list(axes)
    roles = _named_roles(names, "--axes")
    if not len(names) == len(roles) == len(array.shape) or [role for role, _ in roles.values()].count(Role.TIME) != 1:
        raise ReadError(
            f"--axes {','.join(names)} does not fit the shape {array.shape}; name each axis as time, channel, trial, "
            "block, y or x, with one time"
        )
    return roles


def arrange(
    nearby: Nearby,
    array: Array,
    claims: list[Candidate],
    evidence: Evidence,
    axis: int | None,
    axes: str | Sequence[str] | None,
) -> Arrangement:
    given = []
    labelled = _labelled_roles(nearby, array) if axes is None else _given_roles(array, axes)
    if axis is not None:
        if not -len(array.shape) <= validate.integer("axis", axis, -64) < len(array.shape):
            raise ReadError(f"{array.name!r} has shape {array.shape}, with no time axis {axis}; set --axis")
        given.append(Candidate(axis % len(array.shape), "--axis", Weight.GIVEN))
    elif axes is not None:
        given += [Candidate(each, where, Weight.GIVEN) for each, (role, where) in labelled.items() if role is Role.TIME]
    if len(array.axes) < 2 and not given:
        return Arrangement(array.axes[0] if array.axes else 0)
    if len(array.axes) == 3 and not given and (in_blocks := _in_blocks(nearby, array, claims)):
        evidence.record(
            TIME_AXIS.name, f"axis {in_blocks.time}, in blocks along axis {in_blocks.pieces}", "the blocks' timestamps"
        )
        return in_blocks

    matched = _matched_roles(nearby, array)
    time = evidence.weigh(TIME_AXIS, [*given, *_time_candidates(nearby, array, labelled, matched)])
    if time is None:
        raise ReadError(f"{nearby.contents.path}: {evidence.notes[-1]}")
    roles, others = matched | labelled, [each for each in array.axes if each != time.value]
    if len(others) == 2:
        arrangement = _of_three(nearby, array, time, roles, evidence)
    else:
        pieces = next((each for each in others if labelled.get(each, (None,))[0] in (Role.BLOCK, Role.TRIAL)), None)
        arrangement = Arrangement(
            time.value, pieces if axes else None, pieces is not None and labelled[pieces][0] is Role.TRIAL
        )
    is_clear = len(others) == 1 and time.value < others[0] and array.shape[time.value] >= 4 * array.shape[others[0]]
    if time.weight == Weight.GUESSED and not (is_clear or arrangement.is_video):
        evidence.notes.append(
            f"{array.name or 'the array'!r} has shape {array.shape}, and axis {time.value} is taken as time; see --axis"
        )
    return arrangement
